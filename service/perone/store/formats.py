"""Reads a record of any stored format as a value of the present one.

Stored data is never migrated in bulk. An old record is converted each time that it is read, until
a write replaces it. Format 1 has fixed binary layouts. Later formats use the outlines of `codec`,
and differ in their fields. A field that an older format lacks simply takes its default.
"""

import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from perone.engine.kinds import part_type
from perone.errors import UnreadableError
from perone.learning.drift import Pattern
from perone.learning.memory import Memory
from perone.learning.perone import Window
from perone.model.objective import Floats
from perone.state.records import Receipt, Tally, Totals
from perone.store.codec import Record, decode, split_header
from perone.store.revision import Revision


def read_record(kind: type[Record], record: bytes) -> Record:
    """Return the value of type `kind` that a record holds.

    Raises:
        UnreadableError: if the record is damaged, or has a newer format.
    """
    version, payload = split_header(record)
    try:
        if version == 1:
            value: Record = _FORMAT_1_READERS[kind](payload)
        else:
            value = decode(kind, payload, _FORMAT_2_UPGRADES.get(kind) if version == 2 else None)
    except (KeyError, TypeError, ValueError, AttributeError, struct.error):
        cause = f"a record is not a {kind.__name__.lower()} of format {version}"
        raise UnreadableError(f"the stored state is damaged: {cause}") from None
    if isinstance(value, Revision):  # A later write compares these bytes with the stored ones.
        object.__setattr__(value, "record", record)
    return value


def read_part(name: str, record: bytes) -> Any:
    """Return the part of a network's state that a record holds. Its name determines its type."""
    return read_record(part_type(name), record)


def read_document(record: bytes) -> bytes:
    """Return the JSON of a network document, which is the whole payload in every format."""
    return bytes(split_header(record)[1])


def _upgrade_revision_2(outline: dict[str, Any]) -> dict[str, Any]:
    """Convert the outline of a revision from format 2.

    That format has the totals at the top level, and a field for each of its two learners.
    """
    identity = {name: outline.pop(name) for name in ("definition", "token")}
    tallies = {kind: outline.pop(kind) for kind in ("perone", "predictive")}
    learners = {kind: tally for kind, tally in tallies.items() if tally["slots"]}
    return identity | {"totals": outline | {"learners": learners}}


def _read_revision_1(payload: memoryview) -> Revision:
    """Read a revision of format 1, in which the only learner is `perone`."""
    layout = struct.Struct("<16s16sqqqqqdddd")
    definition, token, *figures = layout.unpack_from(payload)
    names = "version slots last_slot violations baseline_violations"
    names += " cost baseline_cost regret_bound last_cost"
    named = dict(zip(names.split(), figures, strict=True))
    served = Tally(named["slots"], named["cost"], named["violations"])
    learners = {"perone": served} if served.slots else {}
    totals = Totals(**named, last_loads=_read_floats(payload[layout.size :]), learners=learners)
    return Revision(definition, totals, token)


def _read_receipt_1(payload: memoryview) -> Receipt:
    """Read a receipt of format 1: the slot, its observation's digest, its cost and its loads."""
    layout = struct.Struct("<q32sd")
    slot, digest, cost = layout.unpack_from(payload)
    return Receipt(slot, cost, _read_floats(payload[layout.size :]), digest=digest)


def _read_memory_1(payload: memoryview) -> Memory:
    """Read a window of format 1: the number of links, then the arrays `theta` and `scale`."""
    (links,) = struct.unpack_from("<q", payload)
    theta, scale = np.split(_read_floats(payload[8:]), [links])
    return Memory(Window(theta, scale), Pattern(np.zeros_like(scale)))


def _read_floats(payload: memoryview) -> Floats:
    return np.frombuffer(payload, "<f8").astype(np.float64)


# Format 1 has only these three types of record, apart from the document.
_FORMAT_1_READERS: dict[type, Callable[[memoryview], Any]] = {
    Revision: _read_revision_1,
    Receipt: _read_receipt_1,
    Memory: _read_memory_1,
}
# In format 2, only the outline of a revision needs converting.
_FORMAT_2_UPGRADES: dict[type, Callable[[Any], Any]] = {Revision: _upgrade_revision_2}
