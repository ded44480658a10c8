"""Working out what happened in an observed slot: which offsets it had, and each cell's own load."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from perone.model.applied import offsets_in_force
from perone.model.cells import Flags
from perone.model.objective import Floats
from perone.state.parts import Part, State
from perone.state.records import CheckedObservation, StoredNotice
from perone.steering.breakers.screening import Screening, screen_loads
from perone.steering.equipment.settings import (
    SETTINGS,
    KnownSettings,
    known_settings,
    remember_own_values,
)
from perone.steering.estimation.own_loads import ESTIMATE, LoadEstimate, Residuals, update_estimate
from perone.steering.estimation.shifts import border_shifts
from perone.steering.given import GivenOffsets, offsets_for_slot
from perone.steering.network import CellNetwork

# For this many slots, a cell that sends no load keeps the offsets by which it sheds traffic.
SILENT_SLOTS = 6
# The history of settings reaches back this many slots. An older slot gets the oldest known values.
_HISTORY_SLOTS = 12


@dataclass(frozen=True, eq=False)
class Silence:
    """For each cell, the slot since which it has sent no load, or 0 if it sent one last time."""

    since: NDArray[np.int64]


SILENCE = Part(
    "silence",
    Silence,
    lambda carry, old: Silence(carry.per_access_point(old.since.astype(float)).astype(np.int64)),
    lambda model, silence: len(silence.since) == len(model.access_points),
)


@dataclass(frozen=True, eq=False)
class SteeredSlot:
    """An observed slot of a network of neighbours, for the guards, the trial and the next decision.

    Attributes:
        down: [cells], those that were out of service during the slot, whether declared or idle.
        given: the offsets that the controller gave for the slot.
        applied_db: [relations], the offsets that were in force.
        basis: how the offsets in force are known. It is `applied` if the observation gave them,
            `assumed` if any that is away from the baseline was not read back, `read` if the
            equipment was read, and `baseline` if nothing was steered or read.
        known_before: what was known about the equipment before this observation.
        estimate_before, estimate: the estimate of own loads before and after this observation.
        residuals: how the measured loads differed from what the model expected.
        screening: whether the loads are believed. If not, `estimate` is made without them.
    """

    network: CellNetwork
    observation: CheckedObservation
    down: Flags
    given: GivenOffsets
    applied_db: Floats
    basis: str
    known_before: KnownSettings | None
    estimate_before: LoadEstimate | None
    estimate: LoadEstimate
    residuals: Residuals
    screening: Screening

    @property
    def loads(self) -> Floats:
        """The loads [cells] as measured, with NaN for a cell that sent none."""
        return self.observation.figures

    @property
    def arrived_at(self) -> int:
        """The time for events: when the observation arrived, or else when its slot began."""
        return self.observation.received_at or self.observation.slot

    @property
    def unmeasured(self) -> Flags:
        """The cells that were in service, but sent no load."""
        return np.isnan(self.loads) & ~self.down

    def silence_notices(self) -> tuple[StoredNotice, ...]:
        """Return a notice if a cell that is shedding traffic has sent no load."""
        cells = self.network.cells
        shedding = self.applied_db > cells.baseline_db
        silent = np.unique(cells.source[self.unmeasured[cells.source] & shedding])
        if not len(silent):
            return ()
        detail = (
            f"{len(silent)} cell(s) that shed traffic sent no load, such as"
            f" {cells.ids[silent[0]]!r}. Their offsets are held for {SILENT_SLOTS} slots, and then"
            " step back to the baseline"
        )
        return (StoredNotice("offsets_held", detail),)


def estimate_slot(
    network: CellNetwork, state: State, observation: CheckedObservation, late: bool
) -> tuple[State, SteeredSlot]:
    """Find the offsets that a slot had, and from them and its measured loads each cell's own load.

    The estimate must follow the slots in order. So if the slot is `late`, meaning that a newer one
    has been learned, its estimate is returned but not stored. Nor is that of a doubted slot, though
    what such a slot says about the equipment is kept, because an undo may depend on it.
    """
    cells, loads, unavailable = network.cells, observation.figures, observation.unavailable
    down = network.flagged(network.down if unavailable is None else unavailable)
    given = offsets_for_slot(network, state, observation.slot)
    known, before = known_settings(cells, state), state.get(ESTIMATE)
    applied_db, basis = _offsets_in_force(network, known, observation, given)
    prior, shift_db = before or LoadEstimate.prior(cells), border_shifts(cells, applied_db)
    state, screening = screen_loads(network, state, observation.slot, loads, shift_db, down)
    if screening.is_doubted:
        loads = np.full(len(loads), np.nan)
    down = down | screening.idle
    estimated = update_estimate(network.virtual.borders, prior, loads, applied_db, down)
    slot = SteeredSlot(
        network, observation, down, given, applied_db, basis, known, before, *estimated, screening
    )

    known_after = _settings_after(slot, late)
    if known_after or state.get(SETTINGS):
        state = state.put(SETTINGS, known_after)
    ours = (applied_db == given.as_served) & (applied_db != cells.baseline_db)
    state = remember_own_values(state, observation.slot, ours, applied_db)
    if not (late or screening.is_doubted):
        state = _note_silence(state.put(ESTIMATE, slot.estimate), slot)
    return state, slot


def briefly_silent_cells(network: CellNetwork, state: State, slot: int) -> Flags:
    """Return a mask of the cells that have sent no load for fewer than `SILENT_SLOTS` slots."""
    silence = state.get(SILENCE)
    since = silence.since if silence else np.zeros(len(network.access_points))
    return np.asarray((since > 0) & (slot - since < SILENT_SLOTS * network.schedule.slot_seconds))


def _offsets_in_force(
    network: CellNetwork,
    known: KnownSettings | None,
    observation: CheckedObservation,
    given: GivenOffsets,
) -> tuple[Floats, str]:
    """Return the offsets that a slot had, and how they are known.

    The observation's `applied` field is believed first. Next comes what reports say was set for
    most of the slot. If there is neither, the offsets that were given are assumed.
    """
    cells, end = network.cells, network.schedule.slot_after(observation.slot)
    if observation.applied is not None:
        return offsets_in_force(network, cells, observation.applied), "applied"
    offsets_db, unconfirmed = given.as_served.astype(float), given.as_served != cells.baseline_db
    if known and known.reported_since is not None and known.reported_since < end:
        offsets_db = known.history.for_most_of(observation.slot, end).astype(float)
        unconfirmed = (offsets_db != cells.baseline_db) & ~known.matches_last_read(offsets_db)
    if unconfirmed.any():
        return offsets_db, "assumed"
    return offsets_db, "read" if known and known.read_at.any() else "baseline"


def _settings_after(slot: SteeredSlot, late: bool) -> KnownSettings | None:
    """Return what is known about the equipment once a slot's observation has been taken in."""
    cells, known = slot.network.cells, slot.known_before
    start, applied = slot.observation.slot, slot.observation.applied
    if applied is not None and (known or not late):
        known = known or KnownSettings.before_any_report(cells)
        every_relation = np.arange(len(cells.source))
        known = known.after_report(cells, start, "applied", every_relation, slot.applied_db)
        known = known.with_watching(applied == "strongest", start)
    elif known and not late:
        # A feed that stops sending `applied` is assumed to set what it is given again.
        known = known.with_watching(False, start) if known.has_reports else None
    if known and not late:
        oldest = start - _HISTORY_SLOTS * slot.network.schedule.slot_seconds
        known = replace(known, history=known.history.starting_at(oldest))
    return known


def _note_silence(state: State, slot: SteeredSlot) -> State:
    """Store since when each cell that is unmeasured or out of service has sent no load."""
    old, silent = state.get(SILENCE), slot.unmeasured | slot.down
    if not silent.any():
        return state.put(SILENCE, None) if old else state
    start = slot.observation.slot
    since = np.where(old.since > 0, old.since, start) if old else start
    return state.put(SILENCE, Silence(np.where(silent, np.maximum(since, 1), 0)))
