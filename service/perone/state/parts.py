"""A network's state, which is its totals and a set of named, typed parts.

The state is stored in parts so that a slot reads and writes only the few that it needs, however
much has been learned. Each part is declared once, as a `Part`, next to the code that uses it:

    CAPS = Part("caps", Caps, ...)
    caps = state.get(CAPS)            # The type is Caps | None.
    state = state.put(CAPS, caps)     # This gives a new state, and leaves the old one as it was.

This module also declares the parts that both kinds of network have.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from types import NoneType
from typing import Any, Generic, TypeVar, cast

from perone.learning import memory
from perone.learning.carry import Carry
from perone.learning.ensemble import Decision, learner, running
from perone.learning.memory import Memory
from perone.model.access_network import AccessNetwork
from perone.model.kinds import LEARNER_CLASSES
from perone.model.network import Network
from perone.state.records import DigestOrder, KeptDecisions, RecentDemand, Totals

Value = TypeVar("Value")

RECENT_SLOTS = 6  # The demand of this many of the newest slots is kept, for the exports.


@dataclass(frozen=True, eq=False)
class Part(Generic[Value]):
    """The key to one part of the state, with what storage, backups and edits must know about it.

    Attributes:
        name: the name under which the part is stored. A name that ends in `:#` stands for a
            family of parts, whose members `numbered` returns.
        value_type: the dataclass of the part's value.
        carry: rewrites the value for an edited network. It is None for a part that describes the
            equipment or the operator's wishes. Such a part survives even a reset, and
            `AnyNetwork.after_edit` rewrites it.
        fits: tells whether a value from a backup has the right size for a network's model.
    """

    name: str
    value_type: type[Value]
    carry: Callable[[Carry, Value], Value] | None = None
    fits: Callable[[Network, Value], bool] = lambda *_: True

    def numbered(self, number: int) -> "Part[Value]":
        """Return the member of this family that has the given number."""
        return Part(self.name.replace("#", str(number)), self.value_type, self.carry, self.fits)


class DecisionMemo:
    """Remembers the last decision that was made from one state.

    A slot's decision is computed for the previous slot's answer, and is needed again to score
    the slot. The memo saves the second computation.
    """

    def __init__(self) -> None:
        self._last: tuple[object, object, Decision] | None = None

    @property
    def decision(self) -> Decision | None:
        """The remembered decision, if there is one."""
        return self._last[2] if self._last else None

    def get(self, network: object, key: object, make: Callable[[], Decision]) -> Decision:
        """Return the decision for this network and key, calling `make` unless it is remembered."""
        last = self._last
        if not last or last[0] is not network or last[1] != key:
            last = self._last = network, key, make()
        return last[2]


@dataclass(frozen=True, eq=False)
class State:
    """Everything that the controller knows about a network. `State()` has learned nothing.

    Attributes:
        stored: the parts as they were loaded, by name. The mapping may fetch each on demand.
        written: the parts that have changed since, which are all that a store must save. A value
            of None means that the part was removed.
    """

    totals: Totals = field(default_factory=Totals)
    stored: Mapping[str, object] = field(default_factory=dict)
    written: Mapping[str, object] = field(default_factory=dict)
    memo: DecisionMemo = field(default_factory=DecisionMemo)

    def get(self, part: Part[Value]) -> Value | None:
        """Return a part's value, or None if the state does not have that part."""
        return cast(Value | None, self.load(part.name))

    def require(self, part: Part[Value]) -> Value:
        """Return the value of a part that the caller knows to exist."""
        value = self.get(part)
        assert value is not None, f"the state has no part {part.name!r}"
        return value

    def put(self, part: Part[Value], value: Value | None) -> "State":
        """Return a state in which the part has this value. A value of None removes the part."""
        written = {**self.written, part.name: value}
        if value is None and part.name not in self.stored:
            del written[part.name]
        return State(self.totals, self.stored, written)

    def with_totals(self, totals: Totals) -> "State":
        """Return a state with these totals and the same parts."""
        return State(totals, self.stored, self.written)

    def with_next_version(self) -> "State":
        """Return a state whose version is one higher, which tells clients that it has changed."""
        return self.with_totals(replace(self.totals, version=self.totals.version + 1))

    def load(self, name: str) -> object:
        """Return a part's value by its name, for code that copies parts without looking inside."""
        return self.written[name] if name in self.written else self.stored.get(name)

    def parts(self) -> Iterator[tuple[str, object]]:
        """Yield the name and the value of every part, one at a time, in the order of the names."""
        for name in sorted({*self.stored, *self.written}):
            if (value := self.load(name)) is not None:
                yield name, value

    def window(self, network: Network, slot: int) -> Memory:
        """Return what PerOnE has learned for the time of day, or zone, that a slot belongs to."""
        return self.get(WINDOW.numbered(network.schedule.zone(slot))) or memory.start(network)

    def learner_states(self, network: Network, kinds: Iterable[str]) -> dict[str, Any]:
        """Return each learner's own state by its kind, or its first state if it has not run yet."""
        states = {}
        for kind in kinds:
            found = self.get(learner_part(kind)) if learner(kind).state_type else None
            states[kind] = learner(kind).start(network) if found is None else found
        return states

    def kept_decisions(self, slot: int) -> KeptDecisions | None:
        """Return the decisions that are kept for a slot until it is observed, if there are any."""
        return self.get(DECISIONS.numbered(slot)) if slot in self.totals.decided else None

    def newest_demand(self) -> RecentDemand | None:
        """Return the demand of the newest slot, if any slot has been observed."""
        return self.get(recent_part(self.totals.timely_slots))

    def recent_demands(self) -> list[RecentDemand]:
        """Return the demand of the newest few slots, oldest first."""
        found = (self.get(recent_part(count)) for count in range(RECENT_SLOTS))
        return sorted(filter(None, found), key=lambda recent: recent.slot)


def _window_fits(network: Network, memory: Memory) -> bool:
    sizes = len(memory.window.theta), len(memory.window.scale)
    return sizes == (len(network.link_location), len(network.locations))


def _carry_decisions(carry: Carry, kept: KeptDecisions) -> KeptDecisions:
    """Let each link keep its share. `changes.redefine` then redoes locations whose links differ."""

    def carried(decision: Decision) -> Decision:
        proposals = {
            kind: replace(proposal, shares=carry.per_link(proposal.shares))
            for kind, proposal in decision.proposals.items()
        }
        down = tuple(name for name in decision.down if name in carry.new.access_point_index)
        return replace(decision, proposals=proposals, down=down)

    return KeptDecisions(tuple(map(carried, kept.decisions)))


def _decisions_fit(network: Network, kept: KeptDecisions) -> bool:
    proposals = (each for decision in kept.decisions for each in decision.proposals.values())
    return {len(proposal.shares) for proposal in proposals} == {len(network.link_location)}


WINDOW = Part("window:#", Memory, Carry.memory, _window_fits)  # Numbered by zone.
DECISIONS = Part("decision:#", KeptDecisions, _carry_decisions, _decisions_fit)  # Numbered by slot.
DIGEST_ORDER = Part("digest_order", DigestOrder, lambda _, order: order)
_RECENT = Part(
    "recent:#",
    RecentDemand,
    lambda carry, recent: replace(recent, demand=carry.per_demand(recent.demand)),
    lambda network, recent: len(recent.demand) == len(network.demand_ids),
)


def recent_part(timely_slots: int) -> Part[RecentDemand]:
    """Return the part that holds the newest slot's demand when `Totals.timely_slots` is this.

    These parts form a ring buffer over the newest `RECENT_SLOTS` slots.
    """
    return _RECENT.numbered(timely_slots % RECENT_SLOTS)


@cache
def learner_part(kind: str) -> Part[Any]:
    """Return the part for a learner's own state, whose type only that learner knows."""
    each = learner(kind)
    return Part(each.part or f"learner:{kind}", each.state_type or NoneType, each.carry, each.fits)


def parts_of_learners(network: AccessNetwork, slot: int) -> list[Part[Any]]:
    """Return the parts that a network's learners read to decide a slot or to learn from it."""
    window = WINDOW.numbered(network.schedule.zone(slot))
    return [*map(learner_part, running(network)), window, DECISIONS.numbered(slot)]


def find_part(name: str, own_parts: Iterable[Part[Any]]) -> Part[Any] | None:
    """Return the declaration for a stored name, from the common parts or a kind's `own_parts`."""
    family, _, number = name.partition(":")
    if number == "#":
        return None
    declared_name = f"{family}:#" if number.removeprefix("-").isdecimal() else name
    of_learners = (learner_part(kind) for kind in LEARNER_CLASSES if learner(kind).state_type)
    declared = *own_parts, WINDOW, DECISIONS, DIGEST_ORDER, _RECENT, *of_learners
    return next((part for part in declared if part.name == declared_name), None)
