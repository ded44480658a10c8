"""The simulators in closed loop with a running service, for the demo.

In each slot a simulator applies the service's offsets, and reports its counters back. `ClosedLoop`
steers the made-up radio network. `MadeUpTrial` runs a trial on moving users, and also knows the
true effect that the trial estimates. Both resume after the slots that the service already has.
"""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from perone.client import Client
from perone.model.matching import by_id
from perone.model.objective import Floats, Objective
from perone.model.replies import RelationOffset, Trial
from perone.model.requests import AppliedArgument
from perone.simulation.made_up_radio import SLOT_SECONDS, SLOTS_A_DAY, MadeUpRadio, counters
from perone.simulation.moving_users import MovingUsers, Slot
from perone.steering.trial.sums import METRICS, Sum, slot_sums

PAIRS = 5  # The number of pairs of days in the trial.
_STRIDE = 3  # To save time, every third ten-minute slot is played, and stands for half an hour.
_DAY_START_SLOT = 18  # A trial's day begins at 03:00.


class ClosedLoop:
    """The made-up radio network, steered by the service's network `id`.

    `times` [slots] gives the time of each of the radio network's slots, in epoch seconds.

    Attributes:
        loads: the true loads [cells] of each slot that this object has played, by the slot's index.
    """

    def __init__(
        self, client: Client, id: str, radio: MadeUpRadio, times: NDArray[np.int64]
    ) -> None:
        self._client, self._id, self._radio, self._times = client, id, radio, times.tolist()
        self.loads: dict[int, Floats] = {}
        self._slot = client.status(id).slots
        if self._slot < len(times):
            self._next = client.association(id, self._times[self._slot], format="compact")

    def play_until(self, slots: int) -> None:
        """Play slots until the service has observed this many, or until `times` runs out."""
        while self._slot < min(slots, len(self._times)):
            offsets_db = cast(list[int], self._next.offsets)
            self.loads[self._slot] = self._radio.loads(self._slot, offsets_db)
            loads = by_id(self._radio.cells, counters(self.loads[self._slot]))
            time = self._times[self._slot]
            self._next = self._client.observe(self._id, time, loads=loads, format="compact").next
            self._slot += 1


class MadeUpTrial:
    """A trial on moving users: one day is only watched, and then `PAIRS` pairs of days follow.

    The service steers on a random one of the two days of each pair, and compares the days.

    Attributes:
        times: [slots], the start of every slot, in epoch seconds.
        document: the network's document, which the caller sends to the service first.
    """

    def __init__(self) -> None:
        radio = MadeUpRadio(days=2 * PAIRS + 2)
        # The second simulator has the same users, but is never steered.
        self._world = MovingUsers(users=1500, steps=3, radio=radio, traffic=1)
        self._unsteered = MovingUsers(users=1500, steps=3, radio=radio, traffic=1)
        end = _DAY_START_SLOT + (2 * PAIRS + 1) * SLOTS_A_DAY
        self._slots = range(_DAY_START_SLOT, end, _STRIDE)
        self.times = self._world.time_ms[self._slots] // 1000
        self.document: dict[str, Any] = self._world.document() | {
            "schedule": {"slot_seconds": SLOT_SECONDS * _STRIDE},
            "handover": {"when": "overload", "max_offset_db": 6},
        }
        # For each played slot's time: its sums as it was played, and its sums with no steering.
        self._played: dict[int, Floats] = {}

    def play(self, client: Client, id: str) -> None:
        """Play the remaining slots on the network `id`, and start the trial after the first day.

        Each observation tells the service which offsets were applied, as real equipment would.
        """
        world, watched = self._world, SLOTS_A_DAY // _STRIDE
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
            counts = {"counters": played.counters, "relation_counters": played.relation_counters}
            measured: dict[str, Any] = {"loads": by_id(world.ids, played.load), **counts}
            applied: AppliedArgument = {"offsets": offsets} if offsets else "strongest"
            client.observe(id, time, applied=applied, format="none", **measured)
            unsteered = self._unsteered.play(slot, 0 * offsets_db)
            self._played[time] = np.array([_network_sums(played), _network_sums(unsteered)])

    def truth(self, trial: Trial) -> dict[str, float]:
        """Return the true effect on each measure, as the ratio of steered to unsteered.

        It compares the steered days that this object played with the very same days unsteered. The
        result is empty if it played none.
        """
        starts = [day.start.timestamp() for day in trial.days if day.steered]
        rows = [row for t, row in self._played.items() if any(0 <= t - s < 86_400 for s in starts)]
        if not rows:
            return {}
        totals = np.sum(rows, axis=0)
        found = {name: [each.value(row) for row in totals] for name, each in METRICS.items()}
        return {name: (ours or 0) / theirs for name, (ours, theirs) in found.items() if theirs}


def _network_sums(played: Slot) -> Floats:
    """Return a slot's sums over the whole network, in the order of `Sum`."""
    by_cell = {name: np.array([*each.values()]) for name, each in played.counters.items()}
    total = slot_sums(Objective(), played.load, by_cell).sum(axis=0)
    for place in Sum.HANDOVERS, Sum.HANDOVER_FAILURES:
        total[place] = sum(row[place.name.lower()] for row in played.relation_counters)
    return np.asarray(total)
