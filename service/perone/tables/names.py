"""Comparison of headings and ids that people type differently and that spreadsheets alter.

Headings are compared by `name_key`, which ignores punctuation. Ids are compared by `id_key`, which
keeps it, because `1-11` and `11-1` are different cells. `spreadsheet_text` protects an id in a CSV
file that PerOnE writes.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cached_property

_ZERO_DECIMALS = re.compile(r"(\d+)[.,]0+")


_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_LOOKS_LIKE_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")
# Numbers, dates, times, percentages, truth values and errors. The pattern deliberately matches more
# than any one spreadsheet would convert.
_LOOKS_LIKE_VALUE = re.compile(
    rf"[\d\s.,:/%()$€£e+\-]+( ?[ap]m?)?|[\d\s./\-]*{_MONTH}[\d\s.,/\-]*|true|false|#.*",
    re.IGNORECASE,
)


def tidy(text: str) -> str:
    """Return a field without surrounding spaces or invisible characters, and with accents composed.

    The wrapper `="007"`, which makes a spreadsheet keep a value as text, is also removed.
    """
    text = unicodedata.normalize("NFC", text).strip().strip("\0\u200b\ufeff")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def name_key(name: str) -> str:
    """Return a name's letters and digits in lower case: `cellid` for `Cell ID` or `cell_id`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def without_zero_decimals(text: str) -> str:
    """Return `7` for `7.0`, which is what an id becomes when a tool stores it as a float."""
    match = _ZERO_DECIMALS.fullmatch(text)
    return match[1] if match else text


class NamePattern:
    """A set of names defined by a regular expression, for use as `name_key(heading) in pattern`."""

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._pattern.fullmatch(name) is not None


class IdIndex:
    """A list of ids that can be searched with tolerance for case, spaces and a trailing `.0`."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._exact = {name: index for index, name in enumerate(ids)}

    @cached_property
    def _by_key(self) -> dict[str, int]:
        """Map each `id_key` to the position of its id, leaving out keys that two ids share."""
        keys = [id_key(name) for name in self._exact]
        counts = Counter(keys)
        return {name: index for index, name in enumerate(keys) if counts[name] == 1}

    def find(self, name: str) -> int | None:
        """Return the position of this exact id, or else of the only id with the same `id_key`."""
        return self._exact[name] if name in self._exact else self._by_key.get(id_key(name))


def id_key(name: str) -> str:
    """Return an id in lower case, with single spaces and without a trailing `.0`."""
    return " ".join(without_zero_decimals(unicodedata.normalize("NFKC", name).casefold()).split())


def spreadsheet_text(text: str) -> str:
    """Return a CSV field that a spreadsheet shows as this text, and not as a number or a formula.

    For example, `007` is written as `="007"` so that it does not become 7.
    """
    if _LOOKS_LIKE_FORMULA.match(text):
        return "'" + text
    # Punctuation or a month's name alone is safe. Truth values and errors need no digit.
    is_specific = re.search(r"\d", text) or text.lower().startswith(("t", "f", "#"))
    is_value = is_specific and _LOOKS_LIKE_VALUE.fullmatch(text)
    return '="{}"'.format(text.replace('"', '""')) if is_value else text
