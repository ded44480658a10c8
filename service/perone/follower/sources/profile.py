"""A feed's profile: what its files have settled once, so that no later file is guessed at."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from perone.errors import PeroneError
from perone.tables.names import key
from perone.traces.measures import (
    LEAST_PEAK_AS_PERCENT,
    MOST_AS_PERCENT,
    MOST_AS_RATIO,
    Measure,
)
from perone.traces.options import DateOrder, LoadUnit, TraceOptions

_LOAD_FLAGS = "load_column", "demand_column", "capacity_column"
_KEPT_FLAGS = *_LOAD_FLAGS, "time_column", "location_column", "load_unit", "resample"
_MOST = {LoadUnit.RATIO: MOST_AS_RATIO, LoadUnit.PERCENT: MOST_AS_PERCENT}


class UnsettledError(PeroneError):
    """A file that can be read once another file, or a flag, has settled what it leaves open."""


class ContradictionError(PeroneError):
    """A file that is not like the feed's earlier ones."""

    def __init__(self, cause: str, flag: str) -> None:
        super().__init__(f"it contradicts the feed's profile: {cause}; {flag} settles it anew")


@dataclass(frozen=True)
class Source:
    """Where a cell's load is found, and how long a value lasts, if that is known.

    A PM file, which places its values itself, has no `time` or `cell` column.
    """

    load: Measure
    time: str = ""
    cell: tuple[str, ...] = ()
    period_seconds: float | None = None

    @property
    def is_table(self) -> bool:
        return bool(self.time or self.cell)


@dataclass
class Profile:
    """Each cell keeps to one source, so a feed may hold several vendors' files.

    Attributes:
        flags: the flags that settled a part of it, by their fields in `TraceOptions`.
        units: by the load's columns.
        sources: by cell.
    """

    flags: dict[str, Any] = field(default_factory=dict)
    date_order: DateOrder | None = None
    units: dict[str, LoadUnit] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)

    def copy(self) -> "Profile":
        return Profile(dict(self.flags), self.date_order, dict(self.units), dict(self.sources))

    def take_flags(self, options: TraceOptions) -> None:
        """Flags win. One that is new or changed has the columns and the period settled anew."""
        options = replace(options, location_column=options.location_columns)
        given = {name: value for name in _KEPT_FLAGS if (value := getattr(options, name))}
        replaced = _LOAD_FLAGS if given.keys() & _LOAD_FLAGS else ()
        flags = {name: value for name, value in self.flags.items() if name not in replaced} | given
        if flags != self.flags:
            self.flags, self.sources = flags, {}
        if options.load_unit:
            self.units = {}
        self.date_order = options.date_order or self.date_order

    def applied_to(self, options: TraceOptions) -> TraceOptions:
        return replace(options, **self.flags, date_order=self.date_order)

    def settle_unit(self, load: Measure, peak: float) -> LoadUnit | None:
        """The unit of a file's loads. None if neither it nor an earlier file has settled it."""
        settled = self.units.get(_columns(load))
        if settled and load.unit and load.unit != settled:
            raise ContradictionError(f"{load} is in {load.unit}, not {settled}", "--load-unit")
        if settled and not load.unit and peak > _MOST.get(settled, peak):
            raise ContradictionError(
                f"{load} reaches {peak:g}, where its unit is {settled}", "--load-unit"
            )
        unit = settled or load.unit
        if not unit and LEAST_PEAK_AS_PERCENT < peak <= MOST_AS_PERCENT:
            unit = LoadUnit.PERCENT
        if not unit and 0 < peak <= 1 and load.parts[0].casefold() == "load":
            unit = LoadUnit.RATIO
        if unit:
            self.units[_columns(load)] = LoadUnit(unit)
        return unit

    def settle_sources(self, found: Mapping[str, Source]) -> None:
        """Take a file's source of each cell, unless an earlier file gave the cell another."""
        for cell, source in found.items():
            settled = self.sources.setdefault(cell, source)
            if settled == source:
                continue
            if source.is_table and settled.is_table:
                if _columns(source.load) != _columns(settled.load):
                    cause = f"the load of {cell!r} is {source.load}, not {settled.load}"
                    raise ContradictionError(cause, "--load-column")
                if key(source.time) != key(settled.time):
                    cause = f"the time is {source.time!r}, not {settled.time!r}"
                    raise ContradictionError(cause, "--time-column")
            period, usual = source.period_seconds, settled.period_seconds
            if period and usual and period != usual:
                cause = f"the period of {cell!r} is {period:g} s, not {usual:g} s"
                raise ContradictionError(cause, "a new --resample")
            self.sources[cell] = replace(settled, period_seconds=usual or period)

    def __str__(self) -> str:
        if not self.sources:
            return "not settled yet"
        kinds = sorted({self._described(source) for source in set(self.sources.values())})
        order = {DateOrder.DMY: "day first", DateOrder.MDY: "month first", None: "not needed yet"}
        return f"{' | '.join(kinds)}; date order {order[self.date_order]}"

    def _described(self, source: Source) -> str:
        unit = self.units.get(_columns(source.load), "a unit not settled yet")
        period = f"{source.period_seconds:g} s" if source.period_seconds else "taken as one slot"
        parts = [f"time {source.time!r}"] if source.time else []
        parts += [f"cell {' with '.join(map(repr, source.cell))}"] if source.cell else []
        return ", ".join([*parts, f"load {source.load} as {unit}", f"period {period}"])


def _columns(load: Measure) -> str:
    return "+".join(sorted(map(key, load.parts))) + "/" + key(load.capacity or "")
