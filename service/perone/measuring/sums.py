"""The sums of what cells measured, and the measures that are ratios of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from perone.model.counters import paired_counts
from perone.model.objective import Floats, Objective


class Sum(IntEnum):
    """The places in an array of sums. The last six are the fields of `Experience`.

    `CELL_SLOTS` counts the loads that were reported, and `COUNTED` the cell-slots with a counter.
    """

    SLOTS = 0
    CELL_SLOTS = 1
    COUNTED = 2
    OVERLOADS = 3
    VOLUME_MBIT = 4
    DOWNLOAD_SECONDS = 5
    CONNECTIONS = 6
    DROPS = 7
    HANDOVERS = 8
    HANDOVER_FAILURES = 9


@dataclass(frozen=True)
class Measure:
    """One sum over another. Where it `counts_harm`, its `part` is events, and less is better."""

    part: Sum
    whole: Sum
    words: str
    counts_harm: bool = True

    def of(self, sums: Floats) -> float | None:
        """For sums [sums]; None if nothing was measured."""
        return float(sums[self.part] / sums[self.whole]) if sums[self.whole] else None


MEASURES = {
    "throughput": Measure(Sum.VOLUME_MBIT, Sum.DOWNLOAD_SECONDS, "users' throughput", False),
    "drop_rate": Measure(Sum.DROPS, Sum.CONNECTIONS, "the drop rate"),
    "handover_failure_rate": Measure(
        Sum.HANDOVER_FAILURES, Sum.HANDOVERS, "the rate of failed handovers"
    ),
    "overloads": Measure(Sum.OVERLOADS, Sum.CELL_SLOTS, "the rate of overloads"),
}


def deciding(sums: Floats) -> str:
    """The measure by which days with these sums [days, sums] are judged."""
    return "throughput" if sums[:, Sum.DOWNLOAD_SECONDS].any() else "overloads"


def of_slot(objective: Objective, loads: Floats, counters: Mapping[str, Floats]) -> Floats:
    """[cells, sums], from one slot's loads and counters, which are NaN where they are missing."""
    sums = np.zeros((len(loads), len(Sum)))
    sums[0, Sum.SLOTS] = 1
    sums[:, Sum.CELL_SLOTS] = ~np.isnan(loads)
    sums[:, Sum.OVERLOADS] = objective.violated(np.nan_to_num(loads))
    if counters:
        sums[:, Sum.COUNTED] = ~np.isnan(list(counters.values())).all(axis=0)
    for place, counts in enumerate(paired_counts(counters), Sum.VOLUME_MBIT):
        if len(counts):
            sums[:, place] = counts
    return sums
