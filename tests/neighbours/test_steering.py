"""A network of neighbours as its users see it: cells, relations and offsets."""

import io
import json

import numpy as np
import pytest

from perone import ConflictError, Controller, InvalidError, ServiceError, evaluate
from tests.cells import CROWDED, line, respond, steer
from tests.in_process import run
from tests.networks import metric, when
from tests.offset_rules import by_pair


@pytest.fixture(params=["perone", "predictive"])
def kind(request):
    return request.param


@pytest.fixture
def shedding(kind):
    """A controller that has steered for 12 slots, and the offsets that it gives for the next."""
    controller = Controller(line(kind))
    offsets = by_pair(steer(controller, CROWDED, range(12)).next.offsets)
    assert offsets["a", "b"] > 2
    return controller, offsets


def test_a_crowded_cell_is_relieved_and_the_answer_says_why(kind):
    controller = Controller(line(kind))
    first = controller.observe(when(0), loads=CROWDED).next
    change = next(each for each in first.changes if (each.source, each.to) == ("a", "b"))
    assert (change.previous_db, change.offset_db in (3, 4), change.reason) == (0, True, "load")
    assert change.loads_if_unchanged == pytest.approx({"a": 0.98, "b": 0.2})
    assert change.expected_loads["a"] < 0.98
    assert change.expected_loads["b"] > 0.2
    score = steer(controller, CROWDED, range(1, 30)).slot
    assert (score.measured.loads["a"] < 0.85, set(score.loads)) == (True, set("abcd"))
    changes = [each.offset_changes for each in controller.scores()][::-1]
    assert (changes[:2], controller.status().offset_changes) == ([0, 4], sum(changes))
    assert sum(changes[15:]) <= 8  # It settles.
    assert set(
        by_pair(steer(controller, dict.fromkeys("abc", 0.3), range(30, 60)).next.offsets).values()
    ) == {0}


@pytest.mark.parametrize("baseline", [0, 3, -6])
def test_a_quiet_network_of_alike_cells_keeps_its_baseline(kind, baseline):
    fields, rng = line(kind), np.random.default_rng(0)
    fields["neighbours"][0]["offset_db"] = baseline
    controller = Controller(fields)
    for slot in range(150):
        loads = dict(zip("abcd", rng.uniform(0.05, 0.45, 4), strict=True))
        assert controller.observe(when(slot), loads=loads, format="compact").next.offsets == [
            baseline,
            0,
            0,
            0,
        ]


def test_offsets_step_back_when_the_feed_stops_and_go_on_from_there(shedding):
    controller, offsets = shedding
    later = [controller.association(when(slot)) for slot in range(13, 19)]
    top = offsets["a", "b"]
    assert [by_pair(each.offsets)["a", "b"] for each in later] == [
        max(top - 4 * n, 0) for n in range(6)
    ]
    assert ({c.reason for c in later[1].changes}, later[0].changes) == ({"no_feed"}, [])
    assert set(controller.association(when(10_000), format="compact").offsets) == {0}
    assert by_pair(controller.observe(when(18), loads=CROWDED).next.offsets)["a", "b"] in (3, 4)


def test_an_unmeasured_cell_gets_no_more_traffic(shedding):
    controller, before = shedding
    for slot in range(12, 16):
        answer = controller.observe(when(slot), loads={"a": 1, "c": 0.3})
        assert by_pair(answer.next.offsets)["a", "b"] <= before["a", "b"]
        before = by_pair(answer.next.offsets)
    for slot in range(16, 20):  # Nor does it get back what it has shed.
        answer = controller.observe(when(slot), loads={"b": 1, "c": 1})
        assert by_pair(answer.next.offsets) == before
    assert ([n.code for n in answer.notices], answer.slot.unmeasured) == (["offsets_held"], 2)


def test_no_offset_sends_users_toward_a_cell_that_is_out(shedding):
    controller, _ = shedding
    assert controller.set_available("b", False).unserved == []
    for slot in range(12, 18):
        offsets = controller.association(when(slot)).offsets
        assert by_pair(offsets)["a", "b"] == 0
        controller.observe(when(slot), loads=respond(CROWDED | {"b": 0}, offsets))
    controller.set_available("b", True)
    assert (
        by_pair(steer(controller, CROWDED | {"c": 0.7}, range(18, 30)).next.offsets)["a", "b"] > 2
    )


def test_while_watching_offsets_stay_within_a_step_of_what_is_really_set(kind):
    controller = Controller(line(kind))
    for slot in range(12):
        answer = controller.observe(when(slot), loads=CROWDED, applied="strongest")
        assert by_pair(answer.next.offsets)["a", "b"] in (3, 4)
    status = controller.status()
    assert status.cost == pytest.approx(status.baseline_cost)
    assert status.learners[kind].cost < status.cost


def test_applied_offsets_mean_the_same_named_compact_or_left_out(shedding):
    controller, offsets = shedding
    controller.back_up(file := io.BytesIO())
    named = controller.association(when(12)).offsets
    answers = [
        Controller.load(file).observe(when(12), loads=CROWDED, applied=applied).next
        for applied in (None, {"offsets": named}, {"offsets": list(offsets.values())}, "strongest")
    ]
    assert answers[0] == answers[1] == answers[2] != answers[3]


def test_an_edit_keeps_what_was_learned(shedding, kind):
    controller, offsets = shedding
    controller.back_up(file := io.BytesIO())
    fields = line(kind)
    fields["access_points"] = [{"id": id} for id in "edcba"]
    fields["neighbours"] = [{"from": "d", "to": "e"}, *fields["neighbours"][::-1]]
    controller.put_network(fields)
    assert by_pair(controller.association(when(12)).offsets) == offsets | {("d", "e"): 0}
    plain = steer(Controller.load(file), CROWDED | {"d": 0.1}, range(12, 16))
    edited = steer(controller, CROWDED | {"d": 0.1, "e": 0.1}, range(12, 16))
    assert by_pair(edited.next.offsets) == by_pair(plain.next.offsets) | {("d", "e"): 0}
    assert edited.slot.baseline_cost == pytest.approx(plain.slot.baseline_cost + 0.1, rel=1e-3)
    fields["neighbours"][-1]["locked"] = True
    controller.put_network(fields)
    assert by_pair(controller.association(when(16)).offsets)["a", "b"] == 0


@pytest.mark.parametrize(
    ("relation", "field"),
    [
        ({"from": "a", "to": "q"}, "neighbours.4.to"),
        ({"from": "q", "to": "a"}, "neighbours.4.from"),
        ({"from": "a", "to": "a"}, "neighbours.4.to"),
        ({"from": "a", "to": "b"}, "neighbours.4"),
        ({"from": "a", "to": "d", "offset_db": 26}, "neighbours.4.offset_db"),
        ({"from": "a", "to": "d", "offset_db": 7}, "neighbours.4.offset_db"),
        ({"from": "a", "to": "d", "handovers": -1}, "neighbours.4.handovers"),
    ],
)
def test_a_bad_relation_is_a_problem_that_names_it(http, name, relation, field):
    fields = line()
    reply = http.put(
        f"/v1/networks/{name}", json=fields | {"neighbours": [*fields["neighbours"], relation]}
    )
    assert (reply.status_code, reply.json()["field"]) == (422, field)
    assert http.get(f"/v1/networks/{name}").status_code == 404


@pytest.mark.parametrize(
    ("fields", "field", "cause"),
    [
        ({"loads": {"a": -0.1}}, "loads.a", "greater than"),
        ({"loads": {"a": 85, "b": 1}}, "loads", "percentages"),
        ({"loads": {"q": 0.5}}, "loads", "unknown"),
        ({"loads": {}}, "loads", "required"),
        ({"loads": CROWDED, "demand": [1, 1, 1, 1]}, "demand", "loads instead"),
        ({"loads": CROWDED, "applied": {"assignment": {}}}, "applied.assignment", "no locations"),
        ({"loads": CROWDED, "applied": {"offsets": [0]}}, "applied.offsets", "1 values for 4"),
        ({"loads": CROWDED, "applied": {"offsets": [0, 0, 0, 30]}}, "applied.offsets.3", "24"),
        (
            {"loads": CROWDED, "applied": {"offsets": [{"from": "a", "to": "d", "offset_db": 0}]}},
            "applied.offsets.0",
            "no relation",
        ),
    ],
)
def test_a_bad_observation_names_its_field_and_changes_nothing(fields, field, cause):
    controller = Controller(line())
    with pytest.raises(InvalidError, match=cause) as refusal:
        controller.observe(when(0), **fields)
    assert (refusal.value.field, controller.status().version) == (field, 0)


def test_the_service_steers_as_the_library_does(client, http, name, kind):
    fields = line(kind, feed={"delay_slots": 1})
    controller = Controller(fields)
    client.put_network(name, fields)
    for slot in [*range(8), *range(11, 15), 9]:
        if slot == 12:
            assert client.set_available(name, "c", False) == controller.set_available("c", False)
            client.put_network(name, fields := fields | {"handover": {"max_offset_db": 6}})
            controller.put_network(fields)
        assert client.association(name, when(slot)) == controller.association(when(slot))
        loads = respond(CROWDED, controller.association(when(slot)).offsets)
        answer = client.observe(name, when(slot), loads=loads)
        assert answer == controller.observe(when(slot), loads=loads)
    assert client.observe(name, when(9), loads=loads) == answer.model_copy(
        update={"duplicate": True}
    )
    with pytest.raises(ServiceError, match=r"409: loads: .* other loads"):
        client.observe(name, when(9), loads=CROWDED)
    client.back_up(name, file := io.BytesIO())
    assert Controller.load(file).observe(when(15), loads=loads) == controller.observe(
        when(15), loads=loads
    )
    newest = client.association(name, when(16))
    assert client.offsets(name, when(16)).offsets == newest.offsets
    assert list(by_pair(client.association(name, when(16), access_points=["b"]).offsets)) == [
        ("a", "b"),
        ("b", "a"),
    ]
    raised = metric(http, "relation_offset_db", network=name, **{"from": "a", "to": "b"})
    assert raised == by_pair(newest.offsets)["a", "b"]
    assert (
        metric(http, "offset_changes_total", network=name) == client.status(name).offset_changes > 0
    )
    assert http.get("/", params={"from": name}).status_code == 200


def test_what_makes_no_sense_without_locations_says_so(client, http, name):
    client.put_network(name, line())
    client.observe(name, when(0), loads=CROWDED)
    path = f"/v1/networks/{name}"
    replies = [
        http.get(f"{path}/{route}")
        for route in ("links", "exports/assignment", "exports/a1-policies")
    ]
    replies += [
        http.post(f"{path}/what-if", json={"demand": []}),
        http.get(f"{path}/association?location=a"),
    ]
    assert [(r.status_code, "network of neighbours" in r.text) for r in replies] == [
        (409, True)
    ] * 4 + [(422, True)]
    of_locations = {
        "access_points": [{"id": "a", "x": 0, "y": 0, "power_dbm": 1}],
        "grid": {"rows": 1, "columns": 1, "side_m": 1},
    }
    assert http.put(path, json=of_locations).status_code == 409
    with pytest.raises(ConflictError, match="no shares"):
        Controller(line()).shares()


def test_a_history_is_evaluated_and_replayed_as_watched(service, client, name, tmp_path):
    times = [when(slot) for slot in range(48)]
    history = np.tile([0.3, 0.2, 0.2, 0.5], (48, 1))
    history[18:36, 0], history[40, 1] = 0.9, np.nan  # Cell a is overloaded from 3 to 6 o'clock.
    rows = [
        f"{time.isoformat()},{cell},{load}"
        for time, loads in zip(times, history, strict=True)
        for cell, load in zip("abcd", loads, strict=True)
        if not np.isnan(load)
    ]
    (table := tmp_path / "loads.csv").write_text("\n".join(["time,cell,load", *rows]))
    (network := tmp_path / "cells.json").write_text(json.dumps(line()))
    result = evaluate(network, table)
    (cell,) = result["overloaded_cells"]
    assert (cell["id"], cell["slots"], cell["hours"]) == ("a", 18, [3, 4, 5])
    assert cell["modelled_slots_if_steered"] < 6
    assert {(r["from"], r["to"]) for r in result["offsets"]} == {("a", "b"), ("a", "c")}
    assert result["measured"]["cost"] == pytest.approx(np.nansum(history) + 18 * 0.9)
    assert 0.05 < result["modelled_gain"] < 18 * 0.9 / result["measured"]["cost"]

    printed = run("evaluate", table, "--network", network, "--report", tmp_path / "r.html").stdout
    assert ("Modelled, and not measured" in " ".join(printed.split()), "3–6" in printed) == (
        True,
        True,
    )
    assert "a → b" in (tmp_path / "r.html").read_text()
    done = run("replay", table, "--network", network, "--url", service.url, "--id", name, "--json")
    assert json.loads(done.stdout)["measured_cost"] == pytest.approx(result["measured"]["cost"])
    scores = list(client.scores(name))
    assert ({s.applied for s in scores}, sum(s.unmeasured for s in scores)) == ({"strongest"}, 1)
