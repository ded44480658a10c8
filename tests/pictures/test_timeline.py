import re

import numpy as np
import pytest

from perone.pictures import timeline
from tests.networks import build, document


@pytest.mark.parametrize("seed", range(10))
def test_a_heat_map_has_each_load_in_its_place_and_shade(seed):
    rng, network = np.random.default_rng(seed), build(document())
    places = np.cumsum(rng.integers(1, 4, 40))
    loads = rng.choice([0.1, 0.3, 0.5, 0.8, 0.81, 1.0, np.nan], (40, 2))
    names = {0.1: "q1", 0.3: "q2", 0.5: "q3", 0.8: "q4", 0.81: "over", 1.0: "full"}
    axis = timeline.time_axis((600 * places).tolist(), network.schedule)
    heat = timeline.heat_map(network, axis, loads, [1, 0])
    drawn = {
        (int(x) + step, int(y)): shade
        for shade, path in heat.paths.items()
        for x, y, run in re.findall(r"M(\d+) (\d+)h(\d+)", path)
        for step in range(int(run))
    }
    assert drawn == {
        (place - places[0], 1 - cell): names.get(loads[slot, cell], "unknown")
        for slot, place in enumerate(places)
        for cell in (0, 1)
    }


def test_one_overloaded_slot_in_a_month_still_shows():
    network, loads = build(document()), np.full((4320, 2), 0.1)
    loads[2001, 1] = 0.9
    axis = timeline.time_axis(range(0, 600 * 4320, 600), network.schedule)
    heat = timeline.heat_map(network, axis, loads, timeline.busiest(network, loads))
    assert [(id, overloaded_slots) for id, overloaded_slots, _ in heat.rows] == [("y", 1), ("x", 0)]
    assert heat.paths["over"].startswith("M1992 0h12")  # Twelve slots to a column.
