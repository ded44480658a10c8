"""Every node's cells and relations, for building a network."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from perone.errors import PeroneError
from perone.follower.netconf.access import Access, Server
from perone.follower.netconf.connection import Connection
from perone.follower.netconf.relations_xml import Configuration, NodeError
from perone.planning.records import pass_over
from perone.planning.relations import Relation
from perone.tables.text import Notify

MOST_AT_ONCE = 256


def survey(access: Access, notify: Notify) -> list[Relation]:
    """The relations among the nodes' cells. A node that cannot be read is an error."""

    def read(server: Server) -> Configuration:
        with closing(Connection(server, access)) as connection:
            try:
                return connection.read()
            except NodeError as error:
                return Configuration(lacking=dict.fromkeys(server.nodes, str(error)))

    with ThreadPoolExecutor(MOST_AT_ONCE) as pool:
        found = list(pool.map(read, access.servers))
    if faults := [
        f"node {node!r}: {cause}" for each in found for node, cause in each.lacking.items()
    ]:
        raise PeroneError(
            "; ".join(faults[:5]) + f"; and {len(faults) - 5:,} more" * (len(faults) > 5)
        )
    cells = {cell for each in found for cell in each.cells}
    every = [relation for each in found for relation in each.relations]
    counts = Counter((each.source, each.target) for each in every)
    relations, outside, repeated = [], [], []
    for each in every:
        origin = f"node {each.path[0]!r}, {each.dn}"
        if each.target is None or each.target not in cells or each.target == each.source:
            outside.append(f"{origin}: {each.target_dn[-100:]!r} is no other cell of these nodes")
        elif counts[each.source, each.target] > 1:
            repeated.append(f"{origin}: another relation also leads to {each.target!r}")
        else:
            address = {"dn": each.dn, "target_dn": each.target_dn}
            relations.append(
                Relation(
                    each.source, each.target, origin, None, each.offset_db, each.locked, address
                )
            )
    pass_over(outside, "whose target is outside the network", notify)
    pass_over(repeated, "that cannot be told apart", notify)
    if not relations:
        raise PeroneError("the nodes have no NRCellRelation that joins two of their cells")
    return relations
