"""Targets: the ways to set offsets in the equipment. This module is their interface.

- `tables`: a folder of numbered files for an operator's tools, and their CSV form.
- `templates`: such files in a configuration tool's own form, from the Jinja templates in `forms/`.
- `netconf`: writes to the nodes themselves, and reads them back.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from perone.follower.changes import EquipmentReading, RelationKey
from perone.follower.journal import Journal
from perone.follower.plan import OffsetWrite
from perone.model.cells import Indices


@dataclass(frozen=True)
class WriteBatch:
    """Writes to make together, in the order given, which has falls before rises.

    Attributes:
        number: counts the follower's batches from 1.
        time: the start of the slot that the writes are for.
        may_commit: is asked just before the writes take effect, and they are dropped if it returns
            False. That happens if the slot is over, or if the switch has changed in the meantime.
            It always returns True for a batch that only goes to the baseline.
        expected_loads: the loads that the service predicts for the cells whose offsets change, by
            id. They are only shown to the operator, in CSV tables.
    """

    number: int
    time: datetime
    writes: Sequence[OffsetWrite]
    may_commit: Callable[[], bool] = lambda: True
    expected_loads: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class WriteResult:
    """What became of a batch. A write counts as made unless it is in one of the two sets.

    Attributes:
        message: a line for the user. It is logged, or given as a notice if a write has failed.
        not_made: the relations that were certainly not written.
        in_doubt: the relations that may or may not have been written.
        read_back: the offsets that were read from the equipment after the writes.
    """

    message: str
    not_made: frozenset[RelationKey] = frozenset()
    in_doubt: frozenset[RelationKey] = frozenset()
    read_back: Mapping[RelationKey, int] = field(default_factory=dict)


class Target(ABC):
    """A way to set offsets. A target that cannot read needs to implement only `write`.

    Attributes:
        is_direct: whether a write takes effect by itself, with no tool or person in between. Such
            a target is never given the decisions of a past slot.
        is_patient: whether reads and writes wait for slow nodes. An undo sets this.
        aliases: the cells' other names, by id. The writer sets this from the document.
        node_errors: for each node, why it cannot be read or written, or None if it can.
    """

    is_direct = False
    is_patient = False
    aliases: Mapping[str, Sequence[str]] = {}
    node_errors: Mapping[str, str | None] = {}

    @abstractmethod
    def write(self, journal: Journal, batch: WriteBatch) -> WriteResult:
        """Make the batch's writes. If this raises an exception, all of them are left in doubt."""

    def check(self, journal: Journal) -> str | None:
        """Return why some of the journal's relations can never be written, or None if all can."""
        return None

    def read(self, journal: Journal) -> EquipmentReading | None:
        """Return what the equipment has now, as far as it can be read without a long wait."""
        return None

    def write_groups(self, journal: Journal) -> Indices:
        """Return a group number for each relation, or −1 for one that cannot be written now.

        The writes of one group are applied in order, as in one file or one server's transaction.
        """
        return np.zeros(len(journal.cells.source), np.intp)

    def wait_for_jobs(self) -> bool:
        """Wait for reads and writes that are under way. Return whether `read` now has news."""
        return False

    def close(self) -> None:  # noqa: B027
        """Close any connections. Most targets have none."""
