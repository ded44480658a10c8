"""The counters of what users experience, in KPI reports and PM files.

They are read beside the loads, and no fault in them keeps a file's loads from being read.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from perone.errors import PeroneError
from perone.model.network import Network
from perone.model.objective import Floats
from perone.tables.names import key, tidy
from perone.tables.object_names import JOINT, is_relation, name_parts
from perone.tables.table import Table
from perone.tables.text import CutShortError, Notify, is_json
from perone.tables.vocabulary import is_missing, proven_date_order
from perone.traces import headings, pm
from perone.traces.count_formulas import Formulas
from perone.traces.count_places import Places, RelationNames
from perone.traces.count_slots import Block, SlotCounter
from perone.traces.hints import Hints
from perone.traces.layouts import load_columns
from perone.traces.options import DateOrder, Resample, TraceOptions
from perone.traces.pm_xml import is_xml
from perone.traces.row_locations import RowLocations
from perone.traces.row_times import RowTimes
from perone.traces.rows import Rows
from perone.traces.series import Series
from perone.traces.slots import slot_overlaps
from perone.traces.times import (
    Stamp,
    instant,
    is_repeated,
    known_zone,
    read_duration,
    read_stamp,
    settle_order,
)


class _Part(NamedTuple):
    """The rows of one time: `values` is [places, columns]. `seconds` is 0 if it is not stated."""

    stamp: Stamp
    seconds: float
    ends: bool
    places: list[str]
    columns: Sequence[str]
    values: Floats

    @property
    def needs_period(self) -> bool:
        return self.ends and not self.seconds


@dataclass(eq=False)
class FileCounts:
    """A file's counters, not yet put into slots.

    Attributes:
        is_alone: it has counters, and no loads.
        parsed: a PM file's content, so that its loads need no second pass.
        taken: the headings that were read.
        unknown: the objects that the network lacks.
    """

    path: Path
    parts: list[_Part] = field(default_factory=list)
    is_alone: bool = False
    is_unended: bool = False
    parsed: pm.Parsed | None = None
    taken: dict[str, None] = field(default_factory=dict)
    unknown: dict[str, None] = field(default_factory=dict)

    @property
    def stamps(self) -> dict[Stamp, str]:
        return {part.stamp: str(self.path) for part in self.parts}


class CountReader:
    """Reads a file's counters, and then puts them into the network's slots."""

    def __init__(self, network: Network, options: TraceOptions, names: RelationNames) -> None:
        self._network, self._places = network, Places(network, names)
        self._formulas = Formulas(options.counters)
        self._zone = known_zone(options.timezone) if options.timezone else None
        self._column = lru_cache(2**14)(self._formulas.column)
        self._place = lru_cache(2**18)(self._places.of_object)
        self._pair = lru_cache(2**18)(self._places.of_ends)
        self.counter = SlotCounter(network, self._formulas)

    def lacking(self, flags: Sequence[str], taken: Sequence[str]) -> list[str]:
        """The counters among `flags` whose columns are not among the headings `taken`."""
        columns = set(map(self._column, taken))
        named = {name: self._formulas.flagged[name] for name in flags}
        return [name for name, own in named.items() if not any(f.columns <= columns for f in own)]

    def read(
        self, path: Path, options: TraceOptions, notify: Notify, is_live: bool = False
    ) -> FileCounts:
        """Raises only for a PM file that cannot be parsed, or counters alone that stop early."""
        found = FileCounts(path)
        if path.suffix.lower() == ".npz" or not path.is_file():  # A pipe is read only once.
            return found
        if is_xml(path) or is_json(path):
            found.parsed = pm.parse(path, options, True, lambda name: bool(self._column(name)))
        try:
            if found.parsed:
                self._read_pm(found, found.parsed, options)
            else:
                self._read_table(found, options, is_live)
        except (PeroneError, ValueError) as error:
            if found.is_alone and isinstance(error, CutShortError):
                raise
            found.parts = []
            if found.taken:
                cause = str(error) if str(path) in str(error) else f"{path}: {error}"
                notify(f"{cause}; its counters are left out")
        if found.parts:
            alone = "; it has no loads, unless --load-column names them" * found.is_alone
            notify(f"{path}: the counters are {', '.join(map(repr, found.taken))}{alone}")
        if found.unknown:
            notify(
                f"{path}: left out the counters of {len(found.unknown):,} cell(s) or relation(s) "
                f"that the network lacks, such as {next(iter(found.unknown))[:120]!r}"
            )
        return found

    def slots(
        self,
        found: FileCounts,
        options: TraceOptions,
        notify: Notify,
        usual_seconds: float | None = None,
    ) -> dict[int, list[Block]]:
        """By slot. `usual_seconds` is the period of a file that neither states nor shows one."""
        try:
            return self._slots(found, options, notify, usual_seconds)
        except PeroneError as error:
            notify(f"{error}; its counters are left out")
            return {}

    def _slots(
        self, found: FileCounts, options: TraceOptions, notify: Notify, usual: float | None
    ) -> dict[int, list[Block]]:
        schedule, stamps = self._network.schedule, found.stamps
        zone = self._zone or ZoneInfo(schedule.timezone)
        times = {
            stamp: instant(time, zone, options, str(found.path))[0]
            for stamp, time in zip(stamps, settle_order(stamps, options.date_order), strict=True)
            if not is_repeated(time, zone)
        }
        if len(times) < len(stamps):
            notify(f"{found.path}: left out the counters of the hour that the clock shows twice")
        parts = [part for part in found.parts if part.stamp in times]
        step = _shortest_step([(times[p.stamp], p.places) for p in parts if not p.seconds])
        if not step or step > schedule.slot_seconds:  # A longer gap may be a missing report.
            step = usual or step
        slots: dict[int, list[Block]] = {}
        for stamp, stated, ends, places, columns, values in parts:
            timeline, period = {float(times[stamp]): [(0, 1.0)]}, stated or step
            series = Series(timeline, np.ones(1, bool), period, period, False, ends, bool(stated))
            resample = options.resample or (None if stated else Resample.GAPS)
            by_column = dict(zip(columns, values.T.tolist(), strict=True))
            for slot, overlaps in slot_overlaps([series], schedule, resample, True).items():
                for _, _, within, span, start in overlaps:
                    lasts = span if stated or within < span else 0
                    slots.setdefault(slot, []).append(
                        Block(start, within, lasts, places, by_column)
                    )
        return slots

    def _read_pm(self, found: FileCounts, parsed: pm.Parsed, options: TraceOptions) -> None:
        groups: dict[tuple[str, str, bool, tuple[str, ...]], dict[str, list[float]]] = {}
        for measured, texts in parsed.values.items():
            own = {column: name for name in texts if (column := self._column(name))}
            if not own or not pm.meets(name := pm.full_name(measured), options):
                continue
            found.taken.update(dict.fromkeys(own.values()))
            if "=" not in measured.name and is_relation(measured.name):  # Nokia's has its node.
                name = measured.name
            if not is_relation(name):
                with suppress(PeroneError):
                    name = pm.location(found.path, name, options)
            if place := self._place(name):
                group = measured.time, measured.duration, measured.ends, tuple(own)
                groups.setdefault(group, {})[place] = [_number(texts[n]) for n in own.values()]
            elif len(name_parts(name)) != 1:  # A node's own counters are nobody's loss.
                found.unknown[name] = None
        found.is_alone = bool(found.taken) and not pm.has_loads(parsed, options)
        for (time, duration, ends, columns), rows in groups.items():
            period = read_stamp(time, None), read_duration(duration), ends
            found.parts.append(_Part(*period, list(rows), columns, np.array(list(rows.values()))))

    def _read_table(self, found: FileCounts, options: TraceOptions, is_live: bool) -> None:
        hints = Hints(cells=self._network.locations) if is_live else None
        rows = _CountRows(found.path, options, lambda _: None, self._places.ids, True, hints)
        table = rows.table
        own = {c: k for k, n in reversed(list(enumerate(table.names))) if (c := self._column(n))}
        if not own or not (times := RowTimes(table, rows.options, lambda _: None)).columns:
            return
        numbers, loads = list(own.values()), load_columns(rows, times.columns)
        ends = [] if loads else _ends(table)
        locations = RowLocations(rows, [*times.columns, *numbers, *loads])
        names = [k for end in ends for k in end] or locations.columns
        if not names:
            return
        found.is_alone = not loads
        found.taken = {table.names[k]: None for k in sorted(numbers)}
        scales = [self._formulas.scale(table.names[k], table.units.get(k, "")) for k in numbers]
        # The loads may be all that shows which decimal mark the file has.
        read = [*numbers, *(k for k in loads if k not in numbers)]
        for batch in rows.batches(times.columns, names, read):
            texts = dict(zip(names, batch.texts[len(times.columns) :], strict=False))
            if ends:
                sides = [
                    zip(*(texts[k].cast(str).fill_null("") for k in end), strict=True)
                    for end in ends
                ]
                is_own_id = "relation" in key(table.names[ends[1][-1]])
                pairs = [
                    [JOINT.join(map(tidy, end)) for end in row] for row in zip(*sides, strict=True)
                ]
                written, which = [" to ".join(pair) for pair in pairs], np.arange(len(pairs))
                places = [self._pair(source, to, is_own_id) for source, to in pairs]
            else:
                written, _, which = locations.read(texts, batch.lines)
                places = list(map(self._place, written))
            if found.is_alone:  # Otherwise the loads' reader names them.
                lacked = (name for name, place in zip(written, places, strict=True) if not place)
                found.unknown.update((name.replace(JOINT, "-"), None) for name in lacked)
            stamps = times.read(batch.texts[: len(times.columns)], batch.lines)
            values = rows.undoubted(batch, batch.numbers)[:, : len(numbers)] * scales
            is_known = np.array([bool(place) for place in places])[which]
            for index, kept in _grouped(stamps.rows, is_known):
                seconds = stamps.periods[index] if stamps.periods else 0
                own_places = [places[k] or "" for k in which[kept].tolist()]
                period = stamps.stamps[index], seconds, times.ends
                found.parts.append(_Part(*period, own_places, list(own), values[kept]))
        found.is_unended = bool(hints and hints.is_unended)


class _CountRows(Rows):
    """A file of counters alone need not have the columns that flags name for the loads."""

    def _open(self, path: Path, notify: Notify, passed_over: Counter[str] | None = None) -> Table:
        table, options = super()._open(path, notify, passed_over), self.options

        def has(*names: str) -> bool:
            return all(table.columns([key(name), key(name.partition("#")[0])]) for name in names)

        self.options = replace(
            options,
            time_column=options.time_column if has(options.time_column or "") else None,
            location_column=options.location_column if has(*options.location_columns) else None,
            where={name: values for name, values in options.where.items() if has(name)},
        )
        table.forgive_numbers()
        return table


def evident_order(stamps: Sequence[Stamp] | dict[Stamp, str]) -> DateOrder | None:
    """The order of day and month, if one of the stamps shows it."""
    return proven_date_order(stamps)


def _ends(table: Table) -> list[list[int]]:
    """For a table of relations, the columns of the source and of the target; a site comes first."""
    cells = [k for like in headings.TARGETS for k in table.columns(like)][:1]
    sources = (k for like in headings.SOURCES for k in table.columns(like))
    if not cells or (source := next((k for k in sources if k not in cells), None)) is None:
        return []
    sites = table.columns(headings.SOURCE_SITE) or table.columns(headings.SITE)
    return [[*sites[:1], source], [*table.columns(headings.TARGET_SITE)[:1], *cells]]


def _grouped(groups: np.ndarray, is_kept: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each group that has rows that are kept, with those rows in their order."""
    rows = np.flatnonzero(is_kept)
    rows = rows[np.argsort(groups[rows], kind="stable")]
    for own in np.split(rows, np.flatnonzero(np.diff(groups[rows])) + 1) if len(rows) else ():
        yield int(groups[own[0]]), own


def _shortest_step(reports: list[tuple[int, list[str]]]) -> float | None:
    """The least time between two reports of one place."""
    last: dict[str, int] = {}
    steps: set[int] = set()
    for time, places in sorted(reports, key=lambda report: report[0]):
        steps.update(time - last.get(place, time) for place in places)
        last.update(dict.fromkeys(places, time))
    return min(steps - {0}, default=None)


def _number(text: str) -> float:
    """What is no number is taken as infinite, and so as impossible."""
    if is_missing(text):
        return math.nan
    try:
        return float(text)
    except ValueError:
        return math.inf
