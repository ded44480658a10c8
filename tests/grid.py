"""A made-up grid of cells with six neighbours each, whose loads respond to offsets.

Traffic has a daily rhythm and noise, and a few cells are busy enough to overload by day. The same
seed gives the same traffic whatever the offsets are, so two runs can be compared slot by slot.
"""

import copy
from dataclasses import dataclass

import numpy as np

from perone import Controller

DAY = 86_400
START = 1_383_523_200  # A Monday's midnight in UTC.
_HYSTERESIS_DB = 2
_MOVED_PER_DB = 0.02  # The part of a cell's load that one relation moves for each dB of shift.
_COST_OF_MOVING = 1.2  # Users at a border load the neighbour more than they did their own cell.


class Grid:
    """The world. Offsets are arrays in the order of `relations`, and loads in that of `ids`.

    Attributes:
        source, target: [relations], the indices of each relation's two cells.
        busy: the indices of the busy cells.
        peak: [cells], each cell's own load at the height of the day, without noise.
    """

    def __init__(self, seed=0, rows=20, columns=25, busy=10, slot_seconds=900):
        self.seed, self.slot_seconds = seed, slot_seconds
        self.ids = [f"c{j}" for j in range(rows * columns)]
        ends = [
            (row * columns + column, (row + down) * columns + column + right)
            for row, column in np.ndindex(rows, columns)
            for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0), (1, -1), (-1, 1))
            if 0 <= row + down < rows and 0 <= column + right < columns
        ]
        self.source, self.target = np.array(ends).T
        self.relations = [(self.ids[j], self.ids[k]) for j, k in ends]
        rng = np.random.default_rng(seed)
        inner = np.flatnonzero(np.bincount(self.source) == 6)
        self.busy = rng.choice(inner, busy, replace=False)
        self.peak = rng.uniform(0.25, 0.55, len(self.ids))
        self.peak[self.busy] = rng.uniform(0.95, 1.1, busy)

    def with_district(self, cell):
        """Return a grid in which this cell and its neighbours are all close to overload by day."""
        other = copy.deepcopy(self)
        other.peak[[cell, *self.target[self.source == cell]]] = 0.75
        return other

    def document(self, delay_slots=0, kind="predictive", **handover):
        return {
            "access_points": [{"id": id} for id in self.ids],
            "neighbours": [{"from": j, "to": k} for j, k in self.relations],
            "handover": {"when": "overload", "max_offset_db": 6} | handover,
            "schedule": {"slot_seconds": self.slot_seconds},
            "learner": {"kind": kind},
            "feed": {"delay_slots": delay_slots},
        }

    def time(self, slot):
        """Return the start of the slot with this number, in epoch seconds."""
        return START + slot * self.slot_seconds

    def slot_at(self, hours):
        """Return the number of the slot that starts this many hours after the first."""
        return round(hours * 3600 / self.slot_seconds)

    def own_loads(self, slot):
        """Return the loads with no offsets. They are highest at 15:00, and 30% of that at 03:00."""
        rhythm = 0.65 + 0.35 * np.cos(2 * np.pi * (self.time(slot) / DAY - 15 / 24))
        noise = np.random.default_rng([self.seed, slot]).normal(0, 0.04, len(self.ids))
        return self.peak * rhythm * np.exp(noise)

    def offered_loads(self, own, offsets_db, dead=()):
        """Return the loads under these offsets, which can exceed 1.

        The users of a `dead` cell, given by its index, are shared among its neighbours.
        """
        cells, is_dead = len(own), np.isin(np.arange(len(own)), dead)
        moved = _MOVED_PER_DB * np.maximum(offsets_db - _HYSTERESIS_DB, 0)
        moved = np.where(is_dead[self.source], 1 / np.bincount(self.source)[self.source], moved)
        moved = moved * own[self.source] * ~is_dead[self.target]
        leaving = np.bincount(self.source, moved, cells)
        arriving = _COST_OF_MOVING * np.bincount(self.target, moved, cells)
        return np.where(is_dead, 0, own - leaving + arriving)

    def report(self, loads):
        """Return the loads as cells report them: by id, and no higher than 1."""
        return dict(zip(self.ids, np.minimum(loads, 1).tolist(), strict=True))


@dataclass
class Run:
    """What happened in each slot of a closed loop.

    Attributes:
        offsets_db: [slots, relations], what was set.
        loads: [slots, cells], the true offered loads.
        notices: for each slot that was sent, the details of its answer's notices by their code.
    """

    controller: Controller
    offsets_db: np.ndarray
    loads: np.ndarray
    notices: dict[int, dict[str, str]]

    @property
    def changes(self):
        """Return how many offsets were written for each slot."""
        return np.count_nonzero(np.diff(self.offsets_db, axis=0, prepend=0), axis=1)

    @property
    def moves_outward(self):
        """Return how many offsets moved further from the baseline in each slot."""
        return (np.diff(np.abs(self.offsets_db), axis=0, prepend=0) > 0).sum(axis=1)

    def slots_with(self, code):
        """Return the slots whose answers had this notice."""
        return [slot for slot, notices in self.notices.items() if code in notices]


def run_loop(grid, document, slots, *, first=0, true=None, sent=None, due=None, between=None):
    """Steer the grid from the slot `first` for a number of `slots`, with the clock running.

    Slots are numbered from the grid's start in all callbacks and in `Run.notices`. The rows of the
    run's arrays begin at `first`.

    Args:
        true: `true(slot, offsets_db)` returns the offered loads, in place of the grid's own.
        sent: `sent(slot, loads)` returns the loads to report, or None to lose the slot.
        due: `due(slot)` returns the slot at whose start the report arrives. By default, the feed
            is as late as the document declares.
        between: `between(slot, controller, clock)` runs before each slot's reports arrive. It may
            return another controller to go on with.
    """
    delay_slots, now = document["feed"]["delay_slots"], first
    true = true or (lambda slot, offsets_db: grid.offered_loads(grid.own_loads(slot), offsets_db))
    due = due or (lambda slot: slot + 1 + delay_slots)

    def clock():
        return grid.time(now) + 1

    controller = Controller(document, clock=clock)
    offsets_db, loads, notices, waiting = [], [], {}, []
    for now in range(first, first + slots):
        controller = (between and between(now, controller, clock)) or controller
        for slot in [slot for slot in waiting if due(slot) <= now]:
            waiting.remove(slot)
            reported = sent(slot, loads[slot - first]) if sent else loads[slot - first]
            if reported is not None:
                answer = controller.observe(
                    grid.time(slot), loads=grid.report(reported), format="none"
                )
                notices[slot] = {notice.code: notice.detail for notice in answer.notices}
        association = controller.association(grid.time(now), format="compact")
        offsets_db.append(np.array(association.offsets))
        loads.append(true(now, offsets_db[-1]))
        waiting.append(now)
    return Run(controller, np.array(offsets_db), np.array(loads), notices)


def bad_files(grid):
    """Return some ways in which one report can be wrong, as functions of its loads, by name."""
    rng, cells = np.random.default_rng(grid.seed + 1), len(grid.ids)
    half, percentages = rng.permutation(cells) < cells // 2, rng.random(cells)
    return {
        "every load doubled": lambda loads: 2 * loads,
        "half the cells at 100%": lambda loads: np.where(half, 1, loads),
        "another column of percentages": lambda _: percentages,
        "every load 0": np.zeros_like,
        "divided by 100": lambda loads: loads / 100,
    }
