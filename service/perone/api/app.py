"""Where the service's parts are wired together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry

from perone.api import metrics, problems
from perone.api.contract import contract
from perone.api.routes import network_routes
from perone.control.controller import Controller
from perone.store.networks import Store


def create_app(redis_url: str) -> FastAPI:
    """The service. It first connects to Redis when a request needs it."""
    controller = Controller(Store(redis_url))
    registry = CollectorRegistry()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        controller.store.close()

    app = FastAPI(
        title="PerOnE",
        version=version("perone"),
        description="POST each slot's demand; get how to split each location among access points.",
        lifespan=lifespan,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.add_middleware(metrics.RequestMetrics, registry=registry)
    problems.install(app)
    app.include_router(network_routes(controller))

    @app.get("/healthz")
    async def get_health() -> dict[str, str]:
        """The process lives."""
        return {"status": "ok"}

    @app.get("/readyz")
    def get_readiness() -> dict[str, str]:
        """Redis answers."""
        controller.store.ping()
        return {"status": "ok"}

    @app.get("/metrics", response_class=PlainTextResponse)
    def get_metrics() -> Response:
        """Metrics for Prometheus."""
        text = metrics.scrape(controller, registry)
        return PlainTextResponse(text, media_type="text/plain; version=0.0.4")

    app.openapi = lambda: contract(app)  # type: ignore[method-assign]
    return app
