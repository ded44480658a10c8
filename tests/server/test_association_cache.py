"""A repeated GET of an association is answered from memory, and is never stale."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from perone.client import Client
from tests.in_process import service_in_process
from tests.networks import document, observation, when
from tests.servers import EMBEDDED, Server, url_of


def test_a_repeated_get_is_never_stale_on_any_worker(service, http, net):
    path, acknowledged = f"{service.url}{net}/association?time=2013-11-04T00:00:00Z", [0]

    def poll(_):
        with httpx.Client() as own:
            while (least := acknowledged[0]) < 40:
                assert own.get(path).json()["version"] >= least

    with ThreadPoolExecutor(6) as pool:
        polls = pool.map(poll, range(6))
        try:
            for slot in range(40):
                http.post(f"{net}/observations", json=observation(slot)).raise_for_status()
                acknowledged[0] += 1
        finally:
            acknowledged[0] = 40
        list(polls)
    first, again = http.get(path), http.get(path)
    assert (again.content, again.headers["etag"]) == (first.content, first.headers["etag"])
    assert again.headers["x-request-id"] != first.headers["x-request-id"]
    http.delete(net)
    assert http.get(path).status_code == 404


def test_the_association_for_now_moves_on_with_the_clock(client, name):
    client.put_network(
        name, document(schedule={"slot_seconds": 1, "period_seconds": 60, "zones": 1})
    )
    first = client.association(name).time
    time.sleep(max(first.timestamp() + 1.05 - time.time(), 0))
    assert client.association(name).time > first


def test_a_repeated_get_asks_redis_for_one_field_and_nothing_else(tmp_path):
    with (
        Server(EMBEDDED, tmp_path) as redis,
        service_in_process(redis_url=url_of("", [redis], None)) as service,
        httpx.Client(base_url=f"{service.url}/v1/networks") as http,
    ):
        http.put("/n", json=document()).raise_for_status()
        http.post("/n/observations", json=observation(0)).raise_for_status()
        path = f"/n/association?time={when(1):%FT%TZ}"
        computed = http.get(path)
        redis.client.config_resetstat()
        assert {http.get(path).content for _ in range(20)} == {computed.content}
        known = {"If-None-Match": computed.headers["etag"]}
        assert http.get(path, headers=known).status_code == 304
        calls = {
            name.removeprefix("cmdstat_"): counts["calls"]
            for name, counts in redis.client.info("commandstats").items()
            if not any(word in name for word in ("config", "client", "hello", "auth", "ping"))
        }
    # One HGET a request; an HMGET stands in for the first, and for any that is slow to answer.
    assert set(calls) <= {"hget", "hmget"}
    assert sum(calls.values()) >= 21 >= max(calls.values())


@pytest.mark.slow
def test_nothing_is_answered_from_memory_while_redis_is_away(tmp_path):
    with (
        Server(EMBEDDED, tmp_path) as redis,
        service_in_process(redis_url=url_of("", [redis], None)) as service,
        Client(service.url) as client,
    ):
        client.put_network("n", document())
        path = f"{service.url}/v1/networks/n/association?time={when(0):%FT%TZ}"
        assert [httpx.get(path).status_code for _ in range(4)] == [200] * 4
        redis.process.send_signal(signal.SIGSTOP)
        assert httpx.get(path, timeout=30).status_code == 503
        redis.kill()
        assert httpx.get(path).status_code == 503
