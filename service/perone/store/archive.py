"""Writes and reads the backup of one network, for the service and for the library.

A backup is an uncompressed zip file. It holds the same records as Redis, in the entries `head`,
`parts/document`, `parts/NAME` and `receipts/NUMBER`, and a JSON manifest that lists them.
"""

import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

import orjson

from perone.engine.kinds import engine_network
from perone.errors import InvalidError, UnreadableError
from perone.model.build import build_network
from perone.model.document import NetworkDocument
from perone.model.fields import parse
from perone.state.parts import find_part
from perone.state.records import Receipt
from perone.store.codec import add_header, encode
from perone.store.formats import read_document, read_part, read_record
from perone.store.revision import Revision, document_digest

BACKUP_FORMAT = 1  # The version of the file's layout. Each record also has a version of its own.
_MANIFEST = "perone-backup.json"
# What `zipfile` raises for a damaged file, and what a manifest with the wrong content leads to.
_ZIP_ERRORS = zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError
_CONTENT_ERRORS = KeyError, TypeError, ValueError


def write_archive(
    file: IO[bytes],
    revision: Revision,
    document: bytes,
    parts: Iterable[tuple[str, Any]],
    receipts: Sequence[Receipt],
) -> None:
    """Write a backup to `file`. The parts are taken one at a time, so that memory stays low."""
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("head", encode(revision))
        archive.writestr("parts/document", add_header(document))
        names = ["document"]
        for name, part in parts:
            archive.writestr(f"parts/{name}", encode(part))
            names.append(name)
        for index, receipt in enumerate(receipts):
            archive.writestr(f"receipts/{index}", encode(receipt))
        manifest = {"format": BACKUP_FORMAT, "parts": names, "receipts": len(receipts)}
        archive.writestr(_MANIFEST, orjson.dumps(manifest))


class Archive(Mapping[str, Any]):
    """An open backup, as a mapping from the names of its parts to their values.

    Each part is read and checked when it is asked for. Any damage raises an `InvalidError` that
    names the cause.

    Attributes:
        revision: the network's revision when the backup was taken.
        document: the JSON of the network's document.
        receipts: the receipts of the slots that the network remembered.
        network: the network built from the document, with the outages that it had.
    """

    def __init__(self, file: IO[bytes]) -> None:
        with _refusing_damage():
            self._zip = zipfile.ZipFile(file)
            manifest = orjson.loads(_read_entry(self._zip, _MANIFEST))
            if manifest["format"] != BACKUP_FORMAT:
                cause = f"it has format {manifest['format']}; this release reads {BACKUP_FORMAT}"
                raise InvalidError("backup", cause)
            self._names = {str(name) for name in manifest["parts"]} - {"document"}
            self.revision = read_record(Revision, _read_entry(self._zip, "head"))
            self.document = read_document(_read_entry(self._zip, "parts/document"))
            entries = (f"receipts/{index}" for index in range(manifest["receipts"]))
            records = (_read_entry(self._zip, entry) for entry in entries)
            self.receipts = [read_record(Receipt, record) for record in records]
        if document_digest(self.document) != self.revision.definition:
            raise InvalidError("backup", "its document and its totals do not belong together")
        built = build_network(parse(NetworkDocument, self.document), stored=True)
        self.network = engine_network(built).with_down(self.revision.totals.down)

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        with _refusing_damage():
            part = read_part(name, _read_entry(self._zip, f"parts/{name}"))
        kind = find_part(name, self.network.own_parts)
        if not (kind and kind.fits(self.network.model, part)):
            raise InvalidError("backup", f"its part {name[:40]} belongs to another network")
        return part

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def document_record(file: IO[bytes]) -> bytes:
    """Return the record of a backup's document, without parsing it.

    If the file is damaged, return empty bytes and leave it to `Archive` to report the cause.
    """
    with suppress(InvalidError), _refusing_damage(), zipfile.ZipFile(file) as archive:
        return _read_entry(archive, "parts/document")
    return b""


def _read_entry(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return the bytes of an entry, and refuse an entry that is compressed.

    An uncompressed entry is no larger than the file, so the limit on the size of a request also
    limits the memory that reading it takes.
    """
    if archive.getinfo(name).compress_type != zipfile.ZIP_STORED:
        raise InvalidError("backup", "it was packed again with compression; use the original")
    return archive.read(name)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Turn any error that a damaged backup can cause into an `InvalidError`."""
    try:
        yield
    except UnreadableError as error:
        raise InvalidError("backup", str(error)) from None
    except _ZIP_ERRORS + _CONTENT_ERRORS as error:
        cause = f"it is damaged, or is no PerOnE backup: {str(error)[:200]}"
        raise InvalidError("backup", cause) from None
