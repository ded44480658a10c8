"""One access point per location: the shares are rounded, and then improved by single moves.

A location may stay where it is, take its fastest link, or take any link to which the learner gives
a real share. Moving has a price, so a location moves only for a gain that is worth the handovers.
"""

import numpy as np

from perone.exports.appraisal import link_loads, recent_loads, wary_cost
from perone.model.network import Network
from perone.model.objective import Floats

_LEAST_CANDIDATE_SHARE = 0.01
# Moving a location costs this fraction of its load, valued at the network's mean cost per load.
_HANDOVER_COST = 0.15
_SWEEPS = 12  # The most passes that the local search makes over all candidate links.


def assign(network: Network, shares: Floats, recent: Floats, current: Floats) -> Floats:
    """Return shares [links] of 0 or 1 that are near `shares` and are fitted to recent demand.

    Args:
        shares: [links], the learner's association.
        recent: [slots, locations], the demand to fit.
        current: [links], 1 on the link that each location uses now, if any, and otherwise 0.
    """
    if network.unserved.all():
        return shares
    current = current * ~network.link_down
    largest = network.wholly_on_best(shares)
    is_candidate = (shares >= _LEAST_CANDIDATE_SHARE) | (current + largest + network.fastest > 0)
    links = np.flatnonzero(is_candidate)
    exact_loads = recent_loads(network, shares, recent)
    total_load = max(exact_loads.mean(axis=1).sum(), 1e-300)
    cost_per_load = wary_cost(network, exact_loads).sum() / total_load
    current_load = network.location_sum(current * network.full_share_loads(recent.mean(axis=0)))
    cost_of_leaving = _HANDOVER_COST * cost_per_load * network.per_link(current_load)
    handover_cost = (cost_of_leaving * (1 - current))[links]
    unmoved = np.where(network.per_link(network.location_sum(current)) > 0, current, largest)
    # Single moves can get stuck in a local minimum, so the search has several starts.
    starts = unmoved, largest, network.fastest
    results = [_local_search(network, start, links, handover_cost, recent) for start in starts]
    return min(results, key=lambda pair: pair[0])[1]


def moved(network: Network, before: Floats, after: Floats, recent: Floats) -> tuple[int, float]:
    """Return how many locations change access point, and their fraction of the recent demand."""
    changed = network.location_sum(np.abs(after - before)) > 0
    demand = recent.sum(axis=0)
    return int(changed.sum()), float(demand[changed].sum() / max(demand.sum(), 1e-300))


def _local_search(
    network: Network, start: Floats, links: np.ndarray, handover_cost: Floats, recent: Floats
) -> tuple[float, Floats]:
    """Move one location at a time among the candidate `links`, while that lowers the cost.

    Return the final cost, including the `handover_cost` of each chosen link, and the shares.
    """
    location, cell = network.link_location[links], network.link_access_point[links]
    link_load, loads = link_loads(network, recent, links), recent_loads(network, start, recent)
    chosen_link = np.zeros(len(network.locations), np.intp)
    chosen = np.flatnonzero(start[links])
    chosen_link[location[chosen]] = chosen
    costs = wary_cost(network, loads)

    def gain(target: np.ndarray) -> Floats:
        """Return the saving from moving to each `target`, which is an index into `links`."""
        source = chosen_link[location[target]]
        after = wary_cost(network, loads[cell[source]] - link_load[source])
        after += wary_cost(network, loads[cell[target]] + link_load[target])
        before = costs[cell[source]] + costs[cell[target]]
        return np.asarray(before - after + handover_cost[source] - handover_cost[target])

    for _ in range(_SWEEPS):
        alternatives = np.flatnonzero(chosen_link[location] != np.arange(len(links)))
        gains, least_gain = gain(alternatives), 1e-9 * costs.sum()
        if not (gains > least_gain).any():
            break
        for target in alternatives[np.argsort(-gains)[: (gains > least_gain).sum()]]:
            if gain(target[None])[0] > least_gain:
                source, chosen_link[location[target]] = chosen_link[location[target]], target
                pair = cell[[source, target]]
                loads[pair] += [-link_load[source], link_load[target]]
                costs[pair] = wary_cost(network, loads[pair])
    taken = chosen_link[location] == np.arange(len(links))
    shares = np.zeros(len(start))
    shares[links[taken]] = 1
    return float(costs.sum() + handover_cost[taken].sum()), shares
