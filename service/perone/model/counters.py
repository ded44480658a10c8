"""What users experienced in a slot, as cells count it. A count that is missing is never a zero."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from perone.errors import InvalidError
from perone.model.access_network import AccessNetwork
from perone.model.cells import sum_by
from perone.model.document import MAX_ACCESS_POINTS
from perone.model.fields import Strict
from perone.model.handover import Relation
from perone.model.objective import Floats

_Amount = Annotated[float, Field(ge=0, le=1e15)]
_ByCell = Annotated[dict[str, _Amount], Field(fail_fast=True, max_length=MAX_ACCESS_POINTS)]
_SLOWEST_MBPS = 1e-6  # A cell with no download reports a throughput of 0.


class Counters(Strict):
    """By cell. Each counter is optional, and so is each cell."""

    volume_mbit: _ByCell | None = None
    throughput_mbps: _ByCell | None = Field(None, description="Volume over the time downloading")
    connections: _ByCell | None = None
    drops: _ByCell | None = None
    handovers: _ByCell | None = Field(None, description="Outgoing attempts")
    handover_failures: _ByCell | None = None


class RelationCounters(Relation):
    """The handovers that were attempted by one relation, and how many of them failed."""

    handovers: _Amount | None = None
    handover_failures: _Amount | None = None


@dataclass(frozen=True)
class Experience:
    """Sums over cells and slots. A cell counts in a pair of them only where it gave both."""

    volume_mbit: float = 0
    download_seconds: float = 0
    connections: float = 0
    drops: float = 0
    handovers: float = 0
    handover_failures: float = 0

    @classmethod
    def of(cls, by_cell: Mapping[str, np.ndarray]) -> "Experience":
        """Of one slot's counters, each [cells] with NaN where it is missing."""
        return cls(*(float(each.sum()) for each in paired_counts(by_cell)))

    def __add__(self, other: "Experience") -> "Experience":
        return Experience(**{name: v + getattr(other, name) for name, v in vars(self).items()})

    def rates(self) -> dict[str, float | None]:
        """In the shape of `replies.Rates`."""
        parts = {
            "throughput_mbps": (self.volume_mbit, self.download_seconds),
            "drop_rate": (self.drops, self.connections),
            "handover_failure_rate": (self.handover_failures, self.handovers),
        }
        return {name: part / whole if whole else None for name, (part, whole) in parts.items()}


@dataclass(frozen=True, eq=False)
class CheckedCounters:
    """One slot's counters in a network's order, by name. NaN is missing.

    Attributes:
        by_cell: [cells]. Handovers that a cell did not give are the sums over its relations.
        by_relation: [relations].
    """

    by_cell: Mapping[str, Floats]
    by_relation: Mapping[str, Floats]


def paired_counts(by_cell: Mapping[str, np.ndarray]) -> list[Floats]:
    """The fields of `Experience` for each cell. A pair of them is empty if no cell gave it."""
    volume, mbps = both_known(by_cell, "volume_mbit", "throughput_mbps")
    volume = np.where(mbps >= _SLOWEST_MBPS, volume, 0)
    return [
        volume,
        volume / np.maximum(mbps, _SLOWEST_MBPS),
        *both_known(by_cell, "connections", "drops"),
        *both_known(by_cell, "handovers", "handover_failures"),
    ]


def both_known(counters: Mapping[str, np.ndarray], first: str, second: str) -> Floats:
    """[2, places]: two counters, and 0 for both where either is missing. Empty if one is absent."""
    if first not in counters or second not in counters:
        return np.zeros((2, 0))
    pair = np.array([counters[first], counters[second]], np.float64)
    return np.where(np.isnan(pair).any(axis=0), 0, pair)


def checked_counters(
    network: AccessNetwork,
    relations: Mapping[tuple[str, str], int],
    counters: Counters | None,
    rows: Sequence[RelationCounters] | None,
) -> CheckedCounters | None:
    """None if there are none. `relations` has the place of each of the network's relations."""
    by_cell, cells = {}, network.access_point_index
    for name, given in ((name, given) for name, given in counters or () if given):
        for id in (id for id in given if id not in cells):
            raise InvalidError(f"counters.{name}", f"unknown access point {id[:128]!r}")
        by_cell[name] = np.array([given.get(id, np.nan) for id in network.access_points])
    tried, failed = both_known(by_cell, "handovers", "handover_failures")
    for cell in np.flatnonzero(failed > tried)[:1]:
        cause = f"{failed[cell]:g} at {network.access_points[cell]!r} are more than its handovers"
        raise InvalidError("counters.handover_failures", f"{cause}, {tried[cell]:g}")
    if not rows:
        return CheckedCounters(by_cell, {}) if by_cell else None

    by_relation, sources = np.full((2, len(relations)), np.nan), [cells.get(r.source) for r in rows]
    counts = np.array([(row.handovers, row.handover_failures) for row in rows], np.float64).T
    by_relation[:, _places(relations, rows)] = counts
    for row in np.flatnonzero(counts[1] > counts[0])[:1]:
        cause = f"{counts[1, row]:g} are more than the handovers, {counts[0, row]:g}"
        raise InvalidError(f"relation_counters.{row}.handover_failures", cause)
    names, is_whole = ("handovers", "handover_failures"), ~np.isnan(counts).any(axis=0)
    source, none = np.array(sources, np.intp)[is_whole], np.full(len(cells), np.nan)
    summed = np.isin(np.arange(len(cells)), source)
    summed &= np.isnan(by_cell.get(names[0], none) + by_cell.get(names[1], none))
    for name, each in zip(names, counts, strict=True):
        sums = sum_by(source, each[is_whole], len(cells))
        by_cell[name] = np.where(summed, sums, by_cell.get(name, none))
    return CheckedCounters(by_cell, dict(zip(names, by_relation, strict=True)))


def _places(relations: Mapping[tuple[str, str], int], rows: Sequence[Relation]) -> list[int]:
    places: dict[int, None] = {}
    for position, row in enumerate(rows):
        if (place := relations.get((row.source, row.to))) is None or place in places:
            cause = "is no relation of the network" if place is None else "is repeated"
            raise InvalidError(
                f"relation_counters.{position}", f"{row.source!r} to {row.to!r} {cause}"
            )
        places[place] = None
    return list(places)
