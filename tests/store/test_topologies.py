"""The service on Sentinel and on Cluster, and its checks of a Redis URL and of Redis's settings."""

import json
import signal

import httpx
import pytest

from perone.cli.child import child_service
from perone.client import Client
from perone.errors import InvalidError
from perone.store.address import parse_redis_url
from perone.store.connection import RedisConnection
from tests.in_process import service_in_process
from tests.networks import document, observation, when
from tests.servers import (
    BOTH,
    DEBIAN,
    EMBEDDED,
    IN_URL,
    PASSWORD,
    Server,
    certificates,
    cluster,
    needs,
    sentinel_group,
    until,
    url_of,
)


def tls_for(binary, folder):
    """Return a folder of certificates, or None for the embedded server, which has no TLS."""
    return None if binary == EMBEDDED else certificates(folder)


@pytest.mark.slow
@pytest.mark.parametrize("binary", BOTH)
def test_a_write_is_answered_once_a_replica_has_it_and_outlives_a_failover(tmp_path, binary):
    with (
        sentinel_group(binary, tmp_path, tls_for(binary, tmp_path)) as group,
        child_service(tmp_path / "a", f"--redis-url={group.url}", "--wait-replicas=1") as service,
        Client(service.url, retry_seconds=90) as client,
    ):
        primary, replica = group.settled()
        client.put_network("n", document())
        replica.process.send_signal(signal.SIGSTOP)
        try:
            for _ in "first", "the repeat, which finds the slot on the primary alone":
                reply = httpx.post(f"{service.url}/v1/networks/n/observations", json=observation(0))
                assert (reply.status_code, "0 of 1" in reply.text) == (503, True)
        finally:
            replica.process.send_signal(signal.SIGCONT)
        first = client.observe("n", when(0), [5, 1])
        assert first.duplicate
        assert [client.association("n", when(1)) for _ in range(4)] == [first.next] * 4
        group.settled()
        primary.kill()
        until(lambda: group.primary() is replica, "the replica is promoted")
        assert client.status("n").slots == 1
        primary.start()
        assert client.observe("n", when(0), [5, 1]) == first
        later = client.observe("n", when(-1), [9, 1]).next.version
        assert client.association("n", when(1)).version == later
    assert "p%40ss" not in (tmp_path / "a/service.log").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("pooled", [False, True])
def test_a_primary_that_is_cut_off_and_replaced_is_left_behind(tmp_path, pooled):
    with (
        sentinel_group(EMBEDDED, tmp_path) as group,
        service_in_process(redis_url=group.url, wait_replicas=1) as service,
        Client(service.url, retry_seconds=30) as client,
    ):
        client.put_network("n", document())
        assert {client.association("n", when(1)).version for _ in range(4)} == {0}
        if pooled:  # Leaves an idle connection to the old primary, which the next write takes.
            client.status("n")
        # As in a partition: nobody tells the old primary, and the service can still reach it.
        promoted = group.pair[1]
        for sentinel in group.sentinels:
            sentinel.client.sentinel_remove("main")
        promoted.client.replicaof("no", "one")
        for sentinel in group.sentinels:
            sentinel.client.sentinel_monitor("main", "127.0.0.1", promoted.port, 3)
            sentinel.client.sentinel_set("main", "auth-pass", PASSWORD)
        with Server(EMBEDDED, tmp_path, f"replicaof 127.0.0.1 {promoted.port}"):
            answer = client.observe("n", when(0), [9, 1])
            assert not answer.duplicate
            assert [client.association("n", when(1)) for _ in range(4)] == [answer.next] * 4


@pytest.mark.slow
@pytest.mark.parametrize("binary", BOTH)
def test_networks_spread_over_a_cluster_and_outlive_a_primary(tmp_path, binary):
    names = [*"abcdef", "}{"]
    with (
        cluster(binary, tmp_path, tls_for(binary, tmp_path)) as (url, pairs),
        service_in_process(redis_url=url, wait_replicas=1) as service,
        Client(service.url, retry_seconds=90) as client,
    ):
        for name in names:
            client.put_network(name, document())
            client.observe(name, when(0), [5, 1])
            client.put_network(name, document(bps_per_unit=2))
        assert all(primary.client.dbsize() for primary, _ in pairs)

        # Only the key's own replica counts, whichever node the client first reached.
        for primary, replica in pairs:
            name = primary.client.keys("*:state")[0].decode()[8]
            replica.process.send_signal(signal.SIGSTOP)
            try:
                reply = httpx.post(
                    f"{service.url}/v1/networks/{name.replace('%', '}{')}/observations",
                    json=observation(1),
                )
            finally:
                replica.process.send_signal(signal.SIGCONT)
            assert (reply.status_code, "0 of 1" in reply.text) == (503, True)

        for name in names:
            client.observe(name, when(1), [5, 1])
        assert {client.association(name).version for name in names * 4} == {3}
        pairs[0][0].kill()
        assert [client.status(name).slots for name in names] == [2] * len(names)
        pairs[0][0].start()
        assert all(client.observe(name, when(1), [5, 1]).duplicate for name in names)
        client.delete_network("a")
        assert client.networks() == names[1:]


@pytest.mark.slow
@pytest.mark.parametrize("binary", BOTH)
def test_a_redis_that_may_lose_state_is_warned_of(tmp_path, binary):
    with Server(binary, tmp_path, "appendonly no", "maxmemory-policy allkeys-lru") as server:
        url, log = url_of("", [server], None), tmp_path / "a/service.log"
        with child_service(tmp_path / "a", f"--redis-url={url}"):
            until(lambda: "may evict" in log.read_text(), "the warnings are logged")
        lines = [json.loads(line) for line in log.read_text().splitlines()]
        warnings = [
            line["message"].partition(": ")[2] for line in lines if line["level"] == "warning"
        ]
        assert warnings == ["set appendonly yes", "set maxmemory-policy noeviction"]
        server.client.config_set("appendonly", "yes", "maxmemory-policy", "noeviction")
        assert RedisConnection(url).risks() == []
        server.client.config_set("appendfsync", "everysec")
        assert "appendfsync always" in RedisConnection(url).risks()[0]


@pytest.mark.slow
@needs("redis-server")
def test_an_unknown_certificate_or_a_wrong_password_is_a_503(tmp_path):
    with Server(DEBIAN, tmp_path, tls=certificates(tmp_path)) as server:
        url = url_of("", [server], tmp_path)
        without_authority = f"--redis-url={url.partition('?')[0]}"
        for starting, cause in (
            (child_service(tmp_path / "a", without_authority, ready="healthz"), "not answer"),
            (service_in_process(redis_url=url.replace(IN_URL, "x")), "password"),
        ):
            with starting as service:
                reply = httpx.get(f"{service.url}/readyz")
            assert (reply.status_code, cause in reply.text) == (503, True)
    assert "CERTIFICATE_VERIFY_FAILED" in (tmp_path / "a/service.log").read_text()


@pytest.mark.parametrize(
    "url",
    [
        "http://:hush@h",
        "redis+sentinel://:hush@h",
        "redis+cluster://:hush@h:x",
        "redis://:hush/x@h",
    ],
)
def test_a_malformed_url_is_refused_without_its_password(url):
    with pytest.raises(InvalidError, match="--redis-url") as refusal:
        parse_redis_url(url)
    assert "hush" not in str(refusal.value)
