"""Offsets set in the nodes themselves, over NETCONF.

Servers are worked side by side. A round goes on without those that are slow: their jobs run on, and
a later round takes what they found.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial

import numpy as np

from perone.follower.journal import Journal, Pair
from perone.follower.netconf.access import Access
from perone.follower.netconf.connection import Connection, NotWrittenError
from perone.follower.netconf.relations_xml import Configuration, NodeError, NodeRelation, cell_named
from perone.follower.netconf.survey import MOST_AT_ONCE
from perone.follower.targets.interface import Batch, Outcome, Target
from perone.model.cells import Indices
from perone.tables.cell_names import CellNames
from perone.tables.text import Notify

_PATIENCE_SECONDS = 2.0  # With no further answer for so long, the rest are taken to be slow.


class Nodes(Target):
    """Unless it `retries`, a server that has failed is not asked again."""

    is_equipment = True

    def __init__(self, access: Access, notify: Notify, *, retries: bool) -> None:
        self._connections = [Connection(server, access) for server in access.servers]
        self._notify, self._retries = notify, retries
        self._pool = ThreadPoolExecutor(MOST_AT_ONCE, "node")
        self._jobs: dict[int, Future[Configuration]] = {}  # By the server's number, as are these:
        self._failed_writes: dict[int, str] = {}
        self._tried: set[int] = set()
        self._given_up: set[int] = set()
        self._ready: dict[int, dict[Pair, NodeRelation]] = {}
        self._troubles: dict[str, str | None] = {}
        self._said: set[str] = set()

    @property
    def troubles(self) -> Mapping[str, str | None]:
        return self._troubles

    def read(self, journal: Journal) -> Mapping[Pair, int]:
        # A server whose write failed stays in trouble for as long as that write is tried again.
        self._failed_writes = {
            n: self._failed_writes[n] for n in self._tried & self._failed_writes.keys()
        }
        self._ready, self._tried = {}, set()
        idle = set(range(len(self._connections))) - self._jobs.keys() - self._given_up
        self._run({number: self._connections[number].read for number in idle})
        found, _ = self._collect(journal)
        self._mention_missing(journal)
        return found

    def places(self, journal: Journal) -> Indices:
        places, index = np.full(len(journal.cells.source), -1), journal.cells.relation_index
        for number, relations in self._ready.items():
            places[[index[pair] for pair in relations if pair in index]] = number
        return places

    def write(self, journal: Journal, batch: Batch) -> Outcome:
        places, pairs = self.places(journal), defaultdict(list)
        changes: dict[int, dict[tuple[str, ...], tuple[int, int]]] = defaultdict(dict)
        for each in batch.writes:
            number, pair = int(places[each.relation]), (each.source, each.to)
            relation = self._ready[number][pair]
            changes[number][relation.path] = relation.offset_db, each.offset_db
            pairs[number].append(pair)
        for number in changes:
            del self._ready[number]
            self._tried.add(number)
        self._run(
            {n: partial(self._connections[n].write, changes[n], batch.is_due) for n in changes}
        )
        found, errors = self._collect(journal)
        refused = {n for n in changes if isinstance(errors.get(n), NotWrittenError)}
        unsure = changes.keys() - refused - self._ready.keys()
        made = sum(len(pairs[n]) for n in changes.keys() - refused - unsure)
        return Outcome(
            f"wrote {made:,} of {len(batch.writes):,} offsets to {len(changes):,} server(s)",
            frozenset(pair for number in refused for pair in pairs[number]),
            frozenset(pair for number in unsure for pair in pairs[number]),
            found,
        )

    def finish(self) -> bool:
        wait(self._jobs.values())
        return bool(self._jobs)

    def close(self) -> None:
        for connection in self._connections:
            connection.close()
        self._pool.shutdown(cancel_futures=True)

    def _run(self, jobs: Mapping[int, Callable[[], Configuration]]) -> None:
        started = {number: self._pool.submit(job) for number, job in jobs.items()}
        self._jobs |= started
        pending = set(started.values())
        while pending:
            done, pending = wait(pending, _PATIENCE_SECONDS, FIRST_COMPLETED)
            if not done:
                break

    def _collect(self, journal: Journal) -> tuple[dict[Pair, int], dict[int, NodeError]]:
        """What the jobs that have ended found, and their failures by server."""
        found, errors = dict[Pair, int](), dict[int, NodeError]()
        cell = _CellFinder(journal, self.aliases)
        for number in [number for number, job in self._jobs.items() if job.done()]:
            server = self._connections[number].server
            try:
                configuration = self._jobs.pop(number).result()
            except NodeError as error:
                errors[number] = error
                self._given_up |= set() if self._retries else {number}
                configuration = Configuration(lacking=dict.fromkeys(server.nodes, str(error)))
            else:
                self._ready[number] = relations = cell.relations(configuration)
                found |= {pair: each.offset_db for pair, each in relations.items()}
                self._note_locks(journal, relations)
            if number in self._tried:
                self._failed_writes[number] = str(errors.get(number, ""))
            for node in server.nodes:
                cause = configuration.lacking.get(node)
                self._set_trouble(node, server.address, cause or self._failed_writes.get(number))
        return found, errors

    def _note_locks(self, journal: Journal, relations: Mapping[Pair, NodeRelation]) -> None:
        cells, locked = journal.cells, {pair for pair, each in relations.items() if each.locked}
        if new := [p for p in locked - self.locked if not cells.locked[cells.relation_index[p]]]:
            source, to = min(new)
            self._notify(
                f"a node has locked {len(new):,} relation(s), such as {source!r} to {to!r}. They"
                " are held at the baseline; build the document again, so that the service knows"
            )
        self.locked = frozenset(self.locked - relations.keys() | locked)

    def _set_trouble(self, node: str, address: str, cause: str | None) -> None:
        before, self._troubles[node] = self._troubles.get(node), cause or None
        if cause and cause != before:
            self._notify(f"node {node!r} at {address}: {cause}")
        elif before and not cause:
            self._notify(f"node {node!r} is served again")

    def _mention_missing(self, journal: Journal) -> None:
        """Once all servers have answered, name the document's relations that none of them has."""
        if len(self._ready) < len(self._connections) or any(self._troubles.values()):
            return
        cells = journal.cells
        missing = (self.places(journal) < 0) & cells.is_listed & ~cells.locked
        if missing.any() and (text := cells.examples(missing, cells.baseline_db)) not in self._said:
            self._said.add(text)
            self._notify(
                f"no node has just one relation for {text}; such relations are not steered"
            )


class _CellFinder:
    """The journal's cell for a node's: by the addresses of its relations, or else by its name."""

    def __init__(self, journal: Journal, aliases: Mapping[str, Sequence[str]]) -> None:
        self._cells, self._ids = journal.cells, CellNames(journal.cells.ids, aliases)
        ends = (zip(pair, ("dn", "target_dn"), strict=True) for pair in journal.addresses)
        names = {
            id: address[key]
            for address, both in zip(journal.addresses.values(), ends, strict=True)
            for id, key in both
            if key in address
        }
        self._found: dict[str | None, str | None] = {cell_named(dn): id for id, dn in names.items()}
        self._found[None] = None

    def relations(self, configuration: Configuration) -> dict[Pair, NodeRelation]:
        """Those that the journal has, and that only one of the node's stands for."""
        pairs = [
            (self._find(each.source), self._find(each.target)) for each in configuration.relations
        ]
        counts, index = Counter(pairs), self._cells.relation_index
        return {
            (source, to): each
            for (source, to), each in zip(pairs, configuration.relations, strict=True)
            if source and to and (source, to) in index and counts[source, to] == 1
        }

    def _find(self, name: str | None) -> str | None:
        if name and name not in self._found:
            self._found[name] = self._ids.id_of(name)
        return self._found[name]
