"""Running the service under uvicorn: the checks at start-up, and the worker processes."""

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
from perone.server.app import create_app
from perone.server.settings import ServerSettings
from perone.server.uvicorn_plugins import TimedProtocol, log_configuration
from perone.store.allocation import keep_freed_memory
from perone.store.connection import RedisConnection
from perone.store.embedded import embedded_redis

_SETTINGS_VARIABLE = "PERONE_WORKER_SETTINGS"  # Carries the settings to the workers, as JSON.


def serve(
    settings: ServerSettings,
    host: str,
    port: int,
    data_dir: Path,
    workers: int,
    *,
    allow_no_token: bool,
) -> None:
    """Run the service until it gets SIGINT, SIGTERM or SIGHUP.

    If the settings have no Redis URL, an embedded Redis is started with its files in `data_dir`.
    Without tokens, the service listens only on a loopback address, unless `allow_no_token` is set.
    """
    if not (settings.tokens or allow_no_token or _is_loopback(host)):
        raise PeroneError(
            f"{host!r} is not a loopback address, so anyone who reaches it could change networks; "
            "set PERONE_ADMIN_TOKEN, or pass --allow-no-token"
        )
    if settings.wait_replicas and not settings.redis_url:
        raise PeroneError("--wait-replicas needs --redis-url: the embedded Redis has no replica")
    root_path = _normalise_root_path(settings.root_path)
    _raise_open_file_limit()
    log_config = log_configuration(settings.log_level)
    logging.config.dictConfig(log_config)
    # uvicorn raises the signal again once it has finished the open requests. Exiting by an
    # exception then unwinds the stack below, which stops the embedded Redis.
    for stop_signal in signal.SIGTERM, signal.SIGHUP:
        if signal.getsignal(stop_signal) != signal.SIG_IGN:
            signal.signal(stop_signal, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        url = settings.redis_url or stack.enter_context(embedded_redis(data_dir))
        connection = RedisConnection(url)  # This rejects a malformed URL before any worker starts.
        _check_can_listen(host, port)
        threading.Thread(target=_warn_of_redis_risks, args=[connection], daemon=True).start()
        os.environ[_SETTINGS_VARIABLE] = json.dumps(asdict(replace(settings, redis_url=url)))
        if workers > 1:
            metrics_folder = tempfile.TemporaryDirectory(prefix="perone-metrics-")
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = stack.enter_context(metrics_folder)
        uvicorn.run(
            f"{__name__}:create_worker_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            http=TimedProtocol,
            ws="none",
            root_path=root_path,
            timeout_keep_alive=settings.keep_alive_seconds,
            access_log=False,
            log_config=log_config,
            timeout_graceful_shutdown=20,
            # By default uvicorn kills a worker after 5 s, which a start on a busy machine can take.
            timeout_worker_healthcheck=60,
        )


def create_worker_app() -> FastAPI:
    """Prepare a worker process, and return its application. uvicorn calls this in each worker.

    The worker stops when its parent ends, because an orphan would keep the port for ever.
    """
    keep_freed_memory()
    logging.captureWarnings(True)  # Warnings too must be logged as one JSON object per line.
    if parent := multiprocessing.parent_process():

        def stop_with_parent() -> None:
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

        threading.Thread(target=stop_with_parent, daemon=True).start()
    return create_app(ServerSettings(**json.loads(os.environ[_SETTINGS_VARIABLE])))


def _warn_of_redis_risks(connection: RedisConnection) -> None:
    """Log a warning for each risky Redis setting, waiting first until Redis answers."""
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


def _normalise_root_path(text: str) -> str:
    """Check a root path, and return it with a slash before each segment and none at the end."""
    segments = [segment for segment in text.split("/") if segment]
    if not all(re.fullmatch(r"(?!\.+$)[A-Za-z0-9._~-]+", segment) for segment in segments):
        cure = "use letters, digits and . _ ~ -"
        raise PeroneError(f"--root-path: {text!r} is not a path such as /perone; {cure}")
    return "".join(f"/{segment}" for segment in segments)


def _raise_open_file_limit() -> None:
    """Allow up to 65,536 open files, as far as the hard limit permits.

    Under the usual limit of 1,024, stalled connections could keep observations from getting in.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _is_loopback(host: str) -> bool:
    """Return whether the host resolves, and only to loopback addresses."""
    try:
        addresses = socket.getaddrinfo(host, None)
    except (OSError, UnicodeError):
        return False
    return all(ipaddress.ip_address(entry[4][0]).is_loopback for entry in addresses)


def _check_can_listen(host: str, port: int) -> None:
    """Raise an error with a plain message if the address cannot be bound."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise PeroneError(f"cannot listen on {host}:{port}: {cause}") from None
