"""From a client's observation to a learned slot: checked, and exactly once."""

from dataclasses import dataclass, replace

from perone.engine import decisions, digests, parts
from perone.engine.any_network import AnyNetwork
from perone.engine.interpretation import CheckedObservation
from perone.engine.observing import observe
from perone.engine.state import State
from perone.engine.stored_values import Notice, Receipt, Totals
from perone.engine.unknown_ids import without_unknown_ids
from perone.errors import ConflictError, InvalidError
from perone.model.checks import (
    checked_access_points,
    measured_loads,
)
from perone.model.counters import CheckedCounters, checked_counters
from perone.model.messages import Observation, instant


@dataclass(frozen=True)
class SlotHistory:
    """A slot's `receipt` if it has one, and how many newer slots have."""

    slot: int
    receipt: Receipt | None
    newer_slots: int


@dataclass(frozen=True)
class Outcome:
    """The state after an observation, and the slot's receipt. A `duplicate` changed nothing."""

    state: State
    receipt: Receipt
    duplicate: bool
    notices: tuple[Notice, ...]


def slot_of(network: AnyNetwork, message: Observation, now: int) -> int:
    """The start of the observed slot. Refuses one that is yet to come."""
    slot = network.schedule.slot_at(instant(message.time))
    if slot > now + network.schedule.slot_seconds:
        raise InvalidError("time", "the slot starts more than one slot in the future")
    return slot


def parts_to_observe(network: AnyNetwork, totals: Totals, slot: int) -> list[str]:
    """The parts that observing a slot reads as a rule."""
    names = {parts.recent_part(totals.timely_slots)}
    for each in slot, decisions.decided_by(network, slot):
        names.update(network.parts_to_answer(each), network.parts_to_learn(each))
    return sorted(names)


def submit(
    network: AnyNetwork, state: State, message: Observation, history: SlotHistory, now: int
) -> Outcome:
    """Learn the slot, or recognise that it was learned."""
    field = network.learns_from
    sent = digests.as_sent(network.sent_figures(message), message.absent)
    other_fields = digests.of_other_fields(message)
    is_same_request = history.receipt is not None and history.receipt.sent == sent
    if history.receipt and is_same_request and history.receipt.other_fields == other_fields:
        # The request itself is compared first: an edit may since have made it bad.
        return _duplicate(state, history.receipt, [])
    message, unknown_ids = without_unknown_ids(network, message)
    if receipt := history.receipt:
        if not is_same_request and not _same(network, state, receipt, message):
            raise ConflictError(f"{field}: this slot was already learned with other {field}")
        first = receipt.other_fields
        differing = [n for n, now in other_fields.items() if n != field and first.get(n) != now]
        _check_fields(network, message, differing)
        return _duplicate(state, receipt, differing)
    figures = network.checked_figures(message)
    observation = CheckedObservation(
        history.slot,
        None if message.demand is None else figures,
        measured_loads(network, message.loads) if message.loads else None,
        message.applied,
        _unavailable(network, message),
        now,
        unknown_ids,
        _counters(network, message),
    )
    if history.newer_slots >= network.schedule.remembered_slots:
        raise ConflictError("time: this slot is too old to tell whether it was learned")
    state, score = observe(network, state, observation)
    receipt = replace(
        score.receipt,
        sent=sent,
        fingerprint=digests.fingerprint(network.model, figures),
        other_fields=other_fields,
    )
    return Outcome(state, receipt, False, receipt.notices)


def _unavailable(network: AnyNetwork, message: Observation) -> tuple[str, ...] | None:
    if message.unavailable is None:
        return None
    return checked_access_points(network, "unavailable", message.unavailable)


def _counters(network: AnyNetwork, message: Observation) -> CheckedCounters | None:
    relations = network.relation_index if message.relation_counters else {}
    return checked_counters(network, relations, message.counters, message.relation_counters)


def _same(network: AnyNetwork, state: State, receipt: Receipt, message: Observation) -> bool:
    model, figures = network.model, network.checked_figures(message)
    if receipt.fingerprint:
        return receipt.fingerprint == digests.fingerprint(model, figures)
    return receipt.digest == digests.in_order(model, figures, state.part(parts.DIGEST_ORDER))


def _check_fields(network: AnyNetwork, message: Observation, names: list[str]) -> None:
    """Refuse what would be bad in a new slot, though a resend's fields are not taken."""
    _counters(network, message)
    if "loads" in names:
        measured_loads(network, message.loads or {})
    unavailable = _unavailable(network, message) if "unavailable" in names else None
    if "applied" in names:
        network.with_down(unavailable).check_applied(message)


def _duplicate(state: State, receipt: Receipt, differing: list[str]) -> Outcome:
    """With the first answer's notices, and one for any fields that the resend has otherwise."""
    notices = {notice.code: notice for notice in (*receipt.notices, *state.totals.lasting_notices)}
    if differing:
        detail = "this slot was already learned, and keeps its first score; not stored: "
        notices["resend_differs"] = Notice("resend_differs", detail + ", ".join(differing))
    return Outcome(state, receipt, True, tuple(notices.values()))
