"""What every way of setting offsets is given, and what it must give back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from types import MappingProxyType

import numpy as np

from perone.follower.journal import Journal, Pair
from perone.follower.plan import Write
from perone.model.cells import Indices


@dataclass(frozen=True)
class Batch:
    """The `number`th lot of writes, for the slot that starts at `time`. Falls come first.

    Attributes:
        is_due: whether the writes may still be made, as their slot is not over.
        expected_loads: modelled, for the cells whose offsets change.
    """

    number: int
    time: datetime
    writes: Sequence[Write]
    is_due: Callable[[], bool] = lambda: True
    expected_loads: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    """A `line` for the log; writes that were not made, or may not have been; what was `found`."""

    line: str
    not_made: frozenset[Pair] = frozenset()
    in_doubt: frozenset[Pair] = frozenset()
    found: Mapping[Pair, int] = field(default_factory=dict)


class Target(ABC):
    """A way of setting offsets. One that only writes needs no more than `write`.

    Attributes:
        is_equipment: whether a write takes effect by itself, and so must never be for a past slot.
        aliases: the cells' other names, by id.
        locked: the relations on which the equipment itself forbids balancing.
        troubles: for each of its nodes, why that cannot be served, or None.
    """

    is_equipment = False
    aliases: Mapping[str, Sequence[str]] = MappingProxyType({})
    locked: frozenset[Pair] = frozenset()

    @abstractmethod
    def write(self, journal: Journal, batch: Batch) -> Outcome:
        """Make the writes. An exception leaves all of them in doubt."""

    def check(self, journal: Journal) -> str | None:
        """Why some of the journal's relations could never be written, if that is so."""
        return None

    def read(self, journal: Journal) -> Mapping[Pair, int]:
        """The offsets that are set now, as far as it can tell without waiting long."""
        return {}

    def places(self, journal: Journal) -> Indices:
        """[relations]: a number that those share which are written in order; −1 if it cannot be."""
        return np.zeros(len(journal.cells.source), np.intp)

    def finish(self) -> bool:
        """Wait for work that is under way. True if that leaves something new to `read`."""
        return False

    @property
    def troubles(self) -> Mapping[str, str | None]:
        return {}

    def close(self) -> None:  # noqa: B027  # Most have nothing to close.
        pass
