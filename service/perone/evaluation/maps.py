"""Matplotlib maps of a network document, by which a user can check it.

`coverage_map` shows which access point reaches each location fastest, and `neighbour_map` shows
which cells are neighbours. Positions are in metres, as arrays [..., 2] of east and north.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from scipy.spatial import KDTree

from perone.evaluation.lettering import as_written
from perone.evaluation.page import canvas
from perone.model.build import transmitters
from perone.model.cells import Cells
from perone.model.document import AccessPoint
from perone.model.network import Network
from perone.model.objective import Floats
from perone.model.radio import Radio

_MOST_LABELS = 40  # A map with more cells than this names none of them.
_MOST_CARRIERS = 8  # With more carriers than this, one row of maps shows them all together.
_MAST_M = 10.0  # Cells within this distance of each other are taken to share a mast.
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2  # The corners of a unit square.
# Twenty colours, with the ten dark ones first.
_PALETTE = colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)])


def coverage_map(
    title: str,
    network: Network,
    locations: Floats,
    sites: Floats,
    cells: Sequence[AccessPoint] = (),
) -> Figure:
    """Draw two maps of each location's fastest link: its access point, and its rate.

    Args:
        locations: [locations, 2], the position of each location.
        sites: [access points, 2], the position of each access point.
        cells: the document's access points. If they are given, sectors are drawn as wedges, and
            each carrier gets its own pair of maps.
    """
    cells = cells or [AccessPoint(id=name) for name in network.access_points]
    carriers = list(dict.fromkeys(cells[j].carrier for j in np.unique(network.link_access_point)))
    # For each row of maps: the end of its title, and the indices of its access points.
    rows = {"": list(range(len(cells)))}
    if 1 < len(carriers) <= _MOST_CARRIERS:
        rows = {}
        for carrier in carriers:
            members = [index for index, cell in enumerate(cells) if cell.carrier == carrier]
            rows[f" on {carrier or 'no named carrier'}"] = members
    figure = canvas(0.6 + 4.8 * len(rows))
    panels = figure.subplots(len(rows), 2, sharex=True, sharey=True, squeeze=False)
    for (heading, members), (serving, rate_axes) in zip(rows.items(), panels, strict=True):
        part = _subnetwork(network, members)
        points = locations[[network.location_index[name] for name in part.locations]]
        own = [cells[index] for index in members]
        draw_association(serving, part, part.fastest, points, sites[members], own)
        as_written(serving.set_title(f"Access point of the fastest link{heading}"))
        serving.set(ylabel="metres")
        tiles = _draw_tiles(rate_axes, points, sites)
        tiles.set(array=part.location_max(part.link_rate_bps) / 1e6, norm=LogNorm())
        _draw_cells(rate_axes, sites[members], own, np.ones((len(own), 4)))
        rate_axes.set(title="Its rate")
        bar = figure.colorbar(tiles, ax=rate_axes, label="Mbit/s", shrink=0.8, format="%g")
        if np.ptp(np.log10(bar.ax.get_ylim())) < 2:
            bar.ax.yaxis.set_minor_formatter("{x:g}")
    as_written(figure.suptitle(title))
    return figure


def _subnetwork(network: Network, members: list[int]) -> Network:
    """Return a network of only these access points, and the locations that are linked to them."""
    names = tuple(network.access_points[index] for index in members)
    part = replace(network, down=tuple(set(network.access_points) - set(names))).in_service()
    index = np.searchsorted(members, part.link_access_point)
    return replace(part, access_points=names, link_access_point=index)


def neighbour_map(title: str, relations: Cells, cells: Sequence[AccessPoint]) -> Figure:
    """Draw the cells that have a position, coloured by carrier, with a line for each relation.

    A line is wider for more handovers. It is grey if it joins two carriers, and dashed if the
    relation is locked.
    """
    figure = canvas(9)
    axes = figure.subplots()
    arrays = transmitters(cells, Radio())
    placed = np.isfinite(arrays.points.sum(axis=1))
    colours = _PALETTE[arrays.carrier % len(_PALETTE)]
    drawn = [cell for cell, has_position in zip(cells, placed, strict=True) if has_position]
    # Each carrier has a ring of its own, so that the bands of one sector do not hide each other.
    rings = np.array([arrays.carrier, arrays.carrier + 1]).T / (arrays.carrier.max() + 1)
    anchors = arrays.points.copy()
    pale_colours, radii = 0.65 + 0.35 * colours[placed], 1.5 * np.sqrt(rings[placed])
    anchors[placed] = _draw_wedges(axes, arrays.points[placed], drawn, pale_colours, radii)
    shown = placed[relations.source] & placed[relations.target]
    source, target = relations.source[shown], relations.target[shown]
    handovers = np.nan_to_num(relations.handovers[shown])
    same_carrier = arrays.carrier[source] == arrays.carrier[target]
    lines = LineCollection(
        list(np.stack([anchors[source], anchors[target]], axis=1)),
        linewidths=(0.4 + 3 * handovers / handovers.max(initial=1))
        * min(1, 10 / len(drawn) ** 0.5),
        colors=np.where(same_carrier[:, None], colours[source], (0.5, 0.5, 0.5, 1)),
        linestyles=["--" if locked else "-" for locked in relations.locked[shown]] or "-",
        alpha=0.6,
        zorder=3,
    )
    axes.add_collection(lines)
    _draw_labels(axes, [cell.id for cell in drawn], anchors[placed], arrays.points[placed])
    carriers = {cell.carrier: colour for cell, colour in zip(cells, colours, strict=True)}
    if any(carriers) and len(carriers) <= len(_PALETTE):
        patches = [Patch(color=colour) for colour in carriers.values()]
        names = [carrier or "not named" for carrier in carriers]
        legend = figure.legend(patches, names, title="Carrier", loc="outside right center")
        for text in legend.texts:
            as_written(text)
    axes.set(xlabel="metres", ylabel="metres")
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_title("Wider lines have more handovers; grey ones join carriers; dashed are locked")
    axes.autoscale()
    as_written(figure.suptitle(title))
    return figure


def draw_association(
    axes: Axes,
    network: Network,
    shares: Floats,
    locations: Floats,
    sites: Floats,
    cells: Sequence[AccessPoint] = (),
) -> None:
    """Draw each location in the colour of the access point that has its largest share.

    A location is ringed if that share is below nine tenths. `shares` is [links], and the last three
    arguments are as in `coverage_map`.
    """
    colours = _site_colours(sites)
    serving = network.link_access_point[network.wholly_on_best(shares) > 0]
    _draw_tiles(axes, locations, sites).set(facecolor=0.45 + 0.55 * colours[serving])
    east, north = locations[network.location_max(shares) < 0.9].T
    size = min(300, 30_000 / len(locations))
    axes.scatter(east, north, size, facecolors="none", edgecolors="black", linewidths=0.5)
    _draw_labels(axes, network.access_points, _draw_cells(axes, sites, cells, colours), sites)


def _draw_labels(axes: Axes, names: Sequence[str], points: Floats, sites: Floats) -> None:
    """Write each name at its point, unless there are too many names to read.

    The text runs away from the cell's site, so that the names on one mast do not collide.
    """
    if len(names) > _MOST_LABELS:
        return
    for name, point, (east, north) in zip(names, points, points - sites, strict=True):
        sideways = abs(east) > abs(north) / 2
        label = axes.annotate(
            name if len(name) <= 16 else f"…{name[-15:]}",
            point,
            (0, 6),
            textcoords="offset points",
            ha=("left" if east > 0 else "right") if sideways else "center",
            fontsize=8,
            path_effects=[withStroke(linewidth=1.5, foreground="white")],
        )
        as_written(label)


def _draw_tiles(axes: Axes, locations: Floats, sites: Floats) -> PolyCollection:
    """Draw a square for each location, and return the squares for the caller to colour.

    The side of a square is the median distance from a location to the nearest other location.
    """
    distinct = np.unique(locations, axis=0)
    if len(distinct) > 1:
        side = np.median(KDTree(distinct).query(distinct, 2)[0][:, 1])
    else:
        side = max(np.abs(sites - distinct).max() / 10, 1)
    # The squares overlap slightly, so that no seams show where a grid is a little rotated.
    tiles = PolyCollection(list(locations[:, None] + 1.02 * side * _CORNERS), lw=0, aa=False)
    axes.add_collection(tiles)
    axes.set(xlabel="metres", aspect="equal")
    axes.margins(0.04)
    return tiles


def _site_colours(sites: Floats) -> Floats:
    """Return an RGBA colour for each site, such that sites of one colour lie far apart.

    Each site in turn takes the colour whose nearest use so far is farthest away.
    """
    chosen, nearest = [], np.full((len(_PALETTE), len(sites)), np.inf)
    for index, site in enumerate(sites):
        chosen.append(colour := int(nearest[:, index].argmax()))
        nearest[colour] = np.minimum(nearest[colour], np.hypot(*(sites - site).T))
    return np.asarray(_PALETTE[chosen])


def _draw_cells(axes: Axes, sites: Floats, cells: Sequence[AccessPoint], colours: Floats) -> Floats:
    """Draw the cells, and return the position [cells, 2] for each cell's label.

    The cells are wedges if any of them is a sector, and otherwise triangles.
    """
    if any(cell.azimuth_deg is not None for cell in cells):
        return _draw_wedges(axes, sites, cells, colours, np.tile([0.0, 1.0], (len(sites), 1)))
    size = np.clip(2000 / len(sites), 8, 70)
    axes.scatter(sites[:, 0], sites[:, 1], size, colours, marker="^", ec="black", lw=0.7)
    return sites


def _draw_wedges(
    axes: Axes, sites: Floats, cells: Sequence[AccessPoint], colours: Floats, rings: Floats
) -> Floats:
    """Draw each cell as a part of a ring as wide as its beam, and return the middle of each.

    `rings` [cells, 2] holds the inner and outer radii, in sixths of the usual distance between
    masts.
    """
    masts = np.unique(sites, axis=0)
    apart = KDTree(masts).query(masts, 13)[0]
    nearest = np.where(apart > _MAST_M, apart, np.inf).min(axis=1)
    radii = rings * (np.median(nearest) if np.isfinite(nearest).all() else 600) / 6
    arrays = transmitters(cells, Radio())
    is_sector = np.isfinite(arrays.beamwidth_deg)
    radii[~is_sector] /= 2
    across = np.minimum(arrays.beamwidth_deg, 360)[:, None] * np.linspace(-0.5, 0.5, 25)
    angles = np.radians(arrays.azimuth_deg[:, None] + across)
    arcs = np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    outlines = np.hstack([radii[:, :1, None] * arcs[:, ::-1], radii[:, 1:, None] * arcs])
    polygons = list(sites[:, None] + outlines)
    wedges = PolyCollection(polygons, facecolors=colours, edgecolors="black", zorder=2)
    wedges.set_linewidth(np.where(is_sector, min(0.6, 8 / len(cells) ** 0.5), 0).tolist())
    axes.add_collection(wedges)
    middle = np.where(is_sector | (radii[:, 0] > 0), radii @ (0.35, 0.65), 0)
    return np.asarray(sites + middle[:, None] * arcs[:, arcs.shape[1] // 2])
