"""From the engine's plain results to JSON, and to the types of `perone.model.replies`."""

from typing import TypeVar

import orjson
from pydantic import BaseModel

Reply = TypeVar("Reply", bound=BaseModel)


def as_json(content: object) -> bytes:
    return orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)


def as_reply(shape: type[Reply], content: object) -> Reply:
    """Through JSON, so that the types are those that a client gets."""
    return shape.model_validate_json(as_json(content))
