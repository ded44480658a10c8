"""What a network's page shows of the next slot: the offsets to write, or the shares."""

from functools import singledispatch

import numpy as np

from perone.engine.locations.location_network import NextShares
from perone.engine.neighbours.offset_answers import change_of
from perone.engine.neighbours.standing import Standing
from perone.pictures.cell_map import cell_map
from perone.pictures.layout import Layout
from perone.pictures.moment import Moment

_MOST_ROWS, _LEAST_SHARE = 8, 0.005


@singledispatch
def content(decided: object, layout: Layout, focus: int | None) -> dict[str, object]:
    """Of a network's `outlook`: for the whole network, or for the cell `focus`."""
    raise NotImplementedError


@content.register
def _offsets(standing: Standing, layout: Layout, focus: int | None) -> dict[str, object]:
    """Changes come before offsets that stay raised. Of the changes, those that move users lead."""
    cells, wanted_db, given = standing.cells, standing.wanted_db, standing.given
    changed = (wanted_db != standing.set_db) & ~standing.foreign
    raised = given.offsets_db > cells.baseline_db
    listed = changed | raised | standing.foreign
    if focus is not None:
        listed &= (cells.source == focus) | (cells.target == focus)
    relations = np.flatnonzero(listed)
    moves_users = (raised | (standing.set_db > cells.baseline_db))[relations]
    loads = given.unchanged_loads if len(given.unchanged_loads) else np.zeros(len(cells.ids))
    order = np.lexsort((-loads[cells.source[relations]], ~moves_users, ~changed[relations]))
    shown = relations[order[:_MOST_ROWS]].tolist()
    return {
        "slot": given.slot,
        "changed": int(changed.sum()),
        "raised": int(raised.sum()),
        "away": int(standing.away.sum()),
        "offsets": [
            change_of(standing, r) | {"set_db": int(standing.set_db[r]), "basis": standing.basis(r)}
            for r in shown
        ],
        "more": len(relations) - len(shown),
    }


@content.register
def _shares(decided: NextShares, layout: Layout, focus: int | None) -> dict[str, object]:
    """The locations that move most, and the loads if the newest slot's demand came again."""
    network, shares = decided.modelled, decided.shares
    demand = np.zeros(len(network.locations)) if decided.demand is None else decided.demand
    moment = Moment.of_shares(network, shares, demand)
    used = shares >= _LEAST_SHARE
    away = network.location_sum(shares * used * (1 - network.strongest))
    moved = np.flatnonzero(away)
    listed = moved
    if focus is not None:
        at_focus = (network.link_access_point == focus) & (used | (network.strongest > 0))
        listed = np.intersect1d(moved, network.link_location[at_focus])
    listed = listed[np.lexsort((-away[listed], -(away * demand)[listed]))]
    home, ids = network.serving(network.strongest), network.access_points

    def row(location: int) -> dict[str, object]:
        links = np.flatnonzero(used & (network.link_location == location))
        largest_first = links[np.argsort(-shares[links], kind="stable")]
        return {
            "id": network.locations[location],
            "strongest": ids[home[location]],
            "shares": [(ids[network.link_access_point[k]], shares[k]) for k in largest_first],
        }

    has_demand = decided.demand is not None
    return {
        "slot": decided.slot,
        "moved": len(moved),
        "of_locations": len(network.locations),
        "locations": [row(location) for location in listed[:_MOST_ROWS].tolist()],
        "more": max(len(listed) - _MOST_ROWS, 0),
        "map": cell_map(layout, moment, focus, shares) if has_demand else None,
    }
