"""A last line with no end: text has no mark of its end, and a number cut short is still one."""

import os
import re
from collections.abc import Collection
from pathlib import Path

from perone.tables.vocabulary import is_missing

_NUMBER = re.compile(r"\+?(\d*)(?:[.,](\d+))?")
_CLOSED = re.compile(r"(?i).*(%|\d[.,]?e[+-]\d\d)")


def ends_within_a_line(path: Path) -> bool:
    """Whether the last byte of a file of text ends no line. A gzip file marks its own end."""
    with path.open("rb") as file:
        if file.read(2) == b"\x1f\x8b":
            return False
        file.seek(max(file.seek(0, os.SEEK_END) - 8, 0))
        return not file.read().rstrip(b"\0\x1a \t").endswith((b"\n", b"\r"))


def is_whole_number(text: str, others: Collection[str]) -> bool:
    """Whether a number is to be believed, beside the `others` of its column.

    A cut that leaves a decimal errs by less than a tenth, and looks like any file that was saved
    with no last line end. So only a bare digit is doubted, unless the others are single digits too;
    and a zero, unless it has as many decimals as the longest of them.
    """
    # A lone minus sign may be the start of a number.
    if _CLOSED.fullmatch(text) or (is_missing(text) and text not in ("", "-")):
        return True
    if not text or not (match := _NUMBER.fullmatch(text)):
        return False
    whole, decimals = match[1], match[2] or ""
    shapes = [found for other in others if other and (found := _NUMBER.fullmatch(other))]
    places = [len(shape[2] or "") for shape in shapes]
    # A column of 0 and 1 may be ratios, whose next value has decimals.
    are_counts = not any(places) and any(shape[1].lstrip("0") not in ("", "1") for shape in shapes)
    if not (whole + decimals).strip("0"):
        return are_counts or 0 < max(places, default=0) <= len(decimals)
    are_digits = are_counts and all(len(shape[1]) == 1 for shape in shapes)
    return bool(decimals) or len(whole) > 1 or are_digits


def is_whole_name(text: str, others: Collection[str]) -> bool:
    """Whether a name or a time is not the start of another, nor a time shorter than the others."""
    lengths = [len(other) for other in others if ":" in other]
    is_start = any(other != text and other.startswith(text) for other in others)
    return (
        bool(text) and not is_start and not (text[0].isdigit() and len(text) < min(lengths or [0]))
    )
