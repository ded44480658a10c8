"""Radio networks for moving users whose path loss and rates come from two simulators on PyPI.

    pip install AIMM_simulator mobile-env

The sites, the shadowing and five days of crowds are made up here.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from perone.model.document import NetworkDocument

SIDE_M, SQUARE_M, DAYS = 1200, 20, 5


class OutsideRadio:
    """What `MovingUsers` needs of a radio network. The busiest cell peaks at about `peak_load`."""

    def __init__(self, seed, peak_load=1.4):
        rng, axis = np.random.default_rng([seed, 3]), np.arange(0, SIDE_M, SQUARE_M) - SIDE_M / 2
        self.squares = (axis + 1j * axis[:, None]).ravel()
        columns = []
        for site, signals_dbm in self.sites(rng):
            shadow = gaussian_filter(rng.normal(size=(len(axis),) * 2), 3).ravel()
            columns += [
                each(self.squares - site) + 5 * shadow / shadow.std() for each in signals_dbm
            ]
        self.signal_dbm = np.column_stack(columns)
        self.cells = [f"c{n}" for n in range(len(columns))]
        second, first = self.signal_dbm.argsort(axis=1)[:, -2:].T
        borders = np.zeros((len(columns),) * 2)
        np.add.at(borders, (np.r_[first, second], np.r_[second, first]), 1)
        self.relations = np.nonzero(borders >= 3)
        self.document = NetworkDocument.model_validate(
            {
                "access_points": [{"id": id} for id in self.cells],
                "neighbours": [
                    {"from": self.cells[j], "to": self.cells[k], "handovers": borders[j, k]}
                    for j, k in zip(*self.relations, strict=True)
                ],
                "handover": {},
            }
        )
        hour = np.arange(DAYS * 144)[:, None] % 144 / 6
        self.demand = (0.6 - 0.4 * np.cos((hour - 4) * np.pi / 12)) * np.ones(len(self.squares))
        for peak in 11, 14, 17, 20:
            near = np.exp(-((abs(self.squares - rng.uniform(-400, 400, 2) @ [1, 1j]) / 140) ** 2))
            self.demand += 8 * np.exp(-(((hour - peak) / 4) ** 2)) * near
        self.demand *= rng.lognormal(0, 0.3, self.demand.shape)
        mw = 10 ** (self.signal_dbm / 10)
        bits = self.bits_a_hertz(mw.max(axis=1) / (0.6 * (mw.sum(axis=1) - mw.max(axis=1))))
        busiest = max(np.bincount(first, row / bits).max() for row in self.demand[:144])
        self.demand *= peak_load / busiest / 1.25


def ring(radius_m, count, rng):
    turns = (np.arange(count) + rng.uniform(-0.1, 0.1, count)) / count
    return radius_m * np.exp(2j * np.pi * turns)


def by_distance(loss_db, power_dbm, azimuth_deg=None):
    """The signal at each of some ways from a site, for a loss by distance and perhaps a sector."""
    metres = np.geomspace(15, 2 * SIDE_M, 200)
    table = [loss_db(each) for each in metres]

    def signal_dbm(way):
        aside_deg = (np.degrees(np.angle(way)) - (azimuth_deg or 0) + 180) % 360 - 180
        antenna_db = 0 if azimuth_deg is None else np.minimum(12 * (aside_deg / 65) ** 2, 25) - 14
        return power_dbm - np.interp(abs(way), metres, table) - antenna_db

    return signal_dbm


class Aimm(OutsideRadio):
    """Seven sites of three sectors, with 3GPP's urban macro loss and its tables of coding."""

    def sites(self, rng):
        from AIMM_simulator import CQI_to_64QAM_efficiency, UMa_pathloss

        self._bits = np.array([CQI_to_64QAM_efficiency(cqi) for cqi in range(16)])
        model = UMa_pathloss(fc_GHz=2.1, LOS=False)
        sectors = [by_distance(lambda m: model(0, m), 43, azimuth) for azimuth in (0, 120, 240)]
        return [(site, sectors) for site in (0, *ring(450, 6, rng))]

    def bits_a_hertz(self, sinr):
        from AIMM_simulator import SINR_to_CQI

        return self._bits[np.clip(SINR_to_CQI(10 * np.log10(sinr)), 0, 15)]


class MobileEnv(OutsideRadio):
    """Thirteen cells with no sectors, with Okumura and Hata's loss and Shannon's rate."""

    def sites(self, rng):
        from mobile_env.core.channels import OkumuraHata
        from mobile_env.core.entities import BaseStation, UserEquipment

        station, user = BaseStation(0, (0, 0), 1, 1800, 43, 30), UserEquipment(0, 0, 0, 1, 1.5)

        def loss_db(metres):  # The package's formula takes kilometres, in whole numbers.
            user.x, user.y = metres, 0
            return OkumuraHata().power_loss(station, user) - 3 * (44.9 - 6.55 * np.log10(30))

        cell = [by_distance(loss_db, 49)]
        return [(site, cell) for site in (0, *ring(290, 6, rng), *(1j * ring(520, 6, rng)))]

    def bits_a_hertz(self, sinr):
        return np.log2(1 + np.maximum(sinr, 0.1))
