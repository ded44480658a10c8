"""Cells as radio transmitters, and the power that a location receives from each of them."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from perone.model.objective import Floats

BEAMWIDTH_DEG = 65.0  # The default half-power beamwidth of a sector.
_MOST_ATTENUATION_DB = 30.0


def sector_gain(bearing_deg: Floats, azimuth_deg: Floats, beamwidth_deg: Floats) -> Floats:
    """Return the gain of a sector antenna toward a bearing, as a linear factor.

    The pattern is that of 3GPP TR 38.901: −min(12 (angle / beamwidth)², 30) dB. Angles are
    clockwise from north. An infinite beamwidth gives the same gain in all directions.
    """
    turns = (bearing_deg - azimuth_deg) / 360
    turns -= np.rint(turns)
    turns *= 360 / np.maximum(beamwidth_deg, 1e-9)
    loss = np.minimum(np.square(turns, out=turns), _MOST_ATTENUATION_DB / 12, out=turns)
    loss *= -1.2 * np.log(10)
    return np.exp(loss, out=loss)


@dataclass(frozen=True, eq=False)
class Transmitters:
    """The positions, powers, antennas and carriers of some cells.

    `points` is [cells, 2], in metres east and north, and the other fields are [cells]. An
    omnidirectional cell has an infinite beamwidth. Cells with the same number in `carrier`
    interfere with each other.
    """

    points: Floats
    power_mw: Floats
    azimuth_deg: Floats
    beamwidth_deg: Floats
    bandwidth_hz: Floats
    carrier: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.points)

    def take(self, cells: NDArray[np.intp]) -> "Transmitters":
        """Return only the cells with these indices, in this order."""
        return Transmitters(*(getattr(self, field.name)[cells] for field in fields(self)))

    @cached_property
    def has_sectors(self) -> bool:
        """Return whether any cell has a directional antenna."""
        return bool(np.isfinite(self.beamwidth_deg).any())

    @cached_property
    def has_one_bandwidth(self) -> bool:
        """Return whether all cells have the same bandwidth."""
        return bool(np.ptp(self.bandwidth_hz) == 0)

    @cached_property
    def _east_and_north(self) -> Floats:
        return np.ascontiguousarray(self.points.T)

    @cached_property
    def _masts(self) -> tuple[NDArray[np.complex128], NDArray[np.intp]]:
        """Return the distinct positions, as east + i north, and each cell's index into them."""
        return np.unique(self.points[:, 0] + 1j * self.points[:, 1], return_inverse=True)

    def received_mw(
        self, locations: Floats, cells: NDArray[np.intp], exponent: float, min_distance_m: float
    ) -> Floats:
        """Return the power [locations, some] that each location receives from some of the cells.

        `cells` holds indices: [locations, some], or [some] for the same cells at every location.
        Stored state depends on the order of the links, so the rounding of this formula must not
        change.
        """
        apart = locations[:, None] - self.points[cells]
        east, north = apart[..., 0], apart[..., 1]
        metres = np.maximum(np.hypot(east, north), min_distance_m)
        received: Floats = self.power_mw[cells] * metres**-exponent
        if self.has_sectors:
            bearing = np.degrees(np.arctan2(east, north))
            received *= sector_gain(bearing, self.azimuth_deg[cells], self.beamwidth_deg[cells])
        return received

    def all_received_mw(self, locations: Floats, exponent: float, min_distance_m: float) -> Floats:
        """Return the power [locations, cells] that each location receives from every cell.

        This equals `received_mw` up to rounding. It reuses two buffers, and is several times
        faster.
        """
        squared = locations[:, :1] - self._east_and_north[0]
        spare = locations[:, 1:] - self._east_and_north[1]
        np.square(squared, out=squared)
        squared += np.square(spare, out=spare)
        if squared.min() < min_distance_m**2:
            np.maximum(squared, min_distance_m**2, out=squared)
        received: Floats = np.divide(self.power_mw, _power(squared, exponent / 2, spare), out=spare)
        if self.has_sectors:
            masts, mast = self._masts
            bearing = np.arctan2(locations[:, :1] - masts.real, locations[:, 1:] - masts.imag)
            np.take(np.degrees(bearing), mast, axis=1, out=squared, mode="clip")
            received *= sector_gain(squared, self.azimuth_deg, self.beamwidth_deg)
        return received


def _power(base: Floats, exponent: float, out: Floats) -> Floats:
    """Write `base ** exponent` to `out`, using products and square roots where possible."""
    integer, quarters = divmod(exponent * 4, 4)
    if not integer or quarters not in (0, 1, 2, 3):
        np.log(base, out=out)
        out *= exponent
        return np.exp(out, out=out)
    if quarters:
        np.sqrt(base, out=out)
        if quarters == 3:
            out *= base
        if quarters != 2:
            np.sqrt(out, out=out)
    else:
        out.fill(1)
    for _ in range(int(integer)):
        out *= base
    return out
