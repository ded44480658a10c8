"""Slots in the wrong unit, and ids that the network lacks."""

from dataclasses import replace

import numpy as np
import pytest

from perone import Controller, InvalidError
from perone.evaluation.learners import both_learners
from tests.networks import block, build, document, metric, needs_shared, random_rates, when
from tests.outside import best_fixed_cost

IGNORING = {"feed": {"unknown_ids": "ignore"}}


@needs_shared
@pytest.mark.slow
def test_one_slot_in_the_wrong_unit_costs_the_next_two_weeks_nothing():
    network, trace = block()
    bad, end = 3 * 144 + 100, 17 * 144 + 101
    clean = replace(trace, times=trace.times[:end], demand=trace.demand[:end])
    spoiled = replace(
        clean, demand=clean.demand * np.where(np.arange(end) == bad, 1000, 1)[:, None]
    )
    runs = both_learners(network, clean), both_learners(network, spoiled)
    for kind in "perone", "predictive":
        assert runs[1][kind].costs[bad] > 1000 * runs[0][kind].costs[bad]
        assert runs[1][kind].costs[bad + 1 :].sum() <= 1.001 * runs[0][kind].costs[bad + 1 :].sum()


def played(demands, **learner):
    rates = {f"l{i}": {"x": 24, "y": 18 + i / 2} for i in range(12)}
    controller = Controller(document(rates, learner=learner, schedule={"zones": 1}))
    answers = [controller.observe(when(t), row, format="compact") for t, row in enumerate(demands)]
    return answers, [t for t, answer in enumerate(answers) if answer.notices]


@pytest.mark.parametrize("kind", ["perone", "predictive"])
@pytest.mark.parametrize(
    ("slot", "factor"), [(9, 1000), (9, 0.001), (9, [1000] + [1] * 11), (0, 1000)], ids=str
)
def test_an_implausible_slot_gets_a_notice_and_leaves_the_shares_much_as_they_were(
    kind, slot, factor
):
    demands = np.random.default_rng(0).uniform(1.9, 2.1, (40, 12))
    clean, none = played(demands, kind=kind)
    demands[slot] *= factor
    answers, noticed = played(demands, kind=kind)
    assert (none, noticed, answers[slot].notices[0].code) == ([], [slot], "implausible_demand")
    assert answers[-1].next.shares == pytest.approx(clean[-1].next.shares, abs=0.05)


def test_a_jump_that_lasts_is_learned_and_a_crowd_at_once():
    answers, noticed = played(
        np.r_[np.full((10, 12), 0.002), np.full((30, 12), 2)], kind="predictive"
    )
    assert (noticed, answers[10].slot.violations, answers[-1].slot.violations) == (
        [10, 11, 12],
        ["x"],
        [],
    )
    assert played(np.r_[np.full((10, 12), 0.1), np.full((2, 12), 3)])[1] == []


def test_the_papers_algorithm_learns_even_that_slot_exactly():
    controller = Controller.from_rates([[10, 5]], step_size=1e-4, start="even", zones=1)
    controller.observe(when(0), [1])
    assert controller.observe(when(1), [1000]).notices
    # The gradients are λ/C for the first slot, and ten times that for the overloaded second.
    weights = np.exp(-1e-4 * (1 + 10 * 1000) / np.array([10, 5]))
    assert controller.shares(when(2))[0] == pytest.approx(weights / weights.sum())


@pytest.mark.parametrize("kind", ["perone", "predictive"])
@pytest.mark.parametrize("seed", range(3))
def test_the_regret_bound_covers_the_slot_as_it_came(kind, seed):
    rng = np.random.default_rng(seed)
    fields = document(random_rates(rng), learner={"kind": kind}, schedule={"zones": 1})
    demands, controller = rng.uniform(1, 5, (20, 6)), Controller(fields)
    demands[12] *= 1000
    for slot, demand in enumerate(demands):
        controller.observe(when(slot), demand)
    status = controller.status()
    assert (
        0
        < status.cost - best_fixed_cost(build(fields), demands)
        <= status.regret_bound * (1 + 1e-6)
    )


def test_unknown_ids_are_counted_and_the_rest_of_the_slot_is_learned(client, http, name):
    client.put_network(name, document(**IGNORING))
    known = {"loads": {"x": 0.5}, "applied": {"assignment": {"a": "y"}}}
    expected = Controller(document(**IGNORING)).observe(when(0), {"a": 5}, **known)
    more = {
        "loads": {"x": 0.5, "z": 1},
        "applied": {"assignment": {"a": "y", "c": "x", "b": "w"}},
        "unavailable": ["z"],
    }
    answer = client.observe(name, when(0), {"a": 5, "c": 1}, **more)
    assert (answer.slot, answer.next) == (expected.slot, expected.next)
    assert [(n.code, n.detail[:7]) for n in answer.notices] == [("unknown_ids", "3 id(s)")]
    again = client.observe(name, when(0), {"c": 2, "a": 5}, **more)
    assert (again.duplicate, again.notices) == (True, answer.notices)
    assert metric(http, "unknown_ids_total", network=name) == 3


def test_a_network_of_neighbours_ignores_unknown_cells_too_but_not_a_slot_of_strangers():
    controller = Controller({"access_points": [{"id": "a"}], "neighbours": []} | IGNORING)
    applied = {"offsets": [{"from": "a", "to": "new", "offset_db": 2}]}
    answer = controller.observe(when(0), loads={"a": 0.5, "new": 0.2}, applied=applied)
    assert (answer.slot.loads, answer.notices[0].code) == ({"a": 0.5}, "unknown_ids")
    with pytest.raises(InvalidError, match="loads: none of its ids"):
        controller.observe(when(1), loads={"new": 0.2})
