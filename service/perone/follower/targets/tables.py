"""Targets that write each batch as a numbered file, for an operator's tools to apply in order."""

import csv
import io
from abc import abstractmethod
from datetime import UTC
from pathlib import Path

from perone.files import atomic_write
from perone.follower.journal import Journal
from perone.follower.targets import Target, WriteBatch, WriteResult
from perone.tables.names import spreadsheet_text

_HEADER = "time", "from", "to", "offset_db", "previous_db", "reason", "from_load", "to_load"


class FolderTarget(Target):
    """Writes each batch atomically to the folder, as `offsets-NUMBER-TIME` plus the `suffix`."""

    def __init__(self, folder: Path, suffix: str) -> None:
        self._folder, self._suffix = folder, suffix

    @abstractmethod
    def render(self, journal: Journal, batch: WriteBatch) -> bytes:
        """Return the content of the batch's file."""

    def write(self, journal: Journal, batch: WriteBatch) -> WriteResult:
        content, time = self.render(journal, batch), batch.time.astimezone(UTC)
        every = frozenset(each.key for each in batch.writes)
        if not batch.may_commit():
            return WriteResult("no file was written, since the switch has just changed", every)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)  # It may have been archived.
            name = f"offsets-{self._file_number(batch):06}-{time:%Y%m%dT%H%MZ}{self._suffix}"
            with atomic_write(self._folder / name, sole_writer=True) as file:
                file.write(content)
        except OSError as error:
            message = f"no file could be written in {self._folder}: {error.strerror}"
            return WriteResult(message, not_made=every)
        return WriteResult(f"wrote {self._folder / name}")

    def _file_number(self, batch: WriteBatch) -> int:
        """Return the batch's number, or a higher one if the folder already has such a number.

        An earlier follower may have left files there, and the new file must sort after them.
        """
        numbers = (path.name.split("-")[1] for path in self._folder.glob("offsets-*-*"))
        return max([batch.number, *(int(n) + 1 for n in numbers if n.isdecimal())])


class CsvTarget(FolderTarget):
    """Writes CSV tables. Without `plain_ids`, ids are escaped so a spreadsheet keeps them text."""

    def __init__(self, folder: Path, *, plain_ids: bool) -> None:
        super().__init__(folder, ".csv")
        self._plain_ids = plain_ids

    def render(self, journal: Journal, batch: WriteBatch) -> bytes:
        text, time, loads = io.StringIO(), batch.time.isoformat(), batch.expected_loads
        table = csv.writer(text)
        table.writerow(_HEADER)
        for each in batch.writes:
            ids = each.key if self._plain_ids else map(spreadsheet_text, each.key)
            cell_loads = (f"{loads[cell]:.2f}" if cell in loads else "" for cell in each.key)
            table.writerow([time, *ids, each.offset_db, each.previous_db, each.reason, *cell_loads])
        # Excel takes a file without a byte-order mark to be in the local code page.
        is_plain = self._plain_ids or text.getvalue().isascii()
        return text.getvalue().encode("utf-8" if is_plain else "utf-8-sig")
