"""Outages, edits and unmeasured locations, and the ETags, filters and pages of answers."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from perone.client import Client, ServiceError
from tests.networks import document, metric, observation, when

RATES = {"a": {"x": 10, "y": 7}, "b": {"y": 10, "z": 7}, "c": {"z": 10}, "d": {"z": 9, "w": 8}}
DEMANDS = np.random.default_rng(0).uniform([7, 1, 1, 3], [10, 3, 2, 8], (40, 4)).tolist()


@pytest.fixture(params=["perone", "predictive"])
def fields(request, client, name):
    """The document of a network that has learned 14 slots, in three windows."""
    fields = document(RATES, learner={"kind": request.param})
    client.put_network(name, fields)
    for slot in range(14):
        client.observe(name, when(slot), DEMANDS[slot])
    return fields


def windows(client, name):
    """Return the shares of three learned windows, the planned slot, and an unused window."""
    return [client.association(name, when(slot)).shares for slot in (0, 6, 12, 14, 60)]


def test_an_outage_moves_shares_at_once_and_its_end_restores_them(client, http, name, fields):
    assert client.set_available(name, "z", False).unserved == ["c"]
    for shares in windows(client, name):
        assert (shares["b"], shares["c"], shares["d"]) == ({"y": 1}, {}, {"w": 1})
    answer = client.observe(name, when(144), [9, 6, 2.5, 3])
    assert (answer.slot.loads["z"], answer.next.unserved) == (0, ["c"])
    assert answer.slot.baseline_cost == pytest.approx(0.8 + 10 * 0.1 + 0.6 + 3 / 8)
    assert metric(http, "unserved_demand_total", network=name) == 2.5
    assert metric(http, "access_point_available", network=name, access_point="z") == 0
    best = http.post(f"/v1/networks/{name}/what-if", json={"demand": [1, 1, 1, 1]}).json()
    assert (best["shares"]["d"], best["unserved"]) == ({"w": 1}, ["c"])

    version = client.set_available(name, "z", True).version
    assert client.set_available(name, "z", True).version == version
    twin = f"{name}-twin"
    client.put_network(twin, fields)
    for slot, demand in [*enumerate(DEMANDS[:14]), (144, [9, 6, 2.5, 3])]:
        client.observe(twin, when(slot), demand)
    assert windows(client, name) == windows(client, twin)
    assert client.status(name).unavailable == []


def test_a_network_with_everything_down_still_answers(client, http, name, fields):
    for cell in "wxyz":
        client.set_available(name, cell, False)
    assert client.observe(name, when(14), DEMANDS[14]).slot.cost == 0
    assert client.assignment(name).assignment == {}
    assert set(client.offsets(name).offsets_db.values()) == {0}
    assert http.post(f"/v1/networks/{name}/what-if", json={"demand": {}}).json()["cost"] == 0
    client.put_network(name, fields, reset=True)
    assert client.status(name).unserved == list("abcd")


def test_any_access_point_id_can_be_patched_and_an_unknown_one_is_a_404(client, name):
    client.put_network(name, document({"a": {"site/1 ?.": 1, "y": 1}}))
    assert not client.set_available(name, "site/1 ?.", False).available
    with pytest.raises(ServiceError, match=r"404.*no access point"):
        client.set_available(name, "site", False)


@pytest.mark.parametrize(
    ("rates", "untouched"),
    [
        ({"e": {"v": 3, "x": 2}} | dict(reversed(RATES.items())), "abcd"),
        ({place: RATES[place] for place in "acd"}, "acd"),
        (RATES | {"d": {"z": 9}}, "abc"),
        (RATES | {"b": {"v": 10, "z": 7, "y": 10}}, "acd"),
        (RATES | {"a": {"x": 20, "y": 7}}, "bcd"),
    ],
)
def test_an_edit_keeps_the_shares_that_it_does_not_concern(client, name, fields, rates, untouched):
    before, status, scores = windows(client, name), client.status(name), list(client.scores(name))
    client.put_network(name, document(rates, learner=fields["learner"]))
    for old, new in zip(before, windows(client, name), strict=True):
        assert [new[place] for place in untouched] == [pytest.approx(old[p]) for p in untouched]
        assert [sum(row.values()) for row in new.values()] == pytest.approx([1] * len(rates))
    assert client.status(name) == status.model_copy(update={"version": 15})
    assert list(client.scores(name)) == scores
    again = client.observe(name, when(13), DEMANDS[13])
    assert (again.duplicate, again.slot) == (True, scores[0])
    assert not client.observe(name, when(14), dict.fromkeys(rates, 3)).duplicate
    assert set(client.assignment(name).assignment) == set(rates)


def test_a_new_link_gets_a_share_and_the_others_keep_their_proportions(client, name, fields):
    old = windows(client, name)[0]["a"]
    client.put_network(name, document(RATES | {"a": {"x": 10, "y": 7, "v": 10}}))
    new = windows(client, name)[0]["a"]
    assert new["x"] / new["y"] == pytest.approx(old["x"] / old["y"])
    assert 0.2 < new["v"] < 0.7


def test_a_new_objective_keeps_all_shares(client, name, fields):
    before = windows(client, name)
    client.put_network(name, fields | {"objective": {"alpha": 2}, "bps_per_unit": 2})
    assert windows(client, name) == before


def test_an_observation_that_races_with_edits_meets_one_version(service, client, name):
    versions = [
        document({"a": {"x": 10}, "b": {"y": 10}}),
        document({"b": {"v": 5}, "a": {"w": 5}}),
    ]
    client.put_network(name, versions[0])

    def after(seconds, request, *arguments):
        time.sleep(max(seconds, 0))
        return request(name, *arguments)

    # Each slot races with one edit, which starts up to 10 ms before it or after it.
    slots = []
    with ThreadPoolExecutor(1) as pool, Client(service.url) as editor:
        for slot, lead in enumerate(np.linspace(-0.01, 0.01, 60)):
            editing = pool.submit(after, -lead, editor.put_network, versions[(slot + 1) % 2])
            slots.append(after(lead, client.observe, when(slot), {"a": 1, "b": 2}).slot)
            editing.result()
    assert {json.dumps(slot.loads) for slot in slots} == {
        '{"x": 0.1, "y": 0.2}',
        '{"v": 0.4, "w": 0.2}',
    }
    assert list(client.scores(name)) == slots[::-1]
    assert client.status(name).cost == pytest.approx(sum(slot.cost for slot in slots))


def test_an_unmeasured_location_is_estimated_not_taken_as_idle(client, http, name):
    client.put_network(name, document({"a": {"x": 10}, "b": {"y": 10}}))
    client.observe(name, when(0), [4, 6])
    for slot in 1, 6:  # From the window's usual demand, and in a new window from the newest slot.
        answer = client.observe(name, when(slot), {"a": 4}, absent="unmeasured")
        assert (answer.slot.loads["y"], answer.slot.unmeasured) == (pytest.approx(0.6), 1)
    assert metric(http, "unmeasured_locations", network=name) == 1
    assert client.observe(name, when(6), {"a": 4}, absent="unmeasured").duplicate
    with pytest.raises(ServiceError, match="other demand"):
        client.observe(name, when(6), {"a": 4})
    busier = client.observe(name, when(7), {"a": 6}, absent="unmeasured")
    assert busier.slot.loads["y"] == pytest.approx(0.9, rel=0.05)
    assert client.observe(name, when(8), {"a": 4}).slot.loads["y"] == 0


def test_the_gap_to_measured_loads_is_a_metric(client, http, name):
    client.put_network(name, document({"a": {"x": 10}, "b": {"y": 10}}))
    client.observe(name, when(0), [2, 3], loads={"x": 0.5})
    gaps = [metric(http, "access_point_load_gap_ratio", network=name, access_point=c) for c in "xy"]
    assert gaps == [pytest.approx(0.3), None]


def test_an_etag_holds_until_the_association_changes(http, net):
    path = f"{net}/association?time=2013-11-04T00:11:00Z"
    tag = http.get(path).headers["etag"]
    for sent in tag, f'"other", W/{tag}', "*":
        reply = http.get(path.replace(":11:", ":19:"), headers={"If-None-Match": sent})
        assert (reply.status_code, reply.content, reply.headers["etag"]) == (304, b"", tag)
    for other in f"{path}&format=compact", f"{path}&location=a", path.replace(":11:", ":21:"):
        assert http.get(other, headers={"If-None-Match": tag}).status_code == 200
    for change in (
        lambda: http.post(f"{net}/observations", json=observation(0)),
        lambda: http.patch(f"{net}/access-points/x", json={"available": False}),
        lambda: http.put(net, json=document(bps_per_unit=2)),
    ):
        change().raise_for_status()
        reply = http.get(path, headers={"If-None-Match": tag})
        assert reply.status_code == 200
        tag = reply.headers["etag"]


def test_a_filter_picks_links(client, http, name, fields):
    whole = client.association(name, when(14)).shares
    some = client.association(name, when(14), locations=["d", "a"]).shares
    assert some == {place: whole[place] for place in "ad"}
    on_y = client.association(name, when(14), access_points=["y"]).shares
    assert on_y == {place: {"y": whole[place]["y"]} for place in "ab"}
    compact = client.association(name, when(14), format="compact", access_points=["y"]).shares
    links = http.get(f"/v1/networks/{name}/links?access_point=y").json()
    assert compact == [whole[link["location"]]["y"] for link in links]


def test_scores_come_in_pages_newest_first(http, net):
    sent = {
        t: http.post(f"{net}/observations", json=observation(t)).json() for t in (0, 4, 1, 7, 3)
    }
    pages, query = [], {"limit": 2}
    while query.get("before", True):
        page = http.get(f"{net}/scores", params=query).json()
        pages.append(page["slots"])
        query["before"] = page["next_before"]
    assert pages == [[sent[t]["slot"] for t in page] for page in ((7, 4), (3, 1), (0,))]
