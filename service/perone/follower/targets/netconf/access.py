"""How to reach the nodes: their addresses, the login, and the host keys to trust."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from paramiko import HostKeys, PKey, SSHException
from paramiko.hostkeys import HostKeyEntry, InvalidHostKey

from perone.errors import PeroneError
from perone.planning.records import Records, Role, Source
from perone.tables.names import without_zero_decimals
from perone.tables.text import Notify

_COLUMNS = {  # The headings that each column of the table of nodes may have.
    "node": Role("node managedelement managedelementid name"),
    "host": Role("host hostname address ip ipaddress"),
    "port": Role("port"),
}
_DEFAULT_PORT = 830


@dataclass(frozen=True)
class NetconfEndpoint:
    """A server, with the ids of the `nodes` to read from it. They share one datastore."""

    host: str
    port: int
    nodes: tuple[str, ...]

    @property
    def address(self) -> str:
        """Return the host and port as OpenSSH writes them in a file of known hosts."""
        return self.host if self.port == 22 else f"[{self.host}]:{self.port}"


@dataclass(frozen=True)
class NetconfAccess:
    """The servers, the login that they share, and the time limit for each read or write."""

    servers: tuple[NetconfEndpoint, ...]
    known_hosts: Path
    timeout_seconds: float
    user: str
    key_file: str | None = None
    password: str | None = field(default=None, repr=False)


def read_access(
    nodes: Path,
    known_hosts: Path | None,
    timeout_seconds: float,
    environment: Mapping[str, str],
    notify: Notify,
) -> NetconfAccess:
    """Read a table of `node,host,port`, and the login from the `PERONE_NETCONF_…` variables.

    Without `known_hosts`, the user's own file is used. No server is contacted.
    """
    user, key_file, password = (
        environment.get(f"PERONE_NETCONF_{name}", "").strip("\r\n") or None
        for name in ("USER", "KEY", "PASSWORD")
    )
    if not (user and (key_file or password)):
        raise PeroneError(
            "--netconf needs PERONE_NETCONF_USER, with PERONE_NETCONF_PASSWORD or with a key file's"
            " path in PERONE_NETCONF_KEY"
        )
    if key_file:
        try:
            passphrase: Any = password and password.encode()  # The type stubs wrongly want text.
            PKey.from_path(key_file, passphrase)
        except (OSError, ValueError, TypeError, SSHException):
            # The variable's value is not shown, in case it is the key itself.
            cause = "is not the path of a private key; PERONE_NETCONF_PASSWORD opens a locked one"
            raise PeroneError(f"PERONE_NETCONF_KEY {cause}") from None
    known_hosts = known_hosts or Path.home() / ".ssh/known_hosts"
    if not known_hosts.is_file():
        raise PeroneError(f"{known_hosts}: no such file; give the nodes' keys with --known-hosts")
    servers = _read_servers(nodes, notify)
    return NetconfAccess(servers, known_hosts, timeout_seconds, user, key_file, password)


def _read_servers(path: Path, notify: Notify) -> tuple[NetconfEndpoint, ...]:
    """Read the table of nodes, and group the nodes that have the same host and port."""
    records = Records(Source(path, "nodes"), _COLUMNS, notify)
    if any("pass" in name.lower() for name in records.table.names):
        raise PeroneError(f"{path} has a column of passwords; set PERONE_NETCONF_PASSWORD instead")
    for role in "node", "host":
        if role not in records.columns:
            raise records.table.lacks(f"column for {role}", "it needs node, host and port")
        records.require(role)
    addresses: dict[str, tuple[str, int]] = {}
    for row in records.frame.iter_rows(named=True):
        where, node = records.table.place(row["line"]), without_zero_decimals(row["node"])
        port = without_zero_decimals(row.get("port") or str(_DEFAULT_PORT))
        if not (port.isdecimal() and 0 < int(port) < 65536):
            raise PeroneError(f"{where}: {port[:20]!r} is not a port number")
        address = row["host"].strip("[]").lower(), int(port)
        if addresses.setdefault(node, address) != address:
            raise PeroneError(f"{where}: the node {node!r} is given two addresses")
    nodes: dict[tuple[str, int], list[str]] = {}
    for node, address in addresses.items():
        nodes.setdefault(address, []).append(node)
    return tuple(NetconfEndpoint(*address, tuple(names)) for address, names in nodes.items())


def trusted_keys(known_hosts: Path, address: str) -> list[PKey]:
    """Return the keys that a file in OpenSSH's form has for this address, unless they are revoked.

    Host patterns, certificate authorities and lines that cannot be read are ignored.
    """
    text = known_hosts.read_text("utf-8-sig", "replace")
    lines = [words for line in text.splitlines() if len(words := line.split()) >= 3]
    revoked = {words[3] for words in lines if words[0] == "@revoked" and len(words) > 3}
    keys = []
    for names, kind, key, *_ in lines:
        with suppress(InvalidHostKey, SSHException, ValueError, AssertionError):
            is_for_address = any(_host_matches(address, name) for name in names.split(","))
            entry = is_for_address and HostKeyEntry.from_line(f"{address} {kind} {key}")
            if entry and entry.key and key not in revoked:
                keys.append(entry.key)
    return keys


def _host_matches(address: str, name: str) -> bool:
    """Return whether a plain or hashed name from a file of known hosts is this address."""
    is_hashed = name.startswith("|1|")
    return HostKeys.hash_host(address, name) == name if is_hashed else name.lower() == address
