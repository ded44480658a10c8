"""What a table may leave in doubt, and a user can settle."""

from dataclasses import dataclass
from enum import StrEnum


class DateOrder(StrEnum):
    """Whether a date such as 01/02/2025 starts with the day or with the month."""

    DMY = "dmy"
    MDY = "mdy"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


@dataclass(frozen=True)
class Dialect:
    encoding: str | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None  # Of a workbook: its name, or its number from 1.
