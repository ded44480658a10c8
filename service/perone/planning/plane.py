"""Projects sites and locations onto one plane, on which positions are in metres."""

from dataclasses import replace

import numpy as np
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import ProjError

from perone.errors import PeroneError
from perone.model.objective import Floats
from perone.planning.places import DEGREES, Places


def on_one_plane(locations: Places, sites: Places, crs: str | None) -> tuple[Places, Places]:
    """Return the locations and the sites with their points in metres east and north.

    `crs` is the coordinate system of the columns x and y. If neither that nor any file names a
    system, the points are already metres and stay as they are.

    Otherwise the projection is azimuthal equidistant. It is centred on the locations, so that a
    change to the sites moves nothing else. If no locations have points, it is centred on the sites.
    """
    placed = {places: places.points for places in (locations, sites) if places.points is not None}
    if not placed or not (crs or any(places.crs for places in placed)):
        for places, points in placed.items():
            if len(points) > 1 and np.abs(points).max() <= 180 and 0 < np.ptp(points, 0).max() < 1:
                origin = places.entries[0].origin
                raise PeroneError(f"{origin}: x and y look like degrees; pass --crs {DEGREES}")
        return locations, sites
    degrees = {places: _degrees(places, points, crs) for places, points in placed.items()}
    east, north = np.radians(next(iter(degrees.values()))).T
    # Longitudes are averaged as directions, which also works across the 180th meridian.
    # Rounding makes the centre independent of the order of the rows.
    centre = np.degrees([np.angle(np.exp(1j * east).mean()), north.mean()]).round(4).tolist()
    project = Proj(proj="aeqd", lon_0=centre[0], lat_0=centre[1], ellps="WGS84")
    projected = {}
    for places, points in degrees.items():
        metres = np.column_stack(project(*points.T.tolist())).round(2) + 0.0  # Avoids -0.0.
        projected[places] = replace(places, points=metres, crs=None)
    return projected.get(locations, locations), projected.get(sites, sites)


def _degrees(places: Places, points: Floats, crs: str | None) -> Floats:
    """Return the points as longitude and latitude. `crs` applies if the file names no system."""
    system, origin = places.crs or crs, places.entries[0].origin
    if system is None:
        raise PeroneError(
            f"{origin}: x and y cannot be combined with the other file's degrees; "
            "name their coordinate system with --crs, such as EPSG:32632"
        )
    try:
        transformer = Transformer.from_crs(CRS(system), DEGREES, always_xy=True)
    except ProjError:
        where = origin if places.crs else "--crs"
        raise PeroneError(f"{where}: {system[:60]!r} is not a known coordinate system") from None
    degrees = np.column_stack(transformer.transform(*points.T.tolist()))
    for index in np.flatnonzero(~(np.abs(degrees) <= (180, 90)).all(axis=1))[:1]:
        point = "{:.10g} east, {:.10g} north".format(*points[index])
        raise PeroneError(f"{places.entries[index].origin}: {point} is not on Earth in {system}")
    return degrees
