"""A NETCONF session with one server, and reading the relations of all the servers at once.

Each read or write is a *job*, which ends within the time limit whatever the server does.
"""

import logging
import socket
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from typing import Any

from ncclient import manager, transport
from ncclient.operations import RPCError, TimeoutExpiredError
from paramiko import PKey
from paramiko.hostkeys import HostKeyEntry

from perone.errors import PeroneError
from perone.follower.targets.netconf import relations_xml
from perone.follower.targets.netconf.access import NetconfAccess, NetconfEndpoint, trusted_keys
from perone.follower.targets.netconf.relations_xml import NodeError, ObjectPath, ServerConfiguration
from perone.planning.records import pass_over
from perone.planning.relations import Relation
from perone.tables.text import Notify

# These libraries raise their failures. Without a handler, they would print each one as well.
for _library in "ncclient", "paramiko":
    logging.getLogger(_library).addHandler(logging.NullHandler())

MAX_PARALLEL_JOBS = 256
_FIRST_REQUEST_SECONDS = 2  # How long to wait for the answer to a session's dummy first request.
_OVERTAKEN = "the slot was over, or the switch had changed, before it could be written"
_LOCKED_ERROR_TAGS = {"lock-denied", "in-use", "resource-denied"}

OffsetChanges = Mapping[ObjectPath, tuple[int, int]]  # The old and the new offset, by relation.


class NotWrittenError(NodeError):
    """A write failed, and certainly changed nothing."""


class NetconfConnection:
    """A session that the first job opens, and that is opened again after a job has failed.

    Only one job may run at a time. A job that fails raises a `NodeError`.
    """

    def __init__(self, server: NetconfEndpoint, access: NetconfAccess) -> None:
        self.server, self._access = server, access
        self._socket: socket.socket | None = None
        self._session: Any = None

    def read(self) -> ServerConfiguration:
        """Return the relations in the running datastore, and in the startup one if there is one."""
        with self._job() as session:
            running = self._read(session)
            if ":startup" in session.server_capabilities:
                with suppress(RPCError):  # The account may not be allowed to read it.
                    running.saved.extend(self._read(session, "startup").relations)
            return running

    def write(self, changes: OffsetChanges, may_commit: Callable[[], bool]) -> ServerConfiguration:
        """Make the changes in one transaction, and return the configuration read back afterwards.

        The datastore is locked before it is read, so nobody can change an offset between the check
        of its old value and the write. A server with a candidate datastore applies the edit at the
        commit, and any other server applies it at once.

        Raises:
            NotWrittenError: nothing was changed. Among the causes are that a relation no longer
                has its old offset, and that `may_commit` returned False.
            NodeError: the changes may or may not have been made.
        """
        may_be_written = False
        try:
            with self._job() as session:
                store = "candidate" if ":candidate" in session.server_capabilities else "running"
                # If the job fails, closing the session drops the lock and any uncommitted changes.
                session.lock(store)
                now_db = {each.path: each.offset_db for each in self._read(session).relations}
                if any(now_db.get(path) != old_db for path, (old_db, _) in changes.items()):
                    raise NodeError("an offset has changed since it was read")
                if not may_commit():
                    raise NodeError(_OVERTAKEN)
                can_roll_back = ":rollback-on-error" in session.server_capabilities
                may_be_written = store == "running"
                session.edit_config(
                    relations_xml.offsets_edit({path: db for path, (_, db) in changes.items()}),
                    target=store,
                    default_operation="none",
                    error_option="rollback-on-error" if can_roll_back else None,
                )
                if store == "candidate":
                    if not may_commit():
                        session.discard_changes()
                        raise NodeError(_OVERTAKEN)
                    may_be_written = True
                    _commit(session)
                found = self._read(session)
                session.unlock(store)
                return found
        except NodeError as error:
            raise (error if may_be_written else NotWrittenError(str(error))) from None

    def close(self) -> None:
        """Close the socket. If a job is running in another thread, it fails at once."""
        if open_socket := self._socket:
            with suppress(OSError):
                open_socket.shutdown(socket.SHUT_RDWR)
            open_socket.close()
        self._socket = self._session = None

    def _read(self, session: Any, store: str = "running") -> ServerConfiguration:
        reply = session.get_config(store, relations_xml.subtree_filter(self.server.nodes))
        return relations_xml.parse_configuration(reply.xml, self.server.nodes)

    @contextmanager
    def _job(self) -> Iterator[Any]:
        """Yield an open session. On an error or at the time limit, close it and raise NodeError."""
        timed_out = threading.Event()

        def give_up() -> None:
            timed_out.set()
            self.close()

        timer = threading.Timer(self._access.timeout_seconds, give_up)
        timer.start()
        try:
            if not (self._session and self._session.connected):
                self.close()
                self._session = self._open()
            yield self._session
        # A server can send anything, and the libraries raise exceptions of many types.
        except Exception as error:
            self.close()
            too_slow = f"it did not answer within {self._access.timeout_seconds:g} s"
            raise NodeError(too_slow if timed_out.is_set() else _describe_error(error)) from None
        finally:
            timer.cancel()

    def _open(self) -> Any:
        """Connect, check the host key, log in, and return ncclient's manager for the session."""
        server, access, seconds = self.server, self._access, self._access.timeout_seconds
        keys = trusted_keys(access.known_hosts, server.address)
        if not keys:
            raise NodeError(f"its host key is unknown: {access.known_hosts} lacks {server.address}")
        self._socket = socket.create_connection((server.host, server.port), seconds)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        handler = manager.make_device_handler(None, None)
        session = _StrictSession(handler, server.host, keys)
        session.connect(
            server.host,
            server.port,
            timeout=seconds,
            username=access.user,
            password=access.password,
            key_filename=access.key_file,
            allow_agent=False,
            look_for_keys=False,
            sock=self._socket,
        )
        # The server `netconfd` misses a request that arrives together with the client's hello. So
        # the first request asks for nothing, and it does not matter if no answer comes.
        with suppress(TimeoutExpiredError, RPCError):
            first = manager.Manager(session, handler, timeout=_FIRST_REQUEST_SECONDS)
            first.get_config("running", relations_xml.subtree_filter(()))
        return manager.Manager(session, handler, timeout=seconds)


class _StrictSession(transport.SSHSession):  # type: ignore[misc]
    """An SSH session that trusts only the given host keys, and refuses unsafe or broken XML."""

    def __init__(self, handler: object, host: str, keys: list[PKey]) -> None:
        super().__init__(handler)
        # `HostKeys.add` keeps one key of each type, but a host has two while its key is replaced.
        for key in keys:
            self._host_keys._entries.append(HostKeyEntry([host], key))

    def load_known_hosts(self, filename: str | None = None) -> None:
        """Do nothing. By default ncclient would also trust the user's own known hosts."""

    def _dispatch_message(self, raw: str) -> None:
        """Check a reply first, since ncclient expands entities, and waits on after broken XML."""
        try:
            relations_xml.parse_reply(raw)
        except NodeError as error:
            self._dispatch_error(error)
        else:
            super()._dispatch_message(raw)


def _commit(session: Any) -> None:
    """Commit the candidate datastore, and discard its changes if the server refuses them."""
    try:
        session.commit()
    except RPCError:
        session.discard_changes()  # Otherwise the next commit, by anyone, would include them.
        raise


def _describe_error(error: Exception) -> str:
    """Return the cause of a failed job as a sentence in which "it" is the node."""
    if isinstance(error, RPCError):
        first = (getattr(error, "errlist", None) or [error])[0]
        what = "it is locked by someone else" if first.tag in _LOCKED_ERROR_TAGS else "it refused"
        return f"{what} ({first.tag}: {(first.message or '').strip()[:120]!r})"
    if isinstance(error, transport.SSHUnknownHostError) or "no acceptable host key" in str(error):
        return "its host key has changed, and is refused"
    if isinstance(error, transport.AuthenticationError):
        return "it refused the user or the credentials"
    if isinstance(error, transport.SSHError):
        return f"it is not a NETCONF server over SSH ({str(error)[:120]!r})"
    if isinstance(error, OSError):
        return f"it cannot be reached: {error.strerror or error}"
    if isinstance(error, transport.SessionCloseError | EOFError):
        return "it closed the connection"
    return str(error) if isinstance(error, NodeError) else f"it broke off ({str(error)[:120]!r})"


def read_node_relations(access: NetconfAccess, notify: Notify) -> list[Relation]:
    """Read all the servers, and return the relations among their cells, to build a network from.

    A relation is passed over with a notice if its target is not another of these cells, or if
    another relation joins the same two cells.

    Raises:
        PeroneError: a node cannot be read, or no relation is left.
    """

    def read(server: NetconfEndpoint) -> ServerConfiguration:
        with closing(NetconfConnection(server, access)) as connection:
            try:
                return connection.read()
            except NodeError as error:
                return ServerConfiguration(node_errors=dict.fromkeys(server.nodes, str(error)))

    with ThreadPoolExecutor(MAX_PARALLEL_JOBS) as pool:
        found = list(pool.map(read, access.servers))
    errors = [f"node {node!r}: {why}" for each in found for node, why in each.node_errors.items()]
    if errors:
        more = f"; and {len(errors) - 5:,} more" if len(errors) > 5 else ""
        raise PeroneError("; ".join(errors[:5]) + more)
    cells = {cell for each in found for cell in each.cells}
    candidates = [relation for each in found for relation in each.relations]
    counts = Counter((each.source, each.target) for each in candidates)
    relations, outside, repeated = [], [], []
    for each in candidates:
        origin, source, to = f"node {each.path[0]!r}, {each.dn}", each.source, each.target
        if to is None or to not in cells or to == source:
            outside.append(f"{origin}: {each.target_dn[-100:]!r} is not another listed cell")
        elif counts[source, to] > 1:
            repeated.append(f"{origin}: another relation also leads to {to!r}")
        else:
            relations.append(
                Relation(source, to, origin, None, each.offset_db, each.locked, each.address)
            )
    pass_over(outside, "whose target is outside the network", notify)
    pass_over(repeated, "that cannot be told apart", notify)
    if not relations:
        raise PeroneError("the nodes have no NRCellRelation that joins two of their cells")
    return relations
