"""Which files in a tree of folders are new or changed, at a cost that old files do not raise.

It polls, since a mount such as NFS tells no watcher what another machine writes.
"""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

SETTLE_SECONDS = 2.0  # A file that was written to this lately may not be finished.
IN_TURN = 128  # How many older files, and older folders, each look checks.


class Version(NamedTuple):
    """What tells one content of a file from the next."""

    modified_ns: int
    size: int


class Arrival(NamedTuple):
    """A file to read. `name` is its path within the tree, and `written_at` is epoch seconds."""

    version: Version
    name: str
    path: Path
    written_at: float


class Look(NamedTuple):
    """Files that have `settled`, oldest first; names that are `gone`; whether more may come."""

    settled: list[Arrival]
    gone: list[str]
    is_growing: bool


@dataclass
class _Listing:
    changed_ns: int | None = None  # None if it may have changed since within one tick of its clock.
    entries: set[str] = field(default_factory=set)


class _Rota:
    """Names to check: the `recent` that changed last every time, and the others in turn."""

    def __init__(self, recent: int) -> None:
        self._size, self._recent, self._turn = recent, dict[str, None](), list[str]()

    def changed(self, name: str) -> None:
        self._recent.pop(name, None)
        self._recent[name] = None

    def take(self, every: Iterable[str]) -> set[str]:
        if len(self._recent) > self._size:
            self._recent = dict.fromkeys(islice(self._recent, len(self._recent) - self._size, None))
        self._turn = self._turn or list(every)
        names = {*self._recent, *self._turn[-IN_TURN:]}
        del self._turn[-IN_TURN:]
        return names


class FolderWatcher:
    """Gives each version of each file once. Hidden folders and links to folders are left out.

    The first look checks every file. Later ones list only the folders that changed.

    Args:
        is_wanted: takes a file's name, without its folder.
        known: the versions that an earlier run has dealt with, by `Arrival.name`.
        recent: so many of the files, and of the folders, that changed last are checked every time.
    """

    def __init__(
        self,
        folder: Path,
        is_wanted: Callable[[str], bool],
        known: Mapping[str, Version] | None = None,
        recent: int = 256,
    ) -> None:
        self._root, self._is_wanted = os.path.join(folder, ""), is_wanted
        self._known = dict(known or {})
        self._listings: dict[str, _Listing] = {}  # A folder's name is empty, or ends with a slash.
        self._files, self._folders = _Rota(recent), _Rota(recent)
        self._unsettled = set(self._known)

    def look(self, now: float) -> Look:
        """What has changed since the last look."""
        names, changed = self._unsettled | self._files.take(self._known), list[tuple[int, str]]()
        for folder in sorted({""} | self._folders.take(self._listings)):
            if not folder or folder in self._listings:
                self._list(folder, names, changed)
        for _, folder in sorted(changed):
            self._folders.changed(folder)
        settled, gone, fresh, unsettled, is_growing = [], [], [], set(), False
        for name in names:
            try:
                status = os.stat(self._root + name)
            except (FileNotFoundError, NotADirectoryError):
                if self._known.pop(name, None):
                    gone.append(name)
                continue
            except OSError:
                unsettled.add(name)  # The mount may come back.
                continue
            version = Version(status.st_mtime_ns, status.st_size)
            written_at = max(status.st_mtime, status.st_ctime)
            if self._known.get(name) == version:
                if name in self._unsettled:
                    fresh.append((version, name))
            elif abs(now - written_at) < SETTLE_SECONDS:
                unsettled.add(name)
                is_growing = True
            else:
                self._known[name] = version
                fresh.append((version, name))
                settled.append(Arrival(version, name, Path(self._root, name), written_at))
        for _, name in sorted(fresh):
            self._files.changed(name)
        self._unsettled = unsettled
        settled.sort(key=lambda arrival: (arrival.version.modified_ns, arrival.name))
        return Look(settled, gone, is_growing)

    def forget(self, names: Iterable[str]) -> None:
        """Have the next look give these files again."""
        for name in names:
            self._known[name] = Version(-1, -1)
            self._unsettled.add(name)

    def _list(self, folder: str, names: set[str], changed: list[tuple[int, str]]) -> None:
        """Add to `names` the files that came or went, here and in folders that came or went."""
        listing, path = self._listings.setdefault(folder, _Listing()), self._root + folder
        try:
            status = os.stat(path)
            if status.st_ctime_ns == listing.changed_ns:
                return
            is_quiet = abs(time.time() - status.st_ctime) >= SETTLE_SECONDS
            entries = set(os.listdir(path))
            listing.changed_ns = status.st_ctime_ns if is_quiet else None
            changed.append((status.st_mtime_ns, folder))
        except (FileNotFoundError, NotADirectoryError):
            entries = set()
            del self._listings[folder]
        except OSError:
            return
        differing, listing.entries = entries ^ listing.entries, entries
        for entry in differing:
            name = folder + entry
            is_folder = os.path.isdir(path + entry) and not os.path.islink(path + entry)
            if f"{name}/" in self._listings or (is_folder and not entry.startswith(".")):
                self._list(f"{name}/", names, changed)
            elif not is_folder and self._is_wanted(entry):
                names.add(name)
