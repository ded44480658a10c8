"""The made-up networks of neighbours that are put to a release, and what lasts of its answers.

A better decision is no break. So of an answer that a later version computes anew, only the shape
and what was measured are promised. What a release has decided and stored is promised exactly.
"""

import copy

from tests.promises.recordings import EACH, SHAPE
from tests.promises.scenarios import Feed, slot_time

CELLS = {
    "access_points": [{"id": id} for id in ("north", "east", "south", "007")],
    "neighbours": [
        {"from": "north", "to": "east", "handovers": 900},
        {"from": "east", "to": "north", "handovers": 800},
        {"from": "north", "to": "007", "offset_db": 1},
        {"from": "007", "to": "north", "offset_db": -2},
        {"from": "east", "to": "south", "locked": True},
        {"from": "south", "to": "east"},
        {"from": "north", "to": "south"},
    ],
    "schedule": {"period_seconds": 3600, "zones": 2},
}
LATE_CELLS = CELLS | {"learner": {"kind": "predictive"}, "feed": {"delay_slots": 2}}
NETWORKS = {"cells": CELLS, "late-cells": LATE_CELLS}
DOCUMENTS = [
    *NETWORKS.values(),
    {
        "access_points": [
            {"id": 1, "carrier": "n78", "bandwidth_hz": 1e8, "x": 0, "y": 5, "azimuth_deg": 120},
            {"id": "città", "cell_id": {"mcc": "001", "mnc": "01", "eci": 7}},
        ],
        "neighbours": [{"from": 1, "to": "città", "offset_db": -6}],
        "handover": {"hysteresis_db": 3.5, "max_step_db": 2},
        "feed": {"unknown_ids": "ignore"},
    },
]
CROWDED = {"north": 1.0, "east": 0.2, "south": 0.3, "007": 0.1}

_FACTS = {
    *("status", "time", "zone", "version", "duplicate", "from", "to", "field", "title", "unit"),
    *("slots", "last_slot", "next_before", "unavailable", "unmeasured", "applied", "id"),
    *("available", "perone_slots_total", "perone_feed_delay_slots"),
}
_OF_ANY_LENGTH = "changes", "notices", "violations"
_COME_AND_GO = (
    *("perone_relation_offset_db", "perone_relation_set_db", "perone_notice"),
    *("expected_loads", "loads_if_unchanged"),
)


class LoadFeed(Feed):
    """Loads that do not answer to the offsets, so that every version is sent the same."""

    def edit(self, number):
        """Count handovers anew; add a cell; or narrow the range."""
        document = self.document
        if number == 0:
            document["neighbours"][0]["handovers"] = 500
        elif number == 1:
            document["access_points"].append({"id": "west"})
            document["neighbours"].append({"from": "north", "to": "west"})
        else:
            document["handover"] = {"max_offset_db": 8}
        return self.put()

    def observe(self, slot):
        draw = self.random
        loads = {cell: round(load * draw.uniform(0.9, 1), 2) for cell, load in CROWDED.items()}
        if draw.random() < 0.15:
            del loads[draw.choice(["south", "007"])]
        body = {"time": slot_time(slot), "loads": loads}
        raised = {"offsets": [{"from": "north", "to": "east", "offset_db": 4}]}
        if applied := draw.choice([None] * 8 + ["strongest", raised]):
            body["applied"] = applied
        self.sent.append(
            ["POST", f"/observations?format={draw.choice(['compact', 'named'])}", body]
        )
        return self.sent[-1]

    def contradict(self, request):
        return ["POST", "/observations", {"time": request[2]["time"], "loads": {"north": 0.01}}]

    def read_everything(self):
        for path in "", "/status", "/scores", "/metrics":
            yield ["GET", path, None]
        for slot in range(self.next_slot - 2, self.next_slot + 8):
            yield ["GET", f"/association?time={slot_time(slot)}", None]
        yield ["GET", f"/exports/offsets?time={slot_time(self.next_slot)}", None]


def interrupted_life():
    """The requests before a late network is stored as it steers; reads of it; and the rest."""
    feed = LoadFeed(LATE_CELLS, seed=1)
    before = [feed.put(), *feed.slots(14), feed.edit(1), feed.set_available("south", False)]
    before += feed.slots(6)
    reads = list(feed.read_everything())
    after = [feed.put(), *feed.sent, feed.contradict(feed.sent[-1]), *feed.slots(4)]
    after += [feed.set_available("south", True), feed.edit(2), *feed.slots(6)]
    return before, reads, [*after, *feed.read_everything()]


def crowded_report(slot):
    """One slot's loads as a file that a follower reads."""
    rows = (f"{slot_time(slot)},{cell},{load}\n" for cell, load in CROWDED.items())
    return "time,cell,load\n" + "".join(rows)


def lasting(exchange):
    """The exchange with only the shape of whatever follows from a decision."""
    is_document = exchange["request"][1] == ""
    return exchange if is_document else exchange | {"reply": _shape(exchange["reply"])}


def as_stored(exchange):
    """The exchange without the wording of notices, the offsets to write, or any appraisal."""
    exchange = copy.deepcopy(exchange)
    answer = exchange["reply"]["answer"]
    # What is wanted now depends on how long ago the feed stopped.
    for name in [name for name in answer if name.startswith(_COME_AND_GO)]:
        del answer[name]
    for name in {
        "perone_steered_relations",
        "perone_set_relations",
        "perone_pending_relations",
        "notices",
        "changes",
        "recent",
        "offsets_recent",
    } & answer.keys():
        answer[name] = _shape(answer[name], name)
    return exchange


def _shape(value, name=""):
    if "measured" in name or (name in _FACTS and not isinstance(value, list)):
        return value
    if isinstance(value, dict):
        lasts = (key for key in value if not key.startswith(_COME_AND_GO))
        return {key: _shape(value[key], key) for key in lasts}
    if isinstance(value, list) and name in _OF_ANY_LENGTH:
        anonymous = {"from": {SHAPE: "str"}, "to": {SHAPE: "str"}} if name == "changes" else None
        first = _shape(value[0]) if value else None
        return {EACH: first | anonymous if first and anonymous else first}
    if isinstance(value, list):
        return value if name == "unavailable" else [_shape(each) for each in value]
    if name == "learner":  # A slot that no learner decided has none.
        return {SHAPE: "str|NoneType"}
    is_count = name.endswith(("_db", "_changes", "violations")) and "perone_" not in name
    if type(value) in (int, float):
        return {SHAPE: "int" if is_count or (not name and type(value) is int) else "int|float"}
    return {SHAPE: type(value).__name__}
