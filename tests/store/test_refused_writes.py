"""A Redis that serves reads and refuses writes."""

import os
import re
import signal

import httpx
import pytest

from perone.cli.child import child_service
from perone.store.connection import WRITE_REFUSALS, RedisConnection
from perone.store.networks import Store
from tests.networks import ROOT, document, metric
from tests.servers import (
    BOTH,
    EMBEDDED,
    Server,
    acl_rule,
    embedded_redis_pid,
    free_port,
    growing_file,
    limit_files,
    until,
    url_of,
)
from tests.store.operating import create, listed, post, read_everything, service_on


def commanded(breaking, mending):
    """Return a function that breaks a server with one command, or mends it with the other."""

    def switch(server, broken):
        server.client.execute_command(*(breaking if broken else mending).split())

    return switch


def demote(server, broken):
    server.client.replicaof(*(("127.0.0.1", free_port()) if broken else ("no", "one")))


def fill_the_disk(server, broken):
    # With `appendfsync always`, the server would exit instead of refusing writes.
    server.client.config_set("appendfsync", "everysec")
    if broken:
        limit_files(server.process.pid, growing_file(server.folder).stat().st_size)
        server.client.set("another program's", "write")
    else:
        limit_files(server.process.pid)
    status = "err" if broken else "ok"
    until(lambda: server.client.info()["aof_last_write_status"] == status, "Redis notices")


REFUSALS = [
    ("memory", "maxmemory", commanded("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0")),
    ("replica", "read-only replica", demote),
    ("disk", "disk is full", fill_the_disk),
    (
        "permission",
        "ACL.*eval",
        commanded("ACL SETUSER default -@scripting", "ACL SETUSER default +@all"),
    ),
    # The commit's first write is allowed, and a later one is not.
    (
        "permission",
        "ACL.*ZADD",
        commanded("ACL SETUSER default -zadd", "ACL SETUSER default +@all"),
    ),
    (
        "too_few_replicas",
        "too few replicas",
        commanded("CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0"),
    ),
]


@pytest.mark.parametrize("binary", BOTH)
@pytest.mark.parametrize(("cause", "words", "switch"), REFUSALS)
def test_the_cause_is_named_everywhere_and_reads_go_on(
    tmp_path, caplog, binary, cause, words, switch
):
    with Server(binary, tmp_path) as server, service_on(url_of("", [server], None)) as http:
        create(http, "n")
        assert metric(http, "redis_refusing_writes", cause=cause) == 0
        switch(server, True)
        assert metric(http, "redis_refusing_writes", cause=cause) == 1  # Nobody has posted yet.
        assert (metric(http, "redis_up"), metric(http, "slots_total", network="n")) == (1, 1)
        assert sum(bool(re.search(words, line)) for line in caplog.messages) == 1
        for reply in post(http, "n", 1), http.put("/v1/networks/n", json=document(bps_per_unit=2)):
            assert reply.status_code == 503
            assert re.search(words, reply.json()["detail"], re.IGNORECASE)
        backup = read_everything(http, "n")
        switch(server, False)
        assert metric(http, "redis_refusing_writes", cause=cause) == 0
        assert post(http, "n", 1).json()["slot"]["version"] == 2
        assert http.put("/v1/networks/copy/backup", content=backup).json()["slots"] == 1


@pytest.mark.parametrize("binary", BOTH)
def test_a_scrape_and_a_backup_write_nothing(tmp_path, binary):
    with Server(binary, tmp_path) as server, service_on(url_of("", [server], None)) as http:
        create(http, "n")
        before = growing_file(server.folder).read_bytes()
        assert metric(http, "redis_up") == 1
        read_everything(http, "n")
        assert growing_file(server.folder).read_bytes() == before


def test_a_long_read_goes_ahead_without_its_lease(tmp_path):
    with (
        Server(EMBEDDED, tmp_path) as server,
        service_on(url := url_of("", [server], None)) as http,
    ):
        create(http, "n")
        demote(server, True)
        with Store(url).holding_slots_back("n") as snapshot:
            assert "window:0" in dict(snapshot.state.parts())


@pytest.mark.slow
def test_the_embedded_server_serves_reads_on_a_full_disk_and_writes_once_there_is_room(tmp_path):
    def is_refusing():
        return metric(http, "redis_refusing_writes", cause="disk")

    with child_service(tmp_path) as service, httpx.Client(base_url=service.url) as http:
        create(http, "n")
        http.put("/v1/networks/large", json=document({f"{i}": {"x": 1} for i in range(999)}))

        # The disk fills up slowly, and the server is stopped from writing in time.
        first = embedded_redis_pid(tmp_path)
        limit_files(service.process.pid, 2**19)
        until(is_refusing, "writes are refused", 10)
        assert "disk is full" in post(http, "n", 1).json()["detail"]
        read_everything(http, "n")
        assert embedded_redis_pid(tmp_path) == first
        os.kill(first, signal.SIGKILL)
        until(lambda: "restarting" in (tmp_path / "service.log").read_text(), "it is restarted")
        until(is_refusing, "writes are still refused", 10)
        limit_files(service.process.pid, 100)
        no_room = http.get("/v1/networks/n/backup")
        assert (no_room.status_code, "TMPDIR" in no_room.text) == (503, True)
        limit_files(service.process.pid)
        until(lambda: post(http, "n", 1).is_success, "writes resume", 10)

        # One write does not fit, with no warning.
        limit_files(embedded_redis_pid(tmp_path), growing_file(tmp_path).stat().st_size + 100)
        assert post(http, "n", 2).status_code == 503
        until(is_refusing, "the cause is known", 10)
        read_everything(http, "n")
        answer = until(lambda: post(http, "n", 2).json().get("slot"), "writes resume", 10)
        assert answer["version"] == 3
    assert (tmp_path / "service.log").read_text().count("is full; writes are refused") == 2


@pytest.mark.parametrize("binary", BOTH)
def test_everything_runs_under_the_documented_acl(tmp_path, binary):
    with (
        Server(binary, tmp_path, f"user {acl_rule(cluster=False)}") as server,
        Server(binary, tmp_path, f"replicaof 127.0.0.1 {server.port}") as replica,
    ):
        until(lambda: replica.follows(server), "the replica follows")
        url = f"redis://perone:PASSWORD@127.0.0.1:{server.port}/1"
        assert RedisConnection(url).risks() == []
        with service_on(url, wait_replicas=1) as http:
            late = document(feed={"delay_slots": 1}, learner={"kind": "predictive"})
            create(http, "n")
            replies = [http.put("/v1/networks/n", json=late) for _ in range(2)]
            replies += [post(http, "n", slot) for slot in (1, 2, 3, 4, 4)]
            replies += [
                http.patch("/v1/networks/n/access-points/x", json={"available": False}),
                http.put("/v1/networks/copy/backup", content=read_everything(http, "n")),
                http.delete("/v1/networks/n"),
            ]
            assert [reply.text for reply in replies if not reply.is_success] == []
            assert (listed(http), metric(http, "slots_total", network="copy")) == (["copy"], 5)
        # The client library tries two optional CLIENT commands, and works without them.
        assert [each for each in server.client.acl_log() if "client" not in each["object"]] == []


@pytest.mark.parametrize(
    ("setting", "command"),
    [('rename-command CONFIG ""', "CONFIG"), ('rename-command INFO ""', "INFO")],
)
def test_settings_that_cannot_be_read_are_said_to_be_unchecked(tmp_path, setting, command):
    with Server(EMBEDDED, tmp_path, setting) as server:
        (risk,) = RedisConnection(url_of("", [server], None)).risks()
    assert f"durability could not be checked, as Redis refuses {command}" in risk


def test_the_manual_has_every_alert_and_cause():
    page = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("operations", "runbook"))
    alerts = re.findall(r"alert: Perone(\w+)", (ROOT / "deploy/prometheus/alerts.yml").read_text())
    assert [name for name in (*alerts, *WRITE_REFUSALS) if f"| `{name}` |" not in page] == []
