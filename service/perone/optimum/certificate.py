"""Solutions, and the lower bounds that prove how good they are.

Give each access point a price p per unit of load, at most the overload slope. The cost V of a load
ρ satisfies V(ρ) ≥ p ρ − V*(p), where V* is the convex conjugate of V. So any association costs at
least what all locations would pay on their cheapest links, minus Σ V*(p). Any prices prove such a
bound, and the best prices raise it to the least cost.
"""

from dataclasses import dataclass

import numpy as np

from perone.model.network import Network
from perone.model.objective import Floats, Objective


@dataclass(frozen=True, eq=False)
class Solution:
    """An association, and the proof of how near it is to the best.

    Attributes:
        shares: [links]. They sum to 1 over a location's links, or to 0 if all of those are down.
        cost: the objective under `shares`, summed over the slots that were solved for.
        lower_bound: no association costs less than this.
        prices: the costs per unit of load that prove the bound. They are [access points] for one
            slot, and [access points, slots] for a window.
        wanted_gap: the relative gap between cost and bound that was asked for.
    """

    shares: Floats
    cost: float
    lower_bound: float
    prices: Floats
    wanted_gap: float

    @property
    def converged(self) -> bool:
        """Return whether the cost is proven to be within `wanted_gap` of the least."""
        return bool(self.cost - self.lower_bound <= self.wanted_gap * self.cost)

    def improved_by(self, other: "Solution") -> "Solution":
        """Return a solution with the lower of the two costs and the higher of the two bounds."""
        primal = other if other.cost < self.cost else self
        dual = other if other.lower_bound > self.lower_bound else self
        return Solution(primal.shares, primal.cost, dual.lower_bound, dual.prices, self.wanted_gap)


def lower_bound(network: Network, link_costs: Floats, prices: Floats) -> float:
    """Return the lower bound that `prices` prove.

    `link_costs` [links] is what each link would pay at those prices with a share of 1.
    """
    return least_payment(network, link_costs) - conjugate(network.objective, prices)


def least_payment(network: Network, link_costs: Floats) -> float:
    """Return the total that the served locations pay, each on its cheapest link in service."""
    if not network.down:
        return float(network.location_min(link_costs).sum())
    cheapest = network.location_min(np.where(network.link_down, np.inf, link_costs))
    return float(cheapest[~network.unserved].sum())


def supply(objective: Objective, prices: Floats) -> Floats:
    """Return the load at which each access point's marginal cost equals its price (1 or more)."""
    if objective.alpha == 0:
        return np.full_like(prices, objective.load_threshold)
    return np.minimum(-np.expm1(-np.log(prices) / objective.alpha), objective.load_threshold)


def conjugate(objective: Objective, prices: Floats) -> float:
    """Return Σ V*(p) = Σ max_ρ (p ρ − V(ρ)), for prices from 1 to the overload slope."""
    loads = supply(objective, prices)
    if objective.alpha == 0:
        return float(((prices - 1) * loads).sum())  # Exact at p = 1, however small the demand.
    return float((prices * loads).sum()) - objective.cost(loads)
