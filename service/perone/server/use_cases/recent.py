"""What a network has lately done, and what it will do next."""

from dataclasses import dataclass

from perone.engine.any_network import AnyNetwork
from perone.engine.decisions import decided_by
from perone.engine.lateness import present_slot
from perone.engine.stored_values import Receipt
from perone.server.use_cases.attempts import again_if_overtaken
from perone.server.use_cases.catalogue import Catalogue
from perone.server.use_cases.serving import view
from perone.store.revision import Revision

# Each receipt has every cell's loads, so a larger network is read for fewer slots at a time.
_MOST_SLOTS, _MOST_CELL_SLOTS = 192, 240_000


@dataclass(frozen=True, eq=False)
class RecentSlots:
    """Some `receipts`, oldest first; the network's outlook on the `next` slot; its `overview`."""

    revision: Revision
    network: AnyNetwork
    receipts: list[Receipt]
    has_earlier: bool
    next: object
    overview: object


@again_if_overtaken
def recent_slots(catalogue: Catalogue, name: str, now: int, before: int | None) -> RecentSlots:
    """The newest slots that start earlier than `before`; or, if none is kept, the newest of all."""
    earlier, network = catalogue.network(name)
    totals = earlier.totals
    decided = decided_by(network, totals.last_slot) if totals.slots else now
    seen = view(catalogue, name, max(decided, present_slot(network, totals, now)))
    network, outlook = seen.network, seen.network.outlook(seen.state, seen.slot)
    most, store = min(_MOST_SLOTS, _MOST_CELL_SLOTS // len(network.access_points)), catalogue.store
    receipts = store.receipts(name, before, most + 1) or store.receipts(name, None, most + 1)
    shown, overview = receipts[:most][::-1], network.overview(seen.state, now)
    return RecentSlots(seen.revision, network, shown, len(receipts) > most, outlook, overview)
