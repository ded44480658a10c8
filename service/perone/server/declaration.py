"""What a route declares: who may call it, how it is documented, and its shared parameters.

Access control, the request log and the OpenAPI document all read a route's `Declaration`. A route
takes one of the shared parameters by annotating an argument with its type, such as `NetworkId`.
"""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Annotated, Literal, TypeVar

from fastapi import Depends, Path, Query
from pydantic import BaseModel
from starlette.routing import BaseRoute, Mount

from perone.errors import InvalidError
from perone.model import messages
from perone.model.fields import TimeText

Handler = TypeVar("Handler", bound=Callable[..., object])


@dataclass(frozen=True)
class Declaration:
    """A decorator for a route's function, written below FastAPI's own decorator.

    Attributes:
        role: The lowest role that may call the route, if tokens are set.
        section: The section of the OpenAPI document that lists the route.
        failures: The error statuses to document. Three groups are added without being listed: 401
            and 403 by the role; 404, 422, 500 and 503 if the path names a network; and 408, 413
            and 429 if the route has a body.
        body: The model of the JSON body. FastAPI cannot infer it, as routes parse their own bodies.
        for_browsers: Whether the token may also come as the password of basic authentication.
        polled: Whether machines poll the route. A success is then logged at the debug level only.
    """

    role: Literal["anyone", "read", "feed", "admin"]
    section: str = ""
    failures: Collection[int] = ()
    body: type[BaseModel] | None = None
    for_browsers: bool = False
    polled: bool = False

    def __call__(self, handler: Handler) -> Handler:
        vars(handler)["declaration"] = self
        return handler


def declaration_of(route: BaseRoute | None) -> Declaration | None:
    """Return the route's declaration, or None if it has none."""
    return getattr(_handler_of(route), "declaration", None)


def declare_library_route(route: BaseRoute, declaration: Declaration) -> None:
    """Attach a declaration to a route that a library added, and that cannot be decorated."""
    vars(_handler_of(route))["declaration"] = declaration


def _handler_of(route: BaseRoute | None) -> object:
    return route.app if isinstance(route, Mount) else getattr(route, "endpoint", None)


# The parsers of the shared parameters are coroutines, so that FastAPI needs no thread for them.


async def _parse_network_id(id: Annotated[str, Path(max_length=128, examples=["town"])]) -> str:
    if not id.isprintable():
        raise InvalidError("id", "must hold printable characters only")
    return id


async def _parse_time(
    text: Annotated[TimeText | None, Query(alias="time", description="By default, now")] = None,
) -> int:
    return int(time.time()) if text is None else messages.instant(text)


async def _parse_link_filter(
    location: Annotated[list[str] | None, Query(description="Only these; may be repeated")] = None,
    access_point: Annotated[list[str] | None, Query(description="Only links to these")] = None,
) -> messages.Only:
    return messages.Only(tuple(location or ()), tuple(access_point or ()))


NetworkId = Annotated[str, Depends(_parse_network_id)]  # The `{id}` in the path.
RequestedTime = Annotated[int, Depends(_parse_time)]  # `?time=` or the present, in Unix seconds.
LinkFilter = Annotated[messages.Only, Depends(_parse_link_filter)]
