"""Counting a slot's measured values: in its day's sums, and in a trial that is under way."""

from dataclasses import replace

import numpy as np

from perone.engine.interpretation import CheckedObservation, Consequences
from perone.engine.neighbours.own_parts import DAYS, SWITCH, TRIAL, TRIAL_CELLS
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.state import State
from perone.measuring import sums, wording
from perone.measuring.days import Days, day_at
from perone.measuring.trial import Trial, TrialCells
from perone.model.objective import Floats
from perone.steering import inert
from perone.steering.estimate import Residuals


def count(
    network: SteeredCells,
    state: State,
    observation: CheckedObservation,
    given_db: np.ndarray,
    applied_db: Floats,
    residuals: Residuals,
) -> Consequences:
    """For a slot that was given some offsets, and had those applied. It may end the trial."""
    assert observation.measured_loads is not None
    slot, counters = observation.slot, observation.counters.by_cell if observation.counters else {}
    by_cell = sums.of_slot(network.objective, observation.measured_loads, counters)
    offsets = _offset_counts(network, state, observation, given_db, applied_db)
    wanted, were_set = offsets[:2]
    is_left_alone = observation.applied == "strongest" or network.pause(state, slot)
    is_steered = bool(were_set or not (wanted or is_left_alone))
    days: Days = state.part(DAYS) or Days()
    days = days.plus(day_at(network.schedule, slot), is_steered, by_cell.sum(axis=0))
    result = Consequences({DAYS: days})
    if network.switch(state).mode == "trial":
        offsets = np.r_[offsets, inert.evidence(network.cells, residuals).sum(axis=1)]
        _count_in_trial(result, network, state, slot, by_cell, offsets)
    return result


def _offset_counts(
    network: SteeredCells,
    state: State,
    observation: CheckedObservation,
    given_db: np.ndarray,
    applied_db: Floats,
) -> Floats:
    """The counts of `trial.Offsets`. Foreign values are none of the controller's doing."""
    baseline_db, known = network.cells.baseline_db, network.equipment(state)
    ours = ~known.foreign if known else True
    were_set = (applied_db != baseline_db) & ours
    if observation.applied is not None:
        seen = were_set
    else:
        seen = were_set & (known.read_db != baseline_db if known else False)
    counts = (given_db != baseline_db) & ours, were_set, seen, known.failed if known else False
    return np.array([np.count_nonzero(each) for each in counts], np.float64)


def _count_in_trial(
    result: Consequences,
    network: SteeredCells,
    state: State,
    slot: int,
    by_cell: Floats,
    offsets: Floats,
) -> None:
    schedule, before = network.schedule, state.part(TRIAL)
    trial: Trial = before.begun_by(schedule, slot)
    cells: TrialCells = state.part(TRIAL_CELLS) or TrialCells.none(len(by_cell))

    def end_pairs(instant: int) -> None:
        nonlocal trial, cells
        while trial.ends_a_pair(instant):
            trial = trial.with_pair_ended(schedule)
            cells = cells.with_pair_ended(trial.counted[-1])

    end_pairs(slot)  # After a gap in the feed.
    day = trial.day_of(slot)
    if day is not None and slot >= trial.counts_from and trial.verdict == "running":
        trial = trial.plus(day, by_cell.sum(axis=0), offsets)
        cells = cells.plus(trial.steered[day], by_cell)
    end_pairs(schedule.slot_after(slot))
    result.written |= {TRIAL: trial, TRIAL_CELLS: cells}
    if trial.verdict != "running":
        mode = "on" if trial.verdict == "helps" else "off"
        result.written[SWITCH] = replace(network.switch(state), mode=mode)
        result.events.append({"kind": "trial", "detail": wording.summary(trial)})
        result.events.append({"kind": "switch", "detail": f"mode {mode}, by the trial's verdict"})
