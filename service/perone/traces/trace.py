"""The result of reading a trace: demand by slot and location, with NaN where unmeasured.

For a network of neighbours, the locations are its cells and the values are loads, where 1 is full.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from perone.model.objective import Floats
from perone.traces.count_slots import CountHistory


class Slots(Protocol):
    """A trace that gives one slot's values at a time, and so need not fit in memory.

    Its members mean the same as those of `Trace`.
    """

    @property
    def times(self) -> NDArray[np.int64]: ...

    @property
    def locations(self) -> tuple[str, ...]: ...

    def row(self, index: int) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Trace:
    """A whole trace in memory.

    Attributes:
        times: [slots] The start of each slot, in epoch seconds.
        locations: The ids of the locations.
        demand: [slots, locations] The demand or loads.
        counts: The counters of user experience, if the files had any.
    """

    times: NDArray[np.int64]
    locations: tuple[str, ...]
    demand: Floats
    counts: CountHistory | None = None

    def row(self, index: int) -> Floats:
        """Return the values of all locations in the slot at this index."""
        return np.asarray(self.demand[index])
