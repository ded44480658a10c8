"""The equipment's side of the follower: reading offsets back, and writing them.

Nothing here talks to the service, and nothing here fails because the journal cannot be saved. So
steps back and undos work while the service is down, and while the disk is full.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from perone.follower.changes import ChangeTracker, EquipmentReading
from perone.follower.journal import TICK_SECONDS, Addresses, Journal
from perone.follower.plan import OffsetWrite, SlotGoal, plan_writes, ready_writes
from perone.follower.sources.exports import ConfigurationExport, ExportFolder
from perone.follower.state_folder import StateFolder
from perone.follower.targets import Target, WriteBatch
from perone.model.cells import Flags
from perone.model.network import Network
from perone.model.replies import EquipmentRecord
from perone.model.schedule import DAY, Schedule
from perone.tables.text import Notify

MAX_ATTEMPTS = 5  # How often `--once` or an undo reads and writes while it waits for slow nodes.
_IDLE_READ_SECONDS = 60  # How often a read that found nothing new is recorded and reported.


@dataclass(frozen=True)
class Permit:
    """What the service contributes to a batch of writes.

    Attributes:
        is_valid: says whether the switch still stands as it did when the writes were planned. It is
            asked just before any move away from the baseline is committed.
        expected_loads: returns the modelled loads by cell, which tables show.
    """

    is_valid: Callable[[], bool] = lambda: False
    expected_loads: Callable[[], Mapping[str, float]] = dict


@dataclass
class OffsetWriter:
    """Reads and writes the equipment. It enters each write in the journal before making it.

    Attributes:
        state: where the journal is saved. It is None for an undo that could not get the lock.
        target: where offsets are written. Without one, the writer only reads.
        exports: the folder of configuration exports (`--read-back`), if there is one.
        log: takes a line about normal work, such as a batch that was written.
        notify: takes a line about something that needs attention.
        clock: returns the time in epoch seconds.
        write_counts: how many writes were made and have failed since the start, for the metrics.
        is_incomplete: whether the last `write` left a write failed, in doubt or waiting.
        save_error: why the journal could not be saved the last time, or None if it could.
    """

    state: StateFolder | None
    journal: Journal
    schedule: Schedule
    target: Target | None
    exports: ExportFolder | None
    log: Notify
    notify: Notify
    clock: Callable[[], float]
    write_counts: dict[str, int] = field(default_factory=lambda: {"made": 0, "failed": 0})
    is_incomplete: bool = False
    save_error: str | None = None

    def __post_init__(self) -> None:
        # A direct target goes by the clock, so that the decisions of a replay never reach a node.
        self.journal.progress.is_live |= bool(self.target and self.target.is_direct)

    def save(self) -> bool:
        """Save the journal, and return whether that worked."""
        before, self.save_error = self.save_error, None
        try:
            if self.state:
                self.state.save_journal(self.journal)
        except OSError as error:
            self.save_error = f"the journal cannot be saved ({error.strerror})"
        if self.save_error and not before:
            self.notify(f"{self.save_error}, so only the baseline is written until it can be")
        elif before and not self.save_error:
            self.notify("the journal can be saved again")
        return not self.save_error

    def next_report_time(self, slot: int) -> float:
        """Return the time to put on a read or write that is made now.

        It is the clock's time, or in a replay the start of `slot`, and always later than the time
        of the report before.
        """
        progress = self.journal.progress
        return max(self.clock() if progress.is_live else slot, progress.reported_at + TICK_SECONDS)

    def use_network(self, network: Network, addresses: Addresses, *, is_vetted: bool) -> str | None:
        """Switch to this network. Return why the target cannot write some relations, if so.

        `Journal.for_document` explains `is_vetted`.
        """
        assert network.cells
        self.journal = self.journal.for_document(network.cells, addresses, is_vetted=is_vetted)
        self.schedule = network.schedule
        for reader in self.exports, self.target:
            if reader:
                reader.aliases = network.aliases
        return self.target.check(self.journal) if self.target else None

    def adopt(self, record: EquipmentRecord) -> None:
        """Update the journal from the service's record, and save it if anything has changed."""
        before = self.journal.known.rows(self.journal.cells, self.journal.touched)
        self.journal = self.journal.adopt(record)
        if before != self.journal.known.rows(self.journal.cells, self.journal.touched):
            self.save()

    def read_back(self, slot: int) -> EquipmentReading | None:
        """Take in any new exports, and what the target can read itself. Return the latter."""
        progress = self.journal.progress
        if self.exports:
            for export in self.exports.read_new(self.clock(), progress.exports_until, self.journal):
                self.take_export(export, slot)
        if not (self.target and (reading := self.target.read(self.journal))):
            return None
        has_news = self._compare_relations(reading)
        found = {
            k: db for k, db in reading.offsets_db.items() if k in self.journal.cells.relation_index
        }
        is_stale = self.clock() > self.journal.known.read_at.max(initial=0) + _IDLE_READ_SECONDS
        if has_news or (found and (is_stale or self.journal.would_learn_from(found))):
            self.journal.record_read(self.next_report_time(slot), found)
            self.save()
        return reading

    def take_export(self, export: ConfigurationExport, slot: int) -> None:
        """Record an export's offsets as a read at the time when it was made.

        If the journal's times are a replay's, or come from a clock that was ahead, then that time
        cannot be compared with them, and the export counts as the newest report.
        """
        journal, progress = self.journal, self.journal.progress
        is_comparable = progress.is_live and not journal.is_ahead_of(self.clock())
        time = export.made_at if is_comparable else self.next_report_time(slot)
        if not progress.is_live and export.made_at < progress.written_at:
            # The export is older than the last write, so it must be so in the replay's time too.
            time = float(journal.known.written_at.max()) - TICK_SECONDS / 2
        offsets_db = export.reading.offsets_db
        self.log(f"read back {len(offsets_db):,} offsets from {export.path}")
        self._compare_relations(export.reading)
        self.journal.record_read(time, offsets_db)
        progress.exports_until = max(progress.exports_until, export.arrived_at)
        self.save()

    @contextmanager
    def announcing_news(self) -> Iterator[None]:
        """Give notice of the foreign values and failed writes that come to light in the block."""
        old_cells, before = self.journal.cells, self.journal.known
        yield
        known, cells = self.journal.known, self.journal.cells
        if (foreign := known.foreign & ~cells.carried(old_cells, before.foreign, False)).any():
            found = cells.examples(foreign, known.foreign_db)
            self.notify(f"someone else has set {found}; that is left alone")
        if (failed := known.failed & ~cells.carried(old_cells, before.failed, False)).any():
            found = cells.examples(failed, known.read_db)
            self.notify(f"writes did not take effect: the equipment still has {found}")

    def write(self, goal: SlotGoal, permit: Permit) -> None:
        """Write the difference between the goal and what is set.

        A value that is not in the saved journal could later be taken for someone else's. So while
        the journal cannot be saved, every relation goes to its baseline instead.
        """
        read_at = self.journal.known.read_at.max(initial=0)
        # A failure that an export showed holds back rises only if the last read is under a day old.
        is_read = self.exports is not None and self.next_report_time(goal.slot) < read_at + DAY
        if not self.save_error or self.save():
            self.write_toward(goal.with_changed_pairs_held(self.journal), permit, is_read)
        if self.save_error:
            baseline = SlotGoal.baseline(self.journal, goal.slot, "no_journal", at_once=True)
            self.write_toward(baseline, Permit(), heed_failures=False)

    def write_toward(
        self, goal: SlotGoal, permit: Permit, heed_failures: bool, **masks: Flags
    ) -> None:
        """Plan the writes toward the goal, make those that are ready, and set `is_incomplete`.

        A direct target reads back as it writes. So it always heeds failures, and it gets a second
        batch, with the rises that had to wait for falls on other servers. `plan_writes` explains
        `heed_failures` and the `masks`.
        """
        self.is_incomplete, tried, target = False, set[int](), self.target
        if not target:
            return
        heed_failures = heed_failures or target.is_direct
        for _ in range(2):
            writes = plan_writes(self.journal, goal, heed_failures=heed_failures, **masks)
            ready = ready_writes(self.journal, writes, target.write_groups(self.journal))
            if ready := [each for each in ready if each.relation not in tried]:
                self._write_batch(target, goal.slot, ready, permit)
                tried.update(each.relation for each in ready)
            if not (ready and target.is_direct):
                break
        self.is_incomplete |= any(each.relation not in tried for each in writes)

    def _write_batch(
        self, target: Target, slot: int, writes: list[OffsetWrite], permit: Permit
    ) -> None:
        """Save the intent to make these writes, have the target make them, and save the result."""
        progress, time, loads = (
            self.journal.progress,
            self.next_report_time(slot),
            permit.expected_loads(),
        )
        if slot != progress.slot:
            progress.slot, self.journal.start_db = slot, self.journal.known.set_db.astype(float)
        progress.batches, progress.written_at = progress.batches + 1, self.clock()
        before = self.journal.copy()
        self._record_intent(time, writes)
        baseline_db = self.journal.cells.baseline_db
        is_undo = all(each.offset_db == baseline_db[each.relation] for each in writes)
        if not (self.save() or is_undo):
            self.journal, self.is_incomplete = before, True
            return

        def may_commit() -> bool:
            """A decision expires with its slot, but it is never too late to go to the baseline."""
            is_over = target.is_direct and self.clock() >= self.schedule.slot_after(slot)
            leaves = any(each.leaves_baseline(baseline_db[each.relation]) for each in writes)
            return is_undo or (not is_over and (not leaves or permit.is_valid()))

        batch = WriteBatch(progress.batches, self.schedule.local(slot), writes, may_commit, loads)
        result = target.write(self.journal, batch)
        attempted = [each for each in writes if each.key not in result.not_made]
        if len(attempted) < len(writes):  # Take the writes that were not made out of the journal.
            self.journal = before
            self._record_intent(time, attempted)
        made = [each for each in attempted if each.key not in result.in_doubt]
        self.journal.confirm_writes(np.array([each.relation for each in made], np.intp))
        if result.read_back:
            self.journal.record_read(self.next_report_time(slot), result.read_back)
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

    def _compare_relations(self, reading: EquipmentReading) -> bool:
        """Compare a reading's relations with the document's, and return whether that gave news."""
        journal, cells = self.journal, self.journal.cells
        tracker = journal.progress.changes = journal.progress.changes or ChangeTracker()
        before, in_document = tracker.found, set(cells.relations[: cells.document_count])
        saved = journal.saved_offsets(reading) & (journal.known.written_at > 0)
        saved_keys = [cells.relations[relation] for relation in np.flatnonzero(saved).tolist()]
        tracker.take_reading(reading, cells.relation_index, in_document, saved_keys)
        journal.forget_gone_relations()
        return tracker.found != before
