"""In a cluster, a shard that fails affects only its own networks.

The service runs under the ACL that the operations page documents.
"""

import signal
import time
from contextlib import contextmanager
from urllib.parse import quote

import pytest
from redis.crc import key_slot

from perone.store.connection import RedisConnection
from tests.networks import document, metric
from tests.servers import BOTH, EMBEDDED, PASSWORD, acl_rule, cluster, until
from tests.store.operating import create, listed, post, read_everything, service_on

pytestmark = pytest.mark.slow

NAMES = [*"abcdef", "ü *"]
PARTIAL = "cluster-require-full-coverage no"


def shard_of(key):
    return next(index for index in range(3) if key_slot(key.encode()) < 16384 * (index + 1) // 3)


def shard_of_network(name):
    return shard_of(quote(name, safe=""))


@contextmanager
def three_shards(binary, folder):
    settings = PARTIAL, f"user {acl_rule(cluster=True)}"
    with cluster(binary, folder, None, *settings, replicas=False) as (url, nodes):
        url = f"redis+cluster://perone:PASSWORD@{url.rpartition('@')[2]}"
        with service_on(url) as http:
            for name in NAMES:
                create(http, name)
            yield url, nodes, http


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_with_the_index_away_the_other_shards_go_on(tmp_path, how):
    away = shard_of("perone:networks")
    lost = [name for name in NAMES if shard_of_network(name) == away]
    kept = sorted(set(NAMES) - set(lost))
    new = next(name for name in "ghijklmn" if shard_of_network(name) != away)
    with three_shards(EMBEDDED, tmp_path) as (url, nodes, http):
        assert listed(http) == NAMES
        nodes[away].process.send_signal(how)
        assert listed(http) == NAMES
        started = time.monotonic()
        assert {post(http, lost[0], 1).status_code for _ in range(10)} == {503}
        assert time.monotonic() - started < 10  # Not ten time-outs of 2 s.
        assert "does not answer" in http.get("/", params={"from": lost[0]}).text
        assert metric(http, "unavailable_networks") == len(lost)
        assert (metric(http, "redis_up"), metric(http, "redis_primaries_away")) == (1, 1)
        create(http, new)
        assert http.put(f"/v1/networks/{kept[0]}", json=document(bps_per_unit=2)).is_success
        assert http.delete(f"/v1/networks/{kept.pop(1)}").is_success
        with service_on(url) as started_meanwhile:
            read_everything(started_meanwhile, kept[0])
            assert listed(started_meanwhile) == sorted([*kept, new])
            assert metric(started_meanwhile, "slots_total", network=kept[-1]) == 1

        nodes[away].kill()
        nodes[away].start()
        until(lambda: post(http, lost[0], 1).is_success, "the shard is back")
        with service_on(url) as started_later:
            assert listed(started_later) == sorted([*kept, *lost, new])
        for node in nodes:
            node.kill()
        assert [http.get(path).status_code for path in ("/readyz", "/v1/networks")] == [503, 503]
        assert metric(http, "redis_up") == 0


@pytest.mark.parametrize("binary", BOTH)
def test_a_migrating_slot_holds_back_only_the_writes_of_its_network(tmp_path, binary):
    with three_shards(binary, tmp_path) as (_, nodes, http):

        def migrate(tag, *keys):
            """Move a hash tag's keys to another shard, and yield at each stage of the migration."""
            slot, source, target = (
                key_slot(tag.encode()),
                nodes[shard_of(tag)],
                nodes[shard_of(tag) - 1],
            )
            source_id, target_id = (
                each.client.execute_command("CLUSTER", "MYID") for each in (source, target)
            )
            target.client.execute_command("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
            source.client.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
            yield
            for key in keys:
                source.client.migrate("127.0.0.1", target.port, key, 0, 5000, auth=PASSWORD)
                yield
            for node in target, source:
                node.client.execute_command("CLUSTER", "SETSLOT", slot, "NODE", target_id)

        for stage, _ in enumerate(migrate("a", "perone:{a}:state", "perone:{a}:receipts")):
            refusal = post(http, "a", 1)
            assert (refusal.status_code, "migrating" in refusal.text) == (503, True)
            read_everything(http, "a")
            assert post(http, "b", 1 + stage).is_success
            assert (listed(http), metric(http, "slots_total", network="a")) == (NAMES, 1)
        assert post(http, "a", 1).json()["slot"]["version"] == 2

        for stage, _ in enumerate(migrate("perone:networks", "perone:networks")):
            create(http, f"new{stage}")
        assert listed(http) == sorted([*NAMES, "new0", "new1"])

        nodes[0].client.config_set("maxmemory", 1)
        assert metric(http, "redis_refusing_writes", cause="memory") == 1


def test_a_cluster_that_stops_whole_for_one_shard_is_warned_of(tmp_path):
    with cluster(EMBEDDED, tmp_path, replicas=False) as (url, nodes):
        assert PARTIAL in RedisConnection(url).risks()[0]
        for node in nodes:
            node.client.config_set(*PARTIAL.split())
        assert RedisConnection(url).risks() == []
