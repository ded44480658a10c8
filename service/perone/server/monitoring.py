"""The log and the Prometheus metrics of the requests that a worker answers.

Headers, queries and bodies are never logged. The metrics of networks and of Redis are in
`perone.server.metrics`.
"""

import logging
import os
import re
import time
from http import HTTPMethod

from prometheus_client import CollectorRegistry, Counter, Histogram
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from perone.server.declaration import declaration_of
from perone.server.responses import problem_response
from perone.server.uvicorn_plugins import REQUEST_ID

_ACCEPTABLE_ID = re.compile(rb"[\w.-]{1,64}")  # Any other id from a client is replaced.
_log = logging.getLogger("perone.request")


class RequestMonitor:
    """The outermost middleware, which times, counts and logs each request.

    It gives each request an id, which is sent back as `X-Request-ID` and appears in all that is
    logged during the request. It also turns an unexpected exception into a 500 response.
    """

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        self._latency = Histogram(
            "perone_http_request_duration_seconds",
            "Time to answer a request",
            ["method", "route"],
            buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10),
            registry=registry,
        )
        self._errors = Counter(
            "perone_http_errors_total",
            "Answers with a status of 400 or more",
            ["method", "route", "status"],
            registry=registry,
        )
        # This series starts at 0, so that Prometheus sees the first such error as an increase.
        self._errors.labels("POST", "/v1/networks/{id}/observations", 503)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request_id = dict(scope["headers"]).get(b"x-request-id", b"")
        if not _ACCEPTABLE_ID.fullmatch(request_id):
            request_id = os.urandom(8).hex().encode()
        REQUEST_ID.set(request_id.decode())
        status, started = 0, time.perf_counter()  # The status is 0 until a response starts.

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if "status" in message:
                status = message["status"]
                headers = [*message["headers"], (b"x-request-id", request_id)]
                message = {**message, "headers": headers}
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            status = 499  # By nginx's convention, this means that the client hung up.
        except Exception:
            _log.exception("an unexpected error")
            if not status:
                detail = "an unexpected error occurred; the service's log has its cause"
                await problem_response(500, detail)(scope, receive, send_with_id)
        finally:
            seconds = time.perf_counter() - started
            self._update_metrics(scope, status or 500, seconds)
        _log_request(scope, status, seconds)

    def _update_metrics(self, scope: Scope, status: int, seconds: float) -> None:
        # Labels hold route templates and known methods, so that a client cannot create series.
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        route = getattr(scope.get("route"), "path", "unmatched")
        self._latency.labels(method, route).observe(seconds)
        if status >= 400:
            self._errors.labels(method, route, status).inc()


def _log_request(scope: Scope, status: int, seconds: float) -> None:
    """Log a finished request: as a warning if the service failed, and as debug if it was a poll."""
    level = logging.WARNING if status >= 500 else logging.INFO
    if status < 400 and _is_poll(scope):
        level = logging.DEBUG
    if not _log.isEnabledFor(level):
        return
    request = {"method": scope["method"], "path": scope["path"][:300]}
    fields = request | {"status": status, "duration_ms": round(1000 * seconds, 2)}
    if "problem" in scope:
        fields["detail"] = scope["problem"]
    _log.log(level, "request", extra={"fields": fields})


def _is_poll(scope: Scope) -> bool:
    """Return whether the association cache, or a route that is declared as polled, answered."""
    return "from_cache" in scope or getattr(declaration_of(scope.get("route")), "polled", False)
