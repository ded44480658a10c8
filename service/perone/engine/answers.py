"""Results in the shapes of `perone.model.replies`, for the service and the library alike.

They are plain data with arrays and dataclasses in it, which orjson writes faster than pydantic.
"""

from perone.engine import decisions
from perone.engine.any_network import AnyNetwork, ExportRequest, Json
from perone.engine.by_kind import of_locations
from perone.engine.intake import Outcome
from perone.engine.state import State
from perone.engine.stored_values import Receipt, Totals
from perone.errors import ConflictError
from perone.model import replies
from perone.model.counters import Experience
from perone.model.matching import by_id
from perone.model.messages import EVERYTHING, Format, Only


def status(network: AnyNetwork, totals: Totals) -> Json:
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
    return replies.AccessPointState(
        id=name,
        available=name not in network.down,
        version=totals.version,
        unserved=network.unserved_ids,
    )


def association(
    network: AnyNetwork, state: State, slot: int, form: Format, only: Only = EVERYTHING
) -> Json:
    content = _when(network, slot) | {"version": state.totals.version}
    return content | network.association(state, slot, form, only)


def answer(network: AnyNetwork, outcome: Outcome, form: Format) -> Json:
    decided = decisions.decided_by(network, outcome.receipt.slot)
    following = association(network, outcome.state, decided, form)
    if "changes" in following and decided < (outcome.state.totals.newest_setting or 0):
        following["changes"] = []  # A later slot's have been given, and these would undo them.
    return {
        "slot": score(network, outcome.receipt),
        "duplicate": outcome.duplicate,
        "next": following,
        "notices": outcome.notices,
    }


def score(network: AnyNetwork, receipt: Receipt) -> Json:
    receipt = receipt.named(network)
    content = _when(network, receipt.slot) | {
        "cost": receipt.cost,
        "loads": by_id(receipt.access_points, receipt.loads),
        "violations": receipt.violations,
        "baseline_cost": receipt.baseline_cost,
        "unmeasured": receipt.unmeasured,
        "version": receipt.version,
    }
    if receipt.offset_changes is not None:
        content["offset_changes"] = receipt.offset_changes
    if receipt.offsets_basis:
        content["offsets_basis"] = receipt.offsets_basis
    if receipt.applied:
        content["applied"] = receipt.applied
    if measured := receipt.measured:
        content["measured"] = {
            "cost": measured.cost,
            "loads": by_id(receipt.access_points, measured.loads),
            "violations": measured.violations,
        }
    if receipt.counters:
        content["counters"] = {
            n: by_id(receipt.access_points, v) for n, v in receipt.counters.items()
        }
        content["experience"] = Experience.of(receipt.counters).rates()
    return content


def export(network: AnyNetwork, state: State, slot: int, request: ExportRequest) -> Json:
    """An export of a slot's association. Only that of offsets is for both kinds of network."""
    if request.name != "offsets":
        of_locations(network, request.name)
    if not state.newest():
        raise ConflictError("an export is fitted to recent demand: POST an observation first")
    return association(network, state, slot, "none") | network.export(state, slot, request)


def _when(network: AnyNetwork, slot: int) -> Json:
    return {"time": network.schedule.local(slot).isoformat(), "zone": network.schedule.zone(slot)}
