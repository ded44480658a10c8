"""Taking over the record of format 1, which lay among the tables and had no baselines."""

import csv
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError

from perone.errors import PeroneError
from perone.follower.journal import Journal, KnownCells, Pair, Progress
from perone.follower.record import Record
from perone.model.cells import Cells
from perone.tables.writing import spreadsheet_text

_NAME = ".perone-written.json"


class _Written(BaseModel):
    """From `slot` on, these (from, to, dB) were away from the baseline."""

    slot: int
    offsets: list[tuple[str, str, int]]


class _FirstRecord(BaseModel):
    tables: int
    is_live: bool
    written: list[_Written]


def lies_in(tables: Path) -> bool:
    return (tables / _NAME).exists()


def take_over(tables: Path, document: Cells | None, record: Record, now: float) -> None:
    """If the folder of tables has such a record, make it the journal, and set it aside."""
    path = tables / _NAME
    try:
        first = _FirstRecord.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return
    except ValidationError:
        raise PeroneError(f"{path} is damaged; set the baseline again, and remove it") from None
    earlier = record.load()
    if not (earlier and earlier.progress.batches):
        journal = _journal(first, _baselines(first, tables, document), now)
        record.save(journal)
    path.rename(path.with_suffix(".taken-over"))


def _journal(first: _FirstRecord, baselines: dict[Pair, float], now: float) -> Journal:
    slot = first.written[-1].slot if first.written else 0
    progress = Progress(first.tables, first.is_live, slot, decided_slot=slot, decided_at=now)
    journal = Journal(KnownCells.of(None, baselines), progress)
    for written in first.written:
        offsets_db = journal.cells.baseline_db.copy()
        for source, to, value in written.offsets:
            if (source, to) in baselines:
                offsets_db[journal.cells.relation_index[source, to]] = value
        journal.start_db = journal.known.set_db.astype(float)
        changed = np.flatnonzero(offsets_db != journal.start_db)
        journal.intend(min(written.slot, now), changed, offsets_db[changed])
        journal.settle(changed)
    return journal


def _baselines(first: _FirstRecord, folder: Path, document: Cells | None) -> dict[Pair, float]:
    """What each relation had before its first table, if all are there; or else the document's."""
    tables, before = sorted(folder.glob("offsets-*.csv")), dict[Pair, float]()
    for table in tables if len(tables) == first.tables else ():
        for row in csv.DictReader(table.read_text("utf-8-sig").splitlines()):
            before.setdefault((row["from"], row["to"]), int(row["previous_db"]))
    found: dict[Pair, float] = {}
    for written in first.written:
        for source, to, value in written.offsets:
            pair, escaped = (source, to), (spreadsheet_text(source), spreadsheet_text(to))
            relation = document.relation_index.get(pair) if document else None
            # A document that has the value written as its baseline was built while steering.
            if document and relation is not None and document.baseline_db[relation] != value:
                found.setdefault(pair, document.baseline_db[relation])
            elif (baseline_db := before.get(pair, before.get(escaped))) is not None:
                found[pair] = baseline_db
            elif written is first.written[-1]:
                raise PeroneError(
                    f"{folder / _NAME} does not tell the baseline of {source!r} to {to!r}; pass"
                    " --network with the document that was steered by"
                )
    return found
