"""Prometheus metrics of the requests that a worker answers."""

import time
from http import HTTPMethod

from prometheus_client import CollectorRegistry, Counter, Histogram
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class RequestMetrics:
    """Middleware for latency and errors. Labels hold route templates, never a client's text."""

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
        # Present from the start, so that the first such error shows as an increase.
        self._errors.labels("POST", "/v1/networks/{id}/observations", 503)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        status, started = 500, time.perf_counter()

        async def watch(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, watch)
        except ClientDisconnect:
            status = 499
            raise
        finally:
            method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
            route = getattr(scope.get("route"), "path", "unmatched")
            self._latency.labels(method, route).observe(time.perf_counter() - started)
            if status >= 400:
                self._errors.labels(method, route, status).inc()
