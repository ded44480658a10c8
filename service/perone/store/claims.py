"""The claim that lets only one follower at a time write a network's offsets to the equipment.

A follower renews its claim often, so the claim has a key of its own outside the network's state.
"""

import hashlib
from typing import NamedTuple

import orjson

from perone.errors import ConflictError
from perone.model.messages import FollowerClaim
from perone.store.connection import RedisConnection
from perone.store.schema import CLAIM, follower_key, network_keys

CLAIM_SECONDS = 45  # A claim that is not renewed expires after this time.


class LastFollower(NamedTuple):
    """The follower that last claimed a network.

    Attributes:
        name: the name that the follower gave.
        seen_at: when it last took, renewed or released its claim, in Unix seconds.
        has_left: whether it released its claim, as opposed to holding it or falling silent.
        undo_flags: the flags for `perone undo` that a follower last sent.
    """

    name: str
    seen_at: float
    has_left: bool
    undo_flags: dict[str, list[str]]


class Claims:
    """Reads and writes the claims of all networks."""

    def __init__(self, connection: RedisConnection) -> None:
        self._connection = connection

    def claim(self, network: str, claim: FollowerClaim, now: float) -> None:
        """Take, renew or release the claim on a network, at the time `now` in Unix seconds.

        Raises:
            ConflictError: if another follower has a claim that has not expired.
        """
        keys = network_keys(network).state, follower_key(network)
        expires_at = 0 if claim.release else now + CLAIM_SECONDS
        arguments = hashlib.sha256(claim.token.encode()).hexdigest(), claim.name, now, expires_at
        flags = orjson.dumps(claim.undo_flags) if claim.undo_flags else b""
        (holder,) = self._connection.run(
            keys[0], ("EVAL", CLAIM, len(keys), *keys, *arguments, flags)
        )
        if holder is not None:
            raise ConflictError(
                f"network {network!r} already has a follower: {holder.decode()}. Stop that one"
                f" first; if it was killed, its claim lapses within {CLAIM_SECONDS} s"
            )

    def last_follower(self, network: str) -> LastFollower | None:
        """Return the follower that last claimed a network, or None if none ever has."""
        key = follower_key(network)
        fields = "name", "seen", "until", "undo"
        name, seen_at, until, flags = self._connection.call("HMGET", key, *fields)
        if not name:
            return None
        return LastFollower(
            name.decode(), float(seen_at), not float(until), orjson.loads(flags or "{}")
        )
