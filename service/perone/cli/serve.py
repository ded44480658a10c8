"""`perone serve`, which turns its flags into the service's settings and runs the service."""

import inspect
import os
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, get_args

from typer import Option

from perone.server.settings import ServerSettings, read_tokens

LogLevel = StrEnum("LogLevel", ["debug", "info", "warning", "error"])  # Choices of --log-level.


def _with_environment_variables(command: Callable[..., None]) -> Callable[..., None]:
    """Give each flag an environment variable, such as PERONE_DATA_DIR for --data-dir."""
    for name, parameter in inspect.signature(command).parameters.items():
        _, option = get_args(parameter.annotation)
        option.envvar = f"PERONE_{name.upper()}"
    return command


@_with_environment_variables
def serve(
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="The port to listen on.")] = 8000,
    redis_url: Annotated[
        str | None, Option(help="The URL of the Redis to use; by default, an embedded one.")
    ] = None,
    data_dir: Annotated[Path, Option(help="The embedded Redis's folder.")] = Path("perone-data"),
    workers: Annotated[int, Option(min=1, help="How many processes answer requests.")] = 1,
    wait_replicas: Annotated[
        int, Option(min=0, help="How many Redis replicas must confirm each write.")
    ] = ServerSettings.wait_replicas,
    allow_no_token: Annotated[
        bool, Option("--allow-no-token", help="Listen beyond loopback although no token is set.")
    ] = False,
    max_networks: Annotated[
        int, Option(min=1, help="The maximum number of networks.")
    ] = ServerSettings.max_networks,
    max_solves: Annotated[
        int, Option(min=1, help="How many what-if and export requests a worker runs at once.")
    ] = ServerSettings.max_solves,
    cache_mib: Annotated[
        int, Option(min=0, help="The size in MiB of each worker's cache of networks.")
    ] = ServerSettings.cache_mib,
    root_path: Annotated[
        str, Option(help="The path prefix that a reverse proxy strips, such as /perone.")
    ] = ServerSettings.root_path,
    stall_seconds: Annotated[
        float, Option(min=0.1, max=86_400, help="How long to wait for a stalled request.")
    ] = ServerSettings.stall_seconds,
    keep_alive_seconds: Annotated[
        int, Option(min=1, help="How long an idle connection stays open.")
    ] = ServerSettings.keep_alive_seconds,
    log_level: Annotated[LogLevel, Option(help="The lowest level to log.")] = LogLevel.info,
) -> None:
    """Run the service.

    To require bearer tokens, set any of these environment variables:
    PERONE_ADMIN_TOKEN, PERONE_FEED_TOKEN and PERONE_READ_TOKEN.
    """
    from perone.server import process

    settings = ServerSettings(
        redis_url=redis_url or "",
        wait_replicas=wait_replicas,
        max_networks=max_networks,
        max_solves=max_solves,
        log_level=log_level,
        tokens=read_tokens(os.environ),
        cache_mib=cache_mib,
        root_path=root_path,
        stall_seconds=stall_seconds,
        keep_alive_seconds=keep_alive_seconds,
    )
    process.serve(settings, host, port, data_dir, workers, allow_no_token=allow_no_token)
