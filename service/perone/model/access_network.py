"""The base class for what networks of locations and networks of neighbours have in common."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from perone.model.cells import Flags
from perone.model.document import Feed, Learner
from perone.model.objective import Floats, Objective
from perone.model.schedule import Schedule


class AccessNetwork:
    """The access points (cells) of a network, and the settings that every kind of network has.

    `access_points` holds the ids, in the order of every array of loads. `down` holds the ids of the
    access points that are out of service. A load is a ratio, where 1 means full.
    """

    access_points: tuple[str, ...]
    objective: Objective
    schedule: Schedule
    learner: Learner
    down: tuple[str, ...]
    feed: Feed | None

    @property
    def delay_slots(self) -> int:
        """Return the number of slots by which observations arrive late."""
        return self.feed.delay_slots if self.feed else 0

    @cached_property
    def access_point_index(self) -> dict[str, int]:
        """Return a map from each access point's id to its index in an array of loads."""
        return {name: index for index, name in enumerate(self.access_points)}

    def flagged(self, names: Iterable[str]) -> Flags:
        """Return a mask [access points] of the ids in `names`. Unknown ids are ignored."""
        flags, index = np.zeros(len(self.access_points), np.bool_), self.access_point_index
        flags[[index[name] for name in names if name in index]] = True
        return flags

    def violations(self, loads: Floats) -> tuple[str, ...]:
        """Return the ids of the access points whose load in `loads` is over the threshold."""
        return tuple(self.access_points[j] for j in np.flatnonzero(self.objective.violated(loads)))
