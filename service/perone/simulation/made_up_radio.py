"""A made-up radio network for the demo to steer: it takes offsets, and answers with cell loads.

It shares nothing with the controller's model. It has shadowing that its document does not tell of,
interference that grows with load, crowds that move, and counters that stop at 1.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from perone.model.document import NetworkDocument
from perone.model.objective import Floats

_SITE_SPACING_M, _RADIUS_M, _SQUARE_M = 500.0, 750.0, 35.0
_AZIMUTHS_DEG, _BEAMWIDTH_DEG, _BACK_LOBE_DB = (30, 150, 270), 65.0, 25.0
_SIGNAL_AT_1_KM_DBM, _LOSS_A_DECADE_DB, NOISE_DBM = -68.0, 37.0, -95.0
_SHADOWING_DB, _SHADOWING_WAVES = 6.0, 24
_BITS_A_HERTZ = 0.2, 6.0  # The slowest and the fastest coding.
HYSTERESIS_DB, _LEAST_BORDER_SQUARES = 2.0, 3
_PEAK_LOAD = 1.3  # Of the busiest cell at the busy hour, with no controller.
_SLOTS_A_DAY, _DAYS = 144, 4

BUSY_SLOT = 90
"""The slot of each day that starts at 15:00."""


class MadeUpRadio:
    """Seven sites of three sectors on one carrier, over some `days` of ten-minute slots.

    Attributes:
        document: What its operator knows: the cells, their relations and counts of handovers.
        cells: Their ids, in the order of loads.
        squares, signal_dbm, demand: Its places, in metres as east + i north; [squares, cells]; and
            [slots, squares].
        relations: The indices of each relation's source, and of its target.
    """

    def __init__(self, seed: int = 0, days: int = _DAYS) -> None:
        rng = np.random.default_rng(seed)
        # Positions are complex numbers, in metres: east + i north.
        ring = _SITE_SPACING_M * np.exp(2j * np.pi * np.arange(6) / 6)
        shifts = rng.uniform(-60, 60, (7, 2)) @ [1, 1j]
        sites = np.asarray(np.append(0, ring) + shifts, np.complex128).round()
        axis = np.arange(-_RADIUS_M, _RADIUS_M, _SQUARE_M)
        squares = (axis + 1j * axis[:, None]).ravel()
        self.squares = squares = squares[abs(squares) < _RADIUS_M]

        self.cells = [f"{site}{sector}" for site in "ABCDEFG" for sector in (1, 2, 3)]
        self.signal_dbm = _signals_dbm(rng, sites, squares)
        self._signal_mw = 10 ** (self.signal_dbm / 10)
        self._strongest = self.signal_dbm.argmax(axis=1)
        borders = _border_squares(self.signal_dbm)
        self.relations = np.nonzero(borders >= _LEAST_BORDER_SQUARES)
        self.document = _document(self.cells, sites, self.relations, borders)

        self.demand = _demand(rng, squares, days)
        busy = range(BUSY_SLOT, len(self.demand), _SLOTS_A_DAY)
        for _ in range(8):  # Load grows faster than traffic, so the scale is approached in steps.
            self.demand *= (_PEAK_LOAD / max(self.loads(slot).max() for slot in busy)) ** 0.6

    def loads(self, slot: int, offsets_db: Sequence[float] | None = None) -> Floats:
        """The part of its resource blocks that each cell's users need, which may be above 1.

        `offsets_db` are in the order of the document's relations. With none, nothing is steered.
        """
        serving = self._strongest if offsets_db is None else self._serving(offsets_db)
        wanted_mw = self._signal_mw[np.arange(len(serving)), serving]
        loads = np.full(len(self.cells), 0.5)
        for _ in range(12):  # A cell interferes as much as it sends, which raises others' loads.
            sending = np.minimum(loads, 1)
            interference_mw = self._signal_mw @ sending - wanted_mw * sending[serving]
            sinr = wanted_mw / (interference_mw + 10 ** (NOISE_DBM / 10))
            blocks = self.demand[slot] / self.bits_a_hertz(sinr)
            loads = np.asarray(np.bincount(serving, blocks, len(self.cells)), np.float64)
        return loads

    def bits_a_hertz(self, sinr: Floats) -> Floats:
        """What a link of this quality carries."""
        return np.asarray(np.clip(np.log2(1 + sinr), *_BITS_A_HERTZ))

    def _serving(self, offsets_db: Sequence[float]) -> NDArray[np.intp]:
        """Each square's cell. Users start on the strongest, and event A3 may hand them over."""
        bonus_db = np.full((len(self.cells),) * 2, -np.inf)
        bonus_db[self.relations] = np.asarray(offsets_db) - HYSTERESIS_DB
        np.fill_diagonal(bonus_db, 0)
        return np.asarray((self.signal_dbm + bonus_db[self._strongest]).argmax(axis=1))


def counters(loads: Floats) -> Floats:
    """The loads as cells report them: none is above 1."""
    return np.minimum(loads, 1)


def _signals_dbm(
    rng: np.random.Generator, sites: NDArray[np.complex128], squares: NDArray[np.complex128]
) -> Floats:
    """[squares, cells]. A site's sectors share its shadowing, which is a sum of random waves."""
    way = squares[:, None] - sites
    path_db = _LOSS_A_DECADE_DB * np.log10(np.maximum(abs(way), 35) / 1000)
    shape = len(sites), _SHADOWING_WAVES
    waves = np.exp(2j * np.pi * rng.random(shape)) / rng.uniform(150, 600, shape)
    turns = (squares[:, None, None] * waves).real + rng.random(shape)
    shadow_db = _SHADOWING_DB * np.sqrt(2 * _SHADOWING_WAVES) * np.cos(2 * np.pi * turns).mean(2)
    bearing_deg = 90 - np.degrees(np.angle(way))
    aside_deg = (bearing_deg[:, :, None] - _AZIMUTHS_DEG + 180) % 360 - 180
    antenna_db = np.minimum(12 * (aside_deg / _BEAMWIDTH_DEG) ** 2, _BACK_LOBE_DB)
    signal_dbm = (_SIGNAL_AT_1_KM_DBM - path_db - shadow_db)[:, :, None] - antenna_db
    return np.asarray(signal_dbm.reshape(len(squares), -1))


def _border_squares(signal_dbm: Floats) -> NDArray[np.int64]:
    """[cells, cells]: in how many squares these two are the strongest two."""
    counts = np.zeros((signal_dbm.shape[1],) * 2, np.int64)
    second, first = signal_dbm.argsort(axis=1)[:, -2:].T
    np.add.at(counts, (first, second), 1)
    return counts + counts.T


def _document(
    cells: Sequence[str],
    sites: NDArray[np.complex128],
    relations: tuple[NDArray[np.intp], ...],
    handovers: NDArray[np.int64],
) -> NetworkDocument:
    sectors = [(site, azimuth) for site in sites.tolist() for azimuth in _AZIMUTHS_DEG]
    return NetworkDocument.model_validate(
        {
            "access_points": [
                {"id": id, "x": site.real, "y": site.imag, "azimuth_deg": azimuth}
                for id, (site, azimuth) in zip(cells, sectors, strict=True)
            ],
            "neighbours": [
                {"from": cells[j], "to": cells[k], "handovers": int(handovers[j, k])}
                for j, k in zip(*relations, strict=True)
            ],
            "handover": {"hysteresis_db": HYSTERESIS_DB},
            "learner": {"kind": "predictive"},
        }
    )


def _demand(rng: np.random.Generator, squares: NDArray[np.complex128], days: int) -> Floats:
    """[slots, squares]: homes everywhere, and three crowds that go a little further each day."""
    day, slot = np.divmod(np.arange(days * _SLOTS_A_DAY)[:, None], _SLOTS_A_DAY)
    hour = 24 * slot / _SLOTS_A_DAY

    def around(peak: float, hours: float) -> Floats:
        return np.asarray(np.exp(-((((hour - peak + 12) % 24 - 12) / hours) ** 2)))

    demand = (0.3 + 0.7 * around(18, 6)) * np.ones(len(squares))
    for peak in 12, 15, 18:
        turns = rng.random() + hour / 48 + 0.01 * day
        centre = rng.uniform(200, 500) * np.exp(2j * np.pi * turns)
        demand += 10 * around(peak, 4) * np.exp(-((abs(squares - centre) / 130) ** 2))
    return np.asarray(demand * rng.lognormal(0, 0.3, demand.shape) / len(squares) * 20)
