"""What an observation says about a slot, in the terms that scoring and the learners need."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from perone.engine.stored_values import AppliedOffset, Flows, Notice
from perone.model.counters import CheckedCounters
from perone.model.messages import Applied
from perone.model.network import Network
from perone.model.objective import Floats


@dataclass(frozen=True, eq=False)
class CheckedObservation:
    """What happened in one slot, in the network's order.

    Attributes:
        slot: its start, in epoch seconds.
        demand: [locations], NaN where it was not measured. None if the network has no locations.
        measured_loads: [access points], NaN for a cell that reported none.
        applied: what was in force, if it was not the association given.
        unavailable: the access points that were out of service, sorted; by default those now.
        received_at: when it arrived, in epoch seconds, if it came from a feed.
        unknown_ids: those that it had and the network lacks, which were left out.
        counters: what users experienced, if it said.
    """

    slot: int
    demand: Floats | None
    measured_loads: Floats | None = None
    applied: Applied | str | None = None
    unavailable: tuple[str, ...] | None = None
    received_at: int | None = None
    unknown_ids: Sequence[str] = ()
    counters: CheckedCounters | None = None


@dataclass
class Consequences:
    """What a step of reading leaves: the parts `written`, `notices`, and the fields of `events`."""

    written: dict[str, object] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    events: list[dict[str, object]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Reading:
    """An observation, interpreted.

    Attributes:
        demand: what the learners forecast, with estimates where it was `unmeasured`: each
            location's demand, or each cell's own load.
        likely_demand: what the learners are taught in its place, if it is implausible.
        is_odd: whether it is, whatever they are taught.
        modelled: the network that they learn the slot on, with that slot's outages.
        modelled_now: the one that they plan on: with the outages of now, and all that is learned.
        loads: [access points], modelled under what was in force; None if that was the decision.
        baseline_loads: [access points], modelled with no controller.
        flows: what was moved; or, if nothing was steered, what would have been.
        events: the kind, detail and other fields of each that it gives rise to.
        written: the parts of the state that reading it has changed.
        offsets: in a network of locations, those that were applied, but for zeros.
        unserved_demand: that of the locations with no link in service.
        offset_changes: how many of the offsets given for the slot were new.
        applied, offsets_basis: as in a receipt, where the observation itself does not say.
    """

    demand: Floats
    modelled: Network
    modelled_now: Network
    loads: Floats | None
    baseline_loads: Floats
    unmeasured: int
    flows: Flows
    written: dict[str, Any] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    offsets: tuple[AppliedOffset, ...] = ()
    unserved_demand: float = 0
    offset_changes: int | None = None
    applied: str | None = None
    offsets_basis: str | None = None
    likely_demand: Floats | None = None
    is_odd: bool = False
    events: Sequence[dict[str, Any]] = ()

    @property
    def taught_demand(self) -> Floats:
        return self.demand if self.likely_demand is None else self.likely_demand
