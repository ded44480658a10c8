"""A made-up network that is stored in the middle of a trial, with caps and a foreign value."""

from datetime import UTC, datetime

from perone.client import Client
from tests.offset_rules import by_pair
from tests.promises.recordings import SHAPE
from tests.trial import rig

STORED_AFTER_SLOTS = 4 * rig.SLOTS_A_DAY + 6
FOREIGN = {"from": "c", "to": "d", "offset_db": 3}


def time_of(slot):
    return f"{datetime.fromtimestamp(rig.at(slot), UTC):%FT%TZ}"


def steer_until_stored(url, id):
    """Run four and a half days of a trial, in which handovers from a to b fail above +2 dB."""
    document = rig.cells()
    document["neighbours"].append({"from": "c", "to": "d"})
    with Client(url) as client:
        client.put_network(id, document)
        network = rig.begun(rig.served(client, id))
        for slot in range(STORED_AFTER_SLOTS):
            offsets = network.association(rig.at(slot)).offsets[:-1]  # The cell d has no load.
            failures = 14 if by_pair(offsets)["a", "b"] > 2 else 1
            counts = [
                {"from": "a", "to": "b", "handovers": 100, "handover_failures": failures},
                {"from": "a", "to": "c", "handovers": 100, "handover_failures": 1},
            ]
            network.observe(
                rig.at(slot), **rig.observation(slot, offsets), relation_counters=counts
            )
        now = rig.at(STORED_AFTER_SLOTS)
        client.report_settings(id, now, [FOREIGN], how="read")
        states = {relation.state for relation in client.settings(id, now).relations}
        assert {"capped", "foreign", "steered"} <= states, states
        assert client.trial(id).verdict == "running"


def reads():
    """Requests for all that was stored."""
    for path in "", "/status", "/scores", "/steering", "/trial", "/days":
        yield ["GET", path, None]
    for slot in range(STORED_AFTER_SLOTS - 1, STORED_AFTER_SLOTS + 4):
        for path in "/settings", "/association":
            yield ["GET", f"{path}?time={time_of(slot)}", None]


def rest_of_the_trial():
    """Requests that finish the trial. Their loads do not depend on any later decision."""
    for slot in range(STORED_AFTER_SLOTS, 6 * rig.SLOTS_A_DAY):
        body = {"time": time_of(slot), **rig.observation(slot, [])}
        yield ["POST", "/observations?format=none", body]


def without_wording(exchange):
    """The exchange without a trial's summary, which a later release may put in other words."""
    answer = exchange["reply"]["answer"]
    if "summary" in answer:
        answer["summary"] = {SHAPE: "str"}
    return exchange
