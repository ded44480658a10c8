"""Reports of what is set, the switch and events: the engine, between a read and a commit."""

from collections.abc import Callable

from perone.engine.any_network import Json
from perone.engine.by_kind import of_neighbours
from perone.engine.neighbours.neighbour_network import NeighbourNetwork
from perone.engine.state import State
from perone.server.use_cases.attempts import again_if_overtaken
from perone.server.use_cases.catalogue import Catalogue
from perone.server.use_cases.serving import view

Question = Callable[[NeighbourNetwork, State], Json]
Change = Callable[[NeighbourNetwork, State], State]


@again_if_overtaken
def ask(
    catalogue: Catalogue,
    name: str,
    what: str,
    instant: float,
    question: Question,
    change: Change | None = None,
) -> Json:
    """Answer a question about `what` only a network of neighbours has, after any change to it.

    The parts for the slot that holds `instant` are fetched at once.
    """
    seen = view(catalogue, name, int(instant))
    network = of_neighbours(seen.network, what)
    state = change(network, seen.state) if change else seen.state
    answer = question(network, state)  # Before the commit, which ends the revision that is read.
    if state is not seen.state:
        catalogue.store.update(name, seen.revision, state)
    elif change:
        catalogue.store.confirm(name, seen.revision)
    return answer
