"""The parts of a request that routes share."""

import time
from typing import Annotated

from fastapi import Depends, Path, Query

from perone.errors import InvalidError
from perone.model import messages
from perone.model.fields import TimeText


async def _name(id: Annotated[str, Path(max_length=128, examples=["town"])]) -> str:
    if not id.isprintable():
        raise InvalidError("id", "must hold printable characters only")
    return id


async def _when(
    text: Annotated[TimeText | None, Query(alias="time", description="By default, now")] = None,
) -> int:
    return now() if text is None else messages.instant(text)


async def _only(
    location: Annotated[list[str] | None, Query(description="Only these; may be repeated")] = None,
    access_point: Annotated[list[str] | None, Query(description="Only links to these")] = None,
) -> messages.Only:
    return messages.Only(tuple(location or ()), tuple(access_point or ()))


def now() -> int:
    return int(time.time())


Name = Annotated[str, Depends(_name)]
When = Annotated[int, Depends(_when)]
Filter = Annotated[messages.Only, Depends(_only)]
