"""Assignments, offsets per cell, the choice for one user, and A1 policies."""

import json
from collections import Counter
from dataclasses import replace
from itertools import product

import jsonschema
import numpy as np
import pytest

from perone import Controller
from perone.client import ServiceError, pick_access_point
from perone.errors import InvalidError
from perone.exports.appraisal import appraise
from perone.exports.assignment import assign
from perone.exports.offsets import fit_offsets, under_offsets
from tests.model.signals import with_signals
from tests.networks import DELAY, SHARED, build, document, needs_shared, random_rates, when

CROWD = {f"l{i}": {"x": 10, "y": 9 - i} for i in range(4)}
PLMN = {"mcc": "222", "mnc": "01"}
Q_OFFSETS = {*range(-24, -5, 2), *range(-5, 6), *range(6, 25, 2)}


def fed(client, name, fields, demand=(3, 3, 3, 3)):
    client.put_network(name, fields)
    for slot in range(4):
        client.observe(name, when(slot), list(demand))


def test_rounding_keeps_load_in_mind():
    # The largest share is on x everywhere, which would load it to 1.2.
    network, recent = build(document(CROWD)), np.full((2, 4), 3.0)
    assigned = assign(network, np.tile([0.6, 0.4], 4), recent, network.strongest)
    assert network.serving(assigned).tolist() == [1, 1, 0, 0]


def test_a_small_gain_is_not_worth_a_handover():
    network, recent = (
        build(document({"a": {"x": 10, "y": 9.5}, "b": {"x": 10, "y": 5}})),
        np.ones((2, 2)),
    )
    on_y = np.array([0.0, 1, 0, 1])
    assert assign(network, network.strongest, recent, on_y).tolist() == [0, 1, 1, 0]


def test_an_assignment_says_what_it_costs_and_what_it_moves(client, http, name):
    fed(client, name, document(CROWD))
    first = client.assignment(name, when(4))
    assert first.assignment == {"l0": "y", "l1": "y", "l2": "x", "l3": "x"}
    assert (first.moved.locations, first.moved.traffic_ratio) == (2, 0.5)
    assert first.recent.export.cost == pytest.approx(4 * (0.6 + 3 / 9 + 3 / 8))
    assert (first.recent.strongest.cost, first.recent.strongest.violations) == pytest.approx(
        (19.2, 4)
    )
    plain = http.get(
        f"/v1/networks/{name}/exports/assignment", params={"time": when(4).isoformat()}
    )
    assert plain.json()["assignment"] == first.assignment
    near = first.assignment
    kept = client.assignment(name, when(4), current=near)
    assert (kept.assignment, kept.moved.traffic_ratio) == (near, 0)
    client.set_available(name, "y", False)
    assert set(client.assignment(name, when(4), current=near).assignment.values()) == {"x"}
    with pytest.raises(ServiceError, match="current: unknown location"):
        client.assignment(name, current={"nowhere": "x"})


def test_an_export_needs_a_slot_first(http, net):
    reply = http.get(f"{net}/exports/offsets")
    assert (reply.status_code, "POST an observation" in reply.text) == (409, True)


def test_offsets_shed_just_the_locations_at_the_edge(client, name):
    fields = with_signals(document(CROWD), [-80, -81.5, -80, -82.5, -80, -87, -80, -95])
    fed(client, name, fields)
    found = client.offsets(name, when(4))
    assert (found.unit, found.offsets_db) == ("dB", {"x": -3, "y": 0})
    assert found.recent.export.cost == pytest.approx(4 * (0.6 + 3 / 9 + 3 / 8))


def cost_with_headroom(network, shares, recent):
    """The total cost, averaged over demand a tenth lower, the same, and a tenth higher."""
    demands = [level * demand for level in (0.9, 1, 1.1) for demand in recent]
    return sum(network.objective.cost(network.loads(shares, demand)) for demand in demands) / 3


def every_assignment(network):
    links_up = np.flatnonzero(~network.link_down)
    choices = [links_up[network.link_location[links_up] == i] for i in range(6)]
    for chosen in product(*filter(len, choices)):
        yield np.isin(np.arange(len(network.link_location)), chosen).astype(float)


# Twelve seeds cover every combination of objective, signals and outage. The rest are fuzzing.
@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 30))]
)
def test_exports_are_sound_on_any_network(seed):
    rng = np.random.default_rng(seed)
    fields = document(random_rates(rng), objective=DELAY if seed % 2 else {})
    if seed % 4 > 1:
        fields = with_signals(fields, rng.integers(-86, -79, len(fields["links"])))
    network = build(fields)
    network = replace(network, down=network.access_points[: seed % 3])
    recent = rng.uniform(0, 9, (3, 6)) * (rng.random(6) < 0.8)

    def cost(shares):
        return cost_with_headroom(network, shares, recent)

    offsets = fit_offsets(network, recent)
    assert set(offsets) <= Q_OFFSETS
    steered = under_offsets(network, offsets)
    baseline = appraise(network, network.strongest, recent).cost
    assert appraise(network, steered, recent).cost <= baseline
    # No other value for one offset does better, unless it does worse than none on recent demand.
    for index, value in product(range(len(offsets)), Q_OFFSETS):
        other = under_offsets(network, np.where(np.arange(len(offsets)) == index, value, offsets))
        if cost(other) < cost(steered) * (1 - 1e-8):
            assert appraise(network, other, recent).cost >= baseline

    even = network.softmax(np.zeros(len(network.link_location)))
    assigned = assign(network, even, recent, current=0 * even)
    possible = list(every_assignment(network))
    assert any((assigned == shares).all() for shares in possible)
    one_move_away = [shares for shares in possible if np.abs(shares - assigned).sum() <= 2]
    assert cost(assigned) == pytest.approx(min(map(cost, one_move_away)))
    assert cost(assigned) <= 1.1 * min(map(cost, possible))


@pytest.mark.parametrize(("load", "inner_is_on"), [(0.7, "x"), (0.79, "y")])
def test_exports_leave_headroom_below_the_threshold(load, inner_is_on):
    # Once "outer" has left, x is at `load`. Moving "inner" too adds 0.025 of load, and on this very
    # demand gains nothing. But a tenth more takes 0.79 to 0.869, over 0.8; it takes 0.7 to 0.77.
    rates = {"core": {"x": 10}, "inner": {"x": 10, "y": 8}, "outer": {"x": 10, "y": 9.9}}
    network = build(with_signals(document(rates), [-70, -80, -84.5, -80, -81.5]))
    recent = np.array([[10 * load - 1, 1, 3]])
    for shares in (
        assign(network, np.array([1, 0.9, 0.1, 0.5, 0.5]), recent, network.strongest),
        under_offsets(network, fit_offsets(network, recent)),
    ):
        assert [network.access_points[j] for j in network.serving(shares)] == [
            "x",
            inner_is_on,
            "y",
        ]


def test_an_assignment_may_take_the_fastest_link_though_it_has_no_share():
    fields = with_signals(document({"a": {"x": 10, "y": 2}}), [-90, -70])
    on_y = np.array([0.0, 1])
    assert assign(build(fields), on_y, np.ones((1, 1)), on_y).tolist() == [1, 0]


def test_users_are_spread_in_proportion_and_few_move():
    users = range(6000)
    shares = {"x": 0.5, "y": 0.3, "z": 0.2, "off": 0}
    before = [pick_access_point(user, shares) for user in users]
    assert {c: n / 6000 for c, n in Counter(before).items()} == pytest.approx(
        {"x": 0.5, "y": 0.3, "z": 0.2}, abs=0.02
    )
    after = [pick_access_point(str(user), {"y": 0.3, "x": 0.5}) for user in users]
    assert all(old == new for old, new in zip(before, after, strict=True) if old != "z")
    later = [pick_access_point(user, {"x": 0.725, "y": 0.275}) for user in users]
    moves = Counter(pair for pair in zip(after, later, strict=True) if pair[0] != pair[1])
    assert moves == {("y", "x"): pytest.approx(0.1 * 6000, rel=0.15)}
    with pytest.raises(InvalidError, match="unserved"):
        pick_access_point(1, {})


def with_identities(**fields):
    fields = document(CROWD) | fields
    fields["access_points"] = [
        {"id": "x", "cell_id": PLMN | {"nci": 2**35}},
        {"id": "y", "cell_id": PLMN | {"eci": 7}},
    ]
    return fields


SCOPED = [
    {"id": "l0", "ue_ids": [f"{n:016X}" for n in range(200)]},
    {"id": "l1", "slice_id": PLMN | {"sst": 1, "sd": "00000A"}},
    {"id": "l2"},
    {"id": "l3"},
]


def test_a1_policies_follow_the_shares(client, name):
    fed(client, name, with_identities(locations=SCOPED))
    found = client.a1_policies(name, when(4))
    assert found.uncovered == ["l2", "l3"]
    assert found.policies["slice-222-01-1-00000a"] == {
        "scope": {"sliceId": {"sst": 1, "sd": "00000A", "plmnId": PLMN}},
        "tspResources": [
            {"cellIdList": [{"plmnId": PLMN, "cId": {"ecI": 7}}], "preference": "PREFER"}
        ],
    }
    on_y = sum("ecI" in json.dumps(p) for id, p in found.policies.items() if id.startswith("ue-"))
    share = client.association(name, when(4)).shares["l0"]["y"]
    assert on_y / 200 == pytest.approx(share, abs=0.1)
    assert found.recent.export.cost < found.recent.strongest.cost


def test_a1_can_give_just_the_policies_that_move_someone_under_a_prefix(client, name):
    scoped = [*SCOPED[:2], {"id": "l2", "slice_id": PLMN | {"sst": 3}}, SCOPED[3]]
    fields, controller = (
        with_identities(locations=scoped),
        Controller(with_identities(locations=scoped)),
    )
    fed(client, name, fields)
    for slot in range(4):
        controller.observe(when(slot), [3, 3, 3, 3])
    every = client.a1_policies(name, when(4))
    moves = client.a1_policies(name, when(4), only_moves=True, prefix="town.")
    # Everyone's strongest cell is x, and y alone has an ECI.
    to_y = {f"town.{id}": each for id, each in every.policies.items() if "ecI" in json.dumps(each)}
    assert moves.policies == to_y
    assert 0 < len(to_y) < len(every.policies)
    assert moves.recent == every.recent
    assert moves.policy_type_id == "ORAN_TrafficSteeringPreference_2.0.0"
    assert controller.a1_policies(when(4), only_moves=True, prefix="town.").policies == to_y
    with pytest.raises(ServiceError, match=r"422.*prefix"):
        client.a1_policies(name, prefix="a/b")

    client.set_available(name, "y", False)
    policies = client.a1_policies(name, when(4), only_moves=True).policies.values()
    assert {each["preference"] for p in policies for each in p["tspResources"]} == {"FORBID"}


@needs_shared
def test_a1_policies_are_valid_against_the_schema(client, name):
    schema = json.loads(
        (SHARED / "data/oran/policy_schema_traffic_steering_preference.json").read_text()
    )
    fed(client, name, with_identities(locations=SCOPED, slice_id=PLMN | {"sst": 2}))
    validator, seen = jsonschema.Draft7Validator(schema), ""
    for available, slot in product((True, False), (4, 80)):
        client.set_available(name, "y", available)
        policies = client.a1_policies(name, when(slot)).policies
        assert len(policies) == 202
        moves = client.a1_policies(name, when(slot), only_moves=True).policies
        for policy in [*policies.values(), *moves.values()]:
            validator.validate(policy)
        seen += json.dumps(policies)
    assert all(word in seen for word in ("FORBID", '"cellId"', "ueId", "sliceId"))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (with_identities(), "needs a scope"),
        (document(CROWD, locations=SCOPED), r"access_points\.0\.cell_id.*'x' has none"),
        (with_identities(locations=[SCOPED[0], SCOPED[0] | {"id": "l1"}, *SCOPED[2:]]), "repeated"),
    ],
)
def test_a1_says_what_is_missing(client, name, fields, cause):
    fed(client, name, fields)
    with pytest.raises(ServiceError, match=f"422.*{cause}"):
        client.a1_policies(name)
