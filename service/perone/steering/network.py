"""What the modules of `steering` need to know about a network, and how they declare their parts."""

from collections.abc import Callable, Sized
from typing import cast

from perone.learning.carry import Carry
from perone.model.access_network import AccessNetwork
from perone.model.cells import Cells, Indices
from perone.model.network import Network
from perone.state.parts import Part, Value
from perone.steering.estimation.virtual_network import VirtualNetwork


class CellNetwork(AccessNetwork):
    """A network of neighbours, as `steering` sees it. The engine's `NeighbourNetwork` is one."""

    cells: Cells

    @property
    def virtual(self) -> VirtualNetwork:
        """The virtual network that the learners run on, before any load has corrected it."""
        raise NotImplementedError


def cells_of(model: Network) -> Cells:
    """Return the cells behind a virtual network, which is what `Part.carry` and `Part.fits` get."""
    return cast(VirtualNetwork, model).borders.cells


def old_relations(carry: Carry) -> Indices:
    """Return each relation's index before an edit, or −1 for a relation that the edit added."""
    return cells_of(carry.new).indices_in(cells_of(carry.old))


def relation_part(
    name: str,
    value_type: type[Value],
    array_of: Callable[[Value], Sized],
    carry: Callable[[Carry, Value], Value] | None = None,
) -> Part[Value]:
    """Declare a part that fits a network if `array_of` it has one entry for each relation."""

    def fits(model: Network, value: Value) -> bool:
        return len(array_of(value)) == len(cells_of(model).source)

    return Part(name, value_type, carry, fits)
