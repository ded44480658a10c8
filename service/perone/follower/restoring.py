"""`follow --restore`: the baseline again, whether or not the service or a follower is running."""

import time
from collections.abc import Callable
from contextlib import suppress

from perone.client import ServiceError
from perone.errors import PeroneError
from perone.follower import telling
from perone.follower.journal import addresses_in
from perone.follower.link import Link
from perone.follower.record import HeldError, Record
from perone.follower.sources.watcher import SETTLE_SECONDS
from perone.follower.writer import Writer
from perone.model.build import build_network
from perone.tables.text import Notify

_PATIENCE_SECONDS = 90


def restore(link: Link, record: Record, open_writer: Callable[[], Writer], notify: Notify) -> None:
    """Stop steering, and write the baseline to all that the record says was set.

    `open_writer` takes the record's lock. A follower that holds it sees the stop, and writes.
    """
    record.stop(time.time())
    deadline, is_whole = time.monotonic() + _PATIENCE_SECONDS, True
    while True:
        try:
            is_whole = _write_baseline(link, open_writer())
            break
        except HeldError as error:
            if (journal := record.load()) and not journal.away.any():
                notify("the follower that is running has written the baseline")
                break
            if time.monotonic() > deadline:
                raise PeroneError(
                    f"{error}. It does not write the baseline; end it first"
                ) from None
            time.sleep(0.2)
    with suppress(ServiceError):
        telling.hand_over_stop(link, record)
    if record.stopped_at is None:
        notify(f"{link.id} is switched off; `perone network start` steers again")
    else:
        notify(
            "the service's switch could not be turned, so this follower stays off by itself until"
            " `perone network start`"
        )
    if not is_whole:
        raise PeroneError("the baseline could not be written everywhere; run this again")


def _write_baseline(link: Link, writer: Writer) -> bool:
    """The service is asked for what would make a write wrong: foreign values and baselines."""
    relations = None
    with suppress(ServiceError):
        document, settings = link.client.network(link.id), link.client.settings(link.id)
        if cells := (network := build_network(document, stored=True)).cells:
            writer.use(network, addresses_in(document), is_vetted=settings.reported)
            relations = cells.relation_index
            if settings.reported and not writer.journal.progress.unsent:
                writer.journal.compare(settings, writes=True)
    if writer.exports and writer.exports.look(writer.clock()):
        time.sleep(SETTLE_SECONDS)
    if writer.target and (fault := writer.target.check(writer.journal)):
        writer.notify(fault)
    writer.restore()
    journal = writer.journal
    if (foreign := journal.known.foreign).any():
        found = journal.cells.examples(foreign, journal.known.foreign_db)
        writer.notify(f"left as someone else has set them: {found}")
    if not (writer.is_failing or any(writer.writes.values())):
        writer.notify("nothing that this follower set is away from the baseline")
    if relations is not None:
        with suppress(ServiceError):
            telling.send_unsent(link, writer, relations)
    return not writer.is_failing
