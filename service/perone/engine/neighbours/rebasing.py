"""What describes the equipment, through an edit, a reset and a restore."""

from dataclasses import replace

import numpy as np

from perone.engine import events
from perone.engine.any_network import Edit
from perone.engine.neighbours.given_offsets import given_for, open_slots
from perone.engine.neighbours.own_parts import (
    EQUIPMENT,
    LEFT_BEHIND,
    OWN_VALUES,
    SWITCH,
    TRIAL,
    TRIAL_CELLS,
    LeftBehind,
    OwnValues,
    carried_offsets,
)
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.state import State
from perone.errors import ConflictError
from perone.measuring.trial import TrialCells
from perone.model.cells import WholeDb
from perone.model.matching import old_indices, take
from perone.steering import equipment, value_sets

_DETAILS = {
    "edit": "the document was edited",
    "reset": "the network was reset",
    "restore": "a backup was restored",
}


def taken_over(
    new: SteeredCells, state: State, old: SteeredCells, old_state: State, edit: Edit
) -> State:
    """The new network's state, with what the old one knew of the equipment, and an event."""
    cells, written, detail = new.cells, dict[str, object](), _DETAILS[edit.kind]
    maybe_set = _maybe_set(old, old_state)
    if edit.kind != "restore":
        detail += _check_baseline(new, old, old_state, maybe_set, edit.adopt)
    known, backed_up = old.equipment(old_state), edit.kind == "restore" and new.equipment(state)
    if known and not (backed_up and backed_up.newest_at > known.newest_at):
        written[EQUIPMENT] = equipment.carried(old.cells, cells, known)
    elif backed_up and old_state.totals.last_slot > backed_up.newest_at:
        written[EQUIPMENT] = None  # Slots have been steered since, with no report.
    if own := old_state.part(OWN_VALUES):
        days = (cells.carried(old.cells, sets, 0) for sets in (own.on_the_day, own.the_day_before))
        written[OWN_VALUES] = OwnValues(own.day, *days)
    left: LeftBehind | None = old_state.part(LEFT_BEHIND)
    if edit.kind != "edit" and maybe_set:
        left = LeftBehind(old.cells.baseline_db.astype(np.int8))
        for offsets_db in maybe_set:
            steered = offsets_db != old.cells.baseline_db
            left = LeftBehind(np.where(steered, offsets_db, left.offsets_db))
    if left:
        offsets_db = carried_offsets(old.cells, cells, left.offsets_db)
        written[LEFT_BEHIND] = replace(left, offsets_db=offsets_db)
    if edit.kind == "restore":
        written[SWITCH] = old.switch(old_state).with_the_limits_of(new.switch(state))
        state = events.merged(state, old_state)
    state = _with_trial(new, state.updated(state.totals, written), old, old_state, edit)
    kind = "restore" if edit.kind == "restore" else "edit"
    return events.record(state, edit.now, kind, "admin", detail)


def _with_trial(
    new: SteeredCells, state: State, old: SteeredCells, old_state: State, edit: Edit
) -> State:
    """The old network's trial goes on, unless a backup has a later one, or is switched off."""
    trial, backed_up = old_state.part(TRIAL), edit.kind == "restore" and state.part(TRIAL)
    written = dict[str, object]()
    if backed_up and not (trial and trial.requested_at >= backed_up.requested_at):
        trial = backed_up
    elif not trial:
        return state
    else:
        cells, places = old_state.part(TRIAL_CELLS), old_indices(old.cells.ids, new.cells.ids)
        written[TRIAL_CELLS] = cells and TrialCells(
            take(cells.counted, places, 0), take(cells.under_way, places, 0)
        )
        if edit.kind != "edit":  # Its slots can now be sent again.
            counts_from = max(trial.counts_from, old_state.totals.last_slot + 1)
            trial = replace(trial, counts_from=counts_from)
    switch = new.switch(state)
    if switch.mode != "off":
        written[SWITCH] = replace(switch, mode="trial" if trial.verdict == "running" else "on")
    elif trial.verdict == "running":
        trial = trial.cut_short()
    return state.updated(state.totals, written | {TRIAL: trial})


def _maybe_set(network: SteeredCells, state: State) -> list[WholeDb]:
    """The offsets that were given lately, and that may have been written with no report."""
    known, totals = network.equipment(state), state.totals
    if known and (known.watching or known.reported_since is not None):
        return []
    left: LeftBehind | None = state.part(LEFT_BEHIND)
    found = [left.offsets_db] if left and left.until is None else []
    for slot in open_slots(network, state, totals.last_slot):
        given = given_for(network, state, slot)
        found += [given.as_first_given, given.offsets_db]
    return found


def _check_baseline(
    new: SteeredCells, old: SteeredCells, state: State, maybe_set: list[WholeDb], adopt: bool
) -> str:
    """Refuse a baseline that has moved onto our own offsets. Gives what the event should add."""
    cells, known, own = new.cells, old.equipment(state), state.part(OWN_VALUES)
    moved = cells.carried(old.cells, old.cells.baseline_db, cells.baseline_db) != cells.baseline_db
    if not moved.any():
        return ""
    ours = np.zeros(len(old.cells.source), np.uint32)
    for offsets_db in maybe_set:
        ours |= value_sets.of(offsets_db)
    if own:
        ours |= own.on_the_day | own.the_day_before
    if known and known.reported_since is not None:
        ours |= known.may_have_set
        ours &= ~(value_sets.of(known.foreign_db) * known.foreign)
    onto_ours = moved & value_sets.hold(cells.carried(old.cells, ours, 0), cells.baseline_db)
    if onto_ours.any() and not adopt:
        raise ConflictError(
            "neighbours: the baseline has moved onto offsets that this controller set:"
            f" {cells.examples(onto_ours, cells.baseline_db)}. Was the document built from an"
            " export that was made while steering? Give these relations their old baseline; or, if"
            " they are to stay so, pass ?adopt=true"
        )
    adopted = f", adopting {int(onto_ours.sum()):,} of our own offsets" * bool(onto_ours.any())
    return f"; the baseline moved to {cells.examples(moved, cells.baseline_db)}{adopted}"
