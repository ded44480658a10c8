"""The HTTP protocol and the log format that the service plugs into uvicorn.

The log is one JSON object per line on standard error.

This module must stay quick to import, so it must not import the engine or the store. A new worker
imports it before it starts to answer uvicorn's health check, and uvicorn kills a worker that has
not answered in time. `perone.server.process` sets that time limit.
"""

import asyncio
import logging
from contextvars import ContextVar
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any

import orjson
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from perone.server.responses import problem_response

_MAX_HEADER_BYTES = 2**20

# The id of the request that is being handled. `perone.server.monitoring` sets it.
REQUEST_ID: ContextVar[str | None] = ContextVar("request_id", default=None)


class TimedProtocol(HttpToolsProtocol):
    """uvicorn's HTTP protocol, with limits on the bytes that no route is reading.

    uvicorn's own keep-alive timer runs only from a response to the next byte. This class also
    closes a connection that never sends anything, that sends its headers too slowly or at too great
    a length, or that trickles the rest of a body whose request was already refused. A body that a
    route is reading is timed in `perone.server.bodies`.
    """

    _stall_timer: asyncio.TimerHandle | None = None
    _header_bytes = 0
    _request_ended = False  # Whether the latest data completed a request.

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_idle_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_stall_timer()
        super().connection_lost(exc)

    def on_message_complete(self) -> None:
        self._request_ended = True
        super().on_message_complete()

    def data_received(self, data: bytes) -> None:
        self._request_ended = False
        super().data_received(data)
        if self.cycle and not self.cycle.response_complete:  # A route is handling the request.
            self._stop_stall_timer()
        elif self._request_ended:  # The body of a request that was answered early has ended.
            self._stop_stall_timer()
            self._start_idle_timer()
        else:
            if not self._stall_timer:
                seconds = self.app_state["stall_seconds"]
                detail = f"the headers took more than {seconds:g} s to arrive; send again"
                self._stall_timer = self.loop.call_later(seconds, self._refuse, 408, detail)
            self._header_bytes += len(data) if self._is_reading_headers() else 0
            if self._header_bytes > _MAX_HEADER_BYTES:
                self._refuse(431, f"the headers are larger than {_MAX_HEADER_BYTES // 2**20} MiB")

    def _is_reading_headers(self) -> bool:
        # uvicorn makes a new scope when a request begins, and a new cycle when its headers end.
        return not self.cycle or self.cycle.scope is not self.scope

    def _start_idle_timer(self) -> None:
        """Start uvicorn's keep-alive timer, which closes the connection unless data arrives."""
        self.timeout_keep_alive_task = self.loop.call_later(
            self.timeout_keep_alive, self.timeout_keep_alive_handler
        )

    def _stop_stall_timer(self) -> None:
        if self._stall_timer:
            self._stall_timer.cancel()
            self._stall_timer, self._header_bytes = None, 0

    def _refuse(self, status: int, detail: str) -> None:
        """Close the connection, after sending a problem document if no response was sent yet."""
        if self._is_reading_headers() and not self.transport.is_closing():
            response = problem_response(status, detail, headers={"Connection": "close"})
            lines = [f"HTTP/1.1 {status} {HTTPStatus(status).phrase}".encode()]
            lines += [b"%s: %s" % header for header in response.raw_headers]
            self.transport.write(b"\r\n".join([*lines, b"", response.body]))
        self.transport.close()


class JsonLineFormatter(logging.Formatter):
    """Formats a record as one line of JSON, with its extra `fields` and the request's id."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "message": record.getMessage().encode(errors="replace").decode(),
            **getattr(record, "fields", {}),
        }
        if request_id := REQUEST_ID.get():
            line["request_id"] = request_id
        if record.exc_info:
            line["traceback"] = ascii(self.formatException(record.exc_info))
        return orjson.dumps(line).decode()


def log_configuration(level: str) -> dict[str, Any]:
    """Return the argument for `logging.config.dictConfig`, which uvicorn applies in each worker."""
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"json": {"()": f"{__name__}.JsonLineFormatter"}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {name: {"level": level.upper()} for name in ("perone", "uvicorn")},
    }
