"""How loads really respond to each relation's offset, learned by a Kalman filter per relation.

Two factors correct what the border model assumes. The *width* scales the load that leaves the
source, and the *cost* scales what that load becomes at the target. So the source's load shows the
width, and the target's load shows the product of the two. Each relation has a filter of its own,
which keeps the size of the state proportional to the number of relations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from weakref import WeakKeyDictionary

import numpy as np

from perone.model.objective import Floats
from perone.steering.estimation.borders import BorderModel

# The variances of the two log factors before any evidence.
_PRIOR_WIDTH_VARIANCE, _PRIOR_COST_VARIANCE = 0.7**2, 0.25**2
# The same, by the names of their fields. The other fields of an `OffsetResponse` start at 0.
PRIOR_VARIANCES = {"width_variance": _PRIOR_WIDTH_VARIANCE, "cost_variance": _PRIOR_COST_VARIANCE}
# Crowds move, so the variances drift back to their priors with this time constant.
_VARIANCE_RETURN_SLOTS = 250
# The factors drift back to 1, so that a relation that was found costly is tried again in the end.
_FACTOR_RETURN_SLOTS = 4000
_MAX_LOG_FACTOR = np.log(6.0)  # Each factor stays between a sixth and six.
# Plans overrate the load that reaches a target by this many standard deviations.
_CAUTION = 0.15


@dataclass(frozen=True, eq=False)
class OffsetResponse:
    """The logarithms of the two factors, and their covariance matrix. Each field is [relations]."""

    log_width: Floats
    log_cost: Floats
    width_variance: Floats
    cost_variance: Floats
    covariance: Floats

    @classmethod
    def prior(cls, relations: int) -> "OffsetResponse":
        """Return the response before any evidence, in which both factors are 1."""
        zero = np.zeros(relations)
        return cls(zero, zero, zero + _PRIOR_WIDTH_VARIANCE, zero + _PRIOR_COST_VARIANCE, zero)

    @property
    def arrival_variance(self) -> Floats:
        """The variance of log width + log cost, which scales the load that reaches the target."""
        return self.width_variance + self.cost_variance + 2 * self.covariance


def update_response(old: OffsetResponse, pulls: Floats, weights: Floats) -> OffsetResponse:
    """Return the response after one slot's evidence from the loads at each relation's two ends.

    A load has an error e, a variance v, and a slope h in the log factor that it depends on. Its
    pull is −h e / v and its weight is h² / v. `pulls` and `weights` are [2, relations], with the
    sources first and the targets second.
    """
    source_pull, target_pull = pulls
    source_weight, target_weight = weights
    # Evidence adds to the precision, which is the inverse of the covariance matrix.
    determinant = old.width_variance * old.cost_variance - old.covariance**2
    on_width = old.cost_variance / determinant + source_weight + target_weight
    on_cost = old.width_variance / determinant + target_weight
    on_both = target_weight - old.covariance / determinant
    inverse = np.array([on_cost, on_width, -on_both]) / (on_width * on_cost - on_both**2)
    width_variance, cost_variance, covariance = inverse

    pull, keep = source_pull + target_pull, 1 - 1 / _FACTOR_RETURN_SLOTS
    log_width = keep * old.log_width + width_variance * pull + covariance * target_pull
    log_cost = keep * old.log_cost + covariance * pull + cost_variance * target_pull
    return OffsetResponse(
        np.clip(log_width, -_MAX_LOG_FACTOR, _MAX_LOG_FACTOR),
        np.clip(log_cost, -_MAX_LOG_FACTOR, _MAX_LOG_FACTOR),
        width_variance + (_PRIOR_WIDTH_VARIANCE - width_variance) / _VARIANCE_RETURN_SLOTS,
        cost_variance + (_PRIOR_COST_VARIANCE - cost_variance) / _VARIANCE_RETURN_SLOTS,
        covariance - covariance / _VARIANCE_RETURN_SLOTS,
    )


_PerBand = Callable[[BorderModel, OffsetResponse], Floats]


def _cached_per_response(compute: _PerBand) -> _PerBand:
    """Keep a function's result for as long as its response lives, since a slot asks repeatedly."""
    results: WeakKeyDictionary[OffsetResponse, tuple[Floats, Floats]] = WeakKeyDictionary()

    @wraps(compute)
    def cached(borders: BorderModel, response: OffsetResponse) -> Floats:
        if (known := results.get(response)) is None or known[0] is not borders.fraction:
            known = results[response] = borders.fraction, compute(borders, response)
        return known[1]

    return cached


@_cached_per_response
def band_depletion(borders: BorderModel, response: OffsetResponse) -> Floats:
    """Return `BorderModel.depletion` at the widths that were learned."""
    return borders.depletion(np.exp(response.log_width))


@_cached_per_response
def band_fractions(borders: BorderModel, response: OffsetResponse) -> Floats:
    """Return the likely fraction of its source's own load that each band holds."""
    width = np.exp(response.log_width)[borders.relation]
    return borders.fraction * width * band_depletion(borders, response)


@_cached_per_response
def band_costs(borders: BorderModel, response: OffsetResponse) -> Floats:
    """Return each band's likely load on its target, per unit of load on its source."""
    return borders.cost * np.exp(response.log_cost)[borders.relation]


@_cached_per_response
def cautious_band_costs(borders: BorderModel, response: OffsetResponse) -> Floats:
    """Return the costs to plan with. The less is known about a relation, the higher they are."""
    caution = np.exp(_CAUTION * np.sqrt(response.arrival_variance))
    return band_costs(borders, response) * caution[borders.relation]
