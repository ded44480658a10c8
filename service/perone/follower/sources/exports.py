"""Reading back the offsets that are set, from configuration exports that arrive in a folder."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from perone.errors import PeroneError
from perone.follower.changes import EquipmentReading, FoundRelation, RelationKey
from perone.follower.journal import Journal
from perone.follower.sources.watcher import SETTLE_SECONDS, ArrivedFile, FolderWatcher
from perone.planning.places import Place
from perone.planning.records import Source
from perone.planning.relations import read_export
from perone.tables.text import Notify

_UNFINISHED_SUFFIXES = ".tmp", ".part", ".filepart", ".crdownload"
_BINARY_SUFFIXES = (
    ".gz",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".xlsb",
    ".ods",
    ".parquet",
)  # A cut shows in these.
_MAX_EXPORTS_FOR_AN_UNDO = 50
_MAX_NOTICES = 1000  # After so many different notices about exports, no more are shown.


@dataclass(frozen=True)
class ConfigurationExport:
    """One export, and what it shows.

    Attributes:
        made_at: the file's modification time, which is taken as the time of the offsets.
        arrived_at: when the file came into the folder. It is later if a copy kept the old time.
    """

    path: Path
    made_at: float
    arrived_at: float
    reading: EquipmentReading


class ExportFolder:
    """The folder of `--read-back`, into which the operator's tools export the configuration.

    Args:
        source: the folder's path, with the columns and the dialect of its files.
        sites: the cells in the operator's table of sites (`--sites`). An export may call a cell by
            any of the names that this table gives it.

    Attributes:
        aliases: the cells' other names in the network document, by id. They are used for the cells
            that are not among the `sites`.
        set_aside: the files that could not be read. Each is tried again when it changes.
    """

    def __init__(self, source: Source, sites: Sequence[Place], notify: Notify) -> None:
        self._source, self._sites, self._notify = source, {site.id: site for site in sites}, notify
        self._watcher, self._shown_notices = FolderWatcher(source.path, _is_export), set[str]()
        self._unread: list[ArrivedFile] = []
        self._unfinished_row: tuple[RelationKey, FoundRelation] | None = None
        self.aliases: Mapping[str, tuple[str, ...]] = {}
        self.set_aside: set[Path] = set()

    def wait_for_growing_files(self, now: float) -> None:
        """Pause if a file may still be being written. This is for a run that looks only once."""
        if self._poll(now):
            time.sleep(SETTLE_SECONDS)

    def read_new(self, now: float, after: float, journal: Journal) -> Iterator[ConfigurationExport]:
        """Yield the complete, unread exports that arrived later than `after`, oldest first."""
        self._poll(now)
        files, self._unread = self._unread, []
        yield from self._read([file for file in files if file.written_at > after], now, journal)

    def read_newest(
        self, now: float, made_after: float, journal: Journal
    ) -> list[ConfigurationExport]:
        """Return the newest exports that were made after a time, oldest first, for an undo.

        It goes back until each relation has been found, or has been missed by two exports.
        """
        self._poll(now)
        files = [file for file in self._unread if file.version.modified_ns / 1e9 > made_after]
        files.sort(key=lambda file: file.version.modified_ns, reverse=True)
        exports, chances = [], dict.fromkeys(journal.cells.relations, 2)
        for export in self._read(files[:_MAX_EXPORTS_FOR_AN_UNDO], now, journal):
            exports.append(export)
            found, listed = export.reading.offsets_db, export.reading.listed_cells
            chances = {
                key: n - (key[0] in listed) for key, n in chances.items() if key not in found
            }
            if max(chances.values(), default=0) <= 0:
                break
        return exports[::-1]

    def _read(
        self, files: list[ArrivedFile], now: float, journal: Journal
    ) -> Iterator[ConfigurationExport]:
        """Yield what each file shows of the journal's cells, and set aside those that are bad."""
        for file in files:
            places = [
                self._sites.get(id) or Place(id, "", aliases=self.aliases.get(id, ()))
                for id in journal.cells.ids
            ]
            source = replace(self._source, path=file.path)
            try:
                rows, has_locks = read_export(source, places, partial(self._notify_once, file.path))
                relations = {
                    key: FoundRelation(
                        offset_db,
                        each.locked if has_locks else None,
                        dict(each.address or {}) or None,
                    )
                    for key, (each, offset_db) in rows.items()
                }
                self._distrust_unfinished_row(file.path, relations, journal)
            except (PeroneError, OSError) as error:
                self.set_aside.add(file.path)
                self._notify(f"{error}; this export is passed over until it changes")
                continue
            self.set_aside.discard(file.path)
            reading = EquipmentReading(relations, {source for source, _ in relations})
            made_at = min(file.version.modified_ns / 1e9, now)
            yield ConfigurationExport(file.path, made_at, file.written_at, reading)

    def _distrust_unfinished_row(
        self, path: Path, relations: dict[RelationKey, FoundRelation], journal: Journal
    ) -> None:
        """Drop the offset of a text file's last row if the file may have been cut off inside it.

        A cut can turn `-10` into `-1`, or into a blank that means 0. But some tools never end their
        last line. So such a row is believed if it has the value that we expect, or if the export
        before had the very same row.
        """
        with path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            is_ended = file.read(1) in b"\r\n\0>}]" or path.suffix.lower() in _BINARY_SUFFIXES
        key, row = next(reversed(relations.items()))
        before, self._unfinished_row = self._unfinished_row, None if is_ended else (key, row)
        relation = journal.cells.relation_index.get(key)
        is_expected = relation is not None and journal.known.set_db[relation] == row.offset_db
        if not (is_ended or is_expected or before == (key, row)):
            relations[key] = FoundRelation(None)
            self._notify(
                f"{path} may be cut off, as its last line has no end; that line is not used"
            )

    def _poll(self, now: float) -> bool:
        """Queue the files that are new, and return whether another may still be growing."""
        changes = self._watcher.poll(now)
        self.set_aside -= {self._source.path / name for name in changes.gone}
        self._unread += changes.arrived
        return changes.is_growing

    def _notify_once(self, path: Path, notice: str) -> None:
        """Show a notice about the file at `path`, unless it has been shown for any export."""
        kind = notice.replace(str(path), "")
        if kind not in self._shown_notices and len(self._shown_notices) < _MAX_NOTICES:
            self._shown_notices.add(kind)
            self._notify(notice)


def _is_export(name: str) -> bool:
    """Return whether a file is neither hidden, nor Excel's lock file, nor a partial download."""
    return not name.startswith((".", "~$")) and not name.lower().endswith(_UNFINISHED_SUFFIXES)
