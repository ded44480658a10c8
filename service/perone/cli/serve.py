"""`perone serve`."""

import inspect
import os
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, get_args

from typer import Option

from perone.server.settings import Settings


class Level(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


def _also_from_the_environment(command: Callable[..., None]) -> Callable[..., None]:
    """Let a variable stand for each flag, as PERONE_DATA_DIR does for --data-dir."""
    for name, parameter in inspect.signature(command).parameters.items():
        _, option = get_args(parameter.annotation)
        option.envvar = f"PERONE_{name.upper()}"
    return command


@_also_from_the_environment
def serve(
    host: Annotated[str, Option(help="Address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="Port to listen on.")] = 8000,
    redis_url: Annotated[
        str | None, Option(help="The Redis to use; by default, an embedded one.")
    ] = None,
    data_dir: Annotated[Path, Option(help="Where the embedded Redis keeps its data.")] = Path(
        "perone-data"
    ),
    workers: Annotated[int, Option(min=1, help="How many processes answer requests.")] = 1,
    wait_replicas: Annotated[
        int, Option(min=0, help="Redis replicas that must have a write.")
    ] = Settings.wait_replicas,
    allow_no_token: Annotated[
        bool, Option("--allow-no-token", help="Allow other machines in with no token.")
    ] = False,
    max_networks: Annotated[
        int, Option(min=1, help="The most networks to hold.")
    ] = Settings.max_networks,
    max_solves: Annotated[
        int, Option(min=1, help="The most what-ifs and exports that a worker runs at once.")
    ] = Settings.max_solves,
    cache_mib: Annotated[
        int, Option(min=0, help="A worker's memory for built networks.")
    ] = Settings.cache_mib,
    root_path: Annotated[
        str, Option(help="The prefix that a proxy strips, as /perone.")
    ] = Settings.root_path,
    stall_seconds: Annotated[
        float, Option(min=0.1, max=86_400, help="How long a request may stall.")
    ] = Settings.stall_seconds,
    keep_alive_seconds: Annotated[
        int, Option(min=1, help="How long a connection may idle.")
    ] = Settings.keep_alive_seconds,
    log_level: Annotated[Level, Option(help="The lowest level to log.")] = Level.info,
) -> None:
    """Run the service. PERONE_ADMIN_TOKEN, PERONE_FEED_TOKEN and PERONE_READ_TOKEN lock it."""
    from perone.server import process
    from perone.server.access import tokens_in

    tokens = tokens_in(os.environ)
    settings = Settings(
        redis_url or "",
        wait_replicas,
        max_networks,
        max_solves,
        log_level,
        tokens,
        cache_mib,
        root_path,
        stall_seconds,
        keep_alive_seconds,
    )
    process.serve(settings, host, port, data_dir, workers, allow_no_token=allow_no_token)
