"""Whether a shifted border makes more handovers fail, or more connections drop, than is usual.

Counts come by *place*: a relation, or a cell. A border is judged by its two places together: both
its relations, or both its cells. A place's usual rate u is from the slots in which nothing there
had shifted. For each relation and height of shift, a CUSUM adds up the Poisson log-likelihood of a
worse rate against u, and never falls below 0. Chance lifts it from 0 to h at odds of e^−h at most.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from perone.model.cells import Cells, Flags, Indices
from perone.model.matching import take
from perone.model.objective import Floats

Worse = tuple[tuple[float, float], ...]
"""Rates to test for, each a factor on u and an amount on top: a glaring one, and a slight one."""

FAILURES: Worse = (2, 0.02), (1.5, 0.003)
DROPS: Worse = (2, 0.005), (1.5, 0.001)
_TRIPS_AT, _MOST_IN_A_SLOT = 7.0, 4.0  # So one bad slot, whatever its cause, trips nothing.
_HEIGHTS_DB = np.array([1, 2, 3, 4, 6], np.float64)
_GLARING_PART, _GLARING_TIMES = 0.15, 5
_SURE_AT_WRONG, _SURE_AT_SLOTS = 20, 18
_SURER_BELOW_A_CAP = 5  # Times as many failures, or slots.
_MEMORY_SLOTS, _FIRST_RATE = 1000, 0.02


@dataclass(frozen=True, eq=False)
class Watch:
    """`usual` is [3, places]: tries, those that went wrong, and the slots that they are from.

    `sums` is the CUSUMs, [rates, heights, relations].
    """

    usual: Floats
    sums: NDArray[np.float32]

    @classmethod
    def new(cls, places: int, relations: int) -> "Watch":
        shape = len(FAILURES), len(_HEIGHTS_DB) + 1, relations
        return cls(np.zeros((3, places)), np.zeros(shape, np.float32))

    def carried(self, places: Indices, relations: Indices) -> "Watch":
        """After an edit, given each place's and relation's old index, or −1."""

        def kept(values: np.ndarray, old: Indices) -> np.ndarray:
            return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, 1)])[..., old]

        return Watch(kept(self.usual, places), kept(self.sums, relations))


def is_unsure(
    cells: Cells, by_relation: Watch | None, by_cell: Watch | None, capped: Flags
) -> Flags:
    """[relations]: the borders whose usual rate, by their own counts or their cells', is not sure.

    Just below a cap, harm is likely and slight, and it takes more to tell that from the usual.
    """

    def is_too_little(usual: Floats, capped: Flags, places: int) -> Flags:
        _, wrong, slots = usual / np.where(capped, _SURER_BELOW_A_CAP, 1)
        return np.asarray(
            (wrong < _SURE_AT_WRONG) & (slots > 0) & (slots < places * _SURE_AT_SLOTS)
        )

    unsure = np.zeros(len(capped), np.bool_)
    if by_cell:
        unsure = cells.touching(is_too_little(by_cell.usual, cells.ends_of(capped), 1))
    if by_relation:
        pairs = by_relation.usual + take(by_relation.usual, cells.reverse, 0)
        unsure = np.where(pairs[0] > 0, is_too_little(pairs, cells.paired(capped), 2), unsure)
    return unsure


@dataclass(frozen=True, eq=False)
class Finding:
    """Each is [relations]: whether it `tripped`; the slot's `tried`, `wrong` and `usual` counts."""

    tripped: Flags
    tried: Floats
    wrong: Floats
    usual: Floats

    @property
    def is_glaring(self) -> Flags:
        """Those that tripped with a large part going wrong, and many times the usual."""
        return self.tripped & (
            self.wrong >= np.maximum(_GLARING_PART * self.tried, _GLARING_TIMES * self.usual)
        )


def watch(
    cells: Cells, old: Watch, counts: Floats, shift_db: Floats, worse: Worse, *, by_cell: bool
) -> tuple[Watch, Finding]:
    """After a slot with these `counts`, [2, places], in which borders had so shifted."""
    shifted = shift_db > 0
    if by_cell:
        ends, is_usual = (cells.source, cells.target), ~cells.ends_of(shifted)
    else:
        ends, is_usual = (np.arange(len(shifted)), cells.reverse), ~cells.paired(shifted)
    tried, wrong, usual = (
        take(each, ends[0], 0) + take(each, ends[1], 0)
        for each in (*counts, counts[0] * _usual_rate(old.usual))
    )
    judged, sums = np.flatnonzero(shifted & (tried > 0)), old.sums.copy()
    height, highest = np.searchsorted(_HEIGHTS_DB, shift_db[judged]), np.zeros(len(shifted))
    for own, (factor, amount) in zip(sums, worse, strict=True):
        expected = factor * usual[judged] + amount * tried[judged]
        evidence = wrong[judged] * np.log(expected / usual[judged]) - (expected - usual[judged])
        total = np.maximum(own[height, judged] + np.minimum(evidence, _MOST_IN_A_SLOT), 0)
        own[height, judged] = total
        highest[judged] = np.maximum(highest[judged], total)
    spent = tripped = highest >= _TRIPS_AT
    if by_cell and tripped.any():
        tripped = _likeliest(cells, tripped, wrong - usual)
        spent = cells.touching(cells.ends_of(tripped))
    sums[:, :, spent] = 0
    learns = is_usual & (counts[0] > 0)
    return (
        Watch(
            old.usual * (1 - learns / _MEMORY_SLOTS) + np.vstack([counts, learns]) * learns, sums
        ),
        Finding(tripped, tried, wrong, usual),
    )


def _usual_rate(usual: Floats) -> Floats:
    """[places]: a standard deviation high, and near twice the network's where little is known."""
    tried, wrong, _ = usual
    everywhere = (wrong.sum() + 1) / (tried.sum() + 1 / _FIRST_RATE)
    return np.asarray((wrong + 1 + np.sqrt(wrong + 1)) / (tried + 1 / everywhere))


def _likeliest(cells: Cells, tripped: Flags, excess: Floats) -> Flags:
    """Relations at one cell share its counts, so only the one with the most excess is blamed."""
    most, excess = np.full(len(cells.ids), -np.inf), np.where(tripped, excess, -np.inf)
    for end in cells.source, cells.target:
        np.maximum.at(most, end, excess)
    return np.asarray(tripped & (excess >= np.maximum(most[cells.source], most[cells.target])))
