"""The performance counters that show what users experienced in a slot.

`Counters` and `RelationCounters` are parts of an observation. `checked_counters` turns them into
arrays, and `Experience` sums those over cells and slots. A missing count is NaN in the arrays, and
is never treated as a zero.
"""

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
# A cell with no download reports a throughput of 0. Below this, its volume is not counted.
_SLOWEST_MBPS = 1e-6


class Counters(Strict):
    """What users experienced in a slot. Each counter is a map from cell id to value.

    Every counter is optional, and so is every cell. A missing value is not treated as zero.
    """

    volume_mbit: _ByCell | None = None
    throughput_mbps: _ByCell | None = Field(None, description="Volume divided by download time")
    connections: _ByCell | None = None
    drops: _ByCell | None = None
    handovers: _ByCell | None = Field(None, description="Attempts at outgoing handovers")
    handover_failures: _ByCell | None = None


class RelationCounters(Relation):
    """The number of handovers attempted on one relation, and how many of them failed."""

    handovers: _Amount | None = None
    handover_failures: _Amount | None = None


@dataclass(frozen=True)
class Experience:
    """Counters summed over cells and slots, as the numerators and denominators of three rates.

    The fields come in pairs. A cell adds to a pair only in the slots in which it reported both.
    """

    volume_mbit: float = 0
    download_seconds: float = 0
    connections: float = 0
    drops: float = 0
    handovers: float = 0
    handover_failures: float = 0

    @classmethod
    def of(cls, by_cell: Mapping[str, np.ndarray]) -> "Experience":
        """Return the sums for one slot, from counters [cells] by name, with NaN where missing."""
        return cls(*(float(each.sum()) for each in paired_counts(by_cell)))

    def __add__(self, other: "Experience") -> "Experience":
        return Experience(**{name: v + getattr(other, name) for name, v in vars(self).items()})

    def rates(self) -> dict[str, float | None]:
        """Return the fields of `replies.Rates`. A rate whose denominator is 0 is None."""
        parts = {
            "throughput_mbps": (self.volume_mbit, self.download_seconds),
            "drop_rate": (self.drops, self.connections),
            "handover_failure_rate": (self.handover_failures, self.handovers),
        }
        return {name: part / whole if whole else None for name, (part, whole) in parts.items()}


@dataclass(frozen=True, eq=False)
class CheckedCounters:
    """One slot's counters by name, as arrays in the network's order. NaN means missing.

    Attributes:
        by_cell: each is [cells]. A cell that did not report both its handovers and their failures
            has the sums over its outgoing relations.
        by_relation: each is [relations].
    """

    by_cell: Mapping[str, Floats]
    by_relation: Mapping[str, Floats]


def paired_counts(by_cell: Mapping[str, np.ndarray]) -> list[Floats]:
    """Return an array [cells] for each field of `Experience`, in the order of those fields.

    Both arrays of a pair are empty if either of its counters is absent from `by_cell`.
    """
    volume, mbps = both_known(by_cell, "volume_mbit", "throughput_mbps")
    volume = np.where(mbps >= _SLOWEST_MBPS, volume, 0)
    seconds = volume / np.maximum(mbps, _SLOWEST_MBPS)
    drop_counts = both_known(by_cell, "connections", "drops")
    handover_counts = both_known(by_cell, "handovers", "handover_failures")
    return [volume, seconds, *drop_counts, *handover_counts]


def both_known(counters: Mapping[str, np.ndarray], first: str, second: str) -> Floats:
    """Return two counters as one array [2, cells or relations], with 0 where either is NaN.

    The second axis is empty if either counter is absent altogether.
    """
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
    """Return an observation's counters as arrays, or None if it has no counters.

    `relations` maps the ids (from, to) to the index of each relation, and `rows` are the
    observation's `relation_counters`. Unknown ids are rejected, and so is a count of failed
    handovers that exceeds the attempts.
    """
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

    by_relation = np.full((2, len(relations)), np.nan)
    counts = np.array([(row.handovers, row.handover_failures) for row in rows], np.float64).T
    by_relation[:, _relation_indices(relations, rows)] = counts
    for row in np.flatnonzero(counts[1] > counts[0])[:1]:
        cause = f"{counts[1, row]:g} are more than the handovers, {counts[0, row]:g}"
        raise InvalidError(f"relation_counters.{row}.handover_failures", cause)

    # A cell that lacks either count gets the sums over those of its relations that have both.
    names, has_both = ("handovers", "handover_failures"), ~np.isnan(counts).any(axis=0)
    source = np.array([cells[row.source] for row in rows], np.intp)[has_both]
    own = [by_cell.get(name, np.full(len(cells), np.nan)) for name in names]
    takes_sums = np.isin(np.arange(len(cells)), source) & np.isnan(own[0] + own[1])
    for name, of_rows, of_cells in zip(names, counts, own, strict=True):
        sums = sum_by(source, of_rows[has_both], len(cells))
        by_cell[name] = np.where(takes_sums, sums, of_cells)
    return CheckedCounters(by_cell, dict(zip(names, by_relation, strict=True)))


def _relation_indices(known: Mapping[tuple[str, str], int], rows: Sequence[Relation]) -> list[int]:
    """Return the index of each row's relation, and reject an unknown or repeated relation."""
    indices: dict[int, None] = {}  # An ordered set.
    for number, row in enumerate(rows):
        if (index := known.get((row.source, row.to))) is None or index in indices:
            fault = "is no relation of the network" if index is None else "is repeated"
            cause = f"{row.source!r} to {row.to!r} {fault}"
            raise InvalidError(f"relation_counters.{number}", cause)
        indices[index] = None
    return list(indices)
