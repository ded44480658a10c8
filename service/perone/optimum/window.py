"""The best single association for many slots, on a network of any size.

For most locations the best link is clear. Each round frees only the locations whose choice is in
doubt at the current prices, and solves for them exactly. The resulting prices then prove a lower
bound for the whole network.
"""

import numpy as np
from numpy.typing import NDArray

from perone.model.network import Network
from perone.model.objective import Floats
from perone.optimum.certificate import Solution, lower_bound
from perone.optimum.interior import Restricted, solve_restricted
from perone.optimum.outages import nothing_served, on_all_links, served_demand, shares_in_service

_ROUNDS = 60
_FIRST_FREED = 200  # The first round frees up to this many locations for each kind of doubt.
_MOST_FREED = 1500  # Each later round frees a quarter more, up to this number.
_SMALL_NETWORK_LINKS = 600  # With no more links than this, one round frees all locations.


def refine(network: Network, demands: Floats, shares: Floats, gap: float) -> Solution:
    """Improve `shares` [links] until they are within `gap` of the optimum for `demands`.

    `demands` is [slots, locations]. The starting shares may use links that are down. The solution's
    prices are [access points, slots].
    """
    if network.down:
        if network.unserved.all():
            return nothing_served(network, demands, gap)
        start = shares_in_service(network, shares)
        solution = refine(network.in_service(), served_demand(network, demands), start, gap)
        return on_all_links(network, solution)
    objective = network.objective
    active = demands.any(axis=0) & (np.bincount(network.link_location) > 1)
    small = len(shares) <= _SMALL_NETWORK_LINKS
    loads = _loads(network, demands, shares)
    prices, free_count, best = objective.slopes(loads), _FIRST_FREED, None
    for remaining in reversed(range(2 if small else _ROUNDS)):
        costs = (prices @ demands)[network.link_access_point, network.link_location]
        costs *= network.unit_load
        bound = lower_bound(network, costs, prices)
        solution = Solution(shares, objective.cost(loads), bound, prices, gap)
        best = best.improved_by(solution) if best else solution
        if best.converged or not remaining or not active.any():
            break
        if small:
            links = np.flatnonzero(active[network.link_location])
        else:
            links = _links_to_free(network, shares, costs, active, free_count)
        locations, group = np.unique(network.link_location[links], return_inverse=True)
        shares = np.where(np.isin(network.link_location, locations), 0, shares)
        weight = demands[:, locations].T[group] * network.unit_load[links, None]
        base = _loads(network, demands, shares)
        problem = Restricted(objective, group, network.link_access_point[links], weight, base)
        restricted_solution = solve_restricted(problem, gap / 20)
        shares[links] = restricted_solution.shares
        loads = base + problem.carried(restricted_solution.shares)
        prices = restricted_solution.prices
        free_count = min(int(1.25 * free_count), _MOST_FREED)
    return best or solution


def _loads(network: Network, demands: Floats, shares: Floats) -> Floats:
    """Return the loads [access points, slots] under the same shares in every slot."""
    per_unit = np.zeros((len(network.access_points), len(network.locations)))
    per_unit[network.link_access_point, network.link_location] = shares * network.unit_load
    return per_unit @ demands.T


def _links_to_free(
    network: Network, shares: Floats, costs: Floats, active: NDArray[np.bool_], free_count: int
) -> NDArray[np.intp]:
    """Return the indices of the links whose shares the next round may change.

    Up to `free_count` of the `active` locations are chosen for each kind of doubt: those that
    overpay most, those nearest to a tie, and those that are split between links. Each brings the
    links that it uses, and its cheapest unused link.
    """
    location = network.link_location
    largest = network.location_max(shares)
    paid = network.location_sum(shares * costs)
    used = shares > np.minimum(0.01, largest / 2)[location]
    cheapest_unused = network.location_min(np.where(used, np.inf, costs))
    overpaid = paid - network.location_min(costs)
    closeness = cheapest_unused / np.maximum(paid, 1e-300)
    chosen = np.zeros(len(paid), bool)
    for score in -overpaid, closeness, np.where(largest < 0.99, -overpaid, np.inf):
        score = np.where(active, score, np.inf)
        first = np.argsort(score)[:free_count]
        chosen[first[np.isfinite(score[first])]] = True
    return np.flatnonzero(chosen[location] & (used | (costs <= cheapest_unused[location])))
