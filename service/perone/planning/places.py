"""Sites and locations as they come from files, and the reader for a table of locations.

A `Place` is either a site, which becomes an access point, or a location. `sites` and `geojson` also
return `Places`.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from perone.errors import PeroneError
from perone.model.objective import Floats
from perone.planning.quantities import _parse_field, coordinate_deg
from perone.planning.records import Records, Role, Source, pass_over, spellings
from perone.tables.text import Notify

DEGREES = "EPSG:4326"  # Longitude and latitude on WGS 84.
_IN_DEGREES = "deg degrees dd decimal dec dms wgs84 n e"
_LATITUDE = "latitude lat celllatitude celllat sitelatitude sitelat latsite latitud latitudine 纬度"
_LONGITUDE = "longitude lon lng long celllongitude celllon sitelongitude sitelon sitelong lonsite"
POSITION_ROLES = {
    "latitude": Role(spellings(_LATITUDE, _IN_DEGREES)),
    "longitude": Role(spellings(f"{_LONGITUDE} longitud longitudine 经度", _IN_DEGREES)),
    "x": Role("x xm easting eastingm", numeric=True),
    "y": Role("y ym northing northingm", numeric=True),
}
LOCATION_NAMES = "location locationid id cellid squareid square gridid name"
_STRAY_REPEATS = 0.1  # If a larger part of the rows repeat an id, the wrong column holds the ids.


@dataclass(frozen=True)
class Place:
    """A site or a location. Its position is kept in `Places`.

    Attributes:
        id: the id that it will have in the document.
        origin: the file and line that it came from.
        fields: the fields of an access point other than its id and position, such as `carrier`.
        radio: the radio technology, such as LTE, or "" if it is unknown.
        operator: the operator's name or codes, or "" if they are unknown.
        aliases: the other names and numbers by which files may refer to the cell.
    """

    id: str
    origin: str
    fields: dict[str, Any] = field(default_factory=dict)
    radio: str = ""
    operator: str = ""
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Places:
    """The sites or the locations of one file, with their positions.

    Attributes:
        entries: the places.
        points: [entries, 2], east and north, or None if the file has no positions.
        crs: the coordinate system of `points`, or None for metres on an unnamed plane.
        unplaced: the rows that lack a position although others have one. They are not in `entries`.
    """

    entries: list[Place]
    points: Floats | None = None
    crs: str | None = None
    unplaced: list[Place] = field(default_factory=list)

    def keep(self, indices: list[int]) -> "Places":
        """Return only the entries with these indices, and their points."""
        points = None if self.points is None else self.points[indices]
        return replace(self, entries=[self.entries[index] for index in indices], points=points)

    def with_unique_ids(self, notify: Notify | None = None) -> "Places":
        """Return the places with each id once, or raise an error for a repeated id.

        If `notify` is given, a few repeats are tolerated. The first row with each id is then kept,
        and the others are reported.
        """
        first: dict[str, int] = {}
        faults = []
        for index, place in enumerate(self.entries):
            if (other := first.setdefault(place.id, index)) != index:
                cause = f"the id {place.id[:40]!r} is repeated from {self.entries[other].origin}"
                faults.append(f"{place.origin}: {cause}")
        if notify and len(faults) <= _STRAY_REPEATS * len(self.entries):
            pass_over(faults, "with an id that is taken", notify)
        elif faults:
            raise PeroneError(faults[0])
        return self.keep(list(first.values()))


class Positions:
    """Reads the position of each row of a table.

    Longitude and latitude are preferred to x and y, unless the user assigned x or y a column.
    `roles` holds the two roles in use, east first, and is empty if the table has no positions.
    `crs` is their coordinate system, which is None for x and y.
    """

    def __init__(self, records: Records) -> None:
        self._records = records
        pairs = [("longitude", "latitude"), ("x", "y")]
        if {"x", "y"} & records.source.columns.keys():
            pairs.reverse()
        self.roles: tuple[str, ...] = next((p for p in pairs if records.columns.keys() & p), ())
        self.crs = DEGREES if "latitude" in self.roles else None
        for role in set(self.roles) - records.columns.keys():
            records.require(role)

    def point(self, row: dict[str, Any]) -> tuple[float, float] | None:
        """Return (east, north), or None if either is blank. Bad text raises a `ValueError`."""
        if not self.roles:
            return None
        east, north = (self._coordinate(role, row[role]) for role in self.roles)
        return None if east is None or north is None else (east, north)

    def _coordinate(self, role: str, value: str | float | None) -> float | None:
        if not isinstance(value, str):  # The columns x and y are already numbers.
            return value
        parser = partial(coordinate_deg, hemispheres="ns" if role == "latitude" else "ew")
        return _parse_field(self._records.header(role), value, parser)


def read_location_table(source: Source, notify: Notify) -> Places:
    """Read a table of locations. If it has positions but no ids, its rows are numbered from 1."""
    records = Records(source, {"id": Role(LOCATION_NAMES)} | POSITION_ROLES, notify)
    points, crs = coordinates(records)
    if "id" in records.columns or points is None:
        records.require("id")
        names = records.frame["id"].to_list()
    else:
        names = [str(number + 1) for number in range(len(points))]
        advice = f"if there is one, name it with {source.flag('id')}"
        notify(f"{source.path}: no column of ids, so the locations are numbered from 1; {advice}")
    origins = map(records.table.place, records.frame["line"])
    return Places(list(map(Place, names, origins)), points, crs)


def coordinates(records: Records) -> tuple[Floats | None, str | None]:
    """Return the points [rows, 2] and their coordinate system, or two Nones if there are none.

    If the table has columns for positions, every row must have a position.
    """
    positions, points = Positions(records), []
    if not positions.roles:
        return None, None
    for role in positions.roles:
        records.require(role)
    for row in records.frame.select("line", *positions.roles).iter_rows(named=True):
        try:
            if (point := positions.point(row)) is None:
                raise ValueError("no position")
        except ValueError as error:
            raise PeroneError(f"{records.table.place(row['line'])}: {error}") from None
        points.append(point)
    return np.array(points, np.float64), positions.crs
