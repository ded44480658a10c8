"""The answers that are peculiar to a network of neighbours, in which users see only cells."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from perone.engine.any_network import Json, Sample
from perone.engine.events import time_text
from perone.engine.lateness import present_slot
from perone.engine.neighbours.given_offsets import given_for
from perone.engine.neighbours.own_parts import EFFECTS, ESTIMATE
from perone.engine.neighbours.standing import Standing
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.state import State
from perone.errors import InvalidError
from perone.exports.appraisal import Appraisal
from perone.model.checks import checked_access_points
from perone.model.messages import Format, Only
from perone.model.objective import Floats
from perone.steering import estimate


def association_fields(
    network: SteeredCells, state: State, slot: int, form: Format, only: Only
) -> Json:
    """The offsets, and those among them to write, each with its reason."""
    cells = network.cells
    if only.locations:
        raise InvalidError("location", "a network of neighbours has none; filter by access_point")
    kept = np.arange(len(cells.source))
    if names := checked_access_points(network, "access_point", only.access_points):
        kept = kept[cells.touching(network.flagged(names))]
    notices = {"notices": lasting} if (lasting := state.totals.lasting_notices) else {}
    if form == "none":
        return {"learner": given_for(network, state, slot).learner, **notices}
    standing = Standing.of(network, state, slot)
    wanted_db = standing.wanted_db
    moved = kept[wanted_db[kept] != standing.previous_db[kept]].tolist()
    return {
        "learner": standing.given.learner,
        "offsets": wanted_db[kept] if form == "compact" else cells.named(wanted_db, kept),
        "changes": [change_of(standing, relation) for relation in moved],
        **notices,
    }


def settings(network: SteeredCells, state: State, instant: int) -> Json:
    """For the slot that holds `instant`, in the shape of `replies.Settings`."""
    slot = network.schedule.slot_at(instant)
    cells, standing = network.cells, Standing.of(network, state, slot)
    known, locked = standing.known, cells.locked | network.switch(state).locked(cells)
    states = {"foreign": standing.foreign, "pending": standing.pending, "locked": locked}
    effects = state.part(EFFECTS)
    states |= {"inert": effects.rests} if effects else {}
    states |= {"capped": np.isfinite(standing.most_db), "steered": standing.away}

    def row(relation: int) -> Json:
        source, to = cells.relations[relation]
        set_at = known and known.set_at[relation]
        return {
            "from": source,
            "to": to,
            "baseline_db": int(cells.baseline_db[relation]),
            "wanted_db": int(standing.wanted_db[relation]),
            "set_db": int(standing.set_db[relation]),
            "state": next(name for name, chosen in states.items() if chosen[relation]),
            "reason": standing.reason(relation),
            "basis": standing.basis(relation),
            "set_at": time_text(float(set_at)) if set_at else None,
        }

    read_at = known and known.read_at.max(initial=0)
    return {
        "time": network.schedule.local(slot).isoformat(),
        "relations": [row(r) for r in np.flatnonzero(np.any([*states.values()], axis=0)).tolist()],
        "watching": standing.is_watching,
        "paused": network.pause(state, slot),
        "reported": standing.is_reported,
        "read_at": time_text(read_at) if read_at else None,
        "notices": standing.notices(),
    }


def export_fields(network: SteeredCells, state: State, slot: int) -> Json:
    """The association's offsets in the shape of the export, with their modelled cost."""
    cells, modelled = network.cells, network.made_up
    offsets_db, learned = Standing.of(network, state, slot).wanted_db, state.part(ESTIMATE)
    demands = [modelled.all_demand(learned.response, recent.demand) for recent in state.recent()]
    bands, down, objective = modelled.borders, network.flagged(network.down), network.objective

    def appraised(offsets_db: Floats) -> Json:
        rows = [estimate.modelled_loads(bands, learned, each, offsets_db, down) for each in demands]
        loads = np.array(rows)
        return asdict(Appraisal(objective.cost(loads), int(objective.violated(loads).sum())))

    steered, baseline = appraised(offsets_db.astype(float)), appraised(cells.baseline_db)
    return {
        "recent": {
            "slots": len(demands),
            "export": steered,
            "exact": steered,
            "strongest": baseline,
        },
        "unit": "dB",
        "offsets_db": {},
        "offsets": cells.named(offsets_db),
        "offsets_recent": steered,
    }


def samples(network: SteeredCells, state: State, now: float) -> Iterator[Sample]:
    """The metrics of the present slot. Only raised relations get a series, as there are many."""
    cells, totals = network.cells, state.totals
    standing = Standing.of(network, state, present_slot(network, totals, now))
    wanted_db = standing.given.offsets_db
    yield "offset_changes_total", totals.offset_changes, {}
    yield "slot_offset_changes", totals.last_offset_changes, {}
    yield "assumed_slots_total", totals.assumed_slots, {}
    yield "steering_on", network.switch(state).mode != "off", {}
    yield "watching", standing.is_watching, {}
    for name, chosen in (
        ("steered", wanted_db != cells.baseline_db),
        ("set", standing.away),
        ("pending", standing.pending),
        # Where nothing reports, each change is pending for its slot, which is no cause for alarm.
        ("overdue", standing.pending & standing.is_reported),
        ("failed", standing.failed),
        ("foreign", standing.foreign),
        ("capped", np.isfinite(network.most_shift_db(state))),
    ):
        yield f"{name}_relations", int(chosen.sum()), {}
    if standing.known and (read_at := standing.known.read_at.max(initial=0)):
        yield "equipment_read_timestamp_seconds", read_at, {}
    for name, offsets_db in ("relation_offset_db", wanted_db), ("relation_set_db", standing.set_db):
        for relation in np.flatnonzero(offsets_db > cells.baseline_db).tolist():
            source, to = cells.relations[relation]
            yield name, int(offsets_db[relation]), {"from": source, "to": to}


def change_of(standing: Standing, relation: int) -> Json:
    """A relation's offset beside the one that it replaces, with the reason and its loads."""
    cells, given = standing.cells, standing.given
    source, to = pair = cells.relations[relation]
    change: Json = {
        "from": source,
        "to": to,
        "offset_db": int(standing.wanted_db[relation]),
        "previous_db": int(standing.previous_db[relation]),
        "reason": standing.reason(relation),
    }
    if len(given.loads) and given.first_db is None:
        ends = [cells.source[relation], cells.target[relation]]
        change["expected_loads"] = dict(zip(pair, given.loads[ends].tolist(), strict=True))
        unchanged = given.unchanged_loads[ends].tolist()
        change["loads_if_unchanged"] = dict(zip(pair, unchanged, strict=True))
    return change
