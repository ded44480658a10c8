"""Running the service under uvicorn."""

import multiprocessing
import os
import signal
import socket
import sys
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from perone.api.app import create_app
from perone.errors import PeroneError
from perone.store.embedded import embedded_redis
from perone.store.networks import Store


def worker_app() -> FastAPI:
    """A worker's app. The worker ends with its parent, or it would keep the port for ever."""
    if parent := multiprocessing.parent_process():

        def follow() -> None:
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

        threading.Thread(target=follow, daemon=True).start()
    return create_app(os.environ["PERONE_REDIS_URL"])


def serve(host: str, port: int, redis_url: str | None, data_dir: Path, workers: int) -> None:
    """Serve until SIGINT or SIGTERM."""
    # uvicorn raises the signal again once it has drained. Exit by exception, so that Redis stops.
    for stop in signal.SIGTERM, signal.SIGHUP:
        if signal.getsignal(stop) != signal.SIG_IGN:
            signal.signal(stop, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        url = redis_url or stack.enter_context(embedded_redis(data_dir))
        Store(url).close()  # Refuses a malformed URL before any worker starts.
        _check_address(host, port)
        os.environ["PERONE_REDIS_URL"] = url
        if workers > 1:
            shared = stack.enter_context(tempfile.TemporaryDirectory(prefix="perone-metrics-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = shared
        uvicorn.run(
            f"{__name__}:worker_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            access_log=False,
            timeout_graceful_shutdown=20,
        )


def _check_address(host: str, port: int) -> None:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise PeroneError(f"cannot listen on {host}:{port}: {cause}") from None
