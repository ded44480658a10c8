"""Taking in what the equipment has: a report of its settings, or an observation's `applied`."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from perone.engine import events
from perone.engine.interpretation import CheckedObservation
from perone.engine.neighbours import given_offsets
from perone.engine.neighbours.given_offsets import given_for
from perone.engine.neighbours.own_parts import EQUIPMENT, OWN_VALUES, OwnValues
from perone.engine.neighbours.standing import Standing
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.state import State
from perone.engine.stored_values import FOREIGN_OFFSETS, WRITES_FAILED
from perone.errors import InvalidError
from perone.model.applied import by_relation, offsets_in_force
from perone.model.cells import Cells, Flags
from perone.model.messages import SettingsReport, exact_instant
from perone.model.objective import Floats
from perone.model.schedule import DAY
from perone.steering import equipment, value_sets
from perone.steering.equipment import Equipment

_CLOCKS_DIFFER_SECONDS = 30
_REMEMBERED_REPORTS = 64
_HISTORY_SLOTS = 12  # Before the newest. A slot that is later still is learned under the oldest.
_MOST_LISTED = 10_000


@dataclass(frozen=True, eq=False)
class InForce:
    """The offsets [relations] that a slot had, their `basis`, and the parts that this changes."""

    offsets_db: Floats
    basis: str
    written: dict[str, object]


def in_force(
    network: SteeredCells, state: State, observation: CheckedObservation, late: bool
) -> InForce:
    """What `applied` says; or what reports say was set for most of the slot; or what was given."""
    cells, slot, known = network.cells, observation.slot, network.equipment(state)
    end, given_db = network.schedule.slot_after(slot), given_for(network, state, slot).as_served
    has_reports = known is not None and known.reported_since is not None
    if observation.applied is not None:
        offsets_db, basis = offsets_in_force(network, cells, observation.applied), "applied"
        if known or not late:
            every = np.arange(len(offsets_db))
            known = known or equipment.start(cells)
            known = equipment.reported(cells, known, slot, "applied", every, offsets_db)
            known = _as_newest(known, slot, watching=observation.applied == "strongest")
    else:
        offsets_db, doubted = given_db.astype(float), given_db != cells.baseline_db
        if known and known.reported_since is not None and known.reported_since < end:
            offsets_db = known.history.for_most_of(slot, end).astype(float)
            doubted = (offsets_db != cells.baseline_db) & ~known.is_read(offsets_db)
        is_read = known is not None and known.read_at.any() and not doubted.any()
        basis = "assumed" if doubted.any() else "read" if is_read else "baseline"
        if known and not late:  # With no word to the contrary, what was given has been set again.
            known = _as_newest(known, slot, watching=False) if has_reports else None
    if known and not late:
        oldest = slot - _HISTORY_SLOTS * network.schedule.slot_seconds
        known = replace(known, history=known.history.from_time(oldest))
    ours = (offsets_db == given_db) & (offsets_db != cells.baseline_db)
    written = {EQUIPMENT: known} if known or state.part(EQUIPMENT) else {}
    return InForce(offsets_db, basis, written | _with_own_values(state, slot, ours, offsets_db))


def report(network: SteeredCells, state: State, message: SettingsReport, now: float) -> State:
    """The state after a report of settings. A resend gives back the very same state."""
    cells, time = network.cells, exact_instant(message.time)
    if time > now + _CLOCKS_DIFFER_SECONDS:
        raise InvalidError("time", "it lies in the future; report a value once it is set")
    relations, offsets_db = by_relation(network, cells, "offsets", message.offsets)
    standing = Standing.of(network, state, network.schedule.slot_at(int(time)))
    old = standing.known or equipment.start(cells, standing.set_db, standing.given.as_first_given)
    digest = hashlib.sha256(message.model_dump_json().encode()).digest()[:8]
    if digest in old.digests:
        return state
    time = min(time, now)
    new = replace(
        equipment.reported(cells, old, time, message.how, relations, offsets_db),
        reported_since=min(time, old.reported_since or time),
        digests=(*old.digests, digest)[-_REMEMBERED_REPORTS:],
    )
    new = replace(new, history=new.history.from_time(0))
    new = new if message.watching else _as_newest(new, time, watching=False)
    named, given_db = np.zeros(len(cells.source), np.bool_), cells.baseline_db.copy()
    named[relations], given_db[relations] = True, offsets_db
    steered = named & (given_db != cells.baseline_db) & (message.how == "written")
    written = {EQUIPMENT: new} | _with_own_values(state, time, steered, given_db)
    state = state.updated(replace(state.totals, version=state.totals.version + 1), written)
    happened = {
        "write": steered | (named & (given_db != old.set_db) & (message.how == "written")),
        "foreign": new.foreign & ~(old.foreign & (old.foreign_db == new.foreign_db)),
        "returned": old.foreign & ~new.foreign,
    }
    for kind, chosen in happened.items():
        if chosen.any():
            state = _record(cells, state, now, kind, message, chosen, given_db)
    if (old.foreign != new.foreign).any():
        state = given_offsets.revised(network, state, now)
    return summed_up(network, state)


def summed_up(network: SteeredCells, state: State) -> State:
    """With totals that tell how the equipment and the switch stand, as the status shows them."""
    totals, known = state.totals, network.equipment(state)
    notices = tuple(n for n in totals.notices if n.code not in (FOREIGN_OFFSETS, WRITES_FAILED))
    if known and (known.foreign.any() or known.failed.any()):
        notices += Standing.of(network, state, totals.newest_setting or 0).notices()
    watching, mode = bool(known and known.watching), network.switch(state).mode
    written = {EQUIPMENT: known} if known and not state.part(EQUIPMENT) else {}
    return state.updated(replace(totals, notices=notices, watching=watching, mode=mode), written)


def _as_newest(known: Equipment, time: float, *, watching: bool) -> Equipment:
    """The newest report alone says whether the network is being watched."""
    return replace(known, watching=watching, newest_at=time) if time >= known.newest_at else known


def _with_own_values(
    state: State, time: float, ours: Flags, offsets_db: Floats
) -> dict[str, object]:
    """The part that remembers our own values, if these offsets or a new day change it."""
    old: OwnValues | None = state.part(OWN_VALUES)
    day, none = int(time // DAY), np.zeros(len(ours), np.uint32)
    new = old or OwnValues(day, none, none)
    if day > new.day:
        new = OwnValues(day, none, new.on_the_day if day == new.day + 1 else none)
    if (fresh := ours & ~value_sets.hold(new.on_the_day, offsets_db)).any():
        new = replace(new, on_the_day=new.on_the_day | value_sets.of(offsets_db) * fresh)
    return {OWN_VALUES: new} if fresh.any() or (old and new is not old) else {}


def _record(
    cells: Cells,
    state: State,
    now: float,
    kind: str,
    message: SettingsReport,
    chosen: Flags,
    offsets_db: Floats,
) -> State:
    what = {"write": "written", "foreign": "set by someone else", "returned": "set back"}[kind]
    return events.record(
        state,
        now,
        kind,
        message.by,
        f"{int(chosen.sum()):,} offset(s) {what}",
        since=events.time_text(exact_instant(message.time)),
        count=int(chosen.sum()),
        offsets=cells.named(offsets_db, np.flatnonzero(chosen)[:_MOST_LISTED]),
    )
