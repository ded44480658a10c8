"""The optimum for one slot, by Newton's method on the access points' prices.

The locations' choices are smoothed as in `market`. The sharpness grows in stages, and each stage
considers only the links that are near a tie.
"""

import numpy as np

from perone.model.network import Network
from perone.model.objective import Floats
from perone.optimum.certificate import Solution, conjugate, lower_bound, supply
from perone.optimum.market import NEAR, Market, excess
from perone.optimum.outages import nothing_served, on_all_links, served_demand

_FIRST_SHARPNESS = 4.0
_WARM_SHARPNESS = 20.0  # The first sharpness when the caller supplies prices to start from.
_SHARPNESS_GROWTH = 5.0  # The factor from one stage to the next.
_STAGES = 30  # The most stages in one solve.
_STEPS = 25  # The most Newton steps in one maximisation.


def price_slot(network: Network, demand: Floats, gap: float, prices: Floats | None) -> Solution:
    """Return the best solution that pricing finds for `demand` [locations].

    The solution may stop short of `gap`, in which case `solve_slot` refines it. `prices`
    [access points] are optional prices to start from, such as those of the slot before.
    """
    if network.down:
        if network.unserved.all():
            return nothing_served(network, demand, gap)
        solution = price_slot(network.in_service(), served_demand(network, demand), gap, prices)
        return on_all_links(network, solution)
    objective = network.objective
    link_loads = network.full_share_loads(demand)
    fastest_loads = network.loads(network.fastest, demand)
    slopes = objective.slopes(fastest_loads)
    bound = lower_bound(network, link_loads * slopes[network.link_access_point], slopes)
    best = Solution(network.fastest, objective.cost(fastest_loads), bound, slopes, gap)
    log_price, sharpness = np.zeros(len(slopes)), _FIRST_SHARPNESS
    if prices is not None:
        log_price, sharpness = np.log(np.clip(prices, 1, objective.overload_slope)), _WARM_SHARPNESS
    log_excess = excess(network, log_price)
    for _ in range(_STAGES):
        if best.converged or sharpness > 1e9:
            break
        before = log_price
        # Log prices may move only this far, so that the links left out cannot matter. If a price
        # reaches this limit, the stage is repeated at the same sharpness.
        reach = 0.4 * NEAR / sharpness
        near = log_excess <= NEAR / sharpness
        stage = _Stage(network, link_loads, near, sharpness)
        log_price = stage.maximise(log_price, reach)
        if sharpness > _WARM_SHARPNESS:
            stage.reserve(log_price)
            log_price = stage.maximise(log_price, reach / 2)
        log_excess = excess(network, log_price)
        shares = np.exp(-np.minimum((sharpness + 1) * log_excess, 100))
        shares /= network.per_link(network.location_sum(shares))
        cost = objective.cost(network.loads(shares, demand))
        stage_prices = np.clip(np.exp(log_price), 1, objective.overload_slope)
        link_costs = link_loads * stage_prices[network.link_access_point]
        bound = lower_bound(network, link_costs, stage_prices)
        best = best.improved_by(Solution(shares, cost, bound, stage_prices, gap))
        if np.abs(log_price - before).max() < 0.99 * reach:
            sharpness *= _SHARPNESS_GROWTH
    return best


class _Stage(Market):
    """The smoothed dual problem at one sharpness, over the links that are near a tie."""

    def __init__(self, network: Network, link_loads: Floats, near: np.ndarray, sharpness: float):
        super().__init__(network, link_loads, near, sharpness)
        self.objective = network.objective

    def maximise(self, log_price: Floats, reach: float) -> Floats:
        """Return the log prices that maximise the dual, within `reach` of `log_price`."""
        objective = self.objective
        low = np.maximum(log_price - reach, 0)
        high = np.minimum(log_price + reach, np.log(objective.overload_slope))
        radius = 4 / self.sharpness
        value, split, paid = self._evaluate(log_price)
        for _ in range(_STEPS):
            price = np.exp(log_price)
            supplied = supply(objective, price)
            spend = self.spend(split, paid)
            slope = spend + price * (self.fixed - supplied)
            free = ~(((log_price <= low) & (slope <= 0)) | ((log_price >= high) & (slope >= 0)))
            if np.abs(slope[free]).sum() <= self._tolerance(value):
                break
            # Damping by the slope keeps each step within the radius, and vanishes at the optimum.
            diagonal = (self.sharpness + 1) * spend * (1 + 1e-12) + np.abs(slope) / radius + 1e-300
            if objective.alpha:
                curved = supplied < objective.load_threshold
                diagonal += curved * price * (1 - supplied) / objective.alpha
            step = self.newton_step(split, paid, diagonal, slope, free)
            for length in 1, 0.4, 0.1, 0.02, 0.002:
                moved = np.clip(log_price + length * step, low, high)
                trial = self._evaluate(moved)
                if trial[0] > value:
                    break
            else:
                break
            log_price, (value, split, paid) = moved, trial
            radius = min(2.0, radius * (2 if length == 1 else max(length, 0.25)))
        return log_price

    def reserve(self, log_price: Floats) -> None:
        """Add to the fixed load what smoothing leaves uncounted, and the solve's own error.

        The dual counts each link with the share split^(1 + 1 / sharpness). Those shares sum to a
        little less than 1 for each location, whereas the real shares sum to 1. Without this
        reserve, a full access point would end just above the threshold, and count as violated.
        """
        value, split, paid = self._evaluate(log_price)
        counted = split * paid[self.row] / np.exp(log_price)[self.column]
        share_sum = np.bincount(self.row, split ** (1 + 1 / self.sharpness))[self.row]
        uncounted = np.bincount(self.column, counted * (1 / share_sum - 1), self.size)
        self.fixed = self.fixed + 1.2 * uncounted + 2 * self._tolerance(value) / np.exp(log_price)

    def _tolerance(self, value: float) -> float:
        """Return the total slope below which a dual of this value counts as maximised."""
        return 0.02 * abs(value) / self.sharpness**2

    def _evaluate(self, log_price: Floats) -> tuple[float, Floats, Floats]:
        """Return the dual's value, and the `split` and `paid` of `Market.payments`."""
        split, paid = self.payments(log_price)
        price = np.exp(log_price)
        value = paid.sum() + price @ self.fixed - conjugate(self.objective, price)
        return value, split, paid
