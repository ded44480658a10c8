"""A network's state through an outage, an edit, a reset and a restore."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from perone.engine import decisions, parts
from perone.engine.any_network import AnyNetwork, Edit
from perone.engine.state import State
from perone.engine.stored_values import Decided, DigestOrder, Receipt, Totals
from perone.errors import ConflictError, NotFoundError
from perone.learning.carry import Carry
from perone.learning.ensemble import PERONE, Decision, learner
from perone.model.kinds import LEARNER_CLASSES

_MOST_DECISIONS_A_SLOT = 4


def set_available(
    network: AnyNetwork, state: State, access_point: str, available: bool, now: float
) -> tuple[AnyNetwork, State]:
    """Take an access point out of service, or bring it back. If it is so already, nothing changes.

    Windows adapt as they are read, so only plans and the slots already decided are made anew.
    """
    if access_point not in network.access_point_index:
        raise NotFoundError(f"the network has no access point {access_point[:128]!r}")
    down = set(network.down) - {access_point} if available else {*network.down, access_point}
    if down == set(network.down):
        return network, state
    network, totals = network.with_down(tuple(sorted(down))), state.totals
    replanned = {
        name: learner(kind).replan(network.modelled(state), learned)
        for kind in LEARNER_CLASSES
        if (learned := state.part(name := parts.learner_part(kind))) is not None
    }
    state = state.updated(replace(totals, version=totals.version + 1, down=network.down), replanned)
    revised = {}
    for slot in totals.decided:
        decided = state.decided(slot)
        # A skipped slot keeps its decision: a new one would depend on later slots.
        if decided and slot > totals.last_slot:
            same = [each for each in decided.decisions if each.down == network.down]
            others = [each for each in decided.decisions if each.down != network.down]
            newest = same[-1] if same else decisions.decide_anew(network, state, slot)
            revised[slot] = Decided((*others, newest)[-_MOST_DECISIONS_A_SLOT:])
    return network, network.after_change(decisions.with_decisions(state, revised), now)


def redefine(
    old: AnyNetwork, state: State, receipts: Sequence[Receipt], built: AnyNetwork, edit: Edit
) -> tuple[AnyNetwork, State, list[Receipt]]:
    """The network, state and receipts under another document, which is `built`.

    Parts are rewritten as they are read, so that the caller can take them one at a time.
    """
    # An outage is a fact about the network, not something learned, so even a reset keeps it.
    down = tuple(name for name in old.down if name in built.access_point_index)
    new, totals = built.with_down(down), state.totals
    if edit.kind == "reset" or not totals.slots:
        fresh = Totals(totals.version + 1, down=down)
        if old.kind != new.kind:
            return new, State(fresh), []
        return (
            new,
            new.after_edit(State(fresh, _CarriedParts(new, None, state)), old, state, edit),
            [],
        )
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
        order = state.part(parts.DIGEST_ORDER) or DigestOrder(old.model.locations)
    edited = State(totals, _CarriedParts(new, carry, state), {parts.DIGEST_ORDER: order})
    edited = new.after_edit(edited, old, state, edit)
    if carry.relinked.any():
        relinked = {
            slot: Decided(tuple(_relinked(new, carry, edited, each) for each in decided.decisions))
            for slot in totals.decided
            if (decided := edited.decided(slot))
        }
        edited = decisions.with_decisions(edited, relinked)
    edited = new.after_change(edited, edit.now)
    return new, edited, [receipt.named(old) for receipt in receipts]


def restored(
    network: AnyNetwork, state: State, replaced: tuple[AnyNetwork | None, State], now: float
) -> State:
    """A backup's state, in place of another network's; of which only the totals may be readable.

    Its version is above that one's. What describes the equipment is not turned back.
    """
    (old, old_state), totals = replaced, state.totals
    version = max(totals.version, old_state.totals.version + 1)
    state = state.updated(replace(totals, version=version), {})
    if old and old.kind == network.kind:
        state = network.after_edit(state, old, old_state, Edit("restore", now))
    return network.after_change(state, now)


def _relinked(new: AnyNetwork, carry: Carry, edited: State, decision: Decision) -> Decision:
    """The decision, with new shares for just the locations whose links an edit has changed."""
    anew = decisions.decide_anew(new.with_down(decision.down), edited, decision.slot)
    changed = carry.relinked[carry.new.link_location]
    proposals = {}
    for kind, proposal in decision.proposals.items():
        shares = anew.proposals.get(kind, anew.proposals[PERONE]).shares
        proposals[kind] = replace(proposal, shares=np.where(changed, shares, proposal.shares))
    return replace(decision, proposals=proposals)


class _CarriedParts(Mapping[str, Any]):
    """Another state's parts, each carried over an edit when it is read.

    With no `carry`, it has only the parts that describe the equipment.
    """

    def __init__(self, new: AnyNetwork, carry: Carry | None, state: State) -> None:
        self._own_parts, self._carry, self._state = new.own_parts, carry, state

    def __getitem__(self, name: str) -> Any:
        kind = parts.kind_of(name, self._own_parts)
        is_dropped = kind and kind.carry and not self._carry
        if is_dropped or (part := self._state.part(name)) is None or kind is None:
            raise KeyError(name)
        return kind.carry(self._carry, part) if kind.carry and self._carry else part

    def __iter__(self) -> Iterator[str]:
        return iter({*self._state.stored, *self._state.written})

    def __len__(self) -> int:
        return sum(1 for _ in self)
