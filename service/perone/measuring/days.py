"""Days, which turn at 03:00 on a network's wall clock, and the sums that are kept of each.

A day goes by the number that `date.toordinal` gives the date on which it starts.
"""

from dataclasses import dataclass, field
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from perone.measuring.sums import Sum
from perone.model.cells import Flags
from perone.model.objective import Floats
from perone.model.schedule import Schedule

KEPT_DAYS = 100
ENOUGH_SLOTS = 0.9  # Of a day's, for it to be compared with another.
_ALIKE_REPORTS = 0.8  # The least part of the other day's loads, and of its counters.
_TURN = time(3)


def start_of(schedule: Schedule, day: int) -> int:
    return int(
        datetime.combine(date.fromordinal(day), _TURN, ZoneInfo(schedule.timezone)).timestamp()
    )


def day_at(schedule: Schedule, instant: int) -> int:
    day = schedule.local(instant).toordinal()
    return day if instant >= start_of(schedule, day) else day - 1


def are_comparable(first: Floats, second: Floats, slots: Floats) -> Flags:
    """Whether days with these sums [pairs, sums] both had enough of their `slots` [2, pairs]."""
    both = np.array([first, second])
    reports = both[:, :, [Sum.CELL_SLOTS, Sum.COUNTED]] / slots[:, :, None]
    is_alike = (reports.min(axis=0) >= _ALIKE_REPORTS * reports.max(axis=0)).all(axis=1)
    is_whole = both[:, :, Sum.SLOTS] >= np.maximum(np.floor(ENOUGH_SLOTS * slots), 1)
    return np.asarray(is_alike & is_whole.all(axis=0))


@dataclass(frozen=True, eq=False)
class Days:
    """The newest days that had a slot, oldest first. `sums` is [days, watched or steered, sums]."""

    numbers: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    sums: Floats = field(default_factory=lambda: np.zeros((0, 2, len(Sum))))

    def plus(self, day: int, is_steered: bool, sums: Floats) -> "Days":
        """With one more slot."""
        numbers = np.union1d(self.numbers, [day])
        added = np.zeros((len(numbers), *self.sums.shape[1:]))
        added[np.searchsorted(numbers, self.numbers)] = self.sums
        added[np.searchsorted(numbers, day), int(is_steered)] += sums
        return Days(numbers[-KEPT_DAYS:], added[-KEPT_DAYS:])

    def watched_pairs(self, schedule: Schedule) -> tuple[Floats, Floats]:
        """The sums [pairs, sums] of each whole watched day, and of the next, if that is one too."""
        first, second = self.sums[:-1, 0], self.sums[1:, 0]
        slots = np.full((2, len(first)), 86_400 / schedule.slot_seconds)
        kept = (np.diff(self.numbers) == 1) & are_comparable(first, second, slots)
        return first[kept], second[kept]
