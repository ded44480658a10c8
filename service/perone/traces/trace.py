"""A trace, and its fit to a network."""

from dataclasses import dataclass, replace
from typing import Self

import holidays
import numpy as np
from numpy.typing import NDArray

from perone.errors import PeroneError
from perone.model.network import Network
from perone.model.objective import Floats


@dataclass(frozen=True, eq=False)
class Trace:
    """`demand` [slots, locations] at `times` (epoch seconds)."""

    times: NDArray[np.int64]
    locations: tuple[str, ...]
    demand: Floats

    def select(self, slots: NDArray[np.bool_]) -> Self:
        return replace(self, times=self.times[slots], demand=self.demand[slots])


def working_days(trace: Trace, network: Network) -> Trace:
    """Without weekends and Italy's national holidays, by the network's wall clock."""
    closed = holidays.country_holidays("IT")
    days = [network.schedule.local(time).date() for time in trace.times.tolist()]
    keep = np.array([day.weekday() < 5 and day not in closed for day in days])
    if not keep.any():
        raise PeroneError("the trace has no working day; leave out --working-days")
    return trace.select(keep)


def check_step(trace: Trace, network: Network) -> None:
    """Refuse a trace with several times in one slot: only the first could be learned."""
    slots = np.array([network.schedule.slot_at(time) for time in trace.times.tolist()])
    for index in np.flatnonzero(np.diff(slots) == 0)[:1]:
        raise PeroneError(
            f"the trace has a step of {trace.times[index + 1] - trace.times[index]} s, but the "
            f"network's schedule.slot_seconds is {network.schedule.slot_seconds}"
        )
