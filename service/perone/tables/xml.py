"""Streaming of XML elements, for PM files and for vendors' configuration exports.

A file that declares an entity is refused, so that no entity is ever expanded.
"""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from xml.parsers import expat

from perone.errors import PeroneError
from perone.tables.text import CutShortError, first_characters, read_chunks

_DECLARATION = re.compile(rb"<\?xml\s[^>]*>")
_ENCODING = re.compile(rb"""<\?xml\s[^>]*encoding=["']([\w-]+)""")


class ContentError(Exception):
    """A fault that a handler found. `read_xml` adds the file and the line to the message."""


def is_xml(path: Path) -> bool:
    """Return whether a regular file, gzipped or not, starts like XML."""
    return path.is_file() and re.match(rb"<[?!A-Za-z]", first_characters(path).lstrip()) is not None


def read_xml(
    path: Path,
    encoding: str | None,
    start: Callable[[str, dict[str, str], int], None],
    end: Callable[[str, str], None],
) -> None:
    """Call `start(tag, attributes, line)` and `end(tag, text)` for each element of a file.

    Tags are passed without their namespace prefix. A file that ends too early raises
    `CutShortError`.
    """
    parser, text = expat.ParserCreate("utf-8"), list[str]()

    def on_start(tag: str, attributes: dict[str, str]) -> None:
        text.clear()
        start(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber)

    def on_end(tag: str) -> None:
        end(tag.rpartition(":")[2], "".join(text).strip())
        text.clear()

    def refuse_entity(name: str, *_: object) -> None:
        raise ContentError(f"the XML has the entity {name[:40]!r}; entities are not allowed")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = on_start, on_end
    parser.CharacterDataHandler = text.append
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    is_at_end = False
    try:
        for chunk in _utf8_chunks(path, encoding):
            parser.Parse(chunk)
        is_at_end = True
        parser.Parse(b"", True)
    except ContentError as error:
        raise PeroneError(f"{path}, line {parser.CurrentLineNumber}: {error}") from None
    except expat.ExpatError as error:
        if is_at_end:
            raise CutShortError(f"{path}: the XML is cut short") from None
        raise PeroneError(f"{path}: the XML is damaged: {error}") from None
    finally:
        # The handlers refer to the parser, and that cycle would keep each file's values in memory.
        parser.StartElementHandler = parser.EndElementHandler = None


def _utf8_chunks(path: Path, encoding: str | None) -> Iterator[bytes]:
    """Return the file in UTF-8, without its XML declaration, which some nodes misplace."""
    declared = _ENCODING.search(first_characters(path))
    if not encoding and declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    chunks = read_chunks(path, encoding)
    first = next(chunks, b"").removeprefix(b"\xef\xbb\xbf")
    return chain([_DECLARATION.sub(b"", first[:4096], 1), first[4096:]], chunks)
