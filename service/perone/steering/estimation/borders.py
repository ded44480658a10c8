"""What is assumed about the users near each border, before any load has been seen.

Each cell has a *core* of users that only it can serve. Each relation has *bands* of users that
either of its two cells can serve, ordered by how far the border must shift to move them. The
demand of a core or a band is the load that it puts on its own cell, so no unit of traffic is
needed. A cell's *own load* is the sum of these, which is what it would carry at the baseline.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from perone.model.cells import Cells, Flags, Indices, sum_by
from perone.model.objective import Floats
from perone.model.spans import spanned
from perone.steering.estimation.shifts import ShiftTable, baseline_margin, build_shift_table

# Bands are thin where small offsets act. The last edge is the widest shift in Q-OffsetRange.
_BAND_EDGES_DB = np.array([0, 1, *range(2, 50, 2)], np.float64)
# Half of a cell's traffic is assumed to lie within 8 dB of one of its borders.
_BORDER_TRAFFIC, _BORDER_DEPTH_DB = 0.5, 8.0
# On one carrier, moving a user costs more than Shannon's formula says, because the busier target
# interferes more. The ratio of costs is raised to this power.
_SAME_CARRIER_EXPONENT = 1.2
_CORE_SINR = 100.0
# Each relation gets this fraction of the mean count on top of its own handovers, because a
# relation with no handovers may still have users.
_EVEN_FRACTION = 0.05
# At most this fraction of a cell's load can be moved. The rest keeps its own load measurable.
_MAX_MOVABLE = 0.8
_NEWTON_STEPS = 2


@dataclass(frozen=True, eq=False)
class BorderModel:
    """The bands of all relations. The last five fields are [bands], grouped by relation.

    Attributes:
        relation: the index of the band's relation.
        start_db, depth_db: the band begins to move at a shift of `start_db`, and has moved
            wholly once the shift is `depth_db` larger.
        fraction: the fraction of the source's own load that the band holds.
        cost: the load that the band puts on the target, per unit of load on the source.
    """

    cells: Cells
    shift_table: ShiftTable
    relation: Indices
    start_db: Floats
    depth_db: Floats
    fraction: Floats
    cost: Floats

    def per_relation(self, per_band: Floats) -> Floats:
        """Return the sum over each relation's bands."""
        return sum_by(self.relation, per_band, len(self.cells.source))

    def moved_by(self, shift_db: Floats) -> Floats:
        """Return how much of each band, from 0 to 1, these shifts [relations] move."""
        return np.clip((shift_db[self.relation] - self.start_db) / self.depth_db, 0, 1)

    def depletion(self, width: Floats) -> Floats:
        """Return a factor of at most 1 for each band, which keeps a cell's bands within its load.

        A cell has only so many users. If each relation's bands are `width` [relations] times as
        full as assumed, there are fewer users left for the deep bands.
        """
        cells, factors = self.cells, self._assumed_depletion.copy()
        bands = self._bands_of((cells.sum_from(np.abs(width - 1)) > 0)[cells.source])
        factors[bands] = self._deplete(bands, self.fraction[bands] * width[self.relation[bands]])
        return factors

    def band_demand(self, demand: Floats) -> Floats:
        """Return the bands' entries of a demand [locations], which lists the cores first."""
        return demand[len(self.cells.ids) :]

    def flows(self, shift_db: Floats, band_loads: Floats, costs: Floats) -> tuple[Floats, Floats]:
        """Return the load that leaves each relation's source, and the load that reaches its target.

        `shift_db` is [relations], and `band_loads` and `costs` are [bands].
        """
        bands, size = self._bands_of(shift_db > 0), len(shift_db)
        relation = self.relation[bands]
        moved = np.minimum((shift_db[relation] - self.start_db[bands]) / self.depth_db[bands], 1)
        moved = np.maximum(moved, 0) * band_loads[bands]
        return sum_by(relation, moved, size), sum_by(relation, moved * costs[bands], size)

    def own_loads(self, demand: Floats) -> Floats:
        """Return each cell's load at the baseline, for a demand [locations]."""
        cores = demand[: len(self.cells.ids)]
        return cores + self.cells.sum_from(self.per_relation(self.band_demand(demand)))

    def loads(self, own_loads: Floats, leaving: Floats, arriving: Floats) -> Floats:
        """Return each cell's load after the movements that `flows` returned."""
        return own_loads - self.cells.sum_from(leaving) + self.cells.sum_to(arriving)

    @cached_property
    def _first_band(self) -> Indices:
        """The index of each relation's first band, followed by the number of bands."""
        return np.searchsorted(self.relation, np.arange(len(self.cells.source) + 1))

    def _bands_of(self, chosen: Flags) -> Indices:
        """Return the indices of the `chosen` relations' bands, without scanning all bands."""
        return spanned(self._first_band[:-1][chosen], self._first_band[1:][chosen])[0]

    @cached_property
    def _assumed_depletion(self) -> Floats:
        """The depletion at a width of 1. It holds for the many cells that were never steered."""
        return self._deplete(np.arange(len(self.fraction)), self.fraction)

    def _deplete(self, bands: Indices, fractions: Floats) -> Floats:
        """Return factors that decay with depth, so that each cell's `fractions` sum to the maximum.

        A cell whose sum is below `_MAX_MOVABLE` gets factors of 1. `bands` must include all the
        bands of the cells concerned. Each cell's rate of decay is found by Newton's method.
        """
        cell, size = self.cells.source[self.relation[bands]], len(self.cells.ids)
        depth_db = self.start_db[bands] + self.depth_db[bands] / 2
        decay_per_db, factors = np.zeros(size), np.ones(len(bands))
        for _ in range(_NEWTON_STEPS):
            total = np.maximum(sum_by(cell, fractions * factors, size), _MAX_MOVABLE)
            moment = np.maximum(sum_by(cell, fractions * factors * depth_db, size), 1e-9)
            decay_per_db += np.log(total / _MAX_MOVABLE) * total / moment
            factors = np.exp(-decay_per_db[cell] * depth_db)
        return factors / np.maximum(sum_by(cell, fractions * factors, size) / _MAX_MOVABLE, 1)[cell]


def build_border_model(cells: Cells) -> BorderModel:
    """Build the bands that offsets can reach. A locked relation and its opposite have none."""
    table = build_shift_table(cells)
    reach_db = table.shift_db[-1]
    counts = np.searchsorted(_BAND_EDGES_DB, reach_db)
    band, relation = spanned(np.zeros_like(counts), counts)
    start_db = _BAND_EDGES_DB[band]
    depth_db = np.minimum(_BAND_EDGES_DB[band + 1], reach_db[relation]) - start_db

    # The operator had a reason for a negative baseline margin, so undoing it is not assumed to pay.
    baseline_db, same_carrier = np.maximum(baseline_margin(cells), 0), ~cells.crosses_carriers
    traffic_per_db = _BORDER_TRAFFIC / _BORDER_DEPTH_DB * _border_shares(cells)
    # A cell's whole load is counted over the same depth, however far its offsets may go.
    near_db = baseline_db + np.arange(0.5, _BORDER_DEPTH_DB)[:, None]
    border_load = cells.sum_from((traffic_per_db / _efficiency(near_db, same_carrier)).sum(axis=0))
    own_load = border_load + (1 - _BORDER_TRAFFIC) / np.log2(1 + _CORE_SINR)

    margin_db = baseline_db[relation] + start_db + depth_db / 2
    home, away = (_efficiency(side * margin_db, same_carrier[relation]) for side in (1, -1))
    fraction = traffic_per_db[relation] * depth_db / home / own_load[cells.source[relation]]
    bandwidth_ratio = cells.bandwidth_hz[cells.source] / cells.bandwidth_hz[cells.target]
    exponent = np.where(same_carrier[relation], _SAME_CARRIER_EXPONENT, 1)
    cost = (home / away) ** exponent * np.nan_to_num(bandwidth_ratio, nan=1)[relation]
    return BorderModel(cells, table, relation, start_db, depth_db, fraction, cost)


def _efficiency(margin_db: Floats, same_carrier: Flags) -> Floats:
    """Return Shannon's bit/s/Hz on a cell whose signal beats the other cell's by this margin."""
    ratio = 10 ** (margin_db / 10)
    # On one carrier the other cell interferes, and all further cells together add half of the
    # weaker of the two signals.
    sinr = np.where(same_carrier, ratio / (1 + np.minimum(ratio, 1) / 2), 10 * ratio**0.25)
    return np.asarray(np.log2(1 + np.minimum(sinr, _CORE_SINR)))


def _border_shares(cells: Cells) -> Floats:
    """Return each relation's share of its source's border, in proportion to its handovers.

    A relation with no known count is given the mean count of its source's other relations.
    """
    known = ~np.isnan(cells.handovers)
    counts = np.where(known, cells.handovers, 0)
    counts = counts / max(counts.max(initial=0), 1)
    mean = cells.sum_from(counts) / np.maximum(cells.sum_from(known * 1.0), 1)
    mean = np.where(mean > 0, mean, 1)[cells.source]
    counts = np.where(known, counts, mean) + _EVEN_FRACTION * mean
    return counts / cells.sum_from(counts)[cells.source]
