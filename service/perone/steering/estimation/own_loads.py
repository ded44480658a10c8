"""From measured loads to each cell's own load: what it would carry at the baseline.

Offsets make a relation r, from the cell s to the cell t, take the fraction a_r of the source's own
load away, which becomes the fraction b_r of it at the target. So with own loads x, cell j measures

    y_j = σ_j x_j + Σ_{r to j} b_r x_s,        σ_j = 1 − Σ_{r from j} a_r.                (1)

The border model assumes flows a°_r and b°_r, and the response corrects them by a width w_r and a
cost c_r: a_r = w_r a°_r and b_r = w_r c_r b°_r. Own load does not depend on the offsets. So where
its estimate jumps just as an offset changes, w_r or c_r is wrong, and that is what teaches them.
"""

from dataclasses import dataclass

import numpy as np

from perone.model.cells import Cells, Flags
from perone.model.matching import old_indices, take
from perone.model.objective import Floats
from perone.steering.estimation import response
from perone.steering.estimation.borders import BorderModel
from perone.steering.estimation.response import OffsetResponse
from perone.steering.estimation.shifts import border_shifts
from perone.steering.network import carried_arrays, cells_of, relation_part

READS_FULL = 0.995  # A cell whose measured load is at least this counts as full.
# A load counter stops at 1, so a full cell's users are assumed to want this much.
_FULL_CELL_DEMAND = 1.2
_MIN_OWN_FRACTION = 0.1  # Of a measured load, however much the model says came from neighbours.
# Equation (1) is iterated at most this often, or until no own load changes by this much.
_MAX_ITERATIONS, _TOLERANCE = 30, 1e-4
_IDLE_LOAD = 0.05  # Relative errors mean nothing in loads that are smaller than this.
# `LoadEstimate.noise` starts at the first value, never falls below the second, and adapts with the
# third as its time constant.
_FIRST_NOISE, _MIN_NOISE, _NOISE_MEMORY_SLOTS = 0.15**2, 0.02**2, 50
# `LoadEstimate.gain` starts at the first value, never falls below the second, and adapts at the
# rate of the third.
_FIRST_GAIN, _MIN_GAIN, _GAIN_STEP = 0.5, 0.2, 0.01
_OUTLIER_VARIANCES = 2.0  # A squared error beyond this many variances gains no more influence.
# The arrays [cells] of a `LoadEstimate`, with their values for a cell that is new.
_PER_CELL = {"own": 0, "level": np.nan, "gain": _FIRST_GAIN, "noise": _FIRST_NOISE, "surprise": 0}
# Its arrays [relations], which are 0 for a relation that is new.
_PER_RELATION = "usual_leaving", "usual_arriving", "seen_shift_db"


@dataclass(frozen=True, eq=False)
class LoadEstimate:
    """What the measured loads so far say. The first five arrays are [cells], the rest [relations].

    Attributes:
        own: the own load x in the newest slot.
        level: x, exponentially smoothed. It is NaN until the cell has been measured.
        gain: the weight of the newest slot in that smoothing.
        noise: the variance of the level's relative error.
        surprise: the level's newest error, in standard deviations.
        usual_leaving, usual_arriving: a° and b°, smoothed in the same way as the levels.
        seen_shift_db: how far each border was shifted in the newest slot.
    """

    own: Floats
    level: Floats
    gain: Floats
    noise: Floats
    surprise: Floats
    usual_leaving: Floats
    usual_arriving: Floats
    seen_shift_db: Floats
    response: OffsetResponse

    @classmethod
    def prior(cls, cells: Cells) -> "LoadEstimate":
        """Return the estimate before any load has been measured."""
        per_cell = {name: np.zeros(len(cells.ids)) + fill for name, fill in _PER_CELL.items()}
        per_relation = {name: np.zeros(len(cells.source)) for name in _PER_RELATION}
        return cls(**per_cell, **per_relation, response=OffsetResponse.prior(len(cells.source)))

    def carried(self, old: Cells, new: Cells) -> "LoadEstimate":
        """Return the estimate for an edited network. Cells and relations are matched by id."""
        cell, relation = old_indices(old.ids, new.ids), new.indices_in(old)
        per_cell = {name: take(getattr(self, name), cell, fill) for name, fill in _PER_CELL.items()}
        per_relation = {name: take(getattr(self, name), relation, 0) for name in _PER_RELATION}
        learned = carried_arrays(self.response, relation, **response.PRIOR_VARIANCES)
        return LoadEstimate(**per_cell, **per_relation, response=learned)


ESTIMATE = relation_part(
    "estimate",
    LoadEstimate,
    lambda estimate: estimate.seen_shift_db,
    lambda carry, estimate: estimate.carried(cells_of(carry.old), cells_of(carry.new)),
)


@dataclass(frozen=True, eq=False)
class Residuals:
    """How a slot's loads differed from the model, and how much each relation could explain.

    The symbols are those of `_learn_response`.

    Attributes:
        error: [cells], the error e of each cell's own load.
        weight: [cells], about 1 / v. It is 0 for a cell that tells nothing, such as a full one.
        slopes: [2, relations], the slope h at the source and at the target. If a relation's
            offset moves nobody, it causes an error of h.
        assumed_slopes: the same for a width of 1, and 0 where the source is full.
    """

    error: Floats
    weight: Floats
    slopes: Floats
    assumed_slopes: Floats


@dataclass(frozen=True, eq=False)
class _SolvedSlot:
    """One slot under equation (1), solved with the response as it was known before that slot.

    Attributes:
        loads: y [cells], which is NaN where no load was measured.
        guess: m [cells], the own load that was expected. It is the level, if there is one.
        assumed: [2, relations], a° and b°.
        factors: [2, relations], w and w c.
        own, staying: x and σ, both [cells].
    """

    cells: Cells
    loads: Floats
    guess: Floats
    assumed: Floats
    factors: Floats
    own: Floats
    staying: Floats

    def arrivals(self, own: Floats) -> Floats:
        """Return Σ b_r x_s, which each cell receives from neighbours with these own loads."""
        return self.cells.sum_to(self.assumed[1] * self.factors[1] * own[self.cells.source])

    def slopes(self, flows: Floats) -> Floats:
        """Return how x at each relation's two ends depends on its log factors, as [2, relations].

        `flows` takes the place of (a°, b°) in these derivatives of (1):
        ∂x_s / ∂log w = m_s w a° / σ_s, and ∂x_t / ∂log (w c) = −m_s w c b° / σ_t.
        """
        source, target = self.cells.source, self.cells.target
        ends = [self.staying[source], -self.staying[target]]
        return np.asarray(self.guess[source] * self.factors / ends * flows)


def update_estimate(
    borders: BorderModel, old: LoadEstimate, loads: Floats, applied_db: Floats, down: Flags
) -> tuple[LoadEstimate, Residuals]:
    """Return the estimate after a slot with these measured `loads` [cells] and applied offsets.

    An unmeasured load is NaN, and that cell is assumed to be at its level. A cell that was `down`
    has no load, and its users count as the own load of the cells that took them.
    """
    cells, shift_db = borders.cells, _shifts_in_service(borders.cells, applied_db, down)
    slot = _solve(borders, old, np.where(down, np.nan, demanded_loads(loads)), shift_db, down)
    measured, usual = ~np.isnan(slot.loads), np.array([old.usual_leaving, old.usual_arriving])
    compared = measured & ~np.isnan(old.level)
    residuals, variance, learned = _learn_response(slot, old, usual, compared, down)
    error = residuals.error

    # The gain adapts until successive errors are uncorrelated. Otherwise a burst of traffic that
    # ends by itself would be credited to the offset that was raised against it.
    surprise = np.clip(error / np.sqrt(variance), -2, 2)
    gain = np.clip(old.gain + _GAIN_STEP * surprise * old.surprise, _MIN_GAIN, 1)
    step = np.where(compared, gain, 1.0 * measured)
    usual += (slot.assumed - usual) * [step[cells.source], step[cells.target]]
    level = np.where(measured, slot.guess + step * (slot.own - slot.guess), old.level)
    level += _level_correction(slot, usual, old.response, learned)
    noise_change = compared * (np.minimum(error**2 / variance, 9) - 1) / _NOISE_MEMORY_SLOTS
    fractions = response.band_fractions(borders, learned)
    leaving, arriving = borders.flows(shift_db, fractions, response.band_costs(borders, learned))
    estimate = LoadEstimate(
        own=_solve_own_loads(cells, slot.loads, slot.own, leaving, arriving),
        level=np.maximum(level, 0),
        gain=gain,
        noise=np.maximum(old.noise * (1 + noise_change), _MIN_NOISE),
        surprise=surprise,
        usual_leaving=usual[0],
        usual_arriving=usual[1],
        seen_shift_db=border_shifts(cells, applied_db),
        response=learned,
    )
    return estimate, residuals


def demanded_loads(loads: Floats) -> Floats:
    """Return the loads [cells] that users are assumed to have wanted, given the measured ones."""
    return np.where(loads >= READS_FULL, np.maximum(loads, _FULL_CELL_DEMAND), loads)


def modelled_loads(
    borders: BorderModel, estimate: LoadEstimate, demand: Floats, offsets_db: Floats, down: Flags
) -> Floats:
    """Return each cell's likely load for a demand [locations] under the given offsets."""
    costs = response.band_costs(borders, estimate.response)
    shift_db = _shifts_in_service(borders.cells, offsets_db, down)
    flows = borders.flows(shift_db, borders.band_demand(demand), costs)
    return np.where(down, 0, np.maximum(borders.loads(borders.own_loads(demand), *flows), 0))


def _solve(
    borders: BorderModel, old: LoadEstimate, loads: Floats, shift_db: Floats, down: Flags
) -> _SolvedSlot:
    """Solve equation (1) for a slot in which the borders were shifted by `shift_db`."""
    cells, known = borders.cells, old.response
    typical = np.nansum(loads) / max((~np.isnan(loads)).sum(), 1)
    guess = np.where(down, 0, np.where(np.isnan(old.level), typical, old.level))
    depletion = response.band_depletion(borders, known)
    assumed = np.array(borders.flows(shift_db, borders.fraction * depletion, borders.cost))
    factors = np.exp([known.log_width, known.log_width + known.log_cost])
    leaving, arriving = assumed * factors
    own = _solve_own_loads(cells, loads, guess, leaving, arriving)
    return _SolvedSlot(cells, loads, guess, assumed, factors, own, 1 - cells.sum_from(leaving))


def _learn_response(
    slot: _SolvedSlot, old: LoadEstimate, usual: Floats, compared: Flags, down: Flags
) -> tuple[Residuals, Floats, OffsetResponse]:
    """Return the `compared` cells' errors e, their variances v, and the response that they teach.

        e_j = x_j − m_j
        v_j = noise_j (ŷ_j / σ_j)² + Σ_{r at j} h_r² var(log factor_r)

    ŷ is equation (1) at the levels m, and h_r is the slope of x_j in the relation's log factor. The
    slope counts only the difference from the `usual` flows, and is taken at the level. Otherwise a
    daily rhythm that both cells share, or this slot's own noise, would be mistaken for evidence.
    """
    cells, ends = slot.cells, np.array([slot.cells.source, slot.cells.target])
    own = (slot.loads - slot.arrivals(slot.own)) / slot.staying
    error = np.where(compared, own - slot.guess, 0)
    expected = slot.guess * slot.staying + slot.arrivals(slot.guess)
    at_source, at_target = slopes = slot.slopes(slot.assumed - usual)
    variance = (
        old.noise * ((expected + _IDLE_LOAD) / slot.staying) ** 2
        + cells.sum_from(old.response.width_variance * at_source**2)
        + cells.sum_to(old.response.arrival_variance * at_target**2)
    )
    # A full cell that was expected to be full says nothing, and neither does one beside an outage.
    full_anyway = (slot.loads >= READS_FULL) & (expected > _FULL_CELL_DEMAND)
    informative = compared & ~full_anyway & ~cells.beside(down)
    outlier_factor = np.sqrt(np.maximum(error**2 / variance / _OUTLIER_VARIANCES, 1))
    weight = informative / variance / outlier_factor
    pulls, weights = -(weight * error)[ends] * slopes, weight[ends] * slopes**2
    learned = response.update_response(old.response, pulls, weights)
    has_room = slot.loads < READS_FULL
    assumed_slopes = slopes / slot.factors[0] * has_room[cells.source]
    return Residuals(error, weight * has_room, slopes, assumed_slopes), variance, learned


def _level_correction(
    slot: _SolvedSlot, usual: Floats, old: OffsetResponse, new: OffsetResponse
) -> Floats:
    """Return Σ h_r Δlog factor_r per cell, which adapts levels that used the old factors."""
    at_source, at_target = slot.slopes(usual)
    wider, dearer = new.log_width - old.log_width, new.log_cost - old.log_cost
    return slot.cells.sum_from(at_source * wider) + slot.cells.sum_to(at_target * (wider + dearer))


def _shifts_in_service(cells: Cells, offsets_db: Floats, down: Flags) -> Floats:
    """Return the borders' shifts, with 0 for a relation to or from a cell that is `down`."""
    return np.where(cells.touching(down), 0, border_shifts(cells, offsets_db))


def _solve_own_loads(
    cells: Cells, loads: Floats, guess: Floats, leaving: Floats, arriving: Floats
) -> Floats:
    """Solve (1) for x by iteration. Each iteration follows the moved traffic one cell further."""
    own, staying = guess, 1 - cells.sum_from(leaving)
    for _ in range(_MAX_ITERATIONS):
        before = own
        solved = (loads - cells.sum_to(arriving * own[cells.source])) / staying
        own = np.where(np.isnan(loads), guess, np.maximum(solved, _MIN_OWN_FRACTION * loads))
        if np.abs(own - before).max(initial=0) < _TOLERANCE:
            break
    return own
