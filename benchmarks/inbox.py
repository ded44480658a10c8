"""Time the inbox's round among many old reports, as a ratio to a plain os.walk and stat of them.

    python benchmarks/inbox.py

The old files are older than the service's newest slot. Each figure is a median of 15 rounds.
"""

import os
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from perone.follower.sources.inbox import Inbox
from perone.follower.sources.watcher import SETTLE_SECONDS
from perone.model.build import build_network
from perone.model.document import NetworkDocument
from perone.traces.options import TraceOptions

ROUNDS = 15
DOCUMENT = '{"access_points": [{"id": "A"}, {"id": "B"}], "neighbours": [{"from": "A", "to": "B"}]}'


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(state: Path, count: int, per_folder: int) -> str:
    root = state / "reports"
    for number in range(count):
        folder = root / f"{number // per_folder:05}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{number:05}.csv").touch()
    time.sleep(SETTLE_SECONDS)
    network = build_network(NetworkDocument.model_validate_json(DOCUMENT))
    newest = network.schedule.slot_after(int(time.time()))
    inbox = Inbox(
        root, network, TraceOptions(), state=state, deadline_seconds=120, notify=lambda _: None
    )

    def walk() -> None:
        for parent, _, names in os.walk(root):
            for name in names:
                os.stat(os.path.join(parent, name))

    def one_round(expected: int = 0) -> None:
        now = time.time() + SETTLE_SECONDS + 1
        inbox.scan(now)
        slots = [due.slot for due in inbox.due_slots(now, ())]
        assert len(slots) == expected
        for slot in slots:
            inbox.mark_sent(slot)

    with closing(inbox):
        inbox.resume_after(newest)
        one_round()
        plain = statistics.median(seconds(walk) for _ in range(5))
        idle, busy = statistics.median(seconds(one_round) for _ in range(ROUNDS)), []
        for slot in network.schedule.slots_after(newest, ROUNDS):
            (folder / f"new-{slot}.csv").write_text(f"time,cell,load\n{slot},A,0.5\n{slot},B,0.2\n")
            busy.append(seconds(lambda: one_round(1)))
    cells = (f"{s / plain:.3f} ({1000 * s:.1f} ms)" for s in (idle, statistics.median(busy)))
    return (
        f"| {count:,} | {-(-count // per_folder)} | {1000 * plain:.1f} ms | {' | '.join(cells)} |"
    )


if __name__ == "__main__":
    print(
        "| old files | folders | walk and stat | idle round | one new file |\n|---|---|---|---|---|"
    )
    for count, per_folder in (500, 500), (50_000, 50_000), (50_000, 100):
        with tempfile.TemporaryDirectory() as scratch:
            print(measure(Path(scratch), count, per_folder), flush=True)
