"""How each form of file takes a user's text, by the file's suffix."""

import csv
import io
import json
import re
from collections.abc import Callable
from xml.sax.saxutils import escape

_CONTROL = r"\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff"


def _refusing(symbols: str) -> Callable[[str], str]:
    """For a language of commands that has no way to escape these."""

    def checked(text: str) -> str:
        if found := re.search(f"[{_CONTROL}{re.escape(symbols)}]", text):
            raise ValueError(f"{text[:80]!r} has a {found[0]!r}, which this form cannot hold")
        return text

    return checked


_plain = _refusing("")


def _xml(text: str) -> str:
    return escape(_plain(text), {'"': "&quot;", "'": "&apos;"})


def _csv(text: str) -> str:
    csv.writer(field := io.StringIO()).writerow([text])
    return field.getvalue().removesuffix("\r\n")


_BY_SUFFIX = {
    ".xml": _xml,
    ".csv": _csv,
    ".json": lambda text: json.dumps(text)[1:-1],
    ".mml": _refusing('";{}\\'),
}


def escaper(suffix: str) -> Callable[[str], str]:
    """Any other form is taken to have lines of commands, with text in double quotes."""
    return _BY_SUFFIX.get(suffix.lower(), _refusing('"\\'))
