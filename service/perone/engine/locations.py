"""A network of locations, whose clients send demand per location and get shares back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from perone.engine import decisions
from perone.engine.demand import CALIBRATION, estimate_demand, misfit_notices
from perone.engine.network import AnyNetwork, ExportRequest, Size, SlotEstimate
from perone.errors import InvalidError
from perone.exports import table
from perone.learning import calibration
from perone.learning.ensemble import Decision
from perone.model.applied import applied_shares, offsets_by_ids
from perone.model.checks import checked_demand, chosen_links
from perone.model.matching import by_id
from perone.model.messages import EVERYTHING, Format, InForce, Observation, Only, WhatIf
from perone.model.network import Network
from perone.model.objective import Floats
from perone.optimum.solve import Infeasible, solve_in_service
from perone.state.parts import State, parts_of_learners
from perone.state.records import CheckedObservation, Json

_MIN_NAMED_SHARE = 1e-9  # A smaller share is left out of the named form.


@dataclass(frozen=True, eq=False)
class NextShares:
    """For the console: a slot's `shares` [links], the corrected model, and the newest `demand`."""

    slot: int
    shares: Floats
    modelled: Network
    demand: Floats | None


@dataclass(frozen=True, eq=False, kw_only=True)
class LocationNetwork(AnyNetwork):
    """A network whose learners run on the locations and links that its document lists.

    `built` holds those locations and links, with every access point in service.
    """

    kind = "locations"
    learns_from = "demand"
    own_parts = (CALIBRATION,)

    built: Network

    @classmethod
    def from_built(cls, built: Network) -> "LocationNetwork":
        return cls._like(built, built=built.without_outages)

    def _build_model(self) -> Network:
        return self.built

    def corrected_model(self, state: State) -> Network:
        return calibration.calibrated(self.model, state.get(CALIBRATION))

    def sent_figures(self, message: Observation) -> Floats | dict[str, float]:
        if (demand := message.demand) is None:
            raise InvalidError("demand", "required; only a network of neighbours takes loads alone")
        return demand if isinstance(demand, dict) else np.array(demand, "<f8")

    def checked_figures(self, message: Observation) -> Floats:
        absent = np.nan if message.absent == "unmeasured" else 0
        return checked_demand(self.model, self.sent_figures(message), absent)

    def check_applied(self, message: Observation) -> None:
        applied_shares(self.model, message.applied or "strongest")

    def estimate(
        self, state: State, observation: CheckedObservation, served: Decision, late: bool
    ) -> tuple[State, SlotEstimate]:
        return estimate_demand(self, state, observation, served, late)

    def after_change(self, state: State, now: float) -> State:
        """Raise the notice about a wrong model again, since an edit drops all notices."""
        notices = state.totals.notices or misfit_notices(self.model, state.get(CALIBRATION))
        return state.with_totals(replace(state.totals, notices=notices))

    def parts_to_learn(self, slot: int) -> list[str]:
        return [part.name for part in (*parts_of_learners(self, slot), CALIBRATION)]

    parts_to_answer = parts_to_learn

    def association(self, state: State, slot: int, form: Format, only: Only) -> Json:
        model = self.model
        kept, unserved = chosen_links(model, only), model.unserved_ids
        if unserved and only != EVERYTHING:
            rows = np.unique(model.link_location[kept])
            unserved = [model.locations[i] for i in rows[model.unserved[rows]]]
        shares = _shares(
            model, lambda: decisions.decide_shares(self, state, slot).shares, form, kept
        )
        learner = decisions.serving_learner(self, state, slot)
        return {"learner": learner, "unserved": unserved, **shares, **state.totals.notices_field()}

    def export(self, state: State, slot: int, request: ExportRequest) -> Json:
        """Return the fields of an export that is fitted to the recent slots' demand.

        An export of offsets stays within a step of the offsets that the client says are in force,
        or else of those that the newest observation reported.
        """
        recent, in_force = state.recent_demands(), request.in_force
        offsets = {(each.source, each.to): each.offset_db for each in recent[-1].offsets}
        if in_force and not isinstance(in_force, InForce):
            offsets = offsets_by_ids(self, "current", in_force.current)
        inputs = table.ExportInputs(
            self.corrected_model(state),
            decisions.decide_shares(self, state, slot).shares,
            np.array([each.demand for each in recent]),
            request.document,
            in_force.current if isinstance(in_force, InForce) else {},
            offsets,
            request.policy_options,
        )
        return table.export(request.name, inputs)

    def outlook(self, state: State, slot: int) -> NextShares:
        shares, newest = decisions.decide_shares(self, state, slot).shares, state.newest_demand()
        demand = newest.demand if newest else None
        return NextShares(slot, shares, self.corrected_model(state), demand)

    @property
    def size(self) -> Size:
        return Size(len(self.built.locations), len(self.built.link_location))

    @property
    def location_index(self) -> Mapping[str, int]:
        return self.built.location_index

    @property
    def unserved_ids(self) -> list[str]:
        return self.model.unserved_ids


def links(network: Network, only: Only = EVERYTHING) -> list[Json]:
    """Return the links that pass a filter, in the order that compact shares have."""
    kept = chosen_links(network, only)
    columns = network.link_location, network.link_access_point, network.link_rate_bps
    return [
        {"location": network.locations[i], "access_point": network.access_points[j], "rate_bps": c}
        for i, j, c in zip(*(column[kept].tolist() for column in columns), strict=True)
    ]


def what_if(network: Network, state: State, question: WhatIf, form: Format) -> Json:
    """Return the best association for a known demand. `network` is the corrected model."""
    demand, notices = checked_demand(network, question.demand), state.totals.notices_field()
    found = solve_in_service(network, demand, hard_limit=question.hard_limit)
    if isinstance(found, Infeasible):
        return {"feasible": False, "access_points": found.access_points, **notices}
    loads, shares = network.loads(found.shares, demand), found.shares
    return {
        "feasible": True,
        "lower_bound": min(found.lower_bound, found.cost),
        "converged": found.converged,
        "cost": found.cost,
        "loads": by_id(network.access_points, loads),
        "violations": network.violations(loads),
        "unserved": network.unserved_ids,
        **_shares(network, lambda: shares, form, slice(None)),
        **notices,
    }


def _shares(
    network: Network, compute: Callable[[], Floats], form: Format, kept: np.ndarray | slice
) -> Json:
    """Return a reply's `shares` for the `kept` links. The form `none` never calls `compute`."""
    if form == "none":
        return {}
    shares = compute()[kept]
    if form == "compact":
        return {"shares": np.ascontiguousarray(shares)}
    location, shown = network.link_location[kept], shares >= _MIN_NAMED_SHARE
    rows: dict[int, dict[str, float]] = {
        i: {} for i in location[np.diff(location, prepend=-1) > 0].tolist()
    }
    columns = location, network.link_access_point[kept], shares
    for i, j, share in zip(*(column[shown].tolist() for column in columns), strict=True):
        rows[i][network.access_points[j]] = share
    return {"shares": {network.locations[i]: row for i, row in rows.items()}}
