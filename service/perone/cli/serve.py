"""`perone serve`."""

from pathlib import Path
from typing import Annotated

from typer import Option


def serve(
    host: Annotated[str, Option(envvar="PERONE_HOST", help="Address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(envvar="PERONE_PORT", min=0, max=65535, help="Its port.")] = 8000,
    redis_url: Annotated[
        str | None,
        Option(envvar="PERONE_REDIS_URL", help="Without one, an embedded Redis is started."),
    ] = None,
    data_dir: Annotated[
        Path, Option(envvar="PERONE_DATA_DIR", help="Where the embedded Redis keeps its data.")
    ] = Path("perone-data"),
    workers: Annotated[int, Option(envvar="PERONE_WORKERS", min=1, help="Processes.")] = 1,
) -> None:
    """Run the service."""
    from perone.api import server

    server.serve(host, port, redis_url, data_dir, workers)
