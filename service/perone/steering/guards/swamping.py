"""The guards that need only loads: noticing a swamped target, and trying each new offset briefly.

On one carrier, a user near a border is slow on both sides, so moving it costs a bounded amount.
Between carriers nothing bounds that cost, and all the users of a hall may move at once.
"""

from dataclasses import dataclass

import numpy as np

from perone.model.cells import Cells, Flags
from perone.model.objective import Floats
from perone.steering.estimation.own_loads import READS_FULL
from perone.steering.network import arrays_part

_HAD_ROOM = 0.7  # A target is swamped if its load goes from below this to full in one slot.
_EMPTIED = 0.4  # A source is emptied if it keeps less than this fraction of its load.


@dataclass(frozen=True, eq=False)
class ProvenShifts:
    """For each relation, the widest shift under which its target was seen not to be full."""

    shift_db: Floats

    def after_slot(self, cells: Cells, loads: Floats, shift_db: Floats) -> "ProvenShifts":
        """Return the proven shifts after a slot with these measured loads and shifts."""
        proven = (loads < READS_FULL)[cells.target] & (shift_db > self.shift_db)
        return ProvenShifts(np.where(proven, shift_db, self.shift_db)) if proven.any() else self

    def max_shifts(self, cells: Cells, unobserved_db: Floats) -> Floats:
        """Return limits that let an unproven shift between carriers last for one slot only.

        With a delayed feed, several slots are decided before the first of them is observed.
        `unobserved_db` is each relation's widest shift in those slots. Where that is unproven, the
        relation goes back to its proven shift until the loads of the attempt have arrived.
        """
        is_on_trial = cells.crosses_carriers & (unobserved_db > self.shift_db)
        return np.where(is_on_trial, self.shift_db, np.inf)


PROVEN_SHIFTS = arrays_part("earned", ProvenShifts)


def find_swamping(
    cells: Cells, loads: Floats, last_loads: Floats, rose: Flags
) -> tuple[Flags, Flags]:
    """Return two masks of the relations whose shift `rose` in this slot and filled their target.

    The first has those whose target went from having room to full while the source's load fell,
    and also all those of the second. The second has those whose target is full and whose source has
    nearly emptied. The loads are [cells], with NaN where they are unknown.
    """
    jumped = (loads >= READS_FULL) & (last_loads < _HAD_ROOM)
    swamped = rose & jumped[cells.target] & (loads < last_loads)[cells.source]
    emptied = (loads < _EMPTIED * last_loads)[cells.source] & (loads >= READS_FULL)[cells.target]
    return swamped | rose & emptied, rose & emptied


def shifts_to_avoid_nearby(
    cells: Cells, proven: ProvenShifts | None, shift_db: Floats, swamping: Flags, emptying: Flags
) -> tuple[Floats, Flags]:
    """Return the shift that each relation must stay below after some have swamped their targets.

    If a relation emptied its source, that cell's users all receive about the same signals, and
    would leave by its other relations in the same way. So all of that cell's outgoing relations
    must stay below the same shift; the second result is a mask of them. If a relation to another
    carrier swamped its target, the relations between carriers that start at the same cell or at a
    neighbour on its carrier must not try that shift for the first time.
    """

    def smallest_per_source(chosen: Flags) -> Floats:
        smallest_db = np.full(len(cells.ids), np.inf)
        np.minimum.at(smallest_db, cells.source[chosen], shift_db[chosen])
        return smallest_db

    below_db, across = smallest_per_source(emptying)[cells.source], cells.crosses_carriers
    from_emptied_cell = np.isfinite(below_db)
    if proven:
        nearby_db = smallest_per_source(swamping & across)
        np.minimum.at(nearby_db, cells.target[~across], nearby_db[cells.source[~across]])
        # The limit is exclusive, so a little is added to keep the proven shift itself allowed.
        untried_db = np.maximum(nearby_db[cells.source], proven.shift_db + 0.01)
        below_db = np.where(across, np.minimum(below_db, untried_db), below_db)
    return below_db, from_emptied_cell
