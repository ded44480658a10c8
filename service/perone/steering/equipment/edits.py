"""Keeping what is known about the equipment through an edit, a reset and a restore.

A reset drops what was learned, and a restore turns it back in time. Neither changes what is set in
the equipment or what the operator has switched, so those facts are taken from the replaced network.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from perone.errors import ConflictError
from perone.model.cells import Cells, WholeDb
from perone.model.matching import old_indices
from perone.state import events
from perone.state.parts import State
from perone.steering import given
from perone.steering.equipment import settings
from perone.steering.equipment.changes import CHANGES, REVERTS
from perone.steering.equipment.settings import (
    DEPARTED,
    OWN_VALUES,
    SETTINGS,
    DepartedRelations,
    known_settings,
)
from perone.steering.given import LEFT_BEHIND, LeftBehind
from perone.steering.network import CellNetwork, carried_arrays
from perone.steering.switch import SWITCH, switch_of
from perone.steering.trial.trial import TRIAL, TRIAL_CELLS

_MAX_DEPARTED = 10_000  # Beyond this many relations, those that left first are forgotten.
_EVENT_DETAILS = {
    "edit": "the document was edited",
    "reset": "the network was reset",
    "restore": "a backup was restored",
}


@dataclass(frozen=True)
class Edit:
    """How and when a network's document was replaced.

    With `adopt`, the new baseline may contain offsets that this controller set.
    """

    kind: Literal["edit", "reset", "restore"]
    now: float
    adopt: bool = False


def take_over(
    new: Cells, state: State, old_network: CellNetwork, old_state: State, edit: Edit
) -> State:
    """Give the new `state` what the replaced network knew of the equipment, and record an event."""
    old, detail = old_network.cells, _EVENT_DETAILS[edit.kind]
    maybe_set = _offsets_possibly_set(old_network, old_state)
    if edit.kind != "restore":
        added = int((new.indices_in(old) < 0).sum())
        if (removed := len(old.source) - len(new.source) + added) or added:
            detail += f"; {added:,} relation(s) added and {removed:,} removed"
        detail += _check_baseline(new, old, old_state, maybe_set, edit)

    # Of the replaced network and a backup, the one with the newer report knows the equipment best.
    known = known_settings(old, old_state)
    backed_up = known_settings(new, state) if edit.kind == "restore" else None
    if known and not (backed_up and backed_up.newest_at > known.newest_at):
        state = state.put(SETTINGS, known.carried(old, new))
    elif backed_up and old_state.totals.last_slot > backed_up.newest_at:
        state = state.put(SETTINGS, None)  # Slots have been steered since, with no report.
    state = _remember_departures(new, state, old, old_state, edit.now)
    if own := old_state.get(OWN_VALUES):
        days = (new.carried(old, sets, 0) for sets in (own.on_the_day, own.the_day_before))
        state = state.put(OWN_VALUES, settings.OwnValues(own.day, *days))

    left = old_state.get(LEFT_BEHIND)
    if edit.kind != "edit" and maybe_set:
        left_db = old.baseline_db.astype(np.int8)
        for offsets_db in maybe_set:
            left_db = np.where(offsets_db != old.baseline_db, offsets_db, left_db)
        left = LeftBehind(left_db)
    if left:
        left_db = given.carry_offsets(old, new, left.offsets_db)
        state = state.put(LEFT_BEHIND, replace(left, offsets_db=left_db))

    if edit.kind == "restore":
        state = state.put(SWITCH, switch_of(old_state).with_limits_of(switch_of(state)))
        state = state.put(CHANGES, old_state.get(CHANGES)).put(REVERTS, old_state.get(REVERTS))
        state = events.merge_logs(state, old_state)
    state = _take_over_trial(new, state, old, old_state, edit)
    kind = "restore" if edit.kind == "restore" else "edit"
    return events.record(state, edit.now, kind, "admin", detail)


def _remember_departures(
    new: Cells, state: State, old: Cells, old_state: State, now: float
) -> State:
    """Remember the relations that leave the document, and recognise those that come back."""
    old_known, known = old_state.get(SETTINGS), state.get(SETTINGS)
    if not (old_known and old_known.has_reports and known):
        return state
    entries, unread = [], known.unread.copy()
    for row, left_at in (old_state.get(DEPARTED) or DepartedRelations()).remembered(now):
        if (relation := new.relation_index.get((row.source, row.to))) is None:
            entries.append((row, left_at))
        else:
            unread[relation] |= row.may_have_set
    entries += [(row, now) for row in old_known.rows(old, old.indices_in(new) < 0)]
    departed = DepartedRelations(*zip(*entries[-_MAX_DEPARTED:], strict=True))
    return state.put(DEPARTED, departed).put(SETTINGS, replace(known, unread=unread))


def _take_over_trial(new: Cells, state: State, old: Cells, old_state: State, edit: Edit) -> State:
    """Continue the replaced network's trial, unless a backup has a later one or is switched off."""
    trial = old_state.get(TRIAL)
    backed_up = state.get(TRIAL) if edit.kind == "restore" else None
    if backed_up and not (trial and trial.requested_at >= backed_up.requested_at):
        trial = backed_up
    elif not trial:
        return state
    else:
        if by_cell := old_state.get(TRIAL_CELLS):
            by_cell = carried_arrays(by_cell, old_indices(old.ids, new.ids))
        state = state.put(TRIAL_CELLS, by_cell)
        if edit.kind != "edit":  # The receipts are gone, so counted slots could be sent again.
            counts_from = max(trial.counts_from, old_state.totals.last_slot + 1)
            trial = replace(trial, counts_from=counts_from)
    switch, is_running = switch_of(state), trial.verdict == "running"
    if switch.mode != "off":
        state = state.put(SWITCH, replace(switch, mode="trial" if is_running else "on"))
    elif is_running:
        trial = trial.cut_short()
    return state.put(TRIAL, trial)


def _offsets_possibly_set(network: CellNetwork, state: State) -> list[WholeDb]:
    """Return the recently given offsets that a client may have written without reporting it."""
    known = known_settings(network.cells, state)
    if known and (known.watching or known.has_reports):
        return []
    left = state.get(LEFT_BEHIND)
    found = [left.offsets_db] if left and left.until is None else []
    for slot in given.open_slots(network, state, state.totals.last_slot):
        offsets = given.offsets_for_slot(network, state, slot)
        found += [offsets.as_first_given, offsets.offsets_db]
    return found


def _check_baseline(
    new: Cells, old: Cells, state: State, maybe_set: list[WholeDb], edit: Edit
) -> str:
    """Refuse a baseline that has moved onto our own offsets, unless the edit adopts them.

    Returns the text that the edit's event should have about a moved baseline.
    """
    ours = np.zeros(len(old.source), np.uint32)
    for offsets_db in maybe_set:
        ours |= settings.as_value_sets(offsets_db)
    if own := state.get(OWN_VALUES):
        ours |= own.on_the_day | own.the_day_before
    if (known := known_settings(old, state)) and known.has_reports:
        ours |= known.may_have_set
        ours &= ~(settings.as_value_sets(known.foreign_db) * known.foreign)
    ours, before_db = new.carried(old, ours, 0), new.carried(old, old.baseline_db, new.baseline_db)
    for row, _ in (state.get(DEPARTED) or DepartedRelations()).remembered(edit.now):
        if (relation := new.relation_index.get((row.source, row.to))) is not None:
            ours[relation], before_db[relation] = row.may_have_set, row.baseline_db
    if not (moved := before_db != new.baseline_db).any():
        return ""
    onto_ours = moved & settings.sets_contain(ours, new.baseline_db)
    if onto_ours.any() and not edit.adopt:
        raise ConflictError(
            "neighbours: the baseline has moved onto offsets that this controller set:"
            f" {new.examples(onto_ours, new.baseline_db)}. Was the document built from an"
            " export that was made while steering? Give these relations their old baseline; or, if"
            " they are to stay so, pass ?adopt=true"
        )
    adopted = f", adopting {int(onto_ours.sum()):,} of our own offsets" if onto_ours.any() else ""
    return f"; the baseline moved to {new.examples(moved, new.baseline_db)}{adopted}"
