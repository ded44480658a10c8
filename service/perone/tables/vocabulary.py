"""The words and conventions that every reader of users' tables recognises in the same way.

Traces, planners' tables and the follower's feed all use this module to decide whether a field
stands for a missing value, whether a label marks a total, whether a field meets `--where`, and
whether dates put the day or the month first. `Dialect` holds the conventions that a user can state
when a file does not show them.

The constants that end in `_PATTERN` are for Polars' `str.contains`, which tests a whole column at
once. This module does not import Polars, because the command line imports it at every start.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Protocol, TypeVar

from perone.tables.names import NamePattern, id_key, name_key

# What counter reports, databases, spreadsheets and planners write for a value that they lack.
MISSING_WORDS = frozenset(
    r"NIL NULL NONE NAN NA N/A N.A. #NA #N/A / /0 \N #DIV/0! #VALUE! #NUM! ? TBD UNKNOWN".split()  # noqa: SIM905
)
_DASHES = "-–—"  # A run of dashes also stands for a missing value.
MISSING_WORD_PATTERN = f"(?i)^({'|'.join(map(re.escape, sorted(MISSING_WORDS)))}|[{_DASHES}]+)$"

_TOTAL = r"((grand|sub)[\W_]*)?totals?|totale|sum|summary|summe|gesamt|overall|average|avg|mean"
TOTAL_NAMES = NamePattern(_TOTAL)
TOTAL_LABEL_PATTERN = rf"(?i)^[\W_]*({_TOTAL})[\W_]*$"
STARTS_WITH_TOTAL_PATTERN = rf"(?i)^[\W_]*({_TOTAL})\b"  # As in "Total for 3 days".


class DateOrder(StrEnum):
    """Whether a date such as 01/02/2025 starts with the day or with the month."""

    DMY = "dmy"
    MDY = "mdy"


class DecimalMark(StrEnum):
    """The character between the whole part of a number and its decimals."""

    POINT = "point"
    COMMA = "comma"


@dataclass(frozen=True)
class Dialect:
    """How a table was saved, as stated by the user. A field that is None is detected from the file.

    Attributes:
        encoding: The name of a text encoding, such as `cp1251`.
        decimal: The decimal mark.
        sheet: The name of a workbook's sheet, or its number counted from 1.
    """

    encoding: str | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None


def is_missing(text: str) -> bool:
    """Return whether a field is empty, or is a word for a missing value such as `NIL` or `-`."""
    return text.upper() in MISSING_WORDS or not text.strip(_DASHES)


def is_total(text: str) -> bool:
    """Return whether a label such as `Total:` or `Average` marks a row or column of totals."""
    return name_key(text) in TOTAL_NAMES


def where_matcher(values: Iterable[str]) -> Callable[[str], bool]:
    """Return a test of whether a field equals one of the values of a `--where` condition.

    The test ignores case, extra spaces, leading zeros and a trailing `.0`, since spreadsheets add
    and remove them. `perone.tables.table.rows_matching` applies it to a whole column.
    """
    allowed = {id_key(value).lstrip("0") for value in values}
    return lambda text: id_key(text).lstrip("0") in allowed


class DateReadings(Protocol):
    """A written date, read with the day first and with the month first.

    A reading is None if no such date exists. An ISO date has the same value in both.
    """

    @property
    def dmy(self) -> datetime | None: ...
    @property
    def mdy(self) -> datetime | None: ...


_Date = TypeVar("_Date", bound=DateReadings)


def proven_date_orders(dates: Iterable[_Date]) -> dict[DateOrder, _Date]:
    """Return each order that some date proves, with the first date that proves it.

    `13/01/2025` proves that the day comes first. Two entries mean that the dates disagree.
    """
    proofs: dict[DateOrder, _Date] = {}
    for date in dates:
        if not (date.dmy and date.mdy):
            proofs.setdefault(DateOrder.DMY if date.dmy else DateOrder.MDY, date)
    return proofs


def proven_date_order(dates: Iterable[DateReadings]) -> DateOrder | None:
    """Return the order shown by the first date that can be read in one way only, if any."""
    return next(iter(proven_date_orders(dates)), None)


def needs_date_order(dates: Iterable[DateReadings]) -> bool:
    """Return whether the meaning of any of these dates depends on the order of day and month."""
    return any(date.dmy != date.mdy for date in dates)
