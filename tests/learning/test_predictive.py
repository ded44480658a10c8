"""The predictive learner: its forecast, its fallback to PerOnE, and its bounds."""

from dataclasses import replace

import numpy as np
import pytest

from perone.evaluation.learners import both_learners, steps
from perone.evaluation.runs import dynamic
from perone.learning import guard, memory, policy
from perone.traces.trace import Trace
from tests.networks import (
    DELAY,
    block,
    build,
    document,
    needs_shared,
    play,
    random_rates,
    when,
)
from tests.outside import best_fixed_cost

PREDICTIVE = {"kind": "predictive"}
SEESAW = {"a": {"x": 10, "z": 7}, "b": {"y": 10, "z": 7}, "c": {"z": 10, "x": 6, "y": 6}}


def trace_of(network, demands, slots=None):
    slots = np.arange(len(demands)) if slots is None else np.array(slots)
    return Trace(
        int(when(0).timestamp()) + 600 * slots, network.locations, np.array(demands, float)
    )


@needs_shared
def test_the_predictive_learner_beats_perone_on_the_first_measured_days():
    network, trace = block()
    runs = both_learners(
        network, replace(trace, times=trace.times[:288], demand=trace.demand[:288])
    )
    assert runs["predictive"].cost < runs["perone"].cost


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("objective", "most_cost", "most_violations"),
    [({}, 1.030 * 6002.171, 120), (DELAY, 1.020 * 11301.217, 5)],
)
def test_the_predictive_learner_meets_its_targets(objective, most_cost, most_violations):
    run = both_learners(*block(objective))["predictive"]
    assert run.cost <= most_cost
    assert run.violations <= most_violations


@pytest.mark.slow
@needs_shared
def test_an_old_learner_follows_a_lasting_change():
    network, trace = block(DELAY)
    changed = 0.8 * trace.demand[: 14 * 144, ::-1]
    demands = np.r_[np.tile(trace.demand, (6, 1)), changed]
    loads, _ = play(network, demands, np.arange(len(demands)) // 6 % 24)
    best = dynamic(network, changed, 1e-4, lambda _: None).lower_bound
    assert network.objective.cost(loads[-len(changed) :]) <= 1.03 * best


@pytest.mark.parametrize(("step_size", "restarted"), [("auto", True), (0.1, False)])
def test_only_auto_restarts_and_only_for_a_change_that_lasts(step_size, restarted):
    network = build(document(SEESAW, learner={"step_size": step_size}))
    usual, odd = np.random.default_rng(0).uniform(5, 6, (60, 3)), [[0.1, 0.1, 3]]

    def scale(*parts):
        return play(network, np.concatenate(parts))[1][0].scale[0]

    assert scale(usual, odd, usual[:1], odd) > scale(usual)
    assert (scale(usual, odd, odd) < scale(usual)) == restarted


@pytest.mark.parametrize(
    ("objective", "seed"),
    [
        pytest.param(objective, seed, marks=pytest.mark.slow if seed or objective else ())
        for objective in ({}, DELAY)
        for seed in range(3)
    ],
)
def test_traffic_that_flips_at_random_costs_no_more_than_under_perone(objective, seed):
    network = build(document(SEESAW, objective=objective))
    flips = np.random.default_rng(seed).random((720, 1)) < 0.5
    runs = both_learners(network, trace_of(network, np.where(flips, [10, 1, 2], [1, 10, 2])))
    assert runs["predictive"].cost <= 1.02 * runs["perone"].cost


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_hold_on_traffic_built_to_mislead_the_forecast(seed):
    rng = np.random.default_rng(seed)
    network = build(document(random_rates(rng), learner=PREDICTIVE, schedule={"zones": 1}))
    cost = network.objective.cost
    held, predictor, demands, served, bound = memory.start(network), None, [], 0, 0
    demand = rng.uniform(0, 5, 6)
    for index in range(160):
        slot = int(when(index).timestamp())
        shares = policy.associate(network, held, predictor, slot)
        if index % 80 > 45:  # Calm for long enough to win trust, then the worst of ten maps.
            options = 8.0 * (rng.random((10, 6)) < 0.4)
            demand = max(options, key=lambda d: cost(network.loads(shares, d)))
        step = policy.observe(network, held, predictor, slot, demand, coming=None)
        held, predictor = step.memory, step.predictor
        assert step.loads["predictive"] == pytest.approx(network.loads(shares, demand))
        demands.append(demand)
        served, bound = served + cost(step.loads["predictive"]), bound + step.regret
    assert held.pattern.restarts
    assert served - best_fixed_cost(network, np.array(demands)) <= bound + 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_the_mix_has_bounded_regret_against_either_side(seed):
    rng = np.random.default_rng(seed)
    state, mixed, totals, squares = guard.Guard(), 0, np.zeros(2), 0
    for index in range(500):
        size = rng.lognormal(0, seed % 4)
        # Let the plan build a lead, then always hurt the side that is trusted.
        hurt_plan = index > 25 * seed and state.trust >= 0.5
        costs = np.array([size, 0] if hurt_plan else [0, size])
        mixed += costs @ [state.trust, 1 - state.trust]
        totals, squares = totals + costs, squares + size**2
        state = guard.learn(state, *costs)
        assert mixed - totals.min() <= 2.6 * np.sqrt(squares)


def test_a_long_lead_is_soon_given_up():
    state = guard.Guard()
    for plan_cost in [1] * 10_000 + [3] * 20:
        state = guard.learn(state, plan_cost, 2)
    assert state.trust < 0.1


def test_the_forecast_learns_the_usual_change_and_keeps_weekends_apart():
    network = build(document({"a": {"x": 10}}, learner=PREDICTIVE))
    slots = np.arange(28 * 144)
    rising = np.exp(0.1 * np.clip(slots % 144 - 47, 0, 6))  # A tenth a slot, through zone 8.
    demands = np.where(slots // 144 % 7 < 5, rising, 1)[:, None]
    mornings = slots[np.isin(slots % 144 // 6, (7, 8, 9))]  # The other zones learn separately.
    played = steps(network, trace_of(network, demands[mornings], mornings))
    ahead = {s: step.predictor.forecast.demand[0] for s, step in zip(mornings, played, strict=True)}
    friday, saturday = 25 * 144 + 50, 26 * 144 + 50
    assert ahead[friday] == pytest.approx(demands[friday + 1, 0], rel=0.02)
    assert ahead[saturday] == pytest.approx(1)


def test_the_spread_is_learned_for_each_access_point():
    network = build(document({"a": {"x": 10}, "b": {"y": 10}}, learner=PREDICTIVE))
    demands = 6 * np.random.default_rng(0).lognormal(0, [0.03, 0.25], (600, 2))
    *_, last = steps(network, trace_of(network, demands))
    assert last.predictor.forecast.spread == pytest.approx([0.035, 0.28], rel=0.25)


def test_a_gap_or_a_failed_plan_falls_back_to_perone():
    network = build(document(SEESAW, learner=PREDICTIVE))
    demands = [[9, 1, 2], [0, 0, 0], [9, 1, 2], [3, 3, 3], [3, 3, 3]]
    played = list(steps(network, trace_of(network, demands, [0, 1, 2, 4, 5])))
    assert [step.fallback for step in played] == ["not_next", None, None, "not_next", None]
    assert played[3].loads["predictive"] is played[3].loads["perone"]
    assert played[3].predictor.forecast.demand == pytest.approx([3, 3, 3], rel=0.1)
    failed, held = replace(played[-1].predictor, plan=None), played[-1].memory
    slot = failed.forecast.slot
    step = policy.observe(network, held, failed, slot, np.ones(3), coming=None)
    assert (step.fallback, step.predictor.plan is None) == ("planning_failed", False)
    assert (
        policy.associate(network, held, failed, slot) == policy.associate(network, held, None, slot)
    ).all()


@pytest.mark.parametrize("alpha", [0, 1, 69])
@pytest.mark.parametrize("unit", [1e-30, pytest.param(1, marks=pytest.mark.slow), 1e30])
def test_extreme_input_keeps_the_predictor_finite(alpha, unit):
    objective = {"alpha": alpha, "load_threshold": 0.9, "penalty": 1e30}
    rates = {"a": {"x": 1e30, "y": 1e-30}, "b": {"x": 1e-30, "y": 1e-30}}
    network = build(document(rates, bps_per_unit=unit, objective=objective, learner=PREDICTIVE))
    sizes = np.random.default_rng(0).choice([0, 5e-324, 1e-200, 1e-12, 0.99], (60, 2))
    for step in steps(network, trace_of(network, sizes * [1e42 / unit, 1e-18 / unit])):
        outlook = step.predictor.forecast
        assert np.isfinite([step.regret, outlook.gain, *outlook.demand, *outlook.spread]).all()
        shares = policy.associate(network, step.memory, step.predictor, outlook.slot)
        assert network.location_sum(shares) == pytest.approx(1)
