"""Reading a trace from files and folders.

Each file is parsed a block at a time, into sums on disk. So files and rows may come in any order,
every fault is found before the first slot is used, and memory does not grow with the days.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from perone.errors import PeroneError
from perone.model.network import Network
from perone.model.objective import Floats
from perone.tables.cell_names import CellNames
from perone.tables.names import Ids
from perone.tables.text import Notify, is_json
from perone.tables.vocabulary import needs_date_order, proven_date_order
from perone.traces.arrays import array_pieces
from perone.traces.count_files import CountReader, FileCounts
from perone.traces.count_places import RelationNames
from perone.traces.count_slots import CountHistory
from perone.traces.folders import trace_files
from perone.traces.hints import Hints
from perone.traces.layouts import table_pieces
from perone.traces.measures import NoCounterError
from perone.traces.notices import FileNotices, notify_of_values, survey
from perone.traces.options import Resample, TraceOptions
from perone.traces.piece import Piece
from perone.traces.pm import Parsed, pm_pieces
from perone.traces.pm_xml import is_xml
from perone.traces.readings import SpooledTrace
from perone.traces.series import find_series
from perone.traces.slots import notify_of_gaps, own_overlaps, slot_overlaps, working_days
from perone.traces.sums import Sums
from perone.traces.times import known_zone
from perone.traces.trace import Slots, Trace

_DEFAULTS = TraceOptions()
_MANY_FILES = 100


@dataclass(frozen=True, eq=False)
class Report:
    """What one file says of one slot. Both arrays are [locations], in the network's order.

    Attributes:
        slot: the slot's start, in epoch seconds.
        values: demand, or loads for a network of neighbours. NaN where the file has no value. A
            volume is scaled up to the whole slot, so reports of a slot always merge as their mean,
            weighted by `coverage`.
        coverage: the part of the slot, from 0 to 1, for which each value was measured.
    """

    slot: int
    values: Floats
    coverage: Floats


@contextmanager
def open_trace(
    paths: Sequence[Path],
    network: Network | None,
    notify: Notify,
    options: TraceOptions = _DEFAULTS,
    relation_names: RelationNames | None = None,
) -> Iterator[Slots]:
    """The files as one trace, in the network's slots and locations, or else in their own.

    A row has NaN where a location was unmeasured. A slot with nothing measured is left out.
    For a network of neighbours, the trace's `counts` has the files' counters, or is None.
    """
    with open_whole_trace(paths, network, notify, options, relation_names) as trace:
        trace.times = np.setdiff1d(trace.times, trace.unmeasured_times)
        yield trace


def read_trace(
    paths: Sequence[Path],
    network: Network,
    notify: Notify,
    options: TraceOptions = _DEFAULTS,
    relation_names: RelationNames | None = None,
) -> Trace:
    """The same in memory, at 8 bytes for each of the network's locations in each slot."""
    with open_trace(paths, network, notify, options, relation_names) as slots:
        demand = np.empty((len(slots.times), len(slots.locations)))
        for index in range(len(demand)):
            demand[index] = slots.row(index)
        return Trace(slots.times, slots.locations, demand, getattr(slots, "counts", None))


@contextmanager
def open_whole_trace(
    paths: Sequence[Path],
    network: Network | None,
    notify: Notify,
    options: TraceOptions,
    relation_names: RelationNames | None = None,
) -> Iterator[SpooledTrace]:
    """As `open_trace`, but with the slots in which nothing was measured, for a faithful copy."""
    files, counting = trace_files(paths, notify), None
    if network and network.cells:
        counting = _Counting(CountReader(network, options, relation_names or {}), options, notify)
    with _read(files, network, notify, options, False, counting) as (sums, trace):
        trace.counts = counting.history(sums, trace.step) if counting else None
        is_measured = survey(trace, sums, network, notify)
        trace.unmeasured_times = trace.times[~is_measured]
        if len(trace.unmeasured_times):
            notify(
                f"nothing was measured in {len(trace.unmeasured_times):,} slot(s), which are "
                "left out of a replay or an evaluation"
            )
        yield trace


def read_report(
    path: Path, network: Network, notify: Notify, options: TraceOptions = _DEFAULTS
) -> list[Report]:
    """Read one of many files, such as one node's PM file, for merging with the others.

    Gives a `Report` for each slot that the file touches, in order of time, or none if it has none
    of the network's locations. A location that the file lacks is NaN, never idle. A file with one
    time and no period is taken to cover its whole slot. One file does not prove loads to be ratios:
    unless its column is called `load`, values within 1.5 need a `load_unit`.

    Raises:
        CutShortError: the file is empty or stops early, as one does while it is being written.
            Text that stops between rows, or within a row's last field, passes for whole.
        NoCounterError: it is a whole PM file, of other counters.
        PeroneError: it cannot be read for another reason, which waiting will not mend.
    """
    if not path.is_file():
        raise PeroneError(f"{path}: no such file")
    reports = []
    try:
        with _read([str(path)], network, notify, options, is_part=True) as (_, trace):
            for index, slot in enumerate(trace.times.tolist()):
                values, seconds, _ = trace.reading(index)
                coverage = np.minimum(seconds / (network.schedule.slot_after(slot) - slot), 1)
                reports.append(Report(slot, values, coverage))
    except _NoLocationError:
        notify(f"{path}: has none of the network's locations")
    return reports


class _NoLocationError(Exception):
    """A part of a trace has nothing for this network."""


class _Counting:
    """Gathers the counters of a trace's files, while their loads are read."""

    def __init__(self, reader: CountReader, options: TraceOptions, notify: Notify) -> None:
        self._reader, self._options, self._notify = reader, options, notify
        self._history: CountHistory | None = None
        self._taken: dict[str, None] = {}
        self._undated: list[FileCounts] = []  # Other files must show their dates or periods.

    def read(self, path: Path, notify: Notify) -> FileCounts:
        found = self._reader.read(path, self._options, notify)
        self._taken |= found.taken
        order = self._options.date_order or proven_date_order(found.stamps)
        self._options = replace(self._options, date_order=order)
        is_in_doubt = not order and needs_date_order(found.stamps)
        if is_in_doubt or (len(found.stamps) == 1 and found.parts[0].needs_period):
            self._undated.append(replace(found, parsed=None))
        else:
            self._add(found, notify)
        return found

    def history(self, sums: Sums, step: float | None) -> CountHistory | None:
        order = self._options.date_order or proven_date_order(sums.stamps)
        self._options = replace(self._options, date_order=order)
        for found in self._undated:
            self._add(found, self._notify, step)
        self._undated = []
        for name in self._reader.lacking(list(self._options.counters), list(self._taken)):
            self._notify(f"warning: no file has the columns of --counter {name}")
        return self._history

    def _add(self, found: FileCounts, notify: Notify, step: float | None = None) -> None:
        if slots := self._reader.slots(found, self._options, notify, step):
            if not self._history:
                few = FileNotices(self._notify).about(Path())
                self._history = CountHistory(self._reader.counter, few)
            self._history.add(slots)


@contextmanager
def _read(
    files: list[str],
    network: Network | None,
    notify: Notify,
    options: TraceOptions,
    is_part: bool,
    counting: _Counting | None = None,
) -> Iterator[tuple[Sums, SpooledTrace]]:
    zone = ZoneInfo(network.schedule.timezone) if network else None
    zone = known_zone(options.timezone) if options.timezone else zone
    loads = holds_loads(network, options)
    ids = CellNames.of(network) if network else None
    with closing(Sums(ids, notify, options, zone, loads)) as sums:
        sums.absent_is_idle &= not is_part
        _add_files(sums, files, ids, options, notify, counting)
        sums.columns.shorten()
        if network and not is_part:
            sums.columns.compare(sums.absent_is_idle, notify)
        elif max(sums.seen.values()) < 0:
            raise _NoLocationError
        all_series = find_series(sums, sums.timelines(zone, options))
        divisor = sums.load_scale.settle(notify, is_part)
        notify_of_values(sums, all_series, notify)
        if network:
            slots = slot_overlaps(all_series, network.schedule, options.resample, loads)
            if not is_part:
                notify_of_gaps(slots, network.schedule, notify)
            if options.working_days:
                slots = working_days(slots, network.schedule)
        else:
            slots = own_overlaps(all_series)
        length = network.schedule.slot_seconds if network else None
        is_volume = options.resample == Resample.VOLUME
        yield sums, SpooledTrace(sums, all_series, slots, length, is_volume, divisor, is_part)


def holds_loads(network: Network | None, options: TraceOptions) -> bool:
    """Whether the files hold loads and not demand. Refuses flags that do not fit together."""
    asked = bool(options.load_column or options.capacity_column or options.load_unit)
    loads = network.cells is not None if network else asked
    if asked and not loads:
        raise PeroneError(
            "--load-column, --capacity-column and --load-unit are for a network of neighbours; "
            "this one has locations, whose demand --demand-column names"
        )
    if options.counters and not (network and network.cells):
        raise PeroneError("--counter is for a network of neighbours")
    if options.load_column and options.demand_column:
        raise PeroneError("pass --load-column or --demand-column, not both")
    if options.capacity_column and not (options.load_column or options.demand_column):
        raise PeroneError("--capacity-column needs --load-column, for the blocks used")
    if loads and options.resample == Resample.VOLUME:
        raise PeroneError("loads are averaged, never summed; leave out --resample volume")
    return loads


def file_pieces(
    path: Path,
    options: TraceOptions,
    notify: Notify,
    ids: Ids | None,
    loads: bool,
    hints: Hints | None = None,
    parsed: Parsed | None = None,
) -> Iterator[Piece]:
    """A file's values, whatever its format."""
    if path.suffix.lower() == ".npz":
        return array_pieces(path)
    if is_xml(path) or is_json(path):
        return pm_pieces(path, options, loads, parsed)
    return table_pieces(path, options, notify, ids, loads, hints)


def _add_files(
    sums: Sums,
    files: list[str],
    ids: Ids | None,
    options: TraceOptions,
    notify: Notify,
    counting: _Counting | None,
) -> None:
    notices = FileNotices(notify)
    lacking, first_lack, alone = 0, None, 0
    for done, path in enumerate(map(Path, files), 1):
        about = notices.about(path)
        try:
            counts = counting.read(path, about) if counting else FileCounts(path)
            alone += counts.is_alone
            # If no file has loads, the last one's reader says what is missing.
            if not counts.is_alone or alone == len(files):
                pieces = file_pieces(path, options, about, ids, sums.loads, None, counts.parsed)
                sums.add_file(path, pieces, about)
        except NoCounterError as error:
            lacking, first_lack = lacking + 1, first_lack or error
            if not (sums.loads or options.demand_column):
                raise
        if len(files) >= _MANY_FILES and 20 * done // len(files) > 20 * (done - 1) // len(files):
            notify(f"read {done:,} of {len(files):,} files")
    notices.close()
    if first_lack and lacking + alone >= len(files):
        raise first_lack
    if first_lack:
        notify(
            f"passed over {lacking:,} file(s) of other counters, such as {str(first_lack)[:200]}"
        )
