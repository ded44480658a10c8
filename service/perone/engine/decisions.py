"""The learners' shares for a slot, and keeping that decision until the slot is observed.

With a delayed feed, a slot is decided several slots before it is observed. It must be scored under
the decision that was served, and not under what the learners would say by the time it arrives.
In a network of neighbours, `perone.steering.deciding` turns these shares into offsets.
"""

from dataclasses import replace

from perone.engine.network import AnyNetwork
from perone.learning import ensemble
from perone.learning.ensemble import Decision, learner, running
from perone.model.access_network import AccessNetwork
from perone.model.applied import within_service
from perone.model.network import Network
from perone.state.parts import DECISIONS, State
from perone.state.records import KeptDecisions

# The decisions of this many skipped slots are kept too, in case those slots still arrive.
_KEPT_SKIPPED_SLOTS = 6


def decide_shares(
    network: AnyNetwork, state: State, slot: int, *, shadows: bool = False
) -> Decision:
    """Return the learners' decision for the slot that starts at `slot`, in epoch seconds.

    A decision that was kept is returned again, whatever has been learned since. Otherwise the
    learners are asked now. With `shadows`, that includes learners that are scored but not served.
    """
    if kept := state.kept_decisions(slot):
        return _for_present_outages(network.model, kept)
    return ask_learners(network, state, slot, shadows=shadows)


def serving_learner(network: AnyNetwork, state: State, slot: int) -> str:
    """Return the kind of learner that `decide_shares` would serve, without computing any shares."""
    if kept := state.kept_decisions(slot):
        return _for_present_outages(network.model, kept).learner
    states = state.learner_states(network.model, [network.learner.kind])
    return ensemble.decider(network, states, slot)


def ask_learners(network: AnyNetwork, state: State, slot: int, *, shadows: bool = True) -> Decision:
    """Return what the learners say now, whether or not a decision is kept for the slot."""
    kinds = running(network, shadows=shadows)

    def ask() -> Decision:
        model = network.corrected_model(state)
        states = state.learner_states(model, kinds)
        if network.down != state.totals.down:  # The stored plans are for the present outages.
            states = {kind: learner(kind).replan(model, own) for kind, own in states.items()}
        return ensemble.propose(model, states, state.window(model, slot), slot)

    return state.memo.get(network, (slot, kinds), ask)


def slot_decided_by(network: AccessNetwork, observed: int) -> int:
    """Return the slot that is decided when the slot `observed` arrives."""
    return network.schedule.slots_after(observed, 1 + network.delay_slots)[-1]


def keep(network: AnyNetwork, state: State, slots: list[int]) -> State:
    """Keep a decision for each of these slots that has none yet.

    Only a network whose document has a `feed` keeps decisions. Any other is decided on demand.
    """
    new = [slot for slot in slots if slot not in state.totals.decided] if network.feed else []
    for slot, decision in [(slot, ask_learners(network, state, slot)) for slot in new]:
        state = store(state, slot, KeptDecisions((decision,)))
    return state


def release(state: State, observed: int) -> State:
    """Drop the decision of a slot that is now observed, and those of the older skipped slots."""
    totals = state.totals
    skipped = [slot for slot in totals.decided if slot <= totals.last_slot and slot != observed]
    for slot in {observed, *skipped[:-_KEPT_SKIPPED_SLOTS]}.intersection(totals.decided):
        state = store(state, slot, None)
    return state


def store(state: State, slot: int, kept: KeptDecisions | None) -> State:
    """Store a slot's decisions, or remove them if `kept` is None."""
    slots = {*state.totals.decided, slot} if kept else set(state.totals.decided) - {slot}
    state = state.with_totals(replace(state.totals, decided=tuple(sorted(slots))))
    return state.put(DECISIONS.numbered(slot), kept)


def _for_present_outages(network: Network, kept: KeptDecisions) -> Decision:
    """Return the one among a slot's decisions that was made for the network's outages.

    If there is none, the newest is taken, and its shares are moved off the links that are down.
    """
    for decision in reversed(kept.decisions):
        if decision.down == network.down:
            return decision
    proposals = {
        kind: replace(proposal, shares=within_service(network, proposal.shares))
        for kind, proposal in kept.decisions[-1].proposals.items()
    }
    return replace(kept.decisions[-1], proposals=proposals, down=network.down)
