"""From what is wanted and what is set to the writes to make. It touches nothing."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from perone.follower.journal import Journal, Pair
from perone.model.cells import Flags, Indices
from perone.model.objective import Floats
from perone.steering import rings, rules, value_sets


@dataclass(frozen=True, eq=False)
class Aim:
    """What is wanted of a journal's relations in one slot.

    Attributes:
        offsets_db: [relations].
        at_once: [relations], those that go to the baseline however far that is.
        down: [cells], those that are out of service.
        reasons, usual_reason: why, for some relations and for all others.
    """

    slot: int
    offsets_db: Floats
    at_once: Flags
    down: Flags
    usual_reason: str
    reasons: Mapping[Pair, str] = field(default_factory=dict)

    @classmethod
    def baseline(cls, journal: Journal, slot: int, reason: str, *, at_once: bool) -> "Aim":
        cells = journal.cells
        every, none_down = np.full(len(cells.source), at_once), np.zeros(len(cells.ids), np.bool_)
        return cls(slot, cells.baseline_db, every, none_down, reason)

    def with_locks(self, journal: Journal, locked: Collection[Pair]) -> "Aim":
        """With these relations and their opposites at the baseline."""
        cells = journal.cells
        held = cells.paired(np.array([pair in locked for pair in cells.relations], np.bool_))
        reasons = {cells.relations[r]: "locked" for r in np.flatnonzero(held & ~self.at_once)}
        return replace(self, at_once=self.at_once | held, reasons={**self.reasons, **reasons})


@dataclass(frozen=True)
class Write:
    """One relation's new offset. `relation` is its place in the journal."""

    relation: int
    source: str
    to: str
    offset_db: int
    previous_db: int
    reason: str

    @property
    def rises(self) -> bool:
        return self.offset_db > self.previous_db


def plan(
    journal: Journal, aim: Aim, *, heeds_failures: bool, again: Flags | bool = False
) -> list[Write]:
    """The writes that bring the equipment as near to the aim as the rules allow, falls first.

    With `heeds_failures`, a rise waits while the fall of its pair has failed. The relations in
    `again` are written even if they are taken to have their value.
    """
    cells, known = journal.cells, journal.known
    beside_foreign = cells.paired(known.foreign)
    at_once = aim.at_once | beside_foreign
    wanted_db = np.where(at_once, cells.baseline_db, aim.offsets_db)
    room_db = np.full(len(wanted_db), np.inf)
    stuck = known.failed & ~known.foreign & (known.read_db > wanted_db) & heeds_failures
    if stuck.any():
        beside_stuck = cells.opposite(stuck.astype(float), 0) > 0
        room = rules.room_left(cells, known.read_db.astype(float))
        # A rise is withheld or taken back, but nothing is lowered further from its baseline.
        floor = np.minimum(known.set_db, cells.baseline_db)
        room_db[beside_stuck] = np.maximum(room, floor)[beside_stuck]
    offsets_db = _within_a_step(journal, aim.slot, np.minimum(wanted_db, room_db))
    offsets_db = np.where(at_once, np.minimum(cells.baseline_db, room_db), offsets_db)
    offsets_db = rules.none_toward(cells, offsets_db, aim.down)
    # The service has made room in every ring. A rise gives way where that room is not there.
    there_db = np.where(stuck, np.maximum(known.read_db, offsets_db), offsets_db)
    there_db = np.where(known.foreign, known.foreign_db, there_db)
    every = np.ones(len(there_db), np.bool_)
    open_db = rings.without_rings(cells, there_db, there_db, every, known.foreign | stuck)
    in_a_ring = open_db < there_db
    offsets_db = np.where(in_a_ring, open_db, offsets_db)

    # A write that was not read back may yet land, so one that is no longer wanted is taken back.
    written_db = np.where(np.isnan(journal.written_db), offsets_db, journal.written_db)
    overtaken = (written_db != offsets_db) & value_sets.hold(known.unread, written_db)
    due = (offsets_db != known.set_db) | ~np.isnan(journal.doubt_db) | overtaken | again
    writes = []
    for r in np.flatnonzero(due & ~known.foreign).tolist():
        pair = cells.relations[r]
        usual = "outage" if aim.down[cells.target[r]] else aim.usual_reason
        reason = "foreign" if beside_foreign[r] else aim.reasons.get(pair, usual)
        reason = "ring" if in_a_ring[r] else reason
        writes.append(Write(r, *pair, int(offsets_db[r]), int(known.set_db[r]), reason))
    # A pair then never sums to too much while its rows are applied, whatever it has in truth.
    lowest_db = np.fmin(
        np.fmin(known.set_db, journal.doubt_db), np.where(overtaken, written_db, np.nan)
    )
    return sorted(writes, key=lambda each: (each.rises, each.offset_db > lowest_db[each.relation]))


def ready_to_write(journal: Journal, writes: list[Write], places: Indices) -> list[Write]:
    """Less those that cannot be made now, by each relation's place as a target tells it.

    A rise waits for the falls of its pair and its rings, but for those in its own place.
    A fall that only makes room for a rise waits while that cannot be made.
    """
    cells, planned = journal.cells, {each.relation: each for each in writes}

    in_a_ring = _closing_a_ring(journal, writes, places)

    def is_ready(write: Write) -> bool:
        if write.relation in in_a_ring:
            return False
        place, opposite = places[write.relation], planned.get(int(cells.reverse[write.relation]))
        if place < 0 or not opposite or places[opposite.relation] == place:
            return bool(place >= 0)
        if write.rises:
            highest_db = np.fmax(opposite.previous_db, journal.doubt_db[opposite.relation])
            return bool(opposite.offset_db >= highest_db)
        makes_room = opposite.rises and write.offset_db < cells.baseline_db[write.relation]
        return not (makes_room and places[opposite.relation] < 0)

    return list(filter(is_ready, writes))


def _closing_a_ring(journal: Journal, writes: list[Write], places: Indices) -> set[int]:
    """The rises that would close a ring, were the falls in other places not made."""
    now_db = np.fmax(journal.known.set_db, journal.doubt_db)
    new_db = now_db.copy()
    new_db[[each.relation for each in writes]] = [each.offset_db for each in writes]
    found = rings.Rings.through(
        journal.cells, new_db > np.maximum(now_db, journal.cells.baseline_db)
    )
    ring = found.relations
    worst_db = np.where(
        places[ring] == places[ring[0]], new_db[ring], np.maximum(new_db, now_db)[ring]
    )
    waits = worst_db.sum(axis=0) > np.maximum(found.allowed_db, new_db[ring].sum(axis=0))
    return set(ring[0, waits].tolist())


def _within_a_step(journal: Journal, slot: int, wanted_db: Floats) -> Floats:
    """Of what was set as the slot began, and of each value that a relation may have now.

    Where that cannot be, the value nearest to the baseline counts.
    """
    cells, known = journal.cells, journal.known
    no_cell, baseline_db = np.zeros(len(cells.ids), np.bool_), cells.baseline_db
    set_db = np.where(known.foreign, baseline_db, known.set_db)
    other_db = np.where(np.isnan(journal.doubt_db), set_db, journal.doubt_db)
    is_nearer = np.abs(other_db - baseline_db) < np.abs(set_db - baseline_db)
    near_db, far_db = np.where(is_nearer, [other_db, set_db], [set_db, other_db])
    start_db = journal.start_db if slot == journal.progress.slot else set_db
    offsets_db = wanted_db
    for from_db in start_db, far_db:
        offsets_db = rules.keep_rules(cells, offsets_db, from_db, no_cell)
    offsets_db = np.clip(offsets_db, np.minimum(near_db, wanted_db), np.maximum(near_db, wanted_db))
    return rules.keep_rules(cells, offsets_db, near_db, no_cell)
