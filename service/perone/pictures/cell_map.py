"""The geometry of the map of one slot: cells coloured by load, and an arrow for each large move.

Lengths are in the units of the SVG picture, whose y axis points down, unless metres are named.
"""

import re
from dataclasses import dataclass
from itertools import islice
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from perone.errors import InvalidError
from perone.model import build
from perone.model.document import NetworkDocument
from perone.model.network import Network
from perone.model.objective import Floats
from perone.pictures.moment import CellLoads, Moment
from perone.pictures.templates import decibels, percent

_WIDTH = 520
_LEAST_HEIGHT = 130
_MOST_HEIGHT = 470
_MARGIN = 26
_MOST_CELLS = 48  # A larger network is shown only around one cell.
# This many cells count as the most important. They are named first where labels collide, and a map
# without positions shows only them.
_MOST_INVOLVED = 10
_MAST_M = 15.0  # Cells within this many metres of each other share a mast.
_SAME_SECTOR_DEG = 25  # Cells of a mast point the same way if their azimuths differ by less.
_DISC_RADIUS = 14.0  # The largest radius of a cell that is drawn as a disc.
_MAST_RADIUS = 108.0  # The largest radius of a mast with sectors.
_HUB = 0.22  # This fraction of a mast's radius is left empty at its centre.
_MOST_ARROWS = 9
_LEAST_ARROW = 0.15  # A move below this fraction of the first move's load would only add clutter.
_SHORT_ARROW = 50  # A shorter arrow is drawn beside its cells, with its label beside the arrow.
_ALONG = 0.5, 0.35, 0.65, 0.2, 0.8  # These fractions of an arrow's length are tried for its label.
_MOST_TILES = 3000
_TILE_STEPS = 4  # The share that left a location is rounded to this many strengths of colour.
_LETTER_WIDTH = 5.7
_LINE_HEIGHT = 11.0
_LONGEST_LABEL = 16  # In characters.


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a network's cells and locations are. A value that the document leaves out is NaN.

    Attributes:
        sites: [cells, 2], in metres east and north.
        azimuth_deg: [cells], clockwise from north.
        locations: [locations, 2], in metres. It is None unless every location has a position.
    """

    sites: Floats
    azimuth_deg: Floats
    locations: Floats | None = None

    @classmethod
    def from_document(cls, document: NetworkDocument) -> "Layout":
        """Return the layout that a network's document gives."""
        cells = np.array([(c.x, c.y, c.azimuth_deg) for c in document.access_points], np.float64)
        try:
            locations = build.points(document) if document.grid or document.locations else None
        except InvalidError:
            locations = None
        return cls(cells[:, :2], cells[:, 2], locations)

    @classmethod
    def unknown(cls, cells: int) -> "Layout":
        """Return a layout for this number of cells, none of which has a position."""
        return cls(np.full((cells, 2), np.nan), np.full(cells, np.nan))


@dataclass(frozen=True)
class Shape:
    """One cell's outline, as an SVG `path`. The cell that is the map's focus is highlighted."""

    cell: CellLoads
    path: str
    is_focus: bool


@dataclass(frozen=True)
class Arrow:
    """One move, as SVG paths for the curved shaft and the `head`, with a `title` for a tooltip."""

    path: str
    head: str
    width: float
    title: str


@dataclass(frozen=True)
class Label:
    """A text centred on a point. `kind` holds its classes in `style.css`."""

    x: float
    y: float
    text: str
    kind: str


@dataclass(frozen=True)
class CellMap:
    """Everything that the macro `cell_map` in `macros.html` draws.

    Attributes:
        tiles: the locations as SVG paths of dots. The key of a path is the fraction of its
            locations' traffic that is not on the strongest access point, rounded to a quarter.
        tile_side: the size of those dots.
        is_schematic: whether the picture is only a diagram, because its main cell has no position.
        around: if there are too many cells to show, the id of the cell whose surroundings are
            shown.
    """

    width: int
    height: float
    shapes: list[Shape]
    arrows: list[Arrow]
    labels: list[Label]
    tiles: dict[float, str]
    tile_side: float
    is_schematic: bool
    around: str | None


@dataclass(frozen=True, eq=False)
class _Frame:
    """The mapping from metres to the picture, and the `radius` that a mast is drawn with."""

    centre: Floats
    scale: float
    radius: float
    height: float

    def place(self, points: Floats) -> Floats:
        """Return the positions in the picture of `points` [..., 2], which are in metres."""
        middle = np.array([_WIDTH, self.height]) / 2
        return np.asarray(middle + (points - self.centre) * self.scale * [1, -1])


def cell_map(
    layout: Layout, moment: Moment, focus: int | None = None, shares: Floats | None = None
) -> CellMap:
    """Return the map around the cell with the index `focus`, or else around the busiest cell.

    If `shares` [links] are given and the layout has locations, the locations are drawn too.
    """
    centre = moment.busiest[0] if focus is None else focus
    involved = _involved_cells(moment, centre)
    placed = np.flatnonzero(np.isfinite(layout.sites.sum(axis=1)))
    if is_schematic := centre not in placed:
        cells = involved  # They are spread evenly around an ellipse.
        sites = 1000 * _direction(360 * np.arange(len(cells)) / len(cells) - 90) * [1, -0.7]
        azimuths = np.full(len(cells), np.nan)
    else:
        metres = np.hypot(*(layout.sites[placed] - layout.sites[centre]).T)
        cells = np.sort(placed[np.lexsort((placed != centre, metres))[:_MOST_CELLS]])
        sites, azimuths = layout.sites[cells], layout.azimuth_deg[cells]
    is_part = not is_schematic and len(cells) < len(placed)
    locations = None if shares is None or is_schematic else layout.locations
    # A mast is identified by the first of the drawn cells that stands on it.
    mast_of = (np.hypot(*(sites[:, None] - sites).T) <= _MAST_M).argmax(axis=0)
    masts = np.unique(mast_of)
    has_sectors = bool(np.isfinite(azimuths).any()) or len(masts) < len(cells)
    frame = _fit_frame(sites[masts], None if is_part else locations, has_sectors)

    # Draw each mast's cells. `anchors` are the points at which arrows start and end, by cell id.
    # `names` and `figures` are the labels with ids and with loads.
    shapes, anchors, names, figures = [], {}, [], []
    places = frame.place(sites[masts])
    for mast, at, apart in zip(masts, places, _nearest_distances(places), strict=True):
        members = cells[mast_of == mast].tolist()
        rows = [moment.cell(cell) for cell in members]
        if prefix := _shared_prefix([row.id for row in rows]):
            names.append(_label(at, prefix[:-1], "mast"))
        radius = frame.radius if has_sectors else float(np.clip(0.48 * apart, 4, _DISC_RADIUS))
        outlines = _outlines(at, azimuths[mast_of == mast], radius)
        for cell, row, (path, middle, room) in zip(members, rows, outlines, strict=True):
            shapes.append(Shape(row, path, cell == focus))
            anchors[row.id], name = middle, row.id.removeprefix(prefix)
            load, ink = "out" if row.shade == "out" else percent(row.shown), f"on-{row.shade}"
            # A large shape holds its load and its name, a medium one only its load, and a small
            # one neither. A name that does not fit inside goes below the shape.
            if room > 2 * _DISC_RADIUS:
                figures.append(_label(middle + np.array([0, 6]), load, f"load {ink}"))
                names.append(_label(middle - [0, 6], name, ink))
                continue
            if room >= 1.5 * _DISC_RADIUS:
                figures.append(_label(middle, load.rstrip("%"), f"load {ink}"))
            below = _label(middle + np.array([0, room / 2 + 8]), name, "name")
            if cell in involved:  # Where labels collide, the earlier one is kept.
                names.insert(0, below)
            elif room >= 1.5 * _DISC_RADIUS:
                names.append(below)

    labels: list[Label] = []
    for label in [*figures, *names]:
        if _is_free(label, labels):
            labels.append(label)
    arrows, offset_labels = _arrows(moment, anchors, focus, labels)
    labels += offset_labels
    shapes.sort(key=lambda shape: shape.is_focus)  # The focus is drawn last, on top.
    tiles, side = dict[float, str](), 0.0
    if locations is not None and shares is not None:
        tiles, side = _tiles(frame.place(locations), moment, shares, frame.height)
    height = round(frame.height)
    around = moment.network.access_points[centre] if is_part else None
    return CellMap(_WIDTH, height, shapes, arrows, labels, tiles, side, is_schematic, around)


def _involved_cells(moment: Moment, centre: int) -> np.ndarray:
    """Return the cells that matter most: `centre`, the ends of the chief moves, and the busiest."""
    index = moment.network.access_point_index
    moves = moment.moves(_MOST_ARROWS, centre) + moment.moves(_MOST_ARROWS)
    ends = [index[end.id] for move in moves for end in (move.source, move.target)]
    chosen = dict.fromkeys([centre, *ends, *moment.busiest[:_MOST_INVOLVED]])
    return np.array(list(chosen)[:_MOST_INVOLVED])


def _fit_frame(masts: Floats, locations: Floats | None, has_sectors: bool) -> _Frame:
    """Return the largest frame in which all fits, with masts as wide as their spacing allows."""
    points = masts if locations is None else np.concatenate([masts, locations])
    extent, room = np.ptp(points, axis=0), np.array([_WIDTH, _MOST_HEIGHT]) - 2 * _MARGIN
    radius = _MAST_RADIUS if has_sectors else _DISC_RADIUS
    if len(masts) > 1:
        half = 0.48 * np.quantile(_nearest_distances(masts), 0.25)
        radius = float(np.clip(half * (room / (extent + 2 * half)).min(), 7, radius))
    scale = float(((room - 2 * radius) / np.maximum(extent, 1)).min())
    height = max(extent[1] * scale + 2 * (radius + _MARGIN), _LEAST_HEIGHT)
    return _Frame(points.min(axis=0) + extent / 2, scale, radius, height)


def _nearest_distances(points: Floats) -> Floats:
    """Return each point's distance to the nearest other point, or infinity if there is none."""
    return np.asarray(KDTree(points).query(points, 2)[0][:, 1])


def _direction(bearing_deg: Floats | float) -> Floats:
    """Return the picture's unit vector for each compass bearing. North is up."""
    return np.stack([np.sin(np.radians(bearing_deg)), -np.cos(np.radians(bearing_deg))], axis=-1)


def _xy(point: Floats) -> str:
    """Format a point for an SVG path."""
    return f"{point[0]:.1f} {point[1]:.1f}"


def _outlines(at: Floats, azimuths: Floats, radius: float) -> list[tuple[str, Floats, float]]:
    """Return the SVG path, the middle and the radial depth of each cell of the mast that is `at`.

    A lone cell with no azimuth is a disc. Other cells are wedges, and wedges that point the same
    way lie in concentric rings.
    """
    if len(azimuths) == 1 and np.isnan(azimuths[0]):
        r = round(min(radius, _DISC_RADIUS), 1)
        return [(f"M{_xy(at)}m-{r} 0a{r} {r} 0 1 0 {2 * r} 0a{r} {r} 0 1 0 -{2 * r} 0z", at, 2 * r)]
    spread = 360 * np.arange(len(azimuths)) / len(azimuths)
    bearings = np.where(np.isnan(azimuths), spread, azimuths)
    apart = np.abs((bearings[:, None] - bearings + 180) % 360 - 180)
    same_way = apart < _SAME_SECTOR_DEG
    rings = np.tril(same_way, -1).sum(axis=1)
    halves = np.minimum(np.where(same_way, 360, apart).min(axis=1) / 2 - 3, 55)
    depth = radius * (1 - _HUB) / (rings.max() + 1)
    found = []
    for bearing, ring, half in zip(bearings, rings, halves, strict=True):
        inner = radius * _HUB + ring * depth
        outer, left, right = inner + depth, _direction(bearing - half), _direction(bearing + half)
        path = (
            f"M{_xy(at + outer * left)}A{outer:.1f} {outer:.1f} 0 0 1 {_xy(at + outer * right)}"
            f"L{_xy(at + inner * right)}A{inner:.1f} {inner:.1f} 0 0 0 {_xy(at + inner * left)}z"
        )
        found.append((path, at + (inner + 0.55 * depth) * _direction(bearing), depth))
    return found


def _shared_prefix(ids: list[str]) -> str:
    """Return the longest prefix that ends in a separator and is common to a mast's cell ids.

    For "north-1" and "north-2" it is "north-". It is empty if there is none, or only one cell.
    """
    ends = [found.end() for found in re.finditer(r"(?<=.)[\W_](?=.)", min(ids, key=len))]
    shared = [ids[0][:end] for end in ends if len({name[:end] for name in ids}) == 1]
    return shared[-1] if shared and len(ids) > 1 else ""


def _arrows(
    moment: Moment, anchors: dict[str, Floats], focus: int | None, taken: list[Label]
) -> tuple[list[Arrow], list[Label]]:
    """Return the arrows for the chief moves between drawn cells, and labels for their offsets.

    An offset is labelled only where there is room beside the labels that are `taken`.
    """
    drawn = moment.network.flagged(tuple(anchors))
    arrows, labels = [], list[Label]()
    moves = moment.moves(_MOST_ARROWS, focus, among=drawn)
    for move in (each for each in moves if each.load >= _LEAST_ARROW * moves[0].load):
        width = float(np.clip(1.4 + 14 * move.load, 1.4, 4.5))
        tail, bend, tip = _curve(anchors[move.source.id], anchors[move.target.id])
        back = _unit(bend - tip) * (5 + 1.3 * width)
        neck, wing = tip + back, back[::-1] * [0.5, -0.5]
        shaft = f"M{_xy(tail)}Q{_xy(bend)} {_xy(neck)}"
        head = f"M{_xy(tip)}L{_xy(neck + wing)}L{_xy(neck - wing)}z"
        title = f"{move.source.id} → {move.target.id}: {percent(move.load)} of load, modelled"
        arrows.append(Arrow(shaft, head, round(width, 1), title))
        if move.offset_db is not None:
            along = [(1 - t) ** 2 * tail + 2 * t * (1 - t) * bend + t**2 * neck for t in _ALONG]
            if np.hypot(*(tip - tail)) < _SHORT_ARROW:  # A label on it would hide it.
                along = [point + 15 * _perpendicular(tail, tip) for point in along]
            places = (_label(point, decibels(move.offset_db), "offset") for point in along)
            labels += islice((each for each in places if _is_free(each, taken + labels)), 1)
    return arrows, labels


def _curve(start: Floats, end: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the tail, control point and tip of an arrow that keeps clear of its cells' labels."""
    length, aside = float(np.hypot(*(end - start))), _perpendicular(start, end)
    if length < _SHORT_ARROW:
        beside = aside * (16 + 13 * abs(aside[0]))  # Labels are wider than they are high.
        middle, half = (start + end) / 2 + beside, 14 * _unit(end - start)
        return middle - half, middle, middle + half
    bend = (start + end) / 2 + aside * min(0.16 * length, 40)
    arriving = _unit(bend - end)
    # An arrow that arrives from below stops earlier, because the cell's name is there.
    clear = 30 if arriving[1] > 0.7 and length > 80 else 18
    return start + 18 * _unit(bend - start), bend, end + clear * arriving


def _unit(vector: Floats) -> Floats:
    """Return the vector scaled to a length of 1. A zero vector stays zero."""
    return vector / max(float(np.hypot(*vector)), 1e-6)


def _perpendicular(start: Floats, end: Floats) -> Floats:
    """Return a unit vector at a right angle to the line from `start` to `end`."""
    return np.asarray(_unit(end - start)[::-1] * [1, -1])


def _tiles(
    points: Floats, moment: Moment, shares: Floats, height: float
) -> tuple[dict[float, str], float]:
    """Return the `tiles` and the `tile_side` of a `CellMap`, for locations at these `points`.

    If there are too many locations to draw, only those with the largest moved shares are kept.
    """
    network = cast(Network, moment.network)  # Only a moment of locations comes with shares.
    away = np.ceil(_TILE_STEPS * network.location_sum(shares * (1 - network.strongest)) - 0.2)
    inside = np.flatnonzero(((points >= 0) & (points <= [_WIDTH, height])).all(axis=1))
    distinct = np.unique(points[inside], axis=0)
    side = np.median(_nearest_distances(distinct)) if len(distinct) > 1 else 20
    if len(inside) > _MOST_TILES:
        inside = inside[np.argsort(-away[inside])[: min(_MOST_TILES, (away[inside] > 0).sum())]]
    tiles = {}
    for step in np.unique(away[inside]).tolist():  # `abs` turns the step −0.0 into 0.0.
        dots = points[inside[away[inside] == step]]
        tiles[abs(step) / _TILE_STEPS] = "".join(f"M{_xy(dot)}h0" for dot in dots)
    return tiles, round(float(np.clip(0.92 * side, 2, 48)), 1)


def _label(at: Floats, text: str, kind: str) -> Label:
    """Return a label that stays within the picture's width.

    A long text is cut at the front, because ids usually differ at their ends.
    """
    text = text if len(text) <= _LONGEST_LABEL else f"…{text[1 - _LONGEST_LABEL :]}"
    half = _LETTER_WIDTH * len(text) / 2
    return Label(round(float(np.clip(at[0], half, _WIDTH - half)), 1), round(at[1], 1), text, kind)


def _is_free(label: Label, others: list[Label]) -> bool:
    """Return whether the label overlaps none of the others."""
    return not any(
        abs(label.y - other.y) < _LINE_HEIGHT
        and abs(label.x - other.x) < _LETTER_WIDTH * (len(label.text) + len(other.text)) / 2
        for other in others
    )
