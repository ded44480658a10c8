"""Estimating a slot of a network of locations: missing demand, wrong units, and a wrong model."""

import numpy as np

from perone.engine.network import AnyNetwork, SlotEstimate
from perone.engine.scoring import flows_under_shares
from perone.learning import calibration
from perone.learning.calibration import Calibration
from perone.learning.ensemble import Decision
from perone.model.applied import applied_shares, offsets_by_ids
from perone.model.messages import Applied
from perone.model.network import Network
from perone.model.objective import Floats
from perone.state.parts import Part, State
from perone.state.records import MODEL_CONTRADICTED, AppliedOffset, CheckedObservation, StoredNotice

CALIBRATION = Part(
    "calibration",
    Calibration,
    calibration.carried,
    lambda model, learned: len(learned.log_factor) == len(model.access_points),
)

BELIEVED_AFTER_SLOTS = 3  # A jump in demand that lasts longer than this is taken to be real.
_ABSURD_LOAD = 5.0  # Five times what a cell can carry. A real crowd stays below this.
_SUSPECT_FACTOR = 10.0  # This many times the usual demand is implausible with an absurd load.
_IMPLAUSIBLE_FACTOR = 100.0  # This many times the usual demand is implausible in any case.
_MIN_LOCATIONS_FOR_A_FALL = 10  # Fewer locations may really all fall quiet at once.
_MAX_NAMED = 5  # A notice names at most this many cells.


def estimate_demand(
    wrapped: AnyNetwork, state: State, observation: CheckedObservation, served: Decision, late: bool
) -> tuple[State, SlotEstimate]:
    """Estimate a slot of the `wrapped` network, and correct its model by any measured loads."""
    # The first model has the present outages, and the second has those of the observed slot.
    network, during_slot = wrapped.model, wrapped.with_down(observation.unavailable).model
    demand, applied = observation.figures, observation.applied
    usual, newest = state.window(network, observation.slot).pattern.demand, state.newest_demand()
    newest_demand = newest.demand if newest else None
    if unmeasured := int(np.isnan(demand).sum()):
        demand = _with_gaps_filled(network, demand, usual, newest_demand)
    fit = state.get(CALIBRATION)
    model = calibration.calibrated(during_slot, fit)
    baseline_loads, likely = model.strongest_loads(demand), None
    notices: tuple[StoredNotice, ...] = ()
    if late or state.totals.odd_slots < BELIEVED_AFTER_SLOTS:
        likely, notices = _likely_demand(model, demand, baseline_loads.max(), usual, newest_demand)
    shares = served.shares if applied is None else applied_shares(during_slot, applied)
    loads = None if applied is None else model.loads(shares, demand)
    if observation.measured_loads is not None and not late and likely is None:
        expected = model.loads(served.shares, demand) if loads is None else loads
        fit = fit or calibration.start(network)
        fit = calibration.learn(during_slot, fit, expected, observation.measured_loads)
        state = state.put(CALIBRATION, fit)
    # If nothing was steered, the flows show what the served decision would have moved.
    shown_shares = served.shares if applied == "strongest" else shares
    given = applied.offsets if isinstance(applied, Applied) else None
    offsets = offsets_by_ids(network, "applied.offsets", given or [])
    return state, SlotEstimate(
        observation=observation,
        demand=demand,
        unmeasured=unmeasured,
        models=lambda _: (model, calibration.calibrated(network, fit)),
        loads=loads,
        baseline_loads=baseline_loads,
        flows=flows_under_shares(model, shown_shares, demand),
        notices=notices,
        lasting_notices=misfit_notices(network, fit),
        is_implausible=likely is not None,
        likely_demand=None if network.learner.is_the_papers else likely,
        offsets=tuple(AppliedOffset(*pair, value) for pair, value in offsets.items() if value),
        unserved_demand=float(demand[during_slot.unserved].sum()),
    )


def misfit_notices(network: Network, fit: Calibration | None) -> tuple[StoredNotice, ...]:
    """Return a notice that names the worst cells, if measured loads contradict the model."""
    if not fit or not fit.contradicted.any():
        return ()
    cells = np.flatnonzero(fit.contradicted)
    worst = cells[np.argsort(-fit.gap[cells])[:_MAX_NAMED]]
    named = ", ".join(f"{network.access_points[j]!r} by {fit.gap[j]:.2f}" for j in worst)
    cure = "check the rates" if network.learner.calibrate else "set learner.calibrate"
    detail = (
        f"measured loads have long differed from the model's at {len(cells)} access point(s):"
        f" {named}. Do not trust any modelled cost or gain. Say what was `applied`, {cure}, or"
        f" steer from loads as a network of neighbours"
    )
    return (StoredNotice(MODEL_CONTRADICTED, detail),)


def _with_gaps_filled(
    network: Network, demand: Floats, usual: Floats, newest: Floats | None
) -> Floats:
    """Replace each NaN with the location's usual demand, scaled to the level of this slot.

    A location with no usual demand for this time of day gets its demand in the `newest` slot.
    """
    missing = np.isnan(demand)
    usual = np.where(usual > 0, usual, 0 if newest is None else newest)
    seen, expected = demand[~missing].sum(), usual[~missing].sum()
    # A few locations say little about the level, so the estimate is pulled toward no change.
    prior = 0.05 * usual.sum()
    level = min(seen + prior, 4 * (expected + prior)) / (expected + prior) if prior > 0 else 1
    return np.where(missing, np.minimum(level * usual, network.most_demand), demand)


_Correction = tuple[Floats | None, tuple[StoredNotice, ...]]
"""The likely demand and a notice about it, or None and no notice if the demand is plausible."""


def _likely_demand(
    network: Network, demand: Floats, peak_load: float, usual: Floats, newest: Floats | None
) -> _Correction:
    """If `demand` seems to be in the wrong unit, return what it most likely was, with a notice.

    PerOnE's step size shrinks with the gradients that it has seen. So one slot with a thousand
    times the demand would almost freeze its window, and no later slot could undo that.

    Args:
        peak_load: the highest load that the demand would cause with no controller.
        usual, newest: [locations], the usual demand at this time of day, and the newest slot's.
    """
    known = [each for each in (newest, np.nan_to_num(usual)) if each is not None and each.any()]
    total, known_totals = demand.sum(), [each.sum() for each in known]
    if not known:
        if peak_load > _SUSPECT_FACTOR * _ABSURD_LOAD:
            return _corrected(demand / peak_load, f"a load of {peak_load:.3g}")
        return None, ()
    leapt = total > _IMPLAUSIBLE_FACTOR * max(known_totals)
    fell = _IMPLAUSIBLE_FACTOR * total < min(known_totals)
    fell = fell and np.count_nonzero(demand) >= _MIN_LOCATIONS_FOR_A_FALL
    if not (leapt or fell or peak_load > _ABSURD_LOAD):
        return None, ()
    compared = known[0] > 0
    with np.errstate(over="ignore"):
        level = float(np.median(demand[compared] / known[0][compared]))
    jumped = _SUSPECT_FACTOR < level < np.inf and total > _SUSPECT_FACTOR * max(known_totals)
    if jumped or (fell and 0 < level < 1 / _SUSPECT_FACTOR):
        likely = np.minimum(demand / level, network.most_demand)
        return _corrected(likely, f"{level:.3g} times the usual demand")
    # The slot as a whole is plausible, but single locations may not be.
    highest = np.max(known, axis=0)
    own_loads = demand * network.location_min(network.unit_load)
    stray = (own_loads > _ABSURD_LOAD) & (demand > _IMPLAUSIBLE_FACTOR * highest)
    if not stray.any():
        return None, ()
    where = f"{stray.sum()} location(s), such as {network.locations[int(stray.argmax())]!r}"
    cause = f"over {_IMPLAUSIBLE_FACTOR:g} times the usual demand at {where}"
    return _corrected(np.where(stray, highest, demand), cause)


def _corrected(likely: Floats, cause: str) -> _Correction:
    detail = (
        f"this slot has {cause}: is its unit wrong? It is scored as it came. Except under the"
        f" paper's algorithm, it is learned as a usual slot, unless it lasts over"
        f" {BELIEVED_AFTER_SLOTS} slots"
    )
    return likely, (StoredNotice("implausible_demand", detail),)
