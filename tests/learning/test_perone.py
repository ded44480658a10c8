"""PerOnE against reference costs, its bounds on regret, and extreme input."""

import json

import numpy as np
import pytest

from perone.learning import memory, perone
from perone.model.checks import checked_demand
from tests.networks import (
    BLOCK,
    BLOCK_TRACE,
    DELAY,
    block,
    build,
    document,
    needs_shared,
    play,
    random_rates,
)
from tests.outside import best_fixed_cost

LOAD = {"alpha": 0, "load_threshold": 0.8, "penalty": 10}


def on_the_block(objective, learner, zones=24):
    """Return PerOnE's cost and violations on a month of measured traffic from Milano."""
    fields = json.loads(BLOCK.read_text()) | {"objective": objective, "learner": learner}
    fields["schedule"]["zones"] = zones
    network, trace = build(fields), np.load(BLOCK_TRACE)
    zone_of = [network.schedule.zone(int(ms) // 1000) for ms in trace["time_ms"]]
    loads, _ = play(network, trace["traffic"], zone_of)
    return network.objective.cost(loads), network.objective.violated(loads).sum()


def on_the_block_without_the_engine(learner):
    """Return what `on_the_block` does for the default objective and 24 zones, but sooner."""
    network, trace = block(LOAD, learner=learner)
    memories, loads = [memory.start(network)] * 24, []
    for time, demand in zip(trace.times.tolist(), trace.demand, strict=True):
        zone = network.schedule.zone(time)
        shares = perone.associate(network, memories[zone].window)
        loads.append(network.loads(shares, demand))
        memories[zone], _ = memory.learn(network, memories[zone], shares, loads[-1], demand)
    loads = np.array(loads)
    return network.objective.cost(loads), network.objective.violated(loads).sum()


@needs_shared
def test_the_learner_alone_gives_a_reference_cost_and_meets_a_target():
    paper = on_the_block_without_the_engine({"step_size": 0.1, "start": "even"})
    assert paper == (pytest.approx(41580.150, rel=1e-6), 440)
    cost, violations = on_the_block_without_the_engine({})
    assert cost <= 1.045 * 6002.171
    assert violations <= 200


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("objective", "step", "zones", "cost", "violations"),
    [
        (LOAD, 0.1, 1, 7874.9915, 165),
        (LOAD, 0.1, 24, 41580.150, 440),
        (LOAD, 1, 24, 39204.064, 395),
        (DELAY, 0.1, 1, 42666.895, 10),
        (DELAY, 0.1, 24, 666116.99, 161),
        (DELAY, 1, 24, 667875.36, 180),
    ],
)
def test_the_papers_algorithm_gives_the_reference_costs(objective, step, zones, cost, violations):
    result = on_the_block(objective, {"step_size": step, "start": "even"}, zones)
    assert result == (pytest.approx(cost, rel=1e-6), violations)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("objective", "most_cost", "most_violations"),
    [(LOAD, 1.045 * 6002.171, 200), (DELAY, 1.06 * 11301.217, 15)],
)
def test_the_default_meets_its_targets(objective, most_cost, most_violations):
    cost, violations = on_the_block(objective, {})
    assert cost <= most_cost
    assert violations <= most_violations


@pytest.mark.parametrize("step", ["auto", 0.05, 2])
@pytest.mark.parametrize("seed", range(5))
def test_both_regret_bounds_hold_on_hostile_traffic(step, seed):
    rng = np.random.default_rng(seed)
    network = build(document(random_rates(rng), learner={"step_size": step, "start": "even"}))
    window, demands, cost, spread = perone.start(network), [], 0, 0
    for _ in range(80):
        shares = perone.associate(network, window)
        options = 8.0 * (rng.random((10, 6)) < 0.4)
        demands.append(max(options, key=lambda d: network.objective.cost(network.loads(shares, d))))
        window, loads = perone.learn(network, window, demands[-1])
        cost += network.objective.cost(loads)
        gradient = network.gradient(loads, demands[-1])
        spread += ((network.location_max(gradient) + network.location_max(-gradient)) ** 2).sum()
    live = perone.regret_bound(network, window)
    assert cost - best_fixed_cost(network, np.array(demands)) <= live + 1e-6
    if step != "auto":
        assert live <= np.log(np.bincount(network.link_location)).sum() / step + step / 8 * spread


@pytest.mark.parametrize("unit", [1e-20, 1e-3, 1e20])
def test_units_of_demand_do_not_matter_under_auto(unit):
    rng = np.random.default_rng(1)
    rates, demands = random_rates(rng), rng.uniform(0, 5, (60, 6))
    plain, _ = play(build(document(rates)), demands)
    scaled, _ = play(build(document(rates, bps_per_unit=unit)), demands / unit)
    assert scaled == pytest.approx(plain, rel=1e-7)


@pytest.mark.parametrize("step", ["auto", 1e-30, 1e30])
@pytest.mark.parametrize("unit", [1e-30, pytest.param(1, marks=pytest.mark.slow), 1e30])
@pytest.mark.parametrize("start", ["even", "fast_links"])
def test_the_most_extreme_accepted_input_keeps_the_state_finite(step, unit, start):
    network = build(
        document(
            {"a": {"x": 1e30, "y": 1e-30}, "b": {"x": 1e-30, "y": 1e-30}},
            bps_per_unit=unit,
            objective={"alpha": 69, "load_threshold": 0.9, "penalty": 1e30},
            learner={"step_size": step, "start": start},
        )
    )
    rng = np.random.default_rng(0)
    demands = rng.choice([0, 5e-324, 1e-200, 1e-12, 0.99], (200, 2)) * [1e42 / unit, 1e-18 / unit]
    loads, windows = play(network, [checked_demand(network, row.tolist()) for row in demands])
    assert np.isfinite([network.objective.cost(loads), *windows[0].theta, *windows[0].scale]).all()
    assert network.location_sum(perone.associate(network, windows[0])) == pytest.approx(1)
