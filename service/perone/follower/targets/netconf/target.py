"""The target that sets offsets in the nodes themselves, over NETCONF.

The servers are read and written in parallel. A round goes on without those that are slow: their
jobs keep running, and a later round collects the results.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import cache, partial

import numpy as np

from perone.follower.journal import Journal, RelationKey
from perone.follower.targets import Target, WriteBatch, WriteResult
from perone.follower.targets.netconf.access import NetconfAccess
from perone.follower.targets.netconf.connection import (
    MAX_PARALLEL_JOBS,
    NetconfConnection,
    NotWrittenError,
)
from perone.follower.targets.netconf.relations_xml import (
    NodeError,
    NodeRelation,
    ServerConfiguration,
    cell_name_in,
)
from perone.model.cells import Indices
from perone.tables.cell_names import CellNames
from perone.tables.text import Notify

_STRAGGLER_SECONDS = 2.0  # If no job ends for this long, the round goes on without the rest.


class NetconfTarget(Target):
    """Reads and writes the nodes' offsets. Each server is one write group.

    A server is written only if it has answered since the last call of `read` began.

    Args:
        retries: whether a server that has failed is asked again. It is False under `--once` and
            `--restore`, which report the failure and exit.
    """

    is_direct = True

    def __init__(self, access: NetconfAccess, notify: Notify, *, retries: bool) -> None:
        self._connections = [NetconfConnection(server, access) for server in access.servers]
        self._notify, self._retries = notify, retries
        self._pool = ThreadPoolExecutor(MAX_PARALLEL_JOBS, "node")
        self.node_errors: dict[str, str | None] = {}
        self._shown_missing: set[str] = set()
        # Below, a server is identified by its index in `_connections`.
        self._jobs: dict[int, Future[ServerConfiguration]] = {}  # Started, and not yet collected.
        self._writable: dict[int, dict[RelationKey, NodeRelation]] = {}  # What each has answered.
        self._written: set[int] = set()  # The servers that were sent a write since the last read.
        self._write_errors: dict[int, str] = {}  # Empty text means that the write succeeded.
        self._given_up: set[int] = set()  # The servers that have failed, and are not retried.

    def read(self, journal: Journal) -> Mapping[RelationKey, int]:
        """Read every server that is not busy, and return the offsets from those that answer."""
        # A server that can be read but not written must not be reported as working again. So its
        # write's error is kept until a write succeeds, or a round passes without a write to it.
        self._write_errors = {n: e for n, e in self._write_errors.items() if n in self._written}
        self._writable, self._written = {}, set()
        idle = set(range(len(self._connections))) - self._jobs.keys() - self._given_up
        self._run_jobs({server: self._connections[server].read for server in idle})
        offsets_db, _ = self._collect_jobs(journal)
        self._notify_of_missing_relations(journal)
        return offsets_db

    def write_groups(self, journal: Journal) -> Indices:
        groups, index = np.full(len(journal.cells.source), -1), journal.cells.relation_index
        for server, relations in self._writable.items():
            groups[[index[key] for key in relations if key in index]] = server
        return groups

    def write(self, journal: Journal, batch: WriteBatch) -> WriteResult:
        """Send each server its writes as one transaction.

        The writes to a server are in doubt if it is still busy, or if it failed after the point at
        which they may have taken effect.
        """
        groups = self.write_groups(journal)
        changes: dict[int, dict[tuple[str, ...], tuple[int, int]]] = defaultdict(dict)
        for each in batch.writes:
            server = int(groups[each.relation])
            relation = self._writable[server][each.key]
            changes[server][relation.path] = relation.offset_db, each.offset_db
        for server in changes:
            del self._writable[server]  # `_collect_jobs` puts it back if its write succeeds.
            self._written.add(server)
        self._run_jobs(
            {n: partial(self._connections[n].write, changes[n], batch.is_current) for n in changes}
        )
        offsets_db, errors = self._collect_jobs(journal)
        refused = {n for n in changes if isinstance(errors.get(n), NotWrittenError)}
        unsure = changes.keys() - refused - self._writable.keys()
        not_made = frozenset(each.key for each in batch.writes if groups[each.relation] in refused)
        in_doubt = frozenset(each.key for each in batch.writes if groups[each.relation] in unsure)
        made = len(batch.writes) - len(not_made) - len(in_doubt)
        message = f"wrote {made:,} of {len(batch.writes):,} offsets to {len(changes):,} server(s)"
        return WriteResult(message, not_made, in_doubt, offsets_db)

    def wait_for_jobs(self) -> bool:
        wait(self._jobs.values())
        return bool(self._jobs)

    def close(self) -> None:
        for connection in self._connections:
            connection.close()
        self._pool.shutdown(cancel_futures=True)

    def _run_jobs(self, jobs: Mapping[int, Callable[[], ServerConfiguration]]) -> None:
        """Start the jobs, and wait until all have ended, or none has for `_STRAGGLER_SECONDS`."""
        started = {server: self._pool.submit(job) for server, job in jobs.items()}
        self._jobs |= started
        pending = set(started.values())
        while pending:
            done, pending = wait(pending, _STRAGGLER_SECONDS, FIRST_COMPLETED)
            if not done:
                break

    def _collect_jobs(
        self, journal: Journal
    ) -> tuple[dict[RelationKey, int], dict[int, NodeError]]:
        """Take in the jobs that have ended. Return the offsets found, and the errors by server."""
        offsets_db, errors = dict[RelationKey, int](), dict[int, NodeError]()
        matcher = _RelationMatcher(journal, self.aliases)
        for server in [server for server, job in self._jobs.items() if job.done()]:
            endpoint = self._connections[server].server
            try:
                configuration = self._jobs.pop(server).result()
            except NodeError as error:
                errors[server], node_errors = error, dict.fromkeys(endpoint.nodes, str(error))
                if not self._retries:
                    self._given_up.add(server)
            else:
                node_errors = configuration.node_errors
                self._writable[server] = relations = matcher.match(configuration.relations)
                offsets_db |= {key: each.offset_db for key, each in relations.items()}
                self._update_locks(journal, relations)
            if server in self._written:
                self._write_errors[server] = str(errors.get(server, ""))
            for node in endpoint.nodes:
                cause = node_errors.get(node) or self._write_errors.get(server)
                self._set_node_error(node, endpoint.address, cause)
        return offsets_db, errors

    def _update_locks(
        self, journal: Journal, relations: Mapping[RelationKey, NodeRelation]
    ) -> None:
        """Update `locked` from one server, and give notice of locks that the document lacks."""
        cells, locked = journal.cells, {key for key, each in relations.items() if each.locked}
        if new := [k for k in locked - self.locked if not cells.locked[cells.relation_index[k]]]:
            source, to = min(new)
            self._notify(
                f"a node has locked {len(new):,} relation(s), such as {source!r} to {to!r}. They"
                " are held at the baseline; build the document again, so that the service knows"
            )
        self.locked = frozenset(self.locked - relations.keys() | locked)

    def _set_node_error(self, node: str, address: str, cause: str | None) -> None:
        """Record why a node has failed, or that it works, and give notice of any change."""
        before, self.node_errors[node] = self.node_errors.get(node), cause or None
        if cause and cause != before:
            self._notify(f"node {node!r} at {address}: {cause}")
        elif before and not cause:
            self._notify(f"node {node!r} works again")

    def _notify_of_missing_relations(self, journal: Journal) -> None:
        """If all servers have answered, name the document's relations that none of them has."""
        if len(self._writable) < len(self._connections) or any(self.node_errors.values()):
            return
        cells = journal.cells
        missing = (self.write_groups(journal) < 0) & cells.in_document & ~cells.locked
        examples = cells.examples(missing, cells.baseline_db) if missing.any() else None
        if examples and examples not in self._shown_missing:
            self._shown_missing.add(examples)
            self._notify(f"the nodes lack or repeat {examples}; such relations are not steered")


class _RelationMatcher:
    """Finds the journal's relation for each relation of a node.

    A node's cell is identified by the distinguished names in the relations' addresses. Failing
    that, it is identified by its name, which may be an alias.
    """

    def __init__(self, journal: Journal, aliases: Mapping[str, Sequence[str]]) -> None:
        self._cells = journal.cells
        self._id_by_name = cache(CellNames(journal.cells.ids, aliases).id_of)
        dn_by_id = {
            id: address[field]
            for key, address in journal.addresses.items()
            for id, field in zip(key, ("dn", "target_dn"), strict=True)
            if field in address
        }
        self._addressed_ids = {cell_name_in(dn): id for id, dn in dn_by_id.items()}

    def match(self, relations: list[NodeRelation]) -> dict[RelationKey, NodeRelation]:
        """Return the relations that the journal has, without any that occur more than once."""
        keys = [(self._cell_id(each.source), self._cell_id(each.target)) for each in relations]
        counts, index = Counter(keys), self._cells.relation_index
        return {
            (source, to): each
            for (source, to), each in zip(keys, relations, strict=True)
            if source and to and (source, to) in index and counts[source, to] == 1
        }

    def _cell_id(self, name: str | None) -> str | None:
        """Return the id of the cell that a node calls `name`, or None if the journal lacks it."""
        return (self._addressed_ids.get(name) or self._id_by_name(name)) if name else None
