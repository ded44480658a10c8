"""The rule against handover loops, or *rings*, in which a user circles among three cells.

Around a ring the differences in signal cancel out. So event A3 can fire on all three relations
once their offsets sum to more than three times the hysteresis. The rule keeps each ring's sum at or
below that limit, or at or below its sum at the baseline if that is higher.
"""

from dataclasses import dataclass

import numpy as np

from perone.model.cells import Cells, Flags, Indices
from perone.model.objective import Floats
from perone.steering.limits import rules


@dataclass(frozen=True, eq=False)
class Rings:
    """The rings that contain a raised relation. A ring is listed once for each such relation.

    Attributes:
        relations: [3, rings]. For a raised relation from A to B, the rows hold that relation, the
            onward one from B to C, and the one that leads back from C to A.
        allowed_db: [rings], the highest allowed sum of the three offsets.
    """

    relations: Indices
    allowed_db: Floats

    @classmethod
    def through(cls, cells: Cells, raised: Flags) -> "Rings":
        """Find every ring that contains one of the `raised` relations."""
        first = np.flatnonzero(raised)
        onward, place = cells.leaving(cells.target[first])
        back = cells.joining(cells.target[onward], cells.source[first[place]])
        relations = np.array([first[place], onward, back])[:, back >= 0]
        allowed_db = np.maximum(cells.baseline_db[relations].sum(0), 3 * cells.hysteresis_db)
        return cls(relations, allowed_db)

    def excess_db(self, offsets_db: Floats) -> Floats:
        """Return by how much each ring's sum exceeds its limit. A positive value is a loop."""
        return np.asarray(offsets_db[self.relations].sum(axis=0) - self.allowed_db)


def without_rings(
    cells: Cells,
    offsets_db: Floats,
    previous_db: Floats,
    fixed: Flags,
    not_ours: Flags | None = None,
) -> Floats:
    """Lower some offsets until no ring exceeds its limit. No offset is raised.

    When users are steered into a cell, its outgoing offsets are lowered first, so that they are not
    passed on in a loop. The relations that lead back are lowered next. Both stay within a step of
    `previous_db`, and `fixed` relations are not lowered in this way. Any remaining excess is taken
    off the raised offsets, even by more than a step. Offsets that are `not_ours` count toward a
    ring's sum, but are never changed.
    """
    ours = np.ones(len(offsets_db), np.bool_) if not_ours is None else ~not_ours
    raised = (offsets_db > cells.baseline_db) & ours
    rings = Rings.through(cells, raised)
    if not (looping := rings.excess_db(offsets_db) > 0).any():
        return offsets_db
    rings = Rings(rings.relations[:, looping], rings.allowed_db[looping])
    step_down_db = np.minimum(rules.range_within_a_step(cells, previous_db)[0], offsets_db)
    others_floor_db = np.where(raised | fixed | ~ours, offsets_db, step_down_db)
    step_floor_db = np.where(raised, np.maximum(step_down_db, cells.baseline_db), offsets_db)
    baseline_floor_db = np.where(raised, cells.baseline_db, offsets_db)

    def lower_the_others(offsets_db: Floats) -> Floats:
        still_raised = offsets_db[rings.relations[0]] > cells.baseline_db[rings.relations[0]]
        for chosen in rings.relations[1:]:
            offsets_db = _take_off_excess(rings, offsets_db, chosen, others_floor_db, still_raised)
        return offsets_db

    def lower_the_raised(offsets_db: Floats) -> Floats:
        # If a ring has two raised relations, the one with the smaller rise gives way first.
        rise_db = np.where(raised, offsets_db - cells.baseline_db, np.inf)[rings.relations]
        order = np.take_along_axis(rings.relations, rise_db.argsort(axis=0), axis=0)
        for floor_db in step_floor_db, baseline_floor_db:
            for chosen in order:
                offsets_db = _take_off_excess(rings, offsets_db, chosen, floor_db, True)
        return offsets_db

    lowered_db = lower_the_raised(lower_the_others(offsets_db))
    # Where a rise had to give way, the other relations need less lowering, so they start again.
    lowered_db = lower_the_raised(lower_the_others(np.where(raised, lowered_db, offsets_db)))
    listed_db = np.minimum(rules.limit_list_length(cells, lowered_db, previous_db), offsets_db)
    return lower_the_raised(np.where(lowered_db != offsets_db, listed_db, offsets_db))


def step_toward_baseline(cells: Cells, previous_db: Floats) -> Floats:
    """Return the offsets one step nearer to the baseline, without forming a ring on the way."""
    none_down = np.zeros(len(cells.ids), np.bool_)
    offsets_db = rules.keep_rules(cells, cells.baseline_db, previous_db, none_down)
    return without_rings(cells, offsets_db, previous_db, previous_db == cells.baseline_db)


def _take_off_excess(
    rings: Rings, offsets_db: Floats, chosen: Indices, floor_db: Floats, among: Flags | bool
) -> Floats:
    """Lower each ring's `chosen` relation by the ring's excess, but not below `floor_db`.

    `chosen` is [rings], and so is the mask `among`, which selects the rings to treat.
    """
    excess_db, result = np.maximum(rings.excess_db(offsets_db), 0) * among, offsets_db.copy()
    lowered_db = np.maximum(rules.round_down(offsets_db[chosen] - excess_db), floor_db[chosen])
    np.minimum.at(result, chosen, lowered_db)
    return result
