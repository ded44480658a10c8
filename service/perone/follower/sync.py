"""`follow --sync`: editing the service's document so that it matches the equipment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import orjson

from perone.client import ServiceError
from perone.errors import PeroneError
from perone.follower.changes import ChangeTracker, RelationKey
from perone.follower.plan import SlotGoal
from perone.follower.service_link import ServiceLink
from perone.follower.writer import OffsetWriter, Permit
from perone.model.cells import Cells
from perone.model.document import NetworkDocument
from perone.model.fields import parse
from perone.model.replies import Settings

_RETRY_SECONDS = 600  # How long to wait after the service has refused an edit.
# A sync is refused if it would remove more than this many relations, and more than this fraction.
_MAX_REMOVED, _MAX_REMOVED_FRACTION = 10, 0.1


@dataclass(frozen=True)
class SyncEdit:
    """An edited document, and what the lists of locks in `ChangeTracker` are once it is stored."""

    document: NetworkDocument
    sync_locks: list[RelationKey]
    removed_locks: list[RelationKey]


class DocumentSync:
    """Takes the differences in the writer's journal into the service's document."""

    def __init__(self, link: ServiceLink, writer: OffsetWriter) -> None:
        self._link, self._writer, self._waits_until = link, writer, 0.0
        self._note_refusal("")  # An earlier run may have had another token, or other flags.

    def edit_document(
        self, document: NetworkDocument, cells: Cells, settings: Settings
    ) -> dict[RelationKey, int] | None:
        """Make the edit if one is needed, and return the offsets that the added relations have.

        Returns None if no edit was made. The cause of a refusal is put into the notice
        `network_changed`, and the pairs concerned then simply stay at their baseline.
        """
        writer, tracker = self._writer, self._writer.journal.progress.changes
        if not (tracker and settings.record) or writer.clock() < self._waits_until:
            return None
        # A lock that someone else has lifted is no longer the sync's, should it be set again.
        locked = _locked_relations(cells)
        tracker.sync_locks = [key for key in tracker.sync_locks if key in locked]
        baselines = {(row.source, row.to): row.baseline_db for row in settings.record.departed}
        self._note_refusal("")
        try:
            if not (edit := synced_document(document, cells, tracker, baselines)):
                return None
            if any(key in cells.relation_index for key in tracker.found.gone):
                self._put_changed_pairs_back(settings)
            self._store(edit, tracker)
        except ServiceError as error:
            if error.may_pass:
                raise
            if error.status != 412:  # With 412 someone else has just edited, so retry at once.
                self._waits_until = writer.clock() + _RETRY_SECONDS
                cause = "--sync needs the admin token" if error.status == 403 else error
                self._note_refusal(f"The sync was refused: {cause}")
            return None
        except PeroneError as error:
            self._note_refusal(f"The sync was refused: {error}")
            return None
        # What was found on a relation is out of date if we have written to it since.
        known, relations = writer.journal.known, writer.journal.cells.relations
        written = {relations[r] for r in (known.written_at > known.read_at).nonzero()[0].tolist()}
        found = tracker.after_sync(edit.document)
        return {key: offset_db for key, offset_db in found.items() if key not in written}

    def _put_changed_pairs_back(self, settings: Settings) -> None:
        """Have the service want the baseline for the changed pairs, and write it.

        This must come before a relation is removed, since nothing holds its opposite afterwards.
        """
        journal, slot = self._writer.journal, int(settings.time.timestamp())
        self._link.report_changes(journal, settings)
        # This goal leaves every offset as it is, and the writer adds the changed pairs to it.
        goal = SlotGoal.baseline(journal, slot, "network_changed", at_once=False)
        self._writer.write(replace(goal, offsets_db=journal.known.set_db.astype(float)), Permit())

    def _store(self, edit: SyncEdit, tracker: ChangeTracker) -> None:
        """Send the edit. Its locks are saved first, so that a kill cannot leave them for ever."""
        link, before = self._link, tracker.sync_locks
        tracker.sync_locks = sorted({*before, *edit.sync_locks})
        tracker.removed_locks = sorted({*tracker.removed_locks, *edit.removed_locks})
        self._writer.save()
        try:
            link.client.put_network(link.id, edit.document, if_match=link.etag)
            tracker.sync_locks, tracker.removed_locks = edit.sync_locks, edit.removed_locks
        except ServiceError as error:
            if not error.may_pass:  # The edit was certainly not made.
                tracker.sync_locks = before
            raise
        finally:
            self._writer.save()

    def _note_refusal(self, text: str) -> None:
        if tracker := self._writer.journal.progress.changes:
            tracker.found = replace(tracker.found, sync_refusal=text[:1000])


def synced_document(
    document: NetworkDocument,
    cells: Cells,
    tracker: ChangeTracker,
    old_baselines: Mapping[RelationKey, int],
) -> SyncEdit | None:
    """Return the edit that makes the document match the equipment.

    Returns None if there is nothing to edit. Existing baselines are never changed. A new cell is
    added only if it has a relation with a known cell, since it could be of another network.

    Args:
        old_baselines: the baselines of the relations that left the document in the last 30 days.

    Raises:
        PeroneError: so many relations are gone that the reading is more likely to be wrong.
    """
    found, index, known_cells = tracker.found, cells.relation_index, set(cells.ids)
    gone = {(j, k) for j, k in found.gone if (j, k) in index}
    barred = {(j, k) for j, k in found.barred}
    if len(gone) > max(_MAX_REMOVED, _MAX_REMOVED_FRACTION * len(index)):
        raise PeroneError(f"it would remove {len(gone):,} of the {len(index):,} relations")
    locked = _locked_relations(cells)
    to_lock, locks = (barred & index.keys()) - gone - locked, locked & {*tracker.sync_locks}
    to_unlock = locks - barred
    new = [(j, k, each) for j, k, each in tracker.details if (j, k) not in index]
    linked = {id for j, k, _ in new if {j, k} & known_cells for id in (j, k)} - known_cells
    new = [
        row for row in new if {*row[:2]} <= known_cells | linked and row[2].offset_db is not None
    ]
    if not (gone or to_lock or to_unlock or new):
        return None

    fields = document.model_dump(mode="json", by_alias=True, exclude_none=True)
    relations = {(each["from"], each["to"]): each for each in fields["neighbours"]}
    for key in to_lock | to_unlock:
        relations[key]["locked"] = key in to_lock
    # The relations of a new cell are locked for good, so that a pilot area does not spread. That
    # includes those which a cell that was added earlier gets later.
    operators_locks = locked - locks
    steered_cells = {id for key in index.keys() - operators_locks for id in key}
    outside = linked | ({id for key in index for id in key} - steered_cells)
    removed_locks = {*tracker.removed_locks} & old_baselines.keys()
    for source, to, each in new:
        stays_locked = bool({source, to} & outside) or (source, to) in removed_locks
        relations[source, to] = {
            "from": source,
            "to": to,
            "offset_db": old_baselines.get((source, to), each.offset_db),
            "locked": stays_locked or (source, to) in barred,
            "address": each.address,
        }
        if (source, to) in barred and not stays_locked:
            locks.add((source, to))
    fields["neighbours"] = [each for key, each in relations.items() if key not in gone]
    fields["access_points"] += [{"id": id} for id in sorted(linked)]
    return SyncEdit(
        parse(NetworkDocument, orjson.dumps(fields)),
        sorted((locks | to_lock) - to_unlock - gone),
        sorted((removed_locks - relations.keys()) | (operators_locks & gone)),
    )


def _locked_relations(cells: Cells) -> set[RelationKey]:
    """Return the relations that the document locks."""
    return {key for key, is_locked in zip(cells.relations, cells.locked, strict=True) if is_locked}
