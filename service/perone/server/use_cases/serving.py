"""Observing slots and reading decisions: the engine, between a read and a commit."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from perone.engine import answers, intake, parts
from perone.engine.any_network import AnyNetwork, ExportRequest, Json
from perone.engine.shapes import as_json
from perone.engine.state import State
from perone.engine.stored_values import Receipt
from perone.exports.a1 import ALL_POLICIES, PolicyOptions
from perone.model.document import NetworkDocument
from perone.model.fields import parse
from perone.model.messages import Format, InForce, Observation, OffsetsInForce
from perone.server.use_cases.attempts import again_if_overtaken
from perone.server.use_cases.catalogue import Catalogue
from perone.store.revision import OvertakenError, Revision

_MANY_LINKS = 10_000
_WRITERS = ThreadPoolExecutor(thread_name_prefix="answer")


@dataclass(frozen=True)
class SlotView:
    """A network at one instant, with the parts that `slot` needs as a rule already read."""

    revision: Revision
    network: AnyNetwork
    state: State
    slot: int


@again_if_overtaken
def observe(catalogue: Catalogue, name: str, message: Observation, now: int, form: Format) -> bytes:
    """Learn a slot exactly once, and give the answer's JSON."""
    store = catalogue.store
    earlier, network = catalogue.network(name)
    slot = intake.slot_of(network, message, now)
    wanted = intake.parts_to_observe(network, earlier.totals, slot)
    ours = catalogue.last_commit(name, earlier)
    snapshot, history = store.snapshot_with_history(name, wanted, slot, (ours.token, ours.parts))
    earlier.require_same_network(snapshot.revision)
    state = snapshot.state
    if snapshot.revision.token == ours.token:
        state = replace(state, memo=ours.memo)
    outcome = intake.submit(network, state, message, history, now)
    state = outcome.state

    def answer() -> bytes:
        return as_json(answers.answer(network, outcome, form))

    if outcome.duplicate:
        content = answer()
        store.confirm(name, snapshot.revision)
        return content
    # All is read before the commit, which ends the revision that parts are read from.
    for part in wanted:
        state.part(part)
    wanted_next = intake.parts_to_observe(network, state.totals, network.schedule.slot_after(slot))
    kept = {
        part: state.part(part) for part in wanted_next if part in wanted or part in state.written
    }
    # Many shares take about as long to write out as Redis takes to store the slot.
    is_long = form != "none" and network.size.links >= _MANY_LINKS
    under_way, content = (_WRITERS.submit(answer), b"") if is_long else (None, answer())
    keep_receipts = network.schedule.remembered_slots
    committed = store.commit(name, snapshot.revision, state, outcome.receipt, keep_receipts)
    content = under_way.result() if under_way else content
    catalogue.remember_commit(name, committed, kept, state.memo)
    return content


@again_if_overtaken
def view(catalogue: Catalogue, name: str, instant: int, also: Sequence[str] = ()) -> SlotView:
    """The view of the slot that holds `instant`, with the parts in `also` read too."""
    earlier, network = catalogue.network(name)
    slot = network.schedule.slot_at(instant)
    snapshot = catalogue.store.snapshot(name, [*network.parts_to_answer(slot), *also])
    earlier.require_same_network(snapshot.revision)
    return SlotView(snapshot.revision, network, snapshot.state, slot)


@again_if_overtaken
def export(
    catalogue: Catalogue,
    name: str,
    export: str,
    instant: int,
    in_force: InForce | OffsetsInForce | None = None,
    policy_options: PolicyOptions = ALL_POLICIES,
) -> Json:
    """An export of the association for the slot that holds `instant`."""
    recent = [parts.recent_part(turn) for turn in range(parts.RECENT_SLOTS)]
    seen = view(catalogue, name, instant, recent)

    def document() -> NetworkDocument:
        revision, text = catalogue.store.document(name)
        if revision.definition != seen.revision.definition:
            raise OvertakenError
        return parse(NetworkDocument, text)

    request = ExportRequest(export, document, in_force, policy_options)
    return answers.export(seen.network, seen.state, seen.slot, request)


def scores(
    catalogue: Catalogue, name: str, before: int | None, limit: int
) -> tuple[AnyNetwork, list[Receipt]]:
    """The newest slots that start earlier than `before`, newest first."""
    # In this order: a receipt without ids was scored on the network as it stood before the read.
    _, network = catalogue.network(name)
    return network, catalogue.store.receipts(name, before, limit)
