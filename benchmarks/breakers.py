"""The circuit breakers in closed loop, on a made-up grid of 500 cells with a daily rhythm.

    python -m benchmarks.breakers [--seeds 0 1 2] [--delay 2] [--slot-seconds 600] [--kind perone]

Each fault begins at 13:00 on the second day. The late feed has a grid and a delay of its own.
"""

import argparse

import numpy as np

from tests.grid import Grid, bad_files, run_loop

FAULT_HOUR, LAST_HOUR = 37, 41


def bad_slots(grid, document, normal):
    """Compare one bad slot with a normal run, and with a run in which that slot was lost."""
    bad, slots = grid.slot_at(FAULT_HOUR), len(normal.loads)
    decided = bad + 1 + document["feed"]["delay_slots"]

    def run_with(spoil):
        return run_loop(
            grid, document, slots, sent=lambda slot, loads: spoil(loads) if slot == bad else loads
        )

    lost = run_with(lambda _: None)
    for name, spoil in bad_files(grid).items():
        run = run_with(spoil)
        differing = np.count_nonzero(run.offsets_db != lost.offsets_db, axis=1)
        print(
            f"  {name}: {run.changes[decided]} changes in the slot that it decides, and at most"
            f" {run.changes[decided:].max()} in a later one; four slots later,"
            f" {differing[decided + 4]} offsets differ from those after a lost slot"
        )


def lasting_jump(grid, document, normal):
    """Double the traffic for good."""
    jump = grid.slot_at(FAULT_HOUR)
    decided = jump + 1 + document["feed"]["delay_slots"]

    def doubled(slot, offsets_db):
        return grid.offered_loads(grid.own_loads(slot) * (2 if slot >= jump else 1), offsets_db)

    run = run_loop(grid, document, len(normal.loads), true=doubled)
    print(
        f"  the loads double and stay so: {len(run.slots_with('implausible_loads'))} slot doubted;"
        f" the first slots move {run.moves_outward[decided : decided + 4].tolist()} offsets"
        f" further from the baseline, and none moves more than {run.moves_outward.max()}"
    )


def dead_cell(grid, document, normal):
    """Let a cell die in a crowded district, so that its users overload its six neighbours."""
    dies, dead = grid.slot_at(FAULT_HOUR), grid.busy[0]
    decided = dies + 1 + document["feed"]["delay_slots"]
    crowded = grid.with_district(dead)

    def outage(slot, offsets_db):
        return crowded.offered_loads(crowded.own_loads(slot), offsets_db, [dead] * (slot >= dies))

    run = run_loop(grid, document, len(normal.loads), true=outage)
    toward_db = np.maximum(run.offsets_db[decided - 1 :, grid.target == dead], 0)
    print(
        f"  a cell reports 0: {(np.diff(toward_db, axis=0) > 0).any(axis=0).sum()} of 6 offsets"
        f" rise toward it, and the highest is {toward_db[-1].max():+d} dB at the end"
    )


def late_feed(seed, kind):
    """Send 15-minute rows in hourly files, 90 minutes late, with one cell of nine always busy."""
    grid = Grid(seed, rows=3, columns=3, busy=1)
    run = run_loop(
        grid,
        grid.document(6, kind),
        3 * 96,
        true=lambda _, offsets_db: grid.offered_loads(grid.peak, offsets_db),
        due=lambda slot: slot // 4 * 4 + 4 + 6,
    )
    print(
        f"  hourly files, 90 minutes late: {run.changes.reshape(3, -1).sum(axis=1).tolist()} writes"
        f" on three days; notice: {run.notices[max(run.notices)].get('feed_late')}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--delay", type=int, default=0)
    parser.add_argument("--slot-seconds", type=int, default=900)
    parser.add_argument("--kind", default="predictive")
    args = parser.parse_args()
    for seed in args.seeds:
        grid = Grid(seed, slot_seconds=args.slot_seconds)
        document = grid.document(args.delay, args.kind)
        normal = run_loop(grid, document, grid.slot_at(LAST_HOUR) + args.delay + 6)
        alarms = sum(len(normal.slots_with(code)) for code in ("implausible_loads", "cell_idle"))
        print(
            f"seed {seed}: a normal slot changes at most {normal.changes.max()} of"
            f" {len(grid.relations)} offsets, with {alarms} false alarms"
        )
        for case in bad_slots, lasting_jump, dead_cell:
            case(grid, document, normal)
        late_feed(seed, args.kind)


if __name__ == "__main__":
    main()
