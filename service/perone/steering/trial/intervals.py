"""How certain the difference between paired days is, and how many pairs it takes to see one.

An effect is θ = log(A / B) − log(C / D). A and B are the sums of a metric's numerator and
denominator over the steered days, and C and D those over the unsteered days. Pair i contributes a_i
to d_i, and moves θ by its influence, z_i = a_i / A − b_i / B − c_i / C + d_i / D. With w_i its
share of the sums,

    var θ = Σ z_i² / (1 − w_i),        degrees of freedom = (Σ w_i²)² / Σ w_i⁴ − 1.

For pairs of equal size these are the formulas of Student's paired test. Satterthwaite's form gives
fewer degrees of freedom where a few days hold most of the overloads.

A logarithm fails where steering leaves hardly any overloads: with one in all, the interval would
reach past 1 however many the other days had. So for counts of events, each end of the interval is
replaced by that of Fieller's interval for a ratio, if that end is nearer.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from perone.model.objective import Floats
from perone.steering.trial.sums import RatioMetric

MIN_PAIRS = 2
_MIN_WIDTH = 1e-6  # Days that are exactly alike must not seem to differ through rounding.
_POWER = 0.8  # The probability with which a trial of the advised length shows a true gain.
_MAX_ADVISED_PAIRS = 1000


@dataclass(frozen=True)
class EffectEstimate:
    """A metric on steered days divided by that on unsteered days, with its confidence interval."""

    ratio: float
    low: float
    high: float


def estimate_effect(
    metric: RatioMetric, steered: Floats, unsteered: Floats, confidence: float = 0.95
) -> EffectEstimate | None:
    """Estimate the effect from the sums [pairs, sums] of each pair's two days.

    Returns None if there are too few pairs, or if the metric is zero on the unsteered days.
    """
    sums = _four_sums(metric, steered, unsteered)
    sums = sums[:, (sums[1] > 0) & (sums[3] > 0)]
    if sums.shape[1] < MIN_PAIRS or not sums[2].any():
        return None
    is_zero = not sums[0].any()
    if is_zero:  # Zero has no logarithm, so the upper end is computed for half an event.
        sums[0] = 0.5 * sums[1] / sums[1].sum()
    totals, quantile = sums.sum(axis=1), (1 + confidence) / 2
    shares = sums / totals[:, None]
    influence, weight = [1, -1, -1, 1] @ shares, shares[::2].mean(axis=0)
    variance = (influence**2 / np.maximum(1 - weight, 0.25)).sum()
    freedom = max((weight**2).sum() ** 2 / (weight**4).sum() - 1, 1)
    width = max(stdtrit(freedom, quantile) * np.sqrt(variance), _MIN_WIDTH)
    widths = np.array([width, width])
    if metric.counts_harm:
        arms = shares[::2] - shares[1::2]
        fieller = [_fieller_factor(arms[k], arms[1 - k], quantile) for k in (1, 0)]
        widths = np.minimum(widths, np.log(fieller))
        # The interval is never narrower than the Poisson noise in the numbers of events.
        poisson_width = ndtri(quantile) * np.sqrt((1 / np.maximum(totals[::2], 0.5)).sum())
        widths = np.maximum(widths, poisson_width)
    log_ratio = np.log(np.maximum(totals, 1e-300)) @ [1, -1, -1, 1]
    ratio, low, high = np.exp(np.minimum(log_ratio + np.r_[0, [-1, 1] * widths], 300)).tolist()
    return EffectEstimate(0, 0, high) if is_zero else EffectEstimate(ratio, low, high)


def pairs_needed(metric: RatioMetric, first: Floats, second: Floats, gain: float) -> int | None:
    """Return how many pairs of days would show a `gain`, such as 0.05, four times in five.

    `first` and `second` are the sums [pairs, sums] of adjacent days that were not steered, which
    show how much days differ by themselves. Returns None if over a thousand pairs are needed.
    """
    sums = _four_sums(metric, first, second)
    means = (sums[:2] + sums[2:]).mean(axis=1, keepdims=True) / 2
    spread = np.sqrt(np.mean(([1, -1] @ ((sums[:2] - sums[2:]) / means)) ** 2))
    log_gain = -np.log1p(-gain) if metric.counts_harm else np.log1p(gain)
    pairs = np.arange(MIN_PAIRS, _MAX_ADVISED_PAIRS + 1)
    visible = (stdtrit(pairs - 1, 0.975) + stdtrit(pairs - 1, _POWER)) * spread / np.sqrt(pairs)
    return next(iter(pairs[visible <= log_gain].tolist()), None)


def _fieller_factor(above: Floats, below: Floats, quantile: float) -> float:
    """Return the largest factor by which a ratio of two rates can exceed its estimate.

    `above` and `below` are the pairs' influences on the two rates. The factor is the largest k with
    (1 − k)² ≤ t² n / (n − 1) Σ (above_i − k below_i)², and is infinite if there is no largest.
    """
    pairs = len(above)
    scale = stdtrit(pairs - 1, quantile) ** 2 * pairs / (pairs - 1)
    a, b, c = 1 - scale * np.array([below @ below, above @ below, above @ above])
    return float((b + np.sqrt(max(b * b - a * c, 0))) / a) if a > 0 else np.inf


def _four_sums(metric: RatioMetric, first: Floats, second: Floats) -> Floats:
    """Return [4, pairs]: the numerator and denominator of the first days, then of the second."""
    indices = metric.numerator, metric.denominator
    return np.array([days[:, index] for days in (first, second) for index in indices])
