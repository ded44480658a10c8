"""What a release stored opens whole, and goes on as it would have under that release.

Two networks are predictive, were edited, and are in an outage. "town" has locations. "cells" has
neighbours and a late feed, and is being steered. What follows reads all of a network, sends every
slot again, and then feeds, repairs and edits it. "trial" is in the middle of a trial, with caps
and a foreign value.
"""

import csv
import gzip
import zipfile

import httpx
import pytest

from tests.in_process import run, service_in_process
from tests.promises.neighbour_scenarios import crowded_report
from tests.promises.recordings import (
    FOLDER,
    RELEASES,
    STEERING_RELEASES,
    TRIAL_RELEASES,
    assert_answers_alike,
    recording,
)

STORED = [
    *((release, "town", "after-storing") for release in RELEASES),
    *((release, "cells", "cells-after-storing") for release in STEERING_RELEASES),
    *((release, "trial", "trial-after-storing") for release in TRIAL_RELEASES),
]


def unpack(release, name, folder):
    with zipfile.ZipFile(FOLDER / release / f"{name}.zip") as archive:
        archive.extractall(folder / name)
    return folder / name


@pytest.mark.parametrize(("release", "network", "answers"), STORED)
def test_a_released_data_folder_opens_whole_and_goes_on(release, network, answers, tmp_path):
    data = unpack(release, "data", tmp_path)
    with service_in_process(data) as service, httpx.Client(base_url=service.url) as http:
        assert_answers_alike(http, network, recording(release, answers))


@pytest.mark.parametrize("backed_up_again", [False, True])
@pytest.mark.parametrize(("release", "network", "answers"), STORED)
def test_a_released_backup_opens_whole_and_goes_on(
    release, network, answers, backed_up_again, http, name
):
    backup = gzip.decompress((FOLDER / release / f"{network}.backup.gz").read_bytes())
    if backed_up_again:
        http.put(f"/v1/networks/{name}-first/backup", content=backup).raise_for_status()
        backup = http.get(f"/v1/networks/{name}-first/backup").content
    assert http.put(f"/v1/networks/{name}/backup", content=backup).status_code == 201
    assert_answers_alike(http, name, recording(release, answers))


def rows_of(tables):
    texts = (table.read_text() for table in sorted(tables.glob("*.csv")))
    return [row for text in texts for row in csv.DictReader(text.splitlines())]


@pytest.mark.parametrize("release", STEERING_RELEASES)
def test_a_follower_goes_on_from_a_released_record(release, tmp_path):
    folder = unpack(release, "follower", tmp_path)
    released = rows_of(folder / "tables")
    for slot in range(6, 12):  # The crowd moves on, from north to east.
        report = crowded_report(slot).replace("north,1.0", "north,0.1").replace("t,0.2", "t,1.0")
        (folder / f"reports/{slot}.csv").write_text(report)
    with service_in_process(unpack(release, "data", tmp_path)) as service:
        words = "--network", folder / "followed.json", "--url", service.url, "--plain-ids"
        done = run("follow", folder / "reports", *words, "--steer", folder / "tables", "--once")
    assert done.returncode == 0, done.stderr
    rows, left = (
        rows_of(folder / "tables"),
        {(r["from"], r["to"]): r["offset_db"] for r in released},
    )
    assert rows[: len(released)] == released
    assert int(left["north", "east"]) > 4
    new = {(row["from"], row["to"]): row for row in rows[len(released) :]}
    assert new["north", "east"]["previous_db"] == left["north", "east"]
    assert all(row["previous_db"] == left[pair] for pair, row in new.items() if pair in left)


@pytest.mark.parametrize("release", STEERING_RELEASES)
@pytest.mark.parametrize("keeps", ["tables", "followed.json"])
def test_an_upgrade_in_the_middle_of_steering_keeps_the_offsets_and_the_way_back(
    release, keeps, tmp_path
):
    folder = unpack(release, "follower", tmp_path)
    released, tables = rows_of(folder / "tables"), folder / "tables"
    with service_in_process(unpack(release, "data", tmp_path)) as service:
        words = "--network", folder / "followed.json", "--url", service.url, "--plain-ids"
        if keeps == "tables":
            done = run("follow", folder / "reports", *words, "--steer", tables, "--once")
            assert (done.returncode, rows_of(tables)) == (0, released), done.stderr
            (folder / "followed.json").unlink()
    for table in tables.glob("*.csv") if keeps != "tables" else ():
        table.unlink()
    done = run("follow", "--restore", *words, "--steer", tables)
    assert done.returncode == 0, done.stderr
    first = {(row["from"], row["to"]): row["previous_db"] for row in reversed(released)}
    assert {(row["from"], row["to"]): row["offset_db"] for row in rows_of(tables)} == first
