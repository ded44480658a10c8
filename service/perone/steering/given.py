"""The offsets that are given for each slot.

An observation decides the offsets of one slot, and those are stored. The offsets of any other slot
follow from the last slot that was decided: they hold for one slot, and then step back to the
baseline. So every slot is within a step of the one before it, whatever the feed does.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from perone.learning.carry import Carry
from perone.model.cells import Cells, WholeDb
from perone.model.document import MAX_DELAY_SLOTS
from perone.model.objective import Floats
from perone.state.parts import Part, State
from perone.state.records import no_values
from perone.steering.limits import rules
from perone.steering.limits.rings import step_toward_baseline
from perone.steering.limits.stages import ReasonCodes
from perone.steering.network import CellNetwork, cells_of, relation_part
from perone.steering.switch import pause_reason

# After this many undecided slots, any offset is back at its baseline.
_MAX_SLOTS_TO_BASELINE = rules.HELD_SLOTS + len(rules.Q_OFFSET_RANGE_DB)
# A clock change can shorten a long slot by an hour, and that slot still needs a part of its own.
_CLOCK_CHANGE_SECONDS = 3600


@dataclass(frozen=True, eq=False)
class GivenOffsets:
    """The offsets that are given for one slot. Arrays are [relations] unless stated otherwise.

    Attributes:
        previous_db: the offsets of the slot before.
        learner: the kind of learner that decided the offsets. It is None if they only follow from
            an earlier slot.
        loads, unchanged_loads: [cells], the loads that are expected under these offsets and under
            the previous ones. They are empty if no offset changes.
        first_db: the offsets as they were first given, if they were revised afterwards.
        served_db: the offsets as they stood when the slot ended, if they were revised after that.
        reasons: each offset's `Reason`, as the stages recorded it. It is None for a slot that only
            follows from an earlier one, for one decided before an edit, and for one that an
            older release stored (in format 3 or 4 of `perone.store.formats`).
    """

    slot: int
    offsets_db: WholeDb
    previous_db: WholeDb
    learner: str | None = None
    loads: Floats = field(default_factory=no_values)
    unchanged_loads: Floats = field(default_factory=no_values)
    first_db: WholeDb | None = None
    served_db: WholeDb | None = None
    reasons: ReasonCodes | None = None

    @property
    def as_first_given(self) -> WholeDb:
        """The offsets before any revision, which a client may already have written."""
        return self.offsets_db if self.first_db is None else self.first_db

    @property
    def as_served(self) -> WholeDb:
        """The offsets that were given while the slot lasted."""
        return self.offsets_db if self.served_db is None else self.served_db


@dataclass(frozen=True, eq=False)
class LeftBehind:
    """The offsets [relations] that had been given when a reset or a restore dropped them.

    They may still be set, so they are offered for undoing `until` the first slot that is decided
    afterwards. `until` is None while no such slot has been decided.
    """

    offsets_db: WholeDb
    until: int | None = None


def carry_offsets(old: Cells, new: Cells, offsets_db: WholeDb) -> WholeDb:
    """Carry offsets over an edit. Steered ones keep their value; others get the new baseline."""
    steered = new.carried(old, offsets_db != old.baseline_db, False)
    return np.where(steered, new.carried(old, offsets_db, 0), new.baseline_db).astype(np.int8)


def _carry_given(carry: Carry, given: GivenOffsets) -> GivenOffsets:
    def carried(offsets_db: WholeDb) -> WholeDb:
        return carry_offsets(cells_of(carry.old), cells_of(carry.new), offsets_db)

    return replace(
        given,
        offsets_db=carried(given.offsets_db),
        previous_db=carried(given.previous_db),
        first_db=None if given.first_db is None else carried(given.first_db),
        served_db=None if given.served_db is None else carried(given.served_db),
        loads=carry.per_access_point(given.loads),
        unchanged_loads=carry.per_access_point(given.unchanged_loads),
        reasons=None,
    )


GIVEN = relation_part("setting:#", GivenOffsets, lambda given: given.offsets_db, _carry_given)
LEFT_BEHIND = relation_part("left_behind", LeftBehind, lambda left: left.offsets_db)


def given_part(network: CellNetwork, slot: int) -> Part[GivenOffsets]:
    """Return the part for a slot's offsets. These parts form a ring buffer over recent slots."""
    schedule = network.schedule
    size = schedule.remembered_slots + MAX_DELAY_SLOTS + 1
    return GIVEN.numbered(slot // min(schedule.slot_seconds, _CLOCK_CHANGE_SECONDS) % size)


def offsets_for_slot(network: CellNetwork, state: State, slot: int) -> GivenOffsets:
    """Return the offsets for any slot, whether it was decided or follows from an earlier one."""
    decided, slots_since = _last_decided(network, state, slot)
    baseline_db = network.cells.baseline_db.astype(np.int8)
    if not decided or not slots_since:
        return decided or GivenOffsets(slot, baseline_db, baseline_db)
    undecided = network.schedule.slots_after(decided.slot, slots_since)

    def step_back(offsets_db: WholeDb) -> tuple[WholeDb, WholeDb]:
        """Return the offsets that these lead to in `slot`, and in the slot before it."""
        for age, later in enumerate(undecided, 1):
            previous_db = offsets_db
            if pause_reason(network, state, later):
                offsets_db = baseline_db
            elif age > rules.HELD_SLOTS and (offsets_db != baseline_db).any():
                stepped_db = step_toward_baseline(network.cells, offsets_db.astype(float))
                offsets_db = stepped_db.astype(np.int8)
        return offsets_db, previous_db

    first_db = None if decided.first_db is None else step_back(decided.first_db)[0]
    return GivenOffsets(slot, *step_back(decided.offsets_db), first_db=first_db)


def offsets_before_slot(network: CellNetwork, state: State, slot: int) -> GivenOffsets:
    """Return the offsets for the slot before this one."""
    return offsets_for_slot(network, state, network.schedule.slot_at(slot - 1))


def store_given(network: CellNetwork, state: State, given: GivenOffsets) -> State:
    """Return the state with a slot's offsets stored as decided."""
    newest = max(state.totals.newest_setting or given.slot, given.slot)
    state = state.with_totals(replace(state.totals, newest_setting=newest))
    return state.put(given_part(network, given.slot), given)


def open_slots(network: CellNetwork, state: State, now: float) -> list[int]:
    """Return the slots up to the newest decided one that are not over by both feed and clock."""
    totals, schedule, slots = state.totals, network.schedule, []
    by_clock = max(schedule.slot_at(int(now)), totals.last_slot)
    slot = min(schedule.slot_after(totals.last_slot), by_clock)
    while totals.newest_setting is not None and slot <= totals.newest_setting:
        slots.append(slot)
        slot = schedule.slot_after(slot)
    return slots


def _last_decided(network: CellNetwork, state: State, slot: int) -> tuple[GivenOffsets | None, int]:
    """Return the newest decided offsets that still affect a slot, and their age in slots."""
    newest, earlier = state.totals.newest_setting, slot
    if newest is None:
        return None, 0
    for age in range(_MAX_SLOTS_TO_BASELINE + 1):
        found = state.get(given_part(network, earlier)) if earlier <= newest else None
        if found and found.slot == earlier:
            return found, age
        earlier = network.schedule.slot_at(earlier - 1)
    return None, 0
