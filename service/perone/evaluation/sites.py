"""A network for a trace on the Milano grid, which records traffic per square but has no sites."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from perone.errors import PeroneError
from perone.evaluation.learners import with_estimates
from perone.model.build import build_network, points
from perone.model.document import AccessPoint, Grid, Location, NetworkDocument
from perone.model.objective import Floats
from perone.model.schedule import Schedule
from perone.traces.files import read_trace
from perone.traces.options import TraceOptions
from perone.traces.trace import Trace

_MACRO_FRACTION = 0.4  # This fraction of the sites are macro cells, and the rest are micro cells.
_MACRO_DBM = 43
_MICRO_DBM = 33
# This document only describes the grid and the time zone. Its one access point is a placeholder.
_MILANO = NetworkDocument(
    access_points=[AccessPoint(id="any", x=0, y=0, power_dbm=0)],
    grid=Grid(rows=100, columns=100, side_m=235),
    schedule=Schedule(timezone="Europe/Rome"),
)


def read_milano(
    paths: Sequence[Path], options: TraceOptions, notify: Callable[[str], None]
) -> Trace:
    """Read a trace on the Milano grid, and keep only the squares that have any demand.

    Demand that was not measured is estimated. `notify` receives the reader's remarks on the files.
    """
    grid = build_network(_MILANO)
    trace = with_estimates(grid, read_trace(paths, grid, notify, options))
    used = np.flatnonzero(trace.demand.any(axis=0))
    if len(used) == len(trace.locations):
        return trace
    squares = tuple(trace.locations[index] for index in used)
    return replace(trace, locations=squares, demand=trace.demand.take(used, axis=1))


def place_sites(trace: Trace, count: int, peak_load: float) -> NetworkDocument:
    """Return a network document with `count` sites, placed where the trace's traffic is.

    The sites stand at the centres of a k-means clustering that is weighted by traffic. The sites
    that cover the most squares are macro cells. `bps_per_unit` is set so that, under strongest
    signal, the busiest access point peaks at `peak_load`.
    """
    if count > len(trace.locations):
        raise PeroneError(
            f"{count} sites need as many squares with demand, and the trace has "
            f"{len(trace.locations)}; pass a smaller --sites"
        )
    places = points(_MILANO)[[int(name) - 1 for name in trace.locations]]
    centres, squares = _k_means(places, trace.demand.mean(axis=0), count)
    macro = set(np.argsort(-squares, kind="stable")[: round(_MACRO_FRACTION * count)].tolist())
    sites = [
        AccessPoint(id=f"ap{j + 1}", x=x, y=y, power_dbm=_MACRO_DBM if j in macro else _MICRO_DBM)
        for j, (x, y) in enumerate(centres.round().tolist())
    ]
    locations = [
        Location(id=name, x=x, y=y)
        for name, (x, y) in zip(trace.locations, places.tolist(), strict=True)
    ]
    document = NetworkDocument(access_points=sites, locations=locations, schedule=_MILANO.schedule)
    network = build_network(document)
    peak = max(network.loads(network.strongest, demand).max() for demand in trace.demand)
    return document.model_copy(update={"bps_per_unit": peak_load / float(peak)})


def _k_means(places: Floats, weights: Floats, count: int) -> tuple[Floats, np.ndarray]:
    """Cluster the places by Lloyd's algorithm, from a seeded random start.

    Return the centres [count, 2], and the number of places [count] in each cluster.
    """
    rng = np.random.default_rng(0)
    centres = places[rng.choice(len(places), count, replace=False, p=weights / weights.sum())]
    for _ in range(50):
        nearest = ((places[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
        for j in np.unique(nearest):
            centres[j] = np.average(places[nearest == j], axis=0, weights=weights[nearest == j])
    return centres, np.bincount(nearest, minlength=count)
