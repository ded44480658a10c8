"""TS 28.541's `NRCellRelation` as XML: the requests that read and set offsets, and the replies.

The objects nest as `ManagedElement`, `GNBCUCPFunction`, `NRCellCU`, `NRCellRelation`.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from lxml import etree

from perone.errors import PeroneError
from perone.model.handover import Q_OFFSET_RANGE_DB
from perone.tables.cell_names import name_parts

_BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
_NAMESPACES = {
    "ManagedElement": "urn:3gpp:sa5:_3gpp-common-managed-element",
    "GNBCUCPFunction": "urn:3gpp:sa5:_3gpp-nr-nrm-gnbcucpfunction",
    "NRCellCU": "urn:3gpp:sa5:_3gpp-nr-nrm-nrcellcu",
    "NRCellRelation": "urn:3gpp:sa5:_3gpp-nr-nrm-nrcellrelation",
}
_NODE, _FUNCTION, _CELL, _RELATION = (f"{{{space}}}{name}" for name, space in _NAMESPACES.items())
_IN_RELATION = f"{{{_NAMESPACES['NRCellRelation']}}}"  # The prefix of the tags inside a relation.

Element = etree._Element
ObjectPath = tuple[str, ...]  # The ids of an object's ancestors, from the node down, and its own.


class NodeError(PeroneError):
    """A server or node could not be read or written. The caller adds its name to the message."""


@dataclass(frozen=True)
class NodeRelation:
    """A relation as a node has it.

    Attributes:
        source, target: the cells, named by node and id as in PM files, such as `Hill-1`. The
            target is None if it is an external cell.
        target_dn: the target's distinguished name.
        locked: whether the node forbids handovers or load balancing on this relation.
    """

    path: ObjectPath
    source: str
    target: str | None
    target_dn: str
    offset_db: int
    locked: bool

    @property
    def dn(self) -> str:
        """Return the relation's own distinguished name."""
        return ",".join(f"{kind}={id}" for kind, id in zip(_NAMESPACES, self.path, strict=True))

    @property
    def address(self) -> dict[str, str]:
        """Return the relation's `address` for a network document."""
        return {"dn": self.dn, "target_dn": self.target_dn}


@dataclass(frozen=True)
class ServerConfiguration:
    """The cells and relations that were read from a server, and why any node could not be read.

    Attributes:
        cells: the node of each cell, by the cell's name.
        saved: the relations in the startup datastore, which the server has again after a restart.
    """

    cells: dict[str, str] = field(default_factory=dict)
    saved: list[NodeRelation] = field(default_factory=list)
    relations: list[NodeRelation] = field(default_factory=list)
    node_errors: dict[str, str] = field(default_factory=dict)


def cell_name_in(dn: str, default_node: str = "") -> str | None:
    """Return the name of the cell in a distinguished name, or None if it is an external cell."""
    parts = dict(name_parts(dn))
    node = parts.get("managedelement", default_node)
    return f"{node}-{parts['nrcellcu']}" if node and "nrcellcu" in parts else None


def subtree_filter(nodes: Collection[str]) -> Element:
    """Return the filter of a `get-config` that asks for all the relations of these nodes."""
    root = etree.Element(f"{{{_BASE}}}filter", type="subtree")
    for node in nodes:
        cell = _add_object(_add_object(_add_object(root, _NODE, node), _FUNCTION), _CELL)
        etree.SubElement(_add_object(cell, _RELATION), f"{_IN_RELATION}attributes")
    return root


def offsets_edit(offsets_db: Mapping[ObjectPath, int]) -> Element:
    """Return the body of an `edit-config` that sets `rsrpOffsetSsb` of these relations.

    Send it with `default-operation` none, so that a relation that is gone is not created again.
    """
    root = etree.Element(f"{{{_BASE}}}config", nsmap={"nc": _BASE})
    made: dict[ObjectPath, Element] = {(): root}
    for path, offset_db in offsets_db.items():
        for depth, tag in enumerate((_NODE, _FUNCTION, _CELL, _RELATION), 1):
            if path[:depth] not in made:
                made[path[:depth]] = _add_object(made[path[: depth - 1]], tag, path[depth - 1])
        attributes = etree.SubElement(made[path], f"{_IN_RELATION}attributes")
        merge = {f"{{{_BASE}}}operation": "merge"}
        offsets = etree.SubElement(attributes, f"{_IN_RELATION}cellIndividualOffset", merge)
        etree.SubElement(offsets, f"{_IN_RELATION}rsrpOffsetSsb").text = str(offset_db)
    return root


def parse_reply(reply: str) -> Element:
    """Parse a reply. One with a DOCTYPE is refused, because its entities could be huge."""
    if "<!DOCTYPE" in reply:
        raise NodeError("its reply has a DOCTYPE, for XML entities, which NETCONF forbids")
    try:
        return etree.fromstring(reply.strip().encode())
    except etree.XMLSyntaxError as error:
        raise NodeError(f"its reply is not XML ({str(error)[:120]!r})") from None


def parse_configuration(reply: str, nodes: Collection[str]) -> ServerConfiguration:
    """Return what the reply to a `get-config` says about these nodes.

    A node that is missing or has invalid content goes in `node_errors`, and the others are kept.
    """
    root, found = parse_reply(reply), ServerConfiguration()
    elements = {_object_id(element): element for element in root.iter(_NODE)}
    for node in nodes:
        try:
            cells = list(_cells(node, elements.get(node)))
            relations = [_relation(path, r) for path, cell in cells for r in cell.iter(_RELATION)]
        except NodeError as error:
            found.node_errors[node] = str(error)
        else:
            found.cells.update({f"{node}-{path[-1]}": node for path, _ in cells})
            found.relations.extend(relations)
    return found


def _cells(node: str, element: Element | None) -> Iterator[tuple[ObjectPath, Element]]:
    """Return the path and the element of each cell in a node's element."""
    if element is None:
        raise NodeError("its server has no such ManagedElement in the model of TS 28.541")
    cells = [(parent, cell) for parent in element.iter(_FUNCTION) for cell in parent.iter(_CELL)]
    if not cells:
        raise NodeError("it has no NRCellCU in the model of TS 28.541")
    id, count = Counter(_object_id(cell) for _, cell in cells).most_common(1)[0]
    if count > 1:
        raise NodeError(f"two of its cells have the id {id!r}")
    return (((node, _object_id(parent), _object_id(cell)), cell) for parent, cell in cells)


def _relation(cell: ObjectPath, element: Element) -> NodeRelation:
    def leaf(name: str) -> str:
        path = "/".join(_IN_RELATION + step for step in ("attributes", *name.split("/")))
        return (element.findtext(path) or "").strip()

    path, target_dn = (*cell, _object_id(element)), leaf("adjacentNRCellRef")
    offset = leaf("cellIndividualOffset/rsrpOffsetSsb") or "0"  # It is absent if it was never set.
    if offset.removeprefix("+") not in map(str, Q_OFFSET_RANGE_DB):
        cause = f"has the offset {offset[:20]!r}, which is not in Q-OffsetRange"
        raise NodeError(f"the relation {path[-1]!r} of its cell {cell[-1]!r} {cause}")
    locked = any(leaf(name) in ("false", "0") for name in ("isHOAllowed", "isMLBAllowed"))
    source, target = f"{cell[0]}-{cell[-1]}", cell_name_in(target_dn, cell[0])
    return NodeRelation(path, source, target, target_dn, int(offset), locked)


def _add_object(parent: Element, tag: str, id: str | None = None) -> Element:
    """Add and return a child object. In a filter, an object with no id matches every id."""
    space = etree.QName(tag).namespace or ""
    child = etree.SubElement(parent, tag, nsmap={None: space})
    etree.SubElement(child, f"{{{space}}}id").text = id
    return child


def _object_id(element: Element) -> str:
    return element.findtext(f"{{{etree.QName(element).namespace}}}id") or ""
