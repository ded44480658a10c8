"""One server's NETCONF session. Each job ends within the time limit, whatever the server does."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import paramiko
from ncclient import manager, transport
from ncclient.operations import RPCError, TimeoutExpiredError
from paramiko.hostkeys import HostKeyEntry

from perone.follower.netconf import relations_xml
from perone.follower.netconf.access import Access, Server
from perone.follower.netconf.host_keys import trusted_keys
from perone.follower.netconf.relations_xml import Configuration, NodeError, Path

# Their failures come back as exceptions. Without a handler, each would be printed as well.
for _library in "ncclient", "paramiko":
    logging.getLogger(_library).addHandler(logging.NullHandler())

_FIRST_SECONDS = 2
_LOCKED = {"lock-denied", "in-use", "resource-denied"}


class NotWrittenError(NodeError):
    """A write that surely changed nothing."""


class Connection:
    """It is opened by the first job, and again after any that fails. One job runs at a time."""

    def __init__(self, server: Server, access: Access) -> None:
        self.server, self._access = server, access
        self._socket: socket.socket | None = None
        self._session: Any = None

    def read(self) -> Configuration:
        with self._job() as session:
            return self._read(session)

    def write(
        self, changes: Mapping[Path, tuple[int, int]], may_commit: Callable[[], bool]
    ) -> Configuration:
        """Set each relation from one offset to another, all or none. Gives what is set afterwards.

        Raises:
            NotWrittenError: also if a relation lacks its first offset, or it `may_commit` no more.
            NodeError: the write may or may not have been made.
        """
        may_be_written = False
        try:
            with self._job() as session:
                store = "candidate" if ":candidate" in session.server_capabilities else "running"
                session.lock(store)  # It ends with the session, and uncommitted changes with it.
                now_db = {each.path: each.offset_db for each in self._read(session).relations}
                if any(now_db.get(path) != before_db for path, (before_db, _) in changes.items()):
                    raise NodeError("an offset has changed since it was read")
                if not may_commit():
                    raise NodeError("the slot was over before it could be written")
                whole = ":rollback-on-error" in session.server_capabilities
                may_be_written = store == "running"
                session.edit_config(
                    relations_xml.edit({path: after_db for path, (_, after_db) in changes.items()}),
                    target=store,
                    default_operation="none",
                    error_option="rollback-on-error" if whole else None,
                )
                if store == "candidate":
                    if not may_commit():
                        session.discard_changes()
                        raise NodeError("the slot was over before it could be written")
                    may_be_written = True
                    self._commit(session)
                found = self._read(session)
                session.unlock(store)
                return found
        except NodeError as error:
            raise (error if may_be_written else NotWrittenError(str(error))) from None

    def close(self) -> None:
        """Also from another thread, whose job then fails at once."""
        if open_socket := self._socket:
            with suppress(OSError):
                open_socket.shutdown(socket.SHUT_RDWR)
            open_socket.close()
        self._socket = self._session = None

    def _read(self, session: Any) -> Configuration:
        nodes = self.server.nodes
        reply = session.get_config("running", relations_xml.subtree_filter(nodes))
        return relations_xml.configuration(reply.xml, nodes)

    @staticmethod
    def _commit(session: Any) -> None:
        try:
            session.commit()
        except RPCError:
            session.discard_changes()  # Or the next commit, whoever makes it, would include them.
            raise

    @contextmanager
    def _job(self) -> Iterator[Any]:
        is_late = threading.Event()

        def give_up() -> None:
            is_late.set()
            self.close()

        timer = threading.Timer(self._access.seconds, give_up)
        timer.start()
        try:
            if not (self._session and self._session.connected):
                self.close()
                self._session = self._open()
            yield self._session
        # A server can send anything, and the libraries' own failures are of many types.
        except Exception as error:
            self.close()
            late = f"it did not answer within {self._access.seconds:g} s"
            raise NodeError(late if is_late.is_set() else _cause(error)) from None
        finally:
            timer.cancel()

    def _open(self) -> Any:
        server, access = self.server, self._access
        keys = trusted_keys(access.known_hosts, server.address)
        if not keys:
            raise NodeError(f"its host key is unknown: {access.known_hosts} lacks {server.address}")
        self._socket = socket.create_connection((server.host, server.port), access.seconds)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        handler = manager.make_device_handler(None, None)
        session = _Session(handler, server.host, keys)
        session.connect(
            server.host,
            server.port,
            timeout=access.seconds,
            username=access.user,
            password=access.password,
            key_filename=access.key_file,
            allow_agent=False,
            look_for_keys=False,
            sock=self._socket,
        )
        # `netconfd` misses a request that arrives with the hello, so the first asks for nothing.
        with suppress(TimeoutExpiredError, RPCError):
            first = manager.Manager(session, handler, timeout=_FIRST_SECONDS)
            first.get_config("running", relations_xml.subtree_filter(()))
        return manager.Manager(session, handler, timeout=access.seconds)


class _Session(transport.SSHSession):  # type: ignore[misc]
    """Trusts just the keys that it is given, and not the user's own known hosts as well."""

    def __init__(self, handler: object, host: str, keys: list[paramiko.PKey]) -> None:
        super().__init__(handler)
        for key in keys:  # `add` would keep just one of a kind, and a key may be changing.
            self._host_keys._entries.append(HostKeyEntry([host], key))

    def load_known_hosts(self, filename: str | None = None) -> None:
        pass

    def _dispatch_message(self, raw: str) -> None:
        """The library would expand entities, and wait on after a reply that it cannot read."""
        try:
            relations_xml.parsed(raw)
        except NodeError as error:
            self._dispatch_error(error)
        else:
            super()._dispatch_message(raw)


def _cause(error: Exception) -> str:
    if isinstance(error, RPCError):
        first = (getattr(error, "errlist", None) or [error])[0]
        what = "it is locked by someone else" if first.tag in _LOCKED else "it refused"
        return f"{what} ({first.tag}: {(first.message or '').strip()[:120]!r})"
    if isinstance(error, transport.SSHUnknownHostError) or "no acceptable host key" in str(error):
        return "its host key has changed, and is refused"
    if isinstance(error, transport.AuthenticationError):
        return "it refused the user or the credentials"
    if isinstance(error, transport.SSHError):
        return f"it is no NETCONF server over SSH ({str(error)[:120]!r})"
    if isinstance(error, OSError):
        return f"it cannot be reached: {error.strerror or error}"
    if isinstance(error, transport.SessionCloseError | EOFError):
        return "it closed the connection"
    return str(error) if isinstance(error, NodeError) else f"it broke off ({str(error)[:120]!r})"
