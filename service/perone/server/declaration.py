"""What a route states about itself. Access control, the log and the OpenAPI document follow it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

from pydantic import BaseModel
from starlette.routing import BaseRoute, Mount

Role = Literal["anyone", "read", "feed", "admin"]
_Handler = TypeVar("_Handler", bound=Callable[..., object])

# Of any route about one network: no such network, bad input, damaged state, Redis is away.
NETWORK_FAILURES = 404, 422, 500, 503


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """A decorator for a route's function, written below FastAPI's own.

    Attributes:
        role: The lowest role that may call the route, where tokens are set.
        failures: The statuses of its problem documents. 401 and 403 follow from the role, and
            408, 413 and 429 from having a body, so they need no listing.
        body: The model of a JSON body, which the route parses itself.
        body_examples: Such a body, by kind of network as in `perone.server.examples`.
        answer_examples: The body of a 200, likewise.
        for_browsers: The token may also come as the password of basic authentication.
        routine: Machines poll the route, so a success is logged at the debug level only.
    """

    role: Role
    failures: Collection[int] = ()
    body: type[BaseModel] | None = None
    body_examples: Mapping[str, object] | None = None
    answer_examples: Mapping[str, object] | None = None
    for_browsers: bool = False
    routine: bool = False

    def __call__(self, handler: _Handler) -> _Handler:
        vars(handler)["declaration"] = self
        return handler


def declaration_of(route: BaseRoute | None) -> Declaration | None:
    """What the route has stated, if anything."""
    return getattr(_handler_of(route), "declaration", None)


def declare_existing(route: BaseRoute, declaration: Declaration) -> None:
    """State the terms of a route that a library added, and that we therefore cannot decorate."""
    vars(_handler_of(route))["declaration"] = declaration


def _handler_of(route: BaseRoute | None) -> object:
    return route.app if isinstance(route, Mount) else getattr(route, "endpoint", None)
