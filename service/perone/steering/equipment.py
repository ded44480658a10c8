"""What is known of the offsets in the equipment, from reports of reads and of writes.

A value that is read is *foreign* unless it is the baseline, the value last known to be set, or a
write that has not been read back. A write has *failed* if a later read finds another of our values.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from perone.model.cells import Cells, Flags, Indices, WholeDb
from perone.model.objective import Floats
from perone.model.schedule import DAY
from perone.steering import value_sets
from perone.steering.setting_history import SettingHistory
from perone.steering.value_sets import ValueSets

How = Literal["read", "written", "applied"]

# A write that a read this much later does not show is given up. Otherwise every value that was ever
# lost would pass for ours, when a colleague sets it.
WRITE_TAKES_SECONDS = 3600


@dataclass(frozen=True, eq=False)
class Equipment:
    """The arrays are [relations]. Times are epoch seconds, and 0 is never.

    Attributes:
        set_db, set_at: the reported value with the latest time, and that time.
        read_db, read_at: the last value of ours that was read, and when any was last read.
        unread, written_at: the writes that have not been read back, and when the last was made.
        failed: whether the last write that a read judged did not take.
        foreign, foreign_db: whether the last value read was foreign, and then that value.
        history: what is believed to have been set. It leaves out writes that failed.
        reported_since: the time of the first report of settings. None if only `applied` has told.
        watching, newest_at: whether the newest report says that nothing is steered, and its time.
        digests: of the newest reports, by which a resend is recognised.
    """

    set_db: WholeDb
    set_at: Floats
    read_db: WholeDb
    read_at: Floats
    unread: ValueSets
    written_at: Floats
    failed: Flags
    foreign: Flags
    foreign_db: WholeDb
    history: SettingHistory
    reported_since: float | None = None
    watching: bool = False
    newest_at: float = 0
    digests: tuple[bytes, ...] = ()

    @property
    def believed_db(self) -> WholeDb:
        """What is set, but for writes to relations on which the one before has failed."""
        return self.history.at(np.inf)

    @property
    def may_have_set(self) -> ValueSets:
        """The values that each relation may have by our doing."""
        ours = self.unread | value_sets.of(self.read_db) | value_sets.of(self.set_db)
        return ours & ~(value_sets.of(self.foreign_db) * self.foreign)

    def is_read(self, offsets_db: np.ndarray) -> Flags:
        """Whether each of these offsets is what the last read found."""
        found_db = np.where(self.foreign, self.foreign_db, self.read_db)
        return np.asarray((self.read_at > 0) & (offsets_db == found_db))


def start(cells: Cells, *assumed_db: np.ndarray) -> Equipment:
    """Before any report. Each of `assumed_db` may have been written, and the first is set."""
    baseline_db, never = cells.baseline_db.astype(np.int8), np.zeros(len(cells.source))
    unread, no = never.astype(np.uint32), never.astype(np.bool_)
    for offsets_db in assumed_db:
        unread |= value_sets.of(offsets_db)
    set_db = assumed_db[0].astype(np.int8) if assumed_db else baseline_db
    history = SettingHistory(set_db)
    return Equipment(set_db, never, baseline_db, never, unread, never, no, no, baseline_db, history)


def reported(
    cells: Cells, old: Equipment, time: float, how: How, relations: Indices, offsets_db: Floats
) -> Equipment:
    """After a report that, from `time` on, some `relations` have these offsets."""
    named, given_db = np.zeros(len(cells.source), np.bool_), old.set_db.copy()
    named[relations], given_db[relations] = True, offsets_db
    new, believed = old, named
    if how == "read":
        new = _judged(cells, old, time, named & (time >= old.read_at), given_db)
    elif how == "written":
        new = replace(
            old,
            unread=np.where(named, old.unread | value_sets.of(given_db), old.unread),
            written_at=np.where(named, np.maximum(old.written_at, time), old.written_at),
        )
        believed = named & ~(old.failed & (old.read_at <= time) & (time < old.read_at + DAY))
    latest, believed_db = named & (time >= old.set_at), new.believed_db
    history = new.history.with_change(
        time, np.flatnonzero(believed), given_db[believed], is_write=how == "written"
    )
    # A report that comes out of order holds only until the later one.
    for later in np.unique(old.set_at[named & ~latest]).tolist():
        again = np.flatnonzero(named & (old.set_at == later))
        history = history.with_change(later, again, believed_db[again])
    return replace(
        new,
        set_db=np.where(latest, given_db, old.set_db),
        set_at=np.where(latest, time, old.set_at),
        history=history,
    )


def _judged(cells: Cells, old: Equipment, time: float, read: Flags, found_db: WholeDb) -> Equipment:
    """With the values that were `read` told apart: ours or foreign, and taken or failed."""
    known = (found_db == old.read_db) | ((found_db == old.set_db) & ~old.foreign)
    ours = read & (known | (found_db == cells.baseline_db) | value_sets.hold(old.unread, found_db))
    judges_a_write = ours & (old.written_at > old.read_at) & (time >= old.set_at)
    failed = judges_a_write & (found_db != old.set_db) & ~old.foreign
    unread = np.where(ours, old.unread & ~value_sets.of(found_db), old.unread)
    unread[ours & (time > old.written_at + WRITE_TAKES_SECONDS)] = 0
    took_late = ours & (found_db != old.read_db)
    return replace(
        old,
        read_db=np.where(ours, found_db, old.read_db),
        read_at=np.where(read, time, old.read_at),
        unread=unread,
        failed=np.where(judges_a_write, failed, old.failed & ~took_late),
        foreign=np.where(read, ~ours, old.foreign),
        foreign_db=np.where(read, found_db, old.foreign_db),
        history=old.history.without_failed_writes(failed, found_db, old.read_at),
    )


def carried(old_cells: Cells, cells: Cells, old: Equipment) -> Equipment:
    """For an edited network.

    A relation that was taken to be at its baseline is taken to be at the new one. A foreign value
    that has become the baseline is foreign no more.
    """
    baseline_db = cells.baseline_db.astype(np.int8)

    def kept(values: np.ndarray, added: Floats | float = 0) -> np.ndarray:
        return cells.carried(old_cells, values, added)

    old_baseline_db = kept(old_cells.baseline_db, cells.baseline_db)
    set_db, foreign_db = kept(old.set_db, cells.baseline_db), kept(old.foreign_db)
    adopted = kept(old.foreign) & (foreign_db == baseline_db)
    rebased = adopted | ((old_baseline_db != baseline_db) & (set_db == old_baseline_db))
    return replace(
        old,
        set_db=np.where(rebased, baseline_db, set_db),
        set_at=kept(old.set_at),
        read_db=np.where(rebased, baseline_db, kept(old.read_db, cells.baseline_db)),
        read_at=np.where(rebased & ~adopted, 0, kept(old.read_at)),
        unread=kept(old.unread),
        written_at=kept(old.written_at),
        failed=kept(old.failed) & ~rebased,
        foreign=kept(old.foreign) & ~adopted,
        foreign_db=foreign_db,
        history=old.history.carried(old_cells, cells, rebased),
    )
