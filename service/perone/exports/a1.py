"""O-RAN A1 Traffic Steering Preference policies, version 2.0.0.

A policy applies to a user or to a slice, and never to a place. So a location with `ue_ids` gets a
policy for each user, and its users are spread in proportion to its shares. A slice gets one policy.
If a slice spans several locations, it gets one policy for each cell that serves any of them under
strongest signal.
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from perone.errors import InvalidError
from perone.exports.assignment import assign
from perone.exports.users import pick_access_point
from perone.model.document import NetworkDocument
from perone.model.identities import Plmn, SliceId
from perone.model.network import Network
from perone.model.objective import Floats

Json = dict[str, object]


@dataclass(frozen=True)
class PolicyOptions:
    """Which policies to export, and under which ids.

    Attributes:
        only_moves: leave out a preference for a cell that is the strongest anyway, since it would
            only hold on to a user who moves away. Cells that are out of service are still
            forbidden.
        prefix: is put before each id, because ids are global in a policy management service.
    """

    only_moves: bool = False
    prefix: str = ""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{0,64}", self.prefix):  # An id goes into a URL.
            raise InvalidError("prefix", "must be up to 64 letters, digits, '.', '_' or '-'")


ALL_POLICIES = PolicyOptions()


@dataclass(frozen=True, eq=False)
class Steering:
    """A set of A1 policies, and their effect.

    Attributes:
        policies: each policy's JSON, by its id.
        shares: [links], the association that results from applying the policies.
        uncovered: the ids of the locations that have neither users nor a slice.
    """

    policies: dict[str, Json]
    shares: Floats
    uncovered: list[str]


def steer(
    document: NetworkDocument,
    network: Network,
    shares: Floats,
    recent: Floats,
    options: PolicyOptions = ALL_POLICIES,
) -> Steering:
    """Return the policies that come closest to the association `shares` [links].

    The `document` supplies the ids of cells, users and slices. Policies for slices are fitted to
    the demand `recent` [slots, locations]. Raise `InvalidError` if a cell has no global id, if a
    user is listed twice, or if no location has users or a slice.
    """
    places = document.locations or []
    users = {i: place.ue_ids for i, place in enumerate(places) if place.ue_ids}
    own_slices = {i: place.slice_id for i, place in enumerate(places)}
    slices = {
        i: slice_id
        for i in range(len(network.locations))
        if i not in users and (slice_id := own_slices.get(i) or document.slice_id)
    }
    if not users and not slices:
        cure = "give locations ue_ids or a slice_id, or the network a slice_id"
        raise InvalidError("locations", f"an A1 policy needs a scope: {cure}")
    builder = _PolicyBuilder(document, network, options)
    for i, ids in users.items():
        builder.add_users(i, ids, shares)
    if slices:
        builder.add_slices(slices, assign(network, shares, recent, 0 * shares), recent.sum(axis=0))
    covered = users.keys() | slices.keys()
    uncovered = [name for i, name in enumerate(network.locations) if i not in covered]
    return Steering(builder.policies, builder.shares, uncovered)


class _PolicyBuilder:
    """Collects `policies`, and keeps track of the `shares` [links] that they result in."""

    def __init__(self, document: NetworkDocument, network: Network, options: PolicyOptions) -> None:
        self.policies: dict[str, Json] = {}
        self.shares = network.strongest.copy()
        self._network, self._options = network, options
        self._on_strongest = network.serving(network.strongest)
        self._users: set[str] = set()
        self._cell_ids = [_global_cell_id(document, j) for j in range(len(network.access_points))]
        self._first_link = np.r_[0, np.bincount(network.link_location).cumsum()]

    def add_users(self, location: int, users: list[str], shares: Floats) -> None:
        """Add a policy for each of a location's users, who are assumed to have equal demand."""
        network = self._network
        if network.unserved[location]:
            return
        links = self._links(location)
        by_name = {network.access_points[cell]: link for cell, link in links.items()}
        location_shares = {name: float(shares[link]) for name, link in by_name.items()}
        self.shares[list(links.values())] = 0
        for user in users:
            if (id := f"ue-{user.lower()}") in self._users:
                raise InvalidError(f"locations.{location}.ue_ids", f"{user!r} is repeated")
            self._users.add(id)
            link = by_name[pick_access_point(user, location_shares)]
            self.shares[link] += 1 / len(users)
            self._add_policy(id, {"ueId": user}, int(network.link_access_point[link]), [location])

    def add_slices(self, slices: dict[int, SliceId], assigned: Floats, demand: Floats) -> None:
        """Add a policy for each group of locations that share a slice and a strongest cell.

        A group prefers the cell to which `assigned` [links] sends most of its `demand` [locations].
        A location that has no link to that cell stays where it is.
        """
        network = self._network
        on_assigned = network.serving(assigned)
        locations_per_slice = Counter(_slice_name(slice_id) for slice_id in slices.values())
        groups = defaultdict(list)
        for i, slice_id in slices.items():
            if not network.unserved[i]:
                name = _slice_name(slice_id)
                cell = int(self._on_strongest[i]) if locations_per_slice[name] > 1 else None
                groups[name, cell].append(i)
        for (name, cell), members in groups.items():
            demand_by_cell = np.bincount(on_assigned[members], demand[members] + 1e-300)
            preferred_cell = int(demand_by_cell.argmax())
            for links in map(self._links, members):
                if preferred_cell in links:
                    self.shares[list(links.values())] = [j == preferred_cell for j in links]
            slice_id = slices[members[0]]
            slice_fields = slice_id.model_dump(include={"sst", "sd"}, exclude_none=True)
            scope: Json = {"sliceId": slice_fields | _plmn(slice_id)}
            if cell is not None:
                scope["cellId"] = self._cell_ids[cell][1]
                name += f"-in-{self._cell_ids[cell][0]}"
            self._add_policy(f"slice-{name}", scope, preferred_cell, members)

    def _links(self, location: int) -> dict[int, int]:
        """Return the indices of a location's links, keyed by the index of the access point."""
        links = range(self._first_link[location], self._first_link[location + 1])
        return {int(self._network.link_access_point[link]): link for link in links}

    def _add_policy(self, id: str, scope: Json, preferred: int, locations: list[int]) -> None:
        """Add a policy that prefers one cell, and forbids these locations' cells that are down.

        A policy that has nothing to prefer or forbid is left out.
        """
        resources = []
        elsewhere = (i for i in locations if self._on_strongest[i] != preferred)
        moves = any(preferred in self._links(i) for i in elsewhere)
        if moves or not self._options.only_moves:
            resources.append({"cellIdList": [self._cell_ids[preferred][1]], "preference": "PREFER"})
        down = self._network.link_down
        cells_down = {j for i in locations for j, link in self._links(i).items() if down[link]}
        if cells_down:
            cells = [self._cell_ids[j][1] for j in sorted(cells_down)]
            resources.append({"cellIdList": cells, "preference": "FORBID"})
        if resources:
            self.policies[self._options.prefix + id] = {"scope": scope, "tspResources": resources}


def _global_cell_id(document: NetworkDocument, index: int) -> tuple[str, Json]:
    """Return an access point's global cell id, both as text for a policy's id and as A1's JSON."""
    site = document.access_points[index]
    if not (cell := site.cell_id):
        raise InvalidError(
            f"access_points.{index}.cell_id",
            f"A1 names cells by global id, and {site.id!r} has none: give mcc, mnc, and nci or eci",
        )
    kind, number = ("ecI", cell.eci) if cell.nci is None else ("ncI", cell.nci)
    return f"{cell.mcc}-{cell.mnc}-{kind.lower()}{number}", _plmn(cell) | {"cId": {kind: number}}


def _plmn(plmn: Plmn) -> Json:
    """Return the `plmnId` field as A1 writes it."""
    return {"plmnId": {"mcc": plmn.mcc, "mnc": plmn.mnc}}


def _slice_name(slice_id: SliceId) -> str:
    """Return a slice's identity as text for a policy's id, such as "222-01-1-00000a"."""
    return "-".join(map(str, slice_id.model_dump(exclude_none=True).values())).lower()
