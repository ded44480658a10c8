"""Reading back the offsets that are set, from configuration exports that arrive in a folder."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from perone.errors import PeroneError
from perone.follower.journal import RelationKey
from perone.follower.sources.watcher import SETTLE_SECONDS, ArrivedFile, FolderWatcher
from perone.planning.places import Place
from perone.planning.records import Source
from perone.planning.relations import read_offsets
from perone.tables.text import Notify

_UNFINISHED_SUFFIXES = ".tmp", ".part", ".filepart", ".crdownload"
_MAX_NOTICES = 1000  # After so many different notices about exports, no more are shown.


@dataclass(frozen=True)
class ConfigurationExport:
    """The offsets in one export.

    Attributes:
        made_at: the file's modification time, which is taken as the time of the offsets.
        arrived_at: when the file came into the folder. It is later if a copy kept the old time.
    """

    path: Path
    made_at: float
    arrived_at: float
    offsets_db: dict[RelationKey, int]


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
        self.aliases: Mapping[str, tuple[str, ...]] = {}
        self.set_aside: set[Path] = set()

    def wait_for_growing_files(self, now: float) -> None:
        """Pause if a file may still be being written. This is for a run that looks only once."""
        if self._poll(now):
            time.sleep(SETTLE_SECONDS)

    def read_new(
        self, now: float, after: float, ids: Sequence[str]
    ) -> Iterator[ConfigurationExport]:
        """Yield the complete, unread exports that arrived later than `after`, oldest first.

        Only the relations among the cells with these `ids` are read.
        """
        self._poll(now)
        files, self._unread = self._unread, []
        for file in (each for each in files if each.written_at > after):
            places = [
                self._sites.get(id) or Place(id, "", aliases=self.aliases.get(id, ())) for id in ids
            ]
            source = replace(self._source, path=file.path)
            try:
                offsets_db = read_offsets(source, places, partial(self._notify_once, file.path))
            except (PeroneError, OSError) as error:
                self.set_aside.add(file.path)
                self._notify(f"{error}; this export is passed over until it changes")
                continue
            self.set_aside.discard(file.path)
            made_at = min(file.version.modified_ns / 1e9, now)
            yield ConfigurationExport(file.path, made_at, file.written_at, offsets_db)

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
