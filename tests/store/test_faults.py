"""The service on its embedded Redis, when a process is killed or frozen, or a record damaged."""

import os
import signal
import socket
import time

import httpx
import pytest
import redis

from perone.cli.child import child_service
from perone.client import Client, ServiceError
from tests.in_process import service_in_process
from tests.networks import document, observation, run_as_process, when
from tests.servers import embedded_redis_pid


def wait_until_closed(port):
    for _ in range(200):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)):
                return
        time.sleep(0.05)
    pytest.fail("a worker outlived the service")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victims", "workers"), [("service", 1), ("service", 2), ("redis", 1), ("service redis", 1)]
)
def test_nothing_acknowledged_is_lost_to_kill_9(tmp_path, victims, workers):
    folder = tmp_path / ("a long name with spaces " * 5)
    with child_service(folder, f"--workers={workers}") as first, Client(first.url) as client:
        client.put_network("n", document())
        answer = client.observe("n", when(0), [9, 1])
        pid = embedded_redis_pid(folder)
        if "service" in victims:
            first.process.kill()
            wait_until_closed(httpx.URL(first.url).port)
        if "redis" in victims:
            os.kill(pid, signal.SIGKILL)
        if victims == "redis":
            assert client.status("n").slots == 1
    with service_in_process(folder) as second, Client(second.url) as client:
        again = client.observe("n", when(0), [9, 1])
    assert (again.duplicate, again.slot, again.next) == (True, answer.slot, answer.next)
    with pytest.raises(ProcessLookupError):
        os.kill(embedded_redis_pid(folder), 0)


@pytest.mark.slow
def test_a_folder_or_port_in_use_gets_a_plain_message(tmp_path):
    with service_in_process(tmp_path) as first:
        port = httpx.URL(first.url).port
        for folder, cause in (tmp_path, "in use by another"), (tmp_path / "b", "cannot listen"):
            second = run_as_process("serve", "--data-dir", folder, "--port", port)
            assert (second.returncode, second.stderr.count("\n")) == (1, 1)
            assert cause in second.stderr
        assert httpx.get(f"{first.url}/readyz").is_success


@pytest.mark.slow
def test_a_frozen_redis_is_a_503_and_the_service_recovers(tmp_path):
    with service_in_process(tmp_path) as service, Client(service.url) as client:
        client.put_network("n", document())
        os.kill(embedded_redis_pid(tmp_path), signal.SIGSTOP)
        try:
            reply = httpx.post(f"{service.url}/v1/networks/n/observations", json=observation(0))
            assert (reply.status_code, reply.headers["retry-after"]) == (503, "1")
            assert httpx.get(f"{service.url}/readyz").status_code == 503
            assert httpx.get(f"{service.url}/healthz").status_code == 200
            assert "perone_redis_up 0.0" in httpx.get(f"{service.url}/metrics").text
        finally:
            os.kill(embedded_redis_pid(tmp_path), signal.SIGCONT)
        assert not client.observe("n", when(0), [5, 1]).duplicate


@pytest.fixture
def own_redis(tmp_path):
    """Yield a client of a service with one network, and a connection to the service's Redis."""
    with (
        service_in_process(tmp_path) as service,
        Client(service.url) as client,
        redis.Redis.from_url(service.redis_url) as raw,
    ):
        client.put_network("n", document())
        yield client, raw


def test_a_slot_touches_only_its_own_window_and_is_synced(own_redis):
    client, raw = own_redis
    raw.hset("perone:{n}:state", "window:5", b"unreadable")
    client.observe("n", when(0), [5, 1])
    assert set(raw.hkeys("perone:{n}:state")) == {
        b"head",
        b"document",
        b"recent:1",
        b"window:0",
        b"window:5",
    }
    assert raw.config_get("appendfsync") == {"appendfsync": "always"}
    assert raw.info()["aof_enabled"] == 1


def test_damaged_or_newer_state_is_refused_and_kept(own_redis):
    client, raw = own_redis
    head = raw.hget("perone:{n}:state", "head")
    for record, cause in (head[:-1], "damaged"), (head[:4] + b"\x63" + head[5:], "format 99"):
        raw.hset("perone:{n}:state", "head", record)
        with pytest.raises(ServiceError, match=cause):
            client.put_network("n", document(), reset=True)
        assert raw.hget("perone:{n}:state", "head") == record
