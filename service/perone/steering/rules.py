"""The rules that every offset keeps. All offsets are in dB, [relations]."""

import numpy as np

from perone.model import handover
from perone.model.cells import Cells, Flags
from perone.model.objective import Floats

Q_OFFSET_RANGE_DB = np.array(handover.Q_OFFSET_RANGE_DB, np.float64)
_ROUNDED_DOWN = Q_OFFSET_RANGE_DB[np.searchsorted(Q_OFFSET_RANGE_DB, range(-24, 25), "right") - 1]
# For so many slots after the last decided one, offsets stay as they are. A slot's observation comes
# a moment after the next has begun, and one lost slot is no stopped feed.
HELD_SLOTS = 1
MOST_LISTED = 32  # A measurement object of TS 38.331 has offsets for so many cells.


def keep_rules(cells: Cells, wanted_db: Floats, previous_db: Floats, closed: Flags) -> Floats:
    """The offsets to set: as near to those wanted as these rules allow.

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
    low, high = within_a_step(cells, previous_db)
    wanted_db = np.where(cells.touching(closed) | np.isnan(wanted_db), baseline, wanted_db)
    wanted_db = np.clip(wanted_db, low, high)
    offsets = np.where(wanted_db > baseline, round_down(wanted_db), round_up(wanted_db))
    # A pair that sums to too much first gives up its rise, and then lowers its other direction.
    for floor in np.maximum(low, baseline), low:
        offsets = np.minimum(offsets, np.maximum(room_left(cells, offsets), floor))
    # Only a slot before that broke the rules leaves an excess now.
    return np.minimum(offsets, np.maximum(room_left(cells, offsets), baseline))


def none_toward(cells: Cells, offsets_db: Floats, down: Flags) -> Floats:
    """The offsets with none above the baseline toward a cell that is `down` [cells].

    This alone may exceed a step. It hands nobody over, since such a cell has no users.
    """
    return np.where(down[cells.target], np.minimum(offsets_db, cells.baseline_db), offsets_db)


def no_more_for(cells: Cells, wanted_db: Floats, previous_db: Floats, unmeasured: Flags) -> Floats:
    """The wanted offsets, less any change that would bring an `unmeasured` cell more traffic."""
    wanted_db = np.where(unmeasured[cells.target], np.minimum(wanted_db, previous_db), wanted_db)
    return np.where(unmeasured[cells.source], np.maximum(wanted_db, previous_db), wanted_db)


def within_the_list(cells: Cells, offsets_db: Floats, previous_db: Floats) -> Floats:
    """The offsets, less the pairs that would give a cell too many away from 0 on one carrier.

    One that is away from 0 in `previous_db` or at the baseline keeps its place. Of the others,
    those with the most handovers get what is left, and the rest stay at `previous_db`.
    """
    has_place = (previous_db != 0) | (cells.baseline_db != 0)
    new = np.flatnonzero((offsets_db != 0) & ~has_place)
    if not len(new) or np.bincount(cells.source).max() <= MOST_LISTED:
        return offsets_db
    carrier = cells.carrier_index[cells.target]
    lists = np.unique(cells.source * (carrier.max() + 1) + carrier, return_inverse=True)[1]
    new = new[np.lexsort((-np.nan_to_num(cells.handovers[new]), lists[new]))]
    rank = np.arange(len(new)) - np.searchsorted(lists[new], lists[new])
    refused = np.zeros(len(offsets_db), np.bool_)
    refused[new] = rank + np.bincount(lists, has_place)[lists[new]] >= MOST_LISTED
    return np.where(cells.paired(refused), previous_db, offsets_db)


def limits(cells: Cells) -> tuple[Floats, Floats]:
    """The lowest and the highest offset that each relation may ever have."""
    baseline, reach = cells.baseline_db, cells.reach_db
    return round_up(baseline - reach), round_down(baseline + reach)


def room_left(cells: Cells, offsets_db: Floats) -> Floats:
    """The highest offset that each relation may have beside its opposite's in `offsets_db`."""
    return round_down(cells.baseline_db - cells.opposite(offsets_db - cells.baseline_db, -np.inf))


def round_down(values_db: Floats) -> Floats:
    """The highest of Q-OffsetRange at or below each value, or else its lowest."""
    return _ROUNDED_DOWN[(np.floor(np.fmin(np.maximum(values_db, -24), 24)) + 24).astype(np.intp)]


def round_up(values_db: Floats) -> Floats:
    """The lowest of Q-OffsetRange at or above each value, or else its highest."""
    return 0.0 - round_down(-values_db)  # A bare minus sign would give −0.


def within_a_step(cells: Cells, previous_db: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest offset that each relation may have after these."""
    baseline, step = cells.baseline_db, cells.max_step_db
    low, high = round_up(previous_db - step), round_down(previous_db + step)
    # However small the step, the next value toward the baseline is within reach.
    low = np.where(previous_db > baseline, np.minimum(low, round_down(previous_db - 1e-9)), low)
    high = np.where(previous_db < baseline, np.maximum(high, round_up(previous_db + 1e-9)), high)
    lowest, highest = limits(cells)
    return np.clip(low, lowest, highest), np.clip(high, lowest, highest)
