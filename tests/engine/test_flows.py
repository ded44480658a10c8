import numpy as np
import pytest

import perone
from perone.engine.scoring import flows_under_shares
from perone.store.codec import HEADER_BYTES, decode, encode
from tests.networks import build, document, random_rates, when


@pytest.mark.parametrize("seed", range(20))
def test_flows_are_what_each_location_takes_off_its_strongest_access_point(seed):
    rng = np.random.default_rng(seed)
    rates = random_rates(rng)
    network, demand = build(document(rates)), rng.uniform(1, 5, len(rates))
    shares = network.softmax(rng.uniform(0, 1, len(network.link_location)))
    expected = {}
    for i, j, share in zip(network.link_location, network.link_access_point, shares, strict=True):
        links, to = rates[network.locations[i]], network.access_points[j]
        if (home := max(links, key=links.get)) != to:
            expected[home, to] = expected.get((home, to), 0) + share * demand[i] / links[home]
    found, ids = flows_under_shares(network, shares, demand), network.access_points
    pairs = [(ids[a], ids[b]) for a, b in zip(found.source, found.target, strict=True)]
    assert dict(zip(pairs, found.load, strict=True)) == pytest.approx(expected, rel=1e-6)
    assert sorted(found.load, reverse=True) == list(found.load)


def test_a_receipt_keeps_what_an_offset_moved_and_which_cells_were_out():
    relations = [{"from": "a", "to": "b"}, {"from": "b", "to": "a"}]
    cells = [{"id": name} for name in "abc"]
    controller = perone.Controller({"access_points": cells, "neighbours": relations})
    applied = {"offsets": [{"from": "a", "to": "b", "offset_db": 6}]}
    controller.observe(when(0), loads={"a": 0.7, "b": 0.6}, applied=applied, unavailable=["c"])
    (kept,) = controller._receipts.values()
    receipt = decode(type(kept), memoryview(encode(kept))[HEADER_BYTES:])
    moved = receipt.flows
    assert (list(moved.source), list(moved.target), list(moved.offset_db)) == ([0], [1], [6])
    assert receipt.baseline_loads[0] - moved.load[0] == pytest.approx(0.7, abs=1e-3)
    assert receipt.unavailable == ("c",)
