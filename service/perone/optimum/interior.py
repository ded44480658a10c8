"""A primal-dual interior-point method for one association over many slots and a few links.

Each load is written as ρ = ρ0 − room + over, where ρ0 is the threshold. It then costs φ(ρ0 − room)
+ overload slope × over, where φ is the α-fair cost. The variables that belong to one slot and one
access point are eliminated. So the Newton system has one row for each link beyond a location's
first, however many slots there are.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from perone.model.objective import Floats, Objective
from perone.optimum.certificate import Solution, conjugate

_ITERATIONS = 100  # The most steps in one solve.

# Either the primal variables (shares, room, overload), or the multipliers that keep them positive.
_Triple = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Restricted:
    """The problem of choosing the shares of a few links, while all other shares stay fixed.

    Attributes:
        group: [links], each link's location. Locations are numbered from 0, in ascending order.
        access_point: [links], each link's access point.
        weight: [links, slots], each link's load at a share of 1.
        base: [access points, slots], the load from all other links.
    """

    objective: Objective
    group: NDArray[np.intp]
    access_point: NDArray[np.intp]
    weight: Floats
    base: Floats

    def carried(self, shares: Floats) -> Floats:
        """Return the loads [access points, slots] that these links add at `shares`."""
        placed = np.zeros((len(self.base), len(shares)))
        placed[self.access_point, np.arange(len(shares))] = shares
        return placed @ self.weight

    def link_costs(self, prices: Floats) -> Floats:
        """Return what each link would pay over all slots at a share of 1, at these prices."""
        return np.asarray((prices @ self.weight.T)[self.access_point, np.arange(len(self.group))])

    def solution(self, shares: Floats, prices: Floats, gap: float) -> Solution:
        """Return an iterate as a solution, with its shares normalised and its prices clipped."""
        shares = shares / np.bincount(self.group, shares)[self.group]
        prices = np.clip(prices, 1, self.objective.overload_slope)
        first = np.flatnonzero(np.diff(self.group, prepend=-1))
        cheapest = np.minimum.reduceat(self.link_costs(prices), first)
        paid = cheapest.sum() + (prices * self.base).sum()
        cost = self.objective.cost(self.base + self.carried(shares))
        return Solution(shares, cost, paid - conjugate(self.objective, prices), prices, gap)


def solve_restricted(problem: Restricted, gap: float) -> Solution:
    """Solve the restricted problem to within `gap`, by Mehrotra's predictor-corrector method.

    If the method stalls, the best solution so far is returned.
    """
    objective = problem.objective
    threshold, overload_slope = objective.load_threshold, objective.overload_slope
    shares = 1 / np.bincount(problem.group)[problem.group]
    loads = problem.base + problem.carried(shares)
    room = np.maximum(threshold - loads, 0) + 0.2 * threshold
    price = np.full_like(loads, overload_slope / 2)
    costs = problem.link_costs(price)
    primal: _Triple = shares, room, loads - threshold + room
    dual: _Triple = costs + 0.1 * overload_slope * threshold, price.copy(), overload_slope - price
    count = sum(part.size for part in primal)
    best = problem.solution(shares, price, gap)
    for _ in range(_ITERATIONS):
        products = [x * y for x, y in zip(primal, dual, strict=True)]
        total = sum(part.sum() for part in products)
        if best.converged or total < 1e-14 * best.cost:
            break
        try:
            direction = _newton(problem, primal, dual, price)
        except LinAlgError:
            break
        dx, dy = direction([-part for part in products])
        length = _longest_step(primal + dual, dx + dy)
        predicted = zip(_moved(primal, dx, length), _moved(dual, dy, length), strict=True)
        centring = max((sum((x * y).sum() for x, y in predicted) / total) ** 2, 0.02)
        target = centring * total / count
        changes = [target - xy - length * a * b for xy, a, b in zip(products, dx, dy, strict=True)]
        dx, dy = direction(changes)
        length = 0.99 * _longest_step(primal + dual, dx + dy)
        if objective.alpha:
            # φ′ is steep: trust its tangent only while it changes by a modest factor.
            change = objective.alpha * np.abs(dx[1] / (1 - threshold + primal[1])).max()
            length = min(length, 2 / max(change, 1e-9))
        primal, dual = _moved(primal, dx, length), _moved(dual, dy, length)
        price = price - length * dy[2]
        best = best.improved_by(problem.solution(primal[0], price, gap))
    return best


def _moved(point: _Triple, step: _Triple, length: float) -> _Triple:
    """Return point + length × step."""
    return point[0] + length * step[0], point[1] + length * step[1], point[2] + length * step[2]


def _longest_step(point: tuple[Floats, ...], step: tuple[Floats, ...]) -> float:
    """Return the longest step length, up to 1, at which no variable is negative."""
    return 1 / max(1.0, *(-float((d / x).min()) for x, d in zip(point, step, strict=True)))


def _newton(
    problem: Restricted, primal: _Triple, dual: _Triple, price: Floats
) -> Callable[[list[Floats]], tuple[_Triple, _Triple]]:
    """Factor the Newton system, and return a function that solves it.

    That function takes the wanted changes in the three products primal × dual, and returns the
    primal and the dual step.
    """
    (shares, room, over), (share_multiplier, room_multiplier, overload_multiplier) = primal, dual
    objective, group = problem.objective, problem.group
    idle = 1 - objective.load_threshold + room
    slope = idle**-objective.alpha
    stiffness = objective.alpha * slope / idle + room_multiplier / room
    curvature = 1 / (1 / stiffness + over / overload_multiplier)

    # Shares move between each location's largest link and its spare ones, so their sum stays 1.
    order = np.lexsort((-shares, group))
    is_first = np.diff(group, prepend=-1) > 0
    spare = order[~is_first]
    main = order[is_first][group[spare]]
    barrier = share_multiplier / shares
    matrix = (main[:, None] == main) * barrier[main]
    matrix[np.diag_indices_from(matrix)] += barrier[spare]
    gains, loses = problem.access_point[spare], problem.access_point[main]
    for j in np.unique(problem.access_point):
        rows = np.flatnonzero((gains == j) | (loses == j))
        gained = gains[rows] == j
        block = problem.weight[np.where(gained, spare[rows], main[rows])] * np.sqrt(curvature[j])
        block[~gained] *= -1
        matrix[np.ix_(rows, rows)] += block @ block.T
    matrix[np.diag_indices_from(matrix)] *= 1 + 1e-13
    factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)

    def direction(wanted: list[Floats]) -> tuple[_Triple, _Triple]:
        residual = slope + room_multiplier - price + wanted[1] / room
        shift = wanted[2] / overload_multiplier - residual / stiffness
        costs = problem.link_costs(price - curvature * shift)
        reduced_costs = costs - share_multiplier - wanted[0] / shares
        moves = cho_solve(factor, reduced_costs[main] - reduced_costs[spare], check_finite=False)
        d_shares = -np.bincount(main, moves, len(shares)).astype(np.float64)
        d_shares[spare] = moves
        d_price = curvature * (problem.carried(d_shares) - shift)
        d_room = (residual - d_price) / stiffness
        d_over = (wanted[2] + over * d_price) / overload_multiplier
        d_share_multiplier = (wanted[0] - share_multiplier * d_shares) / shares
        d_room_multiplier = (wanted[1] - room_multiplier * d_room) / room
        return (d_shares, d_room, d_over), (d_share_multiplier, d_room_multiplier, -d_price)

    return direction
