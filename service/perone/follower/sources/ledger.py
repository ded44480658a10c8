"""What the inbox keeps on disk, in one SQLite file: a change is kept whole or not at all."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from perone.errors import PeroneError, UnreadableError
from perone.files import atomic_write
from perone.follower.sources.awaited import Awaited
from perone.follower.sources.pending import PendingSlot, Span, merged
from perone.follower.sources.profile import Profile
from perone.follower.sources.watcher import Arrival, Version
from perone.traces.count_slots import Block

FORMAT = 1
FILE_NAME = "inbox.sqlite"
# A name is bytes, since a file's need not be UTF-8. A part is what one file says of one slot; its
# spans are dropped once the slot is dealt with, and its digest then tells a correction.
_SCHEMA = f"""
PRAGMA user_version = {FORMAT};
CREATE TABLE feed (packed BLOB NOT NULL);
CREATE TABLE files (name BLOB PRIMARY KEY, modified_ns INT, size INT, first_slot INT,
    last_slot INT, is_refused INT) WITHOUT ROWID;
CREATE TABLE parts (slot INT, name BLOB, digest INT, modified_ns INT, arrived_at REAL,
    unended_at REAL, is_archive INT, spans BLOB, PRIMARY KEY (slot, name));
CREATE INDEX pending ON parts (slot) WHERE spans IS NOT NULL;
CREATE TABLE sent (slot INTEGER PRIMARY KEY);
"""
# As parts, for counters. A version that does not know this table reads the file all the same.
_COUNTS = """
CREATE TABLE IF NOT EXISTS counts (slot INT, name BLOB, digest INT, modified_ns INT,
    is_unended INT, blocks BLOB, PRIMARY KEY (slot, name))
"""


@dataclass
class Feed:
    """What is known of the feed as a whole. Slots are epoch seconds, and -1 stands for none.

    Attributes:
        reached: as in `Passes`.
        options: the flags of the last run, to tell whether refused files deserve another try.
        has_archive: whether the files that were there at the very start have been read.
        archive_until: the service's newest slot when it was first reached; None before that.
        newest: the newest slot that the service is known to have.
        counter_flags: the last `--counter` flags that were given.
    """

    profile: Profile = field(default_factory=Profile)
    reached: dict[str, float] = field(default_factory=dict)
    options: str = ""
    has_archive: bool = False
    archive_until: int | None = None
    newest: int = -1
    awaited: Awaited = field(default_factory=Awaited)
    counter_flags: dict[str, str] = field(default_factory=dict)


_FEED = TypeAdapter(Feed)


class Ledger:
    """The `feed`, the files that were read, and the slots that are pending or sent.

    All is read and changed within `change`.
    """

    def __init__(self, state: Path) -> None:
        self._path = state / FILE_NAME
        with self._naming_faults(ValueError):
            if not self._path.exists():
                self._create()
            self._db = sqlite3.connect(self._path, check_same_thread=False)
            if (found := self._one("PRAGMA user_version")) != FORMAT:
                raise ValueError(f"its format is {found}, and this version reads {FORMAT}")
            if self._one("PRAGMA integrity_check") != "ok":
                raise ValueError("it is damaged")
            self._stored = zlib.decompress(self._one("SELECT packed FROM feed") or b"")
            self.feed = _FEED.validate_json(self._stored)
            self._db.execute(_COUNTS)

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def change(self, *, of_feed: bool = True) -> Iterator[None]:
        """A transaction. It also stores the `feed` as it then is, unless `of_feed` is false."""
        text = self._stored
        with self._naming_faults(), self._db:
            yield
            if of_feed and (text := _FEED.dump_json(self.feed)) != self._stored:
                self._db.execute("UPDATE feed SET packed = ?", [zlib.compress(text)])
        self._stored = text

    def files(self) -> dict[str, Version]:
        rows = self._db.execute("SELECT name, modified_ns, size FROM files")
        return {os.fsdecode(name): Version(*version) for name, *version in rows}

    def note_file(self, file: Arrival, first_slot: int, last_slot: int, is_refused: bool) -> None:
        row = os.fsencode(file.name), *file.version, first_slot, last_slot, is_refused
        self._db.execute("REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?)", row)

    def forget_files(self, names: Iterable[str]) -> None:
        rows = ([os.fsencode(name)] for name in names)
        self._db.executemany("DELETE FROM files WHERE name = ?", rows)

    def forget_refused(self, written_since: int) -> None:
        self._db.execute("DELETE FROM files WHERE is_refused AND last_slot >= ?", [written_since])

    def has_part(self, slot: int, name: str, spans: list[Span]) -> bool:
        """Whether the file said just this of the slot before, and that was dealt with."""
        query = "SELECT digest FROM parts WHERE slot = ? AND name = ? AND spans IS NULL"
        return bool(self._one(query, slot, os.fsencode(name)) == zlib.crc32(_text(spans)))

    def put_part(
        self, slot: int, file: Arrival, spans: list[Span], *, is_unended: bool, is_pending: bool
    ) -> None:
        """Replace what the file said of the slot. The slot's deadline does not move for that."""
        name, text = os.fsencode(file.name), _text(spans)
        query = "SELECT arrived_at FROM parts WHERE slot = ? AND name = ? AND spans IS NOT NULL"
        arrived_at = self._one(query, slot, name) or file.written_at
        times = file.version.modified_ns, arrived_at, file.written_at * is_unended
        packed = zlib.compress(text) if is_pending else None
        row = slot, name, zlib.crc32(text), *times, not self.feed.has_archive, packed
        self._db.execute("REPLACE INTO parts VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    def pending_slots(self, archive_only: bool = False) -> list[int]:
        query = "SELECT DISTINCT slot FROM parts WHERE spans IS NOT NULL"
        query += " AND is_archive" * archive_only
        return sorted(slot for (slot,) in self._db.execute(query))

    def pending(self, slot: int) -> PendingSlot:
        rows = self._db.execute(
            "SELECT spans, arrived_at, unended_at FROM parts WHERE slot = ? AND spans IS NOT NULL"
            " ORDER BY modified_ns, name",
            [slot],
        ).fetchall()
        spans = (Span(*span) for row in rows for span in json.loads(zlib.decompress(row[0])))
        return merged(spans, *(max((row[k] for row in rows), default=0) for k in (1, 2)))

    def put_counts(
        self, slot: int, file: Arrival, blocks: list[Block], *, is_unended: bool, is_pending: bool
    ) -> bool:
        """Replace the file's counters of the slot. False if it had said just this before."""
        name, text = os.fsencode(file.name), _text(blocks)
        before = self._one("SELECT digest FROM counts WHERE slot = ? AND name = ?", slot, name)
        packed = zlib.compress(text) if is_pending else None
        row = slot, name, zlib.crc32(text), file.version.modified_ns, is_unended, packed
        self._db.execute("REPLACE INTO counts VALUES (?, ?, ?, ?, ?, ?)", row)
        return bool(before != zlib.crc32(text))

    def counts(self, slot: int) -> tuple[list[Block], bool]:
        """In the order of their files; and whether the last line of one of those has no end."""
        rows = self._db.execute(
            "SELECT blocks, is_unended FROM counts WHERE slot = ? AND blocks IS NOT NULL"
            " ORDER BY modified_ns, name",
            [slot],
        ).fetchall()
        blocks = [Block(*block) for row in rows for block in json.loads(zlib.decompress(row[0]))]
        return blocks, any(row[1] for row in rows)

    def is_sent(self, slot: int) -> bool:
        return self._one("SELECT slot FROM sent WHERE slot = ?", slot) is not None

    def close_slot(self, slot: int, *, is_sent: bool) -> None:
        self._db.execute("UPDATE parts SET spans = NULL WHERE slot = ?", [slot])
        if is_sent:
            self._db.execute("UPDATE counts SET blocks = NULL WHERE slot = ?", [slot])
            self._db.execute("REPLACE INTO sent VALUES (?)", [slot])

    def forget_before(self, slot: int) -> None:
        self._db.execute("DELETE FROM parts WHERE slot < ? AND spans IS NULL", [slot])
        self._db.execute("DELETE FROM sent WHERE slot < ?", [slot])
        self._db.execute(
            "DELETE FROM counts WHERE slot < ? AND slot NOT IN (SELECT slot FROM parts)", [slot]
        )

    def forget_after(self, slot: int) -> list[str]:
        """Take later slots as never sent. Gives the files that must be read again for them."""
        self._db.execute("DELETE FROM parts WHERE slot > ? AND spans IS NULL", [slot])
        self._db.execute("DELETE FROM sent WHERE slot > ?", [slot])
        query = "SELECT name FROM files WHERE last_slot > ? AND first_slot <= ?"
        names = [os.fsdecode(name) for (name,) in self._db.execute(query, [slot, self.feed.newest])]
        self.forget_files(names)
        return names

    def _one(self, query: str, *values: object) -> Any:
        row = self._db.execute(query, values).fetchone()
        return row[0] if row else None

    def _create(self) -> None:
        """It appears whole, so an empty file is damage and no fresh start."""
        with closing(sqlite3.connect(":memory:")) as db:
            db.executescript(_SCHEMA)
            db.execute("INSERT INTO feed VALUES (?)", [zlib.compress(_FEED.dump_json(Feed()))])
            db.commit()
            self._path.with_name(f"{FILE_NAME}-journal").unlink(missing_ok=True)
            with atomic_write(self._path, sole_writer=True) as file:
                file.write(db.serialize())

    @contextmanager
    def _naming_faults(self, *more: type[Exception]) -> Iterator[None]:
        faults: tuple[type[Exception], ...] = sqlite3.Error, zlib.error, *more
        try:
            yield
        except faults as error:
            cause = str(error).partition("\n")[0]
            name = getattr(error, "sqlite_errorname", "")
            if any(word in name for word in ("FULL", "IOERR", "READONLY", "CANTOPEN", "BUSY")):
                raise PeroneError(f"{self._path}: {cause}; check its disk and rights") from None
            raise UnreadableError(
                f"{self._path} cannot be read: {cause}. Put back a copy, or delete it: the feed's "
                "profile is then settled anew, and reports go on after the service's newest slot"
            ) from None


def _text(spans: list[Span] | list[Block]) -> bytes:
    return json.dumps(spans, separators=(",", ":")).encode()
