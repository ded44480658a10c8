"""What was set recently, and when, so that a slot can be learned under the offsets it had."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from perone.model.cells import Cells, Flags, Indices, WholeDb
from perone.model.matching import old_indices
from perone.model.objective import Floats

_MAX_CHANGES = 1024
_MAX_DB = 24  # Offsets run from −24 to 24 dB.


@dataclass(frozen=True, eq=False)
class SettingChange:
    """From `time` on, some `relations` had these offsets, as a read or a write has told."""

    time: float
    relations: NDArray[np.int32]
    offsets_db: WholeDb
    is_write: bool = False

    def only(self, kept: Flags) -> "SettingChange":
        """Return the change for just the `kept` ones among its relations."""
        return replace(self, relations=self.relations[kept], offsets_db=self.offsets_db[kept])


@dataclass(frozen=True, eq=False)
class SettingHistory:
    """The offsets [relations] at the start of the history, and the changes since, oldest first."""

    first_db: WholeDb
    changes: tuple[SettingChange, ...] = ()

    def at(self, time: float) -> WholeDb:
        """Return the offsets that were set at an instant."""
        offsets_db = self.first_db.copy()
        for change in self.changes:
            if change.time <= time:
                offsets_db[change.relations] = change.offsets_db
        return offsets_db

    def for_most_of(self, start: float, end: float) -> WholeDb:
        """Return the offset that each relation had for the longest time between two instants."""
        offsets_db = self.at(start)
        if not (within := [change for change in self.changes if start < change.time < end]):
            return offsets_db
        moved = np.unique(np.concatenate([change.relations for change in within]))
        seconds = np.zeros((len(moved), 2 * _MAX_DB + 1))  # [moved relations, possible values]
        rows, since = np.arange(len(moved)), start
        for change in within:
            seconds[rows, offsets_db[moved] + _MAX_DB] += change.time - since
            offsets_db[change.relations], since = change.offsets_db, change.time
        seconds[rows, offsets_db[moved] + _MAX_DB] += end - since
        offsets_db[moved] = seconds.argmax(axis=1) - _MAX_DB
        return offsets_db

    def with_change(
        self, time: float, relations: Indices, offsets_db: np.ndarray, *, is_write: bool = False
    ) -> "SettingHistory":
        """Add the offsets of some relations at an instant, leaving out any that do not change."""
        differs = offsets_db != self.at(time)[relations]
        if not differs.any():
            return self
        new = SettingChange(time, relations.astype(np.int32), offsets_db.astype(np.int8), is_write)
        changes = sorted([*self.changes, new.only(differs)], key=lambda change: change.time)
        return replace(self, changes=tuple(changes))

    def without_failed_writes(
        self, failed: Flags, found_db: WholeDb, since: Floats
    ) -> "SettingHistory":
        """Remove the newest writes to the `failed` relations, back to the value that a read found.

        Writes from before `since` [relations] stay, because an earlier read has judged them.
        """
        doubted, kept = failed.copy(), []
        for change in reversed(self.changes):
            relations = change.relations
            doubted[relations] &= (change.offsets_db != found_db[relations]) & change.is_write
            kept.append(change.only(~doubted[relations] | (change.time < since[relations])))
        return replace(self, changes=tuple(each for each in kept[::-1] if len(each.relations)))

    def starting_at(self, time: float) -> "SettingHistory":
        """Return the history from an instant on, or from later if it has too many changes."""
        if len(self.changes) > _MAX_CHANGES:
            time = max(time, self.changes[-_MAX_CHANGES].time)
        return SettingHistory(self.at(time), tuple(c for c in self.changes if c.time > time))

    def carried(self, old: Cells, new: Cells, rebased: Flags) -> "SettingHistory":
        """Return the history for an edited network.

        The `rebased` relations are treated as if they had always been at their new baseline.
        """
        new_indices = old_indices(new.relations, old.relations)
        first_db = new.carried(old, self.first_db, new.baseline_db)
        changes = []
        for change in self.changes:
            change = replace(change, relations=new_indices[change.relations].astype(np.int32))
            change = change.only(change.relations >= 0)
            changes.append(change.only(~rebased[change.relations]))
        first_db = np.where(rebased, new.baseline_db, first_db).astype(np.int8)
        return SettingHistory(first_db, tuple(changes))
