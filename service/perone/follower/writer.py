"""The equipment's side of the follower: reading offsets back, and writing them.

Nothing here talks to the service, so steps back and undos work while the service is down.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from perone.follower.journal import TICK_SECONDS, Addresses, Journal, RelationKey
from perone.follower.plan import OffsetWrite, SlotGoal, plan_writes, ready_writes
from perone.follower.sources.exports import ExportFolder
from perone.follower.state_folder import StateFolder
from perone.follower.targets import Target, WriteBatch
from perone.model.cells import Flags
from perone.model.network import Network
from perone.model.schedule import DAY, Schedule
from perone.tables.text import Notify

MAX_ATTEMPTS = 5  # How often `--once` or an undo reads and writes while it waits for slow nodes.
_REWRITE_SECONDS = 7 * DAY  # An undo repeats writes up to this old, unless they were read back.
_IDLE_READ_SECONDS = 60  # A read that finds nothing new is recorded only once in this time.

FetchLoads = Callable[[], Mapping[str, float]]  # Returns modelled loads by cell, for the tables.


@dataclass
class OffsetWriter:
    """Reads and writes the equipment. It saves each write in the journal before making it.

    Attributes:
        target: where offsets are written. Without one, the writer only reads.
        exports: the folder of configuration exports (`--read-back`), if there is one.
        log: takes a line about normal work, such as a batch that was written.
        notify: takes a line about something that needs attention.
        clock: returns the time in epoch seconds.
        write_counts: how many writes were made and have failed since the start, for the metrics.
        is_incomplete: whether the last `steer` or `undo` left a write failed, in doubt or waiting.
    """

    state: StateFolder
    journal: Journal
    schedule: Schedule
    target: Target | None
    exports: ExportFolder | None
    log: Notify
    notify: Notify
    clock: Callable[[], float]
    write_counts: dict[str, int] = field(default_factory=lambda: {"made": 0, "failed": 0})
    is_incomplete: bool = False

    def __post_init__(self) -> None:
        # A direct target goes by the clock, so that the decisions of a replay never reach a node.
        self.journal.progress.is_live |= bool(self.target and self.target.is_direct)

    def save(self) -> None:
        self.state.save_journal(self.journal)

    def next_report_time(self, slot: int) -> float:
        """Return the time to put on a read or write that is made now.

        It is the clock's time, or in a replay the start of `slot`, and always later than the time
        of the report before.
        """
        progress = self.journal.progress
        return max(self.clock() if progress.is_live else slot, progress.reported_at + TICK_SECONDS)

    def use_network(self, network: Network, addresses: Addresses, *, is_vetted: bool) -> str | None:
        """Switch to this network, and return why the target cannot write some relations, or None.

        `Journal.for_document` explains `is_vetted`.
        """
        assert network.cells
        self.journal = self.journal.for_document(network.cells, addresses, is_vetted=is_vetted)
        self.schedule = network.schedule
        for reader in self.exports, self.target:
            if reader:
                reader.aliases = network.aliases
        return self.target.check(self.journal) if self.target else None

    def read_back(self, slot: int) -> None:
        """Record the offsets in any new exports, and those that the target can read itself."""
        journal, progress, exports = self.journal, self.journal.progress, self.exports
        after, cells = progress.exports_until, journal.cells.ids
        arrived = list(exports.read_new(self.clock(), after, cells)) if exports else []
        for export in arrived:
            time = export.made_at if progress.is_live else self.next_report_time(slot)
            if not progress.is_live and export.made_at < progress.written_at:
                # The export is older than the last write, so it must be so in the replay's time.
                time = float(journal.known.written_at.max()) - TICK_SECONDS / 2
            self.log(f"read back {len(export.offsets_db):,} offsets from {export.path}")
            self._record_read(time, export.offsets_db)
        if arrived:
            progress.exports_until = max(export.arrived_at for export in arrived)
            self.save()
        if self.target and (found := self.target.read(journal)):
            is_stale = self.clock() > journal.known.read_at.max() + _IDLE_READ_SECONDS
            if is_stale or journal.would_learn_from(found):
                self._record_read(self.next_report_time(slot), found)
                self.save()

    def steer(self, goal: SlotGoal, fetch_loads: FetchLoads = dict) -> None:
        """Write the difference between the goal and what is set.

        If an export has shown that a fall failed, the rises that need it are held back. That lasts
        only while the last read is under a day old, since without exports it would never end.

        Args:
            fetch_loads: is called only if there is something to write. The default gives no loads.
        """
        read_at = self.journal.known.read_at.max(initial=0)
        is_read = self.exports is not None and self.next_report_time(goal.slot) < read_at + DAY
        self._write_toward(goal, fetch_loads, heed_failures=is_read)

    def undo(self) -> None:
        """Write the baseline to every relation that we have set, but leave foreign values alone.

        The operator's tools may never have applied a table that was written. So the baseline is
        also written to relations that seem to have it, if their last write is recent and was not
        read back. After a complete undo, a second one does not repeat those writes.
        """
        progress = self.journal.progress
        slot = self.schedule.slot_at(int(self.clock())) if progress.is_live else progress.slot
        for _ in range(MAX_ATTEMPTS):
            self.read_back(slot)
            known, progress = self.journal.known, self.journal.progress
            is_recent = known.written_at > progress.reported_at - _REWRITE_SECONDS
            unread = (known.written_at > known.read_at) & is_recent & (not progress.is_restored)
            goal = SlotGoal.baseline(self.journal, slot, "restore", at_once=True)
            self._write_toward(goal, dict, heed_failures=False, rewrite=unread)
            if not (self.target and self.target.wait_for_jobs()):
                break
        self.journal.progress.is_restored = not self.is_incomplete
        self.save()

    def _write_toward(
        self, goal: SlotGoal, loads: FetchLoads, heed_failures: bool, rewrite: Flags | bool = False
    ) -> None:
        """Plan the writes toward the goal, make those that are ready, and set `is_incomplete`.

        A direct target reads back as it writes. So it always heeds failures, and it gets a second
        batch, with the rises that had to wait for falls on other servers. `plan_writes` explains
        the last two arguments.
        """
        self.is_incomplete, tried, target = False, set[int](), self.target
        if not target:
            return
        if target.locked:
            goal = goal.with_locks(self.journal, target.locked)
        heed_failures = heed_failures or target.is_direct
        for _ in range(2):
            writes = plan_writes(self.journal, goal, heed_failures=heed_failures, rewrite=rewrite)
            ready = ready_writes(self.journal, writes, target.write_groups(self.journal))
            if ready := [each for each in ready if each.relation not in tried]:
                self._write_batch(target, goal, ready, loads())
                tried.update(each.relation for each in ready)
            if not (ready and target.is_direct):
                break
        self.is_incomplete |= any(each.relation not in tried for each in writes)

    def _write_batch(
        self, target: Target, goal: SlotGoal, writes: list[OffsetWrite], loads: Mapping[str, float]
    ) -> None:
        """Save the intent to make these writes, have the target make them, and save the result."""
        progress, slot, time = self.journal.progress, goal.slot, self.next_report_time(goal.slot)
        if slot != progress.slot:
            progress.slot, self.journal.start_db = slot, self.journal.known.set_db.astype(float)
        progress.batches, progress.written_at = progress.batches + 1, self.clock()
        progress.is_restored = False
        before = self.journal.copy()
        self._record_intent(time, writes)
        self.save()

        # A decision expires with its slot, but it is never too late to go back to the baseline.
        is_undo = goal.undo_now[[each.relation for each in writes]].all()
        end = math.inf if is_undo else self.schedule.slot_after(slot)
        start = self.schedule.local(slot)
        batch = WriteBatch(progress.batches, start, writes, lambda: self.clock() < end, loads)
        result = target.write(self.journal, batch)

        attempted = [each for each in writes if each.key not in result.not_made]
        if len(attempted) < len(writes):  # Take the writes that were not made out of the journal.
            self.journal = before
            self._record_intent(time, attempted)
        made = [each for each in attempted if each.key not in result.in_doubt]
        self.journal.confirm_writes(np.array([each.relation for each in made], np.intp))
        if result.read_back:
            self._record_read(self.next_report_time(slot), result.read_back)
        self.save()

        succeeded = sum(result.read_back.get(w.key, w.offset_db) == w.offset_db for w in made)
        self.write_counts["made"] += succeeded
        self.write_counts["failed"] += len(writes) - succeeded
        self.is_incomplete |= succeeded < len(writes)
        (self.notify if succeeded < len(writes) else self.log)(result.message)

    def _record_intent(self, time: float, writes: list[OffsetWrite]) -> None:
        if writes:
            relations = np.array([each.relation for each in writes], np.intp)
            offsets_db = np.array([each.offset_db for each in writes], np.float64)
            self.journal.record_intent(time, relations, offsets_db)

    def _record_read(self, time: float, offsets_db: Mapping[RelationKey, int]) -> None:
        """Record a read in the journal, and give notice of new foreign values and failed writes."""
        before = self.journal.known
        self.journal.record_read(time, offsets_db)
        known, cells = self.journal.known, self.journal.cells
        if (foreign := known.foreign & ~before.foreign).any():
            found = cells.examples(foreign, known.foreign_db)
            self.notify(f"someone else has set {found}; that is left alone")
        if (failed := known.failed & ~before.failed).any():
            found = cells.examples(failed, known.read_db)
            self.notify(f"writes did not take effect: the equipment still has {found}")
