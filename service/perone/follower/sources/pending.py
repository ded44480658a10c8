"""What the files so far say of a slot that is not yet sent."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, isnan
from typing import NamedTuple


class Span(NamedTuple):
    """The loads of a period from `start`, which fills `seconds` of a slot. NaN is unmeasured."""

    start: float
    seconds: float
    cells: list[str]
    loads: list[float]


@dataclass(frozen=True)
class PendingSlot:
    """Each measured cell's mean load, and for how many `seconds` of the slot it was measured.

    Attributes:
        arrived_at: when its newest file first came.
        unended_at: when a file whose last line has no end was written; 0 if it has none.
    """

    loads: dict[str, float]
    seconds: dict[str, float]
    arrived_at: float
    unended_at: float


def merged(spans: Iterable[Span], arrived_at: float, unended_at: float) -> PendingSlot:
    """From spans in the order of their files: a later value of a cell and period replaces one."""
    newest = {
        (span.start, cell): (load, span.seconds)
        for span in spans
        for cell, load in zip(span.cells, span.loads, strict=True)
    }
    loads: dict[str, float] = {}
    covered: dict[str, float] = {}
    following: dict[str, float] = {}
    for (start, cell), (load, seconds) in sorted(newest.items(), reverse=True):
        # A value that was read before the period was settled lasts only until the next.
        weight, following[cell] = min(seconds, following.get(cell, inf) - start), start
        if not isnan(load):
            covered[cell] = covered.get(cell, 0) + weight
            mean = loads.get(cell, load)
            loads[cell] = mean + (load - mean) * weight / covered[cell]
    return PendingSlot(loads, covered, arrived_at, unended_at)
