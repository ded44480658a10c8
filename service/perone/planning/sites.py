"""Reads a list of sites: a planner's own sheet, an export of OpenCelliD, or GeoJSON.

Each row is one cell. The main work is to give every cell a unique id, and to collect the other
names by which reports and tables of relations may refer to it. `cell_columns` reads the cell's
radio parameters, and `places.Positions` reads its position.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from perone.errors import PeroneError
from perone.planning import quantities
from perone.planning.cell_columns import CELL_ROLES, CellColumns, radio_of
from perone.planning.geojson import Features, is_geojson
from perone.planning.places import DEGREES, POSITION_ROLES, Place, Places, Positions
from perone.planning.records import Records, Role, Source, pass_over
from perone.tables.cell_names import CELL_ID, LOCAL_ID, numbering_of, within_site
from perone.tables.header import HeaderlessLayout
from perone.tables.names import id_key
from perone.tables.profiles import vendor_headings
from perone.tables.text import Notify

KEY_SEPARATOR = "/"
"""The separator in an id that is made of several columns, such as site and cell."""
CELL_OBJECTS = vendor_headings("cell")
"""The headings that vendors' exports use for the column of cell names."""

_SITE_NAMES = "sitename enodebname enbname gnodebname gnbname nodename nename "
_SITE_NAMES += vendor_headings("site_name")
_NODE_IDS = f"enodebid enbid enodeb enb gnodebid gnbid {vendor_headings('node')}"
_LOCAL_IDS = "cellid cell localcellid lcrid lncel cid ci"
_CELL_NUMBERS = vendor_headings("cell_number")
_ROLES = CELL_ROLES | {
    "id": Role(
        f"accesspoint accesspointid id cellname {CELL_OBJECTS} 小区名称 cellid cell sectorname "
        f"userlabel {_LOCAL_IDS} siteid site sitename name eci nci ecgi sectorid sector "
        f"{_SITE_NAMES} {_NODE_IDS}"
    ),
    # The next three identify the cell's site, and the three after them number it within the site.
    "site": Role("siteid site sitecode mast tower towerid", shares=True),
    "site_name": Role(_SITE_NAMES, shares=True),
    "node": Role(_NODE_IDS, shares=True),
    "local_id": Role(f"lncel {_LOCAL_IDS} {_CELL_NUMBERS} celllocalid", shares=True),
    "local_number": Role(vendor_headings("local_number"), shares=True),
    "cell_number": Role(f"cellid {_CELL_NUMBERS}", shares=True),
    "sector": Role("sector sectorid sectorno sectornumber"),
    "name": Role("name"),
    "operator": Role("operator operatorname mno plmn"),
    "mcc": Role("mcc"),
    "mnc": Role("mnc net"),
    "nci": Role("nci"),
    "eci": Role("eci"),
    "radio": Role("radio technology tech rat"),
    # OpenCelliD's location or tracking area, and its number for the cell.
    "area": Role("area lac tac"),
    "cell": Role("cell cid"),
}
_SITE_ROLES = ("site", "site_name", "node")
_RADIOS = ("GSM", "UMTS", "CDMA", "LTE", "NR", "NBIOT")
_OPENCELLID = HeaderlessLayout(
    (
        *("radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range", "samples"),
        *("changeable", "created", "updated", "averageSignal"),
    ),
    lambda row: len(row) >= 14 and row[0].upper() in _RADIOS,
)
_IDENTITY = {"LTE": "eci", "NR": "nci"}  # The field of `cell_id` that each radio uses.
_IDENTITY_BITS = {"nci": 36, "eci": 28}
# OpenCelliD drops leading zeros. Network codes of Canada, the USA and Mexico have three digits.
_THREE_DIGIT_COUNTRIES = {"302", "334", *map(str, range(310, 317))}
_LONGEST_ID = 128
_NULL_ISLAND_DEG = 1.0  # If any site is farther than this from 0° N 0° E, that point means unknown.

_Row = dict[str, Any]  # A row's values by role, and its `line`.


class _Site(NamedTuple):
    """A usable row, with its access point's fields, and its position if it has one."""

    row: _Row
    origin: str
    fields: dict[str, Any]
    point: tuple[float, float] | None


def read_sites(source: Source, where: Mapping[str, Sequence[str]], notify: Notify) -> Places:
    """Return the cells in the rows that meet `where`, which maps a heading to allowed values.

    A row that cannot be read is skipped and reported, but it is an error if most rows are bad. Ids
    may still be repeated in the result: see `Places.with_unique_ids`.
    """
    features = Features(source, notify) if is_geojson(source) else None
    roles = _ROLES if features else POSITION_ROLES | _ROLES
    records = Records(source, roles, notify, where, _OPENCELLID, features, lenient=True)
    columns = records.columns
    if "id" not in columns:
        records.require("id")
    is_opencellid = _has_opencellid_layout(records)
    # OpenCelliD has no names for cells, so their ids are made from their numbers.
    unnamed = is_opencellid and columns["id"] == columns["cell"] and "id" not in source.columns
    positions, cells = features or Positions(records), CellColumns(records, notify)
    sites, faults = [], []
    for row in records.frame.iter_rows(named=True):
        origin = records.table.place(row["line"])
        try:
            fields = cells.fields(row) | _cell_id_field(row, is_opencellid, unnamed)
            row["id"] = _opencellid_name(row) if unnamed else row["id"]
            if not 0 < len(row["id"]) <= _LONGEST_ID:
                fault = "too long" if row["id"] else "empty"
                raise ValueError(f"{records.header('id')} is {fault}")
            sites.append(_Site(row, origin, fields, positions.point(row)))
        except ValueError as error:
            faults.append(f"{origin}: {error}")
    if len(faults) > len(sites):
        raise PeroneError(f"{faults[0]}; {len(faults):,} of {records.frame.height:,} rows are bad")
    pass_over(faults, "that cannot be read", notify)
    sites = _without_repeats(sites, unnamed, notify)
    _mention_lost_identities(sites, notify)
    id_roles = ("id",) if unnamed else _id_roles(records, sites)
    if id_roles != ("id",):
        headers = " and ".join(repr(records.header(role)) for role in id_roles)
        notify(f"{source.path}: {records.header('id')!r} repeats, so ids are made of {headers}")
    return _as_places(sites, id_roles, _numberings(records), positions.crs)


def _has_opencellid_layout(records: Records) -> bool:
    """Return whether `cell` numbers the cells within an operator's network, not within a site."""
    roles = records.columns.keys()
    if not (roles >= {"radio", "mcc", "mnc", "cell"} and roles.isdisjoint(_SITE_ROLES)):
        return False
    return "radio" in records.source.columns or id_key(records.header("radio")) == "radio"


def _as_places(
    sites: list[_Site], id_roles: Sequence[str], numberings: Mapping[str, str], crs: str | None
) -> Places:
    """Give each site its id and aliases, and set aside the sites that have no position."""
    points = [site.point for site in sites if site.point]
    # Some lists write an unknown position as 0° north, 0° east.
    zero_is_unknown = crs == DEGREES and np.abs(points or 0).max() > _NULL_ISLAND_DEG
    placed, unplaced, kept_points = [], [], []
    for site in sites:
        name = KEY_SEPARATOR.join(site.row[role] for role in id_roles if site.row[role])
        radio, aliases = radio_of(site.row.get("radio", "")), _aliases(site.row, numberings)
        place = Place(name, site.origin, site.fields, radio, _operator(site.row), aliases)
        if site.point and not (zero_is_unknown and site.point == (0, 0)):
            placed.append(place)
            kept_points.append(site.point)
        else:
            unplaced.append(place)
    return Places(placed, np.array(kept_points), crs, unplaced) if placed else Places(unplaced)


def _without_repeats(sites: list[_Site], by_id_alone: bool, notify: Notify) -> list[_Site]:
    """Drop the rows that equal an earlier row, or with `by_id_alone` those that share its id.

    The second case is for OpenCelliD, which lists a cell again when its area changes.
    """
    first: dict[object, _Site] = {}
    repeats = []
    for site in sites:
        content = site.point, *(site.row | {"line": 0}).values()
        if first.setdefault(site.row["id"] if by_id_alone else content, site) is not site:
            repeats.append(f"{site.origin}: a cell is listed again")
    pass_over(repeats, "like it", notify)
    return list(first.values())


def _id_roles(records: Records, sites: list[_Site]) -> tuple[str, ...]:
    """Return the roles whose values, joined together, make a cell's id.

    Usually the id column is enough. It is not if it names the site, or if it numbers the cells
    within each site, which shows as a quarter or more of the rows repeating an id. The result is
    then the shortest combination of columns that tells the most cells apart. A name that only a few
    rows repeat is a slip, and must not change the ids of the other cells.
    """
    columns = records.columns

    def count_distinct(roles: Sequence[str]) -> int:
        return len({tuple(site.row[role] for role in roles) for site in sites})

    def other_columns(*roles: str) -> list[tuple[str, ...]]:
        """Return, as tuples of one, those roles that have a column other than the id's."""
        return [(role,) for role in roles if role in columns and columns[role] != columns["id"]]

    repeats = len(sites) - count_distinct(["id"])
    names_a_site = any(columns.get(role) == columns["id"] for role in _SITE_ROLES)
    if not repeats or not (names_a_site or 4 * repeats >= len(sites)):
        return ("id",)
    # An id is a stem, perhaps followed by a column for the sector and a column for the carrier.
    stems = [("id",), *other_columns("name", "eci", "nci")]
    if not names_a_site:
        stems += [(*site, "id") for site in other_columns(*_SITE_ROLES)]
    sectors = [(), *other_columns("sector", "azimuth_deg")]
    carriers = [(), *other_columns("band", "carrier", "arfcn")]
    options = (stem + sector + band for band, sector, stem in product(carriers, sectors, stems))
    return max(options, key=lambda roles: (count_distinct(roles), -len(roles)))


def _numberings(records: Records) -> dict[str, str]:
    """Return the role of the column that holds each way of numbering a cell within its site.

    Some vendors give a cell two numbers: a Local Cell ID (`LOCAL_ID`), and the Cell ID by which its
    neighbours know it (`CELL_ID`). The key "" is for a number that is not marked as either.
    """
    columns = records.columns
    roles = {"": "local_id", LOCAL_ID: "local_number", CELL_ID: "cell_number"}
    # A column that two roles have found is listed once, under the numbering that describes it.
    if columns.get("cell_number") == columns.get("local_id"):
        del roles[CELL_ID]
    is_local = "local_id" in columns and numbering_of(records.header("local_id")) == LOCAL_ID
    if is_local and "cell_number" not in columns:
        del roles[""]
    return {numbering: role for numbering, role in roles.items() if role in columns}


def _aliases(row: _Row, numberings: Mapping[str, str]) -> tuple[str, ...]:
    """Return the other names by which a table of relations, a report or a node may know a cell."""
    cleaned = ((role, quantities.identifier(v)) for role, v in row.items() if isinstance(v, str))
    texts = {role: text for role, text in cleaned if text}
    aliases = [texts[role] for role in ("eci", "nci", "name", "local_id") if role in texts]
    for numbering, role in numberings.items():
        sites = (texts[site] for site in _SITE_ROLES if site in texts and role in texts)
        aliases += [within_site(site, texts[role], numbering) for site in sites]
    return tuple(dict.fromkeys(aliases))


def _cell_id_field(row: _Row, is_opencellid: bool, unnamed: bool) -> dict[str, object]:
    """Return `{"cell_id": ...}` if the row has a valid global cell id, and else an empty dict.

    The row's numbers are rewritten in place as plain digits. A bad number raises a `ValueError`
    only if the cell is `unnamed`, because its id is then made from these numbers.
    """
    numbers = ["mcc", "mnc", "nci", "eci"]
    if is_opencellid:
        numbers += ["area", "cell"] if unnamed else ["cell"]
    try:
        for role in (role for role in numbers if role in row):
            row[role] = quantities._parse_field(role, row[role], quantities.whole_number) or ""
        if unnamed and (empty := [r for r in ("radio", "mcc", "mnc", "cell") if not row[r]]):
            raise ValueError(f"{empty[0]} is empty")
        if is_opencellid and (identity := _IDENTITY.get(radio_of(row["radio"]))):
            row[identity] = row.get(identity) or row["cell"]
        name = next((name for name in _IDENTITY_BITS if row.get(name)), None)
        if not (name and row.get("mcc") and row.get("mnc")):
            return {}
        if int(row[name]) >= 2 ** _IDENTITY_BITS[name]:
            raise ValueError(f"{row[name]} is more than the {_IDENTITY_BITS[name]} bits of {name}")
        if max(len(row["mcc"]), len(row["mnc"])) > 3:
            raise ValueError("mcc and mnc have at most 3 digits")
    except ValueError:
        if unnamed:
            raise
        return {}
    cell_id = {"mcc": row["mcc"].zfill(3), "mnc": _network_code(row), name: int(row[name])}
    return {"cell_id": cell_id}


def _mention_lost_identities(sites: list[_Site], notify: Notify) -> None:
    """Report the cells that have an ECI or NCI, but from which no `cell_id` could be made."""
    numbered = (site for site in sites if site.row.get("eci") or site.row.get("nci"))
    if lost := [site.origin for site in numbered if "cell_id" not in site.fields]:
        notify(
            f"{lost[0]}: no cell_id, which needs an mcc, an mnc, and a valid eci or nci; "
            f"{len(lost):,} such cell(s) are kept without one. Only the A1 export needs it"
        )


def _opencellid_name(row: _Row) -> str:
    """Return an id such as `LTE-222-01-3160321` for a cell that has no name.

    In LTE and NR, a cell's number is unique within the operator's network. In older technologies it
    is unique only within an area, so the id includes the area.
    """
    radio = radio_of(row["radio"])
    area = [] if radio in _IDENTITY or not row.get("area") else [row["area"]]
    return "-".join([radio, row["mcc"], _network_code(row), *area, row["cell"]])


def _network_code(row: _Row) -> str:
    """Return the row's mobile network code (MNC) with its leading zeros."""
    return str(row["mnc"]).zfill(3 if row["mcc"] in _THREE_DIGIT_COUNTRIES else 2)


def _operator(row: _Row) -> str:
    """Return the operator's codes, such as `222-01`, or else its name, or else ""."""
    if row.get("mcc") and row.get("mnc"):
        return f"{row['mcc'].zfill(3)}-{_network_code(row)}"
    return id_key(row.get("operator", ""))
