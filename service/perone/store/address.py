"""Parses a Redis URL, and finds the primary that holds a key.

A URL names one server, a group that Sentinel watches, or a cluster. `SinglePrimary` serves the
first two cases and `Cluster` the third. They have the same methods, so that `RedisConnection` can
use either.
"""

import threading
import time
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit, urlunsplit

import redis
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode
from redis.connection import parse_url
from redis.exceptions import MovedError, SlotNotCoveredError
from redis.retry import Retry

from perone.errors import InvalidError
from perone.store.schema import probe_key

# The embedded server's socket lies in a folder whose name starts like this.
EMBEDDED_SOCKET_PREFIX = "perone-redis-"

# The client must never send a command again by itself: callers decide what is safe to repeat.
_OPTIONS = {"socket_connect_timeout": 1, "socket_timeout": 2, "retry": Retry(NoBackoff(), 0)}
_SCHEMES = "redis, rediss, unix, redis+sentinel, rediss+sentinel, redis+cluster or rediss+cluster"
_AVOID_SECONDS = 3  # How long requests for a shard that timed out fail without being sent.
_LAYOUT_SECONDS = 0.3  # The least time between reads of the layout, unless a hash slot has moved.
_PROBE_KEYS = 200_000  # Enough keys to reach even a shard that has a single hash slot.


class SinglePrimary:
    """One server that holds every key.

    Under Sentinel, each new connection first asks the sentinels which server is the primary.
    """

    def __init__(self, client: redis.Redis) -> None:
        self._client = client

    def primary_for(self, key: str) -> redis.Redis:
        """Return a client of the primary, whatever the key."""
        return self._client

    def shard_keys(self) -> list[str]:
        """Return one probe key, since there is only one shard."""
        return [probe_key(0)]

    def note_failure(self, key: str, error: Exception | None) -> None:
        """Close the idle connections, because they may lead to a primary that was replaced."""
        self._client.connection_pool.disconnect(inuse_connections=False)

    def close(self) -> None:
        self._client.close()


class Cluster:
    """A Redis Cluster, in which each key belongs to a hash slot and each hash slot to a shard.

    The cluster client is used only for the layout, which says what node has each hash slot.
    Commands go straight to the key's node, because that client would send WAIT to another node.
    After a failure, only the requests for the failed node wait for the layout to be read again.
    """

    def __init__(self, addresses: list[tuple[str, int]], options: dict[str, Any]) -> None:
        self._addresses, self._options, self._lock = addresses, options, threading.Lock()
        self._cluster: redis.RedisCluster | None = None
        # For each node that has failed, by name: the monotonic time until which requests for it are
        # refused. The entry stays after that time, until the layout has been read again.
        self._avoided_until: dict[str, float] = {}
        self._layout_read_at = 0.0
        self._migration_targets: dict[tuple[str, int], redis.Redis] = {}

    def primary_for(self, key: str) -> redis.Redis:
        """Return a client of the key's primary, or fail at once if that node has just timed out."""
        node = self._node_for(key)
        if node and time.monotonic() < self._avoided_until.get(node.name, 0):
            raise redis.ConnectionError(f"{node.name} timed out a moment ago")
        may_read_layout = time.monotonic() > self._layout_read_at + _LAYOUT_SECONDS
        if may_read_layout and (node is None or node.name in self._avoided_until):
            self._read_layout(node)
            node = self._node_for(key)
        if node is None:
            raise SlotNotCoveredError(f"no shard holds {key}")
        return self._cluster_client().get_redis_connection(node)

    def migration_target(self, host: str, port: int) -> redis.Redis:
        """Return a client of the node that a hash slot is migrating to.

        The cluster client cannot supply it: a node with no hash slot yet is not in the layout.
        """
        if (host, port) not in self._migration_targets:
            self._migration_targets[host, port] = redis.Redis(host, port, **self._options)
        return self._migration_targets[host, port]

    def shard_keys(self) -> list[str]:
        """Return a probe key for each primary. The keys of primaries that failed come last."""
        count = len(self._cluster_client().get_primaries())
        key_by_node: dict[str, str] = {}
        for key in map(probe_key, range(_PROBE_KEYS if count else 0)):
            if node := self._node_for(key):
                key_by_node.setdefault(node.name, key)
            if len(key_by_node) == count:
                break
        names = sorted(key_by_node, key=lambda name: name in self._avoided_until)
        return [key_by_node[name] for name in names] or [probe_key(0)]

    def note_failure(self, key: str, error: Exception | None) -> None:
        """Mark the key's node as failed, so that a later request for it reads the layout again."""
        if isinstance(error, MovedError):
            self._layout_read_at = 0.0
        if self._cluster and (node := self._node_for(key)):
            # A node that timed out is also avoided for a while. Otherwise each request for a
            # frozen shard would hold a thread that requests for other shards need.
            until = time.monotonic() + _AVOID_SECONDS * isinstance(error, redis.TimeoutError)
            self._avoided_until[node.name] = max(until, self._avoided_until.get(node.name, 0))

    def close(self) -> None:
        for client in filter(None, [self._cluster, *self._migration_targets.values()]):
            client.close()

    def _node_for(self, key: str) -> ClusterNode | None:
        """Return the key's primary in the known layout, or None if no shard has its hash slot."""
        cluster = self._cluster_client()
        with suppress(SlotNotCoveredError):
            return cluster.nodes_manager.get_node_from_slot(cluster.keyslot(key))
        return None

    def _cluster_client(self) -> redis.RedisCluster:
        """Return the cluster client, and connect it on first use."""
        return self._cluster or self._read_layout(None)

    def _read_layout(self, failed: ClusterNode | None) -> redis.RedisCluster:
        """Read the layout, asking the `failed` node last, and return the cluster client."""
        if not self._lock.acquire(timeout=2):
            raise redis.ConnectionError("the cluster's layout is still being read")
        try:
            if self._cluster is None:
                self._cluster = redis.RedisCluster(
                    startup_nodes=[ClusterNode(*address) for address in self._addresses],
                    require_full_coverage=False,
                    dynamic_startup_nodes=False,
                    **self._options,
                )
            elif failed is None:
                self._cluster.nodes_manager.initialize()
            elif failed.name in self._avoided_until:  # If not, another thread has just read it.
                self._cluster.nodes_manager.initialize(last_failed_node_name=failed.name)
                del self._avoided_until[failed.name]
            self._layout_read_at = time.monotonic()
            return self._cluster
        finally:
            self._lock.release()


Servers = SinglePrimary | Cluster


def parse_redis_url(url: str) -> Servers:
    """Return the servers that a URL names, without connecting to them yet.

    Raises:
        InvalidError: if the URL is malformed. The message never quotes the URL, which may hold a
            password.
    """
    scheme, _, topology = url.partition("://")[0].partition("+")
    if scheme not in ("redis", "rediss", "unix") or topology not in ("", "sentinel", "cluster"):
        raise InvalidError("--redis-url", f"the scheme must be {_SCHEMES}")
    try:
        if not topology:
            return SinglePrimary(redis.Redis.from_url(url, **_OPTIONS))
        parts = urlsplit(url)
        login, at, hosts = parts.netloc.rpartition("@")
        group, _, database = parts.path[1:].partition("/")
        # The client library parses the login and the options, but only in a URL with one host.
        one_host_url = urlunsplit((scheme, f"{login}{at}host", f"/{database}", parts.query, ""))
        options: dict[str, Any] = _OPTIONS | parse_url(one_host_url)
        nodes = [urlsplit(f"//{host}") for host in hosts.split(",")]
        default_port = 26379 if topology == "sentinel" else 6379
        addresses = [(node.hostname or "localhost", node.port or default_port) for node in nodes]
    except ValueError:
        cause = "a port, database or option is malformed; percent-encode a password's symbols"
        raise InvalidError("--redis-url", cause) from None
    del options["host"]
    options["ssl"] = options.pop("connection_class", None) is not None
    if topology == "cluster":
        return Cluster(addresses, options)
    if not group:
        raise InvalidError("--redis-url", "name the primary, as in redis+sentinel://HOST/NAME")
    sentinel_login = {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    sentinel_options = options | sentinel_login | {"db": 0}
    sentinels = redis.Sentinel(addresses, sentinel_kwargs=sentinel_options, **options)
    return SinglePrimary(sentinels.master_for(unquote(group)))
