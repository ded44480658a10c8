"""Spans of the day, such as `07:00-23:00`, which limit the hours in which a network is steered."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Annotated

from pydantic import AfterValidator, Field

_SPAN = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9]) ?[-–] ?([01]?[0-9]|2[0-4]):([0-5][0-9])")
_MINUTES_A_DAY = 1440


def _start_and_length(span: str) -> tuple[int, int]:
    """Return a span's start, in minutes after midnight, and its length in minutes.

    A span whose end is before its start runs over midnight.
    """
    if match := _SPAN.fullmatch(span.strip()):
        start, end = (60 * int(match[k]) + int(match[k + 1]) for k in (1, 3))
        if start != end and end <= _MINUTES_A_DAY:
            return start, (end - start - 1) % _MINUTES_A_DAY + 1
    raise ValueError("must be two different times of day, such as 07:00-23:00")


def _checked(span: str) -> str:
    _start_and_length(span)
    return span


Span = Annotated[str, Field(max_length=32, examples=["07:00-23:00"]), AfterValidator(_checked)]


def covers(spans: Sequence[str], start: datetime, seconds: int) -> bool:
    """Return whether the spans cover all the `seconds` that follow the wall-clock time `start`."""
    first, parsed = 60 * start.hour + start.minute, [_start_and_length(span) for span in spans]
    minutes = range(first, first + (start.second + seconds - 1) // 60 + 1)
    return all(any((m - at) % _MINUTES_A_DAY < length for at, length in parsed) for m in minutes)
