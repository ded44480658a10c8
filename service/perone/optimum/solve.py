"""The optimum for known demand: one slot or a window, with the penalty or with a hard limit.

Demand is in units of the network's `bps_per_unit` bit/s. Access points that are down get no share.
A location with no link in service has shares of 0, and its demand is left out of the cost.

The examples use this network, in which one location can reach x at 10 bit/s and y at 5:

    >>> import numpy as np
    >>> from perone.model.build import build_network
    >>> from perone.model.document import NetworkDocument
    >>> network = build_network(NetworkDocument.model_validate({
    ...     "access_points": [{"id": "x"}, {"id": "y"}],
    ...     "locations": [{"id": "a"}],
    ...     "links": [
    ...         {"location": "a", "access_point": "x", "rate_bps": 10},
    ...         {"location": "a", "access_point": "y", "rate_bps": 5},
    ...     ],
    ... }))
"""

from dataclasses import dataclass, replace

import numpy as np

from perone.model.network import Network
from perone.model.objective import Floats
from perone.optimum.certificate import Solution, least_payment
from perone.optimum.prices import price_slot
from perone.optimum.window import refine

DEFAULT_GAP = 1e-4  # A solve stops once its cost is proven within this fraction of the least.


@dataclass(frozen=True)
class Infeasible:
    """The finding that no association keeps all of these access points within the threshold."""

    access_points: tuple[str, ...]


def solve_slot(
    network: Network, demand: Floats, *, gap: float = DEFAULT_GAP, prices: Floats | None = None
) -> Solution:
    """Return the association of least cost for one slot.

    Args:
        demand: [locations], in units of `network.bps_per_unit` bit/s.
        gap: stop once the cost is proven within this fraction of the least.
        prices: [access points], from the solution of a similar slot. They only speed the solve up.

    Returns:
        A solution with `shares` [links] and `prices` [access points].

    Example:
        >>> best = solve_slot(network, np.array([10.0]))  # Fills x to its threshold of 0.8.
        >>> best.shares.round(2).tolist(), round(best.cost, 2)
        ([0.8, 0.2], 1.2)
    """
    demand = np.asarray(demand, np.float64)
    solution = price_slot(network, demand, gap, prices)
    if solution.converged:
        return solution
    refined = refine(network, demand[None], solution.shares, gap)
    return solution.improved_by(replace(refined, prices=refined.prices[:, 0]))


def solve_window(network: Network, demands: Floats, *, gap: float = DEFAULT_GAP) -> Solution:
    """Return the single association whose total cost over several slots is least.

    Args:
        demands: [slots, locations], in units of `network.bps_per_unit` bit/s.
        gap: stop once the cost is proven within this fraction of the least.

    Returns:
        A solution with `shares` [links] and `prices` [access points, slots].

    Example:
        >>> best = solve_window(network, np.array([[10.0], [5.0]]))
        >>> best.shares.round(2).tolist(), round(best.cost, 2)
        ([0.8, 0.2], 1.8)
    """
    demands = np.asarray(demands, np.float64)
    # The search starts from the optimum for the mean demand of the busiest quarter of the slots.
    totals = demands.sum(axis=1)
    busy = demands[totals >= np.quantile(totals, 0.75)].mean(axis=0)
    return refine(network, demands, price_slot(network, busy, 1e-3, None).shares, gap)


def solve_within_threshold(
    network: Network, demand: Floats, *, gap: float = DEFAULT_GAP
) -> Solution | Infeasible:
    """Solve the paper's Problem 1: find the least cost with no load above the threshold.

    The slot is solved with ever larger penalties. A lower bound under a penalty also holds under
    the hard limit. A large enough penalty leaves no overload unless overload is unavoidable, and
    in that case the prices prove it.

    Args:
        demand: [locations], in units of `network.bps_per_unit` bit/s.
        gap: stop once the cost is proven within this fraction of the least.

    Returns:
        A solution as `solve_slot` gives it, or the access points that cannot carry the demand.

    Example:
        >>> solve_within_threshold(network, np.array([11.0])).shares.round(2).tolist()
        [0.73, 0.27]
        >>> solve_within_threshold(network, np.array([13.0]))
        Infeasible(access_points=('x', 'y'))
    """
    objective = network.objective
    for penalty in 1e2, 1e4, 1e6, 1e8, 1e10, 1e12:
        penalised = replace(network, objective=objective.model_copy(update={"penalty": penalty}))
        solution = solve_slot(penalised, demand, gap=min(gap, 1e-7))
        if not objective.violated(network.loads(solution.shares, demand)).any():
            return replace(solution, wanted_gap=gap)
        if proof := _prove_infeasible(network, demand, solution.prices):
            return proof
    # The limit was neither met nor proven impossible. A negative gap makes `converged` False.
    return replace(solution, wanted_gap=-1.0)


def solve_in_service(
    network: Network, demand: Floats, *, hard_limit: bool
) -> Solution | Infeasible:
    """Call `solve_within_threshold` if `hard_limit` is set, and otherwise `solve_slot`.

    The name refers to the access points in service. Like every solver here, it uses only those.

    Example:
        >>> from dataclasses import replace
        >>> without_x = replace(network, down=("x",))
        >>> solve_in_service(without_x, np.array([2.0]), hard_limit=False).shares.tolist()
        [0.0, 1.0]
    """
    solve = solve_within_threshold if hard_limit else solve_slot
    return solve(network, demand)


def _prove_infeasible(network: Network, demand: Floats, prices: Floats) -> Infeasible | None:
    """Return the access points that provably cannot carry the demand, or None if there is no proof.

    The high prices are taken as weights y. They are a proof if the weighted load exceeds ρ0 Σ y
    even with every location on its cheapest link, where ρ0 is the threshold.
    """
    link_loads = network.full_share_loads(demand)
    at_threshold = network.objective.overload_slope / network.objective.penalty
    scarcity_prices = np.where(prices > 2 * at_threshold, prices, 0)
    needed = least_payment(network, link_loads * scarcity_prices[network.link_access_point])
    if needed <= network.objective.load_threshold * scarcity_prices.sum():
        return None
    return Infeasible(tuple(network.access_points[j] for j in np.flatnonzero(scarcity_prices)))
