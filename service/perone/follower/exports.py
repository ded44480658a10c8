"""The folder in which configuration exports arrive, to read back what is set."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from perone.errors import PeroneError
from perone.follower.journal import Pair
from perone.follower.sources.watcher import Arrival, FolderWatcher
from perone.planning.places import Place
from perone.planning.records import Source
from perone.planning.relations import read_offsets
from perone.tables.text import Notify

_UNFINISHED = ".tmp", ".part", ".filepart", ".crdownload"


@dataclass(frozen=True)
class Export:
    """The offsets in a file that was made at one time, and arrived at another."""

    path: Path
    made_at: float
    arrived_at: float
    offsets_db: dict[Pair, int]


class Exports:
    """`like` is the folder, with how to read its files.

    `sites` tell the cells' other names, and so do the `aliases` of the document's access points.
    """

    def __init__(self, like: Source, sites: Sequence[Place], notify: Notify) -> None:
        self._like, self._sites, self._notify = like, {site.id: site for site in sites}, notify
        self._watcher, self._said = FolderWatcher(like.path, _is_export), set[str]()
        self.set_aside: set[Path] = set()
        self.aliases: Mapping[str, tuple[str, ...]] = {}
        self._settled: list[Arrival] = []

    def look(self, now: float) -> bool:
        """Find the files that are new. True if another may still be growing."""
        look = self._watcher.look(now)
        self.set_aside -= {self._like.path / name for name in look.gone}
        self._settled += look.settled
        return look.is_growing

    def new(self, now: float, after: float, cells: Sequence[str]) -> Iterator[Export]:
        """Those that are whole and arrived later than `after`, oldest first."""
        self.look(now)
        settled, self._settled = self._settled, []
        for file in (each for each in settled if each.written_at > after):
            places = [
                self._sites.get(id) or Place(id, "", aliases=self.aliases.get(id, ()))
                for id in cells
            ]
            try:
                offsets_db = read_offsets(
                    replace(self._like, path=file.path), places, self._say(file.path)
                )
            except (PeroneError, OSError) as error:
                self.set_aside.add(file.path)
                self._notify(f"{error}; this export is passed over until it changes")
                continue
            self.set_aside.discard(file.path)
            yield Export(
                file.path, min(file.version.modified_ns / 1e9, now), file.written_at, offsets_db
            )

    def _say(self, path: Path) -> Notify:
        """Exports are alike, so what is said of one need not be said of the next."""

        def say_once(notice: str) -> None:
            if (kind := notice.replace(str(path), "")) not in self._said and len(self._said) < 1000:
                self._said.add(kind)
                self._notify(notice)

        return say_once


def _is_export(name: str) -> bool:
    return not name.startswith((".", "~$")) and not name.lower().endswith(_UNFINISHED)
