"""The switch, with its locks and hours; events; and what the service shows of them."""

import io
import time

import pytest

from perone import ConflictError, Controller, InvalidError, ServiceError
from perone.model.messages import FollowerClaim
from perone.state import events
from perone.state.records import Totals
from perone.store.claims import CLAIM_SECONDS
from perone.store.embedded import embedded_redis
from perone.store.networks import Store
from perone.store.revision import Revision
from tests.cells import line
from tests.networks import document, metric, when
from tests.offset_rules import by_pair

AB, BA, AC = ("a", "b"), ("b", "a"), ("a", "c")
FULL = {"a": 1.5, "b": 0.1, "c": 0.1}


def given(controller, slot):
    return by_pair(controller.association(when(slot)).offsets)


@pytest.fixture
def steering():
    """Slots 10 to 12 are decided, and more than a step from the baseline."""
    controller = Controller(line(feed={"delay_slots": 2}))
    for slot in range(10):
        controller.observe(when(slot), loads=FULL)
    assert min(given(controller, slot)[AB] for slot in (10, 11, 12)) > 4
    return controller


@pytest.mark.parametrize(
    ("change", "others_go_on"),
    [
        ({"mode": "off"}, False),
        ({"hours": ["07:00-23:00"]}, False),
        ({"locked_cells": ["b"]}, True),
        ({"locked_relations": [{"from": "b", "to": "a"}]}, True),
    ],
)
def test_what_is_held_is_at_its_baseline_at_once_and_comes_back_by_steps(
    steering, change, others_go_on
):
    steering.set_steering(**change)
    steering.observe(when(10), loads=FULL)
    for slot in range(10, 15):
        offsets = given(steering, slot)
        assert (offsets[AB], offsets[BA], offsets[AC] > 0) == (0, 0, others_go_on)
    steering.set_steering("on", hours=[], locked_cells=[], locked_relations=[])
    steering.observe(when(11), loads=FULL)
    assert ([given(steering, slot)[AB] for slot in (12, 13, 14)], steering.status().slots) == (
        [0, 0, 4],
        12,
    )


def test_hours_go_by_the_networks_clock_and_may_run_over_midnight():
    controller = Controller(line(schedule={"zones": 1, "timezone": "Europe/Rome"}))
    controller.set_steering(hours=["23:00-01:35", "02:00-02:20"])
    steered = [
        t + 1
        for t in range(7)
        if any(controller.observe(when(t), loads=FULL, format="compact").next.offsets)
    ]
    assert steered == [1, 2, 6, 7]  # Slot 0 starts at 01:00 there.
    assert given(controller, 8)[AB] == 0  # Nor are offsets held into a slot that is out of hours.


def test_a_slot_that_was_over_before_the_stop_is_learned_as_it_was_steered():
    now = [0.0]
    controller = Controller(line(feed={"delay_slots": 2}), clock=lambda: now[0])
    for slot in range(12):
        now[0] = when(slot + 3.5).timestamp()
        if slot == 10:
            now[0] -= 600
            controller.set_steering("off")
        score = controller.observe(when(slot), loads=FULL).slot
    assert score.cost < score.baseline_cost
    score = controller.observe(when(12), loads=FULL).slot
    assert score.cost == pytest.approx(score.baseline_cost)


def test_the_switch_outlasts_an_edit_a_reset_and_an_old_backup(steering):
    steering.back_up(old := io.BytesIO())
    switch = steering.set_steering("off", locked_cells=["d"])
    steering.put_network(line(access_points=line()["access_points"][:3]))
    steering.put_network(line(), reset=True)
    steering.back_up(new := io.BytesIO())
    steering.restore(old, replace=True)
    assert (steering.steering(), set(given(steering, 12).values())) == (switch, {0})
    (fresh := Controller(line())).restore(new)
    assert fresh.steering() == Controller.load(new).steering() == switch


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"mode": "paused"}, "mode"),
        ({"mode": "off", "locked_cells": ["q"]}, "locked_cells"),
        ({"locked_relations": [{"from": "a", "to": "d"}]}, "locked_relations.0"),
        *(({"hours": [span]}, "hours.0") for span in ("day", "7-23", "07:00-24:30", "07:00-07:00")),
    ],
)
def test_a_bad_change_names_its_field_and_changes_nothing(change, field):
    controller = Controller(line())
    with pytest.raises(InvalidError) as refusal:
        controller.set_steering(**change)
    assert (refusal.value.field, controller.status().version) == (field, 0)


def test_events_come_in_pages_and_the_oldest_go_at_the_bound(client, http, name, monkeypatch):
    monkeypatch.setattr(events, "_PAGE_BYTES", 1000)
    monkeypatch.setattr(events, "MAX_LOG_BYTES", 20_000)
    controller = Controller(line(), clock=when(0).timestamp)
    for number in range(400):
        controller.set_steering("on" if number % 2 else "off", by=str(number))
    kept = [int(event.by) for event in controller.events()]
    assert (kept, 200 < len(kept) < 300) == (list(range(399, 399 - len(kept), -1)), True)
    controller.back_up(backup := io.BytesIO())
    client.restore(name, backup)
    assert list(client.events(name)) == list(controller.events())
    assert len(http.get(f"/v1/networks/{name}/events?limit=7").json()["events"]) == 7


def test_metrics_tell_wanted_from_set_and_follow_the_clock(client, http, name):
    client.put_network(name, line(schedule={"slot_seconds": 3600, "zones": 1}))
    client.claim(name, "a follower", "its token")
    slot, ab = int(time.time()) // 3600 * 3600 - 5 * 3600, {"from": "a", "to": "b"}
    client.observe(name, slot, loads=FULL)
    client.report_settings(name, slot + 3600, [ab | {"offset_db": 4}], how="written")
    client.report_settings(
        name, slot + 3601, [{"from": "a", "to": "c", "offset_db": -1}], how="read"
    )
    client.set_steering(name, hours=["00:00-24:00"])
    figures = {
        kind: metric(http, f"{kind}_relations", network=name)
        for kind in ("steered", "set", "pending", "foreign")
    }
    assert figures == {"steered": 0, "set": 1, "pending": 1, "foreign": 1}
    assert metric(http, "relation_offset_db", network=name, **ab) is None
    assert metric(http, "relation_set_db", network=name, **ab) == 4
    client.claim(name, "a follower", "its token", release=True)  # It leaves an offset set.
    assert metric(http, "follower_seen_timestamp_seconds", network=name) > slot
    assert "1 offset to write" in http.get("/", params={"network": name}).text


def test_a_claim_lapses_within_a_minute(tmp_path):
    with embedded_redis(tmp_path) as url:
        store = Store(url)
        store.replace("n", None, Revision(b"", Totals()), b"{}")
        first, second = (FollowerClaim(name=name, token=name) for name in ("first", "second"))
        store.claims.claim("n", first, 1000)
        with pytest.raises(ConflictError, match="already has a follower: first"):
            store.claims.claim("n", second, 1000 + CLAIM_SECONDS - 1)
        store.claims.claim("n", second, 1060)
        assert store.claims.last_follower("n").name == "second"
        store.close()


def test_a_network_of_locations_has_no_switch(client, name):
    client.put_network(name, document())
    for call in client.steering, client.settings, lambda id: next(client.events(id)):
        with pytest.raises(ServiceError, match="409: this is a network of locations"):
            call(name)
