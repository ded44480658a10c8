"""Backing a network up and restoring it, also from a damaged file."""

import io
import json
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from perone.client import Client, ServiceError
from tests.in_process import service_in_process
from tests.networks import document, when

DEMANDS = np.random.default_rng(0).uniform([6, 0], [11, 1], (400, 2)).tolist()


@pytest.fixture
def saved(client, name):
    """Return the backup of a predictive network, taken during an outage."""
    client.put_network(name, document(learner={"kind": "predictive"}))
    for slot in range(9):
        client.set_available(name, "y", slot < 7)
        client.observe(name, when(slot), DEMANDS[slot])
    file = io.BytesIO()
    client.back_up(name, file)
    return file.getvalue()


def test_a_network_restored_into_another_redis_answers_the_same(client, name, saved, tmp_path):
    def later(client, name):
        answers = [client.offsets(name, when(9)), client.set_available(name, "y", True)]
        answers += [client.observe(name, when(slot), DEMANDS[slot]) for slot in range(8, 20)]
        return answers, client.status(name), list(client.scores(name)), client.network(name)

    with service_in_process(tmp_path) as other, Client(other.url) as elsewhere:
        assert elsewhere.restore("copy", io.BytesIO(saved)).slots == 9
        assert later(elsewhere, "copy") == later(client, name)


def test_an_existing_network_is_replaced_only_on_request(client, name, saved):
    client.observe(name, when(9), DEMANDS[9])
    with pytest.raises(ServiceError, match=r"409.*replace"):
        client.restore(name, io.BytesIO(saved))
    assert client.restore(name, io.BytesIO(saved), replace=True).slots == 9
    assert not client.observe(name, when(9), DEMANDS[9]).duplicate


def repacked(saved, entry, change):
    """Return the backup with `change` applied to one entry. A result of None drops the entry."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(saved)) as old, zipfile.ZipFile(file, "w") as new:
        for each in old.namelist():
            if (content := change(old.read(each)) if each == entry else old.read(each)) is not None:
                new.writestr(each, content)
    return file.getvalue()


def test_a_damaged_or_newer_backup_is_refused_and_changes_nothing(client, name, saved):
    client.observe(name, when(9), DEMANDS[9])
    before = client.status(name)
    for content, cause in [
        (b"", "no PerOnE backup"),
        (saved[:-30], "damaged"),
        (repacked(saved, "parts/window:1", lambda _: None), "window:1"),
        (repacked(saved, "parts/window:1", lambda record: record[:-1]), "checksum"),
        (repacked(saved, "head", lambda record: record[:4] + b"\x63" + record[5:]), "format 99"),
        (repacked(saved, "perone-backup.json", lambda _: json.dumps({"format": 7})), "format 7"),
    ]:
        with pytest.raises(ServiceError, match=f"422: backup: .*{cause}"):
            client.restore(name, io.BytesIO(content), replace=True)
    assert client.status(name) == before


def test_a_flipped_byte_is_refused_or_changes_nothing_that_counts(client, name, saved):
    expected, refused = client.association(name, when(9)).shares, 0
    for place in np.random.default_rng(0).integers(len(saved), size=150):
        damaged = bytearray(saved)
        damaged[place] ^= 0xFF
        try:
            client.restore(name, io.BytesIO(damaged), replace=True)
        except ServiceError as error:
            refused += 1
            assert error.status == 422  # noqa: PT017
        assert client.association(name, when(9)).shares == expected
    assert refused > 100


def test_a_backup_under_a_busy_feed_is_of_one_instant(service, client, name):
    client.put_network(name, document())
    is_busy, file = threading.Event(), io.BytesIO()

    def feed():
        with Client(service.url) as own:
            for slot in range(280):
                own.observe(name, when(slot), DEMANDS[slot])
                if slot == 40:
                    is_busy.set()

    with ThreadPoolExecutor(1) as pool:
        feeding = pool.submit(feed)
        is_busy.wait(60)
        client.back_up(name, file)
    feeding.result()
    for slot in range(client.restore(f"{name}-copy", file).slots, 280):
        client.observe(f"{name}-copy", when(slot), DEMANDS[slot])
    assert client.status(f"{name}-copy") == client.status(name)
