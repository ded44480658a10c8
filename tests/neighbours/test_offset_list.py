"""A cell's list of offsets for one carrier has 32 places."""

from collections import Counter

import numpy as np

from perone import Controller
from perone.steering.limits.rings import without_rings
from tests.follower.rig import Rig
from tests.networks import build, when
from tests.offset_rules import assert_no_ring

AROUND = [f"{carrier}{n}" for carrier in "xy" for n in range(40)]
LOADS = {"hub": 1.0} | dict.fromkeys(AROUND, 0.05)


def hub():
    """One full cell with 40 neighbours on each of two carriers. Three offsets are someone's own."""
    return {
        "access_points": [{"id": "hub"}, *({"id": id, "carrier": id[0]} for id in AROUND)],
        "neighbours": [
            {"from": j, "to": k, "offset_db": -(k in ("x0", "x1", "x2")), "handovers": 100 + n}
            for n, id in enumerate(AROUND)
            for j, k in (("hub", id), (id, "hub"))
        ],
        "learner": {"kind": "predictive"},
        "schedule": {"zones": 1},
    }


def listed(offsets):
    return Counter(to[0] for (source, to), db in offsets.items() if source == "hub" and db)


def test_no_decision_overfills_a_list():
    controller = Controller(hub())
    for slot in range(4):
        offsets = controller.observe(when(slot), loads=LOADS).next.offsets
        assert listed({(r.source, r.to): r.offset_db for r in offsets}) == {"x": 32, "y": 32}


def test_room_is_left_for_the_offsets_that_colleagues_have_set(service, name, tmp_path):
    with Rig(service.url, name, tmp_path, hub(), read_back=True) as rig:
        rig.equipment.offsets |= {("hub", f"y{n}"): -16 for n in range(5)}
        rig.start().export()
        assert listed(rig.play(2, LOADS).equipment.offsets) == {"x": 32, "y": 32}


def test_making_room_in_rings_overfills_no_list():
    ways = [f"x{n}" for n in range(40)]
    pairs = [("a", "hub"), *(("hub", id) for id in ways), *((id, "a") for id in ways)]
    cells = build(
        {
            "access_points": [{"id": id} for id in ("a", "hub", *ways)],
            "neighbours": [{"from": j, "to": k} for j, k in pairs],
        }
    ).cells
    raised_db = np.r_[8.0, np.zeros(80)]
    kept_db = without_rings(cells, raised_db, raised_db, np.zeros(81, bool))
    offsets = dict(zip(pairs, kept_db, strict=True))
    assert listed(offsets)["x"] <= 32
    assert_no_ring(offsets, {})
