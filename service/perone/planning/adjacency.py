"""Estimates neighbour relations and their handover counts from the positions of the cells.

Sample points are placed in rings around each mast. Each nearby cell serves a point with a
probability p that follows its planned signal, softened to allow for shadowing. The handovers
between cells j and k are taken to be proportional to the sum of p_j · p_k over the points, which is
large only where both cells could serve.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from perone.model.cells import Indices
from perone.model.objective import Floats
from perone.model.radio import Radio
from perone.model.transmitters import Transmitters

_MAST_M = 10.0  # Antennas this close are one mast. Sheets often give each its own position.
_MAX_RELATIONS = 16  # For one cell.
_MIN_SHARE = 0.01  # A pair is kept if it has this part of the handovers of either cell.
_HANDOVERS_PER_CELL = 10_000  # The scale of the counts, of which only the ratios matter.
_NEARBY_MASTS = 16  # The cells of this many other masts compete for a mast's sample points.
_SURROUNDING_MASTS = 3  # The sample points reach out as far as this many other masts.
_LARGEST_MAST = 48  # A mast with more cells is split into groups, which bounds the work per cell.
_LONE_MAST_M = 500.0  # How far the sample points reach if no other mast is near.
_FARTHEST_M = 30_000.0  # Masts that are farther apart are never related.
_SHADOWING_DB = 4.0  # A signal that is this much weaker is e times less likely to serve.
_OTHER_MAST_AND_CARRIER = 0.5  # A discount, as few handovers change both mast and carrier.
_RINGS, _POINTS_PER_RING = 8, 18
# Bearings are in turns. Every second ring is rotated by half a step.
_BEARINGS = (np.arange(_POINTS_PER_RING) + np.arange(_RINGS)[:, None] % 2 / 2) / _POINTS_PER_RING
_DIRECTIONS = np.stack([np.sin(2 * np.pi * _BEARINGS), np.cos(2 * np.pi * _BEARINGS)], axis=-1)
# How far out each ring lies, from 0 to 1, on a logarithmic scale of distance.
_OUTWARDS = (np.arange(_RINGS) + 0.5) / _RINGS


def masts(points: Floats) -> Indices:
    """Return a mast number for each point. Points within 10 m of each other share a number."""
    spots, spot = np.unique(points, axis=0, return_inverse=True)
    _, near = KDTree(spots).query(spots, 8, distance_upper_bound=_MAST_M)
    first, rank = np.nonzero(near < len(spots))
    joined = sparse.coo_array((np.ones(len(first)), (first, near[first, rank])), (len(spots),) * 2)
    return np.asarray(connected_components(joined, directed=False)[1][spot], np.intp)


def estimate_relations(
    cells: Transmitters, operators: Sequence[str], radio: Radio
) -> list[tuple[int, int, int]]:
    """Return (source, target, handovers) for each relation, sorted by the indices of the cells.

    Every relation is listed in both directions. `operators` has each cell's operator, and only
    cells of the same operator are related. The time taken is about linear in the number of cells.
    """
    names, relations = np.array(operators), []
    for operator in set(operators):
        own = np.flatnonzero(names == operator)
        for one, other, handovers in _main_pairs(_contested_traffic(cells.take(own), radio)):
            ends = int(own[one]), int(own[other])
            relations += [(*ends, handovers), (ends[1], ends[0], handovers)]
    return sorted(relations)


def _contested_traffic(cells: Transmitters, radio: Radio) -> sparse.coo_array:
    """Return a symmetric matrix [cells, cells] of the traffic that two cells could both serve.

    The unit is the traffic of an average cell on the same mast.
    """
    mast = masts(cells.points)
    order = np.argsort(mast, kind="stable")
    groups = [
        together[first : first + _LARGEST_MAST]
        for together in np.split(order, np.flatnonzero(np.diff(mast[order])) + 1)
        for first in range(0, len(together), _LARGEST_MAST)
    ]
    centres = np.array([cells.points[group].mean(axis=0) for group in groups])
    tree = KDTree(centres)
    metres, nearest = tree.query(centres, _NEARBY_MASTS + 1, distance_upper_bound=_FARTHEST_M)
    sources, targets, weights = [], [], []
    for index, own in enumerate(groups):
        # `own` holds the cells of this mast, and `local` adds those of the nearby masts.
        around = np.isfinite(metres[index]) & (nearest[index] != index)
        local = np.concatenate([own, *(groups[other] for other in nearest[index, around])])
        points, traffic = _sample_points(centres[index], metres[index, around])
        received = cells.received_mw(points, local, radio.path_loss_exponent, radio.min_distance_m)
        # A cell's chance of serving a point is proportional to exp(signal in dB / _SHADOWING_DB).
        chance = received ** (10 / np.log(10) / _SHADOWING_DB)
        chance /= chance.sum(axis=1, keepdims=True)
        served = chance[:, : len(own)] * traffic[:, None]
        contested = served.T @ chance * (len(own) / served.sum())
        np.fill_diagonal(contested, 0)
        other_carrier = cells.carrier[own, None] != cells.carrier[local]
        contested[other_carrier & (mast[local] != mast[own[0]])] *= _OTHER_MAST_AND_CARRIER
        rivals = np.argsort(-contested, axis=1, kind="stable")[:, : 3 * _MAX_RELATIONS]
        sources.append(np.repeat(own, rivals.shape[1]))
        targets.append(local[rivals].ravel())
        weights.append(np.take_along_axis(contested, rivals, axis=1).ravel())
    ends = np.concatenate(sources), np.concatenate(targets)
    one_way = sparse.csr_array((np.concatenate(weights), ends), (len(cells), len(cells)))
    return ((one_way + one_way.T) / 2).tocoo()


def _sample_points(centre: Floats, masts_m: Floats) -> tuple[Floats, Floats]:
    """Return points [points, 2] in rings around a mast, and the traffic that each stands for.

    `masts_m` holds the distances to the other masts, nearest first. The traffic per unit of area
    falls with the distance from the mast.
    """
    masts_m = masts_m[masts_m > _MAST_M][:_SURROUNDING_MASTS]
    nearest, farthest = (masts_m[0], masts_m[-1]) if len(masts_m) else (_LONE_MAST_M,) * 2
    radii = nearest / 6 * (6 * farthest / nearest) ** _OUTWARDS
    points = centre + radii[:, None, None] * _DIRECTIONS
    return points.reshape(-1, 2), np.repeat(radii, _POINTS_PER_RING)


def _main_pairs(borders: sparse.coo_array) -> Iterator[tuple[int, int, int]]:
    """Yield (cell, cell, handovers each way) for the pairs that matter most to either cell.

    `borders` is the matrix that `_contested_traffic` returns.
    A cell gets at most `_MAX_RELATIONS` neighbours, unless another cell would be left with none.
    """
    totals = borders.sum(axis=1)
    pair = (borders.row < borders.col) & (borders.data > 0)
    first, second, weight = borders.row[pair], borders.col[pair], borders.data[pair]
    share = weight / np.minimum(totals[first], totals[second])
    order = np.argsort(-share, kind="stable")[: np.count_nonzero(share >= _MIN_SHARE)]
    handovers = np.ceil(weight * _HANDOVERS_PER_CELL).astype(int)
    relations, crowded_out = [0] * len(totals), []
    for one, other, count in np.column_stack([first, second, handovers])[order].tolist():
        if max(relations[one], relations[other]) < _MAX_RELATIONS:
            relations[one] += 1
            relations[other] += 1
            yield one, other, count
        else:
            crowded_out.append((one, other, count))
    for one, other, count in crowded_out:
        if not (relations[one] and relations[other]):
            relations[one] += 1
            relations[other] += 1
            yield one, other, count
