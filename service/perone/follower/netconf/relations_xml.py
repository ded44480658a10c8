"""TS 28.541's `NRCellRelation` as XML: asking for relations, reading them, and setting offsets."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from lxml import etree

from perone.errors import PeroneError
from perone.model.handover import Q_OFFSET_RANGE_DB
from perone.tables.object_names import name_parts

_BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
_NAMESPACES = {
    "ManagedElement": "urn:3gpp:sa5:_3gpp-common-managed-element",
    "GNBCUCPFunction": "urn:3gpp:sa5:_3gpp-nr-nrm-gnbcucpfunction",
    "NRCellCU": "urn:3gpp:sa5:_3gpp-nr-nrm-nrcellcu",
    "NRCellRelation": "urn:3gpp:sa5:_3gpp-nr-nrm-nrcellrelation",
}
_NODE, _FUNCTION, _CELL, _RELATION = (f"{{{space}}}{name}" for name, space in _NAMESPACES.items())
_OWN = f"{{{_NAMESPACES['NRCellRelation']}}}"

Element = etree._Element
Path = tuple[str, ...]
"""The ids of a relation's node, function and cell, and its own."""


class NodeError(PeroneError):
    """A server could not be served. The message is the cause, without the server's name."""


@dataclass(frozen=True)
class NodeRelation:
    """Cells are named as in PM files: `Hill-1`. A `target` that is an external cell is None."""

    path: Path
    source: str
    target: str | None
    target_dn: str
    offset_db: int
    locked: bool

    @property
    def dn(self) -> str:
        return ",".join(f"{kind}={id}" for kind, id in zip(_NAMESPACES, self.path, strict=True))


@dataclass(frozen=True)
class Configuration:
    """What a server has: its `cells` and `relations`, and why any wanted node is `lacking`."""

    cells: list[str] = field(default_factory=list)
    relations: list[NodeRelation] = field(default_factory=list)
    lacking: dict[str, str] = field(default_factory=dict)


def cell_named(dn: str, own_node: str = "") -> str | None:
    """The cell that a distinguished name leads to, or through. None if that is an external one."""
    parts = dict(name_parts(dn))
    node = parts.get("managedelement", own_node)
    return f"{node}-{parts['nrcellcu']}" if node and "nrcellcu" in parts else None


def subtree_filter(nodes: Collection[str]) -> Element:
    root = etree.Element(f"{{{_BASE}}}filter", type="subtree")
    for node in nodes:
        cell = _child(_child(_child(root, _NODE, node), _FUNCTION, None), _CELL, None)
        etree.SubElement(_child(cell, _RELATION, None), f"{_OWN}attributes")
    return root


def edit(offsets_db: Mapping[Path, int]) -> Element:
    """For `default-operation` none, under which a relation that is gone is not made again."""
    root = etree.Element(f"{{{_BASE}}}config", nsmap={"nc": _BASE})
    made: dict[Path, Element] = {(): root}
    for path, offset_db in offsets_db.items():
        for depth, tag in enumerate((_NODE, _FUNCTION, _CELL, _RELATION), 1):
            if path[:depth] not in made:
                made[path[:depth]] = _child(made[path[: depth - 1]], tag, path[depth - 1])
        attributes = etree.SubElement(made[path], f"{_OWN}attributes")
        merged = {f"{{{_BASE}}}operation": "merge"}
        offsets = etree.SubElement(attributes, f"{_OWN}cellIndividualOffset", merged)
        etree.SubElement(offsets, f"{_OWN}rsrpOffsetSsb").text = str(offset_db)
    return root


def parsed(reply: str) -> Element:
    if "<!DOCTYPE" in reply:
        raise NodeError("its reply has a DOCTYPE, for XML entities, which NETCONF forbids")
    try:
        return etree.fromstring(reply.strip().encode())
    except etree.XMLSyntaxError as error:
        raise NodeError(f"its reply is no XML ({str(error)[:120]!r})") from None


def configuration(reply: str, nodes: Collection[str]) -> Configuration:
    """From the reply to a `get-config`. A node whose relations make no sense is `lacking` too."""
    root, found = parsed(reply), Configuration()
    elements = {_id(element): element for element in root.iter(_NODE)}
    for node in nodes:
        try:
            cells = list(_cells(node, elements.get(node)))
            relations = [
                _relation(path, each) for path, cell in cells for each in cell.iter(_RELATION)
            ]
        except NodeError as error:
            found.lacking[node] = str(error)
        else:
            found.cells.extend(f"{node}-{path[-1]}" for path, _ in cells)
            found.relations.extend(relations)
    return found


def _cells(node: str, element: Element | None) -> Iterator[tuple[Path, Element]]:
    if element is None:
        raise NodeError("its server has no such ManagedElement in the model of TS 28.541")
    cells = [
        (function, cell) for function in element.iter(_FUNCTION) for cell in function.iter(_CELL)
    ]
    if not cells:
        raise NodeError("it has no NRCellCU in the model of TS 28.541")
    id, count = Counter(_id(cell) for _, cell in cells).most_common(1)[0]
    if count > 1:
        raise NodeError(f"two of its cells have the id {id!r}")
    return (((node, _id(function), _id(cell)), cell) for function, cell in cells)


def _relation(cell: Path, element: Element) -> NodeRelation:
    def leaf(name: str) -> str:
        path = "/".join(_OWN + step for step in ("attributes", *name.split("/")))
        return (element.findtext(path) or "").strip()

    path, target_dn = (*cell, _id(element)), leaf("adjacentNRCellRef")
    offset = leaf("cellIndividualOffset/rsrpOffsetSsb") or "0"  # One that was never set is absent.
    if offset.removeprefix("+") not in map(str, Q_OFFSET_RANGE_DB):
        cause = f"has the offset {offset[:20]!r}, which is not in Q-OffsetRange"
        raise NodeError(f"the relation {path[-1]!r} of its cell {cell[-1]!r} {cause}")
    locked = any(leaf(name) in ("false", "0") for name in ("isHOAllowed", "isMLBAllowed"))
    source, target = f"{cell[0]}-{cell[-1]}", cell_named(target_dn, cell[0])
    return NodeRelation(path, source, target, target_dn, int(offset), locked)


def _child(parent: Element, tag: str, id: str | None) -> Element:
    """An object with this id. In a filter, None asks for every one."""
    space = etree.QName(tag).namespace or ""
    child = etree.SubElement(parent, tag, nsmap={None: space})
    etree.SubElement(child, f"{{{space}}}id").text = id
    return child


def _id(element: Element) -> str:
    return element.findtext(f"{{{etree.QName(element).namespace}}}id") or ""
