"""uvicorn's HTTP, with the limits that it lacks on what arrives before a route is called.

Its own timer runs only from an answer to the next byte. Bodies are timed in `perone.server.bodies`.
"""

import asyncio
from http import HTTPStatus

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from perone.server.problems import problem

_MAX_HEADER_BYTES = 2**20


class TimedProtocol(HttpToolsProtocol):
    """Closes a connection that is silent, or slow with headers or the rest of a refused body."""

    _stall_timer: asyncio.TimerHandle | None = None
    _header_bytes, _request_ended = 0, False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._await_request()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def on_message_complete(self) -> None:
        self._request_ended = True
        super().on_message_complete()

    def data_received(self, data: bytes) -> None:
        self._request_ended = False
        super().data_received(data)
        if self.cycle and not self.cycle.response_complete:  # A route has the request.
            self._stop_timer()
        elif self._request_ended:  # It was answered before its body had come.
            self._stop_timer()
            self._await_request()
        else:
            if not self._stall_timer:
                seconds = self.app_state["stall_seconds"]
                detail = f"the headers took more than {seconds:g} s; send again"
                self._stall_timer = self.loop.call_later(seconds, self._refuse, 408, detail)
            self._header_bytes += len(data) if self._reading_headers() else 0
            if self._header_bytes > _MAX_HEADER_BYTES:
                self._refuse(431, f"the headers are larger than {_MAX_HEADER_BYTES // 2**20} MiB")

    def _reading_headers(self) -> bool:
        return not self.cycle or self.cycle.scope is not self.scope

    def _await_request(self) -> None:
        self.timeout_keep_alive_task = self.loop.call_later(
            self.timeout_keep_alive, self.timeout_keep_alive_handler
        )

    def _stop_timer(self) -> None:
        if self._stall_timer:
            self._stall_timer.cancel()
            self._stall_timer, self._header_bytes = None, 0

    def _refuse(self, status: int, detail: str) -> None:
        if self._reading_headers() and not self.transport.is_closing():
            reply = problem(status, detail, headers={"Connection": "close"})
            lines = [f"HTTP/1.1 {status} {HTTPStatus(status).phrase}".encode()]
            lines += [b"%s: %s" % header for header in reply.raw_headers]
            self.transport.write(b"\r\n".join([*lines, b"", reply.body]))
        self.transport.close()
