"""How the learners get through an outage, and recover from it."""

from dataclasses import replace

import numpy as np
import pytest

from perone.engine.changes import set_available
from perone.engine.kinds import engine_network
from perone.engine.slot import observe
from perone.learning import memory, perone, policy
from perone.state.parts import State
from perone.state.records import CheckedObservation
from tests.networks import block, build, document, needs_shared, play, random_rates
from tests.outside import best_fixed_cost


def first(trace, slots):
    """Return the trace cut to its first `slots`."""
    return replace(trace, times=trace.times[:slots], demand=trace.demand[:slots])


def through(network, trace, outages):
    """Return each slot's loads. `outages` maps a slot to the access points down from then on."""
    network, state, loads = engine_network(network), State(), []
    for index, (slot, demand) in enumerate(zip(trace.times.tolist(), trace.demand, strict=True)):
        for name in network.access_points if index in outages else ():
            network, state = set_available(network, state, name, name not in outages[index], 0)
        state, score = observe(network, state, CheckedObservation(slot, demand))
        loads.append(score.receipt.loads)
    return np.array(loads)


@needs_shared
@pytest.mark.parametrize(
    ("kind", "cell", "days_before", "days_after"),
    [
        ("perone", 0, 1, 1),
        *(
            pytest.param(kind, cell, 12, 3, marks=pytest.mark.slow)
            for kind in ("perone", "predictive")
            for cell in (0, 1)
        ),
    ],
)
def test_the_days_after_an_outage_are_as_if_there_had_been_none(
    kind, cell, days_before, days_after
):
    network, trace = block(learner={"kind": kind})
    start, end = days_before * 144, (days_before + 1) * 144
    trace = first(trace, end + days_after * 144)
    plain = through(network, trace, {})
    hit = through(network, trace, {start: (network.access_points[cell],), end: ()})
    assert not hit[start:end, cell].any()
    if kind == "perone":
        assert (hit[end:] == plain[end:]).all()
    assert network.objective.cost(hit[end:]) <= 1.01 * network.objective.cost(plain[end:])
    first_day = slice(end, end + 144), cell
    assert hit[first_day].mean() <= 1.05 * plain[first_day].mean()


def test_overlapping_outages_each_give_back_their_own_locations():
    network = build(document({"a": {"x": 10, "z": 8, "w": 7}, "b": {"y": 10, "z": 8, "w": 7}}))
    held, demand, seen = memory.start(network), np.array([9.0, 9.0]), []
    for down in (), ("x",), ("x", "y"), ("y",), ():
        now = replace(network, down=down)
        seen.append(policy.associate(now, held, None, 0).tolist())
        held = policy.observe(now, held, None, 0, demand, coming=None).memory
    plain = [perone.associate(network, play(network, [demand] * n)[1][0]).tolist() for n in (3, 4)]
    assert (seen[3][:3], seen[3][3], seen[4]) == (plain[0][:3], 0, plain[1])


@pytest.mark.parametrize("seed", range(6))
def test_the_regret_bound_holds_through_an_outage(seed):
    rng = np.random.default_rng(seed)
    rates = {place: links | {"spare": 3} for place, links in random_rates(rng).items()}
    whole = build(document(rates))
    broken, demands = replace(whole, down=whole.access_points[:1]), rng.uniform(0, 6, (3, 25, 6))
    held, cost, bound = memory.start(whole), 0, 0
    for network, part in zip((whole, broken, whole), demands, strict=True):
        for demand in part:
            step = policy.observe(network, held, None, 0, demand, coming=None)
            held, bound = step.memory, bound + step.regret
            cost += network.objective.cost(step.loads["perone"])
    best = best_fixed_cost(broken.in_service(), np.concatenate(demands))
    assert cost - best <= bound + 1e-6
