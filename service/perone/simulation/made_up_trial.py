"""A trial on made-up users who move, through a service, beside the truth that a simulator knows."""

from typing import Any, cast

import numpy as np

from perone.client import Client
from perone.measuring import sums
from perone.model.matching import by_id
from perone.model.objective import Floats, Objective
from perone.model.replies import RelationOffset, Trial
from perone.simulation.made_up_radio import MadeUpRadio
from perone.simulation.moving_users import MovingUsers, Slot

PAIRS = 5
_STRIDE = 3  # Of the simulator's slots, every third stands for half an hour.
_SLOTS_A_DAY, _TURN = 144, 18  # The slot that starts at 03:00.


class MadeUpTrial:
    """A day is watched, and then the trial runs. `times` are those of all its slots."""

    def __init__(self) -> None:
        radio = MadeUpRadio(days=2 * PAIRS + 2)
        self._world, self._unsteered = (
            MovingUsers(users=1500, steps=3, radio=radio, traffic=1) for _ in range(2)
        )
        self._slots = range(_TURN, _TURN + (2 * PAIRS + 1) * _SLOTS_A_DAY, _STRIDE)
        self.times = self._world.time_ms[self._slots] // 1000
        self.document: dict[str, Any] = self._world.document() | {
            "schedule": {"slot_seconds": 600 * _STRIDE},
            "handover": {"when": "overload", "max_offset_db": 6},
        }
        self._played: dict[int, Floats] = {}

    def play(self, client: Client, id: str) -> None:
        """From wherever the network stands. The equipment says each slot what it had `applied`."""
        world, watched = self._world, _SLOTS_A_DAY // _STRIDE
        cell = {name: index for index, name in enumerate(world.ids)}
        for index in range(client.status(id).slots, len(self.times)):
            slot, time = self._slots[index], int(self.times[index])
            if index == watched and client.steering(id).mode != "trial":
                client.set_steering(id, "trial", pairs=PAIRS, seed=1, by="the demo")
            offsets = [] if index < watched else client.association(id, time).offsets
            offsets_db = np.zeros((len(cell),) * 2)
            for each in cast(list[RelationOffset], offsets):
                offsets_db[cell[each.source], cell[each.to]] = each.offset_db
            played = world.play(slot, offsets_db)
            client.observe(
                id,
                time,
                loads=by_id(world.ids, played.load),
                counters=played.counters,
                relation_counters=played.relation_counters,
                applied={"offsets": offsets} if offsets else "strongest",
                format="none",
            )
            unsteered = self._unsteered.play(slot, 0 * offsets_db)
            self._played[time] = np.array([_sums(played), _sums(unsteered)])

    def truth(self, trial: Trial) -> dict[str, float]:
        """Each measure on the steered days that were played, over the same days unsteered."""
        starts = [day.start.timestamp() for day in trial.days if day.steered]
        rows = [row for t, row in self._played.items() if any(0 <= t - s < 86_400 for s in starts)]
        if not rows:
            return {}
        totals = np.sum(rows, axis=0)
        found = {name: [each.of(row) for row in totals] for name, each in sums.MEASURES.items()}
        return {name: (ours or 0) / theirs for name, (ours, theirs) in found.items() if theirs}


def _sums(played: Slot) -> Floats:
    by_cell = {name: np.array([*each.values()]) for name, each in played.counters.items()}
    total = sums.of_slot(Objective(), played.load, by_cell).sum(axis=0)
    for place in sums.Sum.HANDOVERS, sums.Sum.HANDOVER_FAILURES:
        total[place] = sum(row[place.name.lower()] for row in played.relation_counters)
    return np.asarray(total)
