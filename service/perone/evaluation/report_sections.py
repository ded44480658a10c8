"""The sections that both kinds of report contain, drawn with the same pictures as the console."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from perone.evaluation import page
from perone.evaluation.runs import Run
from perone.model.network import Network
from perone.model.objective import Floats
from perone.pictures import timeline
from perone.pictures.cell_map import Layout, cell_map
from perone.pictures.moment import Moment
from perone.pictures.templates import draw

_MOST_MOVES = 5  # The number of rows in the table under each map.

Times = NDArray[np.int64]
# A function that takes indices of slots. For each slot it returns the moment under steering, and
# the shares [links], which are None for a network of neighbours.
Moments = Callable[[list[int]], Sequence[tuple[Moment, Floats | None]]]


def heat_maps(network: Network, times: Times, runs: Mapping[str, Run]) -> str:
    """Return the section with a heat map of each run. The keys of `runs` are the headings.

    Every map shows the busiest cells of the first run, so that the maps can be compared.
    """
    axis = timeline.time_axis(times.tolist(), network.schedule)
    cells = timeline.busiest(network, next(iter(runs.values())).loads)
    threshold = network.objective.load_threshold
    maps = []
    for heading, run in runs.items():
        heat = timeline.heat_map(network, axis, run.loads, cells)
        maps.append(page.titled(heading, draw("heat_map", heat, threshold)))
    caption = "The busiest cells. Where slots share a column, it shows their highest load."
    return page.section("Load by cell and time", caption, *maps)


def costs(network: Network, times: Times, series: Mapping[str, tuple[str, Floats]]) -> str:
    """Return the section that charts the cost per slot. See `timeline.line_chart` for `series`."""
    chart = timeline.line_chart(timeline.time_axis(times.tolist(), network.schedule), series)
    caption = "Lower is better. Where slots share a column, it shows their mean."
    return page.section("Cost per slot", caption, draw("line_chart", chart))


def night_and_peak(times: Times, baseline: Run, layout: Layout, moments: Moments) -> str:
    """Return the section that maps what steering moved in the quietest and in the busiest slot.

    Both slots are taken from the second half of the trace, when the learner has had time to learn.
    """
    half = len(times) // 2
    second_half = baseline.costs[half:]
    slots = {"Quietest": half + int(second_half.argmin()), "Peak": half + int(second_half.argmax())}
    panels = []
    for name, (moment, shares) in zip(slots, moments(list(slots.values())), strict=True):
        when = moment.network.schedule.local(int(times[slots[name]]))
        moves = moment.moves(_MOST_MOVES)
        picture = draw("cell_map", cell_map(layout, moment, shares=shares), "modelled load")
        table = draw("move_table", moves) if moves else page.text("Nothing is moved.")
        panels.append(page.titled(f"{name}: {when:%a %d %b, %H:%M}", picture, table))
    caption = "Against no controller, in the second half of the trace."
    return page.section("What is moved", caption, page.columns(*panels))
