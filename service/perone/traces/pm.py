"""A PM file as a piece of a trace: one counter, or the use of resource blocks, for each cell."""

import difflib
import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np

from perone.errors import PeroneError
from perone.tables.names import key
from perone.tables.text import is_json
from perone.tables.vocabulary import MISSING_WORDS, is_missing, where_matcher
from perone.traces.measures import USUAL_LOADS, Measure, NoCounterError, chosen_measure, with_unit
from perone.traces.objects import JOINT, cell_of, name_parts
from perone.traces.options import Empty, Times, TraceOptions
from perone.traces.piece import Piece
from perone.traces.pm_json import EventCounters
from perone.traces.pm_xml import Counters, Measured
from perone.traces.times import read_duration, read_stamp

_LISTED = 200
NO_VALUE = (*sorted(MISSING_WORDS), "-")

_key = lru_cache(2**14)(key)  # Each file of a folder has the same counters.


Parsed = Counters | EventCounters


def parse(
    path: Path, options: TraceOptions, loads: bool, also: Callable[[str], bool] = lambda _: False
) -> Parsed:
    """The counters that `pm_pieces` needs, and those that are `also` wanted."""
    wanted, read = _wanted(options, loads), EventCounters if is_json(path) else Counters
    return read(path, lambda name: _key(name) in wanted or also(name), options.dialect.encoding)


def has_loads(counters: Parsed, options: TraceOptions) -> bool:
    return not _wanted(options, True).isdisjoint(map(_key, counters.names))


def _measures(options: TraceOptions, loads: bool) -> list[Measure]:
    chosen = chosen_measure(options)
    return [chosen] if chosen else list(USUAL_LOADS) if loads else []


def _wanted(options: TraceOptions, loads: bool) -> set[str]:
    return {_key(n) for each in _measures(options, loads) for n in (*each.names, *each.optional)}


def pm_pieces(
    path: Path, options: TraceOptions, loads: bool, parsed: Parsed | None = None
) -> Iterator[Piece]:
    """The counter that the options name, or for `loads` the first usual one that each cell has."""
    chosen, measures = chosen_measure(options), _measures(options, loads)
    counters, wanted = parsed or parse(path, options, loads), _wanted(options, loads)
    names = {
        measured: full_name(measured)
        for measured, texts in counters.values.items()
        if not wanted.isdisjoint(map(_key, texts))
    }
    if options.times == Times.START and any(measured.ends for measured in names):
        raise PeroneError(f"{path}: a PM file says itself when its periods end; leave out --times")
    # A counter may also be kept for a cell's relations, or for its whole node.
    cells = [measured for measured, name in names.items() if cell_of(name)] or list(names)
    found: dict[tuple[Measure, bool], list[Measured]] = {}
    for measured in cells:
        texts = counters.values[measured]
        has = {_key(name): name for name in texts}
        valued = {k: name for k, name in has.items() if not is_missing(texts[name])}
        usable = [each for each in measures if each.within(valued)] or measures
        measure = next(filter(None, (each.within(has) for each in usable)), None)
        if measure and meets(names[measured], options):
            found.setdefault((measure, measured.ends), []).append(measured)
    if not found:
        raise _lacks(path, list(counters.names), chosen, loads, bool(cells and options.where))
    for (measure, ends), objects in found.items():
        periods = list(dict.fromkeys((each.time, each.duration) for each in objects))
        place = {period: index for index, period in enumerate(periods)}
        try:
            stamps = [read_stamp(time, None) for time, _ in periods]
            seconds = [read_duration(duration) for _, duration in periods]
            if not all(seconds):
                raise ValueError("it has no length")
        except ValueError as error:
            raise PeroneError(
                f"{path}: a period cannot be read: {error}".split("; see")[0]
            ) from None
        values = [
            [_number(path, name, counters.values[each][name], options) for name in measure.names]
            for each in objects
        ]
        yield Piece(
            stamps,
            lambda _: str(path),
            [location(path, names[each], options) for each in objects],
            measure.of(np.array(values)),
            (
                np.array([place[each.time, each.duration] for each in objects]),
                np.arange(len(objects)),
            ),
            periods=seconds,
            ends=ends,
            measure=with_unit(measure, "", options) if loads else measure,
            absent_is_unmeasured=True,
            lines=range(len(objects)),
        )


def full_name(measured: Measured) -> str:
    """The object's name with its node's in front, less what both of them say."""
    name, (above, comma, node) = measured.name, measured.node.rpartition(",")
    if node and "=" not in node:
        node = f"{'MeContext' if 'ManagedElement=1,' in name else 'ManagedElement'}={node}"
    node = above + comma + node
    kinds = {kind for kind, _ in name_parts(name)}
    before = [part for part in node.split(",") if part and key(part.split("=")[0]) not in kinds]
    if name and not kinds:
        return name
    return ",".join(filter(None, [*before, name])) or "unnamed"


def meets(name: str, options: TraceOptions) -> bool:
    parts = dict(name_parts(name)) if options.where else {}
    return all(
        where_matcher(values)(parts[key(kind)]) if key(kind) in parts else "" in values
        for kind, values in options.where.items()
    )


def location(path: Path, name: str, options: TraceOptions) -> str:
    if not options.location_columns:
        return name
    parts = dict(name_parts(name))
    for kind in options.location_columns:
        if key(kind) not in parts:
            raise PeroneError(f"{path}: {name!r} has no part {kind!r}; check --location-column")
    return JOINT.join(parts[key(kind)] for kind in options.location_columns)


def _number(path: Path, counter: str, text: str, options: TraceOptions) -> float:
    if not text:
        return 0 if options.empty == Empty.IDLE else math.nan
    if is_missing(text):
        return math.nan
    try:
        value = float(text)
    except ValueError:
        cause = "a distribution, not one number" if "," in text else "not a number"
        raise PeroneError(f"{path}: {counter}: {text[:40]!r} is {cause}") from None
    if not 0 <= value <= 1e30:
        raise PeroneError(f"{path}: {counter}: {value:g} is not from 0 to 1e30")
    return value


def _lacks(
    path: Path, names: list[str], chosen: Measure | None, loads: bool, is_filtered: bool
) -> NoCounterError:
    if is_filtered:
        return NoCounterError(f"{path}: no object with the counter meets --where")
    flag = "--load-column" if loads else "--demand-column"
    if chosen:
        cause = f"no values of {chosen}; check {flag}"
        close = difflib.get_close_matches(chosen.parts[0], names, 5) if len(names) > _LISTED else []
        names = list(dict.fromkeys([*close, *names]))
    else:
        cause = "no usual counter of resource blocks" if loads else "a PM file"
        cause += f"; name a counter with {flag}"
        names.sort(key=lambda name: not any(word in name.lower() for word in ("prb", "vol", "thp")))
    more = f", and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return NoCounterError(f"{path}: {cause}. It has {', '.join(names[:_LISTED]) or 'none'}{more}")
