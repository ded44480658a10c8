"""Tokens and roles, and the request log."""

import asyncio
import json
import re
import socket

import httpx
import pytest
from fastapi import APIRouter

from perone.client import Client, ServiceError
from perone.errors import PeroneError
from perone.server.app import create_app
from perone.server.declaration import declaration_of
from perone.server.settings import ServerSettings, read_tokens
from tests.in_process import run
from tests.networks import ROOT, TOKENS, observation
from tests.servers import until

PATHS = json.loads((ROOT / "openapi/openapi.json").read_text())["paths"]
NETWORK = "/v1/networks/{id}"
BEYOND_READING = {
    ("post", f"{NETWORK}/observations"): "feed",
    ("post", f"{NETWORK}/settings"): "feed",
    ("put", f"{NETWORK}/follower"): "feed",
    ("put", f"{NETWORK}/changes"): "feed",
    ("patch", f"{NETWORK}/steering"): "admin",
    ("put", NETWORK): "admin",
    ("delete", NETWORK): "admin",
    ("patch", f"{NETWORK}/access-points/{{ap}}"): "admin",
    ("get", f"{NETWORK}/backup"): "admin",
    ("put", f"{NETWORK}/backup"): "admin",
}


def bearer(role):
    return {"Authorization": f"Bearer {TOKENS[role]}"}


@pytest.fixture(scope="module")
def http(locked):
    """A client of the service that has tokens. It sends no token unless a test adds one."""
    with httpx.Client(base_url=locked[0]) as client:
        yield client


@pytest.mark.parametrize("id", ["absent", "observations", "what-if"])
def test_each_route_needs_just_its_role(http, id):
    roles = list(TOKENS)
    for path, method in [("/", "get"), *((p, m) for p in PATHS for m in PATHS[p])]:
        given = [{}, {"Authorization": "Bearer secret"}, *map(bearer, roles)]
        target = path.format(id=id, ap="observations")
        found = [http.request(method, target, headers=each).status_code for each in given]
        low = roles.index(BEYOND_READING.get((method, path), "read"))
        refusals = [] if path in ("/healthz", "/readyz") else [401, 401] + [403] * low
        assert found[: len(refusals)] == refusals, (method, path)
        assert not {401, 403, 500} & set(found[len(refusals) :]), (method, path)


def test_every_route_states_its_role(tmp_path):
    routes = create_app(f"unix://{tmp_path}/unused").routes
    assert len(routes) > len(PATHS)
    assert [route for route in routes if not declaration_of(route)] == []


@pytest.mark.parametrize("nested", [False, True])
def test_a_route_that_states_no_role_is_for_the_admin_alone(tmp_path, nested):
    app, router = (
        create_app(ServerSettings(f"unix://{tmp_path}/unused", tokens=TOKENS)),
        APIRouter(),
    )
    (router if nested else app).get("/forgotten")(lambda: "secret")
    if nested:
        app.include_router(router)

    async def status(headers):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as http:
            return (await http.get("http://app/forgotten", headers=headers)).status_code

    statuses = [asyncio.run(status(headers)) for headers in [{}, *map(bearer, TOKENS)]]
    assert statuses == [401, 403, 403, 200]


@pytest.mark.parametrize(
    ("method", "path", "role", "status"),
    [
        ("GET", "/docs", None, 200),
        ("GET", "/docs/assets/swagger-ui.css", None, 200),
        ("GET", "/openapi.json", None, 200),
        ("GET", "/nowhere", None, 401),
        ("GET", "/nowhere", "read", 404),
        ("POST", "/nowhere", "feed", 403),
        ("POST", "/v1/networks/n/observations/", "feed", 307),
        ("HEAD", "/v1/networks/n/backup", "feed", 403),
        ("GET", "/v1/networks/n/backup/", "feed", 403),
    ],
)
def test_the_docs_are_open_and_no_other_spelling_lowers_a_role(http, method, path, role, status):
    reply = http.request(method, path, headers=bearer(role) if role else {})
    assert reply.status_code == status


def test_a_newline_after_a_path_does_not_get_past_its_role(http):
    """Starlette took this for the route's own path until 1.11, and takes it for no route since."""
    reply = http.get("/v1/networks/n/backup%0A", headers=bearer("feed"))
    assert reply.status_code in (403, 404)


def test_a_request_is_refused_before_its_body_is_sent(locked):
    url = httpx.URL(locked[0])
    with socket.create_connection((url.host, url.port), timeout=10) as connection:
        connection.sendall(b"PUT /v1/networks/n HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\n")
        assert connection.recv(12) == b"HTTP/1.1 401"


def test_a_remembered_answer_still_needs_a_token(http):
    path = "/v1/networks/n/association"
    assert [http.get(path, headers=bearer("read")).status_code for _ in range(2)] == [200, 200]
    reply = http.get(path)
    assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
    assert reply.headers["content-type"] == "application/problem+json"


def test_a_browsers_password_opens_the_front_page_alone(http):
    login = "anyone", TOKENS["admin"]
    assert http.get("/").headers["www-authenticate"].startswith("Basic")
    assert http.get("/", auth=login).status_code == 200
    assert http.delete("/v1/networks/absent", auth=login).status_code == 401


def test_the_client_sends_its_token(locked):
    with Client(locked[0], token=TOKENS["read"]) as client:
        assert "n" in client.networks()
        with pytest.raises(ServiceError, match=r"403.*admin token"):
            client.delete_network("n")


def test_listening_beyond_loopback_needs_a_token_or_a_flag(tmp_path):
    done = run("serve", "--host=0.0.0.0", "--data-dir", tmp_path)
    assert (done.returncode, "--allow-no-token" in done.stderr) == (1, True)
    # With the flag it gets as far as the next check, before anything listens.
    done = run("serve", "--host=0.0.0.0", "--allow-no-token", "--redis-url=nowhere")
    assert (done.returncode, "--redis-url: the scheme" in done.stderr) == (1, True)


def test_two_roles_cannot_share_a_token():
    assert read_tokens({"PERONE_ADMIN_TOKEN": "", "PERONE_READ_TOKEN": "r\n"}) == {"read": "r"}
    with pytest.raises(PeroneError, match="the same"):
        read_tokens({"PERONE_ADMIN_TOKEN": "t", "PERONE_READ_TOKEN": "t"})


def test_logs_are_json_with_a_request_id_and_no_token(locked, http):
    _, log = locked
    path = f"/v1/networks/n/observations?token={TOKENS['admin']}"
    headers = bearer("feed") | {"X-Request-ID": "ran-7"}
    assert http.post(path, json=observation(0), headers=headers).headers["x-request-id"] == "ran-7"
    made = http.get("/a%0Ab", headers={"X-Request-ID": "no good"}).headers["x-request-id"]
    assert re.fullmatch("[0-9a-f]{16}", made)
    until(lambda: made in log.read_text(), "the request is logged")
    lines = {line.get("request_id"): line for line in map(json.loads, log.read_text().splitlines())}
    assert (lines["ran-7"]["status"], lines["ran-7"]["method"]) == (200, "POST")
    assert (lines[made]["status"], lines[made]["path"]) == (401, "/a\nb")
    assert "secret-for" not in log.read_text()
