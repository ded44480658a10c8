"""Request bodies, within limits of size and time that hold before the memory is spent."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import IO, Annotated

from fastapi import Depends, Request
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from perone.errors import BusyError, TooLargeError, UnavailableError
from perone.server.memory_limit import LARGE_BYTES, require_memory_to_parse

_MIB = 2**20
_MAX_JSON_BYTES, _MAX_BACKUP_BYTES = 64 * _MIB, 4096 * _MIB
_MAX_ARRIVING = 256
_LEAST_BYTES_A_SECOND = 16 * 2**10


class _Upload:
    """One request's body, from its first byte until its answer is ready."""

    def __init__(self) -> None:
        self.size_bytes, self.displaced = 0, False
        self.deadline = asyncio.timeout(None)


class _Budget:
    """The room that one kind of body shares in a worker. All of it runs on the event loop.

    When it is full, the body that has been arriving for longest makes way. So uploads that stall or
    trickle, however many, cannot keep a new one out.
    """

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes, self._size_bytes = max_bytes, 0
        self._arriving: dict[_Upload, None] = {}  # Oldest first.

    @contextmanager
    def upload(self) -> Iterator[_Upload]:
        upload = _Upload()
        try:
            yield upload
        finally:
            self._size_bytes -= upload.size_bytes

    async def receive(
        self,
        request: Request,
        upload: _Upload,
        max_bytes: int,
        keep: Callable[[bytes], Awaitable[object]],
    ) -> None:
        """Hand each chunk to `keep`. A stated length over `max_bytes` is refused unread."""
        too_large = f"larger than {max_bytes // _MIB} MiB"
        if int(request.headers.get("content-length", 0)) > max_bytes:
            raise TooLargeError("body", too_large)
        stall_seconds, clock = request.app.state.stall_seconds, asyncio.get_running_loop().time
        due = clock() + stall_seconds
        try:
            async with upload.deadline:
                upload.deadline.reschedule(due)
                self._arriving[upload] = None
                self._make_room()
                async for chunk in request.stream():
                    if upload.size_bytes + len(chunk) > max_bytes:
                        raise TooLargeError("body", too_large)
                    if not upload.displaced:
                        upload.size_bytes += len(chunk)
                        self._size_bytes += len(chunk)
                        # Bytes earn time, but it cannot be saved up for a long stall.
                        due = min(due + len(chunk) / _LEAST_BYTES_A_SECOND, clock() + stall_seconds)
                        _move(upload.deadline, due)
                        self._make_room()
                    if upload.displaced:
                        raise TimeoutError
                    await keep(chunk)
        except TimeoutError:
            if upload.displaced:
                raise BusyError("too many uploads are under way; send again") from None
            detail = (
                f"the body stalled for {stall_seconds:g} s, or fell that far behind "
                f"{_LEAST_BYTES_A_SECOND // 2**10} KiB a second; send again"
            )
            raise HTTPException(408, detail, {"Connection": "close"}) from None
        finally:
            self._arriving.pop(upload, None)

    def _make_room(self) -> None:
        while self._arriving and (
            self._size_bytes > self._max_bytes or len(self._arriving) > _MAX_ARRIVING
        ):
            oldest = next(iter(self._arriving))
            del self._arriving[oldest]
            self._size_bytes -= oldest.size_bytes
            oldest.size_bytes, oldest.displaced = 0, True
            _move(oldest.deadline, 0)


def _move(deadline: asyncio.Timeout, when: float) -> None:
    if not deadline.expired():
        deadline.reschedule(when)


class ValueCount:
    """The commas and opening brackets of JSON that comes in chunks, less those within strings."""

    def __init__(self) -> None:
        self.total, self._in_string, self._open_escape = 0, False, b""

    def add(self, chunk: bytes) -> None:
        text = (self._open_escape + chunk).replace(b"\\\\", b"").replace(b'\\"', b"")
        self._open_escape = b"\\" if text.endswith(b"\\") else b""
        pieces = text.split(b'"')
        outside = b"".join(pieces[self._in_string :: 2])
        self.total += outside.count(b",") + outside.count(b"[")
        self._in_string ^= len(pieces) % 2 == 0


class _JsonBody:
    """The raw body. Parsing it in the route keeps that work off the event loop too."""

    def __init__(self, budget: _Budget, max_values: int) -> None:
        self._budget, self._max_values = budget, max_values

    async def __call__(self, request: Request) -> AsyncIterator[bytes]:
        chunks, values = [], ValueCount()

        async def keep(chunk: bytes) -> None:
            # Two bytes of JSON can become tens once parsed, so values are limited too.
            values.add(chunk)
            if values.total > self._max_values:
                raise TooLargeError("body", f"more than {self._max_values:,} values")
            chunks.append(chunk)

        with self._budget.upload() as upload:
            try:
                await self._budget.receive(request, upload, _MAX_JSON_BYTES, keep)
                body = b"".join(chunks).removeprefix(b"\xef\xbb\xbf")
            finally:
                chunks.clear()
            yield body


_OBSERVATIONS, _OTHER_JSON = _Budget(2 * _MAX_JSON_BYTES), _Budget(2 * _MAX_JSON_BYTES)
_BACKUPS = _Budget(_MAX_BACKUP_BYTES)


async def _body_in_file(request: Request) -> AsyncIterator[IO[bytes]]:
    with _BACKUPS.upload() as upload, tempfile.TemporaryFile(buffering=0) as file:

        def write(chunk: bytes) -> None:
            try:
                while chunk:
                    chunk = chunk[file.write(chunk) :]
            except OSError as error:
                cause = f"the backup cannot be held in the service's TMPDIR: {error.strerror}"
                raise UnavailableError(cause) from None

        await _BACKUPS.receive(
            request, upload, _MAX_BACKUP_BYTES, lambda chunk: run_in_threadpool(write, chunk)
        )
        yield file


def _that_fits_in_memory(read: _JsonBody) -> Callable[[bytes], Awaitable[bytes]]:
    async def checked(body: Annotated[bytes, Depends(read, scope="function")]) -> bytes:
        if len(body) > LARGE_BYTES:
            await run_in_threadpool(require_memory_to_parse, "body", body)
        return body

    return checked


ObservationBody = Annotated[bytes, Depends(_that_fits_in_memory(_JsonBody(_OBSERVATIONS, 10**6)))]
Body = Annotated[bytes, Depends(_that_fits_in_memory(_JsonBody(_OTHER_JSON, 10**6)))]
# Their routes check the memory, once it is their turn.
DocumentBody = Annotated[bytes, Depends(_JsonBody(_OTHER_JSON, 4 * 10**6), scope="function")]
BackupBody = Annotated[IO[bytes], Depends(_body_in_file, scope="function")]
