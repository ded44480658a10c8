"""Made-up counters reach the service with their slot's loads, and never hold those up for long."""

import json
import os
import time
from datetime import UTC, datetime

import pytest

from perone.follower.sources.database import MAX_MISSED_SLOTS
from perone.follower.sources.inbox import Inbox
from perone.traces.options import TraceOptions
from tests.cells import line
from tests.follower.rig import CALM, SLOT, Rig
from tests.networks import build

DEADLINE = 120
RELATIONS = "time,from,to,handovers,handover_failures"
COUNTED = {"relation_counters": [{"from": "a", "to": "b", "handovers": 9, "handover_failures": 1}]}


def write(path, slot, header, *rows):
    start = datetime.fromtimestamp(slot, UTC).isoformat()
    path.write_text(header + "\n" + "".join(f"{start},{row}\n" for row in rows))


class Feed:
    """An inbox whose files arrive ten seconds after their slot."""

    def __init__(self, folder):
        self.folder, self.said, self.inbox = folder, [], None
        self.first = int(time.time() // SLOT + 2) * SLOT
        (folder / "in").mkdir()
        self.start()

    def start(self):
        if self.inbox:
            self.inbox.close()
        flags = {"state": self.folder, "deadline_seconds": DEADLINE, "notify": self.said.append}
        self.inbox = Inbox(self.folder / "in", build(line()), TraceOptions(), **flags)

    def loads(self, k):
        self._write("loads", k, 10, "time,cell,load", *(f"{cell},0.5" for cell in "abcd"))

    def counts(self, k, after=10):
        self._write("counts", k, after, RELATIONS, "a,b,9,1")

    def sent(self, k, after=20):
        self.inbox.scan(now := self.first + (k + 1) * SLOT + after)
        due = list(self.inbox.due_slots(now, ()))
        for each in due:
            self.inbox.mark_sent(each.slot)
        return [each.counters for each in due]

    def _write(self, kind, k, after, *lines):
        write(path := self.folder / f"in/{kind}{k}.csv", slot := self.first + k * SLOT, *lines)
        os.utime(path, (slot + SLOT + after,) * 2)


@pytest.fixture
def feed(tmp_path):
    yield (made := Feed(tmp_path))
    made.inbox.close()


def test_a_feed_waits_for_counters_only_once_it_has_brought_some(feed):
    feed.loads(0)
    assert feed.sent(0) == [{}]
    feed.counts(0, after=30)
    assert feed.sent(0, after=40) == []
    assert "its counters came after" in feed.said[-1]
    feed.loads(1)
    feed.start()
    assert feed.sent(1) == []
    feed.counts(1, after=30)
    assert feed.sent(1, after=40) == [COUNTED]


def test_early_counters_survive_a_restart_and_send_nothing_alone(feed):
    feed.counts(0)
    feed.counts(1)
    assert feed.sent(1, after=9 * DEADLINE) == []
    for path in (feed.folder / "in").iterdir():
        path.unlink()
    feed.start()
    feed.loads(1)
    assert feed.sent(1) == [COUNTED]


def test_counters_that_stop_hold_loads_until_the_deadline_and_then_no_more(feed):
    feed.counts(0)
    feed.loads(0)
    assert feed.sent(0) == [COUNTED]
    for k in range(1, MAX_MISSED_SLOTS + 1):
        feed.loads(k)
        assert (feed.sent(k), feed.sent(k, after=DEADLINE + 10)) == ([], [{}])
    feed.loads(k + 1)
    assert feed.sent(k + 1) == [{}]


def test_a_follower_sends_what_is_possible_and_known(service, name, tmp_path):
    bodies = []
    with Rig(service.url, name, tmp_path) as rig:
        hooks = rig.start().follower.link.client._http.event_hooks["request"]
        hooks.append(lambda r: "observations" in r.url.path and bodies.append(json.loads(r.read())))
        rig.play(1, CALM)
        write(tmp_path / "reports/r.csv", rig.slot, RELATIONS, "a,b,9,1", "a,d,5,0", "a,c,-1,")
        write(tmp_path / "reports/c.csv", rig.slot, "time,cell,drops", "a,2", "x,3")
        rig.play(1, CALM)
        assert rig.admin.status(name).slots == 2
    assert bodies[0].keys() == {"time", "absent", "loads"}
    assert bodies[1:] == [
        bodies[0] | COUNTED | {"time": bodies[1]["time"], "counters": {"drops": {"a": 2}}}
    ]
    assert any("impossible" in notice for notice in rig.said)
