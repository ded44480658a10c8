"""`perone follow --restore`: stop steering, and write the baseline to the equipment again.

The undo works from the journal, so it needs neither the service nor the network document. It also
works while a follower is running.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from perone.client import ServiceError
from perone.errors import PeroneError
from perone.follower.journal import relation_addresses
from perone.follower.service_link import ServiceLink
from perone.follower.state_folder import FORMAT_1_FILE, LockHeldError, StateFolder, journal_ids
from perone.follower.writer import OffsetWriter
from perone.model.build import build_network
from perone.tables.text import Notify

_WAIT_SECONDS = 90  # How long a running follower has to write the baseline.


def network_to_undo(root: Path, id: str | None, tables: Path | None) -> str:
    """Return `id`, or if none was given, the id of the only network with a journal under `root`.

    Raises:
        PeroneError: the network has no journal. An undo would then write nothing, and wrongly
            report that everything is at its baseline.
    """
    ids = journal_ids(root)
    if id and (id in ids or (tables and (tables / FORMAT_1_FILE).exists())):
        return id
    if not id and len(ids) == 1:
        return ids[0]
    cure = f"it has records of {', '.join(map(repr, ids))}; pass --id" if ids else "pass --state"
    raise PeroneError(f"{root} has no record of {repr(id) if id else 'just one network'}: {cure}")


def undo_steering(
    link: ServiceLink, state: StateFolder, open_writer: Callable[[], OffsetWriter], notify: Notify
) -> None:
    """Mark a stop, write the baseline to all that the journal says is set, and switch steering off.

    Args:
        open_writer: takes the state folder's lock, and returns a writer. If a running follower has
            the lock, that follower sees the stop and writes the baseline, and this call waits.

    Raises:
        PeroneError: the baseline was not written everywhere.
    """
    state.mark_stopped(time.time())
    deadline, is_complete = time.monotonic() + _WAIT_SECONDS, True
    while True:
        try:
            is_complete = _write_baseline(link, open_writer())
            break
        except LockHeldError as error:
            if (journal := state.load_journal()) and not journal.needs_undo.any():
                notify("the follower that is running has written the baseline")
                break
            if time.monotonic() > deadline:
                raise PeroneError(f"{error}. It has not written the baseline; end it") from None
            time.sleep(0.2)
    with suppress(ServiceError):
        link.hand_over_stop(state)
    if state.stopped_at is None:
        notify(f"{link.id} is switched off; `perone network start` steers again")
    else:
        notify(
            "steering could not be switched off in the service, so this follower stays off by"
            " itself until `perone network start`"
        )
    if not is_complete:
        raise PeroneError("the baseline could not be written everywhere; run this again")


def _write_baseline(link: ServiceLink, writer: OffsetWriter) -> bool:
    """Write the baseline, and return whether every write succeeded.

    If the service answers, it is first asked about foreign values and changed baselines, either of
    which would make a write wrong. Afterwards it is told what was written.
    """
    relations = None
    with suppress(ServiceError):
        document, settings = link.client.network(link.id), link.client.settings(link.id)
        if cells := (network := build_network(document, stored=True)).cells:
            writer.use_network(network, relation_addresses(document), is_vetted=settings.reported)
            relations = cells.relation_index
            if settings.reported and not writer.journal.progress.unsent:
                writer.journal.merge_service_view(settings, can_write=True)
    if writer.exports:
        writer.exports.wait_for_growing_files(writer.clock())
    if writer.target and (problem := writer.target.check(writer.journal)):
        writer.notify(problem)
    writer.undo()
    journal = writer.journal
    if (foreign := journal.known.foreign).any():
        found = journal.cells.examples(foreign, journal.known.foreign_db)
        writer.notify(f"someone else has set these offsets, so they are left alone: {found}")
    if not (writer.is_incomplete or any(writer.write_counts.values())):
        writer.notify("nothing that this follower set is away from the baseline")
    if relations is not None:
        with suppress(ServiceError):
            link.send_unsent_reports(writer, relations)
    return not writer.is_incomplete
