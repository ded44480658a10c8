"""Builds a `Network` from a network document.

Pydantic has already checked each field by itself. This module makes the checks that span several
fields, enforces the limits on size, and takes the links from the document's list or computes them
from geometry. `neighbourhood` builds the networks that have `neighbours`.
"""

import math
from collections.abc import Sequence

import numpy as np

from perone.errors import InvalidError
from perone.model.document import MAX_LINKS, MAX_LOCATIONS, AccessPoint, NetworkDocument, Place
from perone.model.handover import Handover
from perone.model.neighbourhood import network_of_neighbours
from perone.model.network import Network, _Links
from perone.model.objective import Floats
from perone.model.radio import Radio, signal_db
from perone.model.transmitters import BEAMWIDTH_DEG, Transmitters

MAX_STATE_BYTES = 2**30
MAX_PAIRS = 100_000_000  # Locations times access points, where rates come from geometry.


def build_network(document: NetworkDocument, *, stored: bool = False) -> Network:
    """Return the network that the document describes, or raise an `InvalidError`.

    Pass `stored` for a document that the service accepted earlier. The present limits on links and
    on the size of the state do not apply to such a document.
    """
    if document.neighbours is not None:
        if not stored:
            _check_size_of_neighbours(document)
        return network_of_neighbours(document, _unique_ids("access_points", document.access_points))
    if (document.locations is None) == (document.grid is None):
        raise InvalidError("locations", "give exactly one of locations, grid and neighbours")
    if document.links is not None and document.radio is not None:
        raise InvalidError("links", "give links or radio, not both")
    access_points = _unique_ids("access_points", document.access_points)
    if grid := document.grid:
        if grid.rows * grid.columns > MAX_LOCATIONS:
            raise InvalidError("grid", f"more than {MAX_LOCATIONS:,} locations")
        locations = tuple(str(n + 1) for n in range(grid.rows * grid.columns))
    else:
        locations = _unique_ids("locations", document.locations or [])

    if not stored:
        _check_size(document, len(locations))
    if document.links is None:
        links = _links_from_geometry(document, locations)
    else:
        links = _links_from_list(document, locations, access_points)
    return Network._from_document(document, locations, links)


def _unique_ids(field: str, places: Sequence[Place]) -> tuple[str, ...]:
    """Return the ids of the places, and reject an id that is repeated."""
    first_index: dict[str, int] = {}
    for index, place in enumerate(places):
        if first_index.setdefault(place.id, index) != index:
            raise InvalidError(f"{field}.{index}.id", f"{place.id!r} is repeated")
    return tuple(first_index)


def _required_values(field: str, places: Sequence[Place], *names: str) -> Floats:
    """Return the named attributes as an array [places, names], and reject a missing value."""
    table = np.array([[getattr(place, name) for name in names] for place in places], np.float64)
    for row, column in np.argwhere(np.isnan(table))[:1]:
        raise InvalidError(f"{field}.{row}.{names[column]}", "required when there are no links")
    return table


def positions(document: NetworkDocument) -> tuple[Floats, Floats] | None:
    """Return the points of the locations and of the access points, or None if any is missing."""
    try:
        return points(document), _required_values("access_points", document.access_points, "x", "y")
    except InvalidError:
        return None


def points(document: NetworkDocument) -> Floats:
    """Return the x and y [locations, 2] in metres. A grid's locations are its squares' centres."""
    if grid := document.grid:
        row, column = np.divmod(np.arange(grid.rows * grid.columns), grid.columns)
        return np.asarray((np.column_stack([column, row]) + 0.5) * grid.side_m)
    return _required_values("locations", document.locations or [], "x", "y").reshape(-1, 2)


def transmitters(cells: Sequence[AccessPoint], radio: Radio) -> Transmitters:
    """Return the cells as arrays, with NaN for a position or a power that is not given.

    Carriers are numbered in order of appearance. All cells that name no carrier share one number.
    """
    given = np.array([(cell.x, cell.y, cell.power_dbm) for cell in cells], np.float64)
    widths = [
        np.inf if cell.azimuth_deg is None else cell.beamwidth_deg or BEAMWIDTH_DEG
        for cell in cells
    ]
    numbers: dict[str | None, int] = {}
    return Transmitters(
        points=given[:, :2],
        power_mw=10 ** (given[:, 2] / 10),
        azimuth_deg=np.array([cell.azimuth_deg or 0.0 for cell in cells]),
        beamwidth_deg=np.array(widths),
        bandwidth_hz=np.array([cell.bandwidth_hz or radio.bandwidth_hz for cell in cells]),
        carrier=np.array([numbers.setdefault(cell.carrier, len(numbers)) for cell in cells]),
    )


def _links_from_geometry(document: NetworkDocument, locations: tuple[str, ...]) -> _Links:
    """Return the links that the radio model computes from the positions and the powers."""
    radio = document.radio or Radio()
    _required_values("access_points", document.access_points, "x", "y", "power_dbm")
    cells = transmitters(document.access_points, radio)
    chosen, rates, received_mw = radio.links(points(document), cells)
    usable = rates >= 1e-30  # The least rate that a listed link may have.
    for index in np.flatnonzero(~usable[:, 0])[:1]:
        cause = f"location {locations[index]!r} has no link, as every access point is too far away"
        raise InvalidError("radio", cause)
    rates = rates[usable]
    if any(cell.carrier or cell.bandwidth_hz for cell in document.access_points):
        signals = 10 * np.log10(received_mw[usable])
    else:
        signals = signal_db(rates, radio.bandwidth_hz)
    return np.nonzero(usable)[0], chosen[usable], rates, signals


def _links_from_list(
    document: NetworkDocument, locations: tuple[str, ...], access_points: tuple[str, ...]
) -> _Links:
    """Return the links that the document lists, sorted by location."""
    rows = {name: index for index, name in enumerate(locations)}
    columns = {name: index for index, name in enumerate(access_points)}
    rates: dict[tuple[int, int], float] = {}
    for index, link in enumerate(document.links or ()):
        if link.location not in rows:
            raise InvalidError(f"links.{index}.location", f"unknown id {link.location!r}")
        if link.access_point not in columns:
            raise InvalidError(f"links.{index}.access_point", f"unknown id {link.access_point!r}")
        pair = rows[link.location], columns[link.access_point]
        if pair in rates:
            cause = f"{link.location!r} to {link.access_point!r} is repeated"
            raise InvalidError(f"links.{index}", cause)
        rates[pair] = link.rate_bps
    row, column = np.array(list(rates), np.intp).reshape(-1, 2).T
    for unlinked in np.setdiff1d(np.arange(len(locations)), row)[:1]:
        raise InvalidError("links", f"location {locations[unlinked]!r} has no link")
    order = np.argsort(row, kind="stable")
    rates_bps = np.array(list(rates.values()))
    return row[order], column[order], rates_bps[order], _link_signals(document, rates_bps)[order]


def _link_signals(document: NetworkDocument, rates: Floats) -> Floats:
    """Return each link's signal in dB: as given, or else estimated from its rate."""
    signals = np.array([link.signal_dbm for link in document.links or ()], np.float64)
    if np.isnan(signals).all():
        # Listed rates come with no bandwidth: take the fastest link to carry 8 bit/s per Hz.
        return signal_db(rates, rates.max() / 8)
    for index in np.flatnonzero(np.isnan(signals))[:1]:
        raise InvalidError(f"links.{index}.signal_dbm", "give it for all links or for none")
    return signals


def _check_size(document: NetworkDocument, locations: int) -> None:
    """Reject a network of locations that has too many links, or whose state would be too large."""
    sites, links = len(document.access_points), len(document.links or ())
    if document.links is None:
        links = locations * min((document.radio or Radio()).candidates, sites)
        if links > MAX_LINKS:
            raise InvalidError("radio.candidates", f"more than {MAX_LINKS:,} links")
        if locations * sites > MAX_PAIRS:
            cause = f"more than {MAX_PAIRS:,} pairs of location and access point; list the links"
            raise InvalidError("radio", cause)
    _check_state_size(document, links, locations, locations)


def _check_size_of_neighbours(document: NetworkDocument) -> None:
    """Reject a network of neighbours whose state would be too large.

    The learners need locations, so they run on virtual ones. A cell has one for the users that stay
    on it. A relation has one, called a band, for the users that each further 2 dB or so of offset
    would hand over. A band has two links: one to each of the relation's cells.
    """
    cells, relations = len(document.access_points), len(document.neighbours or ())
    handover = document.handover or Handover()
    own_db = (each.max_offset_db for each in document.neighbours or ())
    reach_db = (handover.max_offset_db if each is None else each for each in own_db)
    bands = sum(1 + math.ceil(max(each - handover.hysteresis_db, 0) / 2) for each in reach_db)
    other_bytes = document.schedule.remembered_slots * (2 * relations + 24 * cells) + 64 * relations
    _check_state_size(document, cells + 2 * bands, cells + bands, cells, other_bytes)


def _check_state_size(
    document: NetworkDocument, links: int, locations: int, demands: int, other_bytes: int = 0
) -> None:
    """Estimate the size of the stored state, and reject the document if that is over the limit.

    `demands` is the number of values in one slot's demand, and `other_bytes` is the size of any
    state that only this kind of network has. A stored number takes 8 bytes.
    """
    schedule, sites = document.schedule, document.access_points
    size = other_bytes + schedule.zones * 8 * (links + locations + 3 * demands + 64)
    if document.feed:  # Each decided slot keeps both learners' shares until it is observed.
        size += (document.feed.delay_slots + 1) * 8 * (2 * links + 3 * demands)
    bytes_per_slot = 8 * (len(sites) + 64) + sum(len(site.id) for site in sites)
    size += schedule.remembered_slots * bytes_per_slot
    if size > MAX_STATE_BYTES:
        cause = f"the state would take {size / 2**30:.1f} GiB, over the limit of 1 GiB"
        cure = "use fewer zones, longer slots, or fewer links or relations"
        raise InvalidError("schedule", f"{cause}; {cure}")
