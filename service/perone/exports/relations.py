"""One offset per neighbour relation, for a network of locations.

A location's home is its strongest access point, which it leaves as `under_relation_offsets`
describes. A search finds the best offsets up to the allowed maximum. The steering rules then move
the offsets in force by at most one step toward those.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from perone.exports.appraisal import link_loads, recent_loads, wary_cost
from perone.model.applied import STAYING_DB, under_relation_offsets
from perone.model.cells import Cells, Indices
from perone.model.network import Network
from perone.model.objective import Floats
from perone.steering.limits import rules

_ROUNDS = 40  # The most rounds that the search makes.
# These two prices are fractions of the mean cost of an access point.
_PRICE_OF_A_WRITE = 0.002  # Changing an offset must gain at least this much.
_PRICE_OF_A_DB = 0.0001  # Keeping an offset raised costs this much for each dB.


def relations_of(network: Network) -> Cells:
    """Return the network's cells, with the neighbour relations that its links imply.

    There is a relation in each direction between a location's strongest access point and each of
    its other access points. Every relation has a baseline of 0 dB, and none is locked.
    """
    network, size = network.without_outages, len(network.access_points)
    home = network.serving(network.strongest)[network.link_location]
    other = network.link_access_point
    pairs = np.unique(np.r_[home * size + other, other * size + home][np.tile(home != other, 2)])
    source, target = np.divmod(pairs, size)
    return Cells(
        ids=network.access_points,
        carrier=(None,) * size,
        bandwidth_hz=np.full(size, np.nan),
        source=source,
        target=target,
        handovers=np.full(len(pairs), np.nan),
        today_db=np.zeros(len(pairs)),
        locked=np.zeros(len(pairs), np.bool_),
        hysteresis_db=network.handover.hysteresis_db,
        max_offset_db=network.handover.max_offset_db,
        max_step_db=network.handover.max_step_db,
    )


def fit_relation_offsets(
    network: Network, recent: Floats, current: Mapping[tuple[str, str], float]
) -> tuple[Cells, Floats, Floats]:
    """Return the relations, their new offsets in dB, and the shares [links] under those offsets.

    Args:
        recent: [slots, locations], the demand to fit.
        current: the offsets in force, by (from, to). The new offsets are within one step of them.
    """
    cells = relations_of(network)
    previous_db = np.array([current.get(pair, 0.0) for pair in cells.relations], np.float64)
    down = network.flagged(network.down)
    highest = np.where(cells.touching(down), 0, rules.allowed_range(cells)[1])
    raised_db = _search(network, cells, recent, np.clip(previous_db, 0, highest), highest)
    wanted_db = raised_db - cells.opposite(raised_db, 0)
    offsets_db = rules.keep_rules(cells, wanted_db, previous_db, down)
    offsets_db = rules.limit_list_length(cells, offsets_db, previous_db)
    return cells, offsets_db, _shares_under(network, cells, offsets_db)


@dataclass(frozen=True, eq=False)
class _Reach:
    """The links to which an allowed offset could move a location. Each array has an item per link.

    Attributes:
        link: the link's index in the network.
        relation: the relation from the location's home to the link's access point.
        needed_db: the link is taken once the relation's offset exceeds this, unless another link's
            offset exceeds its own `needed_db` by more.
        home_link: the location's link to its strongest access point.
    """

    link: Indices
    relation: Indices
    needed_db: Floats
    home_link: Indices


def _search(
    network: Network, cells: Cells, recent: Floats, start_db: Floats, highest_db: Floats
) -> Floats:
    """Return offsets [relations] from 0 to `highest_db` that lower the cost on the recent demand.

    At most one direction between two cells is above 0. Each round tries every value on every
    relation, and makes the best changes that have no cell in common.
    """
    reach, offsets_db = _find_reach(network, cells, highest_db), start_db.copy()
    values_db = rules.Q_OFFSET_RANGE_DB[rules.Q_OFFSET_RANGE_DB >= 0]
    values_db = values_db[values_db <= highest_db.max(initial=0)]
    loads = recent_loads(network, _shares_under(network, cells, offsets_db), recent)
    unit = float(wary_cost(network, loads).mean()) or 1.0
    prices = unit * _PRICE_OF_A_DB * np.tile(values_db, (len(offsets_db), 1))
    # Going back to the baseline is free, so that an offset does not outlast its reason.
    prices += unit * _PRICE_OF_A_WRITE * ((values_db != start_db[:, None]) & (values_db > 0))
    every = np.arange(len(offsets_db))
    for _ in range(_ROUNDS):
        relation, cell, shifts = _load_shifts(network, reach, recent, offsets_db, values_db)
        costs_before = wary_cost(network, loads)[cell, None]
        changes = prices - prices[every, np.searchsorted(values_db, offsets_db), None]
        np.add.at(changes, relation, wary_cost(network, loads[cell, None] + shifts) - costs_before)
        allowed_db = np.where(cells.opposite(offsets_db, 0) > 0, 0, highest_db)
        changes[values_db > allowed_db[:, None]] = np.inf
        best, change = changes.argmin(axis=1), changes.min(axis=1)
        improving = np.flatnonzero(change < -1e-9 * unit)
        if not len(improving):
            break
        bounds, busy = np.searchsorted(relation, np.arange(len(every) + 1)), set[int]()
        for r in improving[np.argsort(change[improving], kind="stable")].tolist():
            rows = slice(bounds[r], bounds[r + 1])
            touched = {int(cells.source[r]), int(cells.target[r]), *cell[rows].tolist()}
            if busy.isdisjoint(touched):
                busy |= touched
                offsets_db[r] = values_db[best[r]]
                loads[cell[rows]] += shifts[rows, best[r]]
    return offsets_db


def _find_reach(network: Network, cells: Cells, highest_db: Floats) -> _Reach:
    """Return the links that offsets up to `highest_db` [relations] could move a location to."""
    home_of = np.zeros(len(network.locations), np.intp)
    home_of[network.link_location[network.strongest > 0]] = np.flatnonzero(network.strongest)
    link = np.flatnonzero((network.strongest == 0) & ~network.link_down)
    home_link = home_of[network.link_location[link]]
    relation = cells.joining(network.link_access_point[home_link], network.link_access_point[link])
    margin_db = network.link_signal_db[home_link] - network.link_signal_db[link]
    needed_db = margin_db + cells.hysteresis_db + STAYING_DB
    kept = (relation >= 0) & (needed_db < highest_db[relation])
    return _Reach(link[kept], relation[kept], needed_db[kept], home_link[kept])


def _load_shifts(
    network: Network, reach: _Reach, recent: Floats, offsets_db: Floats, values_db: Floats
) -> tuple[Indices, Indices, Floats]:
    """Return how the loads would change if one relation alone took another of `values_db`.

    There is a row for each relation and each cell that it can affect, sorted by relation. The three
    arrays are each row's relation, its cell, and the change in that cell's load
    [rows, values, slots].
    """
    lead_db = offsets_db[reach.relation] - reach.needed_db
    location = network.link_location[reach.link]
    # A link leads if its offset exceeds what it needs. Its rival is the other link of its location
    # that leads by most, or the home link if no other link leads.
    order = np.lexsort((-lead_db, location))
    first = np.searchsorted(location[order], location)
    rival = np.where(order[first] == np.arange(len(order)), first + 1, first)
    rival = order[np.minimum(rival, len(order) - 1)]
    leads = (location[rival] == location) & (rival != np.arange(len(order))) & (lead_db[rival] > 0)
    rival_link = np.where(leads, reach.link[rival], reach.home_link)
    to_beat_db = reach.needed_db + np.where(leads, lead_db[rival], 0)
    taken_now = offsets_db[reach.relation] > to_beat_db
    gained = (values_db > to_beat_db[:, None]).astype(float) - taken_now[:, None]

    links, size = np.r_[reach.link, rival_link], len(network.access_points)
    keys = np.tile(reach.relation, 2) * size + network.link_access_point[links]
    rows, row = np.unique(keys, return_inverse=True)
    moved = np.r_[gained, -gained][:, :, None] * link_loads(network, recent, links)[:, None]
    entries = row, np.arange(len(row))
    summing = sparse.csr_array((np.ones(len(row)), entries), (len(rows), len(row)))
    shifts = summing @ moved.reshape(len(row), len(values_db) * len(recent))
    relation, cell = np.divmod(rows, size)
    return relation, cell, shifts.reshape(len(rows), len(values_db), len(recent))


def _shares_under(network: Network, cells: Cells, offsets_db: Floats) -> Floats:
    """Return the shares [links] under `offsets_db` [relations]."""
    ends = zip(cells.source.tolist(), cells.target.tolist(), strict=True)
    return under_relation_offsets(network, dict(zip(ends, offsets_db.tolist(), strict=True)))
