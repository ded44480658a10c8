"""Deciding a slot's offsets: the learner's shares say where to head, and the rules how far."""

from dataclasses import replace

import numpy as np

from perone.engine import decisions
from perone.engine.interpretation import CheckedObservation, Reading
from perone.engine.neighbours.given_offsets import given_before, given_for, with_given
from perone.engine.neighbours.own_loads import silent_briefly
from perone.engine.neighbours.own_parts import (
    CELL_FAILURES,
    EARNED,
    EFFECTS,
    ESTIMATE,
    LEFT_BEHIND,
    RELATION_FAILURES,
    GivenOffsets,
)
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.state import State
from perone.learning.ensemble import learner
from perone.model.cells import Flags
from perone.model.objective import Floats
from perone.steering import estimate, harm, inert, ladder, rules
from perone.steering.wanted import wanted


def decide_offsets(
    network: SteeredCells, state: State, observation: CheckedObservation, reading: Reading
) -> State:
    """Store the offsets of the slot that this observation decides."""
    slot, newest = decisions.decided_by(network, observation.slot), state.totals.newest_setting
    if newest is not None and slot <= newest:  # The delay has shrunk, and the slot is decided.
        return state
    cells, modelled, down = network.cells, network.made_up, network.flagged(network.down)
    learned, decision = state.part(ESTIMATE), decisions.decide(network, state, slot)
    (learner_state,) = state.learner_states(modelled, [decision.learner]).values()
    forecast = learner(decision.learner).expects(learner_state, slot)
    demand = modelled.all_demand(learned.response, (forecast or reading).demand)

    previous_db, also_near_db = _starting_points(network, state, observation, slot)
    assert observation.measured_loads is not None
    unmeasured = np.isnan(observation.measured_loads) | network.flagged(
        observation.unavailable or ()
    )
    wanted_db = wanted(
        modelled.borders,
        learned,
        network.objective,
        shares_away=modelled.shares_away(decision.shares),
        demand=demand,
        spread=forecast.spread if forecast else None,
        previous_db=previous_db,
        closed=down | unmeasured,
        most_db=_most_shift_db(network, state, observation.slot),
        sparing=_sparing(network, state),
    )
    wanted_db = rules.keep_rules(cells, wanted_db, also_near_db, down)
    silent = silent_briefly(network, state, observation.slot) & unmeasured & ~down
    wanted_db = rules.no_more_for(cells, wanted_db, previous_db, silent)
    wanted_db = rules.keep_rules(cells, wanted_db, previous_db, down)
    wanted_db = rules.within_the_list(cells, wanted_db, previous_db)
    wanted_db = np.where(network.held(state, slot), cells.baseline_db, wanted_db)
    wanted_db = rules.none_toward(cells, wanted_db, down)
    offsets_db = network.without_rings(state, slot, wanted_db, previous_db, silent[cells.source])

    def expected(offsets_db: Floats) -> Floats:
        return estimate.modelled_loads(modelled.borders, learned, demand, offsets_db, down)

    given = GivenOffsets(
        slot, offsets_db.astype(np.int8), previous_db.astype(np.int8), decision.learner
    )
    if (offsets_db != previous_db).any():
        given = replace(given, loads=expected(offsets_db), unchanged_loads=expected(previous_db))
    if (left := state.part(LEFT_BEHIND)) and (left.until or slot) > observation.slot:
        state = state.updated(state.totals, {LEFT_BEHIND: replace(left, until=left.until or slot)})
    elif left:
        state = state.updated(state.totals, {LEFT_BEHIND: None})
    return with_given(network, state, given)


def _sparing(network: SteeredCells, state: State) -> Flags:
    """A border that is always shifted has no usual rate, by which a guard could tell harm."""
    cells, capped = network.cells, np.isfinite(network.most_shift_db(state))
    unsure = harm.is_unsure(cells, state.part(RELATION_FAILURES), state.part(CELL_FAILURES), capped)
    return unsure | cells.only_for_overloads


def _most_shift_db(network: SteeredCells, state: State, observed: int) -> Floats:
    """What the guards allow, less what is not yet earned and what takes a step down as a test."""
    cells, most_db = network.cells, network.most_shift_db(state)
    effects, is_due = state.part(EFFECTS), not state.totals.timely_slots % inert.TESTED_EVERY_SLOTS
    if effects and is_due:
        has_room = ~network.objective.violated(state.part(ESTIMATE).own)[cells.source]
        most_db = np.where(inert.in_doubt(cells, effects) & has_room, 0, most_db)
    if not (network.delay_slots and (earned := state.part(EARNED))):
        return most_db
    unseen = network.schedule.slots_after(observed, network.delay_slots)
    shifts = [
        ladder.shift(cells, given_for(network, state, s).offsets_db.astype(float)) for s in unseen
    ]
    return np.asarray(np.minimum(most_db, earned.most_db(cells, np.max(shifts, axis=0))))


def _starting_points(
    network: SteeredCells, state: State, observation: CheckedObservation, slot: int
) -> tuple[Floats, Floats]:
    """The offsets that `slot` must be within a step of, and those that it should be, if it can.

    As a rule, both are those given for the slot before. But equipment that did not follow is taken
    to be still where its reports say. That binds if it is the later of the two, as with no delay;
    and while the network is watched.
    """
    before_db, known = given_before(network, state, slot).offsets_db, network.equipment(state)
    if not known:
        return before_db.astype(float), before_db.astype(float)
    if known.watching:
        return network.cells.baseline_db, before_db.astype(float)
    slots, set_db = [observation.slot], known.believed_db
    if observation.applied is None:  # Reports of settings may be as new as any slot since.
        slots += network.schedule.slots_after(observation.slot, network.delay_slots)
    followed = np.any([set_db == given_for(network, state, s).as_served for s in slots], axis=0)
    given_db = before_db.astype(float)
    stuck_db = np.where(followed, given_db, set_db)
    return (given_db, stuck_db) if network.delay_slots else (stuck_db, given_db)
