"""The journal: a write-ahead log for the service, and a cache of what the service knows.

Every write is entered here before it is made, and every read and write waits here until the service
has accepted its report. The service judges which values are ours, and `Journal.adopt` copies its
answer. So a lost or outdated journal is rebuilt from the service, and a service that is away or has
lost its data is replaced by the journal. This module does no I/O: `state_folder` saves the journal.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from perone.follower.changes import ChangeTracker, EquipmentReading, RelationKey
from perone.model.cells import Cells, Flags, Indices
from perone.model.document import NetworkDocument
from perone.model.matching import old_indices
from perone.model.objective import Floats
from perone.model.replies import EquipmentRecord, RelationRecord
from perone.steering.equipment.changes import FoundChanges, relation_mask
from perone.steering.equipment.history import SettingHistory
from perone.steering.equipment.settings import (
    KnownRelation,
    KnownSettings,
    as_value_sets,
    sets_contain,
)
from perone.steering.limits.rules import Q_OFFSET_RANGE_DB

Addresses = Mapping[RelationKey, Mapping[str, str]]  # The fields by which tools name a relation.
ReportKind = Literal["read", "written"]

TICK_SECONDS = 0.001  # The least time between two reports, which the service orders by time.
_MAX_UNSENT_REPORTS = 256  # Older ones are dropped, and `Journal.adopt` makes up for them.
# The service accepts a report that is dated up to 30 s ahead, and stores it with its own time. So
# its time for a report can be that much earlier than ours. The extra second is a margin.
_CLOCK_TOLERANCE_SECONDS = 31


@dataclass(frozen=True)
class OffsetReport:
    """A message for the service: these (from, to, dB) offsets were read or written at `time`.

    The fields are stored in the journal's file under these names.
    """

    time: float
    how: ReportKind
    offsets: tuple[tuple[str, str, int], ...]


@dataclass
class FollowerProgress:
    """The part of the journal that is not kept for each relation.

    The fields are stored in the journal's file under these names. Times and slots are epoch
    seconds, and 0 means never.

    Attributes:
        batches: how many batches of writes have been started.
        is_live: whether the follower goes by the clock, and not by the slots of a replay. It is
            set for good by the first recent slot, or by a target that writes directly to nodes.
        slot: the slot of the last batch.
        decided_slot: the last slot for which the service gave offsets.
        decided_at: the clock's time when the service last gave offsets.
        reported_at: the time that the newest `OffsetReport` carries.
        written_at: the clock's time at the last batch.
        exports_until: the arrival time of the newest configuration export that has been read.
        document: the digest of the document with which the follower last joined the service.
        changes: how the equipment differs from the document, or None if nothing is known of that.
        unsent: the reports that the service has not yet accepted, oldest first.
    """

    batches: int = 0
    is_live: bool = False
    slot: int = 0
    decided_slot: int = 0
    decided_at: float = 0
    reported_at: float = 0
    written_at: float = 0
    exports_until: float = 0
    document: str = ""
    changes: ChangeTracker | None = None
    unsent: list[OffsetReport] = field(default_factory=list)

    @property
    def knows_live_or_replay(self) -> bool:
        """Whether it is known yet if the feed is live or a replay.

        Until then a read cannot be dated, because a replay dates it by slot and not by the clock.
        """
        return self.is_live or bool(self.decided_slot)


def relation_addresses(document: NetworkDocument) -> Addresses:
    """Return the `address` of each relation in the document that has one."""
    relations = document.neighbours or ()
    return {(each.source, each.to): each.address for each in relations if each.address}


@dataclass(frozen=True, eq=False)
class JournalCells(Cells):
    """A document's relations, followed by remembered relations that the document lacks.

    The first `document_count` relations are the document's. The others are locked at their
    baseline, so a relation that was steered and then removed from the document is put back.
    """

    document_count: int = 0

    @classmethod
    def combine(
        cls, document: Cells | None, baselines: Mapping[RelationKey, float]
    ) -> "JournalCells":
        """Return the document's relations, plus those in `baselines` that the document lacks."""
        none, indices = np.zeros(0), np.zeros(0, np.intp)
        base = document or Cells((), (), none, indices, indices, none, none, none.astype(np.bool_))
        extra = [key for key in baselines if key not in base.relation_index]
        ids = tuple(dict.fromkeys([*base.ids, *(id for key in extra for id in key)]))
        index, extra_cells = {id: place for place, id in enumerate(ids)}, len(ids) - len(base.ids)
        ends = np.array([(index[j], index[k]) for j, k in extra], np.intp).reshape(-1, 2)
        return cls(
            ids,
            base.carrier + (None,) * extra_cells,
            np.r_[base.bandwidth_hz, np.full(extra_cells, np.nan)],
            np.r_[base.source, ends[:, 0]],
            np.r_[base.target, ends[:, 1]],
            np.r_[base.handovers, np.full(len(extra), np.nan)],
            np.r_[base.baseline_db, [baselines[key] for key in extra]],
            np.r_[base.locked, np.ones(len(extra), np.bool_)],
            base.hysteresis_db,
            base.max_offset_db,
            base.max_step_db,
            np.r_[base.reach_db, np.zeros(len(extra))],
            document_count=len(base.source),
        )

    @property
    def in_document(self) -> Flags:
        """Return a mask of the relations that the document lists."""
        return np.arange(len(self.source)) < self.document_count

    @cached_property
    def reverse(self) -> Indices:
        """Return the index of each relation's opposite, or −1 if it has none.

        If only one of the two is in the document, they do not count as opposites. The service
        steers that relation as a one-way relation, and the follower must do the same.
        """
        reverse = old_indices(self.relations, [key[::-1] for key in self.relations])
        return np.where(self.in_document == self.in_document[reverse], reverse, -1)


class Journal:
    """What a follower knows about each relation's offset in the equipment.

    Every array has one entry for each relation of `cells`, and is stored under its name.

    Attributes:
        known: what was written and read. The service keeps the same `KnownSettings`, so both
            sides agree on which values are foreign and which writes have failed.
        written_db: the value that was last written, or NaN if none was.
        doubt_db: a value that the relation may have instead of `known.set_db`, or NaN if there is
            no doubt. A relation in doubt is written even if it seems to have the wanted value.
        start_db: what was set when the slot `progress.slot` began. All the writes of one slot
            stay within one step of it.
        crosses_carriers, addresses: what a template or a node needs to identify a relation. They
            are kept here so that an undo needs no document.
    """

    def __init__(self, cells: JournalCells, progress: FollowerProgress | None = None) -> None:
        self.cells, self.progress = cells, progress or FollowerProgress()
        self.known: KnownSettings = KnownSettings.before_any_report(cells)
        self.written_db, self.doubt_db = np.full((2, len(cells.source)), np.nan)
        self.start_db = cells.baseline_db.copy()
        self.crosses_carriers = cells.crosses_carriers.copy()
        self.addresses: dict[RelationKey, Mapping[str, str]] = {}

    @property
    def needs_undo(self) -> Flags:
        """Return a mask of the relations that we have set away from the baseline, or may have."""
        differs = (self.known.set_db != self.cells.baseline_db) | ~np.isnan(self.doubt_db)
        return np.asarray(differs & ~self.known.foreign)

    @property
    def touched(self) -> Flags:
        """Return a mask of the relations that the journal's file must keep.

        These have a foreign value, differ from their baseline, are in doubt, or were written in the
        last 30 days.
        """
        return self.known.noteworthy(self.cells, self.progress.reported_at) | self.needs_undo

    @property
    def changes(self) -> FoundChanges:
        """Return how the equipment was last found to differ from the document."""
        return self.progress.changes.found if self.progress.changes else FoundChanges()

    @property
    def gone(self) -> Flags:
        """Return a mask of the relations that the equipment no longer has."""
        return relation_mask(self.cells, self.changes.gone)

    def for_document(self, document: Cells, addresses: Addresses, *, is_vetted: bool) -> "Journal":
        """Return this journal rearranged for another document, without losing a touched relation.

        Args:
            is_vetted: whether the service has checked that the document's baseline is not made of
                our own offsets. If it has not, touched relations keep their old baseline.
        """
        old, touched = self.cells, np.flatnonzero(self.touched).tolist()
        cells = JournalCells.combine(
            document, {old.relations[r]: old.baseline_db[r] for r in touched}
        )
        if not is_vetted:
            keeps_baseline = cells.carried(old, self.touched, False)
            old_db = cells.carried(old, old.baseline_db, 0)
            cells = replace(cells, today_db=np.where(keeps_baseline, old_db, cells.baseline_db))
        new = self._rearranged(cells)
        new.addresses |= addresses
        new.crosses_carriers[cells.in_document] = document.crosses_carriers
        return new

    def _rearranged(self, cells: JournalCells) -> "Journal":
        """Return a journal with the same knowledge, for other relations and baselines."""
        old, new = self.cells, Journal(cells, self.progress)
        new.known = self.known.carried(old, cells)
        new.addresses = {k: self.addresses[k] for k in cells.relations if k in self.addresses}
        new.crosses_carriers = cells.carried(old, self.crosses_carriers, 0)
        same = cells.carried(old, old.baseline_db, np.nan) == cells.baseline_db
        # A write is forgotten if the baseline has changed, and the relation is at the new one.
        remembered = same | (new.known.set_db != cells.baseline_db)
        new.written_db = np.where(remembered, cells.carried(old, self.written_db, np.nan), np.nan)
        new.doubt_db = cells.carried(old, self.doubt_db, np.nan)
        new.start_db = np.where(same, cells.carried(old, self.start_db, 0), new.known.set_db)
        return new

    def own_offsets_in_baseline(self, document: Cells) -> Flags:
        """Return a mask of the document's relations whose baseline is a value that we wrote.

        This happens when a document is built from an export of a network that is being steered.
        """
        old = self.cells
        ours = self.known.may_have_set & ~as_value_sets(old.baseline_db)
        return sets_contain(document.carried(old, ours * self.touched, 0), document.baseline_db)

    def would_learn_from(self, offsets_db: Mapping[RelationKey, int]) -> bool:
        """Return whether recording a read of these offsets would tell the journal anything new.

        It would if an offset differs from what is thought to be set, or if its relation is in
        doubt, has never been read, or has not been read since its last write.
        """
        index, known = self.cells.relation_index, self.known
        relations = [index[key] for key in offsets_db]
        is_unverified = (known.written_at >= known.read_at) | ~np.isnan(self.doubt_db)
        differs = known.set_db[relations] != [*offsets_db.values()]
        return bool((is_unverified[relations] | differs).any())

    def record_read(self, time: float, offsets_db: Mapping[RelationKey, int]) -> None:
        """Record what the equipment had at `time`, and queue a report of the touched relations.

        The read ends the doubt about any write that was made before it.
        """
        index, was_touched = self.cells.relation_index, self.touched
        found = {index[key]: value for key, value in offsets_db.items() if key in index}
        if not found:
            return
        relations, values = np.array(list(found)), np.array(list(found.values()), np.float64)
        self.doubt_db[relations[time > self.known.written_at[relations]]] = np.nan
        self._update_known(time, "read", relations, values)
        reported = was_touched[relations] | (values != self.cells.baseline_db[relations])
        reported[0] = True  # Even if nothing is touched, the service must learn of the read.
        self._queue_report(time, "read", relations[reported], values[reported])

    def record_intent(self, time: float, relations: Indices, offsets_db: Floats) -> None:
        """Record writes that are about to be made, and queue a report of them.

        They count as made but in doubt until `confirm_writes`, which is the right state to find
        after a crash. A write that is repeated keeps the doubt of its first attempt.
        """
        set_db, doubt_db = self.known.set_db[relations], self.doubt_db[relations]
        is_repeat = (set_db == offsets_db) & ~np.isnan(doubt_db)
        self.doubt_db[relations] = np.where(is_repeat, doubt_db, set_db)
        self.written_db[relations] = offsets_db
        self._update_known(time, "written", relations, offsets_db)
        self._queue_report(time, "written", relations, offsets_db)

    def confirm_writes(self, relations: Indices) -> None:
        """Record that the intended writes to these relations were made."""
        self.doubt_db[relations] = np.nan

    def copy(self) -> "Journal":
        """Return a copy that is not affected by what is later recorded in this journal."""
        other = copy.copy(self)
        other.progress = replace(self.progress, unsent=list(self.progress.unsent))
        other.written_db, other.doubt_db = self.written_db.copy(), self.doubt_db.copy()
        return other

    def saved_offsets(self, reading: EquipmentReading) -> Flags:
        """Return a mask of the relations whose node has saved an offset other than the baseline.

        A restart of the node would bring that offset back. It does not count while someone else has
        set the relation to that same value.
        """
        index, baseline_db, known = self.cells.relation_index, self.cells.baseline_db, self.known
        saved = np.zeros(len(baseline_db), np.bool_)
        for key, saved_db in reading.saved_db.items():
            if (relation := index.get(key)) is not None and key in reading.relations:
                is_theirs = known.foreign[relation] and known.foreign_db[relation] == saved_db
                saved[relation] = saved_db != baseline_db[relation] and not is_theirs
        return saved

    def forget_gone_relations(self) -> None:
        """Stop counting the relations that are gone as set, or as in doubt."""
        if (gone := self.gone).any():
            self.known = self.known.without_relations(self.cells, gone, 0)
            self.doubt_db[gone] = self.written_db[gone] = np.nan

    def is_ahead_of(self, now: float) -> bool:
        """Return whether the journal has times that the service would refuse as lying ahead."""
        newest = max(self.progress.reported_at, self.progress.decided_at)
        return newest > now + _CLOCK_TOLERANCE_SECONDS - 2

    def pull_back_to(self, now: float) -> bool:
        """Date everything that lies after `now` at that time. Return whether anything did.

        Such times come from a clock that was ahead, and the service would refuse their reports.
        """
        progress, known = self.progress, self.known
        progress.exports_until = min(progress.exports_until, now + _CLOCK_TOLERANCE_SECONDS)
        if not self.is_ahead_of(now):
            return False
        set_at, read_at, written_at = np.minimum(
            [known.set_at, known.read_at, known.written_at], now
        )
        self.known = replace(known, set_at=set_at, read_at=read_at, written_at=written_at)
        progress.unsent = [replace(each, time=min(each.time, now)) for each in progress.unsent]
        for name in "slot", "decided_slot", "decided_at", "reported_at", "written_at":
            setattr(progress, name, min(getattr(progress, name), int(now)))
        return True

    def adopt(self, record: EquipmentRecord) -> "Journal":
        """Return the journal updated from the service's record. For each relation, the newer wins.

        The service's entry is normally as new as ours, and replaces it. Ours is newer if its
        reports are still unsent, or if the service has lost them. They are then queued again.
        """
        lost = [row for row in record.departed if row.set_db != row.baseline_db or row.written_at]
        baselines = {(row.source, row.to): row.baseline_db for row in (*lost, *record.relations)}
        journal = self._including(baselines)
        journal._take_newer_rows([*lost, *record.relations])
        if journal.progress.changes is None:
            journal.progress.changes = ChangeTracker(FoundChanges.from_message(record.changes))
        journal.forget_gone_relations()  # The service may not have heard of them yet.
        return journal

    def _including(self, baselines: Mapping[RelationKey, float]) -> "Journal":
        """Return a journal that also has these relations, or this one if it has them all."""
        cells = self.cells
        extra = {key: db for key, db in baselines.items() if key not in cells.relation_index}
        if not extra:
            return self
        combined = JournalCells.combine(cells, extra)
        return self._rearranged(replace(combined, document_count=cells.document_count))

    def _take_newer_rows(self, rows: list[RelationRecord]) -> None:
        """Take the service's rows that are not older than ours, and report the others again."""
        cells, before, progress = self.cells, self.known, self.progress
        rows = [
            r
            for r in rows
            if r.baseline_db == cells.baseline_db[cells.relation_index[r.source, r.to]]
        ]
        theirs = KnownSettings.before_any_report(cells)
        theirs = theirs.with_rows(cells, [KnownRelation(**vars(row)) for row in rows])
        is_listed = relation_mask(cells, ((row.source, row.to) for row in rows))
        lead = np.maximum(before.read_at, before.written_at) - np.maximum(
            theirs.read_at, theirs.written_at
        )
        # The service hears nothing about a relation outside its document, so its entry is frozen.
        is_current = cells.in_document & (not progress.unsent)
        taken = is_listed & np.where(
            is_current, lead <= _CLOCK_TOLERANCE_SECONDS, lead < -TICK_SECONDS / 2
        )
        self.known = before.with_rows(cells, theirs.rows(cells, taken))

        # The journal may have missed writes and reads, if it is old or someone else has acted.
        missed_write = taken & (theirs.written_at > before.written_at + TICK_SECONDS / 2)
        self.written_db[missed_write] = theirs.set_db[missed_write]
        self.doubt_db[taken & (theirs.read_at > before.written_at + TICK_SECONDS / 2)] = np.nan
        self.doubt_db[missed_write & theirs.failed] = theirs.set_db[missed_write & theirs.failed]
        newest = max(self.known.read_at.max(initial=0), self.known.written_at.max(initial=0))
        progress.reported_at = max(progress.reported_at, float(newest))
        # The service lists only what was written or is off its baseline, so it may be silent about
        # other relations without having lost anything.
        belongs_in_list = self.needs_undo | self.known.foreign | ~np.isnan(self.written_db)
        is_behind = is_current & ~taken & (lead > _CLOCK_TOLERANCE_SECONDS)
        self._report_again(is_behind & (is_listed | belongs_in_list & self.touched))

    def _report_again(self, forgotten: Flags) -> None:
        """Queue the reports from which the service will learn what we know of these relations."""
        known, was_written = (
            self.known,
            forgotten & ~np.isnan(self.written_db) & ~self.known.foreign,
        )
        was_read = forgotten & (known.read_at > known.written_at)
        reports: list[tuple[ReportKind, Flags, np.ndarray]] = [
            (
                "written",
                forgotten & ~known.foreign & (known.read_db != self.cells.baseline_db),
                known.read_db,
            ),
            ("written", was_written, self.written_db),
            ("read", was_read, np.where(known.foreign, known.foreign_db, known.read_db)),
        ]
        for how, chosen, values in reports:
            if chosen.any():
                time = self.progress.reported_at + TICK_SECONDS
                self._queue_report(time, how, np.flatnonzero(chosen), values[chosen])

    def report_earlier_writes(self) -> None:
        """Put reports of our earlier writes before the unsent ones, for a service that has none.

        Without them, a service that has lost the network would take our values for someone else's.
        """
        cells, known, progress = self.cells, self.known, self.progress
        was_written = (known.written_at > 0) & ~known.foreign
        ours = (known.may_have_set & ~as_value_sets(cells.baseline_db)) * was_written
        values = [np.full(len(ours), offset_db) for offset_db in Q_OFFSET_RANGE_DB]
        # The value that is set comes last, so that the service takes it for the present one.
        steps = [(sets_contain(ours, db) & (db != known.set_db), db) for db in values]
        steps.append((ours != 0, known.set_db))
        unsent = {row for each in progress.unsent if each.how == "written" for row in each.offsets}
        time = progress.unsent[0].time if progress.unsent else progress.reported_at
        for chosen, offsets_db in reversed(steps):
            rows = ((*cells.relations[r], int(offsets_db[r])) for r in np.flatnonzero(chosen))
            if offsets := tuple(row for row in rows if row not in unsent):
                time -= TICK_SECONDS
                progress.unsent.insert(0, OffsetReport(time, "written", offsets))

    def doubt_assumed_offsets(self, record: EquipmentRecord) -> None:
        """Mark as in doubt each offset that the service assumes to be set, unless we know it is.

        A service that has had no reports assumes that the offsets which it gave were applied. That
        may be true, since a program that does not report its writes may have applied them.
        """
        cells, unread = self.cells, self.known.unread.copy()
        for row in record.relations:
            relation = cells.relation_index.get((row.source, row.to))
            if relation is not None and row.set_db != self.known.set_db[relation]:
                unread[relation] |= row.unread
                if np.isnan(self.doubt_db[relation]):
                    self.doubt_db[relation] = row.set_db
        self.known = replace(self.known, unread=unread)

    def _update_known(self, time: float, how: ReportKind, relations: Indices, db: Floats) -> None:
        """Apply a read or a write to `known`, and drop the history that only the service needs."""
        known = self.known.after_report(self.cells, time, how, relations, db)
        self.known = replace(known, history=SettingHistory(known.set_db))

    def _queue_report(
        self, time: float, how: ReportKind, relations: Indices, db: np.ndarray
    ) -> None:
        """Add a report to the unsent ones.

        If there are too many, the oldest read is dropped, since it says least. If none is a read,
        the oldest write is dropped.
        """
        keys, progress = self.cells.relations, self.progress
        rows = zip(relations.tolist(), db.astype(int).tolist(), strict=True)
        progress.unsent.append(OffsetReport(time, how, tuple((*keys[r], v) for r, v in rows)))
        progress.reported_at = max(progress.reported_at, time)
        if len(progress.unsent) > _MAX_UNSENT_REPORTS:
            progress.unsent.remove(min(progress.unsent, key=lambda each: each.how != "read"))
