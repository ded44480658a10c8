"""A user's program that calls every method of a released client: client_program.py URL ID.

It prints where the client came from, and the methods that it did not call.
"""

import io
import json
import math
import sys
from datetime import UTC, datetime, timedelta

import perone.client
from perone.client import ServiceError, pick_access_point

PLMN = {"mcc": "001", "mnc": "01"}
DOCUMENT = {
    "access_points": [
        {"id": "x", "cell_id": PLMN | {"nci": 1}},
        {"id": "y", "cell_id": PLMN | {"nci": 2}},
    ],
    "locations": [
        {"id": "a", "ue_ids": ["000000000000000a"]},
        {"id": "b", "ue_ids": ["000000000000000b"]},
    ],
    "links": [
        {"location": "a", "access_point": "x", "rate_bps": 10},
        {"location": "a", "access_point": "y", "rate_bps": 10},
        {"location": "b", "access_point": "y", "rate_bps": 4},
    ],
    "learner": {"shadow": True},
}
uncalled = {name for name in vars(perone.client.Client) if not name.startswith("_")}


class Client(perone.client.Client):
    def __getattribute__(self, name):
        uncalled.discard(name)
        return super().__getattribute__(name)


def when(slot):
    return datetime(2013, 11, 4, tzinfo=UTC) + timedelta(minutes=10 * slot)


def refusal(call, *arguments):
    try:
        call(*arguments)
    except ServiceError as error:
        return error.status
    return None


def feed(client, id):
    first = client.observe(id, when(0), [5, 1])
    # Half of 5 at a rate of 10 on each, and 1 at a rate of 4 on y.
    assert (first.slot.loads, first.slot.cost) == ({"x": 0.25, "y": 0.5}, 0.75)
    assert (first.duplicate, first.next.time, first.next.version) == (False, when(1), 1)
    assert client.association(id, when(1)) == first.next
    assert pick_access_point("user", first.next.shares["b"]) == "y"
    again = client.observe(id, when(0), {"a": 5, "b": 1}, format="none")
    assert (again.duplicate, again.slot, again.next.shares) == (True, first.slot, None)
    assert refusal(client.observe, id, when(0), [6, 1]) == 409
    assert refusal(client.observe, id, when(1), [6]) == 422
    partial = client.observe(id, when(2), {"a": 4}, absent="unmeasured", loads={"x": 1.0})
    late = client.observe(id, when(1), [4, 2], format="compact")
    assert (partial.slot.unmeasured, len(late.next.shares)) == (1, 3)
    scores, status = list(client.scores(id)), client.status(id)
    assert scores == [partial.slot, late.slot, first.slot]
    assert (status.slots, status.last_slot) == (3, when(2))
    assert math.isclose(status.cost, sum(score.cost for score in scores))
    assert set(status.learners) == {"perone", "predictive"}
    assert client.association(id, locations=["b"], access_points=["y"]).shares == {"b": {"y": 1}}


def export(client, id):
    assert client.assignment(id, when(3), current={"a": "y"}).assignment["b"] == "y"
    assert set(client.offsets(id, when(3)).offsets_db) == {"x", "y"}
    assert client.a1_policies(id, when(3)).recent.slots == 2  # A late slot is not a recent one.


def operate(client, id):
    assert client.set_available(id, "y", False).unserved == ["b"]
    assert client.status(id).unavailable == ["y"]
    assert client.set_available(id, "y", True).available
    backup = io.BytesIO()
    client.back_up(id, backup)
    assert refusal(client.restore, id, backup) == 409
    client.put_network(id, client.network(id), reset=True)
    assert client.status(id).slots == 0
    assert client.restore(id, backup, replace=True).slots == 3
    client.delete_network(id)
    assert refusal(client.status, id) == 404


def steer(client, id):
    """For the releases that know networks of neighbours."""
    pair = [{"from": "x", "to": "y"}, {"from": "y", "to": "x"}]
    cells = {"access_points": [{"id": "x"}, {"id": "y"}], "neighbours": pair}
    client.put_network(id, cells | {"feed": {"delay_slots": 1}}, create_only=True)
    answer = client.observe(id, when(0), loads={"x": 1, "y": 0.1}, applied="strongest")
    assert (answer.next.time, answer.slot.measured.violations) == (when(2), ["x"])
    raised = next(change for change in answer.next.changes if change.source == "x")
    assert (raised.to, raised.previous_db, raised.offset_db > 0) == ("y", 0, True)
    assert client.offsets(id, when(2)).offsets == answer.next.offsets
    client.observe(id, when(1), loads={"x": 1}, applied={"offsets": [0, 0]}, unavailable=["y"])
    assert client.status(id).measured_violations == 2
    document, etag = client.network_with_etag(id)
    client.put_network(id, document, if_match=etag)


def supervise(client, id):
    """For the releases that know what is set, the switch and the trial. It follows `steer`."""
    assert client.claim(id, "a follower", "0123456789abcdef").seconds > 0
    client.claim(id, "a follower", "0123456789abcdef", release=True)
    client.report_settings(id, when(2), [{"from": "y", "to": "x", "offset_db": 1}], how="read")
    states = {row.source: row.state for row in client.settings(id, when(2)).relations}
    assert states["y"] == "foreign"
    assert client.set_steering(id, "trial", pairs=3, seed=1).mode == "trial"
    assert (client.trial(id).verdict, len(client.days(id).days)) == ("running", 1)
    client.set_steering(id, "off", locked_cells=["x"])
    assert (client.steering(id).mode, client.steering(id).locked_cells) == ("off", ["x"])
    assert {"switch", "foreign"} <= {event.kind for event in client.events(id)}


if __name__ == "__main__":
    url, id = sys.argv[1:]
    with Client(url, retry_seconds=0) as client:
        client.put_network(id, DOCUMENT)
        assert id in client.networks()
        assert client.network(id).objective.load_threshold == 0.8
        assert [link.rate_bps for link in client.links(id)] == [10, 10, 4]
        feed(client, id)
        export(client, id)
        operate(client, id)
        if "offsets" in perone.client.Association.model_fields:
            steer(client, id)
        if hasattr(perone.client.Client, "settings"):
            supervise(client, id)
    print(json.dumps({"source": perone.client.__file__, "uncalled": sorted(uncalled)}))
