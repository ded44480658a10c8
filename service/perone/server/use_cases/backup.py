"""Backing a network up with all that it has learned, and restoring it."""

import time
from typing import IO

from perone.engine.changes import restored
from perone.engine.state import State
from perone.errors import ConflictError, NotFoundError, UnavailableError, UnreadableError
from perone.server.use_cases.attempts import again_if_overtaken
from perone.server.use_cases.catalogue import Catalogue
from perone.store.archive import Archive, write_archive
from perone.store.networks import Snapshot, Store
from perone.store.revision import OvertakenError, Revision


def back_up(store: Store, name: str, file: IO[bytes]) -> None:
    """Write one instant's state to `file`.

    The first try only reads, since a write can end a Redis whose disk is full. If a slot overtakes
    it, slots wait during the next.
    """
    try:
        _write_backup(store, name, store.snapshot(name, []), file)
    except OvertakenError:
        _back_up_paused(store, name, file)


@again_if_overtaken
def _back_up_paused(store: Store, name: str, file: IO[bytes]) -> None:
    with store.paused(name) as snapshot:
        _write_backup(store, name, snapshot, file)


def _write_backup(store: Store, name: str, snapshot: Snapshot, file: IO[bytes]) -> None:
    file.seek(0)
    file.truncate()
    revision, (_, document) = snapshot.revision, store.document(name)
    try:
        write_archive(file, revision, document, snapshot.state.parts(), store.receipts(name))
        file.flush()
    except OSError as error:
        cause = f"the backup cannot be held in the service's TMPDIR: {error.strerror}"
        raise UnavailableError(cause) from None
    if store.revision(name).token != revision.token:
        raise OvertakenError


def restore(catalogue: Catalogue, name: str, file: IO[bytes], *, overwrite: bool) -> bool:
    """All of the backup is stored, or none. True if the network was created."""
    archive = Archive(file)
    created = _store_archive(catalogue, name, archive, overwrite)
    catalogue.remember(name, archive.revision.definition, archive.network)
    return created


@again_if_overtaken
def _store_archive(catalogue: Catalogue, name: str, archive: Archive, overwrite: bool) -> bool:
    try:
        old = catalogue.store.revision(name)
    except NotFoundError:
        old = None
        catalogue.check_room()
    if old and not overwrite:
        raise ConflictError(f"network {name!r} exists; replacing it needs ?replace=true")
    state = State(archive.revision.totals, archive)
    if old:
        state = _in_place_of(catalogue, name, old, archive, state)
    new = Revision(archive.revision.definition, state.totals)
    catalogue.store.replace(name, old, new, archive.document, state.parts(), archive.receipts)
    return old is None


def _in_place_of(
    catalogue: Catalogue, name: str, old: Revision, archive: Archive, state: State
) -> State:
    """A network that is damaged can be replaced too, but nothing is then taken over from it."""
    try:
        revision, network = catalogue.network(name)
        old.require_same_network(revision)
        replaced = network, catalogue.store.state_of(name, old)
        return restored(archive.network, state, replaced, time.time())
    except UnreadableError:
        return restored(archive.network, state, (None, State(old.totals)), time.time())
