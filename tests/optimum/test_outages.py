"""Every solver with access points down, against outside solvers on a document without them."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from perone.optimum.certificate import lower_bound
from perone.optimum.expected import plan_slot, planned_shares
from perone.optimum.prices import price_slot
from perone.optimum.solve import (
    Infeasible,
    solve_in_service,
    solve_slot,
    solve_window,
    solve_within_threshold,
)
from perone.optimum.window import refine
from tests.networks import DELAY, build, document, random_rates
from tests.outside import outside_problem

OBJECTIVES = [{}, {"alpha": 1}, DELAY]


def outage(seed):
    """Return a network with access points down and its demand, and then both without those."""
    rng, objective = np.random.default_rng(seed), OBJECTIVES[seed % 3]
    rates = random_rates(rng) | {"cut off": {"ap0": 9}, "safe": {"ap0": 19, "ap3": 8}}
    down = ("ap0", "ap1")[: 1 + seed % 2]
    network = replace(build(document(rates, objective=objective)), down=down)
    demands = rng.uniform(0, [1, 2, 4, 8][seed % 4], (3, len(rates)))
    left = {i: {j: c for j, c in links.items() if j not in down} for i, links in rates.items()}
    smaller = build(document({i: links for i, links in left.items() if links}, objective=objective))
    return network, demands, smaller, demands[:, [bool(links) for links in left.values()]]


def assert_in_service(network, shares):
    assert shares.min() >= 0
    assert not shares[network.link_down].any()
    assert network.location_sum(shares) == pytest.approx(1.0 * ~network.unserved)


def assert_optimal(network, demands, solution, optimum, tolerance=1.1e-4):
    assert_in_service(network, solution.shares)
    loads = np.array([network.loads(solution.shares, demand) for demand in demands])
    assert solution.cost == pytest.approx(network.objective.cost(loads))
    assert solution.cost == pytest.approx(optimum, rel=tolerance)
    assert optimum * (1 - tolerance) <= solution.lower_bound <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_one_slot_is_solved_over_the_access_points_in_service(seed):
    network, demands, smaller, served = outage(seed)
    optimum = outside_problem(smaller, served[:1]).solve(cp.CLARABEL)
    before_outage = solve_slot(network.without_outages, 5 * demands[0]).prices
    for solution in (
        solve_slot(network, demands[0]),
        solve_slot(network, demands[0], prices=before_outage),
        solve_in_service(network, demands[0], hard_limit=False),
    ):
        assert solution.converged
        assert_optimal(network, demands[:1], solution, optimum)
    priced = price_slot(network, demands[0], 1e-3, None)
    assert_optimal(network, demands[:1], priced, optimum, tolerance=1.1e-3)
    link_costs = network.full_share_loads(demands[0]) * priced.prices[network.link_access_point]
    assert lower_bound(network, link_costs, priced.prices) == pytest.approx(optimum, rel=1.1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_a_window_is_solved_over_the_access_points_in_service(seed):
    network, demands, smaller, served = outage(seed)
    optimum = outside_problem(smaller, served).solve(cp.CLARABEL)
    before_outage = network.without_outages.fastest
    for solution in solve_window(network, demands), refine(network, demands, before_outage, 1e-4):
        assert solution.converged
        assert_optimal(network, demands, solution, optimum)


@pytest.mark.parametrize("seed", range(12))
def test_a_hard_limit_counts_on_no_access_point_that_is_down(seed):
    network, demands, smaller, served = outage(seed)
    optimum = outside_problem(smaller, served[:1], hard=True).solve(cp.CLARABEL)
    solution = solve_within_threshold(network, demands[0])
    assert isinstance(solution, Infeasible) == np.isinf(optimum)
    if isinstance(solution, Infeasible):
        assert set(solution.access_points) <= set(smaller.access_points)
    else:
        assert_optimal(network, demands[:1], solution, optimum)


@pytest.mark.parametrize("seed", range(12))
def test_a_plan_with_little_doubt_is_near_the_optimum_in_service(seed):
    network, demands, smaller, served = outage(seed)
    optimum = outside_problem(smaller, served[:1]).solve(cp.CLARABEL)
    count = len(network.access_points)
    plan = plan_slot(network, demands[0], np.full(count, 0.01), np.full(count, 0.5))
    shares = planned_shares(network, plan.log_price)
    assert_in_service(network, shares)
    loads = network.loads(shares, demands[0])
    assert plan.loads == pytest.approx(loads, rel=0.01, abs=0.01)
    assert network.objective.cost(loads) == pytest.approx(optimum, rel=0.03)


def test_with_everything_down_nothing_is_served_and_nothing_costs():
    network, demands = replace(build(document()), down=("x", "y")), np.ones((3, 2))
    for solution, prices_shape in (
        (solve_slot(network, demands[0]), (2,)),
        (price_slot(network, demands[0], 1e-4, None), (2,)),
        (solve_within_threshold(network, demands[0]), (2,)),
        (solve_window(network, demands), (2, 3)),
        (refine(network, demands, np.array([0.5, 0.5, 1]), 1e-4), (2, 3)),
    ):
        assert (solution.shares.tolist(), solution.cost, solution.lower_bound) == ([0, 0, 0], 0, 0)
        assert (solution.converged, solution.prices.shape) == (True, prices_shape)
    plan = plan_slot(network, demands[0], np.full(2, 0.1), np.ones(2))
    assert plan.loads.tolist() == [0, 0]
    assert planned_shares(network, plan.log_price).tolist() == [0, 0, 0]
