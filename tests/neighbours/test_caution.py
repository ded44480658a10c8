"""Each rule of caution, in a case where nothing else would hold the offsets back."""

import numpy as np
import pytest

from perone import Controller
from perone.steering.estimation.borders import build_border_model
from perone.steering.estimation.own_loads import LoadEstimate, update_estimate
from tests.cells import CROWDED, line, steer
from tests.networks import build, when
from tests.offset_rules import by_pair

FULL = {"a": 1.5, "b": 0.1, "c": 0.1}


def shed_db(answer):
    return by_pair(answer.next.offsets)["a", "b"]


@pytest.mark.parametrize(("carriers", "expected"), [("xx", [4, 4, 4, 6]), ("xy", [4, 0, 0, 6])])
def test_a_border_shifts_at_most_2_db_beyond_what_loads_have_shown(carriers, expected):
    """Between carriers, a new shift lasts one slot until it has been seen."""
    fields = line(feed={"delay_slots": 2}, handover={"max_step_db": 48})
    for cell, hertz, name in zip(fields["access_points"], (5e6, 1e8), carriers, strict=False):
        cell |= {"carrier": name, "bandwidth_hz": hertz}  # Cell b has room for all.
    controller = Controller(fields)
    given = [shed_db(controller.observe(when(slot), loads=FULL)) for slot in range(4)]
    # With the hysteresis of 2, an offset of 4 is a shift of 2. Its loads come three slots later.
    assert given == expected


@pytest.mark.parametrize(("handovers", "is_written"), [(1, False), (10**6, True)])
def test_a_relation_that_would_save_too_little_is_not_written(handovers, is_written):
    fields = line(objective={"penalty": 1.7})
    fields["neighbours"][0]["handovers"], fields["neighbours"][2]["handovers"] = handovers, 10**6
    offsets = by_pair(Controller(fields).observe(when(0), loads=FULL).next.offsets)
    assert (offsets["a", "c"] > 0, offsets["a", "b"] > 0) == (True, is_written)


@pytest.mark.parametrize("delay", [0, 2])
def test_equipment_that_does_not_follow_is_never_asked_for_more_than_a_step(delay):
    controller = Controller(line(feed={"delay_slots": delay}, handover={"max_step_db": 1}))
    stuck = {"offsets": [0, 0, 0, 0]}
    given = [shed_db(controller.observe(when(t), loads=FULL, applied=stuck)) for t in range(12)]
    assert given[-6:] == [1] * 6


def test_no_traffic_is_sent_to_a_cell_that_the_slot_names_as_unavailable():
    answer = Controller(line()).observe(when(0), loads=FULL | {"b": 0}, unavailable=["b"])
    offsets = by_pair(answer.next.offsets)
    assert (offsets["a", "b"], offsets["a", "c"]) == (0, 4)


def test_a_late_slot_does_not_change_what_a_cell_is_now_taken_to_carry():
    controller = Controller(line())
    for slot in 0, 2, 3:
        controller.observe(when(slot), loads=dict.fromkeys("abcd", 0.2))
    controller.observe(when(1), loads=dict.fromkeys("abcd", 0.7))
    assert controller.observe(when(4), loads={"a": 0.2}).slot.loads["d"] == pytest.approx(0.2)


def test_slots_that_were_decided_stay_so_when_the_delay_shrinks():
    controller = Controller(line(feed={"delay_slots": 3}))
    steer(controller, CROWDED, range(8))
    decided = [controller.association(when(slot)).offsets for slot in range(8, 12)]
    controller.put_network(line(feed={"delay_slots": 0}))
    for slot in range(8, 11):
        controller.observe(when(slot), loads={"a": 0.1, "c": 1.5}, unavailable=["b"])
    assert [controller.association(when(slot)).offsets for slot in range(8, 12)] == decided


@pytest.mark.parametrize("is_out", [False, True])
def test_a_jump_beside_an_outage_is_not_put_down_to_the_offset(is_out):
    """Cell a takes the users of c just as it is told to shed some to b."""
    bands, down = build_border_model(build(line()).cells), np.zeros(4, bool)
    learned, _ = update_estimate(
        bands, LoadEstimate.prior(bands.cells), np.full(4, 0.3), np.zeros(4), down
    )
    down[2] = is_out
    jumped = np.array([0.6, np.nan, 0, 0.3])
    learned, _ = update_estimate(bands, learned, jumped, np.array([6.0, -6, 0, 0]), down)
    assert (learned.response.log_width[0] == 0) == is_out
