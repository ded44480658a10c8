"""Where the service's parts are wired together."""

import multiprocessing
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI, Response
from fastapi.responses import PlainTextResponse
from fastapi_offline import FastAPIOffline
from prometheus_client import CollectorRegistry

from perone.server import metrics, outline, problems
from perone.server.access import AccessControl
from perone.server.association_cache import AssociationCache
from perone.server.console import route as console
from perone.server.contract import contract
from perone.server.declaration import Declaration, declare_existing
from perone.server.head import HeadAsGet
from perone.server.logs import RequestLog
from perone.server.request_metrics import RequestMetrics
from perone.server.routes import backups, equipment, networks, observations, solves
from perone.server.settings import Settings
from perone.server.turns import Turns
from perone.server.use_cases.catalogue import Catalogue
from perone.store.networks import Store


def create_app(settings: Settings | str) -> FastAPI:
    """The service, from its settings or a Redis URL. It connects when a request first needs to."""
    if isinstance(settings, str):
        settings = Settings(settings)
    store = Store(settings.redis_url, settings.wait_replicas)
    catalogue = Catalogue(store, settings.max_networks, settings.cache_mib * 2**20)
    registry = CollectorRegistry()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, float]]:
        yield {"stall_seconds": settings.stall_seconds}  # For each connection's protocol.
        store.close()

    app: FastAPI = FastAPIOffline(
        title="PerOnE",
        version=version("perone"),
        description=outline.DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        static_url="/docs/assets",
        generate_unique_id_function=lambda route: route.name,
    )
    for route in app.routes:  # So far, only the OpenAPI document and the page that shows it.
        declare_existing(route, Declaration(role="anyone"))
    app.state.stall_seconds = settings.stall_seconds
    # The last one added meets a request first.
    app.add_middleware(AssociationCache, store=store)
    app.add_middleware(HeadAsGet)
    if settings.tokens:
        app.add_middleware(AccessControl, tokens=settings.tokens, routes=app.routes)
    app.add_middleware(RequestMetrics, registry=registry)
    app.add_middleware(RequestLog)
    problems.install(app)
    turns = Turns()
    networks.add(app, catalogue, turns)
    observations.add(app, catalogue)
    equipment.add(app, catalogue)
    backups.add(app, catalogue, turns)
    solves.add(app, catalogue, settings.max_solves)
    console.add(app, catalogue)

    process_id = (multiprocessing.parent_process() or multiprocessing.current_process()).pid

    @app.get("/healthz")
    @Declaration(role="anyone", routine=True)
    async def get_health(response: Response) -> dict[str, str]:
        """The process lives. `X-Process-ID` tells whoever started it that it is the one here."""
        response.headers["X-Process-ID"] = str(process_id)
        return {"status": "ok"}

    @app.get("/readyz")
    @Declaration(role="anyone", failures=[503], routine=True)
    def get_readiness() -> dict[str, str]:
        """Redis answers."""
        store.ping()
        return {"status": "ok"}

    @app.get("/metrics", response_class=PlainTextResponse)
    @Declaration(role="read", routine=True)
    def get_metrics() -> Response:
        """Metrics for Prometheus."""
        text = metrics.scrape(catalogue, registry)
        return PlainTextResponse(text, media_type="text/plain; version=0.0.4")

    app.openapi = lambda: contract(app)  # type: ignore[method-assign]
    return app
