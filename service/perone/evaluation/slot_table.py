"""The table that `perone evaluate --slots` writes, with a row for each slot and policy."""

import csv
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from perone.evaluation.history import Study
from perone.evaluation.runs import Run
from perone.model.network import Network
from perone.tables.names import spreadsheet_text

Row = list[object]
_HEADER = "time", "zone", "policy", "figures", "cost", "violations", "peak_load", "busiest_cell"


def of_runs(network: Network, times: NDArray[np.int64], runs: Mapping[str, Run]) -> Iterator[Row]:
    """Yield the header and then the rows, for the runs of policies on a trace of demand."""
    yield list(_HEADER)
    for slot, time in enumerate(times.tolist()):
        for policy, run in runs.items():
            yield _row(network, time, policy, run, slot)


def of_history(found: Study) -> Iterator[Row]:
    """Yield the header and then the rows, for the study of a history of cell loads.

    Beside the columns of `of_runs`, there is the number of offsets written in the slot, and a
    column of offsets for each relation that any learner would ever have changed.
    """
    network, cells = found.network, found.cells
    changed = {kind: found.changed(each) for kind, each in found.learners.items()}
    steered = np.flatnonzero(np.any([each.any(axis=0) for each in changed.values()], axis=0))
    names = ("offset_db {} -> {}".format(*cells.relations[relation]) for relation in steered)
    yield [*_HEADER, "offset_changes", *names]
    baseline = cells.baseline_db[steered].astype(int).tolist()
    for slot, time in enumerate(found.times.tolist()):
        yield [*_row(network, time, "history", found.measured, slot, "measured"), 0, *baseline]
        yield [*_row(network, time, "strongest", found.strongest, slot), 0, *baseline]
        for kind, each in found.learners.items():
            writes, offsets_db = int(changed[kind][slot].sum()), each.offsets_db[slot, steered]
            yield [*_row(network, time, kind, each.run, slot), writes, *offsets_db.tolist()]


def write(path: Path, rows: Iterable[Row]) -> None:
    """Write the rows as CSV, with the byte order mark by which a spreadsheet recognises UTF-8."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows(rows)


def _row(
    network: Network, time: int, policy: str, run: Run, slot: int, figures: str = "modelled"
) -> Row:
    """Return the columns of `_HEADER` for the slot with the index `slot`, which lies at `time`.

    `figures` says whether the row's numbers are "modelled" or "measured".
    """
    schedule, loads = network.schedule, run.loads[slot]
    start = schedule.slot_at(time)
    when = schedule.local(start).isoformat(), schedule.zone(start)
    score = float(run.costs[slot]), int(run.violated[slot].sum())
    busiest_cell = spreadsheet_text(network.access_points[int(loads.argmax())])
    return [*when, policy, figures, *score, float(loads.max()), busiest_cell]
