"""PerOnE: mobility load balancing for mobile networks, by online learning.

`Controller` decides and learns in your own process, `Client` talks to a running service, and
`evaluate` compares policies on a trace. docs/library.md has examples, and docs/development.md has
a map of the packages.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from perone.client import Client, ServiceError
    from perone.errors import ConflictError, InvalidError, NotFoundError, PeroneError
    from perone.exports.users import pick_access_point
    from perone.library.comparison import evaluate
    from perone.library.controller import Controller
    from perone.model.document import NetworkDocument
    from perone.model.replies import Answer, Association, Notice, Score, Status

__all__ = [
    "Answer",
    "Association",
    "Client",
    "ConflictError",
    "Controller",
    "InvalidError",
    "NetworkDocument",
    "NotFoundError",
    "Notice",
    "PeroneError",
    "Score",
    "ServiceError",
    "Status",
    "evaluate",
    "pick_access_point",
]

# The public names by module. Each is imported on first use, so that `import perone` stays quick
# and loads no other package.
_MODULES = {
    "client": ("Client", "ServiceError"),
    "errors": ("ConflictError", "InvalidError", "NotFoundError", "PeroneError"),
    "exports.users": ("pick_access_point",),
    "library.comparison": ("evaluate",),
    "library.controller": ("Controller",),
    "model.document": ("NetworkDocument",),
    "model.replies": ("Answer", "Association", "Notice", "Score", "Status"),
}


def __getattr__(name: str) -> Any:
    """Import a public name from its module on first use."""
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"perone.{module}"), name)
    raise AttributeError(f"module 'perone' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
