"""Keeping large inputs from exhausting a worker's memory.

The JSON parser ends the process when an allocation fails, and so does a container's memory limit.
The memory that parsing needs is therefore estimated beforehand. All other work raises
`MemoryError` when an allocation fails, and that error is caught.
"""

import asyncio
import math
import resource
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from starlette.concurrency import run_in_threadpool

from perone.errors import TooLargeError

LARGE_INPUT_BYTES = 2**20  # A smaller input needs no memory check, and need not be handled alone.

# The memory that parsing takes, for each object, value and byte of the JSON text. These are about
# a tenth above the peaks that were measured for lists of locations, links and relations.
_BYTES_PER_OBJECT = 750
_BYTES_PER_VALUE = 40
_BYTES_PER_TEXT_BYTE = 4

_ADVICE = "nothing was changed. Give the service more memory, or send less"

Result = TypeVar("Result")


def free_bytes(cgroup: Path = Path("/sys/fs/cgroup")) -> float:
    """Return the memory that is left under the address-space limit and the container's limit.

    The result is infinite if there is neither. Only version 2 of cgroups is understood.
    """
    free = math.inf
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        with suppress(OSError):
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            free = address_space - pages * resource.getpagesize()
    with suppress(OSError, ValueError, KeyError):  # With no limit, memory.max holds "max".
        usage = dict(line.split() for line in (cgroup / "memory.stat").read_text().splitlines())
        # Cached files count as free, because the kernel drops them when it needs the memory.
        free = min(free, int((cgroup / "memory.max").read_text()) - int(usage["anon"]))
    return free


def require_memory_to_parse(field: str, text: bytes) -> None:
    """Raise `TooLargeError` for the input `field` unless there is memory to parse its JSON."""
    if len(text) <= LARGE_INPUT_BYTES or (free := free_bytes()) == math.inf:
        return
    needed = _BYTES_PER_OBJECT * text.count(b"{") + _BYTES_PER_VALUE * text.count(b",")
    needed += _BYTES_PER_TEXT_BYTE * len(text)
    if needed > free:
        raise TooLargeError(
            field,
            f"reading it takes about {needed / 2**20:,.0f} MiB of memory, and the service has "
            f"{max(free, 0) / 2**20:,.0f} MiB left; {_ADVICE}",
        )


class InputQueue:
    """Limits how many network documents and backups a worker processes at once.

    One large input and four small ones may run side by side, which leaves memory and threads for
    observations. An input that is waiting holds no thread.
    """

    def __init__(self) -> None:
        self._large = asyncio.Semaphore(1)
        self._small = asyncio.Semaphore(4)

    async def run(self, field: str, size_bytes: int, work: Callable[[], Result]) -> Result:
        """Wait until there is room for an input of this size, and then run `work` in a thread.

        Running out of memory is reported as a refusal of the input `field` that changed nothing.
        So `work` must not let a `MemoryError` escape once it has committed.
        """
        async with self._large if size_bytes > LARGE_INPUT_BYTES else self._small:
            try:
                return await run_in_threadpool(work)
            except MemoryError:
                raise TooLargeError(field, f"the service ran out of memory; {_ADVICE}") from None
