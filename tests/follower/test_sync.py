"""`follow --sync` takes the equipment's changes into the service's document while it steers."""

import shutil
from itertools import permutations

import pytest

from perone.client import Client
from perone.steering.equipment import settings
from tests.cells import line
from tests.follower.rig import CALM
from tests.follower.test_changing_network import AB, AC, BA, BC, CA, ChangingRig, network_of
from tests.in_process import service_in_process
from tests.networks import TOKENS


@pytest.fixture
def rig(service, name, tmp_path):
    with ChangingRig(service.url, name, tmp_path) as made:
        yield made


@pytest.fixture
def feed_only(tmp_path, monkeypatch):
    """A rig that steers with `--sync`, but whose follower has only the feed's token."""
    with (
        service_in_process(tmp_path / "data", tokens=TOKENS) as service,
        ChangingRig(service.url, "n", tmp_path) as rig,
    ):
        rig.admin.close()
        rig.admin = Client(service.url, token=TOKENS["admin"])
        rig.admin.put_network("n", rig.fields)
        use_token(monkeypatch, "feed")
        yield rig.steer(sync=True)


def use_token(monkeypatch, role):
    """Give this role's token to the followers that are started from now on."""
    monkeypatch.setattr(
        "tests.follower.rig.Client", lambda url, **more: Client(url, token=TOKENS[role], **more)
    )


def locks(rig):
    return {pair for pair, relation in rig.relations.items() if relation.locked}


def baselines(rig):
    return {pair: relation.offset_db for pair, relation in rig.relations.items()}


def edits(rig):
    return [event.detail for event in rig.admin.events(rig.id) if event.kind == "edit"]


def lock_in_document(rig, pair):
    document = rig.admin.network(rig.id).model_dump(mode="json", by_alias=True, exclude_none=True)
    for relation in document["neighbours"]:
        relation["locked"] |= (relation["from"], relation["to"]) == pair
    rig.admin.put_network(rig.id, document)


def test_a_deleted_relation_leaves_the_document_and_all_else_is_kept(rig):
    rig.fields["neighbours"][3] |= {"offset_db": -1, "address": {"dn": "c-a"}}
    rig.equipment.offsets[CA] = -1
    other_pair, before = rig.steer(sync=True).pair(AC), rig.admin.status(rig.id)
    kept = {pair: relation for pair, relation in rig.relations.items() if pair != AB}
    del rig.equipment.offsets[AB]
    assert AB in rig.show().relations
    assert (rig.show().relations, rig.pair(), rig.notices) == (kept, (None, 0), {})
    after = rig.admin.status(rig.id)
    assert (after.slots, after.cost, rig.pair(AC)) == (before.slots, before.cost, other_pair)
    assert (rig.play(2).pair(AC), rig.notices) == (other_pair, {})
    assert edits(rig) == ["the document was edited; 0 relation(s) added and 1 removed"]


def test_an_undo_does_not_count_a_removed_relation_as_set(rig):
    del rig.steer(sync=True).equipment.offsets[AB]
    assert rig.show(times=2).undo() == 3  # A person must still apply the table.
    rig.equipment.apply()
    rig.export()
    assert (rig.undo(), rig.away) == (0, {})


def test_a_barred_relation_is_locked_until_the_equipment_allows_it_again(rig):
    before = rig.steer(sync=True).pair()
    rig.equipment.barred.add(AB)
    assert (rig.show().pair(), locks(rig), rig.notices) == ((0, 0), {AB}, {})
    assert (rig.start(sync=True).play(2).pair(), locks(rig)) == ((0, 0), {AB})
    rig.equipment.barred.clear()
    assert locks(rig.show()) == set()
    assert (rig.play(3).pair(), len(edits(rig))) == (before, 2)


def test_a_sync_does_not_lift_the_operators_lock(rig):
    lock_in_document(rig.steer(sync=True), AC)
    rig.equipment.barred |= {AB, AC}
    assert locks(rig.show()) == {AB, AC}
    rig.equipment.barred.clear()
    assert (locks(rig.show()), rig.play(2).pair(AC)) == ({AC}, (0, 0))


def test_a_lock_that_the_operator_sets_after_a_syncs_lock_has_ended_stays(rig):
    rig.steer(sync=True).equipment.barred.add(AB)
    rig.show().equipment.barred.clear()
    rig.end()
    rig.admin.put_network(rig.id, rig.fields)
    lock_in_document(rig.start(sync=True).show(), AB)
    assert (rig.play(2).pair(), locks(rig)) == ((0, 0), {AB})


def test_the_operators_lock_is_still_there_when_a_deleted_relation_returns(rig):
    lock_in_document(rig.steer(sync=True), AB)
    del rig.show().equipment.offsets[AB]
    assert AB not in rig.show(times=2).relations
    rig.start(sync=True).equipment.offsets[AB] = 0
    assert (rig.play(3).pair(), locks(rig)) == ((0, 0), {AB})


def test_a_new_relation_is_added_with_its_present_value_as_its_baseline(rig):
    before = rig.steer(sync=True).away
    rig.equipment.offsets[BC] = -3
    assert baselines(rig.show()) == rig.baseline | {BC: -3}
    assert (rig.away, rig.notices) == (before | {BC: -3}, {})
    assert edits(rig) == ["the document was edited; 1 relation(s) added and 0 removed"]
    assert rig.play(5, CALM).away == {BC: -3}


def test_a_pair_keeps_its_sum_when_the_opposite_of_a_raised_relation_is_added(rig):
    rig.fields = network_of(AB, AC, CA)
    del rig.equipment.offsets[BA]
    raised = rig.steer(sync=True).away[AB]
    rig.equipment.offsets[BA] = 0
    assert (sum(rig.show().pair()) <= 0, baselines(rig)[BA]) == (True, 0)
    assert (rig.play(3).pair(), rig.notices) == ((raised, -raised), {})


def test_a_new_relation_that_is_barred_is_added_locked_and_unlocked_later(rig):
    rig.steer(sync=True).equipment.offsets[BC] = 0
    rig.equipment.barred.add(BC)
    rig.show().round()
    assert (locks(rig), len(edits(rig))) == ({BC}, 1)
    rig.equipment.barred.clear()
    assert locks(rig.show()) == set()


@pytest.mark.parametrize("loses_journal", [False, True])
def test_a_relation_that_returns_gets_its_old_baseline_and_our_value_is_ours(rig, loses_journal):
    rig.fields["neighbours"][0]["offset_db"] = rig.equipment.offsets[AB] = 2
    raised = rig.steer(sync=True).equipment.offsets.pop(AB)
    assert AB not in rig.show(times=2).play(2).relations
    if loses_journal:
        rig.end()
        shutil.rmtree(rig.folder / "state")
        rig.start(sync=True).play(1)
    rig.equipment.offsets[AB] = raised
    assert (baselines(rig.show())[AB], rig.notices) == (2, {})
    assert sum(rig.pair()) <= 2
    assert (rig.play(6, CALM).away, rig.notices) == ({AB: 2}, {})


def test_a_late_sync_does_not_report_a_value_that_has_been_written_over(rig):
    raised = rig.steer(sync=True).equipment.offsets.pop(AB)
    rig.show(times=2).admin.set_steering(rig.id, "off")
    rig.start().equipment.offsets[AB] = raised
    assert rig.show().away == {}
    rig.start(sync=True).round()
    assert (AB in rig.relations, rig.notices) == (True, {})
    known = rig.admin.settings(rig.id, rig.slot, record=True).record.relations
    assert raised not in [row.read_db for row in known if (row.source, row.to) == AB]


def test_a_relation_that_returns_with_another_value_is_left_alone(rig):
    del rig.steer(sync=True).equipment.offsets[AB]
    rig.show(times=2).equipment.offsets[AB] = -10
    assert (rig.play(3).pair(), baselines(rig)[AB]) == ((-10, 0), 0)
    assert [*rig.notices] == ["foreign_offsets"]


def test_a_relation_is_remembered_for_30_days():
    departed = settings.DepartedRelations(("old", "recent"), (0.0, 2.0))
    assert departed.remembered(30 * 86_400 + 1) == [("recent", 2.0)]


@pytest.mark.parametrize(
    ("cells", "removed", "is_refused"),
    [(6, 10, False), (6, 11, True), (12, 13, False), (12, 14, True)],
)
def test_a_sync_may_not_remove_over_a_tenth_and_more_than_ten(rig, cells, removed, is_refused):
    ids = "abcdefghijkl"[:cells]
    pairs = list(permutations(ids, 2))  # There are 30 or 132 of them.
    rig.fields = network_of(*pairs, access_points=[{"id": id} for id in ids])
    rig.equipment.offsets = rig.baseline
    rig.start(sync=True).play(1, dict.fromkeys(ids, 0.1))
    for pair in pairs[::2][:removed]:
        del rig.equipment.offsets[pair]
    assert len(rig.show(times=2).relations) == len(pairs) - (0 if is_refused else removed)
    refusal = f"would remove {removed} of the {len(pairs)} relations"
    assert (refusal in rig.notices.get("network_changed", "")) == is_refused
    if is_refused:
        rig.equipment.offsets = rig.baseline
        assert (rig.show().notices, edits(rig)) == ({}, [])


def test_the_services_document_wins_over_the_file_unless_update_is_given(rig):
    rig.steer(sync=True).equipment.offsets[BC] = 0
    rig.show().fields = line(handover={"max_offset_db": 4})
    assert (rig.start(sync=True).play(2).away[AB] > 4, BC in rig.relations) == (True, True)
    assert (rig.start(sync=True, update=True).play(2).away[AB], BC in rig.relations) == (4, True)


def test_a_sync_does_not_overwrite_an_edit_that_is_made_at_the_same_moment(rig, monkeypatch):
    client = rig.steer(sync=True).follower.link.client

    def put_after_the_operator(*arguments, **options):
        monkeypatch.undo()
        lock_in_document(rig, AB)
        client.put_network(*arguments, **options)

    monkeypatch.setattr(client, "put_network", put_after_the_operator)
    rig.equipment.offsets[BC], rig.equipment.barred = 0, {AB}
    assert (BC in rig.show(times=2).relations, locks(rig)) == (True, {AB})
    rig.equipment.barred.clear()
    assert locks(rig.show()) == {AB}


def test_a_sync_keeps_the_hold_on_a_pair_that_a_colleague_put_back(rig):
    rig.steer(sync=True).put_back().equipment.offsets[BC] = 0
    assert (rig.play(3).pair(), BC in rig.relations) == ((0, 0), True)


@pytest.mark.slow
def test_without_the_admin_token_the_pair_returns_and_the_notice_says_why(feed_only, monkeypatch):
    rig = feed_only
    rig.equipment.barred.add(AB)
    assert (rig.show().pair(), locks(rig)) == ((0, 0), set())
    assert "--sync needs the admin token" in rig.notices["network_changed"]
    assert (rig.play(2).pair(), rig.away[AC] > 0) == ((0, 0), True)
    assert sum("admin token" in each for each in rig.said) == 1

    # The lock that the operator now sets is not the sync's, although the sync had tried to set it.
    lock_in_document(rig, AB)
    use_token(monkeypatch, "admin")
    rig.equipment.barred.clear()
    assert (locks(rig.start(sync=True).show()), rig.notices) == ({AB}, {})


@pytest.mark.slow
def test_a_refusal_is_forgotten_by_a_follower_that_no_longer_syncs(feed_only):
    feed_only.equipment.barred.add(AB)
    assert "refused" in feed_only.show().notices["network_changed"]
    assert "refused" not in feed_only.start().show().notices["network_changed"]
