"""Digests of an observation, which tell a resend from different data for the same slot.

"Demand" here means the field that a network learns from, which in a network of neighbours is the
loads. Receipts store these digests, so the way in which each is computed must never change.
"""

import hashlib

import numpy as np
import orjson

from perone.model.matching import old_indices, take
from perone.model.messages import Applied, Observation
from perone.model.network import Network
from perone.model.objective import Floats
from perone.state.records import DigestOrder


def as_sent(demand: Floats | dict[str, float], absent: str) -> bytes:
    """Digest the demand in the form in which it was sent. No edit of the network affects this."""
    if isinstance(demand, np.ndarray):
        return _short_hash(demand.tobytes())
    return _json_hash([absent, demand])


def fingerprint(network: Network, demand: Floats) -> bytes:
    """Digest each location's id with its demand. The order and idle locations do not count."""
    mixed = demand.view(np.uint64) ^ network.location_keys
    for shift, multiplier in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):  # SplitMix64's.
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(multiplier)
    mixed ^= mixed >> np.uint64(31)
    return int(mixed.sum(where=demand != 0)).to_bytes(8)


def in_order(network: Network, demand: Floats, order: DigestOrder | None) -> bytes | None:
    """Digest the demand as the stored formats 1 and 2 did, to compare it with their receipts.

    The values are put in `order`, or else left in the network's own order. Returns None if a
    location that is not in that order has demand.
    """
    if order:
        ordered = take(demand, old_indices(network.locations, order.locations), 0)
        if np.count_nonzero(ordered) != np.count_nonzero(demand):
            return None
        demand = ordered
    return hashlib.sha256(demand.astype("<f8").tobytes()).digest()


def of_optional_fields(message: Observation) -> dict[str, bytes]:
    """Digest each optional field that the observation has, by the field's name."""
    applied: object = message.applied
    if isinstance(applied, Applied):
        named = [each for each in applied.offsets or () if not isinstance(each, int)]
        in_order = sorted((each.source, each.to, each.offset_db) for each in named)
        applied = applied.shares, applied.assignment, in_order or applied.offsets
    unavailable = None if message.unavailable is None else sorted(set(message.unavailable))
    given = {"loads": message.loads or None, "applied": applied, "unavailable": unavailable}
    # Stored receipts have digests of these three fields in this normal form. Any other field is
    # digested as it came.
    given |= message.model_dump(exclude={"time", "demand", "absent", *given})
    return {name: _json_hash(value) for name, value in given.items() if value is not None}


def _json_hash(value: object) -> bytes:
    return _short_hash(orjson.dumps(value, option=orjson.OPT_SORT_KEYS))


def _short_hash(text: bytes) -> bytes:
    return hashlib.sha256(text).digest()[:16]
