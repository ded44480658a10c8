"""The base model and the field types that all input shares, and the parsing of JSON into them."""

from typing import Annotated, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import PydanticCustomError

from perone.errors import InvalidError

# Pass this as pydantic's validation context for a document that a service sent. The service may
# be of a newer release, so unknown fields and unknown learners are accepted.
FROM_SERVICE = object()


class Strict(BaseModel):
    """The base of all input models, which are frozen.

    It rejects unknown fields, NaN, infinities, and text or booleans in place of numbers.
    """

    # `model_post_init` rejects the first unknown field. Pydantic's extra="forbid" would build an
    # error for each one, which takes gigabytes for a body that is full of them.
    model_config = ConfigDict(
        extra="allow",
        json_schema_extra={"additionalProperties": False},
        frozen=True,
        strict=True,
        allow_inf_nan=False,
    )

    def model_post_init(self, context: object) -> None:
        if context is FROM_SERVICE:
            return
        for name in self.__pydantic_extra__ or ():
            raise PydanticCustomError("extra_forbidden", "unknown field", {"name": name})


def _as_integer(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _digits(value: object) -> object:
    """Turn a whole number into text, so that an id may be written as a number."""
    number = _as_integer(value)
    return str(number) if type(number) is int else value


_NUMBER_AS_TEXT = BeforeValidator(_digits, json_schema_input_type=str | int)
Id = Annotated[str, Field(min_length=1, max_length=128), _NUMBER_AS_TEXT]
WHOLE = BeforeValidator(_as_integer)  # 2.0 is taken as 2.
Count = Annotated[int, Field(ge=1, le=10**8), WHOLE]
# This range is wide enough for any unit, and narrow enough that products of a few stay finite.
Positive = Annotated[float, Field(ge=1e-30, le=1e30)]
Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
TimeText = Annotated[str, Field(max_length=64, json_schema_extra={"format": "date-time"})]

_UNION_TAGS = "<list>", "<map>", "<text>"

Shape = TypeVar("Shape", bound=BaseModel)


def parse(shape: type[Shape], body: bytes | str) -> Shape:
    """Parse JSON into the model `shape`, or raise an `InvalidError` for the first bad field."""
    try:
        return shape.model_validate_json(body)
    except ValidationError as error:
        first = error.errors(include_input=False, include_url=False)[0]
        # Tags such as "<list>" name the branch of a union, which is no part of the user's path.
        path = [str(part) for part in first["loc"] if part not in _UNION_TAGS]
        if first["type"] == "extra_forbidden":
            path.append(first["ctx"]["name"])
        cause = first["msg"].removeprefix("Value error, ")
        raise InvalidError(".".join(path)[:300] or "body", cause) from None
