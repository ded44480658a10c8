"""Finding the relations whose offsets move nobody, as between carriers under event A5.

Each time offsets change, the loads at their ends should change too. A regression gives the part θ
of the assumed change that came about. One relation alone tells little, so those from one carrier to
another are judged together, except any that has shown by itself that it moves users.
"""

from dataclasses import dataclass

import numpy as np

from perone.model.cells import Cells, Flags, Indices, sum_by
from perone.model.matching import take
from perone.model.objective import Floats
from perone.model.schedule import DAY
from perone.steering.estimate import Residuals

REST_DAYS, TESTED_EVERY_SLOTS = 7, 36
_LITTLE, _SURE = 0.4, 2.0  # A θ that is next to nothing; and standard errors, to be sure of a side.
_ENOUGH, _MEMORY_SLOTS = 10, 2000
_MOST_IN_A_SLOT = 3.0  # Of `expected`, so that a relation is never judged by one change alone.


@dataclass(frozen=True, eq=False)
class Effects:
    """Each is [relations]. θ is `shown` / `expected`, with a variance of 1 / `expected`.

    A relation is held at its baseline until `rests_until`, in epoch seconds; 0 if it is not.
    """

    shown: Floats
    expected: Floats
    rests_until: Floats

    @classmethod
    def none(cls, relations: int) -> "Effects":
        return cls(*np.zeros((3, relations)))

    def carried(self, places: Indices) -> "Effects":
        return Effects(*(take(each, places, 0) for each in vars(self).values()))

    @property
    def rests(self) -> Flags:
        return self.rests_until > 0


def learn(cells: Cells, old: Effects, slot: Residuals, now: int) -> Effects:
    """After one slot. The way back to the baseline is evidence too, and can end a rest at once."""
    sums = np.array([old.shown, old.expected]) * (1 - 1 / _MEMORY_SLOTS) + evidence(cells, slot)
    shown, expected = sums
    moves, moves_nobody = _verdicts(cells, shown, expected)
    begins = ~old.rests & moves_nobody
    until = np.where(moves | (old.rests_until <= now), 0, old.rests_until)
    return Effects(
        shown * ~begins, expected * ~begins, np.where(begins, now + REST_DAYS * DAY, until)
    )


def evidence(cells: Cells, slot: Residuals) -> Floats:
    """[2, relations]: what one slot adds to `shown` and to `expected`."""
    sums = np.zeros((2, len(cells.source)))
    ends = np.array([cells.source, cells.target])
    for kind in cells.crosses_carriers, ~cells.crosses_carriers:
        slopes, assumed = slot.slopes * kind, slot.assumed_slopes * kind
        modelled, full = (
            sum_by(ends.ravel(), h.ravel(), len(cells.ids)) for h in (slopes, assumed)
        )
        new = [
            (assumed * (slot.weight * e)[ends]).sum(axis=0) for e in (modelled - slot.error, full)
        ]
        sums += np.array(new) / np.maximum(np.abs(new[1]) / _MOST_IN_A_SLOT, 1)
    return sums


def in_doubt(cells: Cells, effects: Effects) -> Flags:
    """The relations between carriers that have not shown that they move users.

    An offset that stands still shows nothing, so these take a step down every `TESTED_EVERY_SLOTS`.
    """
    return cells.crosses_carriers & ~_verdicts(cells, effects.shown, effects.expected)[0]


def _verdicts(cells: Cells, shown: Floats, expected: Floats) -> tuple[Flags, Flags]:
    """The relations that surely move users, and those that surely do not."""
    source, target = cells.carrier_index[cells.source], cells.carrier_index[cells.target]
    group = np.unique(source * (target.max(initial=0) + 1) + target, return_inverse=True)[1]
    alone = _excess(shown, expected)
    together = _excess(*(sum_by(group, each, 0)[group] for each in (shown, expected)))
    together = np.where(cells.crosses_carriers, together, 0)
    moves = (alone > 2 * _SURE) | (together > _SURE) & (alone > -2 * _SURE)
    return moves, ~moves & ((together < -_SURE) | (alone < -2 * _SURE))


def _excess(shown: Floats, expected: Floats) -> Floats:
    """By how many standard errors θ is above next to nothing."""
    return np.asarray((shown - _LITTLE * expected) / np.sqrt(np.maximum(expected, _ENOUGH)))
