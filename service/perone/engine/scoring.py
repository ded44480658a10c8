"""A slot's receipt, the totals after it, and the largest flows of load that the receipt keeps."""

from dataclasses import replace

import numpy as np

from perone.engine.lateness import late_feed_notices, lateness_slots
from perone.engine.network import AnyNetwork, SlotEstimate
from perone.learning.ensemble import Decision, Taught
from perone.model.applied import applied_form
from perone.model.cells import Flags, Indices, sum_by
from perone.model.counters import Experience
from perone.model.network import Network
from perone.model.objective import Floats
from perone.state.parts import State, recent_part
from perone.state.records import Flows, Measurement, Receipt, RecentDemand, StoredNotice, Tally
from perone.steering.estimation.borders import BorderModel
from perone.steering.estimation.shifts import border_shifts

# Every receipt stores its flows, so only the largest are kept: 48, and one more per four cells.
_MIN_KEPT_FLOWS, _CELLS_PER_FURTHER_FLOW = 48, 4
_MIN_FLOW_LOAD, _MIN_FLOW_SHARE = 0.002, 0.01


def make_receipt(
    network: AnyNetwork, state: State, estimate: SlotEstimate, loads: Floats, late: bool
) -> Receipt:
    """Score a slot's modelled `loads`, its loads with no controller, and its measured loads."""
    observation = estimate.observation
    objective, slot, applied = network.objective, observation.slot, observation.applied
    notices = [*estimate.notices, *estimate.lasting_notices]
    # The notice of a pause for a late feed has the same code, and says more.
    if not late and all(notice.code != "feed_late" for notice in notices):
        notices[:0] = late_feed_notices(network, slot, observation.received_at)
    if unknown := observation.unknown_ids:
        examples = ", ".join(repr(id[:128]) for id in unknown[:3])
        detail = f"{len(unknown)} id(s) are not in the network and were ignored, such as {examples}"
        notices.append(StoredNotice("unknown_ids", detail))
    measurement = None
    if (measured := observation.measured_loads) is not None and not np.isnan(measured).all():
        known = np.nan_to_num(measured)  # An unmeasured cell costs nothing, just like an idle one.
        measurement = Measurement(measured, objective.cost(known), network.violations(known))
    counters = observation.counters.by_cell if observation.counters else {}
    return Receipt(
        slot,
        objective.cost(loads),
        loads,
        access_points=network.access_points,
        violations=network.violations(loads),
        baseline_cost=objective.cost(estimate.baseline_loads),
        baseline_violations=int(objective.violated(estimate.baseline_loads).sum()),
        unmeasured=estimate.unmeasured,
        version=state.totals.version + 1,
        applied=estimate.applied if applied is None else applied_form(applied),
        measured=measurement,
        offset_changes=estimate.offset_changes,
        notices=tuple(notices),
        baseline_loads=estimate.baseline_loads.astype(np.float32),
        flows=estimate.flows,
        unavailable=network.with_down(observation.unavailable).down,
        offsets_basis=estimate.steered.basis if estimate.steered else None,
        counters={name: values.astype(np.float32) for name, values in counters.items()},
    )


def score_learners(network: AnyNetwork, state: State, served: Decision, taught: Taught) -> State:
    """Add one slot to the totals that tell how well each learner would have done."""
    totals, objective = state.totals, network.objective
    learners = dict(totals.learners)
    for kind, loads in taught.loads.items():
        violations = int(objective.violated(loads).sum())
        learners[kind] = learners.get(kind, Tally()).plus(objective.cost(loads), violations)
    totals = replace(
        totals,
        learners=learners,
        regret_bound=totals.regret_bound + taught.regret,
        trust=totals.trust if taught.trust is None else taught.trust,
        not_next=totals.not_next + ("not_next" in served.fallbacks.values()),
        planning_failed=totals.planning_failed + ("planning_failed" in served.fallbacks.values()),
    )
    return state.with_totals(totals)


def add_to_totals(state: State, estimate: SlotEstimate, receipt: Receipt) -> State:
    """Add one slot's receipt to the totals that sum over all slots."""
    totals, measured = state.totals, state.totals.measured
    if receipt.measured:
        measured = measured.plus(receipt.measured.cost, len(receipt.measured.violations))
    totals = replace(
        totals,
        version=totals.version + 1,
        slots=totals.slots + 1,
        violations=totals.violations + len(receipt.violations),
        cost=totals.cost + receipt.cost,
        baseline_cost=totals.baseline_cost + (receipt.baseline_cost or 0),
        baseline_violations=totals.baseline_violations + (receipt.baseline_violations or 0),
        offset_changes=totals.offset_changes + (receipt.offset_changes or 0),
        assumed_slots=totals.assumed_slots + (receipt.offsets_basis == "assumed"),
        measured=measured,
        experience=totals.experience + Experience.of(receipt.counters),
        unserved_demand=totals.unserved_demand + estimate.unserved_demand,
        unknown_ids=totals.unknown_ids + len(estimate.observation.unknown_ids),
    )
    return state.with_totals(totals)


def note_arrival(
    network: AnyNetwork, state: State, estimate: SlotEstimate, receipt: Receipt
) -> State:
    """Store that this slot is the newest to have arrived, with its notices."""
    totals = replace(
        state.totals,
        last_slot=receipt.slot,
        observed_at=estimate.observation.received_at or 0,
        lateness_slots=lateness_slots(network, receipt.slot, estimate.observation.received_at),
        notices=receipt.notices,
    )
    return state.with_totals(totals)


def note_as_newest(
    network: AnyNetwork, state: State, estimate: SlotEstimate, receipt: Receipt
) -> State:
    """Store this slot's figures and its demand as those of the newest slot."""
    state = note_arrival(network, state, estimate, receipt)
    totals = replace(
        state.totals,
        timely_slots=state.totals.timely_slots + 1,
        odd_slots=state.totals.odd_slots + 1 if estimate.is_implausible else 0,
        last_cost=receipt.cost,
        last_loads=receipt.loads,
        last_gaps=receipt.measured.loads - receipt.loads if receipt.measured else np.zeros(0),
        last_offset_changes=receipt.offset_changes or 0,
        last_unmeasured=receipt.unmeasured,
        last_overloaded=len((receipt.measured or receipt).violations),
        last_applied=receipt.applied,
        last_slot_seconds=network.schedule.slot_seconds,
    )
    demand = estimate.demand if estimate.likely_demand is None else estimate.likely_demand
    recent = RecentDemand(receipt.slot, demand, estimate.offsets)
    return state.with_totals(totals).put(recent_part(totals.timely_slots), recent)


def flows_under_shares(network: Network, shares: Floats, demand: Floats) -> Flows:
    """Return the load that `shares` [links] move away from each location's strongest cell."""
    cells, is_strongest = len(network.access_points), network.strongest > 0
    strongest_links = np.flatnonzero(is_strongest)
    strongest_link = np.zeros(len(network.locations), np.intp)
    strongest_link[network.link_location[strongest_links]] = strongest_links
    away = np.flatnonzero((shares > _MIN_FLOW_SHARE) & ~is_strongest)
    location = network.link_location[away]
    home = strongest_link[location]
    pair = network.link_access_point[home] * cells + network.link_access_point[away]
    load = shares[away] * demand[location] * network.unit_load[home]
    if cells**2 <= len(shares):  # A table of all pairs is then quicker than sorting.
        pairs, load = np.arange(cells**2), sum_by(pair, load, cells**2)
    else:
        pairs, group = np.unique(pair, return_inverse=True)
        load = sum_by(group, load, len(pairs))
    return _largest_flows(cells, pairs // cells, pairs % cells, load, None)


def flows_under_offsets(
    borders: BorderModel, offsets_db: Floats, demand: Floats, down: Flags
) -> Flows:
    """Return the load that `offsets_db` [relations] move, for a demand [virtual locations]."""
    cells, band_demand = borders.cells, borders.band_demand(demand)
    load, _ = borders.flows(border_shifts(cells, offsets_db), band_demand, borders.cost)
    load = np.where(cells.touching(down), 0, load)
    return _largest_flows(len(cells.ids), cells.source, cells.target, load, offsets_db)


def _largest_flows(
    cells: int, source: Indices, target: Indices, load: Floats, offsets_db: Floats | None
) -> Flows:
    kept = np.flatnonzero(load >= _MIN_FLOW_LOAD)
    kept = kept[np.argsort(-load[kept], kind="stable")]
    kept = kept[: _MIN_KEPT_FLOWS + cells // _CELLS_PER_FURTHER_FLOW]
    return Flows(
        source[kept].astype(np.uint16),
        target[kept].astype(np.uint16),
        load[kept].astype(np.float32),
        None if offsets_db is None else offsets_db[kept].astype(np.int8),
    )
