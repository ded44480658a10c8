"""Receiving request bodies, under limits of size, pace and memory.

A route takes its raw body by annotating an argument with one of the types at the end of this
module. The route then parses the body in its own thread, which keeps that work off the event loop.

Running out of memory while parsing JSON would end the process: the parser aborts when an allocation
fails, and a container is killed at its memory limit. So the memory that parsing needs is estimated
beforehand. All other work raises `MemoryError` when an allocation fails, and that error is caught.
"""

import asyncio
import math
import resource
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import IO, Annotated, Any, TypeVar

from fastapi import Depends, Request
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from perone.errors import BusyError, TooLargeError
from perone.server.use_cases.edits import report_full_disk

_MIB = 2**20
_MAX_ARRIVING = 256  # The most bodies of one kind that may be arriving at once.
_MIN_BYTES_PER_SECOND = 16 * 2**10

_LARGE_BYTES = 2**20  # A smaller input needs no memory check, and need not be handled alone.

# The memory that parsing takes, for each object, value and byte of the JSON text. These are about
# a tenth above the peaks that were measured for lists of locations, links and relations.
_BYTES_PER_OBJECT = 750
_BYTES_PER_VALUE = 40
_BYTES_PER_TEXT_BYTE = 4

_ADVICE = "nothing was changed. Give the service more memory, or send less"

Result = TypeVar("Result")
_ChunkConsumer = Callable[[bytes], Awaitable[object]]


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
    if len(text) <= _LARGE_BYTES or (free := free_bytes()) == math.inf:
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
        async with self._large if size_bytes > _LARGE_BYTES else self._small:
            try:
                return await run_in_threadpool(work)
            except MemoryError:
                raise TooLargeError(field, f"the service ran out of memory; {_ADVICE}") from None


class _Upload:
    """One request's body, from its first byte until the route has finished with it."""

    def __init__(self) -> None:
        self.size_bytes = 0
        self.is_evicted = False
        self.deadline = asyncio.timeout(None)

    def move_deadline(self, loop_time: float) -> None:
        if not self.deadline.expired():
            self.deadline.reschedule(loop_time)


class _UploadPool:
    """The space that all bodies of one kind share in a worker.

    When the pool is full, the body that has been arriving for longest is evicted with a 429. So
    uploads that stall or trickle, however many they are, cannot keep a new one out. The pool is
    used only on the event loop, so it needs no lock.
    """

    def __init__(self, max_body_bytes: int, max_total_bytes: int) -> None:
        self._max_body_bytes, self._max_total_bytes = max_body_bytes, max_total_bytes
        self._total_bytes = 0
        self._arriving: dict[_Upload, None] = {}  # An ordered set, with the oldest upload first.

    @asynccontextmanager
    async def receive(self, request: Request, consume: _ChunkConsumer) -> AsyncIterator[None]:
        """Pass the whole body to `consume` in chunks, and hold its space until the block ends."""
        self._check_size(int(request.headers.get("content-length", 0)))
        upload = _Upload()
        try:
            await self._read(request, upload, consume)
            yield
        finally:
            self._total_bytes -= upload.size_bytes

    async def _read(self, request: Request, upload: _Upload, consume: _ChunkConsumer) -> None:
        """Read the body, or raise an error if it is too large, too slow or evicted."""
        stall_seconds, clock = request.app.state.stall_seconds, asyncio.get_running_loop().time
        due = clock() + stall_seconds
        try:
            async with upload.deadline:
                upload.move_deadline(due)
                self._arriving[upload] = None
                self._evict_while_full()
                async for chunk in request.stream():
                    self._check_size(upload.size_bytes + len(chunk))
                    if not upload.is_evicted:
                        upload.size_bytes += len(chunk)
                        self._total_bytes += len(chunk)
                        # Each chunk extends the deadline by the time that it would take at the
                        # slowest allowed pace, but never beyond `stall_seconds` from now.
                        due = min(due + len(chunk) / _MIN_BYTES_PER_SECOND, clock() + stall_seconds)
                        upload.move_deadline(due)
                        self._evict_while_full()
                    if upload.is_evicted:
                        raise TimeoutError
                    await consume(chunk)
        except TimeoutError:
            if upload.is_evicted:
                raise BusyError("too many uploads are under way; send again") from None
            detail = (
                f"the body stalled for {stall_seconds:g} s, or fell that far behind a pace of "
                f"{_MIN_BYTES_PER_SECOND // 2**10} KiB a second; send again"
            )
            raise HTTPException(408, detail, {"Connection": "close"}) from None
        finally:
            self._arriving.pop(upload, None)

    def _check_size(self, size_bytes: int) -> None:
        if size_bytes > self._max_body_bytes:
            raise TooLargeError("body", f"larger than {self._max_body_bytes // _MIB} MiB")

    def _evict_while_full(self) -> None:
        while self._arriving and (
            self._total_bytes > self._max_total_bytes or len(self._arriving) > _MAX_ARRIVING
        ):
            oldest = next(iter(self._arriving))
            del self._arriving[oldest]
            self._total_bytes -= oldest.size_bytes
            oldest.size_bytes, oldest.is_evicted = 0, True
            oldest.move_deadline(0)  # This wakes the upload if it is waiting for a chunk.


# Observations have their own pool, so that no other kind of upload can evict them.
_OBSERVATIONS = _UploadPool(max_body_bytes=64 * _MIB, max_total_bytes=128 * _MIB)
_OTHER_JSON = _UploadPool(max_body_bytes=64 * _MIB, max_total_bytes=128 * _MIB)
_BACKUPS = _UploadPool(max_body_bytes=4096 * _MIB, max_total_bytes=4096 * _MIB)


class JsonValueCounter:
    """Estimates the number of values in JSON text that arrives in chunks, without parsing it.

    `total` is the number of commas and opening square brackets outside strings.
    """

    def __init__(self) -> None:
        self.total = 0
        self._in_string = False
        self._open_escape = b""  # The backslash that ended the previous chunk, if one did.

    def add(self, chunk: bytes) -> None:
        """Count the values in the next chunk."""
        # Without escaped backslashes and escaped quotes, every quote starts or ends a string.
        text = (self._open_escape + chunk).replace(b"\\\\", b"").replace(b'\\"', b"")
        self._open_escape = b"\\" if text.endswith(b"\\") else b""
        pieces = text.split(b'"')
        outside_strings = b"".join(pieces[self._in_string :: 2])
        self.total += outside_strings.count(b",") + outside_strings.count(b"[")
        self._in_string ^= len(pieces) % 2 == 0


def _json_body(pool: _UploadPool, max_values: int, *, check_memory: bool = True) -> Any:
    """Return a FastAPI dependency that gives a JSON body's bytes, without any byte order mark.

    The number of values is limited as well as the size, because two bytes of JSON can take tens of
    bytes once parsed. With `check_memory`, a body that the worker cannot parse is refused too.
    """

    async def read(request: Request) -> AsyncIterator[bytes]:
        chunks, values = [], JsonValueCounter()

        async def collect(chunk: bytes) -> None:
            values.add(chunk)
            if values.total > max_values:
                raise TooLargeError("body", f"more than {max_values:,} values")
            chunks.append(chunk)

        try:
            async with pool.receive(request, collect):
                body = b"".join(chunks).removeprefix(b"\xef\xbb\xbf")
                chunks.clear()
                if check_memory and len(body) > _LARGE_BYTES:
                    await run_in_threadpool(require_memory_to_parse, "body", body)
                yield body
        finally:
            chunks.clear()  # An error's traceback would keep the chunks of a refused body alive.

    return Depends(read, scope="function")


async def _read_backup(request: Request) -> AsyncIterator[IO[bytes]]:
    """Give the body as a temporary file, which is positioned at its end."""
    with tempfile.TemporaryFile(buffering=0) as file:

        def write(chunk: bytes) -> None:
            with report_full_disk():
                while chunk:  # An unbuffered write may take only a part of the chunk.
                    chunk = chunk[file.write(chunk) :]

        async with _BACKUPS.receive(request, lambda chunk: run_in_threadpool(write, chunk)):
            yield file


ObservationBody = Annotated[bytes, _json_body(_OBSERVATIONS, 10**6)]
JsonBody = Annotated[bytes, _json_body(_OTHER_JSON, 10**6)]
# Documents and backups wait in the `InputQueue`, so their routes check the memory after the wait.
DocumentBody = Annotated[bytes, _json_body(_OTHER_JSON, 4 * 10**6, check_memory=False)]
BackupBody = Annotated[IO[bytes], Depends(_read_backup, scope="function")]
