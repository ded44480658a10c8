"""Runs the service in this process on a given Redis, and makes its users' usual requests."""

from contextlib import contextmanager

from fastapi.testclient import TestClient

from perone.server.app import create_app
from perone.server.settings import ServerSettings
from tests.networks import document, observation, when


@contextmanager
def service_on(url, **settings):
    with TestClient(create_app(ServerSettings(url, **settings))) as http:
        yield http


def create(http, name):
    """Create a network, and post its first slot."""
    http.put(f"/v1/networks/{name}", json=document()).raise_for_status()
    post(http, name, 0).raise_for_status()


def post(http, name, slot):
    return http.post(f"/v1/networks/{name}/observations", json=observation(slot))


def listed(http):
    return [each["id"] for each in http.get("/v1/networks").raise_for_status().json()]


def read_everything(http, name):
    """Check that every kind of read succeeds, and return the network's backup."""
    for path in "/readyz", "/", "/v1/networks":
        http.get(path).raise_for_status()
    for route in "", "/status", "/links", "/association", "/exports/offsets":
        query = {"time": when(1).isoformat()}
        http.get(f"/v1/networks/{name}{route}", params=query).raise_for_status()
    return http.get(f"/v1/networks/{name}/backup").raise_for_status().content
