"""Checks a request's ids and numbers against a network, and puts them in the network's order.

Bad input raises an `InvalidError` that names the field of the request.
"""

from collections.abc import Container, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from perone.errors import InvalidError
from perone.model.access_network import AccessNetwork
from perone.model.messages import EVERYTHING, Only
from perone.model.network import Network
from perone.model.objective import Floats

MAX_CELL_LOAD = 1.5  # Measured utilisation stops at 1. The margin allows for noise and estimates.


def checked_demand(
    network: Network, given: list[float] | Floats | dict[str, float], absent: float = 0
) -> Floats:
    """Return the demand [locations], from a list in the locations' order or from a map by id.

    A location that a map leaves out gets the value `absent`.
    """
    size = len(network.locations)
    if isinstance(given, dict):
        try:
            present = [network.location_index[name] for name in given]
        except KeyError as error:
            raise InvalidError("demand", f"unknown location {error.args[0][:128]!r}") from None
        demand = np.zeros(size)
        demand[present] = list(given.values())
    elif len(given) == size:
        demand = np.asarray(given, np.float64)
    else:
        raise InvalidError("demand", f"{len(given)} values for {size} locations")
    in_range = (demand >= 0) & (demand <= network.most_demand)
    if not in_range.all():
        bad = int(in_range.argmin())
        value = f"{demand[bad]:g} at location {network.locations[bad]!r}"
        raise InvalidError("demand", f"{value} is not between 0 and {network.most_demand[bad]:.3g}")
    if isinstance(given, dict) and absent != 0:
        demand[np.setdiff1d(np.arange(size), present)] = absent
    return demand + 0.0  # -0.0 becomes 0.0, so that equal demand has equal bytes.


def measured_loads(network: AccessNetwork, given: Mapping[str, float]) -> Floats:
    """Return loads [access points] from a map by id, with NaN for an id that is left out."""
    check_known("loads", "access point", given, network.access_point_index)
    return np.array([given.get(name, np.nan) for name in network.access_points])


def checked_cell_loads(network: AccessNetwork, given: Mapping[str, float]) -> Floats:
    """Return `measured_loads` for a network of neighbours, and reject loads far above 1.

    Such a network is steered by these loads, so a percentage must not be mistaken for a ratio.
    """
    loads = measured_loads(network, given)
    for cell in np.flatnonzero(loads > MAX_CELL_LOAD)[:1]:
        cause = f"{loads[cell]:g} at {network.access_points[cell]!r} is far above 1, which is full"
        raise InvalidError("loads", f"{cause}; if these are percentages, divide them by 100")
    return loads + 0.0


def checked_access_points(
    network: AccessNetwork, field: str, names: Iterable[str]
) -> tuple[str, ...]:
    """Return the ids sorted and without repeats, and reject an unknown access point."""
    distinct = tuple(sorted(set(names)))
    check_known(field, "access point", distinct, network.access_point_index)
    return distinct


def chosen_links(network: Network, only: Only) -> NDArray[np.intp] | slice:
    """Return the indices of the links that pass the filter, or a full slice if it is empty."""
    if only == EVERYTHING:
        return slice(None)
    check_known("location", "location", only.locations, network.location_index)
    check_known("access_point", "access point", only.access_points, network.access_points)
    kept = network.links_to(only.access_points or network.access_points)
    if only.locations:
        rows = [network.location_index[name] for name in only.locations]
        kept &= np.isin(network.link_location, rows)
    return np.flatnonzero(kept)


def links_in_force(network: Network, current: Mapping[str, str]) -> Floats:
    """Return shares [links], each 0 or 1, from a map from location id to access point id.

    A location that the map leaves out is served by its strongest signal. If an edit has removed the
    link that the map names, the location gets no share at all, and so is free to move.
    """
    check_known("current", "location", current, network.location_index)
    serving = network.serving(network.strongest)
    for location, access_point in current.items():
        serving[network.location_index[location]] = network.access_point_index.get(access_point, -1)
    return np.asarray(serving[network.link_location] == network.link_access_point, np.float64)


def check_known(field: str, thing: str, names: Iterable[str], known: Container[str]) -> None:
    """Raise an `InvalidError` for the first of the `names` that is not in `known`.

    `thing` is the noun that the message uses, such as "location".
    """
    for name in names:
        if name not in known:
            raise InvalidError(field, f"unknown {thing} {name[:128]!r}")
