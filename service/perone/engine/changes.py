"""A network's state through an outage, an edit, a reset and a restore."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from perone.engine import decisions
from perone.engine.network import AnyNetwork
from perone.errors import ConflictError, NotFoundError
from perone.learning.carry import Carry
from perone.learning.ensemble import PERONE, Decision, learner
from perone.model.kinds import LEARNER_CLASSES
from perone.state.parts import DIGEST_ORDER, State, find_part, learner_part
from perone.state.records import DigestOrder, KeptDecisions, Receipt, Totals
from perone.steering.equipment.edits import Edit

_MAX_DECISIONS_PER_SLOT = 4  # One is kept for each set of outages that the slot was decided under.


def set_available(
    network: AnyNetwork, state: State, access_point: str, available: bool, now: float
) -> tuple[AnyNetwork, State]:
    """Take an access point out of service, or bring it back. If it is so already, nothing changes.

    What PerOnE has learned for each time of day is adapted to outages whenever it is read. So only
    the learners' plans and the slots that are already decided have to be made again.
    """
    if access_point not in network.access_point_index:
        raise NotFoundError(f"the network has no access point {access_point[:128]!r}")
    down = set(network.down) - {access_point} if available else {*network.down, access_point}
    if down == set(network.down):
        return network, state
    network = network.with_down(tuple(sorted(down)))
    state = state.with_totals(replace(state.totals, down=network.down)).with_next_version()
    for kind in LEARNER_CLASSES:
        if (learned := state.get(learner_part(kind))) is not None:
            replanned = learner(kind).replan(network.corrected_model(state), learned)
            state = state.put(learner_part(kind), replanned)
    for slot in state.totals.decided:
        # A skipped slot keeps its decision, because a new one would depend on later slots.
        if (kept := state.kept_decisions(slot)) and slot > state.totals.last_slot:
            same = [each for each in kept.decisions if each.down == network.down]
            others = [each for each in kept.decisions if each.down != network.down]
            newest = same[-1] if same else decisions.ask_learners(network, state, slot)
            revised = KeptDecisions((*others, newest)[-_MAX_DECISIONS_PER_SLOT:])
            state = decisions.store(state, slot, revised)
    return network, network.after_change(state, now)


def redefine(
    old: AnyNetwork, state: State, receipts: Sequence[Receipt], built: AnyNetwork, edit: Edit
) -> tuple[AnyNetwork, State, list[Receipt]]:
    """Return the network, the state and the receipts after the network's document is replaced.

    `built` is the network made from the new document, and `receipts` are those that are remembered.
    Parts are rewritten only when they are read, so the caller can store them one at a time.
    """
    # An outage is a fact about the network and not something learned, so even a reset keeps it.
    down = tuple(name for name in old.down if name in built.access_point_index)
    new, totals = built.with_down(down), state.totals
    if edit.kind == "reset" or not totals.slots:
        totals = Totals(totals.version + 1, down=down)
        if old.kind != new.kind:
            return new, State(totals), []
        reset = State(totals, _CarriedParts(new, None, state))
        return new, new.after_edit(reset, old, state, edit), []
    if old.kind != new.kind:
        raise ConflictError(
            "neighbours: what a network of locations has learned is no use to one of neighbours,"
            " nor the reverse; this change needs ?reset=true"
        )
    if old.schedule != new.schedule:
        raise ConflictError(
            "schedule: the network has learned under another one; "
            "changing it drops that learning, and needs ?reset=true"
        )
    carry = Carry(old.model, new.model)
    totals = replace(
        totals,
        version=totals.version + 1,
        down=down,
        notices=(),
        last_loads=carry.per_access_point(totals.last_loads),
        last_gaps=carry.per_access_point(totals.last_gaps, np.nan),
    )
    order = None
    if any(receipt.digest for receipt in receipts):
        order = state.get(DIGEST_ORDER) or DigestOrder(old.model.locations)
    edited = State(totals, _CarriedParts(new, carry, state), {DIGEST_ORDER.name: order})
    edited = new.after_edit(edited, old, state, edit)
    for slot in totals.decided if carry.relinked.any() else ():
        if kept := edited.kept_decisions(slot):
            redone = (_redo_relinked(new, carry, edited, each) for each in kept.decisions)
            edited = decisions.store(edited, slot, KeptDecisions(tuple(redone)))
    return new, new.after_change(edited, edit.now), [each.with_ids(old) for each in receipts]


def restored(
    network: AnyNetwork, state: State, replaced: tuple[AnyNetwork | None, State], now: float
) -> State:
    """Return a backup's `state` as it must be stored in place of the `replaced` network.

    The version goes above the replaced one's, and what is known about the equipment is not turned
    back. The replaced network is None if only its totals could be read.
    """
    old, old_state = replaced
    version = max(state.totals.version, old_state.totals.version + 1)
    state = state.with_totals(replace(state.totals, version=version))
    if old and old.kind == network.kind:
        state = network.after_edit(state, old, old_state, Edit("restore", now))
    return network.after_change(state, now)


def _redo_relinked(new: AnyNetwork, carry: Carry, edited: State, decision: Decision) -> Decision:
    """Give a decision new shares for just the locations whose links an edit has changed."""
    fresh = decisions.ask_learners(new.with_down(decision.down), edited, decision.slot)
    changed = carry.relinked[carry.new.link_location]
    proposals = {}
    for kind, proposal in decision.proposals.items():
        shares = fresh.proposals.get(kind, fresh.proposals[PERONE]).shares
        proposals[kind] = replace(proposal, shares=np.where(changed, shares, proposal.shares))
    return replace(decision, proposals=proposals)


class _CarriedParts(Mapping[str, object]):
    """Another state's parts, each of which is carried over an edit when it is read.

    For a reset, `carry` is None, and only the parts that survive a reset can be read.
    """

    def __init__(self, new: AnyNetwork, carry: Carry | None, state: State) -> None:
        self._own_parts, self._carry, self._state = new.own_parts, carry, state

    def __getitem__(self, name: str) -> object:
        part = find_part(name, self._own_parts)
        if not part or (part.carry and not self._carry):
            raise KeyError(name)
        if (value := self._state.load(name)) is None:
            raise KeyError(name)
        return part.carry(self._carry, value) if part.carry and self._carry else value

    def __iter__(self) -> Iterator[str]:
        return iter({*self._state.stored, *self._state.written})

    def __len__(self) -> int:
        return sum(1 for _ in self)
