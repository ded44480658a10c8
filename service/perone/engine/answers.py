"""The replies that both kinds of network give, in the shapes of `perone.model.replies`.

They are built as plain data with arrays and dataclasses in it, which orjson writes much faster than
pydantic would. The service sends `as_json` of them, and the library returns `as_reply`.
"""

from perone.engine.decisions import slot_decided_by
from perone.engine.kinds import require_locations
from perone.engine.network import AnyNetwork, ExportRequest
from perone.engine.slot import SubmissionResult
from perone.errors import ConflictError
from perone.model import replies
from perone.model.counters import Experience
from perone.model.matching import by_id
from perone.model.messages import EVERYTHING, Format, Only
from perone.state.parts import State
from perone.state.records import Json, Receipt, Totals


def status(network: AnyNetwork, totals: Totals) -> Json:
    """Return the network's `replies.Status`."""
    last_slot = network.schedule.local(totals.last_slot).isoformat() if totals.slots else None
    return {
        "version": totals.version,
        "slots": totals.slots,
        "last_slot": last_slot,
        "cost": totals.cost,
        "violations": totals.violations,
        "regret_bound": totals.regret_bound,
        "baseline_cost": totals.baseline_cost,
        "baseline_violations": totals.baseline_violations,
        "learners": totals.learners,
        "unavailable": totals.down,
        "unserved": network.unserved_ids,
        "unserved_demand": totals.unserved_demand,
        "measured_slots": totals.measured.slots,
        "measured_cost": totals.measured.cost,
        "measured_violations": totals.measured.violations,
        "notices": totals.notices,
        **({"experience": totals.experience.rates()} if totals.experience != Experience() else {}),
        **network.status(totals),
    }


def access_point_state(network: AnyNetwork, totals: Totals, name: str) -> replies.AccessPointState:
    """Return whether an access point is in service, and which locations are left unserved."""
    return replies.AccessPointState(
        id=name,
        available=name not in network.down,
        version=totals.version,
        unserved=network.unserved_ids,
    )


def association(
    network: AnyNetwork, state: State, slot: int, form: Format, only: Only = EVERYTHING
) -> Json:
    """Return a slot's `replies.Association`, which has its shares or its offsets."""
    content = _time_and_zone(network, slot) | {"version": state.totals.version}
    return content | network.association(state, slot, form, only)


def answer(network: AnyNetwork, result: SubmissionResult, form: Format) -> Json:
    """Return the `replies.Answer` to an observation: its score, and the slot that it decided."""
    decided = slot_decided_by(network, result.receipt.slot)
    following = association(network, result.state, decided, form)
    if "changes" in following and decided < (result.state.totals.newest_setting or 0):
        # A later slot has been decided, and these changes would undo that slot's changes.
        following["changes"] = []
    return {
        "slot": score(network, result.receipt),
        "duplicate": result.duplicate,
        "next": following,
        "notices": result.notices,
    }


def score(network: AnyNetwork, receipt: Receipt) -> Json:
    """Return a slot's receipt as a `replies.Score`, without the fields that it has no value for."""
    receipt = receipt.with_ids(network)
    ids = receipt.access_points
    content = _time_and_zone(network, receipt.slot) | {
        "cost": receipt.cost,
        "loads": by_id(ids, receipt.loads),
        "violations": receipt.violations,
        "baseline_cost": receipt.baseline_cost,
        "unmeasured": receipt.unmeasured,
        "version": receipt.version,
    }
    for name in "offset_changes", "offsets_basis", "applied":
        if (value := getattr(receipt, name)) is not None:
            content[name] = value
    if measured := receipt.measured:
        loads, violations = by_id(ids, measured.loads), measured.violations
        content["measured"] = {"cost": measured.cost, "loads": loads, "violations": violations}
    if receipt.counters:
        content["counters"] = {name: by_id(ids, each) for name, each in receipt.counters.items()}
        content["experience"] = Experience.of(receipt.counters).rates()
    return content


def export(network: AnyNetwork, state: State, slot: int, request: ExportRequest) -> Json:
    """Return an export of a slot's association. A network of neighbours exports only offsets."""
    if request.name != "offsets":
        require_locations(network, request.name)
    if not state.newest_demand():
        raise ConflictError("an export is fitted to recent demand: POST an observation first")
    return association(network, state, slot, "none") | network.export(state, slot, request)


def _time_and_zone(network: AnyNetwork, slot: int) -> Json:
    return {"time": network.schedule.local(slot).isoformat(), "zone": network.schedule.zone(slot)}
