"""One offset per cell, with each location on the link whose signal plus offset is highest."""

import numpy as np

from perone.exports.appraisal import appraise, link_loads, recent_loads, wary_cost, wary_slopes
from perone.model.cells import Indices
from perone.model.handover import Q_OFFSET_RANGE_DB
from perone.model.network import SIGNAL_TIE_DB, Network
from perone.model.objective import Floats
from perone.model.spans import spanned

# 3GPP's Q-OffsetRange, nearest to zero first, so that the smaller offset wins a tie.
OFFSETS_DB = np.array(sorted(Q_OFFSET_RANGE_DB, key=abs), float)
_SWEEPS = 10  # The most passes that the coordinate descent makes over all cells.


def under_offsets(network: Network, offsets_db: Floats) -> Floats:
    """Return the shares [links] under `offsets_db` [access points]. Zeros give strongest signal."""
    return network.on_highest_signal(network.link_signal_db + offsets_db[network.link_access_point])


def fit_offsets(network: Network, recent: Floats) -> Floats:
    """Return offsets in dB [access points], fitted to the demand `recent` [slots, locations].

    The method is coordinate descent from zero. On that demand, the result never costs more than
    offsets of zero do.
    """
    zeros = np.zeros(len(network.access_points))
    offsets = zeros.copy()
    loads = recent_loads(network, under_offsets(network, zeros), recent)
    links_by_cell = _links_by_cell(network)
    first_link = np.searchsorted(network.link_location, np.arange(len(network.locations) + 1))
    # A cell is tuned again only once a load or an offset around it has changed.
    disturbed = np.ones(len(offsets), np.bool_)
    for _ in range(_SWEEPS):
        busiest_first = np.argsort(-loads.max(axis=1), kind="stable")
        hopeful = _could_gain(network, recent, offsets, loads)
        changed = np.zeros_like(disturbed)
        for cell in busiest_first[(disturbed & hopeful)[busiest_first]]:
            contested = _contested_links(network, offsets, links_by_cell[cell], first_link)
            changed[_tune_offset(network, recent, offsets, loads, cell, contested)] = True
        if not changed.any():
            break
        affected = network.location_max(np.where(changed, 1.0, 0.0)[network.link_access_point])
        disturbed = _linked_access_points(network, affected)
    return min(
        zeros, offsets, key=lambda db: appraise(network, under_offsets(network, db), recent).cost
    )


def _links_by_cell(network: Network) -> list[np.ndarray]:
    """Return, for each access point, the indices of its links that are in service."""
    links = np.flatnonzero(~network.link_down)
    links = links[np.argsort(network.link_access_point[links], kind="stable")]
    cells = np.arange(1, len(network.access_points))
    return np.split(links, np.searchsorted(network.link_access_point[links], cells))


def _could_gain(network: Network, recent: Floats, offsets: Floats, loads: Floats) -> np.ndarray:
    """Return a mask of the access points whose offset is worth tuning.

    Such an access point has an offset already, or is linked to a location that is not on its
    cheapest link. The cost is convex, so nothing is gained by moving locations that are all on
    their cheapest links.
    """
    slopes = wary_slopes(network, loads)[network.link_access_point]
    costs = (slopes * recent.T[network.link_location]).sum(1)
    overpaid = network.shortfall(-costs * network.unit_load) > 0
    misplaced = network.location_max(overpaid * under_offsets(network, offsets))
    return np.asarray(_linked_access_points(network, misplaced) | (offsets != 0))


def _linked_access_points(network: Network, locations: np.ndarray) -> np.ndarray:
    """Return a mask of the access points that have a link to any of the marked `locations`."""
    linked = network.link_access_point[locations[network.link_location] > 0]
    return np.bincount(linked, minlength=len(network.access_points)) > 0


def _tune_offset(
    network: Network, recent: Floats, offsets: Floats, loads: Floats, cell: int, contested: Indices
) -> list[int]:
    """Give the access point `cell` its best offset, and update `offsets` and `loads` in place.

    `contested` comes from `_contested_links`. Return the access points whose load or offset may
    have changed.
    """
    own_links, rival_links = contested
    if not len(own_links):
        return []
    signal, rival_cells = network.link_signal_db, network.link_access_point[rival_links]
    own_signal = signal[own_links] + OFFSETS_DB[:, None]
    rival_signal = signal[rival_links] + offsets[rival_cells]
    own_rate, rival_rate = network.link_rate_bps[own_links], network.link_rate_bps[rival_links]
    wins_tie = (own_rate > rival_rate) | ((own_rate == rival_rate) & (own_links < rival_links))
    tied = np.abs(own_signal - rival_signal) <= SIGNAL_TIE_DB
    wins = np.where(tied, wins_tie, own_signal > rival_signal).astype(float)
    current_index = int(np.flatnonzero(offsets[cell] == OFFSETS_DB)[0])
    gained = wins - wins[current_index]  # [offsets, contested locations]
    neighbours, neighbour = np.unique(rival_cells, return_inverse=True)
    cells = np.r_[cell, neighbours]
    # [contested locations, cells, slots]: the change in load if `cell` wins the location.
    effect = np.zeros((len(own_links), len(cells), len(recent)))
    effect[:, 0] = link_loads(network, recent, own_links)
    effect[np.arange(len(own_links)), 1 + neighbour] = -link_loads(network, recent, rival_links)
    trial_loads = loads[cells] + np.tensordot(gained, effect, 1)
    costs = wary_cost(network, trial_loads).sum(axis=1)
    best = int(np.argmax(costs <= costs.min() * (1 + 1e-9)))
    offsets[cell], loads[cells] = OFFSETS_DB[best], trial_loads[best]
    return [] if best == current_index else list(cells)


def _contested_links(
    network: Network, offsets: Floats, own_links: Indices, first_link: Indices
) -> Indices:
    """Return two rows: those of a cell's `own_links` that have a rival, and each one's best rival.

    A rival is another link in service of the same location. `first_link` holds the index of each
    location's first link, followed by the number of links.
    """
    rows = network.link_location[own_links]
    links, row = spanned(first_link[rows], first_link[rows + 1])
    other = (links != own_links[row]) & ~network.link_down[links]
    row, links = row[other], links[other]
    strength = network.link_signal_db[links] + offsets[network.link_access_point[links]]
    order = np.lexsort((-network.link_rate_bps[links], -np.round(strength / SIGNAL_TIE_DB), row))
    best = order[np.diff(row[order], prepend=-1) > 0]
    return np.array([own_links[row[best]], links[best]])
