"""The limits on bodies, networks and concurrent searches."""

import json
import random
import socket

import httpx
import pytest

from perone.client import Client, ServiceError
from perone.server.bodies import JsonValueCounter
from tests.networks import TOKENS, document
from tests.servers import until


def begin_request(url, line, length):
    """Send a request's headers but not its body, and return the open connection."""
    connection = socket.create_connection(("127.0.0.1", httpx.URL(url).port), timeout=30)
    headers = f"Host: x\r\nAuthorization: Bearer {TOKENS['admin']}\r\nContent-Length: {length}"
    connection.sendall(f"{line} HTTP/1.1\r\n{headers}\r\n\r\n".encode())
    return connection


@pytest.mark.parametrize(
    ("line", "mib"),
    [
        ("PUT /v1/networks/n", 64),
        ("POST /v1/networks/n/observations", 64),
        ("PUT /v1/networks/n/backup", 4096),
    ],
)
def test_a_stated_length_over_the_limit_is_refused_unread(locked, line, mib):
    with begin_request(locked[0], line, mib * 2**20 + 1) as connection:
        assert connection.recv(4096).startswith(b"HTTP/1.1 413")


@pytest.mark.parametrize(("filler", "cause"), [(b"  ", "64 MiB"), (b"0,", "1,000,000 values")])
def test_a_chunked_body_is_cut_off(http, net, filler, cause):
    reply = http.post(f"{net}/observations", content=(filler * 2**19 for _ in range(65)))
    assert (reply.status_code, reply.json()["field"], cause in reply.text) == (413, "body", True)


def test_what_stands_in_a_string_is_no_value_wherever_chunks_end():
    rng = random.Random(0)
    for _ in range(300):
        strings = ["".join(rng.choices(',["\\a', k=rng.randrange(6))) for _ in range(7)]
        text, values = json.dumps(strings).encode(), JsonValueCounter()
        while text:
            size = rng.randrange(5)
            values.add(text[:size])
            text = text[size:]
        assert values.total == 7


@pytest.mark.slow
def test_the_largest_network_of_neighbours_fits_with_the_longest_ids(http, name):
    ids = [
        f"SubNetwork=1,MeContext=2,ManagedElement=3,Cell={n}".ljust(128, "x") for n in range(10**4)
    ]
    pairs = [
        {"from": id, "to": ids[(n + step) % len(ids)], "offset_db": -10}
        for n, id in enumerate(ids)
        for step in range(1, 17)
    ]
    relations = [pair | {"handovers": 123456.0, "locked": False} for pair in pairs]
    fields = {
        "access_points": [{"id": id, "carrier": "1800"} for id in ids],
        "neighbours": relations,
    }
    slot = {"time": "2013-11-04T00:00:00Z", "loads": dict.fromkeys(ids, 0.123456789)}
    # Each is read to its end and parsed. Only then is it refused, which spares building it.
    net = f"/v1/networks/{name}"
    reply = http.put(net, content=json.dumps(fields | {"bps_per_unit": 0}), timeout=60)
    assert (reply.status_code, reply.json()["field"]) == (422, "bps_per_unit")
    body = json.dumps(slot | {"applied": {"offsets": pairs}})
    assert http.post(f"{net}/observations", content=body, timeout=60).status_code == 404


def test_only_so_many_networks_are_held(locked):
    with Client(locked[0], token=TOKENS["admin"]) as client:
        for name in "ab":
            client.put_network(name, document())
        with pytest.raises(ServiceError, match=r"422.*limit of 3 networks"):
            client.put_network("c", document())
        client.put_network("a", document(bps_per_unit=2))
        client.delete_network("a")
        client.put_network("c", document())
        for name in "bc":
            client.delete_network(name)


def test_a_solve_too_many_is_a_429_and_the_feed_goes_on(locked):
    headers = {"Authorization": f"Bearer {TOKENS['admin']}"}
    with httpx.Client(base_url=f"{locked[0]}/v1/networks/n", headers=headers) as http:

        def asked():
            return http.post("/what-if", json={"demand": [1, 1]})

        with begin_request(locked[0], "POST /v1/networks/n/what-if", 10):
            until(lambda: asked().status_code == 429, "the one turn is taken")
            assert asked().headers["retry-after"] == "1"
            assert http.get("/association").status_code == 200
        until(lambda: asked().status_code == 200, "the turn is given back")


def test_ten_times_the_city_is_within_the_limits(client, name):
    sites = [
        {"id": n, "x": 3700 * (n % 20), "y": 3700 * (n // 20), "power_dbm": 43} for n in range(400)
    ]
    grid = {"rows": 250, "columns": 400, "side_m": 235}
    client.put_network(name, {"access_points": sites, "grid": grid, "learner": {"shadow": True}})
    assert client.status(name).version == 0
    client.delete_network(name)
