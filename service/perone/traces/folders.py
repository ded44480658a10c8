"""Expansion of the files and folders that a user names into a list of trace files."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from perone.errors import PeroneError
from perone.tables.text import Notify, first_characters

_SUFFIXES = (
    *(".txt", ".tsv", ".csv", ".gz", ".xlsx", ".xlsm", ".xls", ".ods"),
    *(".xml", ".json", ".parquet", ".npz"),
)


def is_trace_file(name: str) -> bool:
    """Return whether a file of this name in a folder should be read as a trace.

    Hidden files and Excel's lock files are excluded.
    """
    return name.lower().endswith(_SUFFIXES) and not name.startswith((".", "~$"))


def trace_files(paths: Sequence[Path], notify: Notify) -> list[str]:
    """Return the files that these paths stand for, each once even if it has several names.

    A folder stands for its own trace files. If it has none, its subfolders are searched in the same
    way.
    """
    files: dict[int, str] = {}  # Each file's first name, by its device and inode in one number.
    for path in paths:
        if not path.exists():
            raise PeroneError(f"{path}: no such file or folder")
        found = _files_in_folder(str(path), notify) if path.is_dir() else [str(path)]
        if not found:
            raise PeroneError(f"{path}: the folder has no {', '.join(_SUFFIXES)} file")
        for file in found:
            status = os.stat(file)
            files.setdefault(status.st_dev << 64 | status.st_ino, file)
    return list(files.values())


def _holds_a_trace(path: Path) -> bool:
    """Return whether a folder's file is a trace.

    JSON counts only if it starts like a PM event, since it is more often a network's document.
    """
    if not is_trace_file(path.name):
        return False
    is_json = path.name.lower().endswith(".json")
    return not is_json or bool(re.search(rb'"event|perf3gpp', first_characters(path)))


def _files_in_folder(folder: str, notify: Notify) -> list[str]:
    """Return the folder's trace files in order of name, or else those of its subfolders."""
    names = sorted(name for name in os.listdir(folder) if not name.startswith("."))
    skipped = [name for name in names if not _holds_a_trace(Path(folder, name))]
    found = [os.path.join(folder, name) for name in sorted(set(names) - set(skipped))]
    if not found:
        subfolders = [name for name in skipped if os.path.isdir(os.path.join(folder, name))]
        for name in subfolders:
            found += _files_in_folder(os.path.join(folder, name), notify)
        skipped = sorted(set(skipped) - set(subfolders))
    if found and skipped:
        notify(f"{folder}: passed over {len(skipped)} that are not traces, such as {skipped[0]}")
    return found
