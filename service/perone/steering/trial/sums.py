"""The sums of what cells measured, by slot and by day, and the metrics that are ratios of them.

A day starts at 03:00 on the network's wall clock, when traffic is lowest. It is identified by the
number that `date.toordinal` gives to the date on which it starts. In shapes, [sums] means one entry
for each member of `Sum`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time
from enum import IntEnum
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from perone.model.cells import Flags
from perone.model.counters import paired_counts
from perone.model.objective import Floats, Objective
from perone.model.schedule import DAY, Schedule
from perone.state.parts import Part

KEPT_DAYS = 100
ENOUGH_SLOTS = 0.9  # A day is compared with another only if this fraction of its slots arrived.
_SIMILAR_COVERAGE = 0.8  # It must also have this fraction of the other day's loads and counters.
_DAY_STARTS_AT = time(3)


class Sum(IntEnum):
    """The indices into an array of sums. The last six are the fields of `Experience`."""

    SLOTS = 0
    CELL_SLOTS = 1  # How many loads were reported.
    COUNTED = 2  # How many times a cell reported at least one counter.
    OVERLOADS = 3
    VOLUME_MBIT = 4
    DOWNLOAD_SECONDS = 5
    CONNECTIONS = 6
    DROPS = 7
    HANDOVERS = 8
    HANDOVER_FAILURES = 9


@dataclass(frozen=True)
class RatioMetric:
    """A metric that is one sum divided by another.

    Attributes:
        words: its name in a sentence.
        counts_harm: whether the numerator counts bad events, so that lower is better.
    """

    numerator: Sum
    denominator: Sum
    words: str
    counts_harm: bool = True

    def value(self, sums: Floats) -> float | None:
        """Return the metric for an array [sums], or None if nothing was measured."""
        denominator = sums[self.denominator]
        return float(sums[self.numerator] / denominator) if denominator else None


METRICS = {
    "throughput": RatioMetric(Sum.VOLUME_MBIT, Sum.DOWNLOAD_SECONDS, "users' throughput", False),
    "drop_rate": RatioMetric(Sum.DROPS, Sum.CONNECTIONS, "the drop rate"),
    "handover_failure_rate": RatioMetric(
        Sum.HANDOVER_FAILURES, Sum.HANDOVERS, "the rate of failed handovers"
    ),
    "overloads": RatioMetric(Sum.OVERLOADS, Sum.CELL_SLOTS, "the rate of overloads"),
}


def deciding_metric(sums: Floats) -> str:
    """Return the name of the metric that judges days with these sums [days, sums]."""
    return "throughput" if sums[:, Sum.DOWNLOAD_SECONDS].any() else "overloads"


def slot_sums(objective: Objective, loads: Floats, counters: Mapping[str, Floats]) -> Floats:
    """Return [cells, sums] for one slot's loads and counters, which are NaN where missing."""
    sums = np.zeros((len(loads), len(Sum)))
    sums[0, Sum.SLOTS] = 1  # Only the first cell counts the slot, so that the column sums to 1.
    sums[:, Sum.CELL_SLOTS] = ~np.isnan(loads)
    sums[:, Sum.OVERLOADS] = objective.violated(np.nan_to_num(loads))
    if counters:
        sums[:, Sum.COUNTED] = ~np.isnan(list(counters.values())).all(axis=0)
    for index, counts in enumerate(paired_counts(counters), Sum.VOLUME_MBIT):
        if len(counts):
            sums[:, index] = counts
    return sums


def day_start(schedule: Schedule, day: int) -> int:
    """Return the instant at which a day starts, in epoch seconds."""
    start = datetime.combine(date.fromordinal(day), _DAY_STARTS_AT, ZoneInfo(schedule.timezone))
    return int(start.timestamp())


def day_at(schedule: Schedule, instant: int) -> int:
    """Return the number of the day that contains an instant."""
    day = schedule.local(instant).toordinal()
    return day if instant >= day_start(schedule, day) else day - 1


def are_comparable(first: Floats, second: Floats, slots: Floats) -> Flags:
    """Return whether both days of each pair have enough reports, and about equally many.

    `first` and `second` are the days' sums [pairs, sums], and `slots` [2, pairs] their lengths.
    """
    both = np.array([first, second])
    coverage = both[:, :, [Sum.CELL_SLOTS, Sum.COUNTED]] / slots[:, :, None]
    is_similar = (coverage.min(axis=0) >= _SIMILAR_COVERAGE * coverage.max(axis=0)).all(axis=1)
    is_complete = both[:, :, Sum.SLOTS] >= np.maximum(np.floor(ENOUGH_SLOTS * slots), 1)
    return np.asarray(is_similar & is_complete.all(axis=0))


@dataclass(frozen=True, eq=False)
class DailySums:
    """The newest days that had a slot, oldest first.

    Attributes:
        numbers: [days], the number of each day.
        sums: [days, 2, sums], first for the watched slots and then for the steered ones.
    """

    numbers: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    sums: Floats = field(default_factory=lambda: np.zeros((0, 2, len(Sum))))

    def with_slot(self, day: int, is_steered: bool, sums: Floats) -> "DailySums":
        """Return the daily sums with one more slot."""
        numbers = np.union1d(self.numbers, [day])
        added = np.zeros((len(numbers), *self.sums.shape[1:]))
        added[np.searchsorted(numbers, self.numbers)] = self.sums
        added[np.searchsorted(numbers, day), int(is_steered)] += sums
        return DailySums(numbers[-KEPT_DAYS:], added[-KEPT_DAYS:])

    def watched_pairs(self, schedule: Schedule) -> tuple[Floats, Floats]:
        """Return the sums [pairs, sums] of the two days of all adjacent, fully watched pairs."""
        first, second = self.sums[:-1, 0], self.sums[1:, 0]
        slots = np.full((2, len(first)), DAY / schedule.slot_seconds)
        kept = (np.diff(self.numbers) == 1) & are_comparable(first, second, slots)
        return first[kept], second[kept]


DAYS = Part("days", DailySums, lambda _, days: days)
