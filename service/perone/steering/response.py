"""How loads really answer to each relation's offset: a small Kalman filter per relation.

Two factors correct what the borders assume: the *width*, on the load that leaves the source, and
the *cost*, on what that load becomes at the target. So the source's load shows the width, and the
target's shows their product. Relations are filtered apart, which keeps the state linear in size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from weakref import WeakKeyDictionary

import numpy as np

from perone.model.cells import Indices
from perone.model.matching import take
from perone.model.objective import Floats
from perone.steering.borders import Borders

# Standard deviations of the log factors before any evidence.
_WIDTH_DOUBT, _COST_DOUBT = 0.7, 0.25
_DOUBT_RETURNS_SLOTS = 250  # Crowds move, so old evidence counts for less.
_FACTOR_FADES_SLOTS = 4000  # A relation that was found dear is tried again in the end.
_MAX_LOG_FACTOR = np.log(6.0)
_CAUTION = 0.15  # Standard deviations by which plans overrate what a target receives.


@dataclass(frozen=True, eq=False)
class Response:
    """The log factors and their covariance, each [relations]."""

    log_width: Floats
    log_cost: Floats
    width_variance: Floats
    cost_variance: Floats
    covariance: Floats

    @property
    def arrival_variance(self) -> Floats:
        """The variance of log width + log cost: of the log load that reaches the target."""
        return self.width_variance + self.cost_variance + 2 * self.covariance


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one end's load says about each relation's log factor, [relations].

    For an error e of variance v and slope h in the factor, `pull` is −h e / v, `weight` h² / v.
    """

    pull: Floats
    weight: Floats


def _once(find: Callable[[Borders, Response], Floats]) -> Callable[[Borders, Response], Floats]:
    """A slot asks several times for the same figures of a response."""
    found: WeakKeyDictionary[Response, tuple[Floats, Floats]] = WeakKeyDictionary()

    @wraps(find)
    def remembered(borders: Borders, response: Response) -> Floats:
        if (known := found.get(response)) is None or known[0] is not borders.part:
            known = found[response] = borders.part, find(borders, response)
        return known[1]

    return remembered


def start(borders: Borders) -> Response:
    """The borders as assumed, with full doubt."""
    zero = np.zeros(len(borders.cells.source))
    return Response(zero, zero, zero + _WIDTH_DOUBT**2, zero + _COST_DOUBT**2, zero)


def learn(old: Response, source: Evidence, target: Evidence) -> Response:
    """The response after one slot's evidence from both ends."""
    # Evidence adds to the inverse of the covariance.
    determinant = old.width_variance * old.cost_variance - old.covariance**2
    on_width = old.cost_variance / determinant + source.weight + target.weight
    on_cost = old.width_variance / determinant + target.weight
    on_both = target.weight - old.covariance / determinant
    inverse = np.array([on_cost, on_width, -on_both]) / (on_width * on_cost - on_both**2)
    width_variance, cost_variance, covariance = inverse

    pull, keep = source.pull + target.pull, 1 - 1 / _FACTOR_FADES_SLOTS
    log_width = keep * old.log_width + width_variance * pull + covariance * target.pull
    log_cost = keep * old.log_cost + covariance * pull + cost_variance * target.pull
    return Response(
        np.clip(log_width, -_MAX_LOG_FACTOR, _MAX_LOG_FACTOR),
        np.clip(log_cost, -_MAX_LOG_FACTOR, _MAX_LOG_FACTOR),
        width_variance + (_WIDTH_DOUBT**2 - width_variance) / _DOUBT_RETURNS_SLOTS,
        cost_variance + (_COST_DOUBT**2 - cost_variance) / _DOUBT_RETURNS_SLOTS,
        covariance - covariance / _DOUBT_RETURNS_SLOTS,
    )


def carry(old: Response, places: Indices) -> Response:
    """The response after an edit. `places` has each relation's old place, or −1."""
    return Response(
        take(old.log_width, places, 0),
        take(old.log_cost, places, 0),
        take(old.width_variance, places, _WIDTH_DOUBT**2),
        take(old.cost_variance, places, _COST_DOUBT**2),
        take(old.covariance, places, 0),
    )


@_once
def depletion(borders: Borders, response: Response) -> Floats:
    """[bands]: the part of each band that is left, at the widths that were learned."""
    return borders.depletion(np.exp(response.log_width))


@_once
def parts(borders: Borders, response: Response) -> Floats:
    """[bands]: each one's likely part of its source's own load."""
    width = np.exp(response.log_width)[borders.relation]
    return borders.part * width * depletion(borders, response)


@_once
def costs(borders: Borders, response: Response) -> Floats:
    """Each band's likely load on its target, per unit of load on its source."""
    return borders.cost * np.exp(response.log_cost)[borders.relation]


@_once
def cautious_costs(borders: Borders, response: Response) -> Floats:
    """The costs to plan with: higher, the less is known of a relation."""
    caution = np.exp(_CAUTION * np.sqrt(response.arrival_variance))
    return costs(borders, response) * caution[borders.relation]
