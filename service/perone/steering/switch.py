"""The operator's switch: whether to steer, where not, and in which hours."""

from dataclasses import dataclass, replace

import numpy as np

from perone.model import hours
from perone.model.cells import Cells, Flags
from perone.model.schedule import Schedule


@dataclass(frozen=True)
class Switch:
    """Locks are kept by id, so that one outlasts its cell's absence from the document.

    Attributes:
        locked_relations: each is the ids of its source and its target.
        hours: in which to steer. With none, all.
        started_at: when it was last told to be on or in a trial, in epoch seconds.
    """

    mode: str = "on"
    locked_cells: tuple[str, ...] = ()
    locked_relations: tuple[tuple[str, ...], ...] = ()
    hours: tuple[str, ...] = ()
    started_at: float | None = None

    def is_in_hours(self, schedule: Schedule, slot: int) -> bool:
        """Whether all of the slot is."""
        seconds = schedule.slot_after(slot) - slot
        return not self.hours or hours.covers(self.hours, schedule.local(slot), seconds)

    def locked(self, cells: Cells) -> Flags:
        """[relations]: those that it locks by name, or by one of their cells."""
        locked = np.zeros(len(cells.source), np.bool_)
        if self.locked_relations:
            index = cells.relation_index
            locked[[index[j, k] for j, k in self.locked_relations if (j, k) in index]] = True
        if names := set(self.locked_cells):
            locked |= cells.touching(np.array([id in names for id in cells.ids]))
        return locked

    def with_the_limits_of(self, other: "Switch") -> "Switch":
        """Off if either is, and with the locks of both. Its own hours win, if it has any."""
        return replace(
            self,
            mode="off" if other.mode == "off" else self.mode,
            locked_cells=tuple(sorted({*self.locked_cells, *other.locked_cells})),
            locked_relations=tuple(sorted({*self.locked_relations, *other.locked_relations})),
            hours=self.hours or other.hours,
        )
