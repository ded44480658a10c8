"""The equipment's side of a follower: reading it back and writing to it, with no service."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from perone.follower.exports import Exports
from perone.follower.journal import TICK_SECONDS, Journal, Pair
from perone.follower.plan import Aim, Write, plan, ready_to_write
from perone.follower.record import Record
from perone.follower.targets.interface import Batch, Target
from perone.model.cells import Flags
from perone.model.network import Network
from perone.model.schedule import DAY, Schedule
from perone.tables.text import Notify

_REPEATED_SECONDS = 7 * DAY
MOST_TURNS = 5  # Of reading and writing, in a run that must wait for slow nodes.
_TOLD_EVERY_SECONDS = 60  # How often a read is reported that found nothing new.


@dataclass
class Writer:
    """Every write is in the journal on disk before it is made. With no `target`, it only reads.

    `report` is given a line for each batch, and `notify` anything amiss.
    """

    record: Record
    journal: Journal
    schedule: Schedule
    target: Target | None
    exports: Exports | None
    report: Notify
    notify: Notify
    clock: Callable[[], float]
    writes: dict[str, int] = field(default_factory=lambda: {"made": 0, "failed": 0})
    is_failing: bool = False

    def __post_init__(self) -> None:
        self.journal.progress.is_live |= bool(self.target and self.target.is_equipment)

    def save(self) -> None:
        self.record.save(self.journal)

    def next_time(self, slot: int) -> float:
        """The time for a report that is made now. A replay of history has that of its slot."""
        progress = self.journal.progress
        return max(self.clock() if progress.is_live else slot, progress.reported_at + TICK_SECONDS)

    def use(
        self, network: Network, addresses: Mapping[Pair, Mapping[str, str]], *, is_vetted: bool
    ) -> str | None:
        """Go on with a network of neighbours. Gives what the target finds fault with."""
        assert network.cells
        self.journal = self.journal.under(network.cells, addresses, is_vetted=is_vetted)
        self.schedule = network.schedule
        for reader in self.exports, self.target:
            if reader:
                reader.aliases = network.aliases
        return self.target.check(self.journal) if self.target else None

    def read_back(self, slot: int) -> None:
        """Take in the exports that have arrived, and what the target can read itself."""
        journal, progress = self.journal, self.journal.progress
        arrived = []
        if self.exports:
            arrived = list(
                self.exports.new(self.clock(), progress.exports_until, journal.cells.ids)
            )
        for export in arrived:
            time = export.made_at if progress.is_live else self.next_time(slot)
            if not progress.is_live and export.made_at < progress.written_at:
                time = float(journal.known.written_at.max()) - TICK_SECONDS / 2
            self.report(f"read back {len(export.offsets_db):,} offsets from {export.path}")
            self._note_read(time, export.offsets_db)
        if arrived:
            progress.exports_until = max(export.arrived_at for export in arrived)
            self.save()
        if self.target and (found := self.target.read(journal)):
            is_stale = self.clock() > journal.known.read_at.max() + _TOLD_EVERY_SECONDS
            if is_stale or journal.is_news(found):
                self._note_read(self.next_time(slot), found)
                self.save()

    def steer(self, aim: Aim, expected_loads: Callable[[], Mapping[str, float]] = dict) -> None:
        """Write the difference between the aim and what is set."""
        read_at = self.journal.known.read_at.max(initial=0)
        is_read = self.exports is not None and self.next_time(aim.slot) < read_at + DAY
        self._write_all(aim, expected_loads, heeds_failures=is_read)

    def restore(self) -> None:
        """Write the baseline to all that was set, but for foreign values.

        A table may have been lost, so the baseline is written again wherever it was written lately
        and has not been read back.
        """
        progress = self.journal.progress
        slot = self.schedule.slot_at(int(self.clock())) if progress.is_live else progress.slot
        for _ in range(MOST_TURNS):
            self.read_back(slot)
            known, progress = self.journal.known, self.journal.progress
            is_recent = known.written_at > progress.reported_at - _REPEATED_SECONDS
            unread = (known.written_at > known.read_at) & is_recent & (not progress.is_restored)
            aim = Aim.baseline(self.journal, slot, "restore", at_once=True)
            self._write_all(aim, dict, again=unread)
            if not (self.target and self.target.finish()):
                break
        self.journal.progress.is_restored = not self.is_failing
        self.save()

    def _write_all(
        self,
        aim: Aim,
        expected_loads: Callable[[], Mapping[str, float]],
        *,
        heeds_failures: bool = False,
        again: Flags | bool = False,
    ) -> None:
        """A rise whose fall is made elsewhere goes in a second batch, once that is read back."""
        self.is_failing, tried, target = False, set[int](), self.target
        if not target:
            return
        if target.locked:
            aim = aim.with_locks(self.journal, target.locked)
        heeds = heeds_failures or target.is_equipment
        for _ in range(2):
            writes = plan(self.journal, aim, heeds_failures=heeds, again=again)
            ready = ready_to_write(self.journal, writes, target.places(self.journal))
            if ready := [each for each in ready if each.relation not in tried]:
                self._write(target, aim, ready, expected_loads())
                tried.update(each.relation for each in ready)
            if not (ready and target.is_equipment):
                break
        self.is_failing |= any(each.relation not in tried for each in writes)

    def _write(
        self, target: Target, aim: Aim, writes: list[Write], loads: Mapping[str, float]
    ) -> None:
        progress, slot, time = self.journal.progress, aim.slot, self.next_time(aim.slot)
        if slot != progress.slot:
            progress.slot, self.journal.start_db = slot, self.journal.known.set_db.astype(float)
        progress.batches, progress.written_at = progress.batches + 1, self.clock()
        progress.is_restored = False
        before = self.journal.copy()
        _intend(self.journal, time, writes)
        self.save()
        is_undoing = aim.at_once[[each.relation for each in writes]].all()  # That is never late.
        end = math.inf if is_undoing else self.schedule.slot_after(slot)
        batch = Batch(
            progress.batches, self.schedule.local(slot), writes, lambda: self.clock() < end, loads
        )
        outcome = target.write(self.journal, batch)
        tried = [each for each in writes if (each.source, each.to) not in outcome.not_made]
        if len(tried) < len(writes):
            self.journal = before
            _intend(before, time, tried)
        made = [each for each in tried if (each.source, each.to) not in outcome.in_doubt]
        self.journal.settle(np.array([each.relation for each in made], np.intp))
        if outcome.found:
            self._note_read(self.next_time(slot), outcome.found)
        self.save()
        taken = sum(outcome.found.get((w.source, w.to), w.offset_db) == w.offset_db for w in made)
        self.writes["made"] += taken
        self.writes["failed"] += len(writes) - taken
        self.is_failing |= taken < len(writes)
        (self.notify if taken < len(writes) else self.report)(outcome.line)

    def _note_read(self, time: float, offsets_db: Mapping[Pair, int]) -> None:
        before = self.journal.known
        self.journal.note_read(time, offsets_db)
        known, cells = self.journal.known, self.journal.cells
        if (foreign := known.foreign & ~before.foreign).any():
            found = cells.examples(foreign, known.foreign_db)
            self.notify(f"someone else has set {found}; that is left alone")
        if (failed := known.failed & ~before.failed).any():
            found = cells.examples(failed, known.read_db)
            self.notify(f"writes did not take: the equipment still has {found}")


def _intend(journal: Journal, time: float, writes: list[Write]) -> None:
    if writes:
        relations = np.array([each.relation for each in writes], np.intp)
        journal.intend(time, relations, np.array([each.offset_db for each in writes], np.float64))
