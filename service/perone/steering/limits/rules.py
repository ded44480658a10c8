"""The rules for single offsets and for pairs. All arrays of offsets are [relations], in dB."""

import numpy as np

from perone.model import handover
from perone.model.cells import Cells, Flags
from perone.model.objective import Floats

Q_OFFSET_RANGE_DB = np.array(handover.Q_OFFSET_RANGE_DB, np.float64)
# For each whole number from −24 to 24, the highest allowed value that does not exceed it.
_ROUNDED_DOWN = Q_OFFSET_RANGE_DB[np.searchsorted(Q_OFFSET_RANGE_DB, range(-24, 25), "right") - 1]
# Offsets stay as they are for this many slots after the last decided one. A slot's observation
# comes a moment after the next slot has begun, and one lost slot does not mean a stopped feed.
HELD_SLOTS = 1
MAX_LISTED_CELLS = 32  # A measurement object of TS 38.331 holds offsets for this many cells.


def keep_rules(cells: Cells, wanted_db: Floats, previous_db: Floats, closed: Flags) -> Floats:
    """Return the offsets that are as near to those wanted as these rules allow.

    1. Each is in Q-OffsetRange and within the maximum of its baseline. A locked one stays there.
    2. The two directions of a pair sum to no more than at the baseline.
    3. Each is within a step of `previous_db`, the slot before.
    4. A relation to or from a `closed` cell [cells], one that is out of service, goes back to
       the baseline as fast as the other rules allow.

    Rule 3 yields only when `previous_db` could not have been set under these rules, as after an
    edit. Beyond ±6 the range has gaps of 2, which a step of 1 does not cross; an offset that is
    found beyond such a gap crosses it toward the baseline.
    """
    baseline = cells.baseline_db
    low, high = range_within_a_step(cells, previous_db)
    wanted_db = np.where(cells.touching(closed) | np.isnan(wanted_db), baseline, wanted_db)
    wanted_db = np.clip(wanted_db, low, high)
    offsets = np.where(wanted_db > baseline, round_down(wanted_db), round_up(wanted_db))
    # A pair that sums to too much first gives up its rise, and then lowers its other direction.
    for floor in np.maximum(low, baseline), low:
        offsets = np.minimum(offsets, np.maximum(highest_beside_opposite(cells, offsets), floor))
    # An excess can remain only if the slot before broke the rules.
    return np.minimum(offsets, np.maximum(highest_beside_opposite(cells, offsets), baseline))


def drop_toward_outages(cells: Cells, offsets_db: Floats, down: Flags) -> Floats:
    """Return the offsets with none above the baseline toward a cell that is `down` [cells].

    This drop may exceed a step. It hands nobody over, because such a cell has no users.
    """
    return np.where(down[cells.target], np.minimum(offsets_db, cells.baseline_db), offsets_db)


def limit_list_length(cells: Cells, offsets_db: Floats, previous_db: Floats) -> Floats:
    """Undo the changes that would give a cell too many non-zero offsets toward one carrier.

    A relation that is non-zero in `previous_db` or at the baseline keeps its place in the list.
    The remaining places go to the relations with the most handovers. A relation that gets no place
    stays at `previous_db`, and so does its opposite.
    """
    has_place = (previous_db != 0) | (cells.baseline_db != 0)
    new = np.flatnonzero((offsets_db != 0) & ~has_place)
    if not len(new) or np.bincount(cells.source).max() <= MAX_LISTED_CELLS:
        return offsets_db
    carrier = cells.carrier_index[cells.target]
    lists = np.unique(cells.source * (carrier.max() + 1) + carrier, return_inverse=True)[1]
    new = new[np.lexsort((-np.nan_to_num(cells.handovers[new]), lists[new]))]
    rank = np.arange(len(new)) - np.searchsorted(lists[new], lists[new])
    refused = np.zeros(len(offsets_db), np.bool_)
    refused[new] = rank + np.bincount(lists, has_place)[lists[new]] >= MAX_LISTED_CELLS
    return np.where(cells.paired(refused), previous_db, offsets_db)


def allowed_range(cells: Cells) -> tuple[Floats, Floats]:
    """Return the lowest and the highest offset that each relation may ever have."""
    baseline, reach = cells.baseline_db, cells.reach_db
    return round_up(baseline - reach), round_down(baseline + reach)


def range_within_a_step(cells: Cells, previous_db: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and the highest offset that each relation may have after `previous_db`."""
    baseline, step = cells.baseline_db, cells.max_step_db
    low, high = round_up(previous_db - step), round_down(previous_db + step)
    # However small the step, the next value toward the baseline is within reach.
    low = np.where(previous_db > baseline, np.minimum(low, round_down(previous_db - 1e-9)), low)
    high = np.where(previous_db < baseline, np.maximum(high, round_up(previous_db + 1e-9)), high)
    lowest, highest = allowed_range(cells)
    return np.clip(low, lowest, highest), np.clip(high, lowest, highest)


def highest_beside_opposite(cells: Cells, offsets_db: Floats) -> Floats:
    """Return the highest offset that each relation may have, given its opposite's `offsets_db`."""
    return round_down(cells.baseline_db - cells.opposite(offsets_db - cells.baseline_db, -np.inf))


def round_down(values_db: Floats) -> Floats:
    """Round each value down to Q-OffsetRange. A value below the range becomes its lowest."""
    return _ROUNDED_DOWN[(np.floor(np.fmin(np.maximum(values_db, -24), 24)) + 24).astype(np.intp)]


def round_up(values_db: Floats) -> Floats:
    """Round each value up to Q-OffsetRange. A value above the range becomes its highest."""
    return 0.0 - round_down(-values_db)  # A bare minus sign would give −0.
