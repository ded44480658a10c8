"""`follow --sync`: editing the service's document so that it matches the equipment."""

from collections.abc import Mapping
from dataclasses import replace

import orjson

from perone.client import ServiceError
from perone.errors import PeroneError
from perone.follower.changes import ChangeTracker, RelationKey
from perone.follower.service_link import ServiceLink
from perone.follower.writer import OffsetWriter
from perone.model.cells import Cells
from perone.model.document import NetworkDocument
from perone.model.fields import parse
from perone.model.replies import Settings

_RETRY_SECONDS = 600  # How long to wait after the service has refused an edit.
# A sync is refused if it would remove more than this many relations, and more than this fraction.
_MAX_REMOVED, _MAX_REMOVED_FRACTION = 10, 0.1


class DocumentSync:
    """Takes the differences in the writer's journal into the service's document."""

    def __init__(self, link: ServiceLink, writer: OffsetWriter) -> None:
        self._link, self._writer, self._waits_until = link, writer, 0.0

    def edit_document(
        self, document: NetworkDocument, cells: Cells, settings: Settings
    ) -> dict[RelationKey, int] | None:
        """Make the edit if one is needed, and return the offsets that the added relations have.

        Returns None if no edit was made. The cause of a refusal is put into the notice
        `network_changed`, and the pairs concerned then simply stay at their baseline.
        """
        link, writer, tracker = self._link, self._writer, self._writer.journal.progress.changes
        if not (tracker and settings.record) or writer.clock() < self._waits_until:
            return None
        baselines = {(row.source, row.to): row.baseline_db for row in settings.record.departed}
        tracker.found = replace(tracker.found, sync_refusal="")
        try:
            if not (synced := synced_document(document, cells, tracker, baselines)):
                return None
            edited, locks = synced
            # A lock is noted before it is set, so that a kill cannot leave it there for ever.
            tracker.sync_locks = sorted({*tracker.sync_locks, *locks})
            writer.save()
            link.client.put_network(link.id, edited, if_match=link.etag)
        except PeroneError as error:
            if isinstance(error, ServiceError):
                if error.may_pass:
                    raise
                if error.status == 412:  # Someone else has just edited it. The next round retries.
                    return None
                self._waits_until = writer.clock() + _RETRY_SECONDS
            tracker.found = replace(
                tracker.found, sync_refusal=f"The sync was refused: {error}"[:1000]
            )
            return None
        return tracker.after_sync(edited, locks)


def synced_document(
    document: NetworkDocument,
    cells: Cells,
    tracker: ChangeTracker,
    old_baselines: Mapping[RelationKey, int],
) -> tuple[NetworkDocument, list[RelationKey]] | None:
    """Return the document edited to match the equipment, and the locks that a sync has set in it.

    Returns None if there is nothing to edit. Existing baselines are never changed. A new cell is
    added only if it has a relation with a known cell, since it could be of another network.

    Args:
        old_baselines: the baselines of the relations that left the document in the last 30 days.

    Raises:
        PeroneError: so many relations are gone that the reading is more likely to be wrong.
    """
    found, index, known_cells = tracker.found, cells.relation_index, set(cells.ids)
    gone, barred = {key for key in found.gone if key in index}, set(found.barred)
    if len(gone) > max(_MAX_REMOVED, _MAX_REMOVED_FRACTION * len(index)):
        raise PeroneError(f"it would remove {len(gone):,} of the {len(index):,} relations")
    to_lock = {key for key in barred - gone if key in index and not cells.locked[index[key]]}
    locks = {key for key in tracker.sync_locks if key in index and cells.locked[index[key]]}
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
    steered_cells = {
        id for key in index if key in locks or not cells.locked[index[key]] for id in key
    }
    outside = linked | ({id for key in index for id in key} - steered_cells)
    for source, to, each in new:
        is_outside = bool({source, to} & outside)
        relations[source, to] = {
            "from": source,
            "to": to,
            "offset_db": old_baselines.get((source, to), each.offset_db),
            "locked": is_outside or bool(each.is_barred),
            "address": each.address,
        }
        if each.is_barred and not is_outside:
            locks.add((source, to))
    fields["neighbours"] = [each for key, each in relations.items() if key not in gone]
    fields["access_points"] += [{"id": id} for id in sorted(linked)]
    return parse(NetworkDocument, orjson.dumps(fields)), sorted(
        (locks | to_lock) - to_unlock - gone
    )
