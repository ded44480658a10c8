"""What the service answers."""

from datetime import datetime
from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, field_serializer

from perone.model.fields import TimeText


class Notice(BaseModel):
    """Something was accepted, but someone should look. `code` is stable, and `detail` is prose."""

    code: str
    detail: str


class Relation(BaseModel):
    """The relation from one cell (`source` in Python) to another."""

    model_config = ConfigDict(serialize_by_alias=True)

    source: str = Field(alias="from")
    to: str


class RelationOffset(Relation):
    """The value to set on a relation."""

    offset_db: int


class OffsetChange(RelationOffset):
    """To write, because of: load, guard, ring, outage, no_feed, off, locked, trial, hours, foreign.

    The loads of its two cells are modelled: with all of the slot's changes, and with none.
    """

    previous_db: int
    reason: str
    expected_loads: dict[str, float] | None = None
    loads_if_unchanged: dict[str, float] | None = None


class Association(BaseModel):
    """How to split each location in the slot that starts at `time`, and the `learner` that decided.

    `shares` is by location and access point (named), in link order (compact), or absent. A network
    of neighbours has `offsets` in their place, for every relation, and the `changes` among them.
    """

    time: AwareDatetime
    zone: int
    version: int
    unserved: list[str]
    shares: dict[str, dict[str, float]] | list[float] | None = None
    learner: str | None = None
    offsets: list[RelationOffset] | list[int] | None = None
    changes: list[OffsetChange] | None = None
    notices: list[Notice] = []


class Measured(BaseModel):
    """The loads that cells reported for a slot, and the objective on them."""

    cost: float
    loads: dict[str, float]
    violations: list[str]


class Rates(BaseModel):
    """What users got, from the cells' counters. One is None if its counters never came."""

    throughput_mbps: float | None = None
    drop_rate: float | None = None
    handover_failure_rate: float | None = None


class Score(BaseModel):
    """A slot, under what was in force. Learning it made `version`.

    All but `measured`, `counters` and `experience` is modelled.
    A load of 1 is full. `applied` is the form that the observation
    named: strongest, shares, assignment or offsets. `offsets_basis` tells how the offsets in force
    are known: `read` back, named as `applied`, `assumed`, or else all at the `baseline`.
    """

    time: AwareDatetime
    zone: int
    cost: float
    loads: dict[str, float]
    violations: list[str]
    baseline_cost: float | None
    unmeasured: int
    counters: dict[str, dict[str, float]] | None = None
    experience: Rates | None = None
    version: int | None
    applied: str | None = None
    measured: Measured | None = None
    offset_changes: int | None = None
    offsets_basis: str | None = None


class Scores(BaseModel):
    """Newest first. For the next page, pass `next_before` as `before`."""

    slots: list[Score]
    next_before: AwareDatetime | None


class AccessPointState(BaseModel):
    """An access point, and all the network's locations that have no link in service."""

    id: str
    available: bool
    version: int
    unserved: list[str]


class Appraisal(BaseModel):
    """Totals over the recent slots."""

    cost: float
    violations: int


class Comparison(BaseModel):
    """What the newest `slots` would have cost under the export, the shares and strongest signal."""

    slots: int
    export: Appraisal
    exact: Appraisal
    strongest: Appraisal


class Export(BaseModel):
    """What every export has."""

    time: AwareDatetime
    zone: int
    version: int
    unserved: list[str]
    recent: Comparison
    notices: list[Notice] = []


class Moved(BaseModel):
    """The locations that change access point, and their part of recent demand."""

    locations: int
    traffic_ratio: float


class Assignment(Export):
    """One access point per location. `moved` is from `current`, or else from strongest signal."""

    assignment: dict[str, str]
    moved: Moved


class Offsets(Export):
    """Cell individual offsets. Set `offsets`, which are per relation, where the equipment has them.

    `offsets_db` has one per access point instead, where a higher one attracts traffic. `recent`
    appraises those, and `offsets_recent` the ones per relation.
    """

    unit: Literal["dB"]
    offsets_db: dict[str, int]
    offsets: list[RelationOffset] = []
    offsets_recent: Appraisal | None = None


POLICY_TYPE_ID = "ORAN_TrafficSteeringPreference_2.0.0"


class Policies(Export):
    """A1 policies by id. Locations that none covers stay on their strongest signal."""

    policies: dict[str, dict[str, Any]]
    uncovered: list[str]
    policy_type_id: str = POLICY_TYPE_ID


class Answer(BaseModel):
    """The observed slot's score, and the association for the slot that it decides."""

    slot: Score
    duplicate: bool
    next: Association
    notices: list[Notice] = []


class Optimum(BaseModel):
    """The best association for a demand, with a proven bound on any association's cost."""

    feasible: Literal[True]
    cost: float
    lower_bound: float
    converged: bool
    loads: dict[str, float]
    violations: list[str]
    unserved: list[str]
    shares: dict[str, dict[str, float]] | list[float] | None = None
    notices: list[Notice] = []


class Impossible(BaseModel):
    """No association keeps all of `access_points` within the threshold."""

    feasible: Literal[False]
    access_points: list[str]
    notices: list[Notice] = []


class LearnerTotals(BaseModel):
    """What a learner cost, or would have, over the slots in which it ran."""

    slots: int
    cost: float
    violations: int


class Status(BaseModel):
    """Totals since creation or the last reset. The baseline is strongest signal.

    The `measured_*` totals are the objective on the loads that cells reported. All other costs and
    violations are modelled. In `assumed_slots` of the slots, they also rest on offsets that were
    never read back. `notices` are those of the newest slot, and of the equipment.
    """

    version: int
    slots: int
    last_slot: AwareDatetime | None
    cost: float
    violations: int
    regret_bound: float
    baseline_cost: float
    baseline_violations: int
    learners: dict[str, LearnerTotals]
    unavailable: list[str]
    unserved: list[str]
    unserved_demand: float
    measured_slots: int = 0
    measured_cost: float = 0
    measured_violations: int = 0
    experience: Rates | None = None
    offset_changes: int | None = None
    notices: list[Notice] = []
    assumed_slots: int | None = None

    @field_serializer("last_slot", when_used="json-unless-none")
    def _with_numeric_offset(self, slot: datetime) -> TimeText:
        return slot.isoformat()


class RelationSetting(Relation):
    """A relation's three values. Its `state` is the first that holds of these: foreign, pending,
    locked, inert, capped and steered.

    `reason` is why that value is wanted, as in a change. The `basis` of the value set is `read`,
    `applied` or `assumed`, and `set_at` is the time of the report that gave it, if one did.
    """

    baseline_db: int
    wanted_db: int
    set_db: int
    state: str
    reason: str
    basis: str
    set_at: AwareDatetime | None = None


class Settings(BaseModel):
    """The relations that are not simply at their baseline, in the slot that starts at `time`.

    `reported` says whether settings were ever reported, and `read_at` when some were last read.
    `paused` is why all are wanted at the baseline, if they are: off, trial or hours.
    """

    time: AwareDatetime
    relations: list[RelationSetting]
    watching: bool
    paused: str | None = None
    reported: bool
    read_at: AwareDatetime | None = None
    notices: list[Notice] = []


class Steering(BaseModel):
    """The switch. No `hours` means all hours. `started_at` is when it was last told to steer."""

    mode: str
    locked_cells: list[str]
    locked_relations: list[Relation]
    hours: list[str]
    started_at: AwareDatetime | None = None


class Event(BaseModel):
    """Something that happened to the equipment or its switch, recorded at `time`.

    Its `kind` is write, foreign, returned, switch, edit, restore, trial, guard, lifted or inert.
    One about `count` relations lists their `offsets`: set `since` the reported time, or allowed.
    """

    time: AwareDatetime
    kind: str
    by: str
    detail: str
    since: AwareDatetime | None = None
    count: int | None = None
    offsets: list[RelationOffset] | None = None


class Events(BaseModel):
    """Newest first. For the next page, pass `next_before` as `before`."""

    events: list[Event]
    next_before: AwareDatetime | None


class Sums(BaseModel):
    """What cells measured over some slots. `cell_slots` counts the loads that they reported.

    `rates` has `throughput` in Mbit/s, `drop_rate`, `handover_failure_rate`, and `overloads` as a
    part of the cell-slots. One is None if its counters never came.
    """

    slots: int
    cell_slots: int
    overloads: int
    volume_mbit: float
    download_seconds: float
    connections: float
    drops: float
    handovers: float
    handover_failures: float
    rates: dict[str, float | None]


class Day(BaseModel):
    """From 03:00 on. Slots in which the baseline was kept, for any reason, count as `watched`."""

    start: AwareDatetime
    watched: Sums | None
    steered: Sums | None


class PairsNeeded(BaseModel):
    """So many `pairs` of days would show this `gain` four times in five. None is over 1,000."""

    measure: str
    gain: float
    pairs: int | None


class Days(BaseModel):
    """Newest first. `pairs_needed` is empty until four whole days in a row were watched."""

    days: list[Day]
    pairs_needed: list[PairsNeeded]


class TrialDay(BaseModel):
    """A day as its coin fell. It is `left_out` with its pair, if either had too few reports."""

    start: AwareDatetime
    steered: bool
    left_out: bool
    sums: Sums | None


class Effect(BaseModel):
    """Steered over unsteered, with a 95% interval."""

    ratio: float
    low: float
    high: float


class TrialCell(BaseModel):
    """One cell's value of the measure that decides a trial."""

    id: str
    steered: float
    unsteered: float


class Trial(BaseModel):
    """All of it is measured. `verdict` is running, helps, harms or undecided.

    `effects` has `throughput`, `drop_rate`, `handover_failure_rate` and `overloads`, where they
    were measured in two pairs. `pairs_done` includes those that were left out.
    """

    pairs: int
    pairs_done: int
    seed: int
    days: list[TrialDay]
    effects: dict[str, Effect]
    verdict: str
    decided_by: str
    summary: str
    notices: list[Notice] = []
    gained_most: list[TrialCell]
    lost_most: list[TrialCell]


class Claimed(BaseModel):
    """A claim lapses unless it is renewed within `seconds`. `etag` is that of the document."""

    seconds: float
    etag: str


class Listed(BaseModel):
    """A network in the list."""

    id: str


class Problem(BaseModel):
    """An RFC 9457 problem document. `field` names the input at fault."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    field: str | None = None
