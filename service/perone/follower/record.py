"""The journal on disk, in a folder that one follower at a time may use.

It is JSON with a row for each relation that was touched, so a person can read the baselines.
"""

import os
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote, unquote

import numpy as np
import orjson
from pydantic import TypeAdapter

from perone.errors import PeroneError
from perone.files import atomic_write, try_lock
from perone.follower.journal import Journal, KnownCells, Progress
from perone.steering.setting_history import SettingHistory

FORMAT = 2
_FOLDER, _JOURNAL, _LOCK, _STOPPED = ".perone-state", "journal.json", "lock", "stopped"
_OF_EQUIPMENT = (
    *("set_db", "set_at", "read_db", "read_at", "unread", "written_at"),
    *("failed", "foreign", "foreign_db"),
)
_OF_JOURNAL = "written_db", "doubt_db", "start_db", "crosses_carriers"


class HeldError(PeroneError):
    """Another process has the lock."""


def default_root(beside: Path) -> Path:
    """Beside the folder that is written or followed; or else among the user's own state."""
    root = Path(os.path.abspath(beside)).parent / _FOLDER
    nearest = next(folder for folder in (root, *root.parents) if folder.exists())
    if root.exists() or os.access(nearest, os.W_OK):
        return root
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "perone")


def recorded_ids(root: Path) -> list[str]:
    """The networks that have a journal under this folder."""
    return sorted(unquote(path.parent.name) for path in root.glob(f"*/{_JOURNAL}"))


def locked(path: Path, name: str) -> IO[str]:
    """An open file, which is a lock until it is closed or its process ends."""
    file = path.open("a+", encoding="utf-8", errors="replace")
    if not try_lock(file):
        with file:
            file.seek(0)
            holder = file.read(300) or "an earlier release"
        raise HeldError(f"another perone follow is using {path.parent}: {holder}")
    file.truncate(0)
    file.write(name)
    file.flush()
    return file


class Record:
    """One network's `folder`, under a root that several may share."""

    def __init__(self, root: Path, id: str) -> None:
        self.folder = root / quote(id, safe="").replace(".", "%2E")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._path = self.folder / _JOURNAL

    def lock(self, name: str) -> IO[str]:
        return locked(self.folder / _LOCK, name)

    @property
    def stopped_at(self) -> float | None:
        """When `stop` was called, unless that has been lifted. Any process may call it."""
        try:
            return (self.folder / _STOPPED).stat().st_mtime
        except FileNotFoundError:
            return None

    def stop(self, now: float) -> None:
        with (self.folder / _STOPPED).open("w") as file:
            os.utime(file.name, (now, now))
            os.fsync(file.fileno())

    def lift_stop(self) -> None:
        with suppress(FileNotFoundError):
            (self.folder / _STOPPED).unlink()

    def save(self, journal: Journal) -> None:
        cells, touched = journal.cells, np.flatnonzero(journal.touched)
        columns = {"baseline_db": cells.baseline_db.astype(int)}
        columns |= {name: getattr(journal.known, name) for name in _OF_EQUIPMENT}
        columns |= {name: getattr(journal, name) for name in _OF_JOURNAL}
        pairs = (cells.relations[relation] for relation in touched.tolist())
        values = zip(pairs, *(column[touched].tolist() for column in columns.values()), strict=True)
        rows = [
            {"from": pair[0], "to": pair[1], **dict(zip(columns, row, strict=True))}
            | {"address": journal.addresses.get(pair)}
            for pair, *row in values
        ]
        content = {"format": FORMAT, "relations": rows, "progress": journal.progress}
        with atomic_write(self._path, sole_writer=True) as file:
            file.write(orjson.dumps(content | {"checksum": _checksum(content)}))

    def load(self) -> Journal | None:
        """The journal, with just the relations that were touched. None if there is none."""
        try:
            content = orjson.loads(self._path.read_bytes())
            if (version := content["format"]) > FORMAT:
                raise PeroneError(f"{self._path} has format {version}; this release reads {FORMAT}")
            if content.pop("checksum") != _checksum(content):
                raise ValueError("it fails its checksum")
            return _journal(content["relations"], content["progress"])
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError) as error:
            raise PeroneError(
                f"{self._path} is damaged, so what is set is not known ({str(error)[:80]}). Put"
                " back a copy; or move it away and follow again with the service up, which knows"
                " what was written"
            ) from None


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(orjson.dumps(content))


def _journal(rows: list[dict[str, Any]], progress: dict[str, Any]) -> Journal:
    cells = KnownCells.of(None, {(row["from"], row["to"]): row["baseline_db"] for row in rows})
    journal = Journal(cells, TypeAdapter(Progress).validate_python(progress))

    def column(owner: object, name: str) -> Any:
        return np.array([row[name] for row in rows], getattr(owner, name).dtype)

    for name in _OF_JOURNAL:
        setattr(journal, name, column(journal, name))
    journal.addresses = {(row["from"], row["to"]): row["address"] for row in rows if row["address"]}
    known = replace(journal.known, **{name: column(journal.known, name) for name in _OF_EQUIPMENT})
    journal.known = replace(known, history=SettingHistory(known.set_db))
    return journal
