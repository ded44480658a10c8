"""What a user can say about a trace's files, where they do not say it themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from perone.tables.dialect import DateOrder as DateOrder
from perone.tables.dialect import Dialect


class RepeatedHour(StrEnum):
    """What the rows of the hour that the clock repeats stand for."""

    FIRST = "first"  # Its first pass.
    MEAN = "mean"  # Both passes, of which the mean is taken.
    SKIP = "skip"


class Resample(StrEnum):
    """What demand is, when the trace's step is not the network's slot."""

    RATE = "rate"  # Averaged over shorter steps, repeated over longer ones.
    VOLUME = "volume"  # Summed over shorter steps, divided over longer ones.
    GAPS = "gaps"  # Each time is one slot, and those between are skipped.


class Times(StrEnum):
    """Which edge of its period a time names."""

    START = "start"
    END = "end"


class Duplicates(StrEnum):
    """What becomes of rows that are alike in every field."""

    SUM = "sum"
    DROP = "drop"


class Empty(StrEnum):
    """What an empty field stands for, and a location with no row."""

    IDLE = "idle"
    UNMEASURED = "unmeasured"


class LoadUnit(StrEnum):
    RATIO = "ratio"
    PERCENT = "percent"
    PERMILLE = "permille"


@dataclass(frozen=True)
class TraceOptions:
    """Each field is the flag of that name. `where` maps a column to the values that are kept.

    `counters` maps a counter's name to its columns, as `--counter` does.
    """

    time_column: str | None = None
    location_column: str | Sequence[str] | None = None
    demand_column: str | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    time_format: str | None = None
    repeated_hour: RepeatedHour | None = None
    resample: Resample | None = None
    dialect: Dialect = field(default_factory=Dialect)
    working_days: bool = False
    times: Times | None = None
    where: Mapping[str, Sequence[str]] = field(default_factory=dict, hash=False)
    duplicates: Duplicates | None = None
    empty: Empty | None = None
    load_column: str | None = None
    capacity_column: str | None = None
    load_unit: LoadUnit | None = None
    counters: Mapping[str, str] = field(default_factory=dict, hash=False)

    @property
    def location_columns(self) -> list[str]:
        """The columns that together name a location, if the user chose any."""
        chosen = self.location_column or []
        return [chosen] if isinstance(chosen, str) else list(chosen)
