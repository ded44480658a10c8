"""Wanted beside set: reports, foreign values, and a program that only writes `changes`."""

import io
from datetime import timedelta

import pytest

from perone import ConflictError, Controller, InvalidError
from tests.cells import CROWDED, line, steer
from tests.networks import when
from tests.offset_rules import by_pair

AB, BA = ("a", "b"), ("b", "a")
FULL = {"a": 1.5, "b": 0.1, "c": 0.1}


def tell(controller, slot, how, **offsets):
    named = [{"from": pair[0], "to": pair[1], "offset_db": db} for pair, db in offsets.items()]
    return controller.report_settings(when(slot), named, how=how, by="test")


def states(controller, slot):
    return {(r.source, r.to): r.state for r in controller.settings(when(slot)).relations}


def with_baseline(offset_db, **fields):
    document = line(**fields)
    document["neighbours"][0]["offset_db"] = offset_db
    return document


class Program:
    """Writes `changes`, and nothing else."""

    def __init__(self, controller):
        self.controller, self.offsets = controller, by_pair(controller.association(when(0)).offsets)

    def write(self, association):
        self.offsets |= by_pair(association.changes)
        assert self.offsets == by_pair(association.offsets)

    def steer(self, slots):
        for slot in slots:
            self.write(self.controller.observe(when(slot), loads=FULL).next)
        return self


@pytest.mark.parametrize("delay", [0, 2])
def test_after_watching_a_program_is_offered_what_it_must_write(delay):
    controller = Controller(line(feed={"delay_slots": delay}, handover={"max_step_db": 3}))
    for slot in range(8):
        answer = controller.observe(when(slot), loads=FULL, applied="strongest")
        assert max(map(abs, by_pair(answer.next.offsets).values())) == 3
    assert (controller.settings(answer.next.time).watching, states(controller, 8)) == (True, {})
    program = Program(controller)
    program.write(answer.next)
    assert program.steer(range(8, 20)).offsets[AB] > 3


def test_when_watching_begins_slots_already_decided_come_within_a_step_too():
    controller = Program(Controller(line(feed={"delay_slots": 2}))).steer(range(10)).controller
    assert by_pair(controller.association(when(12)).offsets)[AB] > 4
    controller.observe(when(10), loads=FULL, applied="strongest")
    assert {by_pair(controller.association(when(t)).offsets)[AB] for t in (11, 12, 13)} == {4}


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("polls", [False, True])
@pytest.mark.parametrize(
    "upset",
    [
        lambda controller: controller.set_available("b", False),
        lambda controller: controller.set_steering("off"),
        lambda controller: controller.put_network(controller.network(), reset=True),
    ],
)
def test_a_program_is_told_to_lower_what_is_no_longer_wanted(upset, polls, delay):
    controller = Controller(line(feed={"delay_slots": delay}))
    program = Program(controller).steer(range(10))
    assert program.offsets[AB] > 4
    upset(controller)
    if polls:
        program.write(controller.association(when(10 + delay)))
    else:
        program.write(controller.observe(when(10), loads=dict.fromkeys("abc", 0.1)).next)
    assert program.offsets[AB] == 0


def test_a_resend_offers_no_changes_that_later_ones_have_overtaken():
    controller = Program(Controller(line())).steer(range(6)).controller
    again = controller.observe(when(0), loads=FULL)
    assert (again.duplicate, by_pair(again.next.offsets)[AB], again.next.changes) == (True, 4, [])


def test_a_write_that_is_not_reported_is_offered_again_and_not_built_upon():
    controller = Controller(line())
    tell(controller, 0, "read", ab=0)
    for slot in range(5):
        change = controller.observe(when(slot), loads=FULL).next.changes[0]
        assert (change.offset_db, change.previous_db) == (4, 0)
    assert states(controller, 5)[AB] == "pending"
    tell(controller, 5, "written", ab=4)
    assert states(controller, 5)[AB] == "steered"


@pytest.mark.parametrize(("minute", "applied"), [(4, "offsets"), (6, "strongest")])
def test_a_slot_is_learned_under_what_was_set_for_most_of_it(minute, applied):
    controller = Controller(line())
    tell(controller, 1 + minute / 10, "written", ab=6)
    score = controller.observe(when(1), loads=FULL).slot
    assert (score.applied, score.cost < score.baseline_cost) == (applied, applied == "offsets")


def test_the_latest_time_counts_and_a_resend_changes_nothing():
    controller = Controller(line())
    tell(controller, 2, "written", ab=4)
    tell(controller, 2, "read", ab=0)
    version = controller.status().version
    assert tell(controller, 2, "written", ab=4).relations == []
    assert controller.status().version == version
    tell(controller, 1, "written", ab=6)
    assert states(controller, 3) == {}
    assert [controller.observe(when(t), loads=FULL).slot.applied for t in (1, 2)] == [
        "offsets",
        "strongest",
    ]


@pytest.mark.parametrize(
    ("reports", "is_foreign"),
    [
        ([("read", 0)], False),
        ([("read", 3)], True),
        ([("written", 4), ("read", 4)], False),
        ([("written", 4), ("written", 8), ("read", 4), ("read", 8)], False),
        ([("written", 4), ("read", 4), ("written", 8), ("read", 4)], False),
        ([("written", 4), ("read", 4), ("written", 8), ("read", 8), ("read", 4)], True),
        ([("read", 3), ("read", 3)], True),
        ([("read", 3), ("written", 0)], True),
        ([("read", 3), ("read", 0)], False),
        ([("written", 4), ("read", 4), ("read", 3), ("read", 4)], False),
        ([("written", 4), *[("read", 0)] * 8, ("read", 4)], True),  # Over an hour later.
    ],
)
def test_which_values_are_foreign(reports, is_foreign):
    controller = Controller(line())
    for slot, (how, offset_db) in enumerate(reports):
        tell(controller, slot, how, ab=offset_db)
    assert (states(controller, 20).get(AB) == "foreign") == is_foreign


def test_a_foreign_value_is_left_alone_until_a_document_adopts_it():
    controller = Program(Controller(line(feed={"delay_slots": 1}))).steer(range(8)).controller
    tell(controller, 8.5, "read", ab=1)
    answers = [controller.observe(when(8), loads=FULL, applied="strongest").next]
    for given in controller.association(when(9)), *answers:
        offsets = by_pair(given.offsets)
        assert (offsets[AB], offsets[BA], AB in by_pair(given.changes)) == (1, 0, False)
        assert [notice.code for notice in given.notices] == ["foreign_offsets"]
    assert next(controller.events()).kind == "foreign"
    controller.put_network(with_baseline(1))
    assert states(controller, 10).get(AB) != "foreign"
    assert controller.status().notices == []


@pytest.mark.parametrize("reset", [False, True])
def test_a_baseline_that_has_moved_onto_our_own_offsets_needs_adopting(reset):
    program = Program(Controller(line())).steer(range(8))
    controller, top = program.controller, program.offsets[AB]
    for ours in 4, top:  # An export may be some hours old.
        with pytest.raises(ConflictError, match=rf"'a' to 'b' at \+{ours} dB.*adopt=true"):
            controller.put_network(with_baseline(ours), reset=reset)
    controller.put_network(with_baseline(-1))
    controller.put_network(with_baseline(top), adopt=True)
    assert "adopting 1" in next(controller.events()).detail


def test_a_proposal_that_was_never_set_may_become_the_baseline():
    controller = Controller(line())
    controller.observe(when(0), loads=FULL, applied="strongest")
    controller.put_network(with_baseline(4))
    assert controller.network().neighbours[0].offset_db == 4


def test_what_is_set_outlasts_a_reset_and_an_older_backup():
    controller = Controller(line())
    controller.back_up(backup := io.BytesIO())
    tell(controller, 0, "written", ab=4)
    tell(controller, 1, "read", ab=4, ca=-3)
    controller.put_network(line(), reset=True)
    controller.restore(backup, replace=True)
    assert states(controller, 2) == {AB: "pending", ("c", "a"): "foreign"}
    assert [event.kind for event in controller.events()] == ["restore", "edit", "foreign", "write"]


def test_offsets_held_for_a_silent_cell_step_back_after_six_slots():
    controller = Controller(line())
    top = by_pair(steer(controller, CROWDED, range(12)).next.offsets)[AB]
    answers = [controller.observe(when(t), loads={"b": 1, "c": 1}) for t in range(12, 22)]
    assert [by_pair(answer.next.offsets)[AB] for answer in answers[:7]] == [top] * 6 + [
        max(top - 4, 0)
    ]
    assert set(by_pair(answers[-1].next.offsets).values()) == {0}


@pytest.mark.parametrize(
    ("time", "offsets", "field"),
    [
        (when(0), [{"from": "a", "to": "d", "offset_db": 0}], "offsets.0"),
        (when(0), [{"from": "a", "to": "q", "offset_db": 0}], "offsets"),
        (when(0), [{"from": "a", "to": "b", "offset_db": 7}], "offsets.0.offset_db"),
        (when(1) + timedelta(minutes=1), [], "time"),
    ],
)
def test_a_bad_report_names_its_field_and_changes_nothing(time, offsets, field):
    controller = Controller(line(), clock=when(1).timestamp)
    with pytest.raises(InvalidError) as refusal:
        controller.report_settings(time, offsets, how="read")
    assert (refusal.value.field, controller.status().version) == (field, 0)


def test_a_failed_write_earns_no_gain_and_nor_does_the_next_until_it_is_read():
    controller = Controller(line())
    tell(controller, 1, "written", ab=6)
    tell(controller, 1.8, "read", ab=0)
    tell(controller, 1.9, "written", ab=6)
    tell(controller, 3.1, "read", ab=6)
    scores = [controller.observe(when(slot), loads=FULL).slot for slot in (1, 2, 3)]
    assert [score.applied for score in scores] == ["strongest", "strongest", "offsets"]
    assert (scores[-1].offsets_basis, controller.status().assumed_slots) == ("read", 0)


def test_relations_come_and_go_under_a_late_feed_that_reports_its_settings():
    fields = line(feed={"delay_slots": 2})
    controller = Controller(fields | {"neighbours": fields["neighbours"][:2]})
    controller.report_settings(when(0), [{"from": "a", "to": "b", "offset_db": 16}], how="read")
    controller.observe(when(0), loads=CROWDED)
    controller.put_network(fields)
    offsets = controller.observe(when(1), loads=CROWDED, format="compact").next.offsets
    assert (offsets[:2], offsets[2] > 0) == ([16, 0], True)
