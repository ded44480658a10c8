"""The made-up locations that turn a network of neighbours into one that the learners know.

Each cell has a core that only it can serve. Each relation has bands of users, by how far the border
must shift to move them, which either side can serve. A location's demand is the load that it puts
on its own cell, so no unit of traffic is needed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from perone.model.cells import Cells, Flags, Indices, sum_by
from perone.model.objective import Floats
from perone.model.spans import spanned
from perone.steering import ladder
from perone.steering.ladder import Ladder

# Bands are thin where small offsets act. The last edge is the widest shift in Q-OffsetRange.
_EDGES_DB = np.array([0, 1, *range(2, 50, 2)], np.float64)
_BORDER_TRAFFIC, _BORDER_DB = 0.5, 8.0  # This part of a cell's traffic is this near a border.
_STEEPNESS = 1.2  # On one carrier moving costs more than Shannon says: the target interferes more.
_CORE_SINR = 100.0
_EVEN_PART = 0.05  # Of a border, spread evenly: a relation with no handovers may still have users.
_MOST_MOVABLE = 0.8  # Of a cell's load. The rest keeps its own load measurable.
_DEPLETION_STEPS = 2


@dataclass(frozen=True, eq=False)
class Borders:
    """What is assumed before any load is seen. The arrays are [bands], grouped by `relation`.

    A band starts to move at a shift of `start_db`, and is `depth_db` deep. It holds the `part` of
    its source's own load, and costs the target `cost` times what it costs the source.
    """

    cells: Cells
    ladder: Ladder
    relation: Indices
    start_db: Floats
    depth_db: Floats
    part: Floats
    cost: Floats

    @cached_property
    def _first_band(self) -> Indices:
        """[relations + 1]: where each one's bands begin, and where the last one's end."""
        return np.searchsorted(self.relation, np.arange(len(self.cells.source) + 1))

    def _bands_of(self, chosen: Flags) -> Indices:
        """The bands of the `chosen` relations, found without a look at all the others."""
        return spanned(self._first_band[:-1][chosen], self._first_band[1:][chosen])[0]

    def per_relation(self, per_band: Floats) -> Floats:
        """The sum over each relation's bands."""
        return sum_by(self.relation, per_band, len(self.cells.source))

    def within(self, shift_db: Floats) -> Floats:
        """How much of each band lies within these shifts [relations], from 0 to 1."""
        return np.clip((shift_db[self.relation] - self.start_db) / self.depth_db, 0, 1)

    def depletion(self, width: Floats) -> Floats:
        """[bands]: the part of each that is left, when they are `width` [relations] times as full.

        A cell has only so many users. If many are near its borders, few can be deep inside.
        """
        cells, left = self.cells, self._assumed_depletion.copy()
        bands = self._bands_of((cells.sum_from(np.abs(width - 1)) > 0)[cells.source])
        left[bands] = self._left_of(bands, self.part[bands] * width[self.relation[bands]])
        return left

    @cached_property
    def _assumed_depletion(self) -> Floats:
        """It holds for each cell that was never steered, and those are most of a large network."""
        return self._left_of(np.arange(len(self.part)), self.part)

    def _left_of(self, bands: Indices, parts: Floats) -> Floats:
        """What is left of these bands, which are all of some cells' and would hold such `parts`."""
        cell, size = self.cells.source[self.relation[bands]], len(self.cells.ids)
        depth_db = self.start_db[bands] + self.depth_db[bands] / 2
        per_db, left = np.zeros(size), np.ones(len(bands))
        for _ in range(_DEPLETION_STEPS):  # Newton's method, on the logarithm of what they hold.
            total = np.maximum(sum_by(cell, parts * left, size), _MOST_MOVABLE)
            moment = np.maximum(sum_by(cell, parts * left * depth_db, size), 1e-9)
            per_db += np.log(total / _MOST_MOVABLE) * total / moment
            left = np.exp(-per_db[cell] * depth_db)
        return left / np.maximum(sum_by(cell, parts * left, size) / _MOST_MOVABLE, 1)[cell]

    def of_bands(self, demand: Floats) -> Floats:
        """Of a demand [locations], that of the bands."""
        return demand[len(self.cells.ids) :]

    def flows(self, shift_db: Floats, band_loads: Floats, costs: Floats) -> tuple[Floats, Floats]:
        """The load that leaves and that arrives by each relation, when borders shift so far."""
        bands, size = self._bands_of(shift_db > 0), len(shift_db)
        relation = self.relation[bands]
        moved = np.minimum((shift_db[relation] - self.start_db[bands]) / self.depth_db[bands], 1)
        moved = np.maximum(moved, 0) * band_loads[bands]
        return sum_by(relation, moved, size), sum_by(relation, moved * costs[bands], size)

    def own_loads(self, demand: Floats) -> Floats:
        """Each cell's load at the baseline, for a demand [locations]."""
        cores = demand[: len(self.cells.ids)]
        return cores + self.cells.sum_from(self.per_relation(self.of_bands(demand)))

    def loads(self, own_loads: Floats, leaving: Floats, arriving: Floats) -> Floats:
        """Each cell's load after these flows."""
        return own_loads - self.cells.sum_from(leaving) + self.cells.sum_to(arriving)


def build(cells: Cells) -> Borders:
    """The bands that offsets can reach. A locked relation, and its opposite, have none."""
    rungs = ladder.build(cells)
    reach_db = rungs.shift_db[-1]
    counts = np.searchsorted(_EDGES_DB, reach_db)
    band, relation = spanned(np.zeros_like(counts), counts)
    start_db = _EDGES_DB[band]
    depth_db = np.minimum(_EDGES_DB[band + 1], reach_db[relation]) - start_db

    # The baseline is taken to have a reason, so undoing it is not assumed to pay.
    baseline_db, shared = np.maximum(ladder.baseline_margin(cells), 0), ~cells.crosses_carriers
    traffic_per_db = _BORDER_TRAFFIC / _BORDER_DB * _split(cells)
    # A cell's whole load is counted over the same depth, however far its offsets may go.
    near_db = baseline_db + np.arange(0.5, _BORDER_DB)[:, None]
    border = cells.sum_from((traffic_per_db / _efficiency(near_db, shared)).sum(axis=0))
    own_load = border + (1 - _BORDER_TRAFFIC) / np.log2(1 + _CORE_SINR)

    margin_db = baseline_db[relation] + start_db + depth_db / 2
    home, away = (_efficiency(side * margin_db, shared[relation]) for side in (1, -1))
    part = traffic_per_db[relation] * depth_db / home / own_load[cells.source[relation]]
    cost = (home / away) ** np.where(shared[relation], _STEEPNESS, 1) * _bandwidth_ratio(cells)[
        relation
    ]
    return Borders(cells, rungs, relation, start_db, depth_db, part, cost)


def _efficiency(margin_db: Floats, shared: Flags) -> Floats:
    """Shannon's bit/s/Hz on a cell whose signal beats the other's by this margin."""
    ratio = 10 ** (margin_db / 10)
    # On one carrier the other cell interferes, and all others with half the weaker of the two.
    sinr = np.where(shared, ratio / (1 + np.minimum(ratio, 1) / 2), 10 * ratio**0.25)
    return np.asarray(np.log2(1 + np.minimum(sinr, _CORE_SINR)))


def _split(cells: Cells) -> Floats:
    """Each relation's part of its source's border. An unknown count is the source's mean."""
    known = ~np.isnan(cells.handovers)
    counts = np.where(known, cells.handovers, 0)
    counts = counts / max(counts.max(initial=0), 1)
    mean = cells.sum_from(counts) / np.maximum(cells.sum_from(known * 1.0), 1)
    mean = np.where(mean > 0, mean, 1)[cells.source]
    counts = np.where(known, counts, mean) + _EVEN_PART * mean
    return counts / cells.sum_from(counts)[cells.source]


def _bandwidth_ratio(cells: Cells) -> Floats:
    """Each source's bandwidth over its target's; 1 if either is unknown."""
    return np.nan_to_num(cells.bandwidth_hz[cells.source] / cells.bandwidth_hz[cells.target], nan=1)
