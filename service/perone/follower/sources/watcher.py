"""Finding the new and changed files in a tree of folders, however many old files it holds.

The watcher polls, because a mount such as NFS gives no events for what another machine writes. To
keep a poll cheap, it checks the recently changed files every time, and the older ones in turns.
"""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

SETTLE_SECONDS = 2.0  # A file that was written to within this time may not be finished.
OLD_NAMES_PER_POLL = 128  # How many older files, and how many older folders, each poll checks.


class FileVersion(NamedTuple):
    """The modification time and the size, by which a change to a file is recognised."""

    modified_ns: int
    size: int


class ArrivedFile(NamedTuple):
    """A file that is new or changed, and ready to be read.

    Attributes:
        name: its path relative to the watched folder.
        written_at: when it was last written or moved (the later of mtime and ctime), in epoch
            seconds.
    """

    version: FileVersion
    name: str
    path: Path
    written_at: float


class FolderChanges(NamedTuple):
    """The result of one poll.

    Attributes:
        arrived: the files to read, oldest first.
        gone: the names of the known files that have been removed.
        is_growing: whether some file was left out because it may still be being written.
    """

    arrived: list[ArrivedFile]
    gone: list[str]
    is_growing: bool


@dataclass
class _Listing:
    """A folder's entries, and its ctime when it was listed.

    `changed_ns` is None if the folder had only just changed. It may then change again within the
    same tick of the file system's clock, so it must be listed again.
    """

    changed_ns: int | None = None
    entries: set[str] = field(default_factory=set)


class _CheckRotation:
    """Chooses the names that a poll checks: those that changed last, and a few others in turn.

    Args:
        recent: how many of the names that changed last are checked by every poll.
    """

    def __init__(self, recent: int) -> None:
        self._size, self._recent, self._queue = recent, list[str](), list[str]()

    def mark_changed(self, changes: Iterable[tuple[Any, str]]) -> None:
        """Make these names the most recent ones. Each change is a (time or version, name)."""
        newest_first = [name for _, name in sorted(changes, reverse=True)]
        self._recent = list(dict.fromkeys(newest_first + self._recent))[: self._size]

    def next_names(self, all_names: Iterable[str]) -> set[str]:
        """Return the recent names, and the next `OLD_NAMES_PER_POLL` of `all_names`."""
        self._queue = self._queue or list(all_names)
        names = {*self._recent, *self._queue[-OLD_NAMES_PER_POLL:]}
        del self._queue[-OLD_NAMES_PER_POLL:]
        return names


class FolderWatcher:
    """Returns each version of each file once. It skips hidden folders and links to folders.

    The first poll checks every file. Later polls list only the folders that have changed.

    Args:
        is_wanted: takes a file's name, without its folder, and says whether to watch the file.
        known: the versions that an earlier run has already read, by `ArrivedFile.name`.
        recent: every poll checks this many of the files that changed last, and as many folders.
    """

    def __init__(
        self,
        folder: Path,
        is_wanted: Callable[[str], bool],
        known: Mapping[str, FileVersion] | None = None,
        recent: int = 256,
    ) -> None:
        self._root, self._is_wanted = os.path.join(folder, ""), is_wanted
        self._known = dict(known or {})
        self._listings: dict[str, _Listing] = {}  # A folder's name is empty, or ends with a slash.
        self._files, self._folders = _CheckRotation(recent), _CheckRotation(recent)
        self._must_check = set(self._known)  # The files that the next poll checks in any case.

    def poll(self, now: float) -> FolderChanges:
        """Return what has changed since the last poll."""
        names = self._must_check | self._files.next_names(self._known)
        changed_folders: list[tuple[int, str]] = []
        for folder in sorted({""} | self._folders.next_names(self._listings)):
            if not folder or folder in self._listings:
                self._list_folder(folder, names, changed_folders)
        self._folders.mark_changed(changed_folders)
        arrived, gone, recent, check_again, is_growing = [], [], [], set(), False
        for name in names:
            try:
                status = os.stat(self._root + name)
            except (FileNotFoundError, NotADirectoryError):
                if self._known.pop(name, None):
                    gone.append(name)
                continue
            except OSError:
                check_again.add(name)  # The mount may come back.
                continue
            version = FileVersion(status.st_mtime_ns, status.st_size)
            written_at = max(status.st_mtime, status.st_ctime)
            if self._known.get(name) == version:
                if name in self._must_check:  # After a restart, this finds the recent files again.
                    recent.append((version, name))
            elif abs(now - written_at) < SETTLE_SECONDS:
                check_again.add(name)
                is_growing = True
            else:
                self._known[name] = version
                recent.append((version, name))
                arrived.append(ArrivedFile(version, name, Path(self._root, name), written_at))
        self._files.mark_changed(recent)
        self._must_check = check_again
        arrived.sort(key=lambda file: (file.version.modified_ns, file.name))
        return FolderChanges(arrived, gone, is_growing)

    def forget(self, names: Iterable[str]) -> None:
        """Make the next poll return these files again."""
        for name in names:
            self._known[name] = FileVersion(-1, -1)
            self._must_check.add(name)

    def _list_folder(self, folder: str, names: set[str], changed: list[tuple[int, str]]) -> None:
        """List a folder if it has changed, and any subfolders that have appeared or gone.

        Files that have appeared or gone are added to `names`. Each folder that is listed is added
        to `changed`, with its modification time.
        """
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
                self._list_folder(f"{name}/", names, changed)
            elif not is_folder and self._is_wanted(entry):
                names.add(name)
