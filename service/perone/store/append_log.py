"""Checks the embedded server's append-only files before it starts, and cuts off a torn tail.

The server keeps a snapshot (the base file), files of later commands (the increments), and a
manifest that lists them. A power cut can leave the last write unfinished, which is a torn tail.

A write is acknowledged only once all of it is on disk. So an unfinished last write was never
acknowledged, and can be cut off safely. Damage that is followed by a complete command is never cut,
because that command may have been acknowledged. This check cannot be left to the server, which
would cut the file at the damage if that lay in a length field.
"""

import logging
import mmap
import os
import re
import shlex
import shutil
import time
from pathlib import Path

from perone.errors import PeroneError

_FOLDER = "appendonlydir"
_MANIFEST = "appendonly.aof.manifest"
# A line of the manifest. Its type is b for the base, i for an increment, or h for an obsolete file.
_ENTRY = re.compile(
    r"file (?P<name>[\w.]+) seq (?P<seq>\d+) type (?P<type>[bih])( \w+ \w+)*", re.ASCII
)
_INCREMENT = re.compile(r"appendonly\.aof\.(\d+)\.incr\.aof")
# A command is stored as its number of words, and then each word after its length in bytes. The
# first word is the command's name.
_COMMAND = re.compile(rb"\*([1-9]\d{0,9})\r\n(?=\$\d{1,2}\r\n([A-Za-z]+)\r\n)")
_LENGTH = re.compile(rb"\$(\d{1,10})\r\n")


def cut_torn_tail(data_dir: Path) -> None:
    """Check the files in `data_dir`. If the last write is unfinished, keep a copy and cut it off.

    Raises:
        PeroneError: for any other damage, with commands to recover. No file is changed then.
    """
    increments = _listed_increments(data_dir)
    for path in increments:
        intact_bytes, is_torn_tail = _find_damage(path)
        if intact_bytes == path.stat().st_size:
            continue
        cause = f"{path} is damaged after byte {intact_bytes}, and later writes follow"
        if path != increments[-1]:
            raise damage_error(data_dir, cause)
        if not is_torn_tail:
            file, copy = shlex.quote(str(path)), shlex.quote(str(_path_for_copy(path)))
            raise PeroneError(
                f"{damage_error(data_dir, cause)}. Or, to keep only what came before the damage, "
                f"run `cp {file} {copy} && dd if=/dev/null of={file} bs=1 seek={intact_bytes}`, "
                "start again, and send the later slots again"
            )
        _truncate_with_copy(path, intact_bytes)


def damage_error(data_dir: Path, cause: str) -> PeroneError:
    """Return the error for data that cannot be loaded, which says how to restore from backups."""
    folder, aside = data_dir / _FOLDER, data_dir / f"damaged-{_timestamp()}"
    return PeroneError(
        f"{cause}. To go back to your backups, run "
        f"`mv {shlex.quote(str(folder))} {shlex.quote(str(aside))}`, "
        "start again, and use `perone restore`"
    )


def current_file_bytes(data_dir: Path) -> int:
    """Return the size of the file that the server appends its writes to, or 0 if there is none."""
    found = _increments_on_disk(data_dir / _FOLDER)
    return found[max(found)].stat().st_size if found else 0


def _increments_on_disk(folder: Path) -> dict[int, Path]:
    """Return the increments in the folder by sequence number, whatever the manifest lists."""
    matches = ((_INCREMENT.fullmatch(path.name), path) for path in folder.glob("*.aof"))
    return {int(match[1]): path for match, path in matches if match}


def _listed_increments(data_dir: Path) -> list[Path]:
    """Check the manifest against the folder, and return the increments it lists, oldest first."""
    folder = data_dir / _FOLDER
    manifest, on_disk = folder / _MANIFEST, _increments_on_disk(folder)
    # With a missing or partial manifest, the server would start empty and overwrite these files.
    written = [number for number, path in on_disk.items() if path.stat().st_size]
    if not manifest.exists():
        if written or max(on_disk, default=1) > 1:
            raise damage_error(data_dir, f"{manifest} is missing")
        return []
    lines = manifest.read_text(errors="replace").splitlines()
    entries = [entry for line in lines if (entry := _ENTRY.fullmatch(line))]
    if not lines or len(entries) < len(lines):
        raise damage_error(data_dir, f"{manifest} is {'damaged' if lines else 'empty'}")
    for entry in entries:
        if entry["type"] != "h" and not (folder / entry["name"]).exists():
            raise damage_error(data_dir, f"{manifest} lists {entry['name']}, which is missing")
    listed = {
        int(entry["seq"]): folder / entry["name"] for entry in entries if entry["type"] == "i"
    }
    if max(written, default=0) > max(listed, default=0):
        unlisted = on_disk[max(written)]
        raise damage_error(data_dir, f"{manifest} is damaged: it lacks {unlisted.name}")
    if not any(entry["type"] == "b" for entry in entries) and any(folder.glob("*.base.*")):
        raise damage_error(data_dir, f"{manifest} is damaged: it lacks the base file")
    return list(listed.values())


def _find_damage(path: Path) -> tuple[int, bool]:
    """Return the length of a file's intact start, and whether the rest is only a torn tail.

    The intact start ends with a complete write, and never inside a transaction. The rest is a torn
    tail if no complete command follows the first damage.
    """
    if not path.stat().st_size:
        return 0, True
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as log:
        intact_bytes, position, in_transaction = 0, 0, False
        while command := _command_at(log, position):
            name, end = command
            if name == (b"MULTI" if in_transaction else b"EXEC"):
                return intact_bytes, False
            if name in (b"MULTI", b"EXEC"):  # These also enclose the writes of a script.
                in_transaction = not in_transaction
            position = end
            if not in_transaction:
                intact_bytes = end
        later = [match.start() for match in _COMMAND.finditer(log, position)]
        return intact_bytes, not any(_command_at(log, start) for start in later)


def _command_at(log: mmap.mmap, position: int) -> tuple[bytes, int] | None:
    """Return the name and the end of the command at `position`, or None if it is not complete."""
    if not (start := _COMMAND.match(log, position)):
        return None
    position = start.end()
    for _ in range(int(start[1])):
        if not (length := _LENGTH.match(log, position)):
            return None
        position = length.end() + int(length[1]) + 2
        if log[position - 2 : position] != b"\r\n":
            return None
    return start[2].upper(), position


def _truncate_with_copy(path: Path, intact_bytes: int) -> None:
    """Cut the file back to its intact start, once a copy is safely on disk."""
    copy, cut_bytes = _path_for_copy(path), path.stat().st_size - intact_bytes
    # If the disk is too full for a copy of the whole file, only the tail is copied.
    fits = shutil.disk_usage(path).free > 2 * path.stat().st_size
    with path.open("r+b") as file:
        try:
            with copy.open("xb") as kept:
                file.seek(0 if fits else intact_bytes)
                shutil.copyfileobj(file, kept)
                kept.flush()
                os.fsync(kept.fileno())
        except OSError as error:
            copy.unlink(missing_ok=True)
            raise PeroneError(
                f"{path} has a torn tail, and no copy can be kept before it is cut: "
                f"{error.strerror}. Make room in {copy.parent}"
            ) from None
        file.truncate(intact_bytes)
        os.fsync(file.fileno())
    copied = "the file as it was" if fits else "the tail"
    logging.getLogger(__name__).warning(
        f"cut a torn tail of {cut_bytes} bytes, an unfinished write, from {path} at byte "
        f"{intact_bytes}; {copied} is kept as {copy}"
    )


def _path_for_copy(path: Path) -> Path:
    """Return an unused path for a copy of a damaged file, outside the server's own folder."""
    return path.parent.with_name(f"{path.name}.{_timestamp()}-{os.urandom(3).hex()}.damaged")


def _timestamp() -> str:
    return time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
