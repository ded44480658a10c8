"""Detection of a text table's separator and header line, which may stand below a title.

The caller describes the table by its roles. A role is the set of headings, as `name_key` spells
them, that one kind of column may have: for example, all the usual headings of a time column.
"""

import csv
import re
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass

from perone.tables.names import name_key, tidy

# The header must be within this many lines of the start of the file.
SEARCHED_LINES = 50
_SEPARATORS = "\t;,|"
# A unit of data, rate, time, power or frequency, or a date format such as `yyyy-mm-dd`.
_UNIT = re.compile(
    r"(?i)([kmgt]i?|kilo|mega|giga)?(b|bits?|bytes?|bps|octets?)(/s(ec)?)?|%|‰|0[.,]1 ?%|#"
    r"|per ?cent(age)?|ratio|[mµu]?s|sec(onds?)?|min(utes?)?|h(ours?)?|dbm?|[km]?hz|erl(angs?)?"
    r"|none|numbers?|counts?|times|units?|p?rbs?|packets?|users?|[ymdhs/:. -]{8,}"
)
# A field that starts with a digit, other than a unit such as `0.1%`.
_NUMBER_OR_TIME = re.compile(r"\d(?!.*%)")


@dataclass(frozen=True)
class HeaderlessLayout:
    """A published file layout that has no header line.

    Attributes:
        names: The names to give to its columns.
        matches: A test of whether a line's fields are a row of this layout.
    """

    names: tuple[str, ...]
    matches: Callable[[list[str]], bool]


@dataclass(frozen=True)
class Header:
    """The column names and separator of a table, and where the table starts.

    Attributes:
        title_lines: The number of lines above the table.
        lines_before_rows: The number of lines above the first row. It equals `title_lines` if the
            table has no header line.
    """

    names: tuple[str, ...]
    separator: str
    title_lines: int
    lines_before_rows: int


# `find_header` with the roles and the headerless layout of one kind of table filled in.
HeaderFinder = Callable[[Sequence[str]], Header | None]


def is_row_of_units(row: Sequence[str]) -> bool:
    """Return whether the row below a header gives the columns' units, and is therefore not data.

    Such a row has no number or time. Either at least half of its words are units, or its first
    field is empty.
    """
    words = [cell.strip("()[] ") for cell in row if cell]
    units = sum(bool(_UNIT.fullmatch(word)) for word in words)
    if not words or any(map(_NUMBER_OR_TIME.match, words)):
        return False
    return 2 * units >= len(words) or not row[0]


def find_header(
    lines: Sequence[str], roles: Sequence[Container[str]], headerless: HeaderlessLayout | None
) -> Header | None:
    """Return the header among a file's first lines, or None if there is none.

    Every line is tried with every separator. The line that names a column for the most roles wins,
    and among equals the line with the most distinct names. If no line names two roles, the file
    may instead have the `headerless` layout.
    """
    split = {mark: [split_fields(line, mark) for line in lines] for mark in _SEPARATORS}
    best, best_roles, found = (0, 0), list[bool](), None
    for mark, rows in split.items():
        for index, row in enumerate(rows):
            keys = set(map(name_key, row)) - {""}
            named_roles = [any(name in role for name in keys) for role in roles]
            score = sum(named_roles), len(keys)
            # A title such as "Date,2024-01-08" can score as well as the real header. So a later
            # line with the same roles wins a tie, unless it merely repeats the header.
            wins_tie = (
                found
                and (score, named_roles, mark) == (best, best_roles, found.separator)
                and keys != set(map(name_key, found.names)) - {""}
            )
            if any(named_roles) and (score > best or wins_tie):
                best, best_roles = score, named_roles
                found = Header(tuple(row), mark, index, index + 1)
    if found:
        found = _header_above(split[found.separator], found) or found
    role_count, name_count = best
    if headerless and role_count < 2:
        for mark, rows in split.items():
            if any(headerless.matches(row) for row in rows):
                # A line with several numbers is a damaged row, and must not be skipped as a title.
                first = next(
                    index
                    for index, row in enumerate(rows)
                    if headerless.matches(row) or sum(_start_with_digit(row)) > 1
                )
                # A header wins over the layout only if it is above the rows and has three names.
                if not found or found.title_lines >= first or name_count < 3:
                    return Header(headerless.names, mark, first, first)
    return found


def _header_above(rows: list[list[str]], found: Header) -> Header | None:
    """Return the real header, if the one that was `found` is in fact a row of data.

    That happens when no heading is known and a row holds a word such as `CELL`. The row gives
    itself away by having numbers wherever the next row does. The real header is then the nearest
    line above with as many fields, all of them distinct, and no number.
    """
    numeric = _start_with_digit(found.names)
    next_row = next(filter(any, rows[found.lines_before_rows :]), [])
    pairs = zip(numeric, _start_with_digit(next_row), strict=False)
    if not any(numeric) or any(below and not own for own, below in pairs):
        return None
    for index, row in reversed(list(enumerate(rows[: found.title_lines]))):
        if len(set(row) - {""}) == len(row) == len(numeric) > 2 and not any(_start_with_digit(row)):
            return Header(tuple(row), found.separator, index, index + 1)
    return None


def _start_with_digit(row: Sequence[str]) -> list[bool]:
    """Return, for each field, whether it starts with a digit, as numbers and times do."""
    return [field[:1].isdigit() for field in row]


def split_fields(line: str, separator: str) -> list[str]:
    """Return the tidied fields of one line, or an empty list if the line is not valid CSV."""
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [tidy(cell) for cell in row]
