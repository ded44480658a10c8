"""The solvers for known demand, against the outside solver Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

from perone.optimum.solve import Infeasible, solve_slot, solve_window, solve_within_threshold
from tests.networks import build, document, random_rates
from tests.outside import outside_problem


def case(seed, alpha):
    """Return a network and four slots, with overload, idle locations, single links and ties."""
    rng = np.random.default_rng(seed)
    rates = random_rates(rng)
    if seed % 2:
        rates = {i: {j: 5 * (1 + c // 10) for j, c in links.items()} for i, links in rates.items()}
    objective = {"alpha": alpha, "load_threshold": 0.7, "penalty": [1, 3, 10][seed % 3]}
    demands = rng.uniform(0, [2, 5, 9, 14][seed % 4], (4, 6)) * (np.arange(6) != seed % 6)
    return build(document(rates, objective=objective)), demands


def assert_optimal(network, demands, found, optimum):
    assert found.converged
    assert found.shares.min() >= 0
    assert network.location_sum(found.shares) == pytest.approx(1)
    loads = np.array([network.loads(found.shares, demand) for demand in demands])
    assert found.cost == pytest.approx(network.objective.cost(loads))
    assert found.cost == pytest.approx(optimum, rel=1.1e-4)
    assert found.lower_bound <= optimum * (1 + 1e-6)


# The quick tests take every seed with one value of α, and the slow tests take the other values.
@pytest.mark.parametrize(
    ("seed", "alpha"),
    [
        pytest.param(seed, alpha, marks=() if seed % 5 == index else pytest.mark.slow)
        for seed in range(12)
        for index, alpha in enumerate([0, 0.5, 1, 2, 4])
    ],
)
def test_solutions_agree_with_clarabel(seed, alpha):
    network, demands = case(seed, alpha)
    slot = demands[:1]
    for rows, found in (
        (slot, solve_slot(network, slot[0])),
        (demands, solve_window(network, demands)),
    ):
        assert_optimal(network, rows, found, outside_problem(network, rows).solve(cp.CLARABEL))
    limited = solve_within_threshold(network, slot[0])
    optimum = outside_problem(network, slot, hard=True).solve(cp.CLARABEL)
    assert isinstance(limited, Infeasible) == np.isinf(optimum)
    if not isinstance(limited, Infeasible):
        assert_optimal(network, slot, limited, optimum)


def test_a_network_too_large_to_free_at_once_agrees_with_clarabel():
    rng = np.random.default_rng(0)
    sites = [{"id": j, "x": 300 * j, "y": 250 * (j % 3), "power_dbm": 30} for j in range(5)]
    network = build({"access_points": sites, "grid": {"rows": 16, "columns": 20, "side_m": 60}})
    demands = rng.lognormal(12.4, 0.5, (3, 320))
    assert network.loads(network.strongest, demands[0]).max() > 0.8
    optimum = outside_problem(network, demands).solve(cp.CLARABEL)
    assert_optimal(network, demands, solve_window(network, demands), optimum)


def test_impossible_demand_names_the_access_points_that_cannot_cope():
    network = build(document({"a": {"x": 10, "y": 5}, "b": {"y": 1, "z": 10}}))
    assert solve_within_threshold(network, np.array([13.0, 1])) == Infeasible(("x", "y"))


def test_a_solve_that_stops_short_says_so():
    network, demands = case(2, 2)
    assert not solve_window(network, demands, gap=1e-18).converged
