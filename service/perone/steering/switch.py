"""The operator's switch: whether to steer at all, where not to, and in which hours."""

from dataclasses import dataclass, replace

import numpy as np

from perone.errors import ConflictError, InvalidError
from perone.model import hours
from perone.model.cells import Cells, Flags
from perone.model.checks import check_known
from perone.model.messages import USUAL_PAIRS, SteeringChange
from perone.state import events
from perone.state.parts import Part, State
from perone.state.records import Json
from perone.steering.equipment import changes as equipment
from perone.steering.equipment.changes import REVERTS, Reverts, relation_mask
from perone.steering.equipment.settings import known_settings
from perone.steering.limits.stages import Reason
from perone.steering.network import CellNetwork
from perone.steering.trial.trial import TRIAL, TRIAL_CELLS, RandomisedTrial

_MAX_LISTED_LOCKS = 100  # In the text of an event.


@dataclass(frozen=True)
class Switch:
    """The switch's position. Locks are kept by id, so they survive a cell's absence in an edit.

    Attributes:
        mode: `on`, `off` or `trial`.
        locked_relations: the ids of each locked relation's source and target.
        hours: the times of day in which to steer. If there are none, steering is allowed all day.
        started_at: when the mode was last set to `on` or `trial`, in epoch seconds.
    """

    mode: str = "on"
    locked_cells: tuple[str, ...] = ()
    locked_relations: tuple[tuple[str, ...], ...] = ()
    hours: tuple[str, ...] = ()
    started_at: float | None = None

    def locked(self, cells: Cells) -> Flags:
        """Return a mask of the relations that are locked by name, or by one of their cells."""
        locked = relation_mask(cells, self.locked_relations)
        if names := set(self.locked_cells):
            locked |= cells.touching(np.array([id in names for id in cells.ids]))
        return locked

    def with_limits_of(self, other: "Switch") -> "Switch":
        """Return a switch that is off if either one is, and that has the locks of both.

        It keeps its own hours if it has any, and takes the other's otherwise.
        """
        return replace(
            self,
            mode="off" if other.mode == "off" else self.mode,
            locked_cells=tuple(sorted({*self.locked_cells, *other.locked_cells})),
            locked_relations=tuple(sorted({*self.locked_relations, *other.locked_relations})),
            hours=self.hours or other.hours,
        )


SWITCH = Part("switch", Switch)


def switch_of(state: State) -> Switch:
    """Return a network's switch. One that was never touched is on, with no limits."""
    return state.get(SWITCH) or Switch()


def pause_reason(network: CellNetwork, state: State, slot: int) -> str | None:
    """Return `off`, `trial` or `hours` if the whole network must be at its baseline in a slot."""
    switch, schedule = switch_of(state), network.schedule
    if switch.mode == "off":
        return "off"
    if switch.mode == "trial" and not state.require(TRIAL).steers(slot):
        return "trial"
    if not switch.hours:
        return None
    seconds = schedule.slot_after(slot) - slot
    return None if hours.covers(switch.hours, schedule.local(slot), seconds) else "hours"


def holds_in_slot(network: CellNetwork, state: State, slot: int) -> dict[Reason, Flags]:
    """Return masks of the relations that must be at their baseline in a slot, by reason.

    A hold on one direction of a pair holds the other direction too.
    """
    cells = network.cells
    holds = {
        Reason.LOCKED: switch_of(state).locked(cells) | cells.locked,
        Reason.NETWORK_CHANGED: equipment.changed_pairs(cells, state),
        Reason.REVERTED: equipment.reverted_pairs(cells, state, slot),
    }
    if known := known_settings(cells, state):
        holds[Reason.FOREIGN] = known.foreign
    if pause := pause_reason(network, state, slot):
        holds[Reason[pause.upper()]] = np.ones(len(cells.source), np.bool_)
    return {reason: cells.paired(held) for reason, held in holds.items() if held.any()}


def switch_reply(network: CellNetwork, state: State) -> Json:
    """Return the switch in the shape of `replies.Steering`."""
    switch = switch_of(state)
    return {
        "mode": switch.mode,
        "locked_cells": switch.locked_cells,
        "locked_relations": [{"from": source, "to": to} for source, to in switch.locked_relations],
        "hours": switch.hours,
        "started_at": switch.started_at and events.time_text(switch.started_at),
    }


def set_switch(network: CellNetwork, state: State, message: SteeringChange, now: float) -> State:
    """Return the state with the switch changed, or the very same object if nothing changes.

    The caller must then revise the slots that are already decided.
    """
    old = new = switch_of(state)
    trial, changes = _trial_begun_or_ended(network, state, message, now), []
    if message.mode:
        # The time is renewed even if steering was on, because a follower that was stopped locally
        # waits for a later start.
        started_at = now if message.mode != "off" else old.started_at
        new = replace(new, mode=message.mode, started_at=started_at)
        changes.append(f"mode {message.mode}")
    if trial:
        begun = f"{trial.pairs} pairs of days, with the seed {trial.seed}"
        changes.append("this ends the trial as undecided" if trial.is_cut_short else begun)
    if (names := message.locked_cells) is not None:
        added = (name for name in names if name not in old.locked_cells)
        check_known("locked_cells", "access point", added, network.access_point_index)
        new = replace(new, locked_cells=tuple(dict.fromkeys(names)))
        changes.append(f"locked cells: {_listed([repr(name) for name in new.locked_cells])}")
    if message.locked_relations is not None:
        pairs = [(each.source, each.to) for each in message.locked_relations]
        already_locked = set(old.locked_relations)
        for index, pair in enumerate(pairs):
            if pair not in network.cells.relation_index and pair not in already_locked:
                cause = f"the network has no relation from {pair[0]!r} to {pair[1]!r}"
                raise InvalidError(f"locked_relations.{index}", cause)
        new = replace(new, locked_relations=tuple(dict.fromkeys(pairs)))
        changes.append(f"locked relations: {_listed([f'{j!r} to {k!r}' for j, k in pairs])}")
    if message.hours is not None:
        new = replace(new, hours=tuple(message.hours))
        changes.append(f"hours: {', '.join(new.hours) or 'all'}")
    reverts = _reverts_after(network.cells, state, message, new)
    if new == old and reverts == state.get(REVERTS):
        return state
    state = state.put(SWITCH, new).put(REVERTS, reverts).with_next_version()
    if trial:
        state = state.put(TRIAL, trial)
        state = state if trial.is_cut_short else state.put(TRIAL_CELLS, None)
    return events.record(state, now, "switch", message.by, "; ".join(changes))


def _reverts_after(
    cells: Cells, state: State, message: SteeringChange, new: Switch
) -> Reverts | None:
    """Return the holds on reverted pairs that remain after the switch has become `new`.

    Starting steering anew ends them all. Giving the locks again ends the holds on the pairs that
    those leave unlocked, unless the change adds a lock, since it is then meant to restrict.
    """
    if not (reverts := state.get(REVERTS)) or message.mode in ("on", "trial"):
        return None
    locked = cells.paired(new.locked(cells))
    gives_locks = message.locked_relations is not None or message.locked_cells is not None
    if not gives_locks or (locked & ~cells.paired(switch_of(state).locked(cells))).any():
        return reverts
    still_locked = {cells.relations[relation] for relation in np.flatnonzero(locked).tolist()}
    return Reverts(tuple(each for each in reverts.holds if (each.source, each.to) in still_locked))


def _trial_begun_or_ended(
    network: CellNetwork, state: State, message: SteeringChange, now: float
) -> RandomisedTrial | None:
    """Return the trial that the message begins, or the one that it cuts short, if either."""
    running = state.get(TRIAL) if switch_of(state).mode == "trial" else None
    if message.mode != "trial":
        for name in "pairs", "seed":
            if getattr(message, name) is not None:
                raise InvalidError(name, 'it belongs to a trial; give it with "mode": "trial"')
        return running.cut_short() if running and message.mode else None
    if running:
        raise ConflictError(
            f"a trial is under way, with {len(running.counted)} of {running.pairs} pairs done."
            " Let it finish; or switch to another mode first, which ends it as undecided"
        )
    if not state.totals.slots:
        raise ConflictError("a trial starts after the newest slot, so POST an observation first")
    seed = round(now * 1e6) % 10**6 if message.seed is None else message.seed
    pairs = message.pairs or USUAL_PAIRS
    return RandomisedTrial.new(network.schedule, state.totals.last_slot, pairs, seed, now)


def _listed(names: list[str]) -> str:
    """Join the first names for an event, and count the rest."""
    more = len(names) - _MAX_LISTED_LOCKS
    listed = ", ".join(names[:_MAX_LISTED_LOCKS]) or "none"
    return f"{listed} and {more:,} more" if more > 0 else listed
