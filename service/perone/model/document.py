"""The network document, which a user writes to define a network.

These pydantic models check each field by itself, and `build` makes the checks that span several
fields. The docstrings of the models appear in the OpenAPI description.
"""

from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import Field, ValidationError, ValidationInfo, field_validator

from perone.model.fields import FROM_SERVICE, WHOLE, Count, Id, Metres, Positive, Strict
from perone.model.handover import MAX_RELATIONS, Handover, Neighbour
from perone.model.identities import CellId, SliceId, UeId
from perone.model.kinds import LEARNER_CLASSES
from perone.model.objective import Objective
from perone.model.radio import Radio
from perone.model.schedule import Schedule

MAX_ACCESS_POINTS = 10_000
MAX_LOCATIONS = 200_000
MAX_LINKS = 1_200_000
MAX_DELAY_SLOTS = 6
MAX_ALIASES = 16

Kind = Literal["perone", "predictive"]
"""The learners that every release has. `perone.model.kinds` may list more."""


class Place(Strict):
    """An id with a position in metres, which is needed only if rates come from geometry."""

    id: Id
    x: Metres | None = None
    y: Metres | None = None


class Location(Place):
    """A group of users in one place, which has a demand in each slot.

    `x` and `y` are in metres, and are needed only if rates come from geometry. `ue_ids` or
    `slice_id` tells the export of A1 policies which users the location stands for.
    """

    ue_ids: list[UeId] | None = Field(default=None, max_length=100_000, fail_fast=True)
    slice_id: SliceId | None = None


class AccessPoint(Place):
    """A cell.

    `x` and `y` are in metres. They and `power_dbm` are needed only if rates come from geometry.
    `cell_id` is needed only by the export of A1 policies.
    """

    power_dbm: Annotated[float, Field(ge=-100, le=150)] | None = None
    cell_id: CellId | None = None
    carrier: Id | None = Field(default=None, description="Only cells on one carrier interfere")
    bandwidth_hz: Annotated[float, Field(ge=1, le=1e12)] | None = None
    azimuth_deg: Annotated[float, Field(ge=-360, le=360)] | None = Field(
        default=None, description="The direction of a sector, clockwise from north"
    )
    beamwidth_deg: Annotated[float, Field(gt=0, le=360)] | None = Field(
        default=None, description="The half-power beamwidth of a sector; by default 65"
    )
    aliases: list[Id] | None = Field(
        default=None,
        max_length=MAX_ALIASES,
        description="The cell's other names in reports and exports, such as 7001/1 (node/cell)",
    )


class Grid(Strict):
    """A grid of square locations that starts at the origin. They are numbered from 1, by rows."""

    rows: Count
    columns: Count
    side_m: float = Field(gt=0, le=1e6)


class Link(Strict):
    """The rate at which an access point can serve a location.

    `signal_dbm` decides which access point is the strongest, and how offsets move the location.
    Give it for all links or for none. Without it, the fastest link counts as the strongest.
    """

    location: Id
    access_point: Id
    rate_bps: Positive
    signal_dbm: Annotated[float, Field(ge=-300, le=150)] | None = None


class Learner(Strict):
    """The choice of learning algorithm, and its settings.

    `step_size` and `start` belong to the PerOnE learner. With `"start": "fast_links"`, it begins by
    favouring each location's faster links. With `"even"`, it begins with equal shares. A number for
    `step_size`, together with an even start, gives exactly the algorithm of the PerOnE paper.
    """

    kind: str = Field(default="perone", json_schema_extra={"enum": list(LEARNER_CLASSES)})
    step_size: Literal["auto"] | Positive = "auto"
    start: Literal["fast_links", "even"] = "fast_links"
    shadow: bool = Field(default=False, description="Also run and score the other learners")
    calibrate: bool | None = Field(
        default=None, description="Let measured loads correct each access point's modelled load"
    )

    @property
    def is_the_papers(self) -> bool:
        """Return whether PerOnE runs exactly as in the paper, with no safeguard added."""
        return self.step_size != "auto" and self.start == "even"

    @property
    def predicts(self) -> bool:
        """Return whether the predictive learner runs. The PerOnE learner always runs."""
        return self.kind == "predictive" or self.shadow

    @field_validator("kind")
    @classmethod
    def _is_in_the_table(cls, kind: str, info: ValidationInfo) -> str:
        if kind not in LEARNER_CLASSES and info.context is not FROM_SERVICE:
            raise ValueError(f"must be {' or '.join(map(repr, LEARNER_CLASSES))}")
        return kind

    @field_validator("step_size", mode="wrap")
    @classmethod
    def _one_message(cls, value: object, check: Callable[[object], object]) -> object:
        """Replace the errors of the union's two branches with a single message."""
        try:
            return check(value)
        except ValidationError:
            raise ValueError('must be "auto" or a number from 1e-30 to 1e30') from None


class Feed(Strict):
    """How late observations reach the controller, and how it treats unknown ids in them."""

    delay_slots: Annotated[int, Field(ge=0, le=MAX_DELAY_SLOTS), WHOLE] = Field(
        default=0,
        description="Observations are this many slots late, so slot t decides slot t + 1 + delay",
    )
    unknown_ids: Literal["refuse", "ignore"] = Field(
        default="refuse", description="What to do with ids that the network lacks"
    )


class NetworkDocument(Strict):
    """The definition of a network of neighbours, or of a network of locations.

    A network of neighbours is steered from cell loads through cell individual offsets. To define
    one, give `neighbours`.

    A network of locations is steered from the demand of each location. To define one, give either
    `locations` or `grid`, and either `links` or `radio`. If both `links` and `radio` are absent,
    the rates come from geometry with the defaults of `radio`. `bps_per_unit` is the number of bit/s
    in one unit of demand.
    """

    access_points: list[AccessPoint] = Field(
        min_length=1, max_length=MAX_ACCESS_POINTS, fail_fast=True
    )
    locations: list[Location] | None = Field(
        default=None, min_length=1, max_length=MAX_LOCATIONS, fail_fast=True
    )
    grid: Grid | None = None
    links: list[Link] | None = Field(default=None, max_length=MAX_LINKS, fail_fast=True)
    radio: Radio | None = None
    bps_per_unit: Positive = 1.0
    objective: Objective = Objective()
    schedule: Schedule = Schedule()
    learner: Learner = Learner()
    slice_id: SliceId | None = Field(default=None, description="The locations' default slice")
    neighbours: list[Neighbour] | None = Field(
        default=None, max_length=MAX_RELATIONS, fail_fast=True
    )
    feed: Feed | None = None
    handover: Handover | None = None

    def filled_json(self) -> bytes:
        """Return the document as JSON with its defaults. Equal documents give equal bytes."""
        if self.neighbours is not None:
            defaults: dict[str, object] = {"handover": self.handover or Handover()}
        else:
            defaults = {"radio": self.radio or Radio()} if self.links is None else {}
        return self.model_copy(update=defaults).model_dump_json(exclude_none=True).encode()
