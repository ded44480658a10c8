"""Runs commands on Redis, and explains their failures in an operator's words.

Every read and write of the store goes through `RedisConnection`. It sends commands to the primary
that holds their key, waits for replicas where that is asked for, and turns any failure into an
`UnavailableError`. docs/operations.md lists these failures with their cures.
"""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import redis
from cachetools import LRUCache
from redis import exceptions
from redis.sentinel import MasterNotFoundError

from perone.errors import UnavailableError
from perone.store.address import EMBEDDED_SOCKET_PREFIX, Cluster, Servers, parse_redis_url
from perone.store.schema import INDEX_KEY

# The causes for which a server that serves reads may refuse writes. They label a metric.
WRITE_REFUSALS = "memory", "replica", "disk", "permission", "too_few_replicas", "other"

_REPLICA_WAIT_MS = 1_500  # How long WAIT waits. It must be less than the socket's timeout.
_READS = {"EXISTS", "HGET", "HMGET", "HKEYS", "ZREVRANGEBYSCORE", "SMEMBERS"}
# These commands name at most one key and are safe to repeat. So they can be sent again to the node
# that a cluster is moving their key to.
_REDIRECTABLE = _READS | {"SADD", "SREM", "WAIT"}

_QUICK_WAIT_SECONDS = 0.005  # The longest that a quick read waits for its answer.
_QUICK_MEAN_SECONDS = 0.0005  # A Redis that is slower on average is not worth blocking for.
_QUICK_PAUSE_SECONDS = 0.5  # How long quick reads are suspended after they fail or are too slow.

Command = tuple[object, ...]  # The name of a Redis command, and then its arguments.


class RedisConnection:
    """Runs commands on the Redis at a URL. It is safe to share between threads.

    Attributes:
        wait_replicas: the number of replicas that must have a durable write before it returns.
        clustered: whether the URL names a Redis Cluster.
        quick_read: reads one field of a hash from the event loop. See `_QuickReader`.
    """

    def __init__(self, url: str, wait_replicas: int = 0) -> None:
        self._servers, self.wait_replicas = parse_redis_url(url), wait_replicas
        self.clustered = isinstance(self._servers, Cluster)
        self._embedded = url.startswith("unix:") and EMBEDDED_SOCKET_PREFIX in url
        self._quick_reader = _QuickReader(self._servers)
        self.quick_read = self._quick_reader.read

    def close(self) -> None:
        self._servers.close()

    def run(
        self, key: str, *commands: Command, atomic: bool = False, durable: bool = False
    ) -> list[Any]:
        """Run commands on the primary that holds `key`, and return their results in order.

        Args:
            atomic: run the commands as one transaction.
            durable: if the last command reports a change, by a result other than zero, require
                that `wait_replicas` replicas have received it.

        Raises:
            UnavailableError: for any failure of Redis. A write may still have been stored.
        """
        waits = durable and self.wait_replicas > 0
        if waits:  # WAIT covers only its own connection's writes, so it shares their pipeline.
            commands = *commands, ("WAIT", self.wait_replicas, _REPLICA_WAIT_MS)
        with self._translating_errors(key):
            try:
                results = self._send_to_primary(key, commands, atomic)
            except exceptions.MovedError as moved:  # Nothing ran, so it is safe to send again.
                self._note_failure(key, moved)
                results = self._send_to_primary(key, commands, atomic)
        if waits and (reached := results.pop()) < self.wait_replicas and results[-1]:
            self._note_failure(key)  # A primary that was cut off and replaced has no replicas.
            raise UnavailableError(
                f"the write reached {reached} of {self.wait_replicas} Redis replicas; send again"
            )
        return results

    def call(self, command: str, key: str, *arguments: object, durable: bool = False) -> Any:
        """Run one command whose first argument is its key, and return its result. See `run`."""
        return self.run(key, (command, key, *arguments), durable=durable)[0]

    def call_on_any(
        self, command: str, keys: Sequence[str], *arguments: object, durable: bool = False
    ) -> Any:
        """Try a command on each key until one succeeds. If all fail, raise the last key's error."""
        for key in keys[:-1]:
            with suppress(UnavailableError):
                return self.call(command, key, *arguments, durable=durable)
        return self.call(command, keys[-1], *arguments, durable=durable)

    def prepare_quick_read(self, key: str) -> None:
        """Open the connection that `quick_read` needs for this key. This call may block."""
        with self._translating_errors(key):
            self._quick_reader.prepare(key)

    def shard_keys(self) -> list[str]:
        """Return, for each primary, a key that is never set and that makes `run` go there."""
        with self._translating_errors(INDEX_KEY):
            return self._servers.shard_keys()

    def failure_cause(self, error: UnavailableError) -> str:
        """Return the cause of an error that `run` raised, as `_diagnose` names it."""
        return _diagnose(error.__cause__ or error, embedded=self._embedded)[0]

    def risks(self) -> list[str]:
        """Return a warning for each setting that may lose acknowledged writes or stop a cluster."""
        with self._translating_errors(INDEX_KEY):
            primaries = [self._servers.primary_for(key) for key in self._servers.shard_keys()]
            return sorted({risk for primary in primaries for risk in _risky_settings(primary)})

    def _note_failure(self, key: str, error: Exception | None = None) -> None:
        """Make later commands look for the key's primary again, since it may have changed."""
        self._quick_reader.disconnect()
        self._servers.note_failure(key, error)

    def _send_to_primary(self, key: str, commands: tuple[Command, ...], atomic: bool) -> list[Any]:
        """Send commands to the key's primary, and follow an ASK redirection where that is safe.

        A cluster answers ASK for a key that has already left a hash slot that is being migrated.
        """
        try:
            return _send(self._servers.primary_for(key), commands, atomic)
        except exceptions.MovedError:  # It is a subclass of AskError, and `run` handles it.
            raise
        except exceptions.AskError as error:
            can_follow = not atomic and all(command[0] in _REDIRECTABLE for command in commands)
            if not (can_follow and isinstance(self._servers, Cluster)):
                raise
            target = self._servers.migration_target(error.host, error.port)
        # The target accepts a command only directly after ASKING, whose replies are dropped.
        asking = tuple(each for command in commands for each in (("ASKING",), command))
        return _send(target, asking, atomic=False)[1::2]

    @contextmanager
    def _translating_errors(self, key: str) -> Iterator[None]:
        """Turn any failure of a command on this key into an `UnavailableError`."""
        try:
            yield
        except (redis.RedisError, exceptions.RedisClusterException, OSError) as error:
            cause, message = _diagnose(error, embedded=self._embedded)
            if cause in ("away", "replica", "too_few_replicas", "other"):
                self._note_failure(key, error)
            # The original error names hosts, so it is for the log and not for clients.
            raise UnavailableError(message) from error


class _QuickReader:
    """Reads one field of a hash without a worker thread, if Redis is near enough.

    Handing a small read to a thread costs several times as much as the read itself. So the event
    loop makes the read, on a connection that is kept for this, and waits a few milliseconds at
    most. If that gives no answer, the caller makes an ordinary read in a thread.
    """

    def __init__(self, servers: Servers) -> None:
        self._servers, self._lock = servers, threading.Lock()
        self._pool_by_key = LRUCache[str, redis.ConnectionPool](4096)
        self._connections: dict[redis.ConnectionPool, Any] = {}  # There is one for each server.
        self._paused_until = self._mean_seconds = 0.0

    def prepare(self, key: str) -> None:
        """Connect to the key's server. This may block, so call it from a worker thread."""
        if time.monotonic() < self._paused_until:
            return
        pool = self._servers.primary_for(key).connection_pool
        connection = None if pool in self._connections else pool.get_connection()
        with self._lock:
            self._pool_by_key[key] = pool
            if connection and self._connections.setdefault(pool, connection) is not connection:
                pool.release(connection)  # Another thread connected first.

    def read(self, key: str, field: str) -> bytes | None:
        """Return a field of a hash, or None if it is missing or cannot be read at once."""
        with self._lock:
            pool, started = self._pool_by_key.get(key), time.monotonic()
            if pool is None or pool not in self._connections or started < self._paused_until:
                return None
            connection = self._connections[pool]
            with suppress(redis.RedisError, OSError):
                # Sending on a closed connection would connect again, and block. Under Sentinel,
                # a pool disowns its connections once it learns of another primary.
                if connection.is_connected and pool.owns_connection(connection):
                    connection.send_command("HGET", key, field)
                    if connection.can_read(_QUICK_WAIT_SECONDS):
                        value: bytes | None = connection.read_response()
                        # This is a moving average over about the last 32 reads.
                        self._mean_seconds += (time.monotonic() - started - self._mean_seconds) / 32
                        if self._mean_seconds > _QUICK_MEAN_SECONDS:
                            self._pause()
                        return value
            self._drop_connection(pool)
            self._pause()
            return None

    def disconnect(self) -> None:
        """Close all connections, because they may lead to a server that is no longer primary."""
        with self._lock:
            for pool in list(self._connections):
                self._drop_connection(pool)

    def _drop_connection(self, pool: redis.ConnectionPool) -> None:
        connection = self._connections.pop(pool)
        connection.disconnect()
        pool.release(connection)

    def _pause(self) -> None:
        self._paused_until, self._mean_seconds = time.monotonic() + _QUICK_PAUSE_SECONDS, 0.0


def _send(server: redis.Redis, commands: tuple[Command, ...], atomic: bool) -> list[Any]:
    """Send commands to a server in one round trip, and return their results."""
    if len(commands) == 1:
        return [server.execute_command(*commands[0])]
    with server.pipeline(transaction=atomic) as pipeline:
        for command in commands:
            pipeline.execute_command(*command)
        return list(pipeline.execute())


def _diagnose(error: BaseException, *, embedded: bool) -> tuple[str, str]:
    """Return the cause of a failure of Redis, and a message for clients that names no host.

    The cause is one of `WRITE_REFUSALS`, or "migrating", or "away" if the server serves nothing.
    Most refusals are recognised by their text, because the type of an error from within a script
    differs between servers.
    """
    text = str(error).rpartition("caused error: ")[2]

    def mentions(*phrases: str) -> bool:
        return any(phrase in text for phrase in phrases)

    if isinstance(error, redis.AuthenticationError):
        return "away", "Redis refused the user name or password"
    if isinstance(error, exceptions.BusyLoadingError):
        return "away", "Redis is loading its data; send again"
    if isinstance(error, MasterNotFoundError):
        return "away", "Redis does not answer: no sentinel names a primary; send again"
    if mentions("read only replica", "is now a slave", "master -> replica", "Link with MASTER"):
        return "replica", "Redis refuses writes: it is a read-only replica"
    if isinstance(error, exceptions.ClusterDownError | exceptions.SlotNotCoveredError):
        return "away", "Redis's cluster is down, or has no shard for this; send again"
    if isinstance(error, exceptions.AskError | exceptions.TryAgainError):
        return "migrating", "Redis is migrating this network to another shard; send again"
    if not isinstance(error, redis.ResponseError):
        return "away", f"Redis does not answer ({type(error).__name__}); send again"
    if mentions("'maxmemory'"):
        return "memory", "Redis refuses writes: it is out of memory (maxmemory)"
    # The embedded server has no replicas. It is told to require one while its disk is full.
    if mentions("MISCONF") or (embedded and mentions("NOREPLICAS")):
        return "disk", "Redis refuses writes: its disk is full or failing"
    if mentions("NOREPLICAS"):
        message = "Redis refuses writes: it has too few replicas (min-replicas-to-write)"
        return "too_few_replicas", message
    denials = "no permissions", "ACL failure", "can't run this command", "unknown command"
    if isinstance(error, exceptions.NoPermissionError) or mentions(*denials):
        reason = text.partition(", with args")[0].partition(" script: ")[0][:200]
        return "permission", f"Redis's ACL or settings forbid a command: {reason}"
    return "other", f"Redis refused the request: {text[-200:]}"


def _risky_settings(server: redis.Redis) -> Iterator[str]:
    """Yield a warning, with its cure, for each unsafe setting of one primary."""
    # If Redis refuses `command`, the operator has to check the `needed` settings instead.
    command, needed = "INFO", "appendonly yes, appendfsync always and maxmemory-policy noeviction"
    try:
        info: Any = server.info()
        if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
            yield f"Redis may evict keys ({policy}): set maxmemory-policy noeviction"
        command, needed = "CONFIG", "appendfsync always"
        if not info.get("aof_enabled"):
            yield "Redis does not persist each write: set appendonly yes"
        elif server.config_get("appendfsync") != {"appendfsync": "always"}:
            yield "Redis may lose writes to a power cut: set appendfsync always"
        coverage = "cluster-require-full-coverage"
        if info.get("cluster_enabled") and server.config_get(coverage) == {coverage: "yes"}:
            yield f"one shard that is down stops all networks: set {coverage} no"
    except redis.ResponseError:  # Managed services often hide CONFIG.
        yield f"durability could not be checked, as Redis refuses {command}: make sure of {needed}"
