"""The interface behind which the two kinds of network differ."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

from perone.engine.interpretation import CheckedObservation, Reading
from perone.engine.parts import PartKind
from perone.engine.state import State
from perone.engine.stored_values import Totals
from perone.exports.a1 import PolicyOptions
from perone.learning.ensemble import Decision
from perone.model.access_network import AccessNetwork
from perone.model.document import Feed, Learner, NetworkDocument
from perone.model.messages import Format, InForce, Observation, OffsetsInForce, Only
from perone.model.network import Network
from perone.model.objective import Floats, Objective
from perone.model.schedule import Schedule

Json = dict[str, object]
Sample = tuple[str, float, dict[str, str]]
"""A metric's name, its value, and any labels besides `network`."""


@dataclass(frozen=True)
class ExportRequest:
    """One of `perone.exports.table.EXPORTS` by its `name`, and what a client said beside it."""

    name: str
    document: Callable[[], NetworkDocument]
    in_force: InForce | OffsetsInForce | None
    policy_options: PolicyOptions


@dataclass(frozen=True, eq=False, kw_only=True)
class AnyNetwork(AccessNetwork, ABC):
    """A network as the engine runs it. `perone.engine.of_its_kind` makes one.

    Attributes:
        kind: its name, which is also that of its template in the console.
        learns_from: the field of an observation that it learns from.
        own_parts: the parts of the state that only this kind has.
        in_full_service: during an outage, the same network with none.
    """

    kind: ClassVar[str]
    learns_from: ClassVar[str]
    own_parts: ClassVar[Mapping[str, PartKind]]

    access_points: tuple[str, ...]
    objective: Objective
    schedule: Schedule
    learner: Learner
    feed: Feed | None
    down: tuple[str, ...] = ()
    in_full_service: Self | None = None

    @classmethod
    def _like(cls, other: AccessNetwork, /, **own_fields: Any) -> Self:
        """One of this kind, with all that `other` has as any network does."""
        names = "access_points", "objective", "schedule", "learner", "feed"
        common = {name: getattr(other, name) for name in names}
        return cls(**common, **own_fields).with_down(other.down)

    def with_down(self, down: tuple[str, ...] | None) -> Self:
        """The network with just these access points out of service. None leaves it as it is."""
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
    def _build_model(self) -> Network: ...

    @abstractmethod
    def modelled(self, state: State) -> Network:
        """The `model`, with all that measured loads have taught."""

    @abstractmethod
    def sent_figures(self, message: Observation) -> Floats | dict[str, float]:
        """The field that it `learns_from`, as it came. Refuses an observation of the other kind."""

    @abstractmethod
    def checked_figures(self, message: Observation) -> Floats:
        """The same in the network's order, and NaN where unmeasured."""

    @abstractmethod
    def check_applied(self, message: Observation) -> None:
        """Refuse an `applied` that cannot have been in force here."""

    @abstractmethod
    def read(
        self, state: State, observation: CheckedObservation, decision: Decision, late: bool
    ) -> Reading:
        """What an observation teaches. It is `late` if a newer slot has been learned."""

    def after_slot(self, state: State, observation: CheckedObservation, reading: Reading) -> State:
        """The state with whatever else the newest slot decides, once the learners have had it."""
        return state

    @abstractmethod
    def after_change(self, state: State, now: float) -> State:
        """The state, brought in line with an outage or an edit."""

    def after_edit(self, state: State, old: Self, old_state: State, edit: "Edit") -> State:
        """The state once an edit or a restore has made this network of an `old` one of its kind."""
        return state

    @abstractmethod
    def parts_to_answer(self, slot: int) -> list[str]:
        """The parts that giving a slot's association reads, for a store to fetch them at once."""

    @abstractmethod
    def parts_to_learn(self, slot: int) -> list[str]:
        """The parts that the learners read for a slot."""

    @abstractmethod
    def association(self, state: State, slot: int, form: Format, only: Only) -> Json:
        """This kind's fields of `replies.Association`."""

    @abstractmethod
    def export(self, state: State, slot: int, request: ExportRequest) -> Json:
        """The fields that an export adds to its slot's association."""

    @abstractmethod
    def outlook(self, state: State, slot: int) -> object:
        """What the console shows of a slot to come."""

    def overview(self, state: State, now: float) -> object:
        """What the console shows first, if this kind has more than its totals to show."""
        return None

    def status(self, totals: Totals) -> Json:
        """This kind's own fields of `replies.Status`."""
        return {}

    def samples(self, state: State, now: float) -> Iterable[Sample]:
        """This kind's own metrics."""
        return ()

    @property
    @abstractmethod
    def size(self) -> "Size": ...

    @property
    def location_index(self) -> Mapping[str, int]:
        """The locations that clients can name, each with its place in a demand list."""
        return {}

    @property
    def relation_index(self) -> Mapping[tuple[str, str], int]:
        """The relations that clients can name, each with its place."""
        return {}

    @property
    def unserved_ids(self) -> list[str]:
        """Those of them that have no link in service."""
        return []


@dataclass(frozen=True)
class Edit:
    """How a network's document was replaced. With `adopt`, its baseline may be our own offsets."""

    kind: Literal["edit", "reset", "restore"]
    now: float
    adopt: bool = False


@dataclass(frozen=True)
class Size:
    """How many of each the document has."""

    locations: int = 0
    links: int = 0
    relations: int = 0
