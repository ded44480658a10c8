"""The journal: what a follower has written to the equipment, and what it has read back.

The journal holds everything that an undo needs, so the baseline can be written again without the
service and without the network document. This module does no I/O: `state_folder` saves the journal.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, cast

import numpy as np

from perone.model.cells import Cells, Flags, Indices
from perone.model.document import NetworkDocument
from perone.model.matching import old_indices
from perone.model.objective import Floats
from perone.model.replies import Settings
from perone.steering.equipment.history import SettingHistory
from perone.steering.equipment.settings import KnownSettings, as_value_sets, sets_contain

RelationKey = tuple[str, str]  # The ids of a relation's source cell and target cell.
Addresses = Mapping[RelationKey, Mapping[str, str]]  # The fields by which tools name a relation.
ReportKind = Literal["read", "written"]

TICK_SECONDS = 0.001  # The least time between two reports, which the service orders by time.
_MAX_UNSENT_REPORTS = 256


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
        is_restored: whether a complete undo has been done since the last batch.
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
    is_restored: bool = False
    unsent: list[OffsetReport] = field(default_factory=list)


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
        """Return a mask of the relations worth saving: written, in need of an undo, or foreign."""
        return np.asarray(self.needs_undo | ~np.isnan(self.written_db) | self.known.foreign)

    def for_document(self, document: Cells, addresses: Addresses, *, is_vetted: bool) -> "Journal":
        """Return this journal rearranged for another document, without losing a touched relation.

        Args:
            is_vetted: whether the service has checked that the document's baseline is not made of
                our own offsets. If it has not, touched relations keep their old baseline.
        """
        old, touched = self.cells, np.flatnonzero(self.touched).tolist()
        baselines = {old.relations[r]: old.baseline_db[r] for r in touched}
        cells = JournalCells.combine(document, baselines)
        if not is_vetted:
            keeps_baseline = cells.carried(old, self.touched, False)
            old_db = cells.carried(old, old.baseline_db, 0)
            cells = replace(cells, today_db=np.where(keeps_baseline, old_db, cells.baseline_db))
        new = Journal(cells, self.progress)
        new.known = self.known.carried(old, cells)
        new.addresses = {k: self.addresses[k] for k in cells.relations if k in self.addresses}
        new.addresses |= addresses
        removed = ~cells.in_document
        new.crosses_carriers[removed] = cells.carried(old, self.crosses_carriers, 0)[removed]
        same = cells.carried(old, old.baseline_db, np.nan) == cells.baseline_db
        # If the baseline has changed to the value that is set, there is nothing left to undo, so
        # the relation's last write is forgotten.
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
        reported = (was_touched | self.touched)[relations]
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

    def merge_service_view(self, settings: Settings, *, can_write: bool) -> bool:
        """Update the journal from what the service believes is set. Return whether it changed.

        The service must have received all our reports. The two then differ only where another
        follower or program has acted, or where one side has lost its data. A disagreement about
        a foreign value is resolved at once. If the follower `can_write`, any other difference
        puts the relation in doubt, so that the next batch writes it.
        """
        cells = self.cells
        set_db, foreign_db = cells.baseline_db.copy(), np.full(len(cells.source), np.nan)
        for row in settings.relations:
            if (relation := cells.relation_index.get((row.source, row.to))) is not None:
                set_db[relation] = row.set_db
                foreign_db[relation] = row.wanted_db if row.state == "foreign" else np.nan
        read_at = settings.read_at.timestamp() if settings.read_at else 0
        disputed = cells.in_document & (self.known.foreign != ~np.isnan(foreign_db))
        if disputed.any():
            self._resolve_foreign(disputed, set_db, foreign_db, read_at)
        doubted = (set_db != self.known.set_db) & np.isnan(self.doubt_db) & ~self.known.foreign
        doubted &= cells.in_document & can_write
        self.doubt_db = np.where(doubted, set_db, self.doubt_db)
        return bool((disputed | doubted).any())

    def _resolve_foreign(
        self, disputed: Flags, set_db: Floats, foreign_db: Floats, read_at: float
    ) -> None:
        """Resolve the `disputed` relations, whose value only one side takes to be foreign.

        The side that has read the value is believed. If that is the journal, reports are queued
        to correct the service, which forgets a relation that leaves its document, and forgets
        everything if its data is lost. Otherwise the journal adopts the service's view, which is
        given by `set_db`, `foreign_db` (NaN if not foreign) and `read_at`.
        """
        known = self.known
        is_ours = ~known.foreign & (known.read_at > 0) & (foreign_db == known.read_db)
        # Only a later read, by someone else, can have shown the service that a foreign value is
        # gone. Without such a read, the service has merely forgotten the value.
        is_forgotten = known.foreign & (read_at < known.read_at.max() + 1)
        for how, chosen, values in (
            ("written", disputed & is_ours, known.read_db),
            ("read", disputed & is_ours, known.read_db),
            ("read", disputed & is_forgotten, known.foreign_db),
        ):
            if chosen.any():
                time, kind = self.progress.reported_at + TICK_SECONDS, cast(ReportKind, how)
                self._queue_report(time, kind, np.flatnonzero(chosen), values[chosen])
        adopt = disputed & ~is_ours & ~is_forgotten
        self.known = replace(
            known,
            foreign=known.foreign ^ adopt,
            foreign_db=np.where(adopt, np.nan_to_num(foreign_db), known.foreign_db).astype(np.int8),
            set_db=np.where(adopt, set_db, known.set_db).astype(np.int8),
            read_at=np.where(adopt, read_at, known.read_at),
        )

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
