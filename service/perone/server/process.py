"""Running the service under uvicorn."""

import ipaddress
import json
import logging.config
import multiprocessing
import os
import re
import resource
import signal
import socket
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from perone.errors import PeroneError, UnavailableError
from perone.server import logs
from perone.server.app import create_app
from perone.server.protocol import TimedProtocol
from perone.server.settings import Settings
from perone.store.allocation import keep_freed_memory
from perone.store.connection import Connection
from perone.store.embedded import embedded_redis

_SETTINGS_VARIABLE = "PERONE_WORKER_SETTINGS"


def worker_app() -> FastAPI:
    """A worker's app. The worker ends with its parent, or it would keep the port for ever."""
    keep_freed_memory()
    logging.captureWarnings(True)  # So that the log stays one JSON object a line.
    if parent := multiprocessing.parent_process():

        def stop_with_parent() -> None:
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

        threading.Thread(target=stop_with_parent, daemon=True).start()
    return create_app(Settings(**json.loads(os.environ[_SETTINGS_VARIABLE])))


def serve(
    settings: Settings, host: str, port: int, data_dir: Path, workers: int, *, allow_no_token: bool
) -> None:
    """Serve until SIGINT or SIGTERM. With no Redis URL, an embedded server is started."""
    if not (settings.tokens or allow_no_token or _is_loopback(host)):
        raise PeroneError(
            f"{host!r} is beyond loopback, and anyone could change networks: "
            "set PERONE_ADMIN_TOKEN, or pass --allow-no-token"
        )
    if settings.wait_replicas and not settings.redis_url:
        raise PeroneError("--wait-replicas needs --redis-url: the embedded Redis has no replica")
    root_path = _checked_root_path(settings.root_path)
    _allow_many_connections()
    log_configuration = logs.configuration(settings.log_level)
    logging.config.dictConfig(log_configuration)
    # uvicorn raises the signal again once it has drained. Exit by exception, so that Redis stops.
    for stop_signal in signal.SIGTERM, signal.SIGHUP:
        if signal.getsignal(stop_signal) != signal.SIG_IGN:
            signal.signal(stop_signal, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        url = settings.redis_url or stack.enter_context(embedded_redis(data_dir))
        connection = Connection(url)  # Refuses a malformed URL before any worker starts.
        _check_address(host, port)
        threading.Thread(target=_warn_of_risks, args=[connection], daemon=True).start()
        os.environ[_SETTINGS_VARIABLE] = json.dumps(asdict(replace(settings, redis_url=url)))
        if workers > 1:
            metrics_folder = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="perone-metrics-")
            )
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = metrics_folder
        uvicorn.run(
            f"{__name__}:worker_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            http=TimedProtocol,
            ws="none",
            root_path=root_path,
            timeout_keep_alive=settings.keep_alive_seconds,
            access_log=False,
            log_config=log_configuration,
            timeout_graceful_shutdown=20,
        )


def _warn_of_risks(connection: Connection) -> None:
    """As soon as Redis answers, which may be after the service has started."""
    log = logging.getLogger(__name__)
    while True:
        try:
            risks = connection.risks()
            break
        except UnavailableError as error:
            log.warning("cannot check Redis's settings yet: %s", error.__cause__)
            time.sleep(30)
    for risk in risks:
        log.warning(risk)
    connection.close()


def _checked_root_path(text: str) -> str:
    """With a slash before each segment, and none at the end."""
    segments = [segment for segment in text.split("/") if segment]
    if not all(re.fullmatch(r"(?!\.+$)[A-Za-z0-9._~-]+", segment) for segment in segments):
        raise PeroneError(
            f"--root-path: {text!r} is no path such as /perone, of letters, digits and . _ ~ -"
        )
    return "".join(f"/{segment}" for segment in segments)


def _allow_many_connections() -> None:
    """Under the usual 1,024 open files, stalled connections could keep the feed's out."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _is_loopback(host: str) -> bool:
    try:
        addresses = socket.getaddrinfo(host, None)
    except (OSError, UnicodeError):
        return False
    return all(ipaddress.ip_address(entry[4][0]).is_loopback for entry in addresses)


def _check_address(host: str, port: int) -> None:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise PeroneError(f"cannot listen on {host}:{port}: {cause}") from None
