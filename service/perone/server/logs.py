"""One JSON object a line on standard error. Headers, queries and bodies are never logged."""

import logging
import os
import re
import time
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import orjson
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from perone.server.declaration import declaration_of
from perone.server.problems import problem

_REQUEST_ID: ContextVar[str | None] = ContextVar("request_id", default=None)
_ACCEPTABLE_ID = re.compile(rb"[\w.-]{1,64}")
_log = logging.getLogger("perone.request")


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "message": record.getMessage().encode(errors="replace").decode(),
            **getattr(record, "fields", {}),
        }
        if request_id := _REQUEST_ID.get():
            line["request_id"] = request_id
        if record.exc_info:
            line["traceback"] = ascii(self.formatException(record.exc_info))
        return orjson.dumps(line).decode()


def configuration(level: str) -> dict[str, Any]:
    """For `logging.config.dictConfig`, which uvicorn applies in each worker."""
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"json": {"()": f"{__name__}.JsonLines"}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {name: {"level": level.upper()} for name in ("perone", "uvicorn")},
    }


class RequestLog:
    """Middleware that gives each request an id, in `X-Request-ID` and in all that it logs."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        client_id = dict(scope["headers"]).get(b"x-request-id", b"")
        request_id = (
            client_id if _ACCEPTABLE_ID.fullmatch(client_id) else os.urandom(8).hex().encode()
        )
        _REQUEST_ID.set(request_id.decode())
        status, started = 0, time.perf_counter()

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if "status" in message:
                status = message["status"]
                message = {
                    **message,
                    "headers": [*message["headers"], (b"x-request-id", request_id)],
                }
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            status = 499
        except Exception:
            _log.exception("an unexpected error")
            if not status:
                detail = "an unexpected error; the service's log has its cause"
                await problem(500, detail)(scope, receive, send_with_id)
        routine = status < 400 and _is_routine(scope)
        level = logging.DEBUG if routine else logging.WARNING if status >= 500 else logging.INFO
        if not _log.isEnabledFor(level):
            return
        fields = {
            "method": scope["method"],
            "path": scope["path"][:300],
            "status": status,
            "duration_ms": round(1000 * (time.perf_counter() - started), 2),
        }
        if "problem" in scope:
            fields["detail"] = scope["problem"]
        _log.log(level, "request", extra={"fields": fields})


def _is_routine(scope: Scope) -> bool:
    """Whether the request is polling: answered from the cache, or by a route that says so."""
    if "from_cache" in scope:
        return True
    declaration = declaration_of(scope.get("route"))
    return declaration is not None and declaration.routine
