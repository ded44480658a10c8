import re
from itertools import combinations

import numpy as np
import pytest

from perone.pictures.cell_map import Layout, cell_map
from perone.pictures.moment import Moment
from perone.pictures.templates import draw
from tests.networks import build, document, random_rates


@pytest.mark.parametrize("seed", range(60))
def test_any_layout_gives_a_map_with_its_cells_apart_and_inside_it(seed):
    """Cells may share a mast, lie in a line, lack a position or an azimuth, or be out."""
    rng = np.random.default_rng(seed)
    network = build(document(random_rates(rng)))
    cells = len(network.access_points)
    network = network.with_down(network.access_points[: rng.integers(0, cells + 1)])
    sites = rng.choice([0, 0, 0, 400, 1e6, np.nan], (cells, 2))
    locations = rng.choice([0.0, 100, 900], (len(network.locations), 2))
    layout = Layout(sites, rng.choice([0, 10, 350, 120, np.nan], cells), locations)
    shares = network.softmax(rng.uniform(0, 1, len(network.link_location)))
    moment = Moment.from_shares(network, shares, rng.choice([0, 1, 30.0], len(network.locations)))
    focus = int(rng.integers(cells))
    found = cell_map(layout, moment, focus, shares)

    assert not re.search(r"\b(nan|inf)\b", draw("cell_map", found, "modelled load"))
    assert [s.cell.id for s in found.shapes if s.is_focus] == [network.access_points[focus]]
    assert all(one.path != other.path for one, other in combinations(found.shapes, 2))
    for shape in found.shapes:
        x, y = map(float, re.match(r"M(\S+) ([\d.-]+)", shape.path).groups())
        assert (0 <= x <= found.width, 0 <= y <= found.height) == (True, True)
