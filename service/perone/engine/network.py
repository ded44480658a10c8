"""The interface behind which the two kinds of network differ."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from perone.exports.a1 import PolicyOptions
from perone.learning.ensemble import Decision
from perone.model.access_network import AccessNetwork
from perone.model.document import Feed, Learner, NetworkDocument
from perone.model.messages import Format, InForce, Observation, OffsetsInForce, Only
from perone.model.network import Network
from perone.model.objective import Floats, Objective
from perone.model.schedule import Schedule
from perone.state.parts import Part, State
from perone.state.records import (
    AppliedOffset,
    CheckedObservation,
    Flows,
    Json,
    Sample,
    StoredNotice,
    Totals,
)
from perone.steering.equipment.edits import Edit
from perone.steering.slot import SteeredSlot


@dataclass(frozen=True, eq=False)
class SlotEstimate:
    """What an observation says about its slot, in the terms that the learners and scoring need.

    Attributes:
        demand: each location's demand, or in a network of neighbours each cell's own load. Missing
            values are estimated, and `unmeasured` counts them.
        models: returns the two networks for the learners, given the state after the guards have
            run. The first has the slot's outages and is learned on. The second has the present
            outages and is planned on.
        loads: [access points], modelled under what was in force. It is None if that was the
            served learner's decision, whose loads the learners compute anyway.
        baseline_loads: [access points], modelled as they would have been with no controller.
        flows: the load that was moved, or that would have been if nothing was steered.
        notices, lasting_notices: warnings about this slot, and about a condition that lasts.
        is_implausible: whether the demand seems to be in the wrong unit.
        likely_demand: what the learners are taught in place of an implausible demand.
        offsets: the non-zero offsets that were applied to a network of locations.
        unserved_demand: the demand of the locations that had no link in service.
        offset_changes: how many of the offsets given for the slot differed from the slot before.
        applied: what the receipt should say was in force, if the observation does not say. It is
            worked out from reports of the equipment's settings, and is None without those.
        steered: the slot in the terms of `perone.steering`, in a network of neighbours.
    """

    observation: CheckedObservation
    demand: Floats
    unmeasured: int
    models: Callable[[State], tuple[Network, Network]]
    loads: Floats | None
    baseline_loads: Floats
    flows: Flows
    notices: tuple[StoredNotice, ...]
    lasting_notices: tuple[StoredNotice, ...]
    is_implausible: bool = False
    likely_demand: Floats | None = None
    offsets: tuple[AppliedOffset, ...] = ()
    unserved_demand: float = 0
    offset_changes: int | None = None
    applied: str | None = None
    steered: SteeredSlot | None = None


@dataclass(frozen=True)
class ExportRequest:
    """A request for the export with this `name` in `perone.exports.table.EXPORTS`.

    Attributes:
        document: fetches the network's document, which only some exports need.
        in_force: what the client says the equipment has now, if it said.
    """

    name: str
    document: Callable[[], NetworkDocument]
    in_force: InForce | OffsetsInForce | None
    policy_options: PolicyOptions


@dataclass(frozen=True)
class Size:
    """How many locations, links and relations a network's document has."""

    locations: int = 0
    links: int = 0
    relations: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class AnyNetwork(AccessNetwork, ABC):
    """A network as the engine runs it. `perone.engine.kinds.engine_network` makes one.

    Attributes:
        kind: the name of the kind, which is also the name of its template in the console.
        learns_from: the field of an observation that this kind learns from, which is `demand` or
            `loads`. The values in that field are called the slot's *figures*.
        own_parts: the parts of the state that only this kind has.
        in_full_service: during an outage, the same network with every access point in service.
    """

    kind: ClassVar[str]
    learns_from: ClassVar[str]
    own_parts: ClassVar[tuple[Part[Any], ...]]

    access_points: tuple[str, ...]
    objective: Objective
    schedule: Schedule
    learner: Learner
    feed: Feed | None
    down: tuple[str, ...] = ()
    in_full_service: Self | None = None

    @classmethod
    def _like(cls, other: AccessNetwork, /, **own_fields: Any) -> Self:
        """Make a network of this kind that has the `other` network's common fields and outages."""
        names = "access_points", "objective", "schedule", "learner", "feed"
        common = {name: getattr(other, name) for name in names}
        return cls(**common, **own_fields).with_down(other.down)

    def with_down(self, down: tuple[str, ...] | None) -> Self:
        """Return the network with just these access points out of service. None changes nothing."""
        if down is None or down == self.down:
            return self
        whole = self.in_full_service or self
        return replace(whole, down=down, in_full_service=whole) if down else whole

    @cached_property
    def model(self) -> Network:
        """The locations and links that the learners run on, before any load has corrected them."""
        whole = self.in_full_service
        return whole.model.with_down(self.down) if whole else self._build_model()

    @abstractmethod
    def _build_model(self) -> Network:
        """Build the `model` for a network with no outage."""

    @abstractmethod
    def corrected_model(self, state: State) -> Network:
        """Return the `model` with the corrections that measured loads have taught."""

    @abstractmethod
    def sent_figures(self, message: Observation) -> Floats | dict[str, float]:
        """Return the `learns_from` field as it was sent. Refuse a message that lacks that field."""

    @abstractmethod
    def checked_figures(self, message: Observation) -> Floats:
        """Return the `learns_from` field in the network's order, with NaN where unmeasured."""

    @abstractmethod
    def check_applied(self, message: Observation) -> None:
        """Refuse an `applied` field that cannot have been in force in this network."""

    @abstractmethod
    def estimate(
        self, state: State, observation: CheckedObservation, served: Decision, late: bool
    ) -> tuple[State, SlotEstimate]:
        """Work out what happened in a slot. The slot is `late` if a newer one has been learned."""

    @abstractmethod
    def after_change(self, state: State, now: float) -> State:
        """Bring the state in line with an outage or an edit."""

    def after_edit(self, state: State, old: Self, old_state: State, edit: Edit) -> State:
        """Take over what must survive from the `old` network that an edit or a restore replaces."""
        return state

    @abstractmethod
    def parts_to_answer(self, slot: int) -> list[str]:
        """Name the parts that a slot's association needs, so a store can fetch them at once."""

    @abstractmethod
    def parts_to_learn(self, slot: int) -> list[str]:
        """Name the further parts that are needed to decide a slot or to learn from it."""

    @abstractmethod
    def association(self, state: State, slot: int, form: Format, only: Only) -> Json:
        """Return this kind's fields of `replies.Association`."""

    @abstractmethod
    def export(self, state: State, slot: int, request: ExportRequest) -> Json:
        """Return the fields that an export adds to its slot's association."""

    @abstractmethod
    def outlook(self, state: State, slot: int) -> object:
        """Return what the console shows about a coming slot."""

    def overview(self, state: State, now: float) -> object:
        """Return what the console shows first, if this kind has more to show than its totals."""
        return None

    def status(self, totals: Totals) -> Json:
        """Return this kind's own fields of `replies.Status`."""
        return {}

    def samples(self, state: State, now: float) -> Iterable[Sample]:
        """Return this kind's own metrics."""
        return ()

    @property
    @abstractmethod
    def size(self) -> Size:
        """How many locations, links and relations the document has."""

    @property
    def location_index(self) -> Mapping[str, int]:
        """The index of each location that clients can name, by its id."""
        return {}

    @property
    def relation_index(self) -> Mapping[tuple[str, str], int]:
        """The index of each relation that clients can name, by the ids of its two cells."""
        return {}

    @property
    def unserved_ids(self) -> list[str]:
        """The ids of the locations that have no link in service."""
        return []
