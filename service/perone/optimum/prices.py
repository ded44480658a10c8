"""One slot, by Newton's method on the access points' prices.

A location's cheapest cost min_j c_j is smoothed to (Σ c_j^−r)^(−1/r), which is concave in the
prices and has no unit. The sharpness r grows in stages, and each stage keeps only the links that
are near a tie.
"""

import numpy as np
from scipy import sparse

from perone.model.network import Network
from perone.model.objective import Floats
from perone.optimum.certificate import Solution, conjugate, lower_bound, supply

_FIRST_SHARPNESS, _WARM_SHARPNESS, _GROWTH = 4.0, 20.0, 5.0
_STAGES, _STEPS = 30, 25
_NEAR = 10.0  # A link is near a tie while its share could be above exp(−_NEAR).
_DENSE_CELLS = 1_000_000


def price_slot(network: Network, demand: Floats, gap: float, prices: Floats | None) -> Solution:
    """The best solution that pricing finds. `prices` is a start, such as the last slot's."""
    objective = network.objective
    weight = network.whole_loads(demand)
    fastest = network.loads(network.strongest, demand)
    slopes = objective.slopes(fastest)
    bound = lower_bound(network, weight * slopes[network.link_access_point], slopes)
    best = Solution(network.strongest, objective.cost(fastest), bound, slopes, gap)
    log_price = (
        np.zeros(len(slopes))
        if prices is None
        else np.log(np.clip(prices, 1, objective.overload_slope))
    )
    sharpness = _FIRST_SHARPNESS if prices is None else _WARM_SHARPNESS
    excess = _excess(network, log_price)
    for _ in range(_STAGES):
        if best.converged or sharpness > 1e9:
            break
        before = log_price
        # Prices stay close enough for the dropped links not to matter; at the edge, go again.
        reach = 0.4 * _NEAR / sharpness
        near = excess <= _NEAR / sharpness
        stage = _Stage(network, weight, near, sharpness)
        log_price = stage.maximise(log_price, reach)
        if sharpness > _WARM_SHARPNESS:
            stage.reserve(log_price)
            log_price = stage.maximise(log_price, reach / 2)
        excess = _excess(network, log_price)
        shares = np.exp(-np.minimum((sharpness + 1) * excess, 100))
        shares /= network.location_sum(shares)[network.link_location]
        cost = objective.cost(network.loads(shares, demand))
        found = np.clip(np.exp(log_price), 1, objective.overload_slope)
        bound = lower_bound(network, weight * found[network.link_access_point], found)
        best = best.improved_by(Solution(shares, cost, bound, found, gap))
        if np.abs(log_price - before).max() < 0.99 * reach:
            sharpness *= _GROWTH
    return best


def _excess(network: Network, log_price: Floats) -> Floats:
    """The logarithm of each link's cost over that of its location's cheapest."""
    value = network.log_rate - log_price[network.link_access_point]
    return network.location_max(value)[network.link_location] - value


class _Stage:
    """The smoothed dual over the links that are near a tie. Other locations are a fixed load."""

    def __init__(self, network: Network, weight: Floats, near: np.ndarray, sharpness: float):
        self.objective, self.sharpness = network.objective, sharpness
        self.size = len(network.access_points)
        links = np.flatnonzero(near & (weight > 0))
        location = network.link_location[links]
        settled = np.bincount(location)[location] == 1
        fixed, links = links[settled], links[~settled]
        loads = np.bincount(network.link_access_point[fixed], weight[fixed], self.size)
        self.fixed = np.asarray(loads, np.float64)
        opens = np.diff(location[~settled], prepend=-1) > 0
        self.first, self.row = np.flatnonzero(opens), np.cumsum(opens) - 1
        self.column, self.log_weight = network.link_access_point[links], np.log(weight[links])

    def maximise(self, log_price: Floats, reach: float) -> Floats:
        objective = self.objective
        low = np.maximum(log_price - reach, 0)
        top = np.minimum(log_price + reach, np.log(objective.overload_slope))
        radius = 4 / self.sharpness
        value, split, paid = self._evaluate(log_price)
        for _ in range(_STEPS):
            price = np.exp(log_price)
            supplied = supply(objective, price)
            spend = np.bincount(self.column, split * paid[self.row], self.size)
            slope = spend + price * (self.fixed - supplied)
            free = ~(((log_price <= low) & (slope <= 0)) | ((log_price >= top) & (slope >= 0)))
            if np.abs(slope[free]).sum() <= self._tolerance(value):
                break
            # Damping by the slope keeps each step within the radius, and vanishes at the optimum.
            diagonal = (self.sharpness + 1) * spend * (1 + 1e-12) + np.abs(slope) / radius + 1e-300
            if objective.alpha:
                curved = supplied < objective.load_threshold
                diagonal += curved * price * (1 - supplied) / objective.alpha
            matrix = np.diag(diagonal) - (self.sharpness + 1) * self._coupling(split, paid)
            step = np.zeros(self.size)
            step[free] = np.linalg.solve(matrix[free][:, free], slope[free])
            for length in 1, 0.4, 0.1, 0.02, 0.002:
                moved = np.clip(log_price + length * step, low, top)
                trial = self._evaluate(moved)
                if trial[0] > value:
                    break
            else:
                break
            log_price, (value, split, paid) = moved, trial
            radius = min(2.0, radius * (2 if length == 1 else max(length, 0.25)))
        return log_price

    def reserve(self, log_price: Floats) -> None:
        """Set aside the load that smoothing leaves uncounted, and the solve's own error.

        Otherwise a full access point would end a hair above the threshold, and count as violated.
        """
        value, split, paid = self._evaluate(log_price)
        counted = split * paid[self.row] / np.exp(log_price)[self.column]
        whole = np.bincount(self.row, split ** (1 + 1 / self.sharpness))[self.row]
        uncounted = np.bincount(self.column, counted * (1 / whole - 1), self.size)
        self.fixed = self.fixed + 1.2 * uncounted + 2 * self._tolerance(value) / np.exp(log_price)

    def _tolerance(self, value: float) -> float:
        return 0.02 * abs(value) / self.sharpness**2

    def _evaluate(self, log_price: Floats) -> tuple[float, Floats, Floats]:
        """The dual's value, each link's part of its location's payment, and those payments."""
        log_cost = self.log_weight + log_price[self.column]
        least = np.minimum.reduceat(log_cost, self.first)
        split = np.exp(np.maximum(self.sharpness * (least[self.row] - log_cost), -100))
        total = np.bincount(self.row, split)
        paid = np.exp(least - np.log(total) / self.sharpness)
        price = np.exp(log_price)
        value = paid.sum() + price @ self.fixed - conjugate(self.objective, price)
        return value, split / total[self.row], paid

    def _coupling(self, split: Floats, paid: Floats) -> Floats:
        """Σ_i paid_i split_i split_iᵀ, [access points, access points]."""
        entries, shape = split * np.sqrt(paid)[self.row], (len(paid), self.size)
        if shape[0] * shape[1] > _DENSE_CELLS:
            rows = sparse.csr_array((entries, (self.row, self.column)), shape)
            return np.asarray((rows.T @ rows).toarray())
        dense = np.zeros(shape)
        dense[self.row, self.column] = entries
        return dense.T @ dense
