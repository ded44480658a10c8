"""All the learners of a network, run together on one slot.

`propose` collects their proposals into a `Decision`. When the slot has been observed, `teach` lets
each of them learn from it. One learner is served, which means that the network gets its
association. PerOnE always runs as the fallback. With `learner.shadow` set, all other learners run
too, and are scored without being served.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pkgutil import resolve_name
from typing import Any

from perone.learning.learners.interface import Fallback, Lesson, OnlineLearner, Proposal
from perone.learning.memory import Memory
from perone.learning.perone import gains
from perone.model.access_network import AccessNetwork
from perone.model.kinds import LEARNER_CLASSES
from perone.model.network import Network
from perone.model.objective import Floats

PERONE = "perone"  # The kind of the learner that always runs.

States = Mapping[str, Any]
"""The state of each learner that runs, by its kind. PerOnE must be first, as it learns first."""


@cache
def learner(kind: str) -> OnlineLearner[Any]:
    """Return the learner of this kind, from the table in `perone.model.kinds`."""
    found: OnlineLearner[Any] = resolve_name(LEARNER_CLASSES[kind])()
    return found


def running(network: AccessNetwork, *, shadows: bool = True) -> list[str]:
    """Return the kinds of the learners that run on this network.

    They are PerOnE, the served learner and, unless `shadows` is False, any that run in its shadow.
    """
    everyone = shadows and network.learner.shadow
    return [kind for kind in LEARNER_CLASSES if everyone or kind in (PERONE, network.learner.kind)]


@dataclass(frozen=True, eq=False)
class Decision:
    """What each learner proposed for a slot, and which of the learners is served.

    Attributes:
        slot: the slot's start, in epoch seconds.
        down: the access points that were out of service when the decision was made.
        learner: the kind of the learner whose association is served.
        proposals: the proposals by kind. PerOnE always has one.
        fallbacks: for each learner that has no proposal, the reason why.
    """

    slot: int
    down: tuple[str, ...]
    learner: str
    proposals: dict[str, Proposal]
    fallbacks: dict[str, Fallback] = field(default_factory=dict)

    @property
    def shares(self) -> Floats:
        """Return the shares [links] to serve: the served proposal, mixed with PerOnE's by trust."""
        proposal = self.proposals[self.learner]
        return _mix(self.proposals[PERONE].shares, proposal.shares, proposal.trust)


@dataclass(frozen=True, eq=False)
class Taught:
    """The result of teaching one slot to all learners.

    Attributes:
        window: the new memory of the slot's window.
        states: each learner's new state, by kind.
        loads: by kind, the loads [access points] that the slot would have had under that learner.
        regret: how much the bound on the served learner's regret grew.
        trust: the new weight of a learner that is mixed with PerOnE, if such a learner learned.
    """

    window: Memory
    states: dict[str, Any]
    loads: dict[str, Floats]
    regret: float
    trust: float | None


def decider(network: AccessNetwork, states: States, slot: int) -> str:
    """Return the kind of the learner that would be served in this slot.

    That is the document's learner, or PerOnE if that learner has no proposal. This function is
    cheaper than `propose`, because it computes no shares.
    """
    kind = network.learner.kind
    return PERONE if learner(kind).fallback(states[kind], slot) else kind


def propose(network: Network, states: States, window: Memory, slot: int) -> Decision:
    """Ask each learner in `states` for a proposal. `window` is the memory of the slot's window."""
    proposals, fallbacks = {}, {}
    for kind, state in states.items():
        if reason := learner(kind).fallback(state, slot):
            fallbacks[kind] = reason
        else:
            proposals[kind] = learner(kind).propose(network, state, window, slot)
    return Decision(slot, network.down, decider(network, states, slot), proposals, fallbacks)


def teach(
    network: Network,
    states: States,
    window: Memory,
    decision: Decision,
    demand: Floats,
    *,
    other_window: Callable[[int], Memory | None],
    network_now: Network,
    delay_slots: int,
    late: bool,
    taught_demand: Floats | None = None,
) -> Taught:
    """Let each learner in `states` learn an observed slot, under its own proposal in `decision`.

    The arguments that are not described here become the fields of the same name in each `Lesson`.

    Args:
        demand: [locations], the slot's demand as it was reported.
        taught_demand: [locations], a demand to learn in place of `demand`, for a slot whose report
            is implausible. The returned loads and regret still describe `demand`.
    """
    perone = decision.proposals[PERONE]
    real_loads = lesson_loads = _loads_by_learner(network, decision, demand)
    # Each learner is scored on what it would have served: its proposal mixed with PerOnE's, or
    # PerOnE's alone if it had none. Loads are linear in shares, so the loads can be mixed instead.
    loads = dict.fromkeys(states, real_loads[PERONE])
    for kind, proposal in decision.proposals.items():
        loads[kind] = _mix(real_loads[PERONE], real_loads[kind], proposal.trust)
    regret = 0.0
    if taught_demand is not None:
        lesson_loads = _loads_by_learner(network, decision, taught_demand)
        # PerOnE's bound on regret will count the taught demand. To keep it true of the real demand,
        # add for each location the most by which a link's real gain exceeds its taught gain.
        real = gains(network, perone.shares, real_loads[PERONE], demand)[0]
        taught = gains(network, perone.shares, lesson_loads[PERONE], taught_demand)[0]
        regret, demand = float(network.location_max(real - taught).sum()), taught_demand
    new_states, trust = {}, None
    for kind, state in states.items():
        lesson = Lesson(
            network=network,
            network_now=network_now,
            slot=decision.slot,
            demand=demand,
            late=late,
            delay_slots=delay_slots,
            proposed=kind in decision.proposals,
            shares=decision.proposals.get(kind, perone).shares,
            loads=lesson_loads.get(kind, lesson_loads[PERONE]),
            perone_loads=lesson_loads[PERONE],
            window=window,
            other_window=other_window,
        )
        learned = learner(kind).learn(state, lesson)
        new_states[kind], window = learned.state, learned.window or window
        regret += learned.regret
        trust = trust if learned.trust is None else learned.trust
    if decision.learner != PERONE:
        # The served learner's regret is PerOnE's regret plus the difference between their costs.
        cost = network.objective.cost
        regret += cost(loads[decision.learner]) - cost(loads[PERONE])
    return Taught(window, new_states, loads, regret, trust)


def _loads_by_learner(network: Network, decision: Decision, demand: Floats) -> dict[str, Floats]:
    """Return the loads under each learner's own proposal, before it is mixed with PerOnE's."""
    return {kind: network.loads(each.shares, demand) for kind, each in decision.proposals.items()}


def _mix(perone: Floats, own: Floats, trust: float) -> Floats:
    """Return trust × own + (1 − trust) × perone, for two arrays of shares or of loads."""
    return own if trust == 1 else perone + trust * (own - perone)
