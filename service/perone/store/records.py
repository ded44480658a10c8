"""What is stored for a network, and its binary form. docs/storage.md describes the format."""

import struct
import zlib
from dataclasses import astuple, dataclass, field
from typing import Self

import numpy as np

from perone.errors import UnreadableError
from perone.learning.perone import Window
from perone.model.objective import Floats

FORMAT = 1
_FRAME = struct.Struct("<4sHI")
_MAGIC = b"PRNE"
_HEAD = struct.Struct("<16s16sqqqqqdddd")
_RECEIPT = struct.Struct("<q32sd")


def seal(payload: bytes) -> bytes:
    """Put the format version and a checksum before a record."""
    return _FRAME.pack(_MAGIC, FORMAT, zlib.crc32(payload)) + payload


def unseal(record: bytes) -> memoryview:
    """A record's payload, once its format and checksum hold."""
    if len(record) < _FRAME.size or not record.startswith(_MAGIC):
        raise UnreadableError("the stored state is damaged: a record has no PerOnE header")
    _, version, checksum = _FRAME.unpack_from(record)
    if version != FORMAT:
        raise UnreadableError(f"the stored state has format {version}; this release reads {FORMAT}")
    payload = memoryview(record)[_FRAME.size :]
    if zlib.crc32(payload) != checksum:
        raise UnreadableError("the stored state is damaged: a record fails its checksum")
    return payload


def _pack(*arrays: Floats) -> bytes:
    return b"".join(array.astype("<f8", copy=False).tobytes() for array in arrays)


def _unpack(payload: memoryview) -> Floats:
    return np.frombuffer(payload, "<f8").astype(np.float64)


@dataclass(frozen=True, eq=False)
class Head:
    """A network's totals, and the scores of its latest slot. Every commit replaces it.

    `definition` names the document. `token` is random for each commit: after a reset, a counter
    could reach the same value with other state behind it.
    """

    definition: bytes
    token: bytes
    version: int
    slots: int = 0
    last_slot: int = 0
    violations: int = 0
    baseline_violations: int = 0
    cost: float = 0
    baseline_cost: float = 0
    regret_bound: float = 0
    last_cost: float = 0
    last_loads: Floats = field(default_factory=lambda: np.zeros(0))

    def encode(self) -> bytes:
        *scalars, loads = astuple(self)
        return seal(_HEAD.pack(*scalars) + _pack(loads))

    @classmethod
    def decode(cls, record: bytes) -> Self:
        payload = unseal(record)
        return cls(*(*_HEAD.unpack_from(payload), _unpack(payload[_HEAD.size :])))


@dataclass(frozen=True, eq=False)
class Receipt:
    """Proof that a slot was learned: a digest of its demand, and the score that it got."""

    slot: int
    digest: bytes
    cost: float
    loads: Floats

    def encode(self) -> bytes:
        return seal(_RECEIPT.pack(self.slot, self.digest, self.cost) + _pack(self.loads))

    @classmethod
    def decode(cls, record: bytes) -> Self:
        payload = unseal(record)
        slot, digest, cost = _RECEIPT.unpack_from(payload)
        return cls(slot, digest, cost, _unpack(payload[_RECEIPT.size :]))


def encode_window(window: Window) -> bytes:
    """The number of links, then Θ, then the scales."""
    return seal(struct.pack("<q", len(window.theta)) + _pack(window.theta, window.scale))


def decode_window(record: bytes) -> Window:
    """The reverse of `encode_window`."""
    payload = unseal(record)
    (links,) = struct.unpack_from("<q", payload)
    values = _unpack(payload[8:])
    return Window(values[:links], values[links:])
