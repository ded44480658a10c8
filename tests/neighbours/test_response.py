import numpy as np
import pytest

from perone.steering.estimation.borders import build_border_model
from perone.steering.estimation.own_loads import LoadEstimate, update_estimate
from perone.steering.estimation.response import band_fractions
from tests.networks import build

PAIR = {
    "access_points": [{"id": "a"}, {"id": "b"}],
    "neighbours": [{"from": "a", "to": "b"}, {"from": "b", "to": "a"}],
}


@pytest.mark.parametrize(("width", "cost"), [(0.5, 1.6), (2, 0.8)])
def test_how_much_a_db_moves_and_what_that_costs_are_learned_from_loads(width, cost):
    rng, bands = np.random.default_rng(3), build_border_model(build(PAIR).cells)
    learned, none_down = LoadEstimate.prior(bands.cells), np.zeros(2, bool)
    for offset_db in rng.choice([0.0, 4.0], 400):
        moved = (bands.relation == 0) & (bands.start_db < offset_db - 2)
        leaving = 0.6 * width * bands.fraction[moved]
        loads = np.array([0.6 - leaving.sum(), 0.2 + cost * leaving @ bands.cost[moved]])
        measured, applied_db = loads * rng.lognormal(0, 0.03, 2), np.array([offset_db, -offset_db])
        learned, _ = update_estimate(bands, learned, measured, applied_db, none_down)
    first_two_db = (bands.relation == 0) & (bands.start_db < 2)
    found = (
        band_fractions(bands, learned.response)[first_two_db].sum()
        / bands.fraction[first_two_db].sum()
    )
    assert (found, np.exp(learned.response.log_cost[0])) == pytest.approx((width, cost), rel=0.1)
    assert learned.level == pytest.approx([0.6, 0.2], rel=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_each_cell_keeps_a_core_whichever_of_its_borders_are_found_wider(seed):
    rng, ids = np.random.default_rng(seed), "abcdef"
    relations = [{"from": s, "to": t} for s in ids for t in ids if s != t]
    relations[rng.integers(len(relations))]["locked"] = True
    document = {"access_points": [{"id": each} for each in ids], "neighbours": relations}
    bands = build_border_model(build(document).cells)
    is_wider = rng.random(len(relations)) < 0.1
    width = np.where(is_wider, 6.0, 1.0)
    touched = bands.cells.sum_from(is_wider * 1.0) > 0
    assert 0 < touched.sum() < len(ids)

    def movable(width):
        parts = bands.fraction * width[bands.relation] * bands.depletion(width)
        return bands.cells.sum_from(bands.per_relation(parts))

    assert movable(width)[touched] == pytest.approx(0.8)
    assert movable(width)[~touched] == pytest.approx(movable(np.ones(len(width)))[~touched])
    assert (movable(width) <= 0.8 + 1e-12).all()
