"""Taking in a client's reports: of offsets that it read or wrote, and of changes that it found."""

import hashlib
from dataclasses import replace

import numpy as np

from perone.errors import InvalidError
from perone.model.applied import by_relation
from perone.model.messages import NetworkChanges, SettingsReport, exact_instant
from perone.state import events
from perone.state.parts import State
from perone.state.records import EQUIPMENT_NOTICES
from perone.steering.deciding import revise_decided_slots
from perone.steering.equipment.changes import CHANGES, REVERTS, FoundChanges, Reverts, relation_mask
from perone.steering.equipment.settings import (
    SETTINGS,
    known_settings,
    remember_own_values,
)
from perone.steering.equipment.status import RelationStatus
from perone.steering.network import CellNetwork
from perone.steering.switch import switch_of

_MAX_CLOCK_SKEW_SECONDS = 30
_REMEMBERED_REPORTS = 64
_MAX_OFFSETS_IN_AN_EVENT = 10_000


def take_report(network: CellNetwork, state: State, message: SettingsReport, now: float) -> State:
    """Return the state after a report of settings. For a resend, it is the very same object."""
    cells, stated_time = network.cells, exact_instant(message.time)
    if stated_time > now + _MAX_CLOCK_SKEW_SECONDS:
        raise InvalidError("time", "it lies in the future; report a value once it is set")
    relations, offsets_db = by_relation(network, cells, "offsets", message.offsets)
    status = RelationStatus.in_slot(network, state, network.schedule.slot_at(int(stated_time)))
    old = status.known_or_assumed()
    digest = hashlib.sha256(message.model_dump_json().encode()).digest()[:8]
    if digest in old.digests:
        return state

    time = min(stated_time, now)
    new = old.after_report(cells, time, message.how, relations, offsets_db)
    new = replace(
        new,
        reported_since=min(time, old.reported_since or time),
        digests=(*old.digests, digest)[-_REMEMBERED_REPORTS:],
        history=new.history.starting_at(0),  # This only bounds the history's length.
    )
    if not message.watching:
        new = new.with_watching(False, time)
    written, reported_db = np.zeros(len(cells.source), np.bool_), cells.baseline_db.copy()
    written[relations], reported_db[relations] = message.how == "written", offsets_db
    steered = written & (reported_db != cells.baseline_db)
    state = remember_own_values(state.put(SETTINGS, new), time, steered, reported_db)

    newly_foreign = new.foreign & ~(old.foreign & (old.foreign_db == new.foreign_db))
    reverted = new.put_back_since(old, cells) & (status.given.offsets_db != cells.baseline_db)
    if reverted.any():
        keys = [cells.relations[relation] for relation in np.flatnonzero(reverted).tolist()]
        state = state.put(REVERTS, (state.get(REVERTS) or Reverts()).with_more(keys, time))
    for kind, chosen, what in (
        ("write", steered | (written & (reported_db != old.set_db)), "written"),
        ("foreign", newly_foreign, "set by someone else"),
        ("returned", old.foreign & ~new.foreign, "set back"),
        ("reverted", reverted, "put back to the baseline by someone else"),
    ):
        if count := int(chosen.sum()):
            listed = cells.named(reported_db, np.flatnonzero(chosen)[:_MAX_OFFSETS_IN_AN_EVENT])
            fields = {"since": events.time_text(stated_time), "count": count, "offsets": listed}
            detail = f"{count:,} offset(s) {what}"
            state = events.record(state, now, kind, message.by, detail, **fields)
    if (reverted | (old.foreign != new.foreign)).any():
        state = revise_decided_slots(network, state, now)
    return summarise_in_totals(network, state.with_next_version())


def take_changes(network: CellNetwork, state: State, message: NetworkChanges, now: float) -> State:
    """Store how the equipment differs from the document, and hold the pairs that this concerns.

    A repeated message changes nothing, unless a relation that is gone counts as set again. That
    happens if a write to it was reported late, or if a backup was restored.
    """
    cells, changes = network.cells, FoundChanges.from_message(message)
    known, gone = state.get(SETTINGS), relation_mask(cells, changes.gone)
    counts_as_set = known and (known.set_db != cells.baseline_db)[gone].any()
    if changes == (state.get(CHANGES) or FoundChanges()) and not counts_as_set:
        return state
    state = state.put(CHANGES, changes).with_next_version()
    if known:
        state = state.put(SETTINGS, known.without_relations(cells, gone, known.newest_at))
    details = [notice.detail for notice in changes.notices(cells)]
    detail = "; ".join(details) or "the equipment agrees with the document"
    state = events.record(state, now, "changed", message.by, detail)
    return summarise_in_totals(network, revise_decided_slots(network, state, now))


def summarise_in_totals(network: CellNetwork, state: State) -> State:
    """Copy the mode, the watching flag and the equipment's lasting notices into the totals.

    The status and the list of networks show these, and read nothing but the totals.
    """
    totals, known = state.totals, known_settings(network.cells, state)
    notices = tuple(n for n in totals.notices if n.code not in EQUIPMENT_NOTICES)
    has_trouble = known and (known.foreign.any() or known.failed.any())
    if has_trouble or state.get(CHANGES) or state.get(REVERTS):
        notices += RelationStatus.in_slot(network, state, totals.newest_setting or 0).notices()
    if known and not state.get(SETTINGS):  # It was derived from totals of format 3.
        state = state.put(SETTINGS, known)
    watching, mode = bool(known and known.watching), switch_of(state).mode
    return state.with_totals(replace(totals, notices=notices, watching=watching, mode=mode))
