"""Solving with access points down: solve the network that remains, and map its shares back."""

from dataclasses import replace

import numpy as np

from perone.model.network import Network
from perone.model.objective import Floats
from perone.optimum.certificate import Solution


def served_demand(network: Network, demand: Floats) -> Floats:
    """Return `demand` [..., locations] for only the locations of `network.in_service()`."""
    return np.asarray(demand, np.float64)[..., ~network.unserved]


def on_all_links(network: Network, solution: Solution) -> Solution:
    """Extend a solution for `network.in_service()` with a share of 0 for each link that is down."""
    shares = np.zeros(len(network.link_location))
    shares[~network.link_down] = solution.shares
    return replace(solution, shares=shares)


def nothing_served(network: Network, demand: Floats, gap: float) -> Solution:
    """Return the solution for a network in which every link is down.

    `demand` is [locations] or [slots, locations], and only sets the shape of the prices.
    """
    prices = np.ones((len(network.access_points), *np.shape(demand)[:-1]))
    return Solution(np.zeros(len(network.link_location)), 0.0, 0.0, prices, gap)


def shares_in_service(network: Network, shares: Floats) -> Floats:
    """Return `shares` for the links of `network.in_service()`.

    The share of a link that is down moves to its location's fastest link in service.
    """
    lost = network.location_sum(shares * network.link_down)
    return (shares + network.per_link(lost) * network.fastest)[~network.link_down]
