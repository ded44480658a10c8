"""Offsets as CSV tables."""

import csv
import io
from pathlib import Path

from perone.follower.journal import Journal
from perone.follower.targets.folder import FolderTarget
from perone.follower.targets.interface import Batch
from perone.tables.writing import spreadsheet_text

_HEADER = "time", "from", "to", "offset_db", "previous_db", "reason", "from_load", "to_load"


class Tables(FolderTarget):
    """With `plain_ids`, ids are written as they are; else so that a spreadsheet keeps them text."""

    def __init__(self, folder: Path, *, plain_ids: bool) -> None:
        super().__init__(folder, ".csv")
        self._plain_ids = plain_ids

    def content(self, journal: Journal, batch: Batch) -> bytes:
        text, loads = io.StringIO(), batch.expected_loads
        table = csv.writer(text)
        table.writerow(_HEADER)
        for each in batch.writes:
            pair = each.source, each.to
            table.writerow(
                [
                    batch.time.isoformat(),
                    *(pair if self._plain_ids else map(spreadsheet_text, pair)),
                    each.offset_db,
                    each.previous_db,
                    each.reason,
                    *(f"{loads[cell]:.2f}" if cell in loads else "" for cell in pair),
                ]
            )
        # Excel takes a file without a byte-order mark to be in the local code page.
        is_plain = self._plain_ids or text.getvalue().isascii()
        return text.getvalue().encode("utf-8" if is_plain else "utf-8-sig")
