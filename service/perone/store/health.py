"""Checks whether each Redis primary serves reads and accepts writes, without changing any data.

The metrics use this check. The readiness probe needs only a read, and uses `Store.ping`.
"""

import logging
from typing import NamedTuple

from perone.errors import UnavailableError
from perone.store.connection import WRITE_REFUSALS, RedisConnection
from perone.store.schema import PROBE

_log = logging.getLogger(__name__)


class RedisHealth(NamedTuple):
    """The result of one check of all primaries.

    Attributes:
        answering: the number of primaries that serve reads.
        away: the number of primaries that do not.
        write_refusals: a cause from `WRITE_REFUSALS` for each primary that serves reads but
            refuses writes.
    """

    answering: int
    away: int
    write_refusals: tuple[str, ...]


class HealthCheck:
    """Probes the primaries. It logs each failure when it starts, and again when all have ended."""

    def __init__(self, connection: RedisConnection) -> None:
        self._connection = connection
        self._logged: set[str] = set()

    def check(self) -> RedisHealth:
        """Try a read, and then a write that has no effect, on each primary.

        A failure is reported in the result, and is not raised.
        """
        answering, refusals, failures = 0, [], []
        try:
            keys = self._connection.shard_keys()
        except UnavailableError as error:
            self._log_changes([error])
            return RedisHealth(answering=0, away=1, write_refusals=())
        for key in keys:
            try:
                # Unlike PING, a read fails while data is loading, and works while the disk is full.
                self._connection.call("EXISTS", key)
            except UnavailableError as error:
                failures.append(error)
                continue
            answering += 1
            try:
                self._connection.run(key, ("EVAL", PROBE, 1, key))
            except UnavailableError as error:
                if (cause := self._connection.failure_cause(error)) in WRITE_REFUSALS:
                    refusals.append(cause)
                    failures.append(error)
        self._log_changes(failures)
        return RedisHealth(answering, len(keys) - answering, tuple(refusals))

    def _log_changes(self, failures: list[UnavailableError]) -> None:
        """Log the failures that the previous check did not have, or that none are left."""
        for error in failures:
            if str(error) not in self._logged:
                _log.error("%s (%s)", error, error.__cause__)
        if self._logged and not failures:
            _log.warning("Redis serves reads and writes again")
        self._logged = {str(error) for error in failures}
