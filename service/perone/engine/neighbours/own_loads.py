"""Reading a slot's measured loads: what each cell would have carried at the baseline."""

import numpy as np

from perone.engine import flows
from perone.engine.interpretation import CheckedObservation, Consequences, Reading
from perone.engine.neighbours import reporting
from perone.engine.neighbours.counting import count
from perone.engine.neighbours.given_offsets import given_for
from perone.engine.neighbours.guarding import guard
from perone.engine.neighbours.own_parts import ESTIMATE, SILENCE, Silence
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.state import State
from perone.engine.stored_values import Notice
from perone.model.cells import Cells, Flags
from perone.model.objective import Floats
from perone.steering import estimate

SILENT_SLOTS = 6
"""For so many slots, a cell that sends no load keeps the offsets by which it sheds traffic."""


def read_loads(
    network: SteeredCells, state: State, observation: CheckedObservation, late: bool
) -> Reading:
    """Each cell's own load, from its measured load and the offsets that were in force."""
    as_it_was, loads = network.with_down(observation.unavailable), observation.measured_loads
    assert loads is not None
    cells, bands, down = network.cells, network.made_up.borders, network.flagged(as_it_was.down)
    given = given_for(network, state, observation.slot)
    in_force = reporting.in_force(network, state, observation, late)
    applied_db, written = in_force.offsets_db, in_force.written
    before = state.part(ESTIMATE) or estimate.start(bands)
    after, residuals = estimate.learn(bands, before, loads, applied_db, down)
    unmeasured = np.isnan(loads) & ~down
    demand = network.made_up.all_demand(after.response, after.own)
    notices: tuple[Notice, ...] = ()
    guarded = Consequences() if late else guard(network, state, observation, applied_db, residuals)
    if not late:  # The estimate follows the slots in order, so a late one teaches its window alone.
        written = written | {ESTIMATE: after} | _silence(state, observation, down)
        written |= guarded.written
        notices = (*_held_notices(cells, applied_db, unmeasured), *guarded.notices)
    # The learners see no users where they may move none, and so send traffic another way.
    after_state = state.updated(state.totals, {ESTIMATE: after} | guarded.written)
    modelled_now = network.modelled(after_state)
    applied, known = observation.applied, network.equipment(state)
    if applied is None and known and known.reported_since is not None:
        applied = "offsets" if (applied_db != cells.baseline_db).any() else "strongest"
    shown_db = given.offsets_db.astype(float) if applied == "strongest" else applied_db
    counted = count(network, state, observation, given.as_served, applied_db, residuals)
    return Reading(
        demand=after.own,
        modelled=modelled_now if as_it_was is network else as_it_was.modelled(after_state),
        modelled_now=modelled_now,
        events=guarded.events + counted.events,
        loads=estimate.modelled_loads(bands, after, demand, applied_db, down),
        baseline_loads=after.own,
        unmeasured=int(unmeasured.sum()),
        flows=flows.under_offsets(bands, shown_db, demand, down),
        written=written | counted.written,
        notices=notices + state.totals.lasting_notices,
        offset_changes=int((given.offsets_db != given.previous_db).sum()),
        applied=applied if isinstance(applied, str) else None,
        offsets_basis=in_force.basis,
    )


def silent_briefly(network: SteeredCells, state: State, slot: int) -> Flags:
    """[cells]: those that sent no load for the newest `slot`, but did not long before."""
    silence: Silence | None = state.part(SILENCE)
    since = silence.since if silence else np.zeros(len(network.access_points))
    return np.asarray((since > 0) & (slot - since < SILENT_SLOTS * network.schedule.slot_seconds))


def _silence(state: State, observation: CheckedObservation, down: Flags) -> dict[str, object]:
    assert observation.measured_loads is not None
    old: Silence | None = state.part(SILENCE)
    silent = np.isnan(observation.measured_loads) | down
    if not silent.any():
        return {SILENCE: None} if old else {}
    since = np.where(old.since > 0, old.since, observation.slot) if old else observation.slot
    return {SILENCE: Silence(np.where(silent, np.maximum(since, 1), 0))}


def _held_notices(cells: Cells, applied_db: Floats, unmeasured: Flags) -> tuple[Notice, ...]:
    silent = np.unique(cells.source[unmeasured[cells.source] & (applied_db > cells.baseline_db)])
    if not len(silent):
        return ()
    detail = (
        f"{len(silent)} cell(s) that shed traffic sent no load, such as {cells.ids[silent[0]]!r}."
        f" Their offsets are held for {SILENT_SLOTS} slots, and then step back to the baseline"
    )
    return (Notice("offsets_held", detail),)
