"""Bad input gets a problem document that names the field at fault, and changes nothing."""

import json

import pytest

from tests.networks import document, observation

SITES = [{"id": n, "x": n, "y": 0, "power_dbm": 30} for n in range(10)]
LINKS = document()["links"]


def demand(text):
    return f'{{"time": "2013-11-04T00:00:00Z", "demand": {text}}}'


def grid(side, **fields):
    return {"access_points": SITES, "grid": {"rows": side, "columns": side, "side_m": 1}} | fields


def assert_problem(reply, field, status=422):
    assert reply.status_code == status
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.json()["field"] == field


@pytest.mark.parametrize(
    ("body", "field"),
    [
        *((demand(f"[1, {v}]"), "demand.1") for v in ("NaN", "-1", '"1.5"', "true", "1e999", "[]")),
        (demand('{"a": Infinity}'), "demand.a"),
        *((demand(v), "demand") for v in ("[1e308, 0]", "[1]", '{"c": 1}', "null", "3")),
        (demand('{"a": 1, "a": 2}'), "demand"),
        (demand('{"a": 1, "\\u0061": 2}'), "demand"),
        *(
            (json.dumps(observation(0) | {"time": time}), "time")
            for time in ("2013-11-04T00:00:00", "2999-01-01T00:00:00Z", "2013-02-30T00:00:00Z", 5)
        ),
        (json.dumps(observation(0) | {"time": "0001-01-01T00:00:00+10:00"}), "time"),
        (json.dumps(observation(0) | {"loads": {"w": 1}}), "loads"),
        (json.dumps(observation(0) | {"loads": {"x": -1}}), "loads.x"),
        (demand('[1, 1], "loads": {"x": 1, "x": 2}'), "loads"),
        (demand('[1, 1], "demand": [2, 2]'), "body"),
        (demand('{}, "absent": "unmeasured"'), "demand"),
        (json.dumps(observation(0) | {"extra": 1}), "extra"),
        *((body, "body") for body in ("{", "", "[]", b"\xff")),
    ],
)
def test_a_bad_observation_names_its_field_and_changes_nothing(http, net, body, field):
    assert_problem(http.post(f"{net}/observations", content=body), field)
    assert http.get(f"{net}/status").json()["version"] == 0


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (document(objective={"penalty": 0.5}), "objective.penalty"),
        (document(objective={"alpha": -1}), "objective.alpha"),
        (document(objective={"alpha": 2, "load_threshold": 1}), "objective"),
        (document(objective={"alpha": 1e6}), "objective"),
        (document(schedule={"zones": 7}), "schedule"),
        (document(schedule={"slot_seconds": 7}), "schedule"),
        (document(schedule={"timezone": "Mars/Olympus"}), "schedule.timezone"),
        (document(learner={"step_size": 0}), "learner.step_size"),
        (document(locations=[{"id": 1}, {"id": "1"}]), "locations.1.id"),
        (document(locations=[{"id": "a"}]), "links.2.location"),
        (document(access_points=[{"id": "x"}]), "links.1.access_point"),
        (document(links=LINKS[:2]), "links"),
        (document(links=[]), "links"),
        (document(links=LINKS * 2), "links.3"),
        (document({"a": {"x": 0}}), "links.0.rate_bps"),
        (document(links=None), "access_points.0.x"),
        (document(radio={}), "links"),
        (document(links=[LINKS[0] | {"signal_dbm": -80}, *LINKS[1:]]), "links.1.signal_dbm"),
        (document(slice_id={"mcc": 222, "mnc": "01", "sst": 1}), "slice_id.mcc"),
        (document(colour="red"), "colour"),
        (grid(10**5), "grid"),
        (grid(400, radio={"candidates": 10}), "radio.candidates"),
        (grid(400, access_points=[s | {"id": n} for n, s in enumerate(SITES * 70)]), "radio"),
        (grid(100, schedule={"slot_seconds": 1, "zones": 86_400}), "schedule"),
    ],
)
def test_a_bad_network_names_its_field_and_changes_nothing(http, net, body, field):
    assert_problem(http.put(f"{net}?reset=true", json=body), field)
    assert http.get(f"{net}/status").json()["version"] == 0


@pytest.mark.parametrize(
    ("query", "field"),
    [
        ("format=xml", "format"),
        ("time=noon", "time"),
        ("location=q", "location"),
        ("access_point=q", "access_point"),
    ],
)
def test_a_bad_query_names_its_field(http, net, query, field):
    assert_problem(http.get(f"{net}/association?{query}"), field)
