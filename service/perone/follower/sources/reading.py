"""One file of a feed, read by the feed's profile and checked against it."""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from perone.errors import PeroneError
from perone.follower.sources.passes import Passes
from perone.follower.sources.pending import Span
from perone.follower.sources.profile import ContradictionError, Profile, Source, UnsettledError
from perone.model.network import Network
from perone.tables.cell_names import CellNames
from perone.tables.text import Notify
from perone.traces.count_files import CountReader, FileCounts, evident_order
from perone.traces.count_places import RelationNames
from perone.traces.count_slots import Block
from perone.traces.files import file_pieces
from perone.traces.hints import Hints
from perone.traces.measures import Measure
from perone.traces.objects import JOINT
from perone.traces.options import DateOrder, LoadUnit, TraceOptions
from perone.traces.piece import Piece
from perone.traces.series import JITTER, Series, find_series
from perone.traces.slots import slot_overlaps, working_days
from perone.traces.sums import Sums
from perone.traces.times import Stamp, known_zone, settle_order

_SHORTEST_PERIOD = 60  # Times that are nearer are one report, stamped twice.


@dataclass
class Contents:
    """A file's values by slot, and the rows that it passed over by cause."""

    passed_over: Counter[str]
    is_unended: bool
    spans: dict[int, list[Span]] = field(default_factory=dict)
    counts: dict[int, list[Block]] = field(default_factory=dict)
    unknown_cells: list[str] = field(default_factory=list)


class Reader:
    """Reads files in the order of their arrival. Each may settle more of the `profile`.

    `reached` is as in `Passes`. A file that is refused changes neither.
    """

    def __init__(
        self,
        network: Network,
        options: TraceOptions,
        profile: Profile,
        reached: dict[str, float],
        relation_names: RelationNames,
    ) -> None:
        self.counting = CountReader(network, options, relation_names)
        self.profile, self.reached = profile, reached
        self._network, self._options, self._ids = network, options, CellNames.of(network)
        self._zone = (
            known_zone(options.timezone)
            if options.timezone
            else ZoneInfo(network.schedule.timezone)
        )
        self._last_times: dict[str, float] = {}  # Of the cells whose period is not settled.

    def read(self, path: Path, written_at: float, notify: Notify) -> Contents:
        """Raises as `read_report` does, or an `UnsettledError` or a `ContradictionError`."""
        profile = self.profile.copy()
        options = profile.applied_to(self._options)
        tables = [source for source in dict.fromkeys(profile.sources.values()) if source.is_table]
        hints = Hints(
            [source.time for source in tables if source.time],
            [source.load for source in tables],
            self._network.locations,
        )
        counts = self.counting.read(path, options, notify, is_live=True)
        if counts.is_alone:
            return self._counts_alone(counts, profile, notify)
        pieces = list(file_pieces(path, options, notify, self._ids, True, hints, counts.parsed))
        contents = Contents(hints.passed_over, hints.is_unended)
        try:
            times = _settle_times(pieces, profile)
            pieces = _in_their_units(pieces, profile)
            if times is None:
                raise UnsettledError("the day or the month may come first (--date-order)")
        except UnsettledError:
            self.profile = profile  # What it does settle may be what another file waits for.
            raise
        passes = Passes(self._zone, times, written_at, dict(self.reached))
        placed = [passes.placed(piece, options.repeated_hour) for piece in pieces]
        if left_out := sum(count for _, count in placed):
            contents.passed_over["repeated_hour"] += left_out
            notify(f"{path}: --repeated-hour leaves out {left_out:,} row(s)")
        if pieces := [piece for piece, _ in placed if piece]:
            self._add(path, pieces, profile, contents, notify)
        self.profile, self.reached = profile, passes.reached
        contents.counts = self._in_slots(counts, notify)
        return contents

    def _counts_alone(self, counts: FileCounts, profile: Profile, notify: Notify) -> Contents:
        profile.date_order = profile.date_order or evident_order(counts.stamps)
        if not profile.date_order and any(stamp.dmy != stamp.mdy for stamp in counts.stamps):
            raise UnsettledError("the day or the month may come first (--date-order)")
        self.profile = profile
        return Contents(Counter(), counts.is_unended, counts=self._in_slots(counts, notify))

    def _in_slots(self, counts: FileCounts, notify: Notify) -> dict[int, list[Block]]:
        """Counters whose file does not show their period are taken to have that of the loads."""
        if not counts.parts:
            return {}
        periods = {source.period_seconds for source in self.profile.sources.values()}
        usual = periods.pop() if len(periods) == 1 else None
        return self.counting.slots(counts, self.profile.applied_to(self._options), notify, usual)

    def _add(
        self, path: Path, pieces: list[Piece], profile: Profile, contents: Contents, notify: Notify
    ) -> None:
        options, cells = profile.applied_to(self._options), self._network.locations
        with closing(Sums(self._ids, notify, options, self._zone, loads=True)) as sums:
            sums.add_file(path, pieces)
            contents.passed_over["duplicate"] += sums.copies
            sources = self._sources(pieces, sums.seen, contents)
            if not sources:
                return
            found = find_series(sums, sums.timelines(self._zone, options))
            found = [self._with_period(series, sources, profile) for series in found]
            profile.settle_sources(sources)
            slots = slot_overlaps(found, self._network.schedule, options.resample, loads=True)
            for slot, overlaps in slots.items():
                for series, terms, seconds, _, start in overlaps:
                    own = np.flatnonzero(sums.present(terms) & series.locations)
                    span = Span(
                        start, seconds, [cells[k] for k in own], sums.total(terms)[own].tolist()
                    )
                    contents.spans.setdefault(slot, []).append(span)
        if options.working_days:
            for slot in list(contents.spans):
                try:
                    working_days({slot: None}, self._network.schedule)
                except PeroneError:
                    rows = sum(len(span.cells) for span in contents.spans.pop(slot))
                    contents.passed_over["day_off"] += rows
                    notify(f"{path}: --working-days leaves out {rows:,} row(s)")

    def _sources(
        self, pieces: list[Piece], columns: dict[str, int], contents: Contents
    ) -> dict[str, Source]:
        """The source of each of the network's cells. The other cells' rows are counted."""
        sources = {}
        for piece in pieces:
            load = replace(piece.measure or Measure(("traffic",)), unit=None)
            source = Source(load, piece.time_column, piece.location_columns)
            rows = Counter(piece.cells[1].tolist()) if piece.cells else None
            for index, name in enumerate(piece.locations):
                if columns[name] >= 0:
                    sources[self._network.locations[columns[name]]] = source
                else:
                    contents.unknown_cells.append(name.replace(JOINT, "-"))
                    count = len(piece.stamps) if rows is None else rows[index]
                    contents.passed_over["unknown_cell"] += count
        return sources

    def _with_period(self, series: Series, sources: dict[str, Source], profile: Profile) -> Series:
        """The series at the feed's period. The period that it shows itself goes into `sources`."""
        cells = [self._network.locations[k] for k in np.flatnonzero(series.locations)]
        known = {profile.sources[c].period_seconds for c in cells if c in profile.sources} - {None}
        period, step = known.pop() if len(known) == 1 else None, series.step
        if series.is_declared or (period and step and step < (1 - 2 * JITTER) * period):
            period = step
        elif not period:
            time = max(series.timeline)
            gaps = (abs(time - self._last_times.get(cell, time)) for cell in cells)
            step = step or min(filter(None, gaps), default=0)
            self._last_times.update(dict.fromkeys(cells, time))
            length = self._network.schedule.slot_seconds
            # A longer gap may be a missing report; and so may a slot, between two files.
            if step < _SHORTEST_PERIOD or length % step or (step == length and not series.step):
                return series
            period = step
        for cell in cells:
            sources[cell] = replace(sources[cell], period_seconds=period)
        return replace(series, step=period, shortest=period, is_declared=True)


def _settle_times(pieces: list[Piece], profile: Profile) -> dict[Stamp, datetime] | None:
    """Each stamp's time, or None while the order of day and month is open."""
    places = {s: piece.place(k) for piece in pieces for k, s in enumerate(piece.stamps)}
    shown = {DateOrder.DMY if s.dmy else DateOrder.MDY for s in places if not (s.dmy and s.mdy)}
    if profile.date_order and (other := shown - {profile.date_order}):
        cause = f"it has a date in the order {other.pop()}, not {profile.date_order}"
        raise ContradictionError(cause, "--date-order")
    if not (profile.date_order or shown) and any(stamp.dmy != stamp.mdy for stamp in places):
        return None
    times = settle_order(places, profile.date_order)
    profile.date_order = profile.date_order or next(iter(shown), None)
    return dict(zip(places, times, strict=True))


def _in_their_units(pieces: list[Piece], profile: Profile) -> list[Piece]:
    peaks: dict[Measure, float] = {}
    for piece in pieces:
        if piece.measure:
            peak = np.fmax.reduce(piece.demand, axis=None, initial=peaks.get(piece.measure, 0))
            peaks[piece.measure] = float(peak)
    settled: dict[Measure | None, Measure] = {}
    for load, peak in peaks.items():
        unit = profile.settle_unit(load, peak)
        if peak and not unit:
            raise UnsettledError(
                f"{load} peaks at {peak:g}, which fits several units (--load-unit)"
            )
        settled[load] = replace(load, unit=unit or LoadUnit.RATIO)  # Zero is zero in any unit.
    return [replace(piece, measure=settled.get(piece.measure)) for piece in pieces]
