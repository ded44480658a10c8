"""The geometry of the pictures over time: heat maps of the cells' loads, and line charts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from perone.model.access_network import AccessNetwork
from perone.model.cells import Flags, Indices
from perone.model.objective import Floats
from perone.model.schedule import DAY, Schedule
from perone.pictures.moment import SHADES, shade_indices

_MOST_COLUMNS = 360  # On a longer axis, several slots share a column.
_MOST_ROWS = 18  # The number of cells in a heat map.
_WIDEST_GAP_SLOTS = 6  # A longer gap is drawn no wider, so that it cannot crowd the slots out.
_TICK_SECONDS = 600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, DAY
_MOST_TICKS = 6
_TICK_ROOM_PERCENT = 15  # The least distance between two ticks, as a percentage of the axis.


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The horizontal axis that heat maps and line charts share. Its unit is the width of a slot.

    Attributes:
        places: [slots], each slot's position. Missing slots leave a gap.
        length: the length of the axis.
        ticks: each tick's position as a percentage of the length, and its label.
    """

    places: Indices
    length: int
    ticks: list[tuple[float, str]]


def time_axis(slots: Sequence[int], schedule: Schedule) -> TimeAxis:
    """Return the axis for one or more slots, given their starts in ascending epoch seconds."""
    steps = np.diff(slots, prepend=slots[0]) // schedule.slot_seconds
    places = np.cumsum(np.clip(steps, 1, 1 + _WIDEST_GAP_SLOTS)) - 1
    length = int(places[-1]) + 1
    least = length * schedule.slot_seconds / _MOST_TICKS
    tick_seconds = next((each for each in _TICK_SECONDS if each >= least), DAY)
    ticks: list[tuple[float, str]] = []
    for slot, place in zip(slots, places.tolist(), strict=True):
        clock, at = schedule.local(slot), 100 * place / length
        into_day = 3600 * clock.hour + 60 * clock.minute + clock.second
        has_room = at < 92 and (not ticks or at - ticks[-1][0] >= _TICK_ROOM_PERCENT)
        if into_day % tick_seconds < schedule.slot_seconds and has_room:
            ticks.append((at, f"{clock:%H:%M}" if into_day else f"{clock.day} {clock:%b}"))
    return TimeAxis(places, length, ticks or [(0, f"{schedule.local(slots[0]):%H:%M}")])


def spans(axis: TimeAxis, labels: Sequence[str]) -> list[tuple[float, float, str]]:
    """Return the stretches of consecutive slots that have the same one of `labels` [slots].

    A stretch is given as its left edge and its width, in percent of the axis, and its label.
    """
    found, percent = [], 100 / axis.length
    for label, run in groupby(zip(labels, axis.places.tolist(), strict=True), lambda pair: pair[0]):
        places = [place for _, place in run]
        found.append((percent * places[0], percent * (places[-1] + 1 - places[0]), label))
    return found


@dataclass(frozen=True, eq=False)
class HeatMap:
    """A heat map with a row for each cell.

    Attributes:
        rows: the text beside each row, as the cell's id, its overloaded slots and its peak load.
        paths: an SVG path for each shade, which covers all the area in that shade. A row is one
            unit high, and a slot is one unit wide.
    """

    axis: TimeAxis
    rows: list[tuple[str, int, float]]
    paths: dict[str, str]


def busiest(network: AccessNetwork, loads: Floats, first: Sequence[int] = ()) -> list[int]:
    """Return the indices of the cells to show in a heat map of `loads` [slots, cells].

    The cells in `first` lead. The others follow by how often they were overloaded, and then by
    peak.
    """
    peaks = np.nan_to_num(np.fmax.reduce(loads, axis=0))
    order = np.lexsort((-peaks, -network.objective.violated(loads).sum(axis=0)))
    return list(dict.fromkeys([*first, *order[:_MOST_ROWS].tolist()]))[:_MOST_ROWS]


def heat_map(
    network: AccessNetwork,
    axis: TimeAxis,
    loads: Floats,
    cells: list[int],
    down: Flags | None = None,
) -> HeatMap:
    """Return the heat map of `loads` [slots, cells], with a row for each index in `cells`.

    Where slots share a column, it shows their highest load. `down` [slots, cells] marks outages,
    and a column shows an outage only if the cell was down in all its slots.
    """
    loads, width = loads[:, cells], math.ceil(axis.length / _MOST_COLUMNS)
    columns, firsts = np.unique(axis.places // width, return_index=True)
    out = False if down is None else np.logical_and.reduceat(down[:, cells], firsts)
    grid = np.full((len(cells), columns[-1] + 1), -1)  # A column with no slot stays −1, and blank.
    grid[:, columns] = shade_indices(np.fmax.reduceat(loads, firsts), network.objective, out).T
    paths: dict[str, str] = {}
    for y, row in enumerate(grid):
        # Each run of columns in one shade becomes one rectangle.
        starts = np.flatnonzero(np.diff(row, prepend=-2))
        for start, run in zip(starts, np.diff(starts, append=len(row)) * width, strict=True):
            if row[start] >= 0:
                shade = SHADES[row[start]]
                paths[shade] = paths.get(shade, "") + f"M{start * width} {y}h{run}v.9h-{run}z"
    overloaded, peaks = network.objective.violated(loads).sum(axis=0), np.fmax.reduce(loads, axis=0)
    ids = [network.access_points[cell] for cell in cells]
    rows = list(zip(ids, overloaded.tolist(), peaks.tolist(), strict=True))
    return HeatMap(axis, rows, paths)


@dataclass(frozen=True, eq=False)
class LineChart:
    """A chart whose vertical axis runs from 0 to `top`.

    Each of the `lines` is given as its kind, which is its class in `style.css`, its label and its
    SVG path. A path is 100 units high, and one unit wide per slot.
    """

    axis: TimeAxis
    top: float
    lines: list[tuple[str, str, str]]


def line_chart(axis: TimeAxis, series: Mapping[str, tuple[str, Floats]]) -> LineChart:
    """Return a chart of the `series`, which maps each line's kind to its label and values [slots].

    A line breaks at NaN and at missing slots. Where slots share a column, it shows their mean.
    """
    width = math.ceil(axis.length / _MOST_COLUMNS)
    columns, firsts, counts = np.unique(axis.places // width, return_index=True, return_counts=True)
    means = {kind: np.add.reduceat(each, firsts) / counts for kind, (_, each) in series.items()}
    top = max(float(np.nan_to_num(each).max()) for each in means.values()) or 1.0
    lines = []
    for kind, values in means.items():
        known = ~np.isnan(values)
        joined = np.diff(columns[known], prepend=-2) == 1
        points = zip(joined, (columns[known] + 0.5) * width, values[known] / top, strict=True)
        path = "".join(
            f"L{x:g} {100 - 100 * y:.1f}" if joins else f"M{x:g} {100 - 100 * y:.1f}h0"
            for joins, x, y in points
        )
        if path:
            lines.append((kind, series[kind][0], path))
    return LineChart(axis, top, lines)
