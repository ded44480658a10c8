"""The made-up radio network, steered in closed loop."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from perone.client import Client
from perone.model.matching import by_id
from perone.model.objective import Floats
from perone.simulation.made_up_radio import MadeUpRadio, counters


class ClosedLoop:
    """The radio network plays each slot under the service's offsets, and reports its counters.

    Attributes:
        loads: The network's own, by slot, for the slots that this run played.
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
        while self._slot < min(slots, len(self._times)):
            offsets_db = cast(list[int], self._next.offsets)
            self.loads[self._slot] = self._radio.loads(self._slot, offsets_db)
            loads = by_id(self._radio.cells, counters(self.loads[self._slot]))
            time = self._times[self._slot]
            self._next = self._client.observe(self._id, time, loads=loads, format="compact").next
            self._slot += 1
