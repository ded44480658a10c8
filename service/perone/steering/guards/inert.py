"""Finding the *inert* relations, whose offsets move nobody, as between carriers under event A5.

Each time an offset changes, the loads at its two ends should change too. A regression estimates θ,
the fraction of the assumed change that came about. One relation alone tells little, so all those
from one carrier to another are judged together, except where a relation's own evidence is strong.
An inert relation *rests* at its baseline for a week, and is then tried again.
"""

from dataclasses import dataclass

import numpy as np

from perone.model.cells import Cells, Flags, sum_by
from perone.model.objective import Floats
from perone.model.schedule import DAY
from perone.steering.estimation.own_loads import Residuals
from perone.steering.network import arrays_part

REST_DAYS = 7
TESTED_EVERY_SLOTS = 36  # See `unconfirmed_relations`.
_INERT_BELOW = 0.4  # A relation whose θ is surely below this counts as inert.
_SURE = 2.0  # Standard errors that a verdict on a group needs. One relation alone needs twice this.
_MIN_EXPECTED = 10  # Less evidence than this is scaled as if it were this much.
_MAX_EXPECTED_PER_SLOT = 3.0  # This keeps a relation from being judged by one change alone.
_MEMORY_SLOTS = 2000  # The time constant with which old evidence fades.


@dataclass(frozen=True, eq=False)
class OffsetEffects:
    """The regression's decaying sums, and the rests that are under way. Each is [relations].

    Attributes:
        shown, expected: the change in loads that came about, and the change that was assumed, each
            weighted by the assumed change. θ is `shown` / `expected`, with a variance of
            1 / `expected`.
        rests_until: when the relation's rest ends, in epoch seconds, or 0 if it is not resting.
    """

    shown: Floats
    expected: Floats
    rests_until: Floats

    @classmethod
    def none(cls, relations: int) -> "OffsetEffects":
        """Return the sums before any evidence."""
        return cls(*np.zeros((3, relations)))

    @property
    def resting(self) -> Flags:
        """The relations that are held at their baseline because they were found inert."""
        return self.rests_until > 0


EFFECTS = arrays_part("effects", OffsetEffects)


def update_effects(cells: Cells, old: OffsetEffects, slot: Residuals, now: int) -> OffsetEffects:
    """Add one slot's evidence, and begin or end rests.

    The way back to the baseline is evidence too, so it can end a rest that has only just begun.
    """
    decayed = np.array([old.shown, old.expected]) * (1 - 1 / _MEMORY_SLOTS)
    shown, expected = decayed + slot_evidence(cells, slot)
    moves_users, moves_nobody = _verdicts(cells, shown, expected)
    begins_rest = ~old.resting & moves_nobody
    until = np.where(moves_users | (old.rests_until <= now), 0, old.rests_until)
    until = np.where(begins_rest, now + REST_DAYS * DAY, until)
    return OffsetEffects(shown * ~begins_rest, expected * ~begins_rest, until)


def slot_evidence(cells: Cells, slot: Residuals) -> Floats:
    """Return what one slot adds to `shown` and to `expected`, as [2, relations].

    Relations between carriers and relations within a carrier are regressed separately.
    """
    sums = np.zeros((2, len(cells.source)))
    ends = np.array([cells.source, cells.target])
    for group in cells.crosses_carriers, ~cells.crosses_carriers:
        slopes, assumed = slot.slopes * group, slot.assumed_slopes * group
        modelled_change = sum_by(ends.ravel(), slopes.ravel(), len(cells.ids))
        assumed_change = sum_by(ends.ravel(), assumed.ravel(), len(cells.ids))
        shown, expected = (
            (assumed * (slot.weight * change)[ends]).sum(axis=0)
            for change in (modelled_change - slot.error, assumed_change)
        )
        scale = np.maximum(np.abs(expected) / _MAX_EXPECTED_PER_SLOT, 1)
        sums += np.array([shown, expected]) / scale
    return sums


def unconfirmed_relations(cells: Cells, effects: OffsetEffects) -> Flags:
    """Return a mask of the relations between carriers that have not shown that they move users.

    An offset that stands still gives no evidence, so these are lowered by a step as a test, once
    every `TESTED_EVERY_SLOTS`.
    """
    return cells.crosses_carriers & ~_verdicts(cells, effects.shown, effects.expected)[0]


def _verdicts(cells: Cells, shown: Floats, expected: Floats) -> tuple[Flags, Flags]:
    """Return masks of the relations that surely move users, and of those that surely do not."""
    source, target = cells.carrier_index[cells.source], cells.carrier_index[cells.target]
    group = np.unique(source * (target.max(initial=0) + 1) + target, return_inverse=True)[1]
    alone = _z_score(shown, expected)
    together = _z_score(*(sum_by(group, each, 0)[group] for each in (shown, expected)))
    together = np.where(cells.crosses_carriers, together, 0)
    moves_users = (alone > 2 * _SURE) | (together > _SURE) & (alone > -2 * _SURE)
    return moves_users, ~moves_users & ((together < -_SURE) | (alone < -2 * _SURE))


def _z_score(shown: Floats, expected: Floats) -> Floats:
    """Return by how many standard errors θ is above the value at which it counts as inert."""
    standard_error = np.sqrt(np.maximum(expected, _MIN_EXPECTED))
    return np.asarray((shown - _INERT_BELOW * expected) / standard_error)
