"""What an operator can configure, through the flags of `perone serve` and the environment.

The command line imports this module for its defaults, so it must stay quick to import.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from perone.errors import PeroneError

ROLES = "read", "feed", "admin"  # Each role may also do all that the roles before it may do.


@dataclass(frozen=True)
class ServerSettings:
    """The configuration of the service. The limits apply to each worker process, unless noted.

    Attributes:
        redis_url: The Redis that holds the state. If it is empty, `process.serve` starts an
            embedded one.
        wait_replicas: How many Redis replicas must have a write before it is acknowledged.
        max_networks: The most networks that may be stored, by all workers together.
        max_solves: The most what-if and export requests that may run at once.
        log_level: The lowest level that is logged.
        tokens: The access token of each role. With no tokens, anyone may call any route.
        cache_mib: The memory for built networks.
        root_path: The prefix that a reverse proxy strips from each path, such as "/perone".
        stall_seconds: How long a request's headers may take, and how long its body may pause.
        keep_alive_seconds: How long a connection may be idle. A load balancer must be the side
            that closes an idle connection, and many do so after 60 s, so the default is longer.
    """

    redis_url: str = field(repr=False)
    wait_replicas: int = 0
    max_networks: int = 1000
    max_solves: int = 2
    log_level: str = "info"
    tokens: dict[str, str] = field(default_factory=dict, repr=False)
    cache_mib: int = 256
    root_path: str = ""
    stall_seconds: float = 30
    keep_alive_seconds: int = 75


def read_tokens(environment: Mapping[str, str]) -> dict[str, str]:
    """Return the tokens that the PERONE_*_TOKEN variables set, by role.

    Whitespace around a token is dropped, because a secret's file often ends in a newline.
    """
    values = {role: environment.get(f"PERONE_{role.upper()}_TOKEN", "").strip() for role in ROLES}
    tokens = {role: token for role, token in values.items() if token}
    for role, token in tokens.items():
        if not (token.isascii() and token.isprintable()):
            raise PeroneError(f"PERONE_{role.upper()}_TOKEN must be printable ASCII")
    if len(set(tokens.values())) < len(tokens):
        raise PeroneError("two PERONE_*_TOKEN variables are the same; give each role its own token")
    return tokens
