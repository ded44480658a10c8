"""What clients send."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from perone.errors import InvalidError
from perone.model.counters import Counters, RelationCounters
from perone.model.document import MAX_ACCESS_POINTS, MAX_LOCATIONS
from perone.model.fields import WHOLE, Id, Shape, Strict, TimeText, parse
from perone.model.handover import MAX_RELATIONS, OffsetDb, Relation, RelationOffset
from perone.model.hours import Span

Format = Literal["named", "compact", "none"]

_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)")


def instant(text: str, field: str = "time") -> int:
    """Whole epoch seconds from an RFC 3339 time with an offset."""
    return int(exact_instant(text, field))


def exact_instant(text: str, field: str = "time") -> float:
    """The same to the microsecond."""
    # In a query string, an offset's unescaped "+" arrives as a space.
    text = re.sub(r"(?<=:\d\d)(\.\d+)? (?=\d\d:\d\d$)", r"\1+", text.upper())
    if not _RFC_3339.fullmatch(text):
        raise InvalidError(field, "must be RFC 3339 with an offset, as 2013-11-04T08:50:00+01:00")
    try:
        moment = datetime.fromisoformat(text)
    except ValueError as error:
        raise InvalidError(field, str(error)) from None
    if not datetime(1970, 1, 1, tzinfo=UTC) <= moment < datetime(9000, 1, 1, tzinfo=UTC):
        raise InvalidError(field, "must be between the years 1970 and 9000")
    return moment.timestamp()


def _layout(demand: object) -> str | None:
    return "<list>" if isinstance(demand, list) else "<map>" if isinstance(demand, dict) else None


Amount = Annotated[float, Field(ge=0)]


Demand = Annotated[
    Annotated[list[Amount], Field(fail_fast=True, max_length=MAX_LOCATIONS), Tag("<list>")]
    | Annotated[dict[str, Amount], Field(fail_fast=True, max_length=MAX_LOCATIONS), Tag("<map>")],
    Discriminator(
        _layout,
        custom_error_type="demand_type",
        custom_error_message="must be a list of numbers, or a map from location id to number",
    ),
]


_OFFSETS = Field(fail_fast=True, max_length=MAX_RELATIONS)


def _offsets_layout(offsets: object) -> str:
    named = isinstance(offsets, list) and offsets and isinstance(offsets[0], dict | RelationOffset)
    return "<map>" if named or offsets == [] else "<list>"


NamedOrCompactOffsets = Annotated[
    Annotated[list[RelationOffset], _OFFSETS, Tag("<map>")]
    | Annotated[list[OffsetDb], _OFFSETS, Tag("<list>")],
    Discriminator(_offsets_layout),
]


class Applied(Strict):
    """What the equipment had in force. Give one field. What it leaves out was not steered."""

    shares: dict[str, dict[str, Annotated[float, Field(ge=0, le=1.001)]]] | None = Field(
        default=None, fail_fast=True, max_length=MAX_LOCATIONS
    )
    assignment: dict[str, Id] | None = Field(default=None, fail_fast=True, max_length=MAX_LOCATIONS)
    offsets: NamedOrCompactOffsets | None = None

    @model_validator(mode="after")
    def _has_one_field(self) -> Self:
        if sum(given is not None for given in (self.shares, self.assignment, self.offsets)) != 1:
            raise ValueError("give exactly one of shares, assignment and offsets")
        return self


AppliedOrStrongest = Annotated[
    Annotated[Literal["strongest"], Tag("<text>")] | Annotated[Applied, Tag("<map>")],
    Discriminator(lambda given: "<map>" if isinstance(given, dict | Applied) else "<text>"),
]


class Observation(Strict):
    """One slot: its `demand`, or for a network of neighbours its `loads`.

    Demand is a list in the locations' order, or a map from location id.
    """

    time: TimeText
    demand: Demand | None = None
    absent: Literal["idle", "unmeasured"] = Field(
        default="idle", description="A location absent from the map has no demand, or is estimated"
    )
    loads: dict[str, Annotated[float, Field(ge=0, le=1e30)]] | None = Field(
        default=None,
        fail_fast=True,
        max_length=MAX_ACCESS_POINTS,
        description="What cells measured; 1 is full",
    )
    applied: AppliedOrStrongest | None = Field(
        default=None, description="What was in force, if it was not the association given"
    )
    unavailable: list[Id] | None = Field(
        default=None,
        fail_fast=True,
        max_length=MAX_ACCESS_POINTS,
        description="The access points out of service in that slot; by default, those that are now",
    )
    counters: Counters | None = Field(default=None, description="What users experienced")
    relation_counters: Annotated[list[RelationCounters], _OFFSETS] | None = None


@dataclass(frozen=True)
class Only:
    """A filter on links. An empty side leaves all in."""

    locations: tuple[str, ...] = ()
    access_points: tuple[str, ...] = ()


EVERYTHING = Only()


class Availability(Strict):
    """Whether an access point is in service."""

    available: bool


Sender = Annotated[str, Field(min_length=1, max_length=256, description="Who says so, for events")]


class SettingsReport(Strict):
    """From `time` on, the equipment has these offsets. Relations left out are as before."""

    time: TimeText
    offsets: Annotated[list[RelationOffset], _OFFSETS]
    how: Literal["read", "written"]
    by: Sender = "feed"
    watching: bool = Field(
        default=False, description="The sender only watches, so this does not end the watching"
    )


USUAL_PAIRS = 7


def _enough_pairs(pairs: int) -> int:
    if pairs < 2:
        raise ValueError("an interval takes 2 pairs of days at least")
    return pairs


class SteeringChange(Strict):
    """The fields of the switch to replace. No `hours` means all hours."""

    mode: Literal["on", "off", "trial"] | None = None
    pairs: Annotated[int, Field(le=45), WHOLE, AfterValidator(_enough_pairs)] | None = Field(
        None, description=f"Of days in a trial, from 2; by default {USUAL_PAIRS}"
    )
    seed: Annotated[int, Field(ge=0, le=2**53), WHOLE] | None = Field(
        None, description="For a trial's coins"
    )
    locked_cells: list[Id] | None = Field(None, fail_fast=True, max_length=MAX_ACCESS_POINTS)
    locked_relations: Annotated[list[Relation], _OFFSETS] | None = None
    hours: list[Span] | None = Field(None, fail_fast=True, max_length=48)
    by: Sender = "admin"


class FollowerClaim(Strict):
    """A follower's `name`, and a `token` by which it alone can renew or release its claim."""

    name: Sender
    token: str = Field(min_length=1, max_length=128)
    release: bool = False


class InForce(Strict):
    """The access point that each location is on now: as a rule, the last answer's assignment."""

    current: dict[str, Id] = Field(fail_fast=True, max_length=MAX_LOCATIONS)


class OffsetsInForce(Strict):
    """The offsets of the slot before: as a rule, the last answer's. An absent one is 0."""

    current: list[RelationOffset] = Field(fail_fast=True, max_length=MAX_RELATIONS)


class WhatIf(Strict):
    """Demand to solve for. With `hard_limit`, no load may pass the threshold."""

    demand: Demand
    hard_limit: bool = False


def read_observation(body: bytes) -> Observation:
    """Parse an observation. Parsers keep only the last of a repeated key, so look for those too."""
    observation = parse(Observation, body)
    if observation.absent == "unmeasured" and observation.demand in ({}, []):
        raise InvalidError("demand", "no location was measured; skip this slot")
    # A key comes with a colon: with no escapes and no colon to spare, no key is repeated.
    keys = len(observation.model_fields_set) + len(observation.loads or {})
    keys += len(observation.demand) if isinstance(observation.demand, dict) else 0
    keys += sum(len(row.model_fields_set) for row in observation.relation_counters or ())
    if counters := observation.counters:
        keys += len(counters.model_fields_set) + sum(len(given or {}) for _, given in counters)
    if b"\\" in body or body.count(b":") > keys + observation.time.count(":"):
        _refuse_repeats(body)
    return observation


def read_once(shape: type[Shape], body: bytes) -> Shape:
    """Parse a message, refusing repeated keys."""
    message = parse(shape, body)
    _refuse_repeats(body)
    return message


def _refuse_repeats(body: bytes) -> None:
    """Refuse a key that one object gives twice. The body has been parsed, so it is not deep."""

    def check(path: tuple[str, ...], value: object) -> None:
        if isinstance(value, tuple):
            for key, count in Counter(key for key, _ in value).most_common(1):
                if count > 1:
                    raise InvalidError(".".join(path)[:300] or "body", f"{key[:128]!r} is repeated")
        if isinstance(value, tuple | list):
            for key, inner in value if isinstance(value, tuple) else enumerate(value):
                if isinstance(inner, tuple | list):
                    check((*path, str(key)), inner)

    check((), json.loads(body, object_pairs_hook=tuple))
