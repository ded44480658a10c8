"""A randomised trial: adjacent pairs of days, of which a coin steers one."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal

import numpy as np

from perone.measuring import days
from perone.measuring.intervals import Effect, effect
from perone.measuring.sums import MEASURES, Measure, Sum, deciding
from perone.model.cells import Flags
from perone.model.objective import Floats
from perone.model.schedule import Schedule

Verdict = Literal["running", "helps", "harms", "undecided"]

WORST_RATE = 1.1  # A rate of drops or failures that is surely above this is harm.
_LEAST_TAKEN = 0.5  # Of the offsets that were wanted.
_LEAST_SHOWN = 0.25  # Of the change in loads that offsets should make.
_EARLY_PAIRS, _EARLY_CONFIDENCE = 3, 0.995  # Looking after each pair must seldom cry wolf.


class Offsets(IntEnum):
    """The places in a day's counts of relation-slots away from the baseline.

    They were `WANTED` so, taken to be `SET` so, and `SEEN` so by a read or by `applied`. `FAILED`
    counts those on which the last write did not take. The last two are no counts: they are the sums
    of `steering.inert.evidence`, whose ratio is the part of the expected change that loads showed.
    """

    WANTED = 0
    SET = 1
    SEEN = 2
    FAILED = 3
    SHOWN = 4
    EXPECTED = 5


@dataclass(frozen=True, eq=False)
class Trial:
    """Times are epoch seconds.

    Attributes:
        starts: of each day, and then the end of the last.
        steered: [days], as the coins fell.
        sums, offsets: [days, sums] and [days, the places of `Offsets`].
        counted: for each pair that has ended, whether it had enough reports.
        counts_from: earlier slots have been counted, though a reset has forgotten them.
        is_cut_short: whether the switch ended it.
    """

    seed: int
    requested_at: float
    starts: tuple[int, ...]
    steered: Flags
    sums: Floats
    offsets: Floats
    counted: tuple[bool, ...] = ()
    verdict: Verdict = "running"
    counts_from: int = 0
    is_cut_short: bool = False

    @classmethod
    def new(cls, schedule: Schedule, after: int, pairs: int, seed: int, now: float) -> "Trial":
        """One whose first day is the first to start `after` an instant."""
        heads = np.random.default_rng(seed).random(pairs) < 0.5
        sums, offsets = (np.zeros((2 * pairs, len(places))) for places in (Sum, Offsets))
        starts, steered = _starts(schedule, after, pairs), np.c_[heads, ~heads].ravel()
        return cls(seed, now, starts, steered, sums, offsets)

    @property
    def pairs(self) -> int:
        return len(self.steered) // 2

    def day_of(self, slot: int) -> int | None:
        """The place of a slot's day, unless that is outside the trial or its pair has ended."""
        day = bisect_right(self.starts, slot) - 1
        return day if 2 * len(self.counted) <= day < len(self.steered) else None

    def steers(self, slot: int) -> bool:
        return (day := self.day_of(slot)) is not None and bool(self.steered[day])

    def begun_by(self, schedule: Schedule, slot: int) -> "Trial":
        """With later days, if it has had no slot and this one leaves its first day too short."""
        missed = (slot - self.starts[0]) / (self.starts[1] - self.starts[0])
        if self.sums.any() or missed <= 1 - days.ENOUGH_SLOTS:
            return self
        return replace(self, starts=_starts(schedule, schedule.slot_at(slot - 1), self.pairs))

    def plus(self, day: int, sums: Floats, offsets: Floats) -> "Trial":
        """With one more slot."""
        on_the_day = (np.arange(len(self.steered)) == day)[:, None]
        return replace(
            self, sums=self.sums + on_the_day * sums, offsets=self.offsets + on_the_day * offsets
        )

    def ends_a_pair(self, instant: int) -> bool:
        """Whether the pair that is under way is over by then."""
        return self.verdict == "running" and instant >= self.starts[2 * len(self.counted) + 2]

    def with_pair_ended(self, schedule: Schedule) -> "Trial":
        """And with its verdict, after the last pair or after clear harm."""
        day = 2 * len(self.counted)
        slots = np.diff(self.starts[day : day + 3])[:, None] / schedule.slot_seconds
        counts = days.are_comparable(self.sums[[day]], self.sums[[day + 1]], slots).item()
        new = replace(self, counted=(*self.counted, counts))
        if len(new.counted) == new.pairs:
            return replace(new, verdict=new.judged())
        is_clear = sum(new.counted) >= _EARLY_PAIRS and new.judged(_EARLY_CONFIDENCE) == "harms"
        return replace(new, verdict="harms") if is_clear else new

    def cut_short(self) -> "Trial":
        return replace(self, verdict="undecided", is_cut_short=True)

    def by_arm(self, by_day: Floats) -> tuple[Floats, Floats]:
        """Of the pairs that count, the steered days' rows and the others'."""
        kept = np.flatnonzero(np.repeat(self.counted, 2))
        return by_day[kept[self.steered[kept]]], by_day[kept[~self.steered[kept]]]

    @property
    def decided_by(self) -> str:
        return deciding(self.by_arm(self.sums)[1] if any(self.counted) else self.sums)

    def effects(self, confidence: float = 0.95) -> dict[str, Effect]:
        arms = self.by_arm(self.sums)
        found = {name: effect(measure, *arms, confidence) for name, measure in MEASURES.items()}
        return {name: each for name, each in found.items() if each}

    @property
    def offset_counts(self) -> Floats:
        """[the places of `Offsets`], of the steered days that count."""
        return np.asarray(self.by_arm(self.offsets)[0].sum(axis=0))

    @property
    def writes_took(self) -> bool:
        """Whether steered days had most of what was wanted, and the other days did not.

        Offsets that nobody saw set are not believed if a write failed, or if loads ignored them.
        """
        wanted, were_set, seen, failed, *_ = self.offset_counts
        stray = self.by_arm(self.offsets)[1][:, Offsets.SET].sum()
        shown, expected = self.offsets[:, Offsets.SHOWN :].sum(axis=0)
        is_unfelt = shown + 2 * np.sqrt(max(expected, 0)) < _LEAST_SHOWN * expected
        is_believed = seen or not (failed or is_unfelt)
        return bool(were_set - stray >= _LEAST_TAKEN * wanted and is_believed)

    def harmed(self, confidence: float = 0.95) -> list[str]:
        """The measures that are surely worse than they may be.

        Counts are judged the other way up, which also works where unsteered days had none.
        """
        limits = {"drop_rate": WORST_RATE, "handover_failure_rate": WORST_RATE, self.decided_by: 1}
        arms = self.by_arm(self.sums)

        def is_worse(measure: Measure, limit: float) -> bool:
            above, below = arms[::-1] if measure.counts_harm else arms
            found = effect(measure, above, below, confidence)
            return bool(found and found.high < 1 / limit)

        return [name for name, limit in limits.items() if is_worse(MEASURES[name], limit)]

    def judged(self, confidence: float = 0.95) -> Verdict:
        """Days on which nothing was set differ by chance alone, and so decide nothing."""
        if not self.offset_counts[Offsets.SET]:
            return "undecided"
        if self.harmed(confidence):
            return "harms"
        found = self.effects(confidence).get(self.decided_by)
        is_better = found and (
            found.high < 1 if MEASURES[self.decided_by].counts_harm else found.low > 1
        )
        return "helps" if is_better and self.writes_took else "undecided"


def _starts(schedule: Schedule, after: int, pairs: int) -> tuple[int, ...]:
    first = days.day_at(schedule, after) + 1
    return tuple(days.start_of(schedule, first + day) for day in range(2 * pairs + 1))


@dataclass(frozen=True, eq=False)
class TrialCells:
    """Each cell's sums, [unsteered or steered, sums, cells]: in the pairs that were `counted`, and
    in the one that is `under_way`."""

    counted: Floats
    under_way: Floats

    @classmethod
    def none(cls, cells: int) -> "TrialCells":
        return cls(*np.zeros((2, 2, len(Sum), cells)))

    def plus(self, is_steered: bool, by_cell: Floats) -> "TrialCells":
        """With one more slot's [cells, sums]."""
        under_way = self.under_way.copy()
        under_way[int(is_steered)] += by_cell.T
        return TrialCells(self.counted, under_way)

    def with_pair_ended(self, counts: bool) -> "TrialCells":
        return TrialCells(self.counted + counts * self.under_way, np.zeros_like(self.under_way))
