"""What an operator sets."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Settings:
    """`tokens` is by role: admin, feed or read."""

    redis_url: str = field(repr=False)
    wait_replicas: int = 0
    max_networks: int = 1000
    max_solves: int = 2
    log_level: str = "info"
    tokens: dict[str, str] = field(default_factory=dict, repr=False)
    cache_mib: int = 256
    root_path: str = ""
    stall_seconds: float = 30
    # A load balancer must be the one to close an idle connection, and many do so after 60 s.
    keep_alive_seconds: int = 75
