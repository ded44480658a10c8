"""What the modules of `steering` need to know about a network, and how they declare their parts."""

from collections.abc import Callable, Sized
from typing import cast

from perone.learning.carry import Carry
from perone.model.access_network import AccessNetwork
from perone.model.cells import Cells, Indices
from perone.model.matching import take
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


def carried_arrays(old: Value, indices: Indices, **added: float) -> Value:
    """Carry a dataclass over an edit, if every field is an array over the same relations or cells.

    `indices` has the old index of each relation or cell, or −1 for one that the edit added. An
    added one gets the value that `added` has for the field's name, or else 0.
    """
    fields = vars(old).items()
    return type(old)(**{name: take(array, indices, added.get(name, 0)) for name, array in fields})


def arrays_part(name: str, value_type: type[Value], **added: float) -> Part[Value]:
    """Declare a part whose fields are all arrays [relations]. `added` is for `carried_arrays`."""

    def carried(carry: Carry, old: Value) -> Value:
        return carried_arrays(old, old_relations(carry), **added)

    return relation_part(name, value_type, lambda value: next(iter(vars(value).values())), carried)
