"""A made-up city for the demo, with homes, offices, and a crowd that moves through the day."""

from datetime import UTC, datetime

import numpy as np

from perone.model.build import build_network
from perone.model.document import AccessPoint, Grid, Learner, NetworkDocument
from perone.model.objective import Floats
from perone.model.radio import Radio
from perone.simulation.made_up_radio import SLOT_SECONDS, SLOTS_A_DAY, daily_peak
from perone.traces.trace import Trace

_SIDE = 12  # The city is a grid with this many squares on each side.
_SQUARE_M = 150.0
_DAYS = 10
_PEAK_LOAD = 1.5  # The highest load of any access point under strongest signal.


def made_up_city() -> tuple[NetworkDocument, Trace]:
    """Return a network of 9 access points and 144 locations, and ten days of demand for it.

    The random numbers are seeded, so every call returns the same city.
    """
    rng = np.random.default_rng(0)
    sites = np.mgrid[300:1800:600, 300:1800:600].reshape(2, -1).T + rng.uniform(-90, 90, (9, 2))
    document = NetworkDocument(
        access_points=[
            AccessPoint(id=f"ap{n + 1}", x=x, y=y, power_dbm=43 if n == 4 else 33)
            for n, (x, y) in enumerate(sites.round().tolist())
        ],
        grid=Grid(rows=_SIDE, columns=_SIDE, side_m=_SQUARE_M),
        radio=Radio(candidates=4),
        learner=Learner(kind="predictive", shadow=True),
    )
    network = build_network(document)

    slots = np.arange(_DAYS * SLOTS_A_DAY)
    day, hour = slots[:, None] // SLOTS_A_DAY, (slots[:, None] % SLOTS_A_DAY) / 6
    # Positions are fractions of the city's width.
    north, east = (np.array(np.divmod(np.arange(_SIDE**2), _SIDE)) + 0.5) / _SIDE

    def spot(x: float | Floats, y: float | Floats, radius: float) -> Floats:
        """Return each location's weight in a bell-shaped hot spot that is centred on (x, y)."""
        return np.asarray(np.exp(-((east - x) ** 2 + (north - y) ** 2) / radius**2))

    homes = 0.2 + 0.7 * daily_peak(hour, 20.5, 3)
    offices = 3 * daily_peak(hour, 13, 4) * spot(0.5, 0.5, 0.3)
    # The crowd circles the centre once a day, and is a little further on each day.
    angle = 2 * np.pi * hour / 24 + 0.03 * day
    crowd_spot = spot(0.5 + 0.3 * np.cos(angle), 0.5 + 0.3 * np.sin(angle), 0.15)
    crowd = 4 * daily_peak(hour, 16, 6) * crowd_spot
    demand = (homes + offices + crowd) * rng.lognormal(0, 0.15, (len(slots), _SIDE**2))
    demand *= _PEAK_LOAD / max(network.loads(network.strongest, row).max() for row in demand)
    monday = int(datetime(2024, 1, 8, tzinfo=UTC).timestamp())
    return document, Trace(monday + SLOT_SECONDS * slots, network.locations, demand)
