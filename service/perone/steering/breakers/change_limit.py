"""The limit on how many relations may move further from their baseline in one slot.

Whatever misleads the controller, this limit keeps it from rewriting much of a network at once.
Moves are admitted in groups that are safe by themselves. A group is a rise, the fall of its
opposite, and the falls that keep that rise from forming a handover loop.
"""

from collections import defaultdict

import numpy as np

from perone.model.cells import Cells, Flags
from perone.model.objective import Floats
from perone.steering.limits import rules
from perone.steering.limits.rings import Rings

# If the document sets no limit, it is this many relations, or this fraction if that is more.
_DEFAULT_CHANGES, _DEFAULT_FRACTION = 200, 0.05


def limit_changes(
    cells: Cells, offsets_db: Floats, previous_db: Floats, savings: Floats
) -> Floats | None:
    """Return the offsets without the moves that exceed the limit, or None if none do.

    The groups with the highest `savings` go first, and one that does not fit is passed over. A
    relation that is refused still makes any part of its move that leads toward the baseline. All
    arrays are [relations].
    """
    baseline_db = cells.baseline_db
    limit = cells.max_changes or max(_DEFAULT_CHANGES, int(_DEFAULT_FRACTION * len(baseline_db)))
    low_db, high_db = np.minimum(previous_db, baseline_db), np.maximum(previous_db, baseline_db)
    refused_db = np.clip(offsets_db, low_db, high_db)
    rising, falling = offsets_db > refused_db, offsets_db < refused_db
    if np.count_nonzero(rising | falling) <= limit:
        return None

    # The falls that an offset needs in order to stay raised come before every new rise.
    groups = [*_falls_against_rings(cells, refused_db, falling).values()]
    ring_falls = _falls_against_rings(cells, np.maximum(offsets_db, refused_db), falling)
    moving_pairs = np.flatnonzero(cells.paired(rising | falling) & (offsets_db > baseline_db))
    for raised in moving_pairs[np.argsort(-savings[moving_pairs], kind="stable")].tolist():
        pair = {r for r in (raised, int(cells.reverse[raised])) if r >= 0}
        groups.append({r for r in pair if rising[r] or falling[r]} | ring_falls[raised])
    admitted: set[int] = set()
    for group in groups:
        if len(admitted) + len(group - admitted) <= limit:
            admitted |= group
    limited_db = np.where(np.isin(np.arange(len(savings)), [*admitted]), offsets_db, refused_db)
    # If the equipment has taken a rise without its opposite's fall, and that fall is refused now,
    # the pair would sum to too much.
    highest_db = np.maximum(rules.highest_beside_opposite(cells, limited_db), baseline_db)
    return np.asarray(np.minimum(limited_db, highest_db))


def _falls_against_rings(
    cells: Cells, offsets_db: Floats, falling: Flags
) -> defaultdict[int, set[int]]:
    """Return, for each raised relation, the `falling` ones in the loops that these offsets form."""
    rings = Rings.through(cells, offsets_db > cells.baseline_db)
    falls = defaultdict[int, set[int]](set)
    for raised, *others in rings.relations[:, rings.excess_db(offsets_db) > 0].T.tolist():
        falls[raised].update(r for r in others if falling[r])
    return falls
