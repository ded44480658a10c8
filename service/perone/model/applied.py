"""Turns the `applied` field of an observation into arrays.

That field says what the equipment really had in force during a slot, which may differ from what the
controller asked for. It is either the text "strongest", which means that nothing was steered, or an
`Applied` with shares, an assignment or offsets. A network of locations needs the result as shares
(`applied_shares`), and a network of neighbours needs it as offsets (`offsets_in_force`).
"""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
from scipy import sparse

from perone.errors import InvalidError
from perone.model.access_network import AccessNetwork
from perone.model.cells import Cells, Indices
from perone.model.checks import check_known
from perone.model.handover import RelationOffset
from perone.model.messages import Applied
from perone.model.network import Network
from perone.model.objective import Floats

# A tiny bonus for the strongest access point, because a user leaves it only for a better one.
STAYING_DB = 1e-6
_SUM_TOLERANCE = 0.02  # Shares may have been rounded to whole percents.


def applied_form(applied: Applied | str) -> str:
    """Return the form that `applied` has: "strongest", "shares", "assignment" or "offsets"."""
    return applied if isinstance(applied, str) else next(k for k, v in applied if v is not None)


def applied_shares(network: Network, applied: Applied | str) -> Floats:
    """Return the shares [links] that were in force in a network of locations.

    A location that `applied` leaves out is served by its strongest signal.
    """
    if isinstance(applied, str):
        return network.strongest
    if applied.offsets is not None:
        by_ids = offsets_by_ids(network, "applied.offsets", applied.offsets)
        index = network.access_point_index
        by_indices = {(index[source], index[to]): db for (source, to), db in by_ids.items()}
        return under_relation_offsets(network, by_indices)
    named = applied.shares or {name: {on: 1.0} for name, on in (applied.assignment or {}).items()}
    return within_service(network, _link_shares(network, f"applied.{applied_form(applied)}", named))


def applied_offsets(network: Network, applied: Applied | str) -> Floats:
    """Return `offsets_in_force` for a `Network` whose `cells` is not None."""
    return offsets_in_force(network, cast(Cells, network.cells), applied)


def offsets_in_force(network: AccessNetwork, cells: Cells, applied: Applied | str) -> Floats:
    """Return the offsets [relations] in dB that were in force in a network of neighbours.

    The offsets come either as entries that name their relations, or as bare numbers in the order of
    the relations. A relation that `applied` leaves out is at its baseline.
    """
    field = "applied.offsets"
    if isinstance(applied, str):
        return cells.baseline_db
    if applied.offsets is None:
        cause = 'a network of neighbours has no locations; give offsets, or "strongest"'
        raise InvalidError(f"applied.{applied_form(applied)}", cause)
    if applied.offsets and isinstance(applied.offsets[0], int):
        if len(applied.offsets) != len(cells.source):
            cause = f"{len(applied.offsets)} values for {len(cells.source)} relations"
            raise InvalidError(field, cause)
        return np.array(applied.offsets, np.float64)
    offsets_db = cells.baseline_db.copy()
    relations, values = by_relation(network, cells, field, applied.offsets)
    offsets_db[relations] = values
    return offsets_db


def by_relation(
    network: AccessNetwork, cells: Cells, field: str, offsets: Sequence[RelationOffset | int]
) -> tuple[Indices, Floats]:
    """Return the index of the relation that each entry names, and the offset of each entry.

    A relation that the network lacks raises an `InvalidError` for the request's `field`.
    """
    given = offsets_by_ids(network, field, offsets)
    for index, (source, to) in enumerate(given):
        if (source, to) not in cells.relation_index:
            raise InvalidError(f"{field}.{index}", f"{source!r} to {to!r} is no relation")
    relations = np.array([cells.relation_index[pair] for pair in given], np.intp)
    return relations, np.array(list(given.values()), np.float64)


def within_service(network: Network, shares: Floats) -> Floats:
    """Return the shares [links] with all traffic moved off the links that are out of service.

    A location's other links take over in proportion to their shares. If none of them has a share,
    the link with the strongest signal takes everything.
    """
    shares = np.where(network.link_down, 0, shares)
    total = network.per_link(network.location_sum(shares))
    return np.asarray(np.divide(shares, total, out=network.strongest.copy(), where=total > 1e-200))


def under_relation_offsets(network: Network, offsets_db: Mapping[tuple[int, int], float]) -> Floats:
    """Return the shares [links], each 0 or 1, that result from cell individual offsets.

    The keys of `offsets_db` are the indices of two access points, (from, to). A location starts on
    its strongest access point. It moves to the access point with the highest signal plus offset, if
    that sum beats the strongest signal by the hysteresis.
    """
    size = len(network.access_points)
    bias_db = np.full(len(network.link_location), -network.handover.hysteresis_db)
    if offsets_db:
        sources, targets = np.array(list(offsets_db)).T
        matrix = sparse.csr_array((list(offsets_db.values()), (sources, targets)), (size, size))
        home = network.serving(network.strongest)[network.link_location]
        bias_db += matrix[np.maximum(home, 0), network.link_access_point]
    bonus_db = np.where(network.strongest > 0, STAYING_DB, bias_db)
    return network.on_highest_signal(network.link_signal_db + bonus_db)


def offsets_by_ids(
    network: AccessNetwork, field: str, offsets: Sequence[RelationOffset | int]
) -> dict[tuple[str, str], float]:
    """Return a request's offsets in dB, keyed by the ids (from, to).

    Bare numbers, an unknown cell, a repeated pair and a cell that is paired with itself each raise
    an `InvalidError` for the request's `field`.
    """
    found: dict[tuple[str, str], float] = {}
    for index, entry in enumerate(offsets):
        if isinstance(entry, int):
            cause = "give [{from, to, offset_db}], because this network lists no relations"
            raise InvalidError(field, cause)
        pair = entry.source, entry.to
        check_known(field, "access point", pair, network.access_point_index)
        if pair in found or entry.source == entry.to:
            cause = "is repeated" if pair in found else "is no relation"
            raise InvalidError(f"{field}.{index}", f"{pair[0]!r} to {pair[1]!r} {cause}")
        found[pair] = entry.offset_db
    return found


def _link_shares(network: Network, field: str, named: Mapping[str, Mapping[str, float]]) -> Floats:
    """Return shares [links] from {location: {access point: share}}, with 0 for the other links."""
    check_known(field, "location", named, network.location_index)
    first = np.searchsorted(network.link_location, np.arange(len(network.locations) + 1)).tolist()
    link_ends = [network.access_points[j] for j in network.link_access_point.tolist()]
    shares = np.zeros(len(link_ends))
    for location, row in named.items():
        i = network.location_index[location]
        linked = link_ends[first[i] : first[i + 1]]
        for access_point, share in row.items():
            if access_point not in linked:
                raise InvalidError(field, f"{location!r} has no link to {access_point[:128]!r}")
            shares[first[i] + linked.index(access_point)] = share
        if row and abs((total := sum(row.values())) - 1) > _SUM_TOLERANCE:
            raise InvalidError(field, f"the shares of {location!r} sum to {total:.4g}, not 1")
    return shares
