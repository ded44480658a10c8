"""The revision: a small record that every change to a network replaces.

The store uses it for optimistic locking. A writer reads the revision, computes its change, and
writes only if the stored revision is still the same. Otherwise it gets an `OvertakenError`.
"""

import hashlib
import os
from dataclasses import dataclass, field

from perone.state.records import Totals


class OvertakenError(Exception):
    """Another writer changed the network after it was read. Read it again, and start over."""


@dataclass(frozen=True, eq=False)
class Revision:
    """Identifies one state of a network, and holds its totals. It is stored as the field `head`.

    Attributes:
        definition: the `document_digest` of the network's document.
        totals: the network's running totals and its outages.
        token: random bytes that differ for each revision. A counter would not do, because after a
            reset it could reach the same value again with a different state.
        record: the stored bytes that this revision was read from, which a write compares with
            what is stored then. It is empty for a revision that was not read.
    """

    definition: bytes
    totals: Totals
    token: bytes = field(default_factory=lambda: os.urandom(16))
    record: bytes = field(default=b"", init=False)

    def require_same_network(self, later: "Revision") -> None:
        """Raise `OvertakenError` if a `later` revision has another document or other outages."""
        if (self.definition, self.totals.down) != (later.definition, later.totals.down):
            raise OvertakenError


def document_digest(document: bytes) -> bytes:
    """Return the 16 bytes that identify a network document, given as JSON."""
    return hashlib.sha256(document).digest()[:16]
