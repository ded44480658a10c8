"""Writes a program's own values as the JSON of a request. The client and the library share it."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from numbers import Real
from typing import Any, Literal

import numpy as np
import orjson
from numpy.typing import ArrayLike
from pydantic import BaseModel

from perone.errors import InvalidError
from perone.model.document import NetworkDocument

Time = datetime | str | float
"""A `datetime` with a time zone, RFC 3339 text with an offset, or epoch seconds."""
Values = ArrayLike | Mapping[Any, float]
"""One number for each location or cell: as an array in the network's order, or as a map by id."""
AppliedArgument = Literal["strongest"] | Mapping[str, Any]
"""`"strongest"`, or a mapping with one of the keys `shares`, `assignment` and `offsets`."""


def time_text(time: Time) -> str:
    """Return the time as RFC 3339 text. A missing time zone is left for the parser to reject."""
    if isinstance(time, Real) and not isinstance(time, bool):
        try:
            time = datetime.fromtimestamp(float(time), UTC)
        except (ValueError, OverflowError, OSError):
            raise InvalidError("time", f"{time} is out of range for epoch seconds") from None
    return str(time.isoformat() if hasattr(time, "isoformat") else time)


def document_body(document: NetworkDocument | Mapping[str, Any]) -> bytes:
    """Return the JSON of a network document."""
    return document.filled_json() if isinstance(document, NetworkDocument) else body(document)


def observation_body(
    time: Time,
    demand: Values | None,
    absent: str,
    loads: Mapping[Any, float] | None,
    applied: AppliedArgument | None,
    unavailable: Iterable[str] | None,
    **fields: Any,
) -> bytes:
    """Return the JSON of an observation.

    Fields that are None are left out, so that an older service, which lacks them, accepts the rest.
    """
    optional = {"demand": demand, "loads": loads, "applied": applied, "unavailable": unavailable}
    return given_body(time=time_text(time), absent=absent, **optional, **fields)


def settings_body(time: Time, offsets: Iterable[Any], how: str, **optional: Any) -> bytes:
    """Return the JSON of a report of the offsets that are set on the equipment."""
    return given_body(time=time_text(time), offsets=offsets, how=how, **optional)


def given_body(**fields: Any) -> bytes:
    """Return a JSON object of the fields that are not None."""
    return body({name: value for name, value in fields.items() if value is not None})


def body(fields: Mapping[str, Any]) -> bytes:
    """Return JSON for any nesting of mappings, iterables, arrays and numbers."""
    try:
        return orjson.dumps(fields, _plain)
    except orjson.JSONEncodeError:
        pass  # Most likely a key is a number. The slower way below turns such keys into text.
    try:
        return orjson.dumps(_with_text_keys(fields))
    except (TypeError, RecursionError) as error:
        raise InvalidError("body", f"it cannot be written as JSON: {error}") from None


def _plain(value: Any) -> Any:
    """Convert the outermost level of a value into a type that JSON has."""
    if isinstance(value, BaseModel):
        return value.model_dump(by_alias=True, exclude_none=True)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "keys") and list(value.keys()) != list(range(len(value))):
        return dict(value.items())  # A labelled array, whose order may not be the network's.
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    if isinstance(value, Iterable):
        return list(value)
    if hasattr(value, "__float__"):
        return float(value)
    raise TypeError(f"a {type(value).__name__} is not a number, text, list or mapping")


def _with_text_keys(value: Any) -> Any:
    """Convert a value into JSON's types at every level, with all keys as text."""
    if value is None or isinstance(value, str) or type(value) in (bool, int, float):
        return value
    if isinstance(value, dict):
        keyed = {str(key): _with_text_keys(inner) for key, inner in value.items()}
        if len(keyed) < len(value):
            raise TypeError("an id is given both as a number and as text")
        return keyed
    if isinstance(value, list):
        return [_with_text_keys(inner) for inner in value]
    return _with_text_keys(_plain(value))
