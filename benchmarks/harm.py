"""What steering does to users, in simulators, beside no controller. All of it is made up.

    python -m benchmarks.harm moving misleading aimm mobile-env [--seeds 0 1] [--http]
    python -m benchmarks.harm block masts masts-by-cell halls night inert trials --tools FOLDER

The second line needs another simulator: a FOLDER with `world.py` and `users.py`.
"""

import argparse
import copy
import importlib
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import perone
from benchmarks.outside_radio import Aimm, MobileEnv
from benchmarks.steering import cost, over_http
from examples.closed_loop import COUNTERS, closed_loop
from perone.cli.child import child_service
from perone.simulation.moving_users import MovingUsers

MISLEADING = [(2, 1), (2.5, 1), (1, 0.4), (1, 2.5), (2, 0.4), (2, 2.5), (2.5, 0.5), (2.5, 2)]


class Recorded:
    """A world that keeps the offsets of each slot, and that may ignore some."""

    def __init__(self, world, ignored=False):
        self.world, self.ids, self.time_ms = world, world.ids, world.time_ms
        self.offsets, self._ignored = [], ignored

    def play(self, slot, offsets_db):
        self.offsets.append(offsets_db)
        return self.world.play(slot, np.where(self._ignored, 0, offsets_db))


class CountedByCell(Recorded):
    """A world whose handovers are counted only at the cell that they leave."""

    def document(self):
        return self.world.document()

    def play(self, slot, offsets_db):
        played = self.world.play(slot, offsets_db)
        for row in played.relation_counters:
            for name in "handovers", "handover_failures":
                played.counters.setdefault(name, Counter())[row["from"]] += row[name]
        return played


def truth(slot):
    if hasattr(slot, "truth"):
        return slot.truth
    found = {"cost": cost(slot.offered), "violations": (slot.offered > 0.8).sum()}
    if hasattr(slot, "counters"):
        by_cell = {name: np.array([*each.values()]) for name, each in slot.counters.items()}
        by_cell["active_seconds"] = by_cell["volume_mbit"] / np.maximum(
            by_cell["throughput_mbps"], 1e-9
        )
        found |= {name: each.sum() for name, each in by_cell.items()}
        for name in "handovers", "handover_failures":
            found[name] = sum(row[name] for row in slot.relation_counters)
    return found


def figures(played):
    truths = list(map(truth, played))
    total = {name: sum(each[name] for each in truths) for name in truths[0]}
    found = {name: total[name] for name in ("cost", "violations")}
    for name, part, whole in (
        ("throughput", "volume_mbit", "active_seconds"),
        ("failure rate", "handover_failures", "handovers"),
        ("drop rate", "drops", "connections"),
    ):
        found |= {name: total[part] / total[whole]} if part in total else {}
    return found


def compare(make, world, slots, delay=0, ignored=False, counters=COUNTERS, **handover):
    """Each figure over that with no controller, and the offsets [slots, from, to]."""
    document, unsteered = world.document(), copy.deepcopy(world)
    document |= {"learner": {"kind": "predictive"}, "feed": {"delay_slots": delay}}
    controller = make(document | {"handover": document["handover"] | handover})
    recorded, zeros = Recorded(world, ignored), np.zeros((len(world.ids),) * 2)
    ours = figures(closed_loop(controller, recorded, slots, delay, counters)[0])
    theirs = figures([unsteered.play(slot, zeros) for slot in range(slots)])
    return {name: ours[name] / max(theirs[name], 1e-9) for name in ours}, np.array(recorded.offsets)


def moving(make, seed, counters=COUNTERS, radio=None):
    world = MovingUsers(seed, steps=30, radio=radio(seed)) if radio else MovingUsers(seed)
    found, offsets = compare(make, world, len(world.time_ms), 2, counters=counters)
    listed = np.full(offsets.shape[1:], -np.inf)
    for each in world.document()["neighbours"]:
        listed[world.ids.index(each["from"]), world.ids.index(each["to"])] = 0
    sums = (each[:, :, None] + each[None] + each.T[:, None] for each in offsets + listed)
    return found | {"slots with a ring": sum(each.max() > 6 for each in sums)}


def misleading(make, seed):
    from examples.crrm_world import CrrmWorld

    shrunk, small_rates = MISLEADING[seed % len(MISLEADING)]
    world = CrrmWorld("two_carriers", seed, shrunk=shrunk, small_rates=small_rates)
    return compare(make, world, 432, 2)[0]


def outside(name):
    return importlib.import_module(name)


def fragile(layout, make, seed):
    world = getattr(outside("world").World, layout)(seed)
    return compare(make, outside("users").Users(world, 0.25), 2016)[0]


def masts_by_cell(make, seed):
    world = outside("users").Users(outside("world").World.masts(seed), 0.25)
    return compare(make, CountedByCell(world), 2016, counters=["counters"])[0]


def night(make, seed):
    world = outside("world").World.masts(seed)
    found, offsets = compare(make, world, 2016, when="overload")
    is_night = np.isin((world.time_ms[:2016] // 3_600_000 + 1) % 24, (2, 3, 4))  # In Milan.
    return found | {"part of the night steered": offsets[is_night].any(axis=(1, 2)).mean()}


def inert(make, seed):
    world = outside("world").World.masts(seed)
    carrier = np.array([cell.carrier for cell in world.cells])
    offsets = compare(make, world, 864, ignored=(across := carrier[:, None] != carrier))[1]
    return {"raised on days five and six": ((offsets[576:] > 0) & across).sum() / 288}


def trials(make, seed, ignored=False):
    """Five trials of seven pairs. The truth is steering all those days, over steering none."""
    world = outside("users").Users(outside("world").World.block(seed))
    slots, found = 18 + 14 * 144 + 6, []
    truth = 1 if ignored else compare(make, world, slots)[0]["throughput"]
    for coins in range(5):
        controller = make(world.document() | {"learner": {"kind": "predictive"}})
        controller.observe(world.time_ms[0] // 1000 - 600, loads={world.ids[0]: 0.2})
        controller.set_steering("trial", pairs=7, seed=5 * seed + coins)
        closed_loop(controller, Recorded(world, ignored), slots)
        found.append(controller.trial())
    effects = [each.effects["throughput"] for each in found]
    return {
        "of five that help": sum(each.verdict == "helps" for each in found),
        "of five that harm": sum(each.verdict == "harms" for each in found),
        "of five that hold the truth": sum(each.low <= truth <= each.high for each in effects),
        "true throughput": truth,
        "estimate": np.mean([each.ratio for each in effects]),
    }


CASES = {
    "moving": (moving, 4),
    "moving-loads-alone": (partial(moving, counters=()), 4),
    "aimm": (partial(moving, radio=Aimm), 3),
    "mobile-env": (partial(moving, radio=MobileEnv), 3),
    "misleading": (misleading, 8),
    "block": (partial(fragile, "block"), 4),
    "masts": (partial(fragile, "masts"), 4),
    "masts-by-cell": (masts_by_cell, 4),
    "halls": (lambda make, seed: compare(make, outside("world").Halls(seed), 2016, 2)[0], 20),
    "night": (night, 4),
    "inert": (inert, 4),
    "trials": (trials, 4),
    "idle-trials": (partial(trials, ignored=True), 4),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--seeds", type=int, nargs="+")
    parser.add_argument("--http", action="store_true", help="through the real service")
    parser.add_argument("--tools", default=".")
    args, make = parser.parse_args(), perone.Controller
    sys.path.append(args.tools)
    with ExitStack() as stack:
        if args.http:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            client = perone.Client(stack.enter_context(child_service(folder)).url)
            make = partial(over_http, stack.enter_context(client), "cells")
        for name in args.cases:
            case, seeds = CASES[name]
            rows = [case(make, seed) for seed in args.seeds or range(seeds)]
            for figure in rows[0]:
                values = np.array([row[figure] for row in rows])
                print(
                    f"{name}, {figure}: mean {values.mean():.3f}, of {values.round(3)}", flush=True
                )


if __name__ == "__main__":
    main()
