"""The comparison of measured loads with the loads that a network's document predicts.

It yields a correction factor for each access point, and the misfit that remains after the
correction. All arrays are [access points].

Evidence is counted in busy slots. A slot at or above the threshold counts as one, and a quieter
slot as (load / threshold)².
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from perone.learning.carry import Carry
from perone.model.network import Network
from perone.model.objective import Floats

FULL = 0.995  # A counter stops at 1, so a load between this and 1 may stand for any higher one.
_FACTOR_MEMORY_SLOTS = 144  # The factor is a running mean over about this many busy slots.
_MISFIT_MEMORY_SLOTS = 72  # The misfit is a running mean over about this many measured slots.
_FIRST_EVIDENCE = 0.001  # The document's own rates count for this many busy slots.
_SETTLED_EVIDENCE = 3  # A factor is settled after this many busy slots.
_LARGEST_LOG_FACTOR = np.log(20)
_LARGEST_LOG_ERROR = 0.5  # Once a factor is settled, each slot's error is clipped to this.
_LEAST_SLOTS = 18  # A misfit counts as lasting only after this many measured slots.
_TOLERATED_RATIO = 0.15  # A misfit is taken for noise up to this fraction of the load,
_TOLERATED_LOAD = 0.02  # plus this much load.


@dataclass(frozen=True, eq=False)
class Calibration:
    """How measured loads have compared with modelled loads so far.

    Attributes:
        log_factor: the logarithm of the factor by which the document's load must be multiplied. It
            stays 0 unless the document sets `learner.calibrate`.
        evidence: the number of busy slots that the factor rests on.
        gap: the recent mean distance between the measured and the modelled load.
        load: the recent mean of the larger of those two loads.
        slots: the number of measured slots that `gap` and `load` are averaged over.
    """

    log_factor: Floats
    evidence: Floats
    gap: Floats
    load: Floats
    slots: Floats

    @property
    def contradicted(self) -> NDArray[np.bool_]:
        """Return a mask of where measured loads have long missed the model by more than noise."""
        tolerated = _TOLERATED_RATIO * self.load + _TOLERATED_LOAD
        return (self.slots >= _LEAST_SLOTS) & (self.gap > tolerated)


def start(network: Network) -> Calibration:
    """Return the calibration before any slot, which assumes that the document is right."""
    zeros = np.zeros(len(network.access_points))
    return Calibration(zeros, zeros + _FIRST_EVIDENCE, zeros, zeros, zeros)


def calibrated(network: Network, calibration: Calibration | None) -> Network:
    """Return the network with each access point's rates divided by its factor.

    A network that does not set `learner.calibrate` is returned unchanged.
    """
    if not (network.learner.calibrate and calibration):
        return network
    factor = np.exp(calibration.log_factor)[network.link_access_point]
    return network.with_rates(network.link_rate_bps / factor)


def learn(network: Network, old: Calibration, modelled: Floats, measured: Floats) -> Calibration:
    """Return the calibration after one slot.

    The `modelled` loads already include the factors. The `measured` loads are NaN where unknown.
    """
    seen = ~np.isnan(measured) & ~network.flagged(network.down)
    measured = np.nan_to_num(measured)
    explained_as_full = (measured >= FULL) & (measured <= 1) & (modelled > measured)
    modelled = np.where(explained_as_full, measured, modelled)

    slots = np.minimum(old.slots + seen, _MISFIT_MEMORY_SLOTS)
    rate = seen / np.maximum(slots, 1)
    larger = np.maximum(measured, modelled)
    # Loads above 1 are scaled down, so that one absurd slot cannot pass for a lasting misfit.
    scale = 1 / np.maximum(larger, 1)
    gap = old.gap + rate * (scale * np.abs(measured - modelled) - old.gap)
    load = old.load + rate * (scale * larger - old.load)
    if not network.learner.calibrate:
        return Calibration(old.log_factor, old.evidence, gap, load, slots)

    usable = seen & ~explained_as_full & (measured > 0) & (modelled > 0)
    # The factor matters near the threshold, so a busy slot counts for more.
    weight = usable * np.minimum(larger / network.objective.load_threshold, 1) ** 2
    error = np.log(np.where(usable, measured, 1)) - np.log(np.where(usable, modelled, 1))
    most = np.where(old.evidence < _SETTLED_EVIDENCE, _LARGEST_LOG_FACTOR, _LARGEST_LOG_ERROR)
    evidence = np.minimum(old.evidence + weight, _FACTOR_MEMORY_SLOTS)
    log_factor = old.log_factor + weight / evidence * np.clip(error, -most, most)
    log_factor = np.clip(log_factor, -_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)
    return Calibration(log_factor, evidence, gap, load, slots)


def carried(carry: Carry, old: Calibration) -> Calibration:
    """Return the calibration for an edited network.

    If the edit changed an access point's rates, its evidence and misfit start again. Its factor
    absorbs the mean change in its rates, because the same error would otherwise be corrected twice.
    """
    new = carry.new
    if bool(new.learner.calibrate) != bool(carry.old.learner.calibrate):
        return start(new)
    change = np.log(new.unit_load / carry.per_link(carry.old.unit_load, np.nan))
    kept, size = ~np.isnan(change), len(new.access_points)
    cells = new.link_access_point[kept]
    links = np.maximum(np.bincount(cells, minlength=size), 1)
    mean_change = np.bincount(cells, change[kept], size) / links
    same = np.bincount(cells, np.abs(change[kept]), size) / links < 0.01
    log_factor = carry.per_access_point(old.log_factor)
    if new.learner.calibrate:
        log_factor = np.clip(log_factor - mean_change, -_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)
    evidence = carry.per_access_point(old.evidence, _FIRST_EVIDENCE)
    gap, load, slots = (same * carry.per_access_point(x) for x in (old.gap, old.load, old.slots))
    return Calibration(log_factor, np.where(same, evidence, _FIRST_EVIDENCE), gap, load, slots)
