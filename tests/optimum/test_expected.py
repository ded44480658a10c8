"""Plans for a slot whose loads are uncertain."""

import numpy as np
import pytest

from benchmarks import regions
from perone.model.objective import Objective
from perone.optimum import expected, market
from perone.optimum.expected import ExpectedCost, plan_slot, planned_shares
from perone.optimum.solve import solve_slot
from tests.networks import DELAY, build, document, random_rates


@pytest.mark.parametrize("alpha", [0, 1, 2])
@pytest.mark.parametrize("load", [0.3, 0.75, 1.2])
def test_the_expected_cost_matches_sampling_and_its_slope_finite_differences(alpha, load):
    objective = Objective(alpha=alpha)
    factors = np.random.default_rng(0).lognormal(-0.02, 0.2, 400_000)
    cost = ExpectedCost(objective, np.full(3, 0.2))
    value, slope, curve = cost(load + np.array([-1e-6, 0, 1e-6]))
    assert value[1] == pytest.approx(objective.cost(load * factors) / len(factors), rel=0.01)
    assert slope[1] == pytest.approx((value[2] - value[0]) / 2e-6, rel=1e-5)
    assert curve[1] == pytest.approx((slope[2] - slope[0]) / 2e-6, rel=1e-3, abs=1e-6)


def test_more_doubt_leaves_more_headroom():
    network, demand = build(document({"a": {"x": 10, "y": 5}})), np.array([8.5])
    sure, unsure = (plan_slot(network, demand, np.full(2, s), np.zeros(2)) for s in (0.01, 0.1))
    # Moving a unit off x adds two on y, so x fills until its chance of overload is about 1 in 9.
    assert sure.loads[0] == pytest.approx(0.8 * np.exp(-1.22 * 0.01), abs=0.01)
    assert unsure.loads[0] == pytest.approx(0.8 * np.exp(-1.22 * 0.1), abs=0.015)


@pytest.mark.parametrize("objective", [{}, {"alpha": 1, "penalty": 100}, DELAY])
@pytest.mark.parametrize("seed", range(15))
def test_from_a_cold_start_the_plan_is_no_worse_than_trusting_the_forecast(objective, seed):
    rng = np.random.default_rng(seed)
    network = build(document(random_rates(rng), objective=objective))
    demand = rng.uniform(0, 9, 6)
    spread = rng.uniform(0.02, 0.4, len(network.access_points))
    plan = plan_slot(network, demand, spread, 0 * spread)
    ours, trusting = (
        ExpectedCost(network.objective, spread)(network.loads(shares, demand))[0].sum()
        for shares in (planned_shares(network, plan.log_price), solve_slot(network, demand).shares)
    )
    assert ours <= 1.02 * trusting


@pytest.mark.parametrize("alpha", [0, 2])
def test_a_large_network_gets_the_same_plan_and_optimum_by_sparse_algebra(alpha, monkeypatch):
    fields, demands = regions.of_locations(200, 1)
    network = build(fields | {"objective": {"alpha": alpha}})

    def solved():
        plan = plan_slot(network, demands[0], np.full(200, 0.1), np.zeros(200))
        return plan.loads, solve_slot(network, demands[0])

    loads, solution = solved()
    monkeypatch.setattr(expected, "_FEW_ACCESS_POINTS", 200)
    monkeypatch.setattr(market, "_MOST_DENSE_UNKNOWNS", 200)
    dense_loads, dense_solution = solved()
    assert loads == pytest.approx(dense_loads, abs=4e-3)
    assert (solution.converged, solution.cost) == (True, pytest.approx(dense_solution.cost, 1e-4))
