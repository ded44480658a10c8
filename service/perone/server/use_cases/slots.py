"""The use cases of the control loop: observing a slot, and reading what the engine decided.

A receipt is the stored record of one learned slot. It holds the slot's score, and lets the engine
recognise a slot that is sent again.
"""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from perone.engine import answers
from perone.engine.decisions import slot_decided_by
from perone.engine.intake import slot_of
from perone.engine.kinds import require_neighbours
from perone.engine.lateness import present_slot
from perone.engine.neighbours import NeighbourNetwork
from perone.engine.network import AnyNetwork, ExportRequest
from perone.engine.slot import parts_to_observe, submit
from perone.exports.a1 import ALL_POLICIES, PolicyOptions
from perone.model.document import NetworkDocument
from perone.model.fields import parse
from perone.model.messages import Format, InForce, Observation, OffsetsInForce
from perone.server.use_cases.network_cache import LastCommit, NetworkCache
from perone.server.use_cases.transactions import read_slot, retry_if_overtaken
from perone.state.parts import RECENT_SLOTS, State, recent_part
from perone.state.records import Json, Receipt, as_json
from perone.store.revision import OvertakenError, Revision

# With this many links, encoding the shares takes about as long as Redis takes to store the slot.
# The answer is then encoded in another thread, during the commit.
_MANY_LINKS = 10_000
_ANSWER_ENCODERS = ThreadPoolExecutor(thread_name_prefix="answer")

# Each receipt holds every cell's loads, so the console reads fewer slots of a larger network.
_MAX_RECENT_SLOTS = 192
_MAX_RECENT_CELL_SLOTS = 240_000


@retry_if_overtaken
def observe(cache: NetworkCache, name: str, message: Observation, now: int, form: Format) -> bytes:
    """Learn a slot exactly once, store the result, and return the answer as JSON.

    `form` is the format of the shares or offsets in the answer.
    """
    # Read the state that the slot needs, except for parts that this worker itself wrote last.
    store = cache.store
    revision, network = cache.load(name)
    slot = slot_of(network, message, now)
    needed = parts_to_observe(network, revision.totals, slot)
    last = cache.last_commit(name, revision)
    snapshot, history = store.snapshot_with_history(name, needed, slot, (last.token, last.parts))
    revision.require_same_network(snapshot.revision)
    state = snapshot.state
    if snapshot.revision.token == last.token:
        state = replace(state, memo=last.memo)

    outcome = submit(network, state, message, history, now)
    state = outcome.state

    def encode_answer() -> bytes:
        return as_json(answers.answer(network, outcome, form))

    if outcome.duplicate:
        content = encode_answer()
        store.confirm(name, snapshot.revision)
        return content

    # Parts are read lazily from the old revision, which the commit replaces. So read them now.
    for part in needed:
        state.load(part)
    needed_next = parts_to_observe(network, state.totals, network.schedule.slot_after(slot))
    kept = {
        part: state.load(part) for part in needed_next if part in needed or part in state.written
    }

    is_large = form != "none" and network.size.links >= _MANY_LINKS
    encoding = _ANSWER_ENCODERS.submit(encode_answer) if is_large else None
    content = b"" if encoding else encode_answer()
    keep_receipts = network.schedule.remembered_slots
    committed = store.commit(name, snapshot.revision, state, outcome.receipt, keep_receipts)
    content = encoding.result() if encoding else content
    cache.remember_commit(name, committed.definition, LastCommit(committed.token, kept, state.memo))
    return content


@retry_if_overtaken
def export(
    cache: NetworkCache,
    name: str,
    kind: str,
    instant: int,
    in_force: InForce | OffsetsInForce | None = None,
    policy_options: PolicyOptions = ALL_POLICIES,
) -> Json:
    """Return the association for the slot that contains `instant`, as the export `kind`.

    `in_force` is what the equipment has now, if the caller knows that.
    """
    # Exports use the demand of the most recent slots, so those parts are fetched in advance.
    recent = [recent_part(turn).name for turn in range(RECENT_SLOTS)]
    view = read_slot(cache, name, instant, recent)

    def read_document() -> NetworkDocument:
        revision, text = cache.store.document(name)
        if revision.definition != view.revision.definition:
            raise OvertakenError
        return parse(NetworkDocument, text)

    request = ExportRequest(kind, read_document, in_force, policy_options)
    return answers.export(view.network, view.state, view.slot, request)


def page_of_scores(cache: NetworkCache, name: str, before: int | None, limit: int) -> Json:
    """Return the scores of the newest `limit` slots that start before `before`, newest first."""
    # A receipt without cell ids of its own is interpreted with this network's cells. The network
    # is read first, so that it cannot come from an edit that is later than the receipts.
    _, network = cache.load(name)
    receipts = cache.store.receipts(name, before, limit + 1)
    page = [answers.score(network, receipt) for receipt in receipts[:limit]]
    return {"slots": page, "next_before": page[-1]["time"] if len(receipts) > limit else None}


@retry_if_overtaken
def query_neighbours(
    cache: NetworkCache,
    name: str,
    feature: str,
    query: Callable[[NeighbourNetwork, State], Json],
    change: Callable[[NeighbourNetwork, State], State] | None = None,
    instant: int | None = None,
) -> Json:
    """Return the result of `query` on a network of neighbours, after storing any `change`.

    Args:
        feature: What the request is about, such as "a trial". A network of locations is refused
            with an error that names this feature.
        query: The engine's function that computes the answer from the state.
        change: The engine's function that returns the new state. It returns the state that it was
            given if nothing changes.
        instant: A time in the slot whose parts are worth fetching in advance. By default, now.
    """
    view = read_slot(cache, name, int(time.time()) if instant is None else instant)
    network = require_neighbours(view.network, feature)
    state = change(network, view.state) if change else view.state
    answer = query(network, state)  # This reads the old revision, so it must precede the commit.
    if state is not view.state:
        cache.store.update(name, view.revision, state)
    elif change:
        cache.store.confirm(name, view.revision)
    return answer


@dataclass(frozen=True, eq=False)
class RecentSlots:
    """What the console reads in order to show a network.

    Attributes:
        receipts: The receipts of the slots to show, oldest first.
        has_earlier: Whether the store also holds earlier slots.
        outlook: The decision for the next slot. Its type depends on the kind of network.
        overview: The switch, trial, days and events, which only a network of neighbours has.
    """

    revision: Revision
    network: AnyNetwork
    receipts: list[Receipt]
    has_earlier: bool
    outlook: Any
    overview: object


@retry_if_overtaken
def read_recent_slots(cache: NetworkCache, name: str, now: int, before: int | None) -> RecentSlots:
    """Read the newest slots that start before `before`, or the newest of all if there are none."""
    revision, network = cache.load(name)
    totals = revision.totals
    decided = slot_decided_by(network, totals.last_slot) if totals.slots else now
    view = read_slot(cache, name, max(decided, present_slot(network, totals, now)))
    network, store = view.network, cache.store
    outlook = network.outlook(view.state, view.slot)
    limit = min(_MAX_RECENT_SLOTS, _MAX_RECENT_CELL_SLOTS // len(network.access_points))
    receipts = store.receipts(name, before, limit + 1) or store.receipts(name, None, limit + 1)
    shown, overview = receipts[:limit][::-1], network.overview(view.state, now)
    return RecentSlots(view.revision, network, shown, len(receipts) > limit, outlook, overview)
