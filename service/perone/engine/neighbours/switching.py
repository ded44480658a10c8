"""Reading and changing the operator's switch."""

from dataclasses import replace
from typing import Any

from perone.engine import events
from perone.engine.any_network import Json
from perone.engine.neighbours.own_parts import SWITCH, TRIAL, TRIAL_CELLS
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.state import State
from perone.errors import ConflictError, InvalidError
from perone.measuring.trial import Trial
from perone.model.checks import check_known
from perone.model.messages import USUAL_PAIRS, SteeringChange


def steering(network: SteeredCells, state: State) -> Json:
    """In the shape of `replies.Steering`."""
    switch = network.switch(state)
    return {
        "mode": switch.mode,
        "locked_cells": switch.locked_cells,
        "locked_relations": [{"from": source, "to": to} for source, to in switch.locked_relations],
        "hours": switch.hours,
        "started_at": switch.started_at and events.time_text(switch.started_at),
    }


def change(network: SteeredCells, state: State, message: SteeringChange, now: float) -> State:
    """The state with the switch changed, and the slots already decided brought in line with it."""
    old = new = network.switch(state)
    told, written = [], _trial_after(network, state, message, now)
    if message.mode:
        # Even if it is on already: a follower that was stopped by itself waits for this.
        started_at = now if message.mode != "off" else old.started_at
        new = replace(new, mode=message.mode, started_at=started_at)
        told.append(f"mode {message.mode}")
    if trial := written.get(TRIAL):
        began = f"{trial.pairs} pairs of days, with the seed {trial.seed}"
        told.append("this ends the trial as undecided" if trial.is_cut_short else began)
    if (names := message.locked_cells) is not None:
        added = (name for name in names if name not in old.locked_cells)
        check_known("locked_cells", "access point", added, network.access_point_index)
        new = replace(new, locked_cells=tuple(dict.fromkeys(names)))
        told.append(f"locked cells: {_listed([repr(name) for name in new.locked_cells])}")
    if message.locked_relations is not None:
        pairs = [(each.source, each.to) for each in message.locked_relations]
        kept = set(old.locked_relations)
        for index, pair in enumerate(pairs):
            if pair not in network.cells.relation_index and pair not in kept:
                cause = f"{pair[0]!r} to {pair[1]!r} is no relation"
                raise InvalidError(f"locked_relations.{index}", cause)
        new = replace(new, locked_relations=tuple(dict.fromkeys(pairs)))
        told.append(f"locked relations: {_listed([f'{j!r} to {k!r}' for j, k in pairs])}")
    if message.hours is not None:
        new = replace(new, hours=tuple(message.hours))
        told.append(f"hours: {', '.join(new.hours) or 'all'}")
    if new == old:
        return state
    totals = replace(state.totals, version=state.totals.version + 1)
    state = state.updated(totals, written | {SWITCH: new})
    state = events.record(state, now, "switch", message.by, "; ".join(told))
    return network.after_change(state, now)


def _trial_after(
    network: SteeredCells, state: State, message: SteeringChange, now: float
) -> dict[str, Any]:
    """The parts that are written if the message begins a trial, or ends one."""
    running = network.switch(state).mode == "trial" and state.part(TRIAL)
    if message.mode != "trial":
        for name in (name for name in ("pairs", "seed") if getattr(message, name) is not None):
            raise InvalidError(name, 'it belongs to a trial; give it with "mode": "trial"')
        return {TRIAL: running.cut_short()} if running and message.mode else {}
    if running:
        raise ConflictError(
            f"a trial is under way, with {len(running.counted)} of {running.pairs} pairs done."
            " Let it finish; or switch to another mode first, which ends it as undecided"
        )
    if not state.totals.slots:
        raise ConflictError("a trial goes by its slots' own times: POST an observation first")
    seed = round(now * 1e6) % 10**6 if message.seed is None else message.seed
    pairs = message.pairs or USUAL_PAIRS
    trial = Trial.new(network.schedule, state.totals.last_slot, pairs, seed, now)
    return {TRIAL: trial, TRIAL_CELLS: None}


def _listed(names: list[str], most: int = 100) -> str:
    return (
        ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most) or "none"
    )
