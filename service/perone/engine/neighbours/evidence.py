"""What a slot's loads and counters hold against each relation, in words for the operator."""

from dataclasses import dataclass

import numpy as np

from perone.engine.interpretation import CheckedObservation
from perone.engine.neighbours.own_parts import (
    CELL_DROPS,
    CELL_FAILURES,
    EARNED,
    ESTIMATE,
    RELATION_FAILURES,
)
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.state import State
from perone.model.cells import Cells, Flags
from perone.model.counters import CheckedCounters, both_known
from perone.model.objective import Floats
from perone.steering import harm
from perone.steering.earning import Earned, swamping

_HANDOVERS, _CONNECTIONS = ("handovers", "handover_failures"), ("connections", "drops")


@dataclass
class Evidence:
    """The `causes` against some relations, and the parts that were `written` in finding them.

    `swamped` and `emptying` are [relations], as `earning.swamping` gives them. Where the harm
    is `glaring`, one rung less would not end it.
    """

    causes: dict[int, str]
    written: dict[str, object]
    swamped: Flags
    emptying: Flags
    glaring: Flags


def gathered(
    network: SteeredCells, state: State, observation: CheckedObservation, shift_db: Floats
) -> Evidence:
    """For the newest slot, in which borders had so shifted, with the state from before it."""
    none = np.zeros(len(shift_db), np.bool_)
    found = Evidence({}, {}, none, none, none)
    if observation.counters:
        _add_counters(found, network.cells, state, observation.counters, shift_db)
    _add_loads(found, network, state, observation, shift_db)
    return found


def _add_counters(
    found: Evidence, cells: Cells, state: State, counters: CheckedCounters, shift_db: Floats
) -> None:
    def judge(part: str, counts: Floats, worse: harm.Worse, what: str, among: Flags) -> None:
        if not (counts.any() and among.any()):
            return
        old = state.part(part) or harm.Watch.new(counts.shape[1], len(shift_db))
        by_cell = part != RELATION_FAILURES
        found.written[part], slot = harm.watch(cells, old, counts, shift_db, worse, by_cell=by_cell)
        found.glaring = found.glaring | (slot.is_glaring & among)
        for r in np.flatnonzero(slot.tripped & among).tolist():
            found.causes.setdefault(
                r,
                f"{slot.wrong[r]:g} of {slot.tried[r]:g} {what} in the last of several such"
                f" slots, where up to {slot.usual[r] / slot.tried[r]:.1%} is usual",
            )

    every, own = np.ones(len(shift_db), np.bool_), counters.by_relation
    # A relation's own counts say more than its cells'.
    uncounted = ~cells.paired(~np.isnan(np.add(*own.values()))) if own else every
    failures, drops = (both_known(counters.by_cell, *pair) for pair in (_HANDOVERS, _CONNECTIONS))
    judge(RELATION_FAILURES, both_known(own, *_HANDOVERS), harm.FAILURES, "handovers failed", every)
    judge(CELL_FAILURES, failures, harm.FAILURES, "handovers from its cells failed", uncounted)
    judge(CELL_DROPS, drops, harm.DROPS, "connections in its cells dropped", every)


def _add_loads(
    found: Evidence,
    network: SteeredCells,
    state: State,
    observation: CheckedObservation,
    shift_db: Floats,
) -> None:
    totals, before, cells = state.totals, state.part(ESTIMATE), network.cells
    loads = observation.measured_loads
    if not before or loads is None or len(totals.last_gaps) != len(loads):
        return
    if network.delay_slots and cells.crosses_carriers.any():
        earned = state.part(EARNED) or Earned(before.seen_shift_db)
        if (now_earned := earned.after(cells, loads, shift_db)) is not state.part(EARNED):
            found.written[EARNED] = now_earned
    last_loads = totals.last_loads + totals.last_gaps
    down = network.flagged(network.with_down(observation.unavailable).down)
    rose = (shift_db > before.seen_shift_db) & ~cells.touching(down | cells.beside(down))
    found.swamped, found.emptying = swamping(cells, loads, last_loads, rose)
    for r in np.flatnonzero(found.swamped).tolist():
        cause = f"its target went from {last_loads[cells.target[r]]:.0%} to full"
        if found.emptying[r]:
            cause += ", and its source all but emptied, whose other relations are capped too"
        found.causes.setdefault(r, cause)
