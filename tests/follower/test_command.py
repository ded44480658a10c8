"""`perone follow` and `perone network stop`, as an operator runs them."""

import csv
import json
import shutil
import subprocess
from contextlib import contextmanager

import httpx
import pytest

from perone.cli.child import child_service
from perone.client import Client
from perone.tables.names import spreadsheet_text
from tests.in_process import run
from tests.networks import TOKENS, command, when
from tests.servers import free_port, until

FIELDS = {
    "access_points": [{"id": id} for id in ("007", "east", "=west")],
    "neighbours": [{"from": j, "to": k} for j, k in (("007", "east"), ("east", "007"))],
    "learner": {"kind": "predictive"},
    "schedule": {"zones": 1},
}
FULL = {"007": 1, "east": 0.1, "=west": 0.1}


def text(moment, loads):
    return "time,cell,load\n" + "".join(f"{moment.isoformat()},{c},{v}\n" for c, v in loads.items())


class Desk:
    """A folder with a document, reports and tables, and the command that follows it."""

    def __init__(self, folder, url, id):
        self.folder, self.tables = folder, folder / "out"
        (folder / "in").mkdir()
        (folder / "cells.json").write_text(json.dumps(FIELDS))
        self.where = "--url", url, "--id", id, "--steer", self.tables, "--plain-ids"
        self.words = "follow", folder / "in", "--network", folder / "cells.json", *self.where

    def report(self, *slots):
        for slot in slots:
            (self.folder / f"in/{slot}.csv").write_text(text(when(slot), FULL))

    def offsets(self):
        """As an equipment would have them that applied every table."""
        texts = (table.read_text() for table in sorted(self.tables.glob("*.csv")))
        rows = (row for text in texts for row in csv.DictReader(text.splitlines()))
        return {(row["from"], row["to"]): int(row["offset_db"]) for row in rows}

    @contextmanager
    def following(self, *flags):
        words = command(*self.words, "--poll-seconds=0.2", *flags)
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
            try:
                yield process
            finally:
                process.terminate()


RAISED, BASELINE = (
    {("007", "east"): 4, ("east", "007"): -4},
    {("007", "east"): 0, ("east", "007"): 0},
)


@pytest.mark.slow
def test_one_command_stops_a_running_follower_and_a_second_is_refused(
    service, client, name, tmp_path
):
    desk, port = Desk(tmp_path, service.url, name), free_port()
    with desk.following(f"--metrics-port={port}") as first:
        desk.report(0)
        until(lambda: desk.offsets() == RAISED, "offsets are raised")
        for elsewhere in (), ("--state", tmp_path / "other", "--steer", tmp_path / "other-tables"):
            second = run(*desk.words, *elsewhere, "--once")
            assert (second.returncode, f"process {first.pid}" in second.stderr) == (1, True)
        assert httpx.get(f"http://127.0.0.1:{port}/healthz").status_code == 200
        metrics = httpx.get(f"http://127.0.0.1:{port}/metrics").text
        assert f'perone_follower_set_relations{{network="{name}"}} 2.0' in metrics
        status = run("network", "status", name, "--url", service.url).stdout
        assert "2, 2 assumed" in status, status
        assert "Steering: off" in run("network", "stop", name, "--url", service.url).stdout
        until(lambda: desk.offsets() == BASELINE, "the baseline is written")
    assert first.returncode == 0
    client.claim(name, "the next follower", "its token")  # The claim ended with the process.


@pytest.mark.slow
def test_restore_needs_neither_service_nor_document_and_keeps_the_follower_off(tmp_path):
    port = free_port()
    variables = {f"PERONE_{role.upper()}_TOKEN": token for role, token in TOKENS.items()}
    desk = Desk(tmp_path, f"http://127.0.0.1:{port}", "town")
    serving = child_service(tmp_path / "data", port=port, **variables)
    with serving, desk.following("--token", TOKENS["admin"]) as follower:
        desk.report(0)
        until(lambda: desk.offsets() == RAISED, "offsets are raised")
        follower.kill()
    shutil.move(desk.tables, tmp_path / "archive")
    done = run("follow", "--restore", "--url", desk.where[1], "--steer", desk.tables, "--plain-ids")
    assert (done.returncode, "stays off" in done.stderr) == (0, True), done.stderr
    assert ([path.name[:14] for path in desk.tables.glob("*.csv")], desk.offsets()) == (
        ["offsets-000002"],
        BASELINE,
    )
    with child_service(tmp_path / "data", port=port, **variables) as service:
        desk.report(1)
        feeding = *desk.words, "--once", "--token", TOKENS["feed"]
        assert (run(*feeding).returncode, desk.offsets()) == (0, BASELINE)
        with Client(service.url, token=TOKENS["admin"]) as admin:
            assert (admin.status("town").slots, admin.steering("town").mode) == (2, "on")
        run("network", "start", "town", "--url", service.url, "--token", TOKENS["admin"])
        desk.report(2)
        assert (run(*feeding).returncode, desk.offsets()) == (0, RAISED)


@pytest.mark.slow
def test_a_follower_starts_with_no_service_and_obeys_a_restore_while_it_runs(tmp_path):
    port = free_port()
    desk = Desk(tmp_path, f"http://127.0.0.1:{port}", "town")
    with desk.following() as follower:
        desk.report(0)
        until(lambda: "reports are kept" in follower.stderr.readline(), "it finds no service")
        with child_service(tmp_path / "data", port=port):
            until(lambda: desk.offsets() == RAISED, "offsets are raised")
        done = run("follow", "--restore", *desk.where)
        assert (done.returncode, desk.offsets(), follower.poll()) == (0, BASELINE, None)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--read-back", "in"], "would be taken for"),
        (["--read-back", "absent"], "no such folder"),
    ],
)
def test_what_cannot_work_is_refused_at_the_start(flags, cause, tmp_path):
    desk = Desk(tmp_path, f"http://127.0.0.1:{free_port()}", "town")
    done = run(*desk.words, *(f if f.startswith("--") else tmp_path / f for f in flags))
    assert (done.returncode, cause in done.stderr) == (1, True), done.stderr


@pytest.mark.slow
def test_the_command_follows_until_it_is_stopped(service, client, name, tmp_path):
    (network := tmp_path / "cells.json").write_text(json.dumps(FIELDS))
    (reports := tmp_path / "in").mkdir()
    words = (
        "follow",
        reports,
        "--network",
        network,
        "--url",
        service.url,
        "--id",
        name,
        "--steer",
        tmp_path / "out",
    )
    with subprocess.Popen(command(*words, "--poll-seconds=0.2")) as following:
        try:
            (reports / "a.csv").write_text(text(when(0), {"007": 1, "east": 0.1, "=west": 0.1}))
            (table,) = until(lambda: list((tmp_path / "out").glob("*.csv")), "a table is written")
        finally:
            following.terminate()
    assert (following.returncode, table.name) == (0, "offsets-000001-20131104T0010Z.csv")
    assert [row["from"] for row in csv.DictReader(table.read_text().splitlines())] == [
        "east",
        '="007"',
    ]
    (reports / "b.csv").write_text(text(when(1), {"007": 0.5}))
    done = run(*words, "--once")
    assert (done.returncode, client.status(name).slots) == (0, 2)


@pytest.mark.parametrize(
    ("id", "field"),
    [
        *((id, id) for id in ("North_1", "e", "Mar", "A1", "L800-2", "東")),
        *(
            (id, f'="{id}"')
            for id in ("007", "1E5", "1-2", "12345678901234567", "MAR1", "TRUE", "3:4")
        ),
        *((id, f"'{id}") for id in ("=1+1", "-x", "@a", "+1", " =a")),
    ],
)
def test_an_id_stays_text_in_a_spreadsheet(id, field):
    assert spreadsheet_text(id) == field
