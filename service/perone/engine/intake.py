"""Checking a client's observation against a network, and comparing a resend with its first copy."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import TypeVar

from perone.engine import digests
from perone.engine.network import AnyNetwork
from perone.errors import ConflictError, InvalidError
from perone.model.checks import checked_access_points, measured_loads
from perone.model.counters import CheckedCounters, checked_counters
from perone.model.messages import Applied, Observation, instant
from perone.state.parts import DIGEST_ORDER, State
from perone.state.records import CheckedObservation, Receipt, StoredNotice

Value = TypeVar("Value")


@dataclass(frozen=True)
class SlotHistory:
    """What the store knows about a slot when an observation of it arrives.

    Attributes:
        slot: the start of the slot, in epoch seconds.
        receipt: the slot's receipt, if the slot was learned and is still remembered.
        newer_slots: how many of the remembered slots are newer than this one.
    """

    slot: int
    receipt: Receipt | None
    newer_slots: int


@dataclass(frozen=True)
class Submission:
    """A client's observation that has not been checked yet, and when it arrived."""

    message: Observation
    history: SlotHistory
    received_at: int


def slot_of(network: AnyNetwork, message: Observation, now: int) -> int:
    """Return the start of the observed slot. A slot that lies in the future is refused."""
    slot = network.schedule.slot_at(instant(message.time))
    if slot > now + network.schedule.slot_seconds:
        raise InvalidError("time", "the slot starts more than one slot in the future")
    return slot


def check(network: AnyNetwork, submission: Submission) -> CheckedObservation:
    """Check an observation of a new slot, and put its values in the network's order."""
    message, unknown_ids = _without_unknown_ids(network, submission.message)
    figures = network.checked_figures(message)
    observation = CheckedObservation(
        submission.history.slot,
        None if message.demand is None else figures,
        measured_loads(network, message.loads) if message.loads else None,
        message.applied,
        _checked_unavailable(network, message),
        submission.received_at,
        unknown_ids,
        _checked_counters(network, message),
    )
    if submission.history.newer_slots >= network.schedule.remembered_slots:
        raise ConflictError("time: this slot is too old to tell whether it was learned")
    return observation


def check_resend(
    network: AnyNetwork, state: State, message: Observation, receipt: Receipt, sent: bytes
) -> tuple[StoredNotice, ...]:
    """Compare an observation of a learned slot with its `receipt`, and return the answer's notices.

    If the demand differs, or the loads in a network of neighbours, that is a conflict. Optional
    fields that differ are checked and named in a notice, but not stored. `sent` is the new
    message's digest from `digests.as_sent`.
    """
    other_fields = digests.of_optional_fields(message)
    notices = {notice.code: notice for notice in (*receipt.notices, *state.totals.lasting_notices)}
    # The request itself is compared first, because an edit may since have made it invalid.
    if (receipt.sent, receipt.other_fields) == (sent, other_fields):
        return tuple(notices.values())
    message, field = _without_unknown_ids(network, message)[0], network.learns_from
    if receipt.sent != sent and not _has_same_figures(network, state, receipt, message):
        raise ConflictError(f"{field}: this slot was already learned with other {field}")
    differing = [
        name
        for name, digest in other_fields.items()
        if name != field and receipt.other_fields.get(name) != digest
    ]
    _checked_counters(network, message)
    if "loads" in differing:
        measured_loads(network, message.loads or {})
    unavailable = _checked_unavailable(network, message) if "unavailable" in differing else None
    if "applied" in differing:
        network.with_down(unavailable).check_applied(message)
    if differing:
        detail = "this slot was already learned, and keeps its first score; not stored: "
        notices["resend_differs"] = StoredNotice("resend_differs", detail + ", ".join(differing))
    return tuple(notices.values())


def _checked_unavailable(network: AnyNetwork, message: Observation) -> tuple[str, ...] | None:
    if message.unavailable is None:
        return None
    return checked_access_points(network, "unavailable", message.unavailable)


def _checked_counters(network: AnyNetwork, message: Observation) -> CheckedCounters | None:
    relations = network.relation_index if message.relation_counters else {}
    return checked_counters(network, relations, message.counters, message.relation_counters)


def _has_same_figures(
    network: AnyNetwork, state: State, receipt: Receipt, message: Observation
) -> bool:
    """Return whether a message has the receipt's demand or loads, in whatever form or order."""
    model, figures = network.model, network.checked_figures(message)
    if receipt.fingerprint:
        return receipt.fingerprint == digests.fingerprint(model, figures)
    return receipt.digest == digests.in_order(model, figures, state.get(DIGEST_ORDER))


def _without_unknown_ids(
    network: AnyNetwork, message: Observation
) -> tuple[Observation, list[str]]:
    """Drop the ids that the network lacks, if its feed allows that, and return those ids too."""
    if not network.feed or network.feed.unknown_ids == "refuse":
        return message, []
    locations, cells = network.location_index, network.access_point_index
    unknown: set[str] = set()

    def is_known(id: str, known: Container[str]) -> bool:
        if id not in known:
            unknown.add(id)
        return id in known

    def kept(given: Mapping[str, Value], known: Container[str]) -> dict[str, Value]:
        return {id: value for id, value in given.items() if is_known(id, known)}

    fields: dict[str, object] = {}
    for name, known in ("demand", locations), ("loads", cells):
        if isinstance(given := getattr(message, name), dict):
            fields[name] = kept(given, known)
            # With no known id at all it is another network's slot, and not an idle one.
            if given and not fields[name] and name == network.learns_from:
                cause = f"none of its ids is in the network, such as {next(iter(given))[:128]!r}"
                raise InvalidError(name, cause)
    if message.unavailable:
        fields["unavailable"] = [id for id in message.unavailable if is_known(id, cells)]
    if message.counters:
        by_name = {name: given and kept(given, cells) for name, given in message.counters}
        fields["counters"] = message.counters.model_copy(update=by_name)
    if rows := message.relation_counters:
        pairs = network.relation_index
        fields["relation_counters"] = [row for row in rows if (row.source, row.to) in pairs]
        unknown.update(f"{r.source} to {r.to}" for r in rows if (r.source, r.to) not in pairs)
    if isinstance(applied := message.applied, Applied):
        forms: dict[str, object] = {}
        if applied.assignment:
            assigned = kept(applied.assignment, locations).items()
            forms["assignment"] = {location: on for location, on in assigned if is_known(on, cells)}
        if applied.shares:
            shares = kept(applied.shares, locations).items()
            forms["shares"] = {location: row for location, row in shares if kept(row, cells) == row}
        if applied.offsets:
            forms["offsets"] = [
                entry
                for entry in applied.offsets
                if isinstance(entry, int)
                or is_known(entry.source, cells) & is_known(entry.to, cells)
            ]
        fields["applied"] = applied.model_copy(update=forms)
    return message.model_copy(update=fields), sorted(unknown)
