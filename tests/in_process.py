"""The service and the commands inside the test's own process, which saves starting Python.

Use `child_service` or `command` instead only where the process itself is the subject, as with
signals, workers, logs and environment variables.
"""

import io
import signal
import socket
import threading
import traceback
import warnings
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from types import SimpleNamespace
from unittest.mock import patch

import pytest
import uvicorn

from perone.cli.main import main
from perone.server.app import create_app
from perone.server.settings import ServerSettings
from perone.server.uvicorn_plugins import TimedProtocol
from perone.store.embedded import embedded_redis


@contextmanager
def service_in_process(data_dir=None, *, redis_url=None, port=0, **settings):
    """Serve real HTTP on loopback from a thread, and give an object with the service's `url`.

    The state is in the Redis at `redis_url`, or else in an embedded one that keeps its files in
    `data_dir`. Any other keyword is a field of `ServerSettings`.
    """
    with ExitStack() as stack:
        redis_url = redis_url or stack.enter_context(embedded_redis(data_dir))
        listener = stack.enter_context(socket.create_server(("127.0.0.1", port)))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        app = create_app(ServerSettings(redis_url, **settings))
        config = uvicorn.Config(app, http=TimedProtocol, ws="none", log_config=None)
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
        thread.start()
        try:
            url = f"http://127.0.0.1:{listener.getsockname()[1]}"
            yield SimpleNamespace(url=url, redis_url=redis_url)
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A service in this process. A folder that tests no workers imports this in its conftest."""
    with service_in_process(tmp_path_factory.mktemp("service")) as running:
        yield running


def run(*words):
    """Run `perone` with these arguments, and give its exit status and its output."""
    arguments, status = ["perone", *map(str, words)], 0
    output, errors = io.StringIO(), io.StringIO()
    on_termination = signal.getsignal(signal.SIGTERM)
    with (
        patch("sys.argv", arguments),
        patch.dict("os.environ"),
        warnings.catch_warnings(),
        redirect_stdout(output),
        redirect_stderr(errors),
    ):
        try:
            main()
        except SystemExit as ending:
            status = ending.code or 0
        except Exception:
            status = traceback.format_exc()
        finally:
            signal.signal(signal.SIGTERM, on_termination)
    if isinstance(status, str):  # Python prints such a status, and exits with 1.
        errors.write(f"{status}\n")
        status = 1
    return CompletedProcess(arguments, status, output.getvalue(), errors.getvalue())
