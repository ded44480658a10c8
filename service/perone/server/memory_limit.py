"""Refusing input that the worker has too little memory for.

The JSON parser ends the process if it gets no memory, and so does a container's limit. So what
parsing needs is reckoned first. Other work raises `MemoryError`, which is caught.
"""

import math
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from perone.errors import TooLargeError

LARGE_BYTES = 2**20  # Parsing less than this is not worth a check, or a turn of its own.

# A tenth or so above the peaks measured for lists of locations, links and relations.
_BYTES_AN_OBJECT, _BYTES_A_VALUE, _BYTES_A_BYTE = 750, 40, 4
_CURE = "nothing was changed. Give the service more memory, or send less"


def free_bytes(cgroup: Path = Path("/sys/fs/cgroup")) -> float:
    """What is left under the limits on address space and on the container. Infinite with none."""
    free, (address_space, _) = math.inf, resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        with suppress(OSError):
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            free = address_space - pages * resource.getpagesize()
    with suppress(OSError, ValueError, KeyError):  # Version 2 of cgroups; no limit reads "max".
        usage = dict(line.split() for line in (cgroup / "memory.stat").read_text().splitlines())
        # Cached files are left out: the kernel gives them up when it must.
        free = min(free, int((cgroup / "memory.max").read_text()) - int(usage["anon"]))
    return free


def require_memory_to_parse(field: str, text: bytes) -> None:
    """Raise `TooLargeError` unless there is room to parse this JSON."""
    if len(text) <= LARGE_BYTES or (free := free_bytes()) == math.inf:
        return
    needed = _BYTES_AN_OBJECT * text.count(b"{") + _BYTES_A_VALUE * text.count(b",")
    needed += _BYTES_A_BYTE * len(text)
    if needed > free:
        raise TooLargeError(
            field,
            f"reading it takes about {needed / 2**20:,.0f} MiB of memory, and the service has "
            f"{max(free, 0) / 2**20:,.0f} MiB left; {_CURE}",
        )


@contextmanager
def refusing_without_memory(field: str) -> Iterator[None]:
    """Around work that needs its memory before it commits: running out is the input's refusal."""
    try:
        yield
    except MemoryError:
        raise TooLargeError(field, f"the service ran out of memory on it; {_CURE}") from None
