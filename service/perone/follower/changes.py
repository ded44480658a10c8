"""Comparing the equipment's relations with the document's, to find what has changed.

Every read of the equipment gives an `EquipmentReading`. `ChangeTracker` keeps the differences that
the readings so far have shown.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from perone.model.document import NetworkDocument
from perone.steering.equipment.changes import FoundChanges

RelationKey = tuple[str, str]  # The ids of a relation's source cell and target cell.


@dataclass(frozen=True)
class FoundRelation:
    """A relation as the equipment has it.

    Attributes:
        offset_db: its offset, or None if the reading does not give one that can be trusted.
        is_barred: whether handovers or load balancing are forbidden on it, or None if the reading
            does not say.
        address: the fields by which tools name the relation.
    """

    offset_db: int | None
    is_barred: bool | None = None
    address: dict[str, str] | None = None


@dataclass(frozen=True)
class EquipmentReading:
    """What one export, or one read of the nodes, has shown.

    Attributes:
        listed_cells: the cells whose relations were listed. Nothing is known about other cells.
        is_complete: whether every relation of those cells is surely there. A node's own answer is
            complete, but an export may have been cut off.
        new_cells: the cells that were found on listed nodes, and that the document lacks.
        saved_db: the offsets in the startup configuration, for the nodes that have one.
    """

    relations: dict[RelationKey, FoundRelation] = field(default_factory=dict)
    listed_cells: set[str] = field(default_factory=set)
    is_complete: bool = False
    new_cells: set[str] = field(default_factory=set)
    saved_db: dict[RelationKey, int] = field(default_factory=dict)

    @property
    def offsets_db(self) -> dict[RelationKey, int]:
        """The offsets that were found, by relation."""
        found = self.relations.items()
        return {key: each.offset_db for key, each in found if each.offset_db is not None}


@dataclass
class ChangeTracker:
    """The differences between the equipment and the document. It is stored in the journal's file.

    Attributes:
        found: the differences as the service is told them.
        missing_once: the relations that the last export to list their source cell did not have.
        details: for each relation in `found.added`, its ids and what it was found to be.
        sync_locks: the relations that a sync has locked in the document, and so may unlock.
        removed_locks: the relations that the operator had locked when a sync removed them. They are
            locked again if they return.
    """

    found: FoundChanges = field(default_factory=FoundChanges)
    missing_once: list[RelationKey] = field(default_factory=list)
    details: list[tuple[str, str, FoundRelation]] = field(default_factory=list)
    sync_locks: list[RelationKey] = field(default_factory=list)
    removed_locks: list[RelationKey] = field(default_factory=list)

    def take_reading(
        self,
        reading: EquipmentReading,
        known: Collection[RelationKey],
        in_document: Collection[RelationKey],
        saved: Collection[RelationKey],
    ) -> None:
        """Update the differences for the cells that a reading lists, and keep them for the others.

        Args:
            known: all the journal's relations, including those that have left the document.
            saved: the relations whose startup configuration, as just read, holds our offsets.
        """
        old, present, listed = self.found, reading.relations, reading.listed_cells

        # A tracker that was rebuilt from the service has added relations, but no details.
        details = {(j, k): each for j, k, each in self.details}
        added = {(j, k): details.get((j, k), _UNSEEN) for j, k in old.added}
        tracked = {*known, *added}

        def elsewhere(keys: Collection[tuple[str, ...]]) -> set[RelationKey]:
            return {(j, k) for j, k in keys if j not in listed} & tracked - present.keys()

        missing = {key for key in tracked if key[0] in listed and key not in present}
        missed_before = {*self.missing_once, *old.gone}
        absent = missing if reading.is_complete else missing & missed_before
        self.missing_once = sorted(elsewhere(self.missing_once) | (missing - absent))
        gone = {key for key in elsewhere(old.gone) | absent if key in known}
        barred = {(j, k) for j, k in old.barred if present.get((j, k), _UNSEEN).is_barred is None}
        barred = (barred & tracked) | {key for key, each in present.items() if each.is_barred}
        added |= present
        self.details = [
            (*key, added[key]) for key in sorted(added.keys() - absent) if key not in in_document
        ]
        ends = {id for j, k, _ in self.details for id in (j, k)}
        self.found = replace(
            old,
            gone=tuple(sorted(gone)),
            barred=tuple(sorted(barred - absent)),
            added=tuple((j, k) for j, k, _ in self.details),
            added_cells=tuple(sorted(reading.new_cells | (ends & {*old.added_cells}))),
            saved=tuple(sorted(elsewhere(old.saved) | {*saved})),
        )

    def after_sync(self, document: NetworkDocument) -> dict[RelationKey, int]:
        """Forget the added relations that a sync has put into a document. Return their offsets."""
        listed = {(each.source, each.to) for each in document.neighbours or ()}
        added = {(j, k): each for j, k, each in self.details if (j, k) in listed}
        self.details = [row for row in self.details if row[:2] not in listed]
        self.found = replace(self.found, added=tuple(row[:2] for row in self.details))
        return EquipmentReading(added).offsets_db


_UNSEEN = FoundRelation(None)
