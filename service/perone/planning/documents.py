"""Reads and writes network documents as JSON or YAML files, with errors that name the line."""

import json
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any

from perone.errors import InvalidError, PeroneError
from perone.model.build import build_network
from perone.model.document import NetworkDocument
from perone.model.fields import parse
from perone.model.network import Network
from perone.planning.yaml_values import dump_yaml, line_of, load_yaml
from perone.tables.text import Notify, read_text

# An unusual space, such as a no-break space, in an indent or after a field's name or a comma.
_ODD_SPACE = re.compile(
    r'(^[ -]*|\b\w{1,40}"?: *|, *)([\u00a0\u2000-\u200b\u202f\u205f\u3000])', re.MULTILINE
)


def read_document(
    path: Path, notify: Notify, encoding: str | None = None
) -> tuple[NetworkDocument, Network]:
    """Read and check a document, and return it with the network that it describes."""
    text = read_text(path, encoding, notify)
    try:
        document = parse(NetworkDocument, json.dumps(_load_fields(path, text)))
        return document, build_network(document)
    except InvalidError as error:
        line = line_of(text, error.field)
        cause = f"{path}{f', line {line}' if line else ''}: {error}"
        raise PeroneError(cause + _odd_space_hint(text)) from None


def read_fields(path: Path, notify: Notify, encoding: str | None = None) -> dict[str, Any]:
    """Read a document, or part of one, as a dict. The fields are not checked."""
    return _load_fields(path, read_text(path, encoding, notify))


def _load_fields(path: Path, text: str) -> dict[str, Any]:
    """Parse the text as JSON or YAML. If the suffix names neither, an opening { means JSON."""
    if not text.strip():
        raise PeroneError(f"{path}: the file is empty")
    is_json = path.suffix.lower() == ".json" or (not is_yaml(path) and text.lstrip()[0] == "{")
    try:
        fields = load_json(path, text) if is_json else load_yaml(path, text)
        if not isinstance(fields, dict):
            raise PeroneError(f"{path}: not a network document, with fields such as access_points")
    except PeroneError as error:
        raise PeroneError(f"{error}{_odd_space_hint(text)}") from None
    return fields


def _odd_space_hint(text: str) -> str:
    """Return a sentence to add to an error if the text has an unusual space, and else "".

    Text that was pasted from a web page often has spaces that only look like plain ones.
    """
    match = _ODD_SPACE.search(text)
    if not match:
        return ""
    line, space = text.count("\n", 0, match.end()) + 1, match[2]
    where = f"after {match[1].strip()[-40:]!r}" if match[1].strip() else "at its start"
    name = f"{unicodedata.name(space).lower()} (U+{ord(space):04X})"
    return f". Line {line} has a {name} {where}; write a plain space there"


def load_json(path: Path, text: str) -> object:
    """Parse JSON, and reject an object that gives a field twice. `path` is used in messages."""

    def reject_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        fields = dict(pairs)
        if len(fields) < len(pairs):
            name = Counter(name for name, _ in pairs).most_common(1)[0][0]
            raise PeroneError(f"{path}: the field {name[:60]!r} is given twice in one object")
        return fields

    try:
        return json.loads(text, object_pairs_hook=reject_repeats)
    except json.JSONDecodeError as error:
        cause = error.msg
        if text.startswith(("//", "/*", "#"), error.pos):
            cause = "it allows no comments"
        elif re.match(r"[\]}]", text[error.pos :]) and text[: error.pos].rstrip().endswith(","):
            cause = "it allows no comma before a closing bracket"
        raise PeroneError(f"{path}, line {error.lineno}: not valid JSON: {cause}") from None
    except (RecursionError, ValueError):
        raise PeroneError(f"{path}: nested too deeply, or a number is too long") from None


def is_yaml(path: Path) -> bool:
    """Return whether the file's suffix is that of YAML."""
    return path.suffix.lower() in (".yaml", ".yml")


def document_text(document: NetworkDocument, as_yaml: bool) -> str:
    """Return the document as YAML or JSON, with its defaults, and a line for each list entry."""
    fields = json.loads(document.filled_json())
    # The settings come first, where they are easy to find and to edit.
    fields = dict(sorted(fields.items(), key=lambda field: isinstance(field[1], list)))
    if as_yaml:
        return dump_yaml(fields)
    lines = []
    for name, value in fields.items():
        if isinstance(value, list):
            entries = ",\n".join(f"    {json.dumps(entry, ensure_ascii=False)}" for entry in value)
            lines.append(f'  "{name}": [\n{entries}\n  ]')
        else:
            lines.append(f'  "{name}": {json.dumps(value)}')
    return "{\n" + ",\n".join(lines) + "\n}\n"
