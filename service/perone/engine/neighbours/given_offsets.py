"""The offsets given for each slot.

An observation decides the offsets of one slot. Any other slot follows from the last one that was
decided: those offsets hold for a slot, and then step back to the baseline. So every slot is within
a step of the one before it, whatever the feed does.
"""

from dataclasses import replace

import numpy as np

from perone.engine.neighbours.own_parts import GivenOffsets
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.state import State
from perone.model.cells import WholeDb
from perone.model.document import MAX_DELAY_SLOTS
from perone.steering import rings, rules

_MOST_STEPS_BACK = len(rules.Q_OFFSET_RANGE_DB)
_CLOCK_CHANGE_SECONDS = 3600  # A longer slot can be this much short, and must still have its turn.


def part_for(network: SteeredCells, slot: int) -> str:
    """The part for a slot's offsets. It replaces those of a slot too old to be remembered."""
    schedule = network.schedule
    turns = schedule.remembered_slots + MAX_DELAY_SLOTS + 1
    return f"setting:{slot // min(schedule.slot_seconds, _CLOCK_CHANGE_SECONDS) % turns}"


def given_for(network: SteeredCells, state: State, slot: int) -> GivenOffsets:
    """The offsets for a slot, with those of the slot before. It changes nothing."""
    decided, slots_since = _last_decided(network, state, slot)
    baseline_db = network.cells.baseline_db.astype(np.int8)
    if not decided or not slots_since:
        return decided or GivenOffsets(slot, baseline_db, baseline_db)
    slots = network.schedule.slots_after(decided.slot, slots_since)

    def last_two(offsets_db: WholeDb) -> tuple[WholeDb, WholeDb]:
        for age, later in enumerate(slots, 1):
            previous_db = offsets_db
            if network.pause(state, later):
                offsets_db = baseline_db
            elif age > rules.HELD_SLOTS and (offsets_db != baseline_db).any():
                offsets_db = rings.step_back(network.cells, offsets_db.astype(float)).astype(
                    np.int8
                )
        return offsets_db, previous_db

    first_db = None if decided.first_db is None else last_two(decided.first_db)[0]
    return GivenOffsets(slot, *last_two(decided.offsets_db), first_db=first_db)


def given_before(network: SteeredCells, state: State, slot: int) -> GivenOffsets:
    """Those of the slot before this one."""
    return given_for(network, state, network.schedule.slot_at(slot - 1))


def with_given(network: SteeredCells, state: State, given: GivenOffsets) -> State:
    """Store a slot's offsets as decided."""
    newest = max(state.totals.newest_setting or given.slot, given.slot)
    written = {part_for(network, given.slot): given}
    return state.updated(replace(state.totals, newest_setting=newest), written)


def open_slots(network: SteeredCells, state: State, now: float) -> list[int]:
    """The slots that have offsets, and are not yet over by both the feed and the clock."""
    totals, schedule, slots = state.totals, network.schedule, []
    slot = min(
        schedule.slot_after(totals.last_slot), max(schedule.slot_at(int(now)), totals.last_slot)
    )
    while totals.newest_setting is not None and slot <= totals.newest_setting:
        slots.append(slot)
        slot = schedule.slot_after(slot)
    return slots


def revised(network: SteeredCells, state: State, now: float) -> State:
    """Make the slots that are already decided keep the rules, the outages and the holds of now."""
    cells, down, totals = network.cells, network.flagged(network.down), state.totals
    known, slots = network.equipment(state), open_slots(network, state, now)
    is_on_time = totals.lateness_slots is not None and totals.lateness_slots <= network.delay_slots
    previous_db = None
    for given in [given_for(network, state, slot) for slot in slots]:
        offsets_db = np.where(network.held(state, given.slot), cells.baseline_db, given.offsets_db)
        near_db = cells.baseline_db if known and known.watching else offsets_db
        offsets_db = rules.keep_rules(cells, offsets_db, near_db, np.zeros_like(down))
        offsets_db = rules.none_toward(cells, offsets_db, down)
        none_lower = np.ones(len(offsets_db), np.bool_)
        offsets_db = network.without_rings(state, given.slot, offsets_db, offsets_db, none_lower)
        safe = replace(given, offsets_db=offsets_db.astype(np.int8))
        if (safe.offsets_db != given.offsets_db).any():
            is_over = is_on_time and network.schedule.slot_after(given.slot) <= now
            served_db = given.as_served if is_over else None
            safe = replace(safe, first_db=given.as_first_given, served_db=served_db)
        if previous_db is not None:
            safe = replace(safe, previous_db=previous_db)
        state, previous_db = with_given(network, state, safe), safe.offsets_db
    return state


def _last_decided(
    network: SteeredCells, state: State, slot: int
) -> tuple[GivenOffsets | None, int]:
    """The newest decided offsets at or before a slot that still bear on it, and their age."""
    newest, earlier = state.totals.newest_setting, slot
    for age in range(rules.HELD_SLOTS + _MOST_STEPS_BACK + 1 if newest is not None else 0):
        if earlier <= (newest or 0):
            found: GivenOffsets | None = state.part(part_for(network, earlier))
            if found and found.slot == earlier:
                return found, age
        earlier = network.schedule.slot_at(earlier - 1)
    return None, 0
