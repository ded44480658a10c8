"""A worker's cache of networks is bounded, and no result depends on it."""

import gc
import json
import weakref

import pytest

from perone import Controller
from perone.errors import NotFoundError
from perone.model.document import NetworkDocument
from perone.model.messages import Observation
from perone.server.use_cases import edits, slots
from perone.server.use_cases.network_cache import NetworkCache
from perone.store.embedded import embedded_redis
from perone.store.networks import Store
from tests.networks import document, observation, when

MIB = 2**20


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with embedded_redis(tmp_path_factory.mktemp("redis")) as url:
        yield Store(url)


def town(power_dbm):
    """Return a document with 10,000 locations, which take some 4 MiB once built."""
    sites = [{"id": f"ap{j}", "x": 99 * j, "y": 0, "power_dbm": power_dbm} for j in range(2)]
    return NetworkDocument(access_points=sites, grid={"rows": 100, "columns": 100, "side_m": 9})


def test_a_network_leaves_memory_when_it_is_edited_deleted_or_crowded_out(store):
    ours, other = NetworkCache(store, 99, 10 * MIB), NetworkCache(store, 99, 10 * MIB)

    def built(name, power_dbm):
        edits.define(ours, name, town(power_dbm))
        return weakref.ref(ours.load(name)[1])

    gc.disable()  # Large arrays must not wait for the collector.
    try:
        before_edit, before_delete = built("a", 30), built("a", 31)
        assert (before_edit(), bool(before_delete())) == (None, True)
        edits.delete(ours, "a")
        deleted_elsewhere = built("b", 30)
        edits.delete(other, "b")
        with pytest.raises(NotFoundError):
            ours.load("b")
        assert (before_delete(), deleted_elsewhere()) == (None, None)
        many = [built(f"n{n}", 30) for n in range(5)]
        assert [bool(each()) for each in many] == [False, False, False, True, True]
    finally:
        gc.enable()


def test_a_worker_reads_back_nothing_that_it_wrote_and_trusts_that_only_while_it_is_current(
    store, monkeypatch
):
    monkeypatch.setattr(slots, "_MANY_LINKS", 0)  # Answers are written while Redis commits.
    fields, fetched = document(learner={"kind": "predictive"}), []
    workers = [NetworkCache(store, 99, MIB), NetworkCache(store, 99, MIB)]
    controller = Controller(fields)
    edits.define(workers[0], "n", NetworkDocument.model_validate(fields))
    read = store.snapshot_with_history

    def noting_what_is_not_known(name, parts, slot, known):
        fetched.append({"window:0", "predictor"} - set(known[1]))
        return read(name, parts, slot, known)

    monkeypatch.setattr(store, "snapshot_with_history", noting_what_is_not_known)
    for slot, worker in enumerate([0, 0, 1, 0, 0]):
        message = Observation(**observation(slot, [9.0 + slot, 1.0]))
        answer = json.loads(slots.observe(workers[worker], "n", message, 2**31, "named"))
        expected = controller.observe(when(slot), message.demand)
        assert (answer["slot"]["loads"], answer["next"]["shares"]) == (
            expected.slot.loads,
            expected.next.shares,
        )
    assert [bool(parts) for parts in fetched] == [True, False, True, True, False]
