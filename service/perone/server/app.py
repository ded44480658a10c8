"""The FastAPI application: the one place where the store, middleware and routes are wired up."""

import multiprocessing
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI, Response
from fastapi.responses import PlainTextResponse
from fastapi_offline import FastAPIOffline
from prometheus_client import CollectorRegistry

from perone.server import metrics, openapi, responses
from perone.server.access import AccessControl
from perone.server.association_cache import AssociationCache
from perone.server.bodies import InputQueue
from perone.server.console import pages
from perone.server.declaration import Declaration, declare_library_route
from perone.server.monitoring import RequestMonitor
from perone.server.routes import equipment, networks, observations, solves
from perone.server.settings import ServerSettings
from perone.server.use_cases.network_cache import NetworkCache
from perone.store.networks import Store


def create_app(settings: ServerSettings | str) -> FastAPI:
    """Build the service from its settings, or from a Redis URL with the default settings.

    The service does not connect to Redis until a request needs it.
    """
    if isinstance(settings, str):
        settings = ServerSettings(settings)
    store = Store(settings.redis_url, settings.wait_replicas)
    cache = NetworkCache(store, settings.max_networks, settings.cache_mib * 2**20)
    request_metrics = CollectorRegistry()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, float]]:
        # uvicorn passes this state to each connection's `TimedProtocol`.
        yield {"stall_seconds": settings.stall_seconds}
        store.close()

    app: FastAPI = FastAPIOffline(
        title="PerOnE",
        version=version("perone"),
        description=openapi.INTRODUCTION,
        lifespan=lifespan,
        redoc_url=None,
        static_url="/docs/assets",
        generate_unique_id_function=lambda route: route.name,
    )
    for route in app.routes:  # So far, these are the OpenAPI document and the page that shows it.
        declare_library_route(route, Declaration("anyone"))
    app.state.stall_seconds = settings.stall_seconds

    # A request passes through the middleware in the reverse of this order.
    app.add_middleware(AssociationCache, store=store)
    app.add_middleware(responses.HeadAsGet)
    if settings.tokens:
        app.add_middleware(AccessControl, tokens=settings.tokens, routes=app.routes)
    app.add_middleware(RequestMonitor, registry=request_metrics)
    responses.add_error_handlers(app)

    queue = InputQueue()
    networks.add_routes(app, cache, queue)
    observations.add_routes(app, cache)
    equipment.add_routes(app, cache)
    networks.add_backup_routes(app, cache, queue)
    solves.add_routes(app, cache, settings.max_solves)
    pages.add_route(app, cache)
    _add_probes(app, cache, request_metrics)
    app.openapi = lambda: openapi.build_document(app)  # type: ignore[method-assign]
    return app


def _add_probes(app: FastAPI, cache: NetworkCache, request_metrics: CollectorRegistry) -> None:
    """Add the routes that orchestrators and Prometheus poll."""
    process_id = (multiprocessing.parent_process() or multiprocessing.current_process()).pid

    @app.get("/healthz")
    @Declaration("anyone", "Operations", polled=True)
    async def get_health(response: Response) -> dict[str, str]:
        """Check that the process lives.

        Use this as a liveness probe. It does not contact Redis. The `X-Process-ID` header holds
        the id of the service's main process, so a program that started the service can check that
        no other service is answering on the port.
        """
        response.headers["X-Process-ID"] = str(process_id)
        return {"status": "ok"}

    @app.get("/readyz")
    @Declaration("anyone", "Operations", failures=[503], polled=True)
    def get_readiness() -> dict[str, str]:
        """Check that the service is ready.

        Use this as a readiness probe. It succeeds while at least one Redis primary serves reads.
        """
        cache.store.ping()
        return {"status": "ok"}

    @app.get("/metrics", response_class=PlainTextResponse)
    @Declaration("read", "Operations", polled=True)
    def get_metrics() -> Response:
        """Scrape the metrics.

        Returns the metrics in Prometheus's text format. Metrics with a `network` label are read
        from Redis, so every replica reports the same values. Aggregate them with `max`, not `sum`.
        """
        text = metrics.scrape(cache, request_metrics)
        return PlainTextResponse(text, media_type="text/plain; version=0.0.4")
