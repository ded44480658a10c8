"""The controller. It holds no state that Redis does not, so any number can run side by side."""

import hashlib
import os
import random
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from perone.errors import ConflictError, InvalidError, NotFoundError, UnavailableError
from perone.learning import perone
from perone.model.build import build_network
from perone.model.document import NetworkDocument
from perone.model.fields import parse
from perone.model.network import Network
from perone.model.objective import Floats
from perone.store.networks import Snapshot, Store
from perone.store.records import Head, Receipt

_CONTENTION_SECONDS = 10
_CACHED_LINKS = 5_000_000


@dataclass(frozen=True)
class Association:
    """A slot's association. Its shares are computed only when asked for."""

    network: Network
    slot: int
    version: int
    window: perone.Window

    def shares(self) -> Floats:
        return perone.associate(self.network, self.window)


@dataclass(frozen=True)
class Outcome:
    """An observed slot's score, and the association for the slot after it."""

    receipt: Receipt
    duplicate: bool
    next: Association


class Controller:
    """Each method reads, computes, then commits if nothing changed meanwhile, or tries again."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._built: dict[bytes, Network] = {}
        self._built_lock = threading.Lock()

    def define(self, name: str, document: NetworkDocument, *, reset: bool = False) -> bool:
        """Create or replace a network. True if it was created."""
        network = build_network(document)
        text = document.filled_json()
        definition = hashlib.sha256(text).digest()[:16]
        for _ in _attempts():
            try:
                old = self.store.head(name)
            except NotFoundError:
                old = None
            if old and not reset:
                if old.definition == definition:
                    return False
                if old.slots:
                    raise ConflictError(
                        f"network {name!r} has learned under another document; "
                        "replacing it drops that learning, and needs ?reset=true"
                    )
            version = old.version + 1 if old else 0
            new = Head(definition, os.urandom(16), version)
            if self.store.define(name, old, new, text):
                break
        self._remember(definition, network)
        return old is None

    def network(self, name: str) -> tuple[Head, Network]:
        """A network and its totals."""
        head = self.store.head(name)
        network = self._built.get(head.definition)
        if network is None:
            head, text = self.store.document(name)
            network = build_network(parse(NetworkDocument, text))
            self._remember(head.definition, network)
        return head, network

    def association(self, name: str, instant: int) -> Association:
        """The association for the slot that holds `instant`."""
        for _ in _attempts():
            head, network = self.network(name)
            slot = network.schedule.slot_at(instant)
            seen = self.store.snapshot(name, slot, [network.schedule.zone(slot)])
            if seen.head.definition == head.definition:
                break
        return _association(network, seen, slot)

    def observe(
        self, name: str, instant: int, given: list[float] | dict[str, float], now: int
    ) -> Outcome:
        """Score a slot and learn from it, exactly once."""
        head, network = self.network(name)
        schedule = network.schedule
        slot = schedule.slot_at(instant)
        if slot > now + schedule.slot_seconds:
            raise InvalidError("time", "the slot starts more than one slot in the future")
        demand = network.demand(given)
        digest = hashlib.sha256(demand.astype("<f8").tobytes()).digest()
        following = schedule.slot_after(slot)
        zone = schedule.zone(slot)
        for _ in _attempts():
            seen = self.store.snapshot(name, slot, list({zone, schedule.zone(following)}))
            if seen.head.definition != head.definition:
                raise ConflictError("the network was replaced during this request; send again")
            if seen.receipt:
                if seen.receipt.digest != digest:
                    raise ConflictError("demand: this slot was already learned with other demand")
                return Outcome(seen.receipt, True, _association(network, seen, following))
            keep = schedule.remembered_slots
            if seen.slots_after >= keep:
                raise ConflictError("time: this slot is too old to tell whether it was learned")

            before = seen.windows.get(zone) or perone.start(network)
            after, loads = perone.learn(network, before, demand)
            receipt = Receipt(slot, digest, network.objective.cost(loads), loads)
            regret = perone.regret_bound(network, after) - perone.regret_bound(network, before)
            totals = _add_slot(network, seen.head, receipt, demand, regret)
            if self.store.commit(name, seen.head, totals, zone, after, receipt, keep):
                break
        stored = replace(seen, head=totals, windows=seen.windows | {zone: after})
        return Outcome(receipt, False, _association(network, stored, following))

    def _remember(self, definition: bytes, network: Network) -> None:
        with self._built_lock:
            self._built[definition] = network
            # The constant stands for a network's fixed size, so that tiny ones cannot pile up.
            while sum(len(n.link_location) + 1000 for n in self._built.values()) > _CACHED_LINKS:
                del self._built[next(iter(self._built))]


def _attempts() -> Iterator[None]:
    """Tries, with growing random pauses, until the caller leaves the loop or time runs out."""
    deadline = time.monotonic() + _CONTENTION_SECONDS
    pause = 0.002
    while time.monotonic() < deadline:
        yield
        time.sleep(random.uniform(0, pause))
        pause = min(2 * pause, 0.2)
    raise UnavailableError("too many writers to this network at once; send again")


def _association(network: Network, seen: Snapshot, slot: int) -> Association:
    window = seen.windows.get(network.schedule.zone(slot)) or perone.start(network)
    return Association(network, slot, seen.head.version, window)


def _add_slot(network: Network, head: Head, slot: Receipt, demand: Floats, regret: float) -> Head:
    if not head.slots or slot.slot > head.last_slot:
        head = replace(head, last_slot=slot.slot, last_cost=slot.cost, last_loads=slot.loads)
    objective = network.objective
    baseline = network.loads(network.strongest, demand)
    return replace(
        head,
        token=os.urandom(16),
        version=head.version + 1,
        slots=head.slots + 1,
        violations=head.violations + int(objective.violated(slot.loads).sum()),
        cost=head.cost + slot.cost,
        baseline_cost=head.baseline_cost + objective.cost(baseline),
        baseline_violations=head.baseline_violations + int(objective.violated(baseline).sum()),
        regret_bound=head.regret_bound + regret,
    )
