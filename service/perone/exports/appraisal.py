"""The cost of shares on recent demand. In these functions `recent` is [slots, locations]."""

from dataclasses import dataclass

import numpy as np

from perone.model.network import Network
from perone.model.objective import Floats

# An export that was fitted to recent demand alone would fill access points right up to the
# threshold. To leave headroom, it is fitted to these multiples of that demand.
_DEMAND_LEVELS = np.array([0.9, 1.0, 1.1])


@dataclass(frozen=True)
class Appraisal:
    """The total cost and the number of violations over the recent slots."""

    cost: float
    violations: int


def appraise(network: Network, shares: Floats, recent: Floats) -> Appraisal:
    """Return the totals that `shares` [links] would have had on the recent demand."""
    loads = recent_loads(network, shares, recent)
    return Appraisal(network.objective.cost(loads), int(network.objective.violated(loads).sum()))


def recent_loads(network: Network, shares: Floats, recent: Floats) -> Floats:
    """Return the loads [access points, slots] under `shares` [links]."""
    return np.column_stack([network.loads(shares, demand) for demand in recent])


def link_loads(network: Network, recent: Floats, links: np.ndarray) -> Floats:
    """Return the load [links, slots] of each of these links if it carried its whole location."""
    return np.asarray(network.unit_load[links, None] * recent.T[network.link_location[links]])


def wary_cost(network: Network, loads: Floats) -> Floats:
    """Return the cost with headroom, which the exports minimise, of `loads` [..., slots].

    It is the mean over the slots, and over demand a tenth lower, the same and a tenth higher.
    """
    costs = network.objective.costs(np.maximum(loads, 0)[..., None] * _DEMAND_LEVELS)
    return np.asarray(costs.mean(axis=(-1, -2)))


def wary_slopes(network: Network, loads: Floats) -> Floats:
    """Return the slope of `wary_cost` in each of these loads, up to a constant factor."""
    slopes = network.objective.slopes(np.maximum(loads, 0)[..., None] * _DEMAND_LEVELS)
    return np.asarray(slopes @ _DEMAND_LEVELS)
