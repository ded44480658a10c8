"""A made-up radio network for the demo to steer. It takes offsets, and returns cell loads.

It shares nothing with the controller's model, so it is a fair test. It has shadowing that its
document does not mention, interference that grows with load, crowds that move, and load counters
that stop at 1.

Handovers follow 3GPP's event A3: a user moves to a neighbour whose signal, plus the relation's
offset, exceeds the serving cell's signal by more than the hysteresis.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from perone.model.cells import Indices, sum_by
from perone.model.document import NetworkDocument
from perone.model.objective import Floats

_SITE_SPACING_M = 500.0
_RADIUS_M = 750.0  # Users are in a disc of this radius, which is divided into squares.
_SQUARE_M = 35.0
_AZIMUTHS_DEG = 30, 150, 270
_BEAMWIDTH_DEG = 65.0
_BACK_LOBE_DB = 25.0  # The most that an antenna loses away from its axis.
_SIGNAL_AT_1_KM_DBM = -68.0
_LOSS_A_DECADE_DB = 37.0  # The path loss for each tenfold increase in distance.
_SHADOWING_DB = 6.0  # The standard deviation of the shadowing.
_SHADOWING_WAVES = 24
_BITS_A_HERTZ = 0.2, 6.0  # The spectral efficiency of the slowest and of the fastest coding.
_LEAST_BORDER_SQUARES = 3  # Neighbours are the two strongest cells in at least this many squares.
_PEAK_LOAD = 1.3  # The load of the busiest cell at the busy hour, with no controller.

NOISE_DBM = -95.0
HYSTERESIS_DB = 2.0
SLOT_SECONDS = 600
SLOTS_A_DAY = 144
BUSY_SLOT = 90
"""The index, within each day, of the slot that starts at 15:00."""

_Positions = NDArray[np.complex128]  # In metres, as east + i × north.


class MadeUpRadio:
    """Seven sites of three sectors on one carrier, with `days` of demand in ten-minute slots.

    Attributes:
        document: what the operator knows, which is the cells, their relations, and handover counts.
        cells: the cells' ids, in the order of all arrays of loads.
        squares: the position of each square of ground, in metres as east + i × north.
        signal_dbm: [squares, cells], the received signal.
        demand: [slots, squares].
        relations: two arrays, with the index of each relation's source and of its target.
    """

    def __init__(self, seed: int = 0, days: int = 4) -> None:
        rng = np.random.default_rng(seed)
        # One site is in the middle, and six are in a ring around it.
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
        busy = range(BUSY_SLOT, len(self.demand), SLOTS_A_DAY)
        for _ in range(8):  # Load grows faster than traffic, so the scale is approached in steps.
            self.demand *= (_PEAK_LOAD / max(self.loads(slot).max() for slot in busy)) ** 0.6

    def loads(self, slot: int, offsets_db: Sequence[float] | None = None) -> Floats:
        """Return the fraction of its resource blocks that each cell's users need. It may exceed 1.

        `slot` is an index into `demand`. `offsets_db` are in the order of the document's relations.
        Without them, every square is served by its strongest cell.
        """
        serving = self._strongest if offsets_db is None else self._serving(offsets_db)
        wanted_mw = self._signal_mw[np.arange(len(serving)), serving]
        loads = np.full(len(self.cells), 0.5)
        # A cell interferes in proportion to its load, which raises the other cells' loads. So the
        # loads are found by iterating toward a fixed point.
        for _ in range(12):
            sending = np.minimum(loads, 1)
            interference_mw = self._signal_mw @ sending - wanted_mw * sending[serving]
            sinr = wanted_mw / (interference_mw + 10 ** (NOISE_DBM / 10))
            blocks = self.demand[slot] / self.bits_a_hertz(sinr)
            loads = sum_by(serving, blocks, len(self.cells))
        return loads

    def bits_a_hertz(self, sinr: Floats) -> Floats:
        """Return the spectral efficiency in bit/s per Hz, for each SINR as a linear ratio."""
        return np.asarray(np.clip(np.log2(1 + sinr), *_BITS_A_HERTZ))

    def _serving(self, offsets_db: Sequence[float]) -> Indices:
        """Return each square's cell. Users start on the strongest, and A3 may move them once."""
        bonus_db = handover_bonus_db(len(self.cells), self.relations, np.asarray(offsets_db))
        return np.asarray((self.signal_dbm + bonus_db[self._strongest]).argmax(axis=1))


def counters(loads: Floats) -> Floats:
    """Return the loads as the cells' counters report them, which is never above 1."""
    return np.minimum(loads, 1)


def handover_bonus_db(cells: int, relations: tuple[Indices, ...], offsets_db: Floats) -> Floats:
    """Return what event A3 adds to each cell's signal, as a matrix [serving cell, other cell].

    A neighbour gets its relation's offset minus the hysteresis, and the serving cell gets 0. Any
    other cell gets −∞, so that no user is handed over to it.
    """
    bonus_db = np.full((cells, cells), -np.inf)
    bonus_db[relations] = offsets_db - HYSTERESIS_DB
    np.fill_diagonal(bonus_db, 0)
    return bonus_db


def daily_peak(hour: Floats, peak_hour: float, width_hours: float) -> Floats:
    """Return a bell curve over the hour of the day, which is 1 at `peak_hour` and wraps around."""
    return np.asarray(np.exp(-((((hour - peak_hour + 12) % 24 - 12) / width_hours) ** 2)))


def _signals_dbm(rng: np.random.Generator, sites: _Positions, squares: _Positions) -> Floats:
    """Return the signal [squares, cells] after path loss, shadowing and the antenna's pattern.

    The sectors of a site share its shadowing, which is a sum of random plane waves.
    """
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


def _border_squares(signal_dbm: Floats) -> Indices:
    """Return, for each pair [cells, cells], in how many squares those two are the strongest."""
    counts = np.zeros((signal_dbm.shape[1],) * 2, np.intp)
    second, first = signal_dbm.argsort(axis=1)[:, -2:].T
    np.add.at(counts, (first, second), 1)
    return counts + counts.T


def _document(
    cells: Sequence[str], sites: _Positions, relations: tuple[Indices, ...], handovers: Indices
) -> NetworkDocument:
    """Return the network's document. `handovers` [cells, cells] gives each relation's count."""
    sectors = [(site, azimuth) for site in sites.tolist() for azimuth in _AZIMUTHS_DEG]
    document = {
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
    return NetworkDocument.model_validate(document)


def _demand(rng: np.random.Generator, squares: _Positions, days: int) -> Floats:
    """Return the demand [slots, squares], which the caller scales.

    There are homes everywhere, and three crowds that circle the centre and go a little further each
    day.
    """
    day, slot = np.divmod(np.arange(days * SLOTS_A_DAY)[:, None], SLOTS_A_DAY)
    hour = 24 * slot / SLOTS_A_DAY
    demand = (0.3 + 0.7 * daily_peak(hour, 18, 6)) * np.ones(len(squares))
    for peak in 12, 15, 18:
        turns = rng.random() + hour / 48 + 0.01 * day
        centre = rng.uniform(200, 500) * np.exp(2j * np.pi * turns)
        demand += 10 * daily_peak(hour, peak, 4) * np.exp(-((abs(squares - centre) / 130) ** 2))
    return np.asarray(demand * rng.lognormal(0, 0.3, demand.shape) / len(squares) * 20)
