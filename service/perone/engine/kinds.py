"""The one choice between the two kinds of network, and checks for requests that need one kind."""

from perone.engine.locations import LocationNetwork
from perone.engine.neighbours import NeighbourNetwork
from perone.engine.network import AnyNetwork
from perone.errors import ConflictError, UnreadableError
from perone.model.network import Network
from perone.state.parts import find_part


def engine_network(built: Network) -> AnyNetwork:
    """Wrap the network that `build_network` made from a document, so that the engine can run it."""
    return (NeighbourNetwork if built.cells else LocationNetwork).from_built(built)


def require_locations(network: AnyNetwork, what: str) -> LocationNetwork:
    """Return the network if it has locations. Otherwise refuse, naming `what` was asked for."""
    if not isinstance(network, LocationNetwork):
        raise ConflictError(
            f"this is a network of neighbours, which has no locations and so no {what};"
            " its association holds the offsets to set"
        )
    return network


def require_neighbours(network: AnyNetwork, what: str) -> NeighbourNetwork:
    """Return the network if it has relations. Otherwise refuse, naming `what` was asked for."""
    if not isinstance(network, NeighbourNetwork):
        raise ConflictError(f"this is a network of locations; only one of neighbours has {what}")
    return network


def part_type(name: str) -> type:
    """Return the type of the stored part with this name. An unknown part is an error."""
    if found := find_part(name, LocationNetwork.own_parts + NeighbourNetwork.own_parts):
        return found.value_type
    raise UnreadableError(f"the stored state has a part {name[:40]!r} that this release lacks")
