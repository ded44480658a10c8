"""Where the nodes are, and how to log in to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import paramiko

from perone.errors import PeroneError
from perone.planning.records import Records, Role, Source
from perone.tables.names import without_zero_decimals
from perone.tables.text import Notify

_ROLES = {
    "node": Role("node managedelement managedelementid name"),
    "host": Role("host hostname address ip ipaddress"),
    "port": Role("port"),
}
_USUAL_PORT = 830


@dataclass(frozen=True)
class Server:
    """One datastore, and the ids of the `ManagedElement`s that are wanted of it."""

    host: str
    port: int
    nodes: tuple[str, ...]

    @property
    def address(self) -> str:
        """As a file of known hosts has it."""
        return self.host if self.port == 22 else f"[{self.host}]:{self.port}"


@dataclass(frozen=True)
class Access:
    """The `servers`, the login for all of them, and how many `seconds` each has for a job."""

    servers: tuple[Server, ...]
    known_hosts: Path
    seconds: float
    user: str
    key_file: str | None = None
    password: str | None = field(default=None, repr=False)


def read_access(
    nodes: Path,
    known_hosts: Path | None,
    seconds: float,
    environment: Mapping[str, str],
    notify: Notify,
) -> Access:
    """From a table of `node,host,port`, and the variables that start with PERONE_NETCONF."""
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
            passphrase: Any = password and password.encode()  # The stubs have it as text.
            paramiko.PKey.from_path(key_file, passphrase)
        except (OSError, ValueError, TypeError, paramiko.SSHException):
            # Its value is not shown, in case it is the key itself.
            cause = "is not the path of a private key; PERONE_NETCONF_PASSWORD opens a locked one"
            raise PeroneError(f"PERONE_NETCONF_KEY {cause}") from None
    known_hosts = known_hosts or Path.home() / ".ssh/known_hosts"
    if not known_hosts.is_file():
        raise PeroneError(f"{known_hosts}: no such file; give the nodes' keys with --known-hosts")
    return Access(_servers(nodes, notify), known_hosts, seconds, user, key_file, password)


def _servers(path: Path, notify: Notify) -> tuple[Server, ...]:
    records, places = Records(Source(path, "nodes"), _ROLES, notify), dict[str, tuple[str, int]]()
    if any("pass" in name.lower() for name in records.table.names):
        raise PeroneError(f"{path}: it has a column of passwords; give one in the environment")
    for role in "node", "host":
        if role not in records.columns:
            raise records.table.lacks(f"column for {role}", "it needs node, host and port")
        records.require(role)
    for row in records.frame.iter_rows(named=True):
        where, node = records.table.place(row["line"]), without_zero_decimals(row["node"])
        port = without_zero_decimals(row.get("port") or str(_USUAL_PORT))
        if not (port.isdecimal() and 0 < int(port) < 65536):
            raise PeroneError(f"{where}: {port[:20]!r} is no port")
        place = row["host"].strip("[]").lower(), int(port)
        if places.setdefault(node, place) != place:
            raise PeroneError(f"{where}: the node {node!r} is given two addresses")
    nodes: dict[tuple[str, int], list[str]] = {}
    for node, place in places.items():
        nodes.setdefault(place, []).append(node)
    return tuple(Server(*place, tuple(names)) for place, names in nodes.items())
