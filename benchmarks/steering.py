"""Steering from cell loads in closed loop, beside no controller and a balancer tuned in hindsight.

    python -m benchmarks.steering [--seeds 0 1 2] [--delay 2] [--kind perone] [--http]

Every figure comes from the simulator's own loads and throughputs, none from the controller's model.
"""

import argparse
import runpy
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import perone
from benchmarks.balancer import tuned_in_hindsight
from examples.closed_loop import closed_loop
from perone.cli.child import child_service


def cost(offered):
    """The default objective: each load, and nine times more for what is above 0.8."""
    return float((offered + 9 * np.maximum(offered - 0.8, 0)).sum())


def over_http(client, id, document):
    """One network of a service, with a controller's methods."""
    client.put_network(id, document, reset=True)
    names = "observe", "association", "set_steering", "trial"
    return SimpleNamespace(**{name: partial(getattr(client, name), id) for name in names})


def worlds(args):
    """Each layout's name, a world, and how many slots to play."""
    if args.world:
        world = runpy.run_path(args.world)["World"]
        for layout in args.layouts or ("block", "masts"):
            for seed in args.seeds:
                yield layout, getattr(world, layout)(seed), 2016
        return
    from examples.crrm_world import LAYOUTS, CrrmWorld

    for layout in args.layouts or LAYOUTS:
        for seed in args.seeds:
            yield layout, CrrmWorld(layout, seed), 432


def figures(world, played):
    """Cost, violations and, where the world knows them, the mean and 5th percentile in Mbit/s."""
    offered = np.array([slot.offered for slot in played])
    rates = np.zeros(1)
    if hasattr(world, "throughputs_mbps"):
        rates = np.array([world.throughputs_mbps(slot) for slot in played[::6]])
    return np.array([cost(offered), (offered > 0.8).sum(), rates.mean(), np.quantile(rates, 0.05)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--layouts", nargs="+")
    parser.add_argument("--delay", type=int, default=0)
    parser.add_argument("--kind", default="predictive")
    parser.add_argument("--http", action="store_true", help="through the real service")
    parser.add_argument("--no-balancer", action="store_true")
    parser.add_argument("--world", help="another simulator's file, with a class World")
    args = parser.parse_args()
    settings = {"learner": {"kind": args.kind}, "feed": {"delay_slots": args.delay}}
    results, writes = defaultdict(lambda: defaultdict(list)), defaultdict(list)
    with ExitStack() as stack:
        make = perone.Controller
        if args.http:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            client = perone.Client(stack.enter_context(child_service(folder)).url)
            make = partial(over_http, stack.enter_context(client), "cells")
        for layout, world, slots in worlds(args):
            zeros = np.zeros((len(world.ids),) * 2)
            runs = {"no controller": [world.play(slot, zeros) for slot in range(slots)]}
            if not args.no_balancer:
                runs["balancer"] = tuned_in_hindsight(world, slots, cost, args.delay)
            controller = make(world.document() | settings)
            runs[args.kind], written = closed_loop(controller, world, slots, args.delay)
            writes[layout] += written
            for name, played in runs.items():
                results[layout][name].append(figures(world, played))
    for layout, by_policy in results.items():
        print(f"{layout}: {np.mean(writes[layout]):.1f} offsets written a slot")
        for name, rows in by_policy.items():
            rows, unsteered = np.array(rows), np.array(by_policy["no controller"])
            ratios, rates = rows[:, 0] / unsteered[:, 0], rows[:, 2:].mean(axis=0)
            print(
                f"  {name:<14} cost {ratios.mean():.3f} (worst {ratios.max():.3f}),"
                f" {rows[:, 1].sum():5.0f} violations",
                f"mean {rates[0]:.2f}, 5th percentile {rates[1]:.3f} Mbit/s" * bool(rates[0]),
            )


if __name__ == "__main__":
    main()
