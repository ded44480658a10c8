"""What a follower has set, and means to set: all that it needs to find the way back."""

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
from perone.steering import equipment, value_sets
from perone.steering.equipment import Equipment
from perone.steering.setting_history import SettingHistory

Pair = tuple[str, str]
How = Literal["read", "written"]
TICK_SECONDS = 0.001  # Reports are ordered by their times, so no two share one.
_MOST_UNSENT = 256


@dataclass(frozen=True)
class Report:
    """Offsets that were read or written at `time`, for the service."""

    time: float
    how: How
    offsets: tuple[tuple[str, str, int], ...]


@dataclass
class Progress:
    """Where a follower stands. Times are epoch seconds.

    Attributes:
        batches: how many it has begun to write.
        is_live: whether it has ever written for the present, and not for a slot of history.
        slot: the slot that it last wrote for.
        decided_slot, decided_at: the slot that the service last had a decision for, and when.
        reported_at, written_at: the time of its newest report, and by the clock of its last write.
        exports_until: when the newest export that it has read arrived.
        document: a digest of the file with which it last joined the service.
        is_restored: whether the last thing written was the baseline, by `--restore`.
        unsent: the reports that the service has not yet taken, oldest first.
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
    unsent: list[Report] = field(default_factory=list)


def addresses_in(document: NetworkDocument) -> dict[Pair, Mapping[str, str]]:
    return {
        (each.source, each.to): each.address for each in document.neighbours or () if each.address
    }


@dataclass(frozen=True, eq=False)
class KnownCells(Cells):
    """A document's `listed` relations, and then some that it lacks, locked at their baseline."""

    listed: int = 0

    @classmethod
    def of(cls, document: Cells | None, baselines: Mapping[Pair, float]) -> "KnownCells":
        none, indices = np.zeros(0), np.zeros(0, np.intp)
        old = document or Cells((), (), none, indices, indices, none, none, none.astype(np.bool_))
        others = [pair for pair in baselines if pair not in old.relation_index]
        ids = tuple(dict.fromkeys([*old.ids, *(id for pair in others for id in pair)]))
        index, added = {id: place for place, id in enumerate(ids)}, len(ids) - len(old.ids)
        ends = np.array([(index[j], index[k]) for j, k in others], np.intp).reshape(-1, 2)
        return cls(
            ids,
            old.carrier + (None,) * added,
            np.r_[old.bandwidth_hz, np.full(added, np.nan)],
            np.r_[old.source, ends[:, 0]],
            np.r_[old.target, ends[:, 1]],
            np.r_[old.handovers, np.full(len(others), np.nan)],
            np.r_[old.baseline_db, [baselines[pair] for pair in others]],
            np.r_[old.locked, np.ones(len(others), np.bool_)],
            old.hysteresis_db,
            old.max_offset_db,
            old.max_step_db,
            np.r_[old.reach_db, np.zeros(len(others))],
            listed=len(old.source),
        )

    @property
    def is_listed(self) -> Flags:
        return np.arange(len(self.source)) < self.listed

    @cached_property
    def reverse(self) -> Indices:
        """A relation that the document lists one way is steered so, whatever has left it."""
        reverse = old_indices(self.relations, [pair[::-1] for pair in self.relations])
        return np.where(self.is_listed == self.is_listed[reverse], reverse, -1)


class Journal:
    """The arrays are [relations]: the document's, and then any that were written and have left it.

    Attributes:
        known: what was written and read, judged as the service judges it.
        written_db: the value last written. NaN if none was.
        doubt_db: another value that a relation may have than the one known, or NaN. Such a relation
            is written, whatever is wanted.
        start_db: what was set as the slot that was last written for began.
        crosses_carriers, addresses: what a configuration tool needs to name a relation.
    """

    def __init__(self, cells: KnownCells, progress: Progress | None = None) -> None:
        self.cells, self.progress = cells, progress or Progress()
        self.known: Equipment = equipment.start(cells)
        self.written_db, self.doubt_db = np.full((2, len(cells.source)), np.nan)
        self.start_db = cells.baseline_db.copy()
        self.crosses_carriers = cells.crosses_carriers.copy()
        self.addresses: dict[Pair, Mapping[str, str]] = {}

    @property
    def away(self) -> Flags:
        """Where a value of ours other than the baseline is set, or may be."""
        known = self.known
        differs = (known.set_db != self.cells.baseline_db) | ~np.isnan(self.doubt_db)
        return np.asarray(differs & ~known.foreign)

    @property
    def touched(self) -> Flags:
        """Where there is anything to remember."""
        return np.asarray(self.away | ~np.isnan(self.written_db) | self.known.foreign)

    def under(
        self, document: Cells, addresses: Mapping[Pair, Mapping[str, str]], *, is_vetted: bool
    ) -> "Journal":
        """For another document. Only one that the service has vetted may move a known baseline."""
        old, touched = self.cells, np.flatnonzero(self.touched).tolist()
        cells = KnownCells.of(document, {old.relations[r]: old.baseline_db[r] for r in touched})
        if not is_vetted:
            kept = cells.carried(old, self.touched, False)
            old_db = cells.carried(old, old.baseline_db, 0)
            cells = replace(cells, today_db=np.where(kept, old_db, cells.baseline_db))
        new = Journal(cells, self.progress)
        new.known = equipment.carried(old, cells, self.known)
        new.addresses = {p: self.addresses[p] for p in cells.relations if p in self.addresses}
        new.addresses |= addresses
        new.crosses_carriers[cells.listed :] = cells.carried(old, self.crosses_carriers, 0)[
            cells.listed :
        ]
        same = cells.carried(old, old.baseline_db, np.nan) == cells.baseline_db
        stays = same | (new.known.set_db != cells.baseline_db)
        new.written_db = np.where(stays, cells.carried(old, self.written_db, np.nan), np.nan)
        new.doubt_db = cells.carried(old, self.doubt_db, np.nan)
        new.start_db = np.where(same, cells.carried(old, self.start_db, 0), new.known.set_db)
        return new

    def taken_for_baseline(self, document: Cells) -> Flags:
        """The document's relations whose baseline is a value that this follower wrote."""
        old = self.cells
        ours = self.known.may_have_set & ~value_sets.of(old.baseline_db)
        return value_sets.hold(document.carried(old, ours * self.touched, 0), document.baseline_db)

    def is_news(self, offsets_db: Mapping[Pair, int]) -> bool:
        """Whether reading these offsets would tell anything, or settle a write."""
        index, known = self.cells.relation_index, self.known
        relations = [index[pair] for pair in offsets_db]
        is_open = (known.written_at >= known.read_at) | ~np.isnan(self.doubt_db)
        return bool(
            (is_open[relations] | (known.set_db[relations] != [*offsets_db.values()])).any()
        )

    def note_read(self, time: float, offsets_db: Mapping[Pair, int]) -> None:
        """Take in what the equipment had at `time`, and tell the service whatever matters of it."""
        index, before = self.cells.relation_index, self.touched
        found = {index[pair]: value for pair, value in offsets_db.items() if pair in index}
        if not found:
            return
        relations, values = np.array(list(found)), np.array(list(found.values()), np.float64)
        self.doubt_db[relations[time > self.known.written_at[relations]]] = np.nan
        self._learn(time, "read", relations, values)
        matters = (before | self.touched)[relations]
        matters[0] = True  # So that the service knows when the equipment was last read.
        self._queue(time, "read", relations[matters], values[matters])

    def intend(self, time: float, relations: Indices, offsets_db: Floats) -> None:
        """Note a write as it stands if the process dies before `settle`: made, but in doubt."""
        set_db, doubt_db = self.known.set_db[relations], self.doubt_db[relations]
        is_repeat = (set_db == offsets_db) & ~np.isnan(doubt_db)
        self.doubt_db[relations] = np.where(is_repeat, doubt_db, set_db)
        self.written_db[relations] = offsets_db
        self._learn(time, "written", relations, offsets_db)
        self._queue(time, "written", relations, offsets_db)

    def settle(self, relations: Indices) -> None:
        """These writes were made."""
        self.doubt_db[relations] = np.nan

    def copy(self) -> "Journal":
        other = copy.copy(self)
        other.progress = replace(self.progress, unsent=list(self.progress.unsent))
        other.written_db, other.doubt_db = self.written_db.copy(), self.doubt_db.copy()
        return other

    def compare(self, settings: Settings, *, writes: bool) -> bool:
        """Square the journal with a service that has had all its reports. True if that changes it.

        They differ where another follower or program has acted, or where either has lost its
        memory. Apart from foreign values, a difference is a doubt, which the next write ends.
        """
        cells = self.cells
        set_db, foreign_db = cells.baseline_db.copy(), np.full(len(cells.source), np.nan)
        for row in settings.relations:
            if (relation := cells.relation_index.get((row.source, row.to))) is not None:
                set_db[relation] = row.set_db
                foreign_db[relation] = row.wanted_db if row.state == "foreign" else np.nan
        read_at = settings.read_at.timestamp() if settings.read_at else 0
        disputed = cells.is_listed & (self.known.foreign == np.isnan(foreign_db))
        if disputed.any():
            self._settle_dispute(disputed, set_db, foreign_db, read_at)
        doubted = (set_db != self.known.set_db) & np.isnan(self.doubt_db) & ~self.known.foreign
        doubted &= cells.is_listed & writes
        self.doubt_db = np.where(doubted, set_db, self.doubt_db)
        return bool((disputed | doubted).any())

    def _settle_dispute(
        self, disputed: Flags, set_db: Floats, foreign_db: Floats, read_at: float
    ) -> None:
        """Where one side alone holds a value to be foreign, that which has read it is believed.

        A service forgets a relation that leaves its document, and all when its data is lost.
        """
        known = self.known
        is_ours = ~known.foreign & (known.read_at > 0) & (foreign_db == known.read_db)
        # Only someone else's later read can show the service that a foreign value has gone.
        is_forgotten = known.foreign & (read_at < known.read_at.max() + 1)
        for how, chosen, values in (
            ("written", disputed & is_ours, known.read_db),
            ("read", disputed & is_ours, known.read_db),
            ("read", disputed & is_forgotten, known.foreign_db),
        ):
            if chosen.any():
                time = self.progress.reported_at + TICK_SECONDS
                self._queue(time, cast(How, how), np.flatnonzero(chosen), values[chosen])
        taken = disputed & ~is_ours & ~is_forgotten
        self.known = replace(
            known,
            foreign=known.foreign ^ taken,
            foreign_db=np.where(taken, np.nan_to_num(foreign_db), known.foreign_db).astype(np.int8),
            set_db=np.where(taken, set_db, known.set_db).astype(np.int8),
            read_at=np.where(taken, read_at, known.read_at),
        )

    def _learn(self, time: float, how: How, relations: Indices, values: Floats) -> None:
        known = equipment.reported(self.cells, self.known, time, how, relations, values)
        # Only a service needs the history.
        self.known = replace(known, history=SettingHistory(known.set_db))

    def _queue(self, time: float, how: How, relations: Indices, values: np.ndarray) -> None:
        pairs, progress = self.cells.relations, self.progress
        named = zip(relations.tolist(), values.astype(int).tolist(), strict=True)
        progress.unsent.append(Report(time, how, tuple((*pairs[r], db) for r, db in named)))
        progress.reported_at = max(progress.reported_at, time)
        if len(progress.unsent) > _MOST_UNSENT:  # An old read says least.
            progress.unsent.remove(min(progress.unsent, key=lambda each: each.how != "read"))
