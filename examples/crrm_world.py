"""A network of 21 cells in the CRRM radio simulator, with made-up demand around moving hot spots.

CRRM computes every signal, rate and throughput, so the network is independent of PerOnE's own
model. A controller is given `document()` and each slot's measured `load`, and answers with offsets.

    world = CrrmWorld("sectors", seed=0)
    slot = world.play(0, numpy.zeros((21, 21)))   # no controller
"""

from dataclasses import dataclass

import CRRM
import numpy as np

LAYOUTS = "sectors", "small_cells", "two_carriers"
CELLS = 21
USERS = 600
SLOTS_PER_DAY = 144
SLOT_SECONDS = 600
HYSTERESIS_DB = 2.0
BANDWIDTH_HZ = 2e7  # Of each carrier.
SITE_DISTANCE_M = 500.0  # Between neighbouring macro sites.
FIRST_SLOT = 1_704_067_200  # Monday 1 January 2024, UTC, in epoch seconds.


@dataclass(frozen=True)
class Slot:
    """The result of one simulated slot.

    Attributes:
        offered: [cells], the true load, which is above 1 where demand exceeds capacity.
        load: [cells], the load as the cells measure it: with 2% noise, and at most 1.
        serving: [users], the index of each user's serving cell.
    """

    offered: np.ndarray
    load: np.ndarray
    serving: np.ndarray


class CrrmWorld:
    """A simulated network of seven macro sites and 600 stationary users.

    Args:
        layout: "sectors" gives each site three sectors. "small_cells" adds 14 small cells among the
            sites instead, and "two_carriers" puts those small cells on a second carrier.
        seed: fixes the users' places, the demand and the noise.
        slots: how many slots of ten minutes can be simulated.
        lap_slots: about how many slots a hot spot takes to circle the centre.
        peak: demand is scaled so that, with no controller, the busiest cell is above this load in
            one slot of ten.
        line_of_sight: whether path loss is that of a line of sight.
        shrunk: divides all differences in signal, in dB, in order to mislead a controller.
        small_rates: multiplies the small cells' rates, also in order to mislead a controller.
    """

    def __init__(
        self,
        layout,
        seed,
        slots=432,
        lap_slots=100,
        peak=1.1,
        line_of_sight=False,
        shrunk=1,
        small_rates=1,
    ):
        if layout not in LAYOUTS:
            raise ValueError(f"layout must be one of {', '.join(LAYOUTS)}")
        rng = np.random.default_rng(seed)
        self.seed, self.ids = seed, [f"cell{j + 1}" for j in range(CELLS)]
        self.time_ms = 1000 * (FIRST_SLOT + SLOT_SECONDS * np.arange(slots))
        self._carrier = np.where(np.arange(CELLS) < 7, 0, int(layout == "two_carriers"))
        users = _scatter(rng, USERS, 1.4 * SITE_DISTANCE_M)
        self._simulator = self._build_simulator(layout, users, line_of_sight, rng)
        self._signal_db = 10 * np.log10(self._simulator.rsrp.data.sum(2)) / shrunk
        # CRRM's interference does not depend on load, so each link's rate is found once.
        self._rate_bps = np.stack([self._rates_on(cell) for cell in range(CELLS)], 1)
        self._rate_bps[:, 7:] *= small_rates
        self._demand_bps = _made_up_demand(users, slots, lap_slots, rng)
        busiest = [self.play(t, np.zeros((CELLS, CELLS))).offered.max() for t in range(slots)]
        self._demand_bps *= peak / np.quantile(busiest, 0.9)

    def document(self):
        """Return a network document with only what an operator would know.

        That is the cells, and a rough count of handovers per relation. The count comes from the
        users whose second or third cell is within 6 dB of their strongest, with added noise.
        """
        order = np.argsort(-self._signal_db, 1)[:, :3]
        top = np.take_along_axis(self._signal_db, order, 1)
        count = np.zeros((CELLS, CELLS))
        for rank in 1, 2:
            np.add.at(count, (order[:, 0], order[:, rank]), top[:, 0] - top[:, rank] < 6)
        count *= np.random.default_rng([self.seed, 1]).lognormal(0, 0.3, count.shape)
        count = np.ceil(50 * (count + count.T))
        return {
            "access_points": [
                {"id": name, "carrier": f"carrier{carrier + 1}", "bandwidth_hz": BANDWIDTH_HZ}
                for name, carrier in zip(self.ids, self._carrier, strict=True)
            ],
            "neighbours": [
                {"from": self.ids[j], "to": self.ids[k], "handovers": int(count[j, k])}
                for j, k in np.argwhere(count > 0)
            ],
            "handover": {"hysteresis_db": HYSTERESIS_DB},
        }

    def play(self, t, offsets_db):
        """Simulate the slot with index `t` under `offsets_db[from, to]`, and return a `Slot`.

        As in event A3, a user leaves its strongest cell for a neighbour whose signal plus offset
        is better by more than the hysteresis.
        """
        users, strongest = np.arange(USERS), self._signal_db.argmax(1)
        ranking_db = self._signal_db + offsets_db[strongest] - HYSTERESIS_DB
        ranking_db[users, strongest] = self._signal_db[users, strongest]
        serving = ranking_db.argmax(1)
        offered = np.bincount(serving, self._demand_bps[t] / self._rate_bps[users, serving], CELLS)
        error = np.random.default_rng([self.seed, 2, t]).lognormal(0, 0.02, CELLS)
        return Slot(offered, np.minimum(offered * error, 1), serving)

    def throughputs_mbps(self, slot):
        """Return each user's throughput in a `Slot`, when every cell shares its band evenly."""
        self._attach(slot.serving)
        return self._simulator.tp.data[np.arange(USERS), self._carrier[slot.serving]]

    def _build_simulator(self, layout, users, line_of_sight, rng):
        """Place the cells of the layout, and return CRRM's simulator for them and the users."""
        angles = np.arange(6) * np.pi / 3
        sites = np.vstack([[0, 0], SITE_DISTANCE_M * np.c_[np.cos(angles), np.sin(angles)]])
        sites, watts = np.c_[sites, np.full(7, 25.0)], np.full(7, 40.0)
        if layout != "sectors":
            small = np.c_[_scatter(rng, 14, 1.3 * SITE_DISTANCE_M), np.full(14, 10.0)]
            sites, watts = np.vstack([sites, small]), np.r_[watts, np.full(14, 2.0)]
        carriers = self._carrier.max() + 1
        parameters = CRRM.Parameters(
            cell_locations=sites,
            ue_initial_locations=np.c_[users, np.full(USERS, 1.5)],
            n_sectors=3 if layout == "sectors" else 1,
            n_subbands=carriers,
            bw_MHz=carriers * BANDWIDTH_HZ / 1e6,
            power_matrix=watts[:, None] * np.eye(carriers)[self._carrier[: len(sites)]],
            h_BS_default=25.0,
            h_UT_default=1.5,
            LOS=line_of_sight,
            smart_update=False,
        )
        simulator = CRRM.Simulator(parameters)
        simulator.update()
        return simulator

    def _attach(self, serving):
        """Attach each user to its cell in `serving` [users], and let CRRM recompute the rates."""
        self._simulator.a.set_data(serving)
        self._simulator.update()

    def _rates_on(self, cell):
        """Return the rate in bit/s [users] that each user would get with this cell to itself."""
        self._attach(np.full(USERS, cell))
        return BANDWIDTH_HZ * self._simulator.se_Shannon.data[:, self._carrier[cell]]


def _scatter(rng, count, radius_m):
    """Return random points [count, 2] in metres, distributed uniformly over a disc."""
    distance, angle = radius_m * np.sqrt(rng.random(count)), rng.uniform(0, 2 * np.pi, count)
    return np.c_[distance * np.cos(angle), distance * np.sin(angle)]


def _made_up_demand(users, slots, lap_slots, rng):
    """Return unscaled demand [slots, users]: a daily rhythm, three moving hot spots, and bursts."""
    time, heat = np.arange(slots)[:, None], np.ones((slots, len(users)))
    for _ in range(3):
        speed = rng.choice([-1, 1]) * rng.uniform(0.7, 1.4) / lap_slots
        turn = np.exp(2j * np.pi * (rng.random() + speed * time))
        centre = rng.uniform(0.4, 1.1) * SITE_DISTANCE_M * turn
        heat += 5 * np.exp(-((np.abs(users @ [1, 1j] - centre) / 130) ** 2) / 2)
    rhythm = 0.7 - 0.3 * np.cos(2 * np.pi * (time / SLOTS_PER_DAY - 1 / 6))
    return rhythm * heat * rng.lognormal(0, 0.5, len(users)) * rng.gamma(4, 1 / 4, heat.shape)
