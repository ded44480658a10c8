"""How far offsets shift the border between two cells, and which offsets give a wanted shift.

A border lies where the source's signal beats the target's by some margin. An offset shifts it only
by what exceeds the hysteresis, so the first rungs above an offset of 0 move nobody.
"""

from dataclasses import dataclass

import numpy as np

from perone.model.cells import Cells
from perone.model.matching import take
from perone.model.objective import Floats
from perone.steering import rules


@dataclass(frozen=True, eq=False)
class Ladder:
    """Each relation's settings from the baseline upward, [rungs, relations]; the top one repeats.

    A rung has the relation's `offset_db`, the `opposite_db` that makes room for it, and the
    `shift_db` of the border that the two bring.
    """

    offset_db: Floats
    opposite_db: Floats
    shift_db: Floats


def build(cells: Cells) -> Ladder:
    """Every rung that the rules let a relation climb to."""
    baseline, baseline_back = cells.baseline_db, cells.opposite(cells.baseline_db, -np.inf)
    lowest, highest = rules.limits(cells)
    highest = np.minimum(highest, rules.room_left(cells, lowest))
    offsets, opposites = [baseline], [baseline_back]
    while True:
        offset = rules.round_up(offsets[-1] + 1)
        back = np.where(
            cells.reverse < 0, -np.inf, rules.round_down(baseline_back + baseline - offset)
        )
        back_step = np.where(cells.reverse < 0, 0, np.maximum(opposites[-1], -99) - back)
        step = np.maximum(offset - offsets[-1], back_step)
        climbs = (offsets[-1] < highest) & (step <= cells.max_step_db)
        if not climbs.any():
            break
        offsets.append(np.where(climbs, offset, offsets[-1]))
        opposites.append(np.where(climbs, back, opposites[-1]))
    offset_db, opposite_db = np.array(offsets), np.array(opposites)
    return Ladder(
        offset_db, opposite_db, _margin(cells, offset_db, opposite_db) - baseline_margin(cells)
    )


def baseline_margin(cells: Cells) -> Floats:
    """By how many dB the source's signal beats the target's at the baseline, [relations]."""
    return _margin(cells, cells.baseline_db, cells.opposite(cells.baseline_db, -np.inf))


def shift(cells: Cells, offsets_db: Floats) -> Floats:
    """How many dB of its source's users the offsets move by each relation."""
    moved = np.flatnonzero(cells.paired(offsets_db != cells.baseline_db))
    now, usual = (
        _margin(cells, each[moved], take(each, cells.reverse[moved], -np.inf))
        for each in (offsets_db, cells.baseline_db)
    )
    shift_db = np.zeros(len(offsets_db))
    shift_db[moved] = np.maximum(now - usual, 0)
    return shift_db


def offsets_for(cells: Cells, ladder: Ladder, shift_db: Floats) -> Floats:
    """The offsets nearest to `shift_db`, which is above 0 in at most one direction of a pair."""
    relation, shifted = np.arange(len(shift_db)), np.flatnonzero(shift_db > 0)
    rung = np.zeros_like(relation)
    rung[shifted] = np.abs(ladder.shift_db[:, shifted] - shift_db[shifted]).argmin(axis=0)
    offsets_db: Floats = ladder.offset_db[rung, relation]
    raised = (rung > 0) & (cells.reverse >= 0)
    offsets_db[cells.reverse[raised]] = ladder.opposite_db[rung, relation][raised]
    return offsets_db


def highest_within(ladder: Ladder, shift_db: Floats) -> Floats:
    """Each relation's highest offset that shifts its border by no more than this."""
    return np.asarray(np.where(ladder.shift_db <= shift_db, ladder.offset_db, -np.inf).max(axis=0))


def _margin(cells: Cells, offset_db: Floats, opposite_db: Floats) -> Floats:
    hysteresis = cells.hysteresis_db
    return np.maximum(offset_db - hysteresis, 0) - np.maximum(opposite_db - hysteresis, 0)
