"""The detection of a lasting change in a window's traffic.

PerOnE's step size only shrinks, so an old window follows a change slowly. It is cheaper to start
the window again.
"""

from dataclasses import dataclass, replace

import numpy as np

from perone.model.objective import Floats

_FAR = 10.0  # A slot is far from the pattern at this many times the usual distance.
_FAR_IN_A_ROW = 2  # A change takes this many far slots in a row, since one may be an accident.
_MEMORY_SLOTS = 84  # The pattern is a running mean over about this many slots.
_FIRST_LIFE_SLOTS = 36  # A window cannot restart before it has seen this many slots.
# Each restart lengthens that wait, so T slots hold O(log T) restarts and regret stays sublinear.
_LIFE_GROWTH = 1.5


@dataclass(frozen=True, eq=False)
class Pattern:
    """The usual traffic of a window.

    Attributes:
        demand: [locations], the running mean of the demand. It is NaN for a location that was added
            after the window's last slot.
        distance: the running mean of a slot's distance from `demand`.
        age: the number of slots that the pattern has learned since it began.
        far_slots: how many of the newest slots in a row were far from the pattern.
        restarts: how many times the pattern has begun again.
    """

    demand: Floats
    distance: float = 0.0
    age: int = 0
    far_slots: int = 0
    restarts: int = 0


def watch(pattern: Pattern, demand: Floats) -> tuple[Pattern, bool]:
    """Return the pattern after a slot, and whether a change in traffic has restarted it.

    The distance is the squared Hellinger distance between the slot's demand and the usual demand,
    each as fractions of its total. A change in the total alone is therefore not a change.
    """
    if not demand.any():
        return pattern, False
    pattern = replace(pattern, demand=np.where(np.isnan(pattern.demand), demand, pattern.demand))
    if not pattern.demand.any():
        return Pattern(demand, age=1, restarts=pattern.restarts), False
    now, usual = (np.sqrt(map_ / map_.sum()) for map_ in (demand, pattern.demand))
    distance = float(((now - usual) ** 2).sum())
    may_restart = pattern.age >= _FIRST_LIFE_SLOTS * _LIFE_GROWTH**pattern.restarts
    # Without the 1e-6, a rounding error would count as a change in traffic that never varies.
    if may_restart and distance > _FAR * pattern.distance + 1e-6:
        if pattern.far_slots + 1 >= _FAR_IN_A_ROW:
            return Pattern(demand, age=1, restarts=pattern.restarts + 1), True
        return replace(pattern, far_slots=pattern.far_slots + 1), False
    age = pattern.age + 1
    mean_demand = pattern.demand + (demand - pattern.demand) / min(age, _MEMORY_SLOTS)
    # The pattern's first slot had no distance, so this mean is over one slot less.
    mean_distance = pattern.distance + (distance - pattern.distance) / min(age - 1, _MEMORY_SLOTS)
    return Pattern(mean_demand, mean_distance, age, restarts=pattern.restarts), False
