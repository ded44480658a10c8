"""Defining and editing a network, and taking its access points in and out of service."""

import time
from collections.abc import Callable

from perone.engine import changes, of_its_kind
from perone.engine.any_network import AnyNetwork, Edit
from perone.engine.stored_values import Totals
from perone.errors import NotFoundError
from perone.model.build import build_network
from perone.model.document import NetworkDocument
from perone.server.use_cases.attempts import again_if_overtaken
from perone.server.use_cases.catalogue import Catalogue
from perone.store.revision import Revision, definition_of

Check = Callable[[bytes | None], None]
"""Is given the stored document's digest, or None if there is none, and raises to refuse a write."""


def define(
    catalogue: Catalogue,
    name: str,
    document: NetworkDocument,
    *,
    reset: bool = False,
    adopt: bool = False,
    check: Check = lambda _: None,
    text: bytes | None = None,
) -> bool:
    """Create a network, or edit it and keep what it has learned. True if it was created.

    The write replaces only a revision that `check` has passed. `text` is the document's
    `filled_json`, for a caller that has it already.
    """
    text = text or document.filled_json()
    known = catalogue.built(name, definition_of(text))
    built = known.with_down(()) if known else of_its_kind(build_network(document))
    edit = Edit("reset" if reset else "edit", time.time(), adopt)
    created = _store_document(catalogue, name, text, built, edit, check)
    if not known:
        catalogue.remember(name, definition_of(text), built)
    return created


def delete(catalogue: Catalogue, name: str) -> None:
    """Remove a network, from Redis and from this worker's memory."""
    catalogue.forget(name)
    catalogue.store.delete(name)


@again_if_overtaken
def _store_document(
    catalogue: Catalogue, name: str, text: bytes, built: AnyNetwork, edit: Edit, check: Check
) -> bool:
    store, definition, reset = catalogue.store, definition_of(text), edit.kind == "reset"
    try:
        earlier, old = catalogue.network(name)
    except NotFoundError:
        check(None)
        catalogue.check_room()
        store.replace(name, None, Revision(definition, Totals()), text)
        return True
    check(earlier.definition)
    if earlier.definition == definition and not reset:
        store.confirm(name, earlier)
        return False
    with store.paused(name) as snapshot:
        earlier.require_same_network(snapshot.revision)
        receipts = [] if reset else store.receipts(name)
        _, state, receipts = changes.redefine(old, snapshot.state, receipts, built, edit)
        new = Revision(definition, state.totals)
        store.replace(name, snapshot.revision, new, text, state.parts(), receipts)
    return False


@again_if_overtaken
def set_available(
    catalogue: Catalogue, name: str, access_point: str, available: bool
) -> tuple[AnyNetwork, Totals]:
    """The network and its totals, once the access point is as asked."""
    store = catalogue.store
    earlier, network = catalogue.network(name)
    snapshot = store.snapshot(name, [])
    earlier.require_same_network(snapshot.revision)
    network, state = changes.set_available(
        network, snapshot.state, access_point, available, time.time()
    )
    if state is snapshot.state:
        store.confirm(name, snapshot.revision)
    else:
        store.update(name, snapshot.revision, state)
        catalogue.remember(name, earlier.definition, network)
    return network, state.totals
