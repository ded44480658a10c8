"""What a worker keeps in memory of the stored networks, so as not to build or read it again.

Nothing rests on it but speed: an entry is used only while Redis holds the revision that it is of.
"""

import threading
from collections import OrderedDict
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np

from perone.engine import of_its_kind
from perone.engine.any_network import AnyNetwork
from perone.engine.state import DecisionMemo
from perone.errors import InvalidError, NotFoundError
from perone.model.build import build_network
from perone.model.document import NetworkDocument
from perone.model.fields import parse
from perone.store.networks import Store
from perone.store.revision import Revision

# Estimates for built networks, with all that they compute on first use.
_NETWORK_BYTES, _LINK_BYTES, _LOCATION_BYTES, _RELATION_BYTES = 20_000, 100, 200, 1_500


@dataclass(frozen=True)
class LastCommit:
    """What this worker left in Redis with the revision that has this `token`."""

    token: bytes = b""
    parts: dict[str, Any] = field(default_factory=dict)
    memo: DecisionMemo = field(default_factory=DecisionMemo)


@dataclass(frozen=True)
class _Entry:
    definition: bytes
    network: AnyNetwork
    last_commit: LastCommit = field(default_factory=LastCommit)

    @property
    def size_bytes(self) -> int:
        network = self.network
        built = _LINK_BYTES * network.size.links + _RELATION_BYTES * network.size.relations
        built += _LOCATION_BYTES * (network.size.locations + len(network.access_points))
        copies = 2 if network.down else 1
        return (
            _NETWORK_BYTES
            + copies * built
            + _array_bytes([self.last_commit.parts, self.last_commit.memo.decision])
        )


class Catalogue:
    """Safe to share between threads. It holds `max_bytes`, or one network if that is larger."""

    def __init__(self, store: Store, max_networks: int, max_bytes: int) -> None:
        self.store, self._max_networks, self._max_bytes = store, max_networks, max_bytes
        self._entries = OrderedDict[str, tuple[_Entry, int]]()  # Least recently used first.
        self._size_bytes, self._lock = 0, threading.Lock()

    def network(self, name: str) -> tuple[Revision, AnyNetwork]:
        """A network's current revision, and the network with the access points that are down."""
        try:
            revision = self.store.revision(name)
        except NotFoundError:
            self.forget(name)
            raise
        known = self.built(name, revision.definition)
        if known and known.down == revision.totals.down:
            return revision, known
        if not known:
            revision, text = self.store.document(name)
            known = of_its_kind(build_network(parse(NetworkDocument, text), stored=True))
        network = known.with_down(revision.totals.down)
        self.remember(name, revision.definition, network)
        return revision, network

    def built(self, name: str, definition: bytes) -> AnyNetwork | None:
        """The network of this document, with the outages last seen, if it is in memory."""
        entry = self._entry(name)
        return entry.network if entry and entry.definition == definition else None

    def last_commit(self, name: str, revision: Revision) -> LastCommit:
        """What is known of this revision, which is nothing unless this worker committed it."""
        entry = self._entry(name)
        ours = entry and entry.last_commit.token == revision.token
        return entry.last_commit if entry and ours else LastCommit()

    def remember(self, name: str, definition: bytes, network: AnyNetwork) -> None:
        self._put(name, _Entry(definition, network))

    def remember_commit(
        self, name: str, revision: Revision, parts: dict[str, Any], memo: DecisionMemo
    ) -> None:
        """Keep some parts of the revision that was just committed, and its newest decision."""
        kept = LastCommit(revision.token, parts, memo)
        if (entry := self._entry(name)) and entry.definition == revision.definition:
            self._put(name, replace(entry, last_commit=kept))

    def forget(self, name: str) -> None:
        self._put(name, None)

    def check_room(self) -> None:
        """Refuse one more network if there are too many."""
        most = self._max_networks
        if self.store.index_size() >= most and len(self.store.names()) >= most:
            raise InvalidError("id", f"the limit of {most:,} networks is reached; delete one first")

    def _entry(self, name: str) -> _Entry | None:
        with self._lock:
            if name not in self._entries:
                return None
            self._entries.move_to_end(name)
            return self._entries[name][0]

    def _put(self, name: str, entry: _Entry | None) -> None:
        size = entry.size_bytes if entry else 0
        with self._lock:
            self._size_bytes += size - self._entries.pop(name, (None, 0))[1]
            if entry:
                self._entries[name] = entry, size
            while self._size_bytes > self._max_bytes and len(self._entries) > 1:
                self._size_bytes -= self._entries.popitem(last=False)[1][1]


def _array_bytes(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if is_dataclass(value):
        value = [getattr(value, each.name) for each in fields(value)]
    inner = value.values() if isinstance(value, dict) else value
    return sum(map(_array_bytes, inner)) if isinstance(value, dict | list | tuple) else 0
