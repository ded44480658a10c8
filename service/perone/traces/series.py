"""Detection of each location's reporting period, from the times at which it has values.

In most traces all locations report together. But cells can also report at staggered times, or some
every hour and others every quarter. Locations with the same period form a `Series`. The difficulty
is to tell a location that reports less often from one that merely lacks some rows.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from perone.model.objective import Floats
from perone.model.schedule import DAY
from perone.traces.sums import Period, Sums, Terms

Flags = NDArray[np.bool_]

# How early or late a report's time may be, as a fraction of the period.
JITTER = 0.05
# A location's period is estimated from at most this many of its first gaps between reports.
_SAMPLED_GAPS = 31


@dataclass(frozen=True, eq=False)
class Series:
    """A group of locations that have the same reporting period.

    Attributes:
        timeline: The rows of the `Sums` at each of their times, in epoch seconds.
        locations: A mask of the locations in the group.
        step: The period in seconds. It is None if each location has only one value and the file
            states no period.
        shortest: The shortest time, in seconds, that any of the values lasts.
        in_step: Whether the locations report at the same times. If they do, a location without a
            value at one of those times has missed a report.
        ends: Whether the times are the ends of their periods.
        is_declared: Whether the period was stated, and not inferred from the times.
    """

    timeline: dict[float, Terms]
    locations: Flags
    step: float | None
    shortest: float | None
    in_step: bool
    ends: bool
    is_declared: bool = False


def find_series(sums: Sums, timelines: dict[Period, dict[float, Terms]]) -> list[Series]:
    """Group the locations by reporting period. `timelines` is the result of `sums.timelines`."""
    return [series for item in timelines.items() for series in _series_of_timeline(sums, *item)]


def _series_of_timeline(sums: Sums, period: Period, timeline: dict[float, Terms]) -> list[Series]:
    """Group the locations of one timeline, for whose rows the files state the same `period`."""
    gaps, counts, shortest = _location_gaps(sums, timeline)
    # Fractions of a second are noise, unless the reports are only seconds apart.
    if any(time % 1 for time in timeline) and shortest.min() > 10:
        timeline = _in_whole_seconds(timeline)
        gaps, counts, shortest = _location_gaps(sums, timeline)
    if not counts.any():
        return []
    if stated := period.seconds:
        in_step = min(_gaps(timeline), default=DAY) >= stated
        return [Series(timeline, counts > 0, stated, stated, in_step, period.ends, True)]
    is_complete = counts[counts > 0].min() == len(timeline)  # No location lacks any of the times.
    # Single reports within a minute are one round of reports, whose times show no period.
    if not is_complete and counts.max() == 1 and max(timeline) - min(timeline) < 60:
        return [Series(timeline, counts > 0, None, None, False, period.ends)]
    if is_complete or counts.max() == 1:
        return [shared_series(timeline, counts > 0, period.ends)]
    found = []
    steps = _location_steps(timeline, gaps, counts, shortest)
    for step in np.unique(steps[counts > 0]).tolist():
        members = (steps == step) & (counts > 0)
        times = {t: terms for t, terms in timeline.items() if sums.present(terms)[members].any()}
        least = min(step, float(shortest[members].min()))
        if not step or min(_gaps(times), default=step) >= least:
            found.append(shared_series(times, members, period.ends))
        else:
            found.append(Series(times, members, step, least, False, period.ends))
    return found


def shared_series(timeline: dict[float, Terms], locations: Flags, ends: bool) -> Series:
    """Return a series of locations that report together, whose period is the commonest gap."""
    gaps = _gaps(timeline)
    return Series(timeline, locations, _commonest_gap(gaps), min(gaps, default=None), True, ends)


def _gaps(timeline: dict[float, Terms]) -> Counter[float]:
    """Count how often each number of seconds occurs between consecutive times."""
    return Counter(round(later - earlier, 3) for earlier, later in pairwise(timeline))


def _commonest_gap(gaps: Counter[float]) -> float | None:
    """Return the commonest gap, preferring the shorter in a tie, or None if there is no gap."""
    return min(gaps, key=lambda gap: (-gaps[gap], gap), default=None)


def _in_whole_seconds(timeline: dict[float, Terms]) -> dict[float, Terms]:
    """Return a timeline in which the times within the same second are merged."""
    rounded: dict[float, Terms] = {}
    for time, terms in timeline.items():
        rounded.setdefault(int(time + 0.01), []).extend(terms)
    return rounded


def _location_gaps(
    sums: Sums, timeline: dict[float, Terms]
) -> tuple[Floats, NDArray[np.intp], Floats]:
    """Measure the gaps, in seconds, between each location's own reports.

    Return the first gaps as [locations, _SAMPLED_GAPS] padded with infinity, each location's number
    of reports, and each location's shortest gap. If the same locations report at every time, the
    first gaps are not needed and are left infinite.
    """
    width, first = len(sums.locations), sums.present(next(iter(timeline.values())))
    gaps = np.full((width, _SAMPLED_GAPS), np.inf)
    if all(np.array_equal(first, sums.present(terms)) for terms in timeline.values()):
        return gaps, first * len(timeline), np.full(width, min(_gaps(timeline), default=np.inf))
    counts, newest, shortest = np.zeros(width, np.intp), np.zeros(width), np.full(width, np.inf)
    for time, terms in timeline.items():
        present = sums.present(terms)
        again = np.flatnonzero(present & (counts > 0))
        gap = np.round(time - newest[again], 3)
        shortest[again] = np.minimum(shortest[again], gap)
        early = counts[again] <= _SAMPLED_GAPS
        gaps[again[early], counts[again[early]] - 1] = gap[early]
        counts += present
        newest[present] = time
    return gaps, counts, shortest


def _location_steps(
    timeline: dict[float, Terms], gaps: Floats, counts: NDArray[np.intp], shortest: Floats
) -> Floats:
    """Return each location's period in seconds, or 0 where it follows the trace's own times.

    The arguments come from `_location_gaps`. A location that merely lacks rows must not be taken
    for one that reports less often. So a longer period is believed only if the location keeps to it
    evenly, and does so for a dozen reports or throughout the trace.
    """
    sampled, usual = np.clip(counts - 1, 0, _SAMPLED_GAPS), _commonest_gap(_gaps(timeline)) or 0
    median = np.sort(gaps)[np.arange(len(gaps)), np.maximum(sampled - 1, 0) // 2]
    steps = np.array([_round_period(gap) for gap in np.where(sampled, median, 0).tolist()])
    # With staggered reports, the trace's commonest gap is far shorter than any location's period.
    # The median of the locations' periods is then the default instead.
    has_common_times = (shortest <= usual).any() and (steps[sampled > 0] < 4 * usual).any()
    known_steps = np.sort(steps[sampled > 0])
    base_step = usual if has_common_times else float(known_steps[len(known_steps) // 2])
    on_time = (np.abs(gaps - steps[:, None]) <= 2 * JITTER * steps[:, None]).sum(axis=1)
    is_even = (sampled > 0) & (on_time >= 0.75 * sampled) & (shortest >= (1 - 2 * JITTER) * steps)
    span = max(timeline) - min(timeline) + base_step
    is_lasting = (counts * steps >= 0.9 * span) & ((counts > 3) | (steps <= 3600))
    # In a table that is full of holes, a few rows are evenly spaced by chance.
    is_lasting &= is_even[counts > 0].mean() >= 0.8
    has_own_step = is_even & ((counts >= 12) | is_lasting | (steps < base_step))
    # A real reporting period divides the day.
    has_own_step &= (DAY * 1000 % np.maximum(np.round(steps * 1000), 1) == 0) & (steps != base_step)
    return np.where(has_own_step, steps, 0 if has_common_times else base_step)


def _round_period(gap: float) -> float:
    """Return the round period that a gap differs from only by jitter, or else the gap itself."""
    for unit in 3600, 300, 60, 5, 1, 0.05:
        nearest = round(round(gap / unit) * unit, 3)
        if abs(nearest - gap) <= JITTER * min(gap, unit):
            return nearest
    return gap
