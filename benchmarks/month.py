"""Leave a real follower and a real service alone for a simulated month, on 500 made-up cells.

    python -m benchmarks.month [--days 30] [--slot-seconds 900] [--seed 0] [--no-sync]

Every day the equipment adds, removes and bars relations, and every third day a KPI report or an
export is bad. Tables are applied as they come, and the configuration is exported every six hours.
The rules are checked on the equipment in every slot, and the month ends with an undo.
"""

import argparse
import random
import resource
import tempfile
import time
from collections import Counter, defaultdict
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from perone.cli.child import child_service
from perone.follower.undo import UndoStatus
from tests.follower.changing_sequences import ChangingEquipment
from tests.follower.rig import Rig
from tests.grid import DAY, Grid, bad_files
from tests.networks import build
from tests.offset_rules import Q_OFFSET_RANGE

EXPORT_SECONDS = 6 * 3600
MAX_OFFSET_DB, MAX_STEP_DB, MAX_RING_DB = 6, 4, 6
CHANGES_A_DAY = 4  # So many relations are removed, as many are barred, and half as many are new.
KEPT_DAYS = 2  # The operator's tools delete older reports and exports.


class Month:
    """The made-up network, what happens to it, and the checks. All baselines are 0."""

    def __init__(self, url, folder, options):
        self.grid = grid = Grid(options.seed, slot_seconds=options.slot_seconds)
        self.draw, self.counts = random.Random(options.seed), Counter()
        # The opposites of these relations are one-way relations until the equipment adds them.
        near_busy = [grid.relations[r] for r in np.flatnonzero(np.isin(grid.target, grid.busy))]
        self.not_yet_added = self.draw.sample(near_busy, len(near_busy))
        fields = grid.document()
        fields["neighbours"] = [
            each for each in fields["neighbours"] if (each["from"], each["to"]) not in near_busy
        ]
        self.objective = build(fields).objective
        self.rig = Rig(url, "month", folder, fields, read_back=True, equipment=ChangingEquipment)
        self.equipment = self.rig.equipment
        self.start = (time.time() // DAY - options.days - 1) * DAY
        self.removed, self.barred = defaultdict(dict), defaultdict(set)  # By the day of return.
        self.changed_at = {}  # When the equipment last changed each relation by itself.

    def play_slot(self, slot):
        """Let a slot pass under the offsets that are set, report it, and run a round."""
        grid, rig = self.grid, self.rig
        day, second = divmod(slot * grid.slot_seconds, DAY)
        own = grid.own_loads(slot)
        offsets_db = np.array([self.equipment.offsets.get(key, 0) for key in grid.relations])
        loads = grid.offered_loads(own, offsets_db)
        self.counts["overloads"] += int(self.objective.violated(loads).sum())
        self.counts["overloads with no controller"] += int(self.objective.violated(own).sum())

        rig.now = self.start + (slot + 1) * grid.slot_seconds + 30
        is_bad = day % 3 == 2 and second == 14 * 3600
        if is_bad and day % 2:
            loads = self.draw.choice([*bad_files(grid).values()])(loads)
        self.write_report(slot, loads)
        if second == 13 * 3600:
            self.change_relations(day)
        if is_bad and not day % 2:
            text = self.equipment.export_text()
            spoiled = "", text[: self.draw.randrange(len(text))], text.replace("c", "x")
            self.equipment.export(rig.now, self.draw.choice(spoiled))
        elif second % EXPORT_SECONDS == 2 * 3600:
            rig.export()
        self.counts["bad files"] += is_bad

        before = dict(self.equipment.offsets)
        rig.round()
        self.counts["writes"] += len(self.equipment.apply())
        self.counts["rounds with an error"] += bool(rig.follower.errors)
        self.check_rules(before)

    def write_report(self, slot, loads):
        start = datetime.fromtimestamp(self.start + slot * self.grid.slot_seconds, UTC).isoformat()
        rows = (f"{start},{cell},{load:.4f}\n" for cell, load in self.grid.report(loads).items())
        (self.rig.folder / f"reports/{slot}.csv").write_text("time,cell,load\n" + "".join(rows))

    def change_relations(self, day):
        """Remove and bar some relations, half of them steered, and end such changes of old."""
        offsets, draw = self.equipment.offsets, self.draw
        steered = sorted(self.rig.away)
        chosen = {*draw.sample(steered, min(len(steered), CHANGES_A_DAY))}
        chosen |= {*draw.sample(sorted(offsets), CHANGES_A_DAY)}
        chosen = draw.sample(sorted(chosen), len(chosen))
        self.removed[day + 3] = {key: offsets.pop(key) for key in chosen[::2]}
        self.barred[day + 2] = set(chosen[1::2])
        self.equipment.barred = set().union(*(self.barred[day + n] for n in (1, 2)))
        # A relation returns with its default offset, or with the one that it had.
        back = {key: draw.choice([0, was_db]) for key, was_db in self.removed[day].items()}
        new = dict.fromkeys(self.not_yet_added[2 * day : 2 * day + 2], 0)
        offsets |= back | new
        self.changed_at |= dict.fromkeys([*chosen, *back, *new], self.rig.now)
        self.counts.update(
            removed=len(chosen[::2]), barred=len(chosen[1::2]), added=len(back | new)
        )

    def check_rules(self, before):
        """Check the equipment. A change counts once two good exports could have shown it."""
        offsets, raised = self.equipment.offsets, defaultdict(list)
        certain_before = self.rig.now - 2.5 * EXPORT_SECONDS
        unknown = {key for key, at in self.changed_at.items() if at > certain_before}
        for (j, k), offset_db in self.rig.away.items():
            where = f"{j} to {k}, from {before[j, k]} to {offset_db} dB"
            assert offset_db in Q_OFFSET_RANGE, where
            assert abs(offset_db) <= MAX_OFFSET_DB, where
            assert abs(offset_db) - abs(before[j, k]) <= MAX_STEP_DB, where
            if not unknown & {(j, k), (k, j)}:
                assert offset_db + offsets.get((k, j), -offset_db) <= 0, f"{where}: its pair's sum"
                assert not self.equipment.barred & {(j, k), (k, j)} & offsets.keys(), where
                raised[j] += [k] * (offset_db > 0)
        chains = [(j, k, m) for j in list(raised) for k in raised[j] for m in raised[k]]
        for j, k, m in chains:
            if (m, j) in offsets and not unknown & {(m, j), (j, m)}:
                assert offsets[j, k] + offsets[k, m] + offsets[m, j] <= MAX_RING_DB, (j, k, m)

    def end_day(self, day):
        """Delete old files, as the operator's tools would, and print what the follower holds."""
        rig = self.rig
        for name, a_day in ("reports", DAY // self.grid.slot_seconds), ("exports", 5):
            files = sorted((rig.folder / name).iterdir(), key=lambda path: int(path.stem))
            for path in files[: -KEPT_DAYS * a_day]:
                path.unlink()
        rig.said.clear()
        rig.tables.clear()
        sizes = {path.name: path.stat().st_size for path in rig.journal_file.parent.iterdir()}
        journal = sizes.pop(rig.journal_file.name)
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"day {day + 1}: peak memory {peak_mb:.0f} MB, journal {journal / 1e3:.0f} kB, other"
            f" state {sum(sizes.values()) / 1e3:.0f} kB, {self.counts['overloads']:,} overloads",
            flush=True,
        )

    def undo(self):
        """Undo, apply the table, export twice, and return the status of a second undo."""
        self.counts["offsets set before the undo"] = len(self.rig.away)
        self.rig.undo()
        self.equipment.apply()
        self.rig.export()
        self.rig.export()
        return self.rig.undo()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--slot-seconds", type=int, default=900, choices=[600, 900, 1800, 3600])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-sync", action="store_true", help="leave the document as it is")
    options = parser.parse_args()
    slots_a_day = DAY // options.slot_seconds
    with tempfile.TemporaryDirectory() as name, child_service(Path(name, "data")) as service:
        month = Month(service.url, Path(name), options)
        with month.rig:
            month.rig.now = month.start
            month.rig.start(sync=not options.no_sync)
            # The last day ends at 15:00, so that the undo finds offsets set.
            for slot in range(options.days * slots_a_day + slots_a_day * 5 // 8):
                month.play_slot(slot)
                if (slot + 1) % slots_a_day == 0:
                    month.end_day(slot // slots_a_day)
            status, counts = month.undo(), month.counts
            print(", ".join(f"{name}: {count:,}" for name, count in counts.items()))
            assert (status, month.rig.away) == (UndoStatus.DONE, {}), month.rig.said[-20:]
            assert counts["overloads"] < counts["overloads with no controller"]
    print("the rules held, and the undo found the baseline")


if __name__ == "__main__":
    main()
