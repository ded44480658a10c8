"""The intervals against chance, on seeded, made-up days with a weekly rhythm."""

import numpy as np
import pytest
from scipy import stats

from perone.steering.trial.intervals import estimate_effect, pairs_needed
from perone.steering.trial.sums import METRICS, Sum


def made_up_pairs(rng, name, pairs, ratio, weekend=0.3, noise=0.1):
    """The sums of steered days, and of the others, where steering brings this ratio."""
    measure, sums = METRICS[name], np.zeros((2 * pairs, len(Sum)))
    size = np.where((np.arange(2 * pairs) + rng.integers(7)) % 7 > 4, weekend, 1)
    heads = rng.random(pairs) < 0.5
    steered = np.c_[heads, ~heads].ravel()
    level = size * rng.lognormal(0, noise, 2 * pairs) * ratio**steered
    sums[:, measure.denominator] = 1000
    sums[:, measure.numerator] = rng.poisson(60 * level**3) if measure.counts_harm else level
    return sums[steered], sums[~steered]


@pytest.mark.parametrize("name", ["throughput", "overloads"])
@pytest.mark.parametrize(("pairs", "weekend"), [(2, 1), (3, 0.5), (7, 1), (7, 0.3), (20, 0.5)])
def test_nineteen_intervals_in_twenty_hold_the_truth(name, pairs, weekend):
    rng, truth = np.random.default_rng(pairs), 0.9**3 if name == "overloads" else 0.9
    found = [
        estimate_effect(METRICS[name], *made_up_pairs(rng, name, pairs, 0.9, weekend))
        for _ in range(600)
    ]
    assert np.mean([each.low <= truth <= each.high for each in found if each]) > 0.93


def test_for_days_of_one_size_it_is_students_interval():
    steered, others = made_up_pairs(np.random.default_rng(0), "throughput", 7, 1.02, 1, 0.005)
    paired = stats.ttest_rel(*(np.log(day[:, Sum.VOLUME_MBIT]) for day in (steered, others)))
    found = estimate_effect(METRICS["throughput"], steered, others)
    assert np.log([found.low, found.high]) == pytest.approx(paired.confidence_interval(), rel=0.01)


def test_a_denominator_of_zero_gives_no_effect_and_a_few_events_prove_nothing():
    none, few, many = (np.zeros((7, len(Sum))) for _ in range(3))
    for sums, overloads in (none, 0), (few, 1), (many, 40):
        sums[:, Sum.CELL_SLOTS], sums[:, Sum.OVERLOADS] = 1000, overloads
    measure = METRICS["overloads"]
    assert (
        estimate_effect(measure, many, none)
        is estimate_effect(METRICS["drop_rate"], many, many)
        is None
    )
    gone = estimate_effect(measure, none, many)
    assert gone.ratio == gone.low == 0 < gone.high < 0.1
    assert estimate_effect(measure, none, few).high > 1
    assert estimate_effect(measure, 2 * few - none, few).low < 1


def overloaded(*by_day):
    sums = np.zeros((len(by_day), len(Sum)))
    sums[:, Sum.CELL_SLOTS], sums[:, Sum.OVERLOADS] = 1000, by_day
    return sums


def test_one_overload_left_of_many_is_a_clear_gain_but_one_bad_day_is_none():
    measure, one = METRICS["overloads"], overloaded(1, 0, 0, 0, 0, 0, 0)
    daily = overloaded(24, 30, 20, 26, 22, 8, 6)
    assert estimate_effect(measure, one, daily).high < 0.2
    assert estimate_effect(measure, daily, one).low > 5
    assert estimate_effect(measure, overloaded(*[1] * 7), overloaded(2000, *[1] * 6)).high > 1


@pytest.mark.parametrize("ratio", [1, 0.6, 0.25])
def test_intervals_hold_the_truth_where_overloads_come_in_bursts(ratio):
    rng, measure = np.random.default_rng(0), METRICS["overloads"]
    days = (made_up_pairs(rng, "overloads", 7, ratio, noise=0.3) for _ in range(600))
    found = [estimate_effect(measure, *each) for each in days]
    assert np.mean([each.low <= ratio**3 <= each.high for each in found]) > 0.93


def test_the_pairs_that_it_asks_for_show_the_gain_four_times_in_five():
    rng, measure = np.random.default_rng(0), METRICS["throughput"]
    pairs = pairs_needed(measure, *made_up_pairs(rng, "throughput", 500, 1, 1), 0.1)
    found = [
        estimate_effect(measure, *made_up_pairs(rng, "throughput", pairs, 1.1, 1))
        for _ in range(500)
    ]
    assert 0.72 < np.mean([each.low > 1 for each in found]) < 0.88
