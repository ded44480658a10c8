"""The networks that a worker keeps in memory, to avoid building or reading them again.

Only speed depends on this cache. A built network is used only while Redis holds the document that
it was built from, and cached state only while Redis holds the revision that it belongs to. A
`definition` is the digest of a network's document.
"""

import threading
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np
from cachetools import LRUCache

from perone.engine.kinds import engine_network
from perone.engine.network import AnyNetwork
from perone.errors import InvalidError, NotFoundError
from perone.model.build import build_network
from perone.model.document import NetworkDocument
from perone.model.fields import parse
from perone.state.parts import DecisionMemo
from perone.store.networks import Store
from perone.store.revision import Revision

# Estimates of a built network's memory, including all that it computes on first use.
_BYTES_PER_NETWORK = 20_000
_BYTES_PER_LINK = 100
_BYTES_PER_LOCATION = 200  # An access point is charged the same.
_BYTES_PER_RELATION = 1_500


@dataclass(frozen=True)
class LastCommit:
    """What this worker remembers of the last slot that it committed for a network.

    Attributes:
        token: The token of the revision that the commit created.
        parts: Those parts of the state, by name, that the next slot will probably need.
        memo: The newest decision, which the next slot would otherwise compute again.
    """

    token: bytes = b""
    parts: dict[str, Any] = field(default_factory=dict)
    memo: DecisionMemo = field(default_factory=DecisionMemo)


@dataclass(frozen=True)
class _CachedNetwork:
    definition: bytes
    network: AnyNetwork
    last_commit: LastCommit = field(default_factory=LastCommit)

    def estimate_bytes(self) -> int:
        network, commit = self.network, self.last_commit
        built = _BYTES_PER_LINK * network.size.links + _BYTES_PER_RELATION * network.size.relations
        built += _BYTES_PER_LOCATION * (network.size.locations + len(network.access_points))
        if network.down:  # It then exists both with and without its outages.
            built *= 2
        return _BYTES_PER_NETWORK + built + _array_bytes([commit.parts, commit.memo.decision])


class NetworkCache:
    """A worker's access to the stored networks: the `store`, and a cache in front of it.

    The cache holds up to `max_bytes`, or a single network if that network is larger, and drops the
    least recently used network first. `max_networks` limits the networks in the store, not those in
    the cache. It is safe to share between threads.
    """

    def __init__(self, store: Store, max_networks: int, max_bytes: int) -> None:
        self.store, self._max_networks = store, max_networks
        capacity = max(max_bytes, 1)
        # A network that is too large counts as exactly filling the cache, so it is kept alone.
        self._entries = LRUCache[str, _CachedNetwork](
            capacity, lambda entry: min(entry.estimate_bytes(), capacity)
        )
        self._lock = threading.Lock()

    def load(self, name: str) -> tuple[Revision, AnyNetwork]:
        """Return a network's current revision, and the built network with its current outages."""
        try:
            revision = self.store.revision(name)
        except NotFoundError:
            self.forget(name)
            raise
        network = self.find_built(name, revision.definition)
        if network and network.down == revision.totals.down:
            return revision, network
        if not network:
            revision, text = self.store.document(name)
            network = engine_network(build_network(parse(NetworkDocument, text), stored=True))
        network = network.with_down(revision.totals.down)
        self.remember(name, revision.definition, network)
        return revision, network

    def find_built(self, name: str, definition: bytes) -> AnyNetwork | None:
        """Return the cached network of this document, if any. Its outages may be out of date."""
        entry = self._get(name)
        return entry.network if entry and entry.definition == definition else None

    def last_commit(self, name: str, revision: Revision) -> LastCommit:
        """Return what is cached of this revision, which is empty unless this worker wrote it."""
        entry = self._get(name)
        if entry and entry.last_commit.token == revision.token:
            return entry.last_commit
        return LastCommit()

    def remember(self, name: str, definition: bytes, network: AnyNetwork) -> None:
        """Cache a built network, in place of all that was cached under its name."""
        self._put(name, _CachedNetwork(definition, network))

    def remember_commit(self, name: str, definition: bytes, commit: LastCommit) -> None:
        """Cache what was just committed, unless the network has left the cache or was edited."""
        if (entry := self._get(name)) and entry.definition == definition:
            self._put(name, replace(entry, last_commit=commit))

    def forget(self, name: str) -> None:
        """Drop a network from the cache, if it is there."""
        with self._lock:
            self._entries.pop(name, None)

    def check_network_limit(self) -> None:
        """Raise `InvalidError` if the store may not take another network."""
        limit = self._max_networks
        # The index is quick to count, but it may still list deleted networks.
        if self.store.index_size() >= limit and len(self.store.names()) >= limit:
            raise InvalidError("id", f"the limit of {limit:,} networks is reached; delete one")

    def _get(self, name: str) -> _CachedNetwork | None:
        with self._lock:
            return self._entries.get(name)

    def _put(self, name: str, entry: _CachedNetwork) -> None:
        with self._lock:
            self._entries.pop(name, None)  # Otherwise room would be made for both entries.
            self._entries[name] = entry


def _array_bytes(value: Any) -> int:
    """Return the total size of the NumPy arrays in nested dataclasses, dicts, lists and tuples."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if is_dataclass(value):
        value = [getattr(value, member.name) for member in fields(value)]
    elif isinstance(value, dict):
        value = list(value.values())
    return sum(map(_array_bytes, value)) if isinstance(value, list | tuple) else 0
