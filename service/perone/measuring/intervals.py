"""How sure the difference between paired days is, and how many pairs it takes to see one.

An effect is θ = log(A / B) − log(C / D): the steered days' sums of a measure's part and whole, over
the others'. Pair i moves it by its influence, z_i = a_i / A − b_i / B − c_i / C + d_i / D. With w_i
its share of the sums,

    var θ = Σ z_i² / (1 − w_i),        degrees of freedom = (Σ w_i²)² / Σ w_i⁴ − 1.

For pairs of one size those are Student's own. Satterthwaite's form gives fewer where a few days
hold most of the overloads.

A logarithm fails where steering leaves hardly any overloads: with one in all, the interval would
reach past 1 however many the other days had. So for counts, each end is drawn in to that of
Fieller's interval, which tests each ratio by the pairs' differences, where that is the nearer.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from perone.measuring.sums import Measure
from perone.model.objective import Floats

FEWEST_PAIRS = 2
_LEAST_WIDTH = 1e-6  # Days that are exactly alike must not differ by their rounding.
_POWER, _MOST_NEEDED = 0.8, 1000


@dataclass(frozen=True)
class Effect:
    """Steered over unsteered, and the ends of its interval."""

    ratio: float
    low: float
    high: float


def effect(
    measure: Measure, steered: Floats, unsteered: Floats, confidence: float = 0.95
) -> Effect | None:
    """From the sums [pairs, sums] of each pair's two days. None with a denominator of zero."""
    sums = _four_sums(measure, steered, unsteered)
    sums = sums[:, (sums[1] > 0) & (sums[3] > 0)]
    if sums.shape[1] < FEWEST_PAIRS or not sums[2].any():
        return None
    is_zero = not sums[0].any()
    if is_zero:  # Zero has no logarithm, so the upper end is that of half an event.
        sums[0] = 0.5 * sums[1] / sums[1].sum()
    totals, quantile = sums.sum(axis=1), (1 + confidence) / 2
    shares = sums / totals[:, None]
    influence, weight = [1, -1, -1, 1] @ shares, shares[::2].mean(axis=0)
    variance = (influence**2 / np.maximum(1 - weight, 0.25)).sum()
    freedom = max((weight**2).sum() ** 2 / (weight**4).sum() - 1, 1)
    width = max(stdtrit(freedom, quantile) * np.sqrt(variance), _LEAST_WIDTH)
    widths = np.array([width, width])
    if measure.counts_harm:
        arms = shares[::2] - shares[1::2]
        fieller = [_fieller_factor(arms[k], arms[1 - k], quantile) for k in (1, 0)]
        widths = np.minimum(widths, np.log(fieller))
        # A few events are no surer than chance leaves them.
        by_chance = ndtri(quantile) * np.sqrt((1 / np.maximum(totals[::2], 0.5)).sum())
        widths = np.maximum(widths, by_chance)
    log_ratio = np.log(np.maximum(totals, 1e-300)) @ [1, -1, -1, 1]
    ratio, low, high = np.exp(np.minimum(log_ratio + np.r_[0, [-1, 1] * widths], 300)).tolist()
    return Effect(0, 0, high) if is_zero else Effect(ratio, low, high)


def _fieller_factor(above: Floats, below: Floats, quantile: float) -> float:
    """The most times its estimate that a ratio can be, from the pairs' influences on its two rates.

    That is the largest k with (1 − k)² ≤ t² n / (n − 1) Σ (above_i − k below_i)², if there is one.
    """
    pairs = len(above)
    scale = stdtrit(pairs - 1, quantile) ** 2 * pairs / (pairs - 1)
    a, b, c = 1 - scale * np.array([below @ below, above @ below, above @ above])
    return float((b + np.sqrt(max(b * b - a * c, 0))) / a) if a > 0 else np.inf


def pairs_needed(measure: Measure, first: Floats, second: Floats, gain: float) -> int | None:
    """How many pairs would show a `gain`, such as 0.05, four times in five.

    The sums [pairs, sums] are of adjacent days that were not steered. None is over a thousand.
    """
    sums = _four_sums(measure, first, second)
    means = (sums[:2] + sums[2:]).mean(axis=1, keepdims=True) / 2
    spread = np.sqrt(np.mean(([1, -1] @ ((sums[:2] - sums[2:]) / means)) ** 2))
    size = -np.log1p(-gain) if measure.counts_harm else np.log1p(gain)
    pairs = np.arange(FEWEST_PAIRS, _MOST_NEEDED + 1)
    visible = (stdtrit(pairs - 1, 0.975) + stdtrit(pairs - 1, _POWER)) * spread / np.sqrt(pairs)
    return next(iter(pairs[visible <= size].tolist()), None)


def _four_sums(measure: Measure, first: Floats, second: Floats) -> Floats:
    return np.array([day[:, k] for day in (first, second) for k in (measure.part, measure.whole)])
