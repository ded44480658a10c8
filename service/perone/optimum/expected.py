"""The plan of least expected cost for one slot whose loads are uncertain.

An access point's true load is its planned load ρ times a log-normal factor u of mean 1. With V as
the cost of a load, its expected cost is F(ρ) = E V(ρ u), and its price is F′(ρ). Newton's method
moves the planned loads until the locations, responding to those prices, cause exactly those loads.
Loads make better unknowns than prices, because at α = 0 a whole range of loads has the price 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from perone.model.network import Network
from perone.model.objective import Floats, Objective
from perone.optimum.market import NEAR, Market, excess

SHARPNESS = 50.0  # The sharpness of the locations' choices in a plan. See `market`.
_REACH = 0.3  # How far log prices may drift apart before the near links are chosen again.
_ROUNDS = 6  # How often the near links may be chosen at one sharpness.
_STEPS = 40  # The most Newton steps in a round.
_TOLERANCE = 2e-3  # Planned and resulting loads must agree within this fraction of the threshold.
_NEGLIGIBLE = 1e-9  # A price is held fixed if its effect on the load is below this.
_FEW_ACCESS_POINTS = 24  # Up to this size, the Newton system is solved densely for the loads.
# A quadrature rule for the standard normal distribution.
_NODES = np.linspace(-4, 4, 25)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()

_Pair = tuple[Floats, Floats]  # The `split` and `paid` that `Market.payments` returns.


@dataclass(frozen=True, eq=False)
class Plan:
    """The planned `loads` and the `log_price` of each access point. Prices determine the shares."""

    loads: Floats
    log_price: Floats


def planned_shares(network: Network, log_price: Floats) -> Floats:
    """Return a plan's shares [links], which fall with a high power of each link's priced load."""
    value = network.log_rate - log_price[network.link_access_point]
    return network.softmax((SHARPNESS + 1) * value)


class ExpectedCost:
    """The function F for each access point, where log u has the standard deviation `spread`.

    V is a smooth part plus a kink at the threshold. The smooth part is averaged by quadrature. The
    kink is averaged in closed form, which keeps F′ continuous.
    """

    def __init__(self, objective: Objective, spread: Floats) -> None:
        self._objective, self._spread = objective, spread
        factors = np.exp(spread[:, None] * _NODES)
        self._factors = factors / (factors @ _WEIGHTS)[:, None]

    def __call__(self, loads: Floats) -> tuple[Floats, Floats, Floats]:
        """Return F, F′ and F″ at these planned loads [access points]."""
        objective, factors, spread = self._objective, self._factors, self._spread
        threshold = objective.load_threshold
        value, mean_slope, curvature = loads, np.ones_like(loads), np.zeros_like(loads)
        if objective.alpha:  # At α = 0, the smooth part is the load itself.
            true_loads = loads[:, None] * factors
            within = np.minimum(true_loads, threshold)
            slope = (1 - within) ** -objective.alpha
            value = (objective.fair(within) + slope * (true_loads - within)) @ _WEIGHTS
            mean_slope = (slope * factors) @ _WEIGHTS
            node_curvature = (true_loads < threshold) * objective.alpha * slope / (1 - within)
            curvature = (node_curvature * factors**2) @ _WEIGHTS
        slope_jump = objective.overload_slope * (1 - 1 / objective.penalty)
        loads = np.maximum(loads, 1e-200 * threshold)
        standard_score = np.log(loads / threshold) / spread + spread / 2
        density = np.exp(-np.minimum(standard_score**2 / 2, 600)) / np.sqrt(2 * np.pi)
        mean_overload = loads * ndtr(standard_score) - threshold * ndtr(standard_score - spread)
        value = value + slope_jump * mean_overload
        mean_slope = mean_slope + slope_jump * ndtr(standard_score)
        curvature = curvature + slope_jump * (density / loads) / spread
        return value, mean_slope, curvature


def plan_slot(network: Network, demand: Floats, spread: Floats, start: Floats) -> Plan | None:
    """Return the plan of least expected cost for a forecast, or None if the search does not settle.

    An access point that is down is planned no load. `planned_shares` gives the plan's shares.

    Args:
        demand: [locations], the forecast, in units of `network.bps_per_unit` bit/s.
        spread: [access points], the standard deviation of log(true load / planned load).
        start: [access points], loads to search from, such as the last plan's, or zeros.
    """
    cost, link_loads = ExpectedCost(network.objective, spread), network.full_share_loads(demand)
    tolerance = _TOLERANCE * network.objective.load_threshold
    # Try the full sharpness at once. If that fails, start again and raise it in stages.
    for stages in (SHARPNESS,), (1.0, 4.0, 12.0, SHARPNESS):
        loads, settled = start, False
        for sharpness in stages:
            reach = _REACH
            for _ in range(_ROUNDS):
                before = np.log(cost(loads)[1])
                near = excess(network, before) <= NEAR / sharpness + reach
                market = Market(network, link_loads, near, sharpness)
                loads, settled = _settle(market, cost, loads, tolerance)
                log_price = np.log(cost(loads)[1])
                if np.ptp(log_price - before) <= reach + NEAR / sharpness / 2:
                    break
                reach, settled = 3 * reach, False
        if settled:
            return Plan(loads, log_price)
    return None


def _settle(
    market: Market, cost: ExpectedCost, loads: Floats, tolerance: float
) -> tuple[Floats, bool]:
    """Maximise the dual, Σ payments − Σ (p ρ − F(ρ)) with p = F′(ρ), over the planned loads ρ.

    Return the loads, and whether they agree within `tolerance` with the loads that their prices
    cause.
    """

    def evaluate(loads: Floats) -> tuple[float, Floats, Floats, _Pair]:
        value, price, curvature = cost(loads)
        split, paid = market.payments(np.log(price))
        dual = paid.sum() + price @ (market.fixed - loads) + value.sum()
        return dual, price, curvature, (split, paid)

    dual, price, curvature, payments = evaluate(loads)
    for _ in range(_STEPS):
        spend = market.spend(*payments)
        gap = market.fixed + spend / price - loads
        if (np.abs(gap) <= tolerance * np.maximum(loads, 1)).all():
            return loads, True
        try:
            step = _newton_step(market, payments, spend, price, curvature, gap)
        except np.linalg.LinAlgError:
            break
        for length in 0.5 ** np.arange(14):
            moved = np.maximum(loads + length * step, 0)
            trial = evaluate(moved)
            # Where prices are flat the dual does not move, and the step is still right.
            if trial[0] >= dual - 1e-12 * abs(dual):
                break
        else:
            break
        loads, (dual, price, curvature, payments) = moved, trial
    return loads, False


def _newton_step(
    market: Market, payments: _Pair, spend: Floats, price: Floats, curvature: Floats, gap: Floats
) -> Floats:
    """Return the change in planned loads that closes the `gap` to the loads that the prices cause.

    `spend` is what each access point is paid, and `price` and `curvature` are its F′ and F″. For a
    large network the unknowns are the log prices, and only those that the step would move.
    """
    power, log_price_per_load = market.sharpness + 1, curvature / price
    if market.size <= _FEW_ACCESS_POINTS:
        response = power * (np.diag(spend) - market.coupling(*payments))
        matrix = np.eye(market.size) + response / price[:, None] * log_price_per_load
        return np.asarray(np.linalg.solve(matrix, gap), np.float64)
    moves = power * spend / price * log_price_per_load > _NEGLIGIBLE
    load_per_log_price = 1 / np.where(moves, log_price_per_load, 1)
    diagonal = price * load_per_log_price + power * spend * (1 + 1e-13)
    rise = market.newton_step(*payments, diagonal, price * gap, moves, rough=True)
    arriving = power * market.coupled(*payments, rise) / price
    return np.where(moves, rise * load_per_log_price, gap + arriving)
