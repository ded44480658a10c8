import os

# Small matrices are slower with threads, and this must be set before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import uuid
from functools import cache
from unittest.mock import patch

import httpx
import pytest

from examples.netconf_server import NETCONFD
from perone.cli.child import child_service
from perone.client import Client
from tests.networks import TOKENS, document


def pytest_addoption(parser):
    parser.addoption("--faults", type=int, default=12, help="how many the fault test injects")
    parser.addoption("--fault-seed", type=int, default=0)


def pytest_runtest_setup(item):
    if item.path.parent.name == "nodes" and not NETCONFD.exists():
        pytest.skip("needs Debian's netconfd")


@pytest.fixture(autouse=True)
def own_state_home(tmp_path_factory, monkeypatch):
    """Keep what a follower remembers for `perone undo` out of the developer's home."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / uuid.uuid4().hex))


@pytest.fixture(scope="session", autouse=True)
def shared_tls_context():
    """Spare each new HTTP client the 50 ms of loading certificates."""
    with patch("httpx._transports.default.create_ssl_context", cache(httpx.create_ssl_context)):
        yield


@pytest.fixture(scope="session")
def locked(tmp_path_factory):
    """A service with all three tokens and low limits, and its log."""
    folder, limits = tmp_path_factory.mktemp("locked"), ("--max-networks=3", "--max-solves=1")
    variables = {f"PERONE_{role.upper()}_TOKEN": f"{token}\n" for role, token in TOKENS.items()}
    with child_service(folder, *limits, **variables) as child:
        with Client(child.url, token=TOKENS["admin"]) as admin:
            admin.put_network("n", document())
        yield child.url, folder / "service.log"


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """The real service with two workers, on its embedded Redis."""
    with child_service(tmp_path_factory.mktemp("service"), "--workers=2") as child:
        yield child


@pytest.fixture
def http(service):
    with httpx.Client(base_url=service.url) as client:
        yield client


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


@pytest.fixture
def name():
    return uuid.uuid4().hex


@pytest.fixture
def net(http, name):
    """The path of a new small network."""
    assert http.put(f"/v1/networks/{name}", json=document()).status_code == 201
    return f"/v1/networks/{name}"
