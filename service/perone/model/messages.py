"""The bodies of the requests that clients send, and the functions that parse them.

The docstrings of the models appear in the OpenAPI description. `checks` and `applied` compare a
parsed request with a network.
"""

import json
import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from perone.errors import InvalidError
from perone.model.counters import Counters, RelationCounters
from perone.model.document import MAX_ACCESS_POINTS, MAX_LOCATIONS
from perone.model.fields import WHOLE, Id, Shape, Strict, TimeText, parse
from perone.model.handover import MAX_RELATIONS, OffsetDb, Relation, RelationOffset
from perone.model.hours import Span

# How an answer gives shares or offsets: by id, as a list in the network's order, or not at all.
Format = Literal["named", "compact", "none"]

_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)")


def instant(text: str, field: str = "time") -> int:
    """Return whole epoch seconds for an RFC 3339 time, which must include its UTC offset."""
    return int(exact_instant(text, field))


def exact_instant(text: str, field: str = "time") -> float:
    """Return epoch seconds, to the microsecond, for an RFC 3339 time with its UTC offset.

    Any other text raises an `InvalidError` for the request's `field`.
    """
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


def _demand_layout(demand: object) -> str | None:
    """Return the tag of the branch of `Demand` that fits the input, or None if neither does."""
    return "<list>" if isinstance(demand, list) else "<map>" if isinstance(demand, dict) else None


# The limits on the length of a list or a map. `fail_fast` stops its check at the first bad entry.
_PER_LOCATION = Field(fail_fast=True, max_length=MAX_LOCATIONS)
_PER_CELL = Field(fail_fast=True, max_length=MAX_ACCESS_POINTS)
_PER_RELATION = Field(fail_fast=True, max_length=MAX_RELATIONS)

Amount = Annotated[float, Field(ge=0)]

Demand = Annotated[
    Annotated[list[Amount], _PER_LOCATION, Tag("<list>")]
    | Annotated[dict[str, Amount], _PER_LOCATION, Tag("<map>")],
    Discriminator(
        _demand_layout,
        custom_error_type="demand_type",
        custom_error_message="must be a list of numbers, or a map from location id to number",
    ),
]


def _offsets_layout(offsets: object) -> str:
    """Return "<map>" for offsets that name their relations, and "<list>" for bare numbers."""
    named = isinstance(offsets, list) and offsets and isinstance(offsets[0], dict | RelationOffset)
    return "<map>" if named or offsets == [] else "<list>"


NamedOrCompactOffsets = Annotated[
    Annotated[list[RelationOffset], _PER_RELATION, Tag("<map>")]
    | Annotated[list[OffsetDb], _PER_RELATION, Tag("<list>")],
    Discriminator(_offsets_layout),
]


_Share = Annotated[float, Field(ge=0, le=1.001)]  # The margin allows for rounding.


class Applied(Strict):
    """What the equipment really had in force during a slot. Give exactly one of the fields.

    `shares` maps each location to its share for each access point, and `assignment` maps each
    location to one access point. `offsets` lists cell individual offsets, which a network of
    neighbours also accepts as bare numbers in the order of its relations. A location or a relation
    that is left out counts as not steered.
    """

    shares: Annotated[dict[str, dict[str, _Share]], _PER_LOCATION] | None = None
    assignment: Annotated[dict[str, Id], _PER_LOCATION] | None = None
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
    """The measurements of the slot that contains `time`.

    A network of locations needs `demand`, either as a list in the order of the locations or as a
    map from location id. A network of neighbours needs `loads`.
    """

    time: TimeText
    demand: Demand | None = None
    absent: Literal["idle", "unmeasured"] = Field(
        default="idle", description="Whether a location left out has no demand, or is estimated"
    )
    loads: Annotated[dict[str, Annotated[float, Field(ge=0, le=1e30)]], _PER_CELL] | None = Field(
        None,
        description="Each cell's measured load (PRB utilisation) as a ratio, where 1 means full",
    )
    applied: AppliedOrStrongest | None = Field(
        default=None, description="What was in force, if not what the controller had decided"
    )
    unavailable: Annotated[list[Id], _PER_CELL] | None = Field(
        None,
        description="The access points that were out of service; by default, those that are now",
    )
    counters: Counters | None = Field(default=None, description="What users experienced")
    relation_counters: Annotated[list[RelationCounters], _PER_RELATION] | None = None


@dataclass(frozen=True)
class Only:
    """A filter that keeps the links between the given locations and the given access points.

    An empty tuple stands for all locations, or for all access points.
    """

    locations: tuple[str, ...] = ()
    access_points: tuple[str, ...] = ()


EVERYTHING = Only()


class Availability(Strict):
    """Whether an access point is in service."""

    available: bool


Sender = Annotated[str, Field(min_length=1, max_length=256, description="The name shown in events")]


class SettingsReport(Strict):
    """A report that the equipment has had these offsets since `time`.

    `how` says whether the sender read the offsets from the equipment or wrote them to it. Relations
    that are left out keep the values that were known before. A *watched* network is one that is
    only observed, and to whose equipment nothing is written.
    """

    time: TimeText
    offsets: Annotated[list[RelationOffset], _PER_RELATION]
    how: Literal["read", "written"]
    by: Sender = "feed"
    watching: bool = Field(
        default=False, description="The sender writes nothing, so a watched network stays watched"
    )


class NetworkChanges(Strict):
    """All the ways in which the equipment now differs from the document. It replaces the last list.

    `gone` has the relations that the equipment no longer has, and `barred` those on which it
    forbids handovers or load balancing. `added` and `added_cells` have what the document lacks.
    Each pair that these concern stays at its baseline. `saved` has the relations for which a node's
    startup configuration holds one of the controller's offsets. `sync_refusal` says why the sender
    did not edit the document to match, if it tried to.
    """

    gone: Annotated[list[Relation], _PER_RELATION] = Field(default_factory=list)
    barred: Annotated[list[Relation], _PER_RELATION] = Field(default_factory=list)
    added: Annotated[list[Relation], _PER_RELATION] = Field(default_factory=list)
    added_cells: list[Id] = Field(default_factory=list, max_length=MAX_ACCESS_POINTS)
    saved: Annotated[list[Relation], _PER_RELATION] = Field(default_factory=list)
    sync_refusal: str = Field(default="", max_length=1024)
    by: Sender = "feed"


USUAL_PAIRS = 7  # The default length of a trial, in pairs of days.


def _enough_pairs(pairs: int) -> int:
    if pairs < 2:
        raise ValueError("an interval takes 2 pairs of days at least")
    return pairs


class SteeringChange(Strict):
    """A change to the switch that turns steering on and off. Only the given fields are replaced.

    Locked cells and relations stay at their baseline. `hours` limits steering to those times of
    day, and an empty list allows all hours.
    """

    mode: Literal["on", "off", "trial"] | None = None
    pairs: Annotated[int, Field(le=45), WHOLE, AfterValidator(_enough_pairs)] | None = Field(
        None, description=f"A trial's length in pairs of days, at least 2; by default {USUAL_PAIRS}"
    )
    seed: Annotated[int, Field(ge=0, le=2**53), WHOLE] | None = Field(
        None, description="The seed for a trial's random choice of the steered days"
    )
    locked_cells: Annotated[list[Id], _PER_CELL] | None = None
    locked_relations: Annotated[list[Relation], _PER_RELATION] | None = None
    hours: list[Span] | None = Field(None, fail_fast=True, max_length=48)
    by: Sender = "admin"


_UndoFlag = Literal[
    "steer",
    "plain-ids",
    "template",
    "netconf",
    "known-hosts",
    "node-seconds",
    "read-back",
    "sites",
    "column",
    "state",
    "encoding",
    "decimal",
    "sheet",
]
_FlagValues = Annotated[
    list[Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$", max_length=4096)]], Field(max_length=32)
]


class FollowerClaim(Strict):
    """A follower's request to be the only agent that writes this network's offsets.

    Only a request with the same `token` can renew the claim, or end it with `release`.
    `undo_flags` has the flags that `perone undo` needs on the follower's machine, each with its
    values. The service keeps them until a follower sends others.
    """

    name: Sender
    token: str = Field(min_length=1, max_length=128)
    release: bool = False
    undo_flags: dict[_UndoFlag, _FlagValues] | None = None


class InForce(Strict):
    """The access point that serves each location now, usually the last answer's `assignment`."""

    current: Annotated[dict[str, Id], _PER_LOCATION]


class OffsetsInForce(Strict):
    """The offsets of the previous slot, usually from the last answer. One left out counts as 0."""

    current: Annotated[list[RelationOffset], _PER_RELATION]


class WhatIf(Strict):
    """A demand to find the best association for.

    With `hard_limit`, no load may exceed the threshold.
    """

    demand: Demand
    hard_limit: bool = False


def read_observation(body: bytes) -> Observation:
    """Parse an observation, and reject one that repeats a key.

    JSON parsers silently keep the last of two equal keys, which would lose a measurement.
    """
    observation = parse(Observation, body)
    if observation.absent == "unmeasured" and observation.demand in ({}, []):
        raise InvalidError("demand", "no location was measured; skip this slot")
    # Looking for repeats means parsing the body again, which is slow. Every key is followed by a
    # colon, so no key is repeated if the body has no escapes and every colon is accounted for.
    keys = len(observation.model_fields_set) + len(observation.loads or {})
    keys += len(observation.demand) if isinstance(observation.demand, dict) else 0
    keys += sum(len(row.model_fields_set) for row in observation.relation_counters or ())
    if counters := observation.counters:
        keys += len(counters.model_fields_set) + sum(len(given or {}) for _, given in counters)
    if b"\\" in body or body.count(b":") > keys + observation.time.count(":"):
        _refuse_repeats(body)
    return observation


def read_once(shape: type[Shape], body: bytes) -> Shape:
    """Parse JSON into the model `shape`, and reject an object that gives a key twice."""
    message = parse(shape, body)
    _refuse_repeats(body)
    return message


def _refuse_repeats(body: bytes) -> None:
    """Reject a key that one JSON object gives twice.

    Pydantic has already accepted the body, so it is not nested deeply and recursion is safe.
    """

    def check(path: tuple[str, ...], value: Any) -> None:
        is_object = isinstance(value, tuple)  # Objects are parsed as tuples of (key, value).
        if is_object:
            for key, count in Counter(key for key, _ in value).most_common(1):
                if count > 1:
                    raise InvalidError(".".join(path)[:300] or "body", f"{key[:128]!r} is repeated")
        for key, inner in value if is_object else enumerate(value):
            if isinstance(inner, tuple | list):
                check((*path, str(key)), inner)

    check((), json.loads(body, object_pairs_hook=tuple))
