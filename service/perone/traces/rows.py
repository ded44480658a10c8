"""The rows of a trace's table that count, and their values, whatever the layout."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perone.errors import PeroneError
from perone.model.objective import Floats
from perone.tables.header import Headerless
from perone.tables.names import Ids, key, without_zero_decimals
from perone.tables.numbers import without_marks
from perone.tables.table import Batch, Table, rows_matching
from perone.tables.text import Notify
from perone.tables.vocabulary import STARTS_WITH_TOTAL_PATTERN, TOTAL_LABEL_PATTERN
from perone.traces import headings
from perone.traces.hints import Hints
from perone.traces.measures import DEMAND, LOAD, USUAL_LOADS, chosen_measure
from perone.traces.options import Empty, TraceOptions
from perone.traces.piece import Likeness
from perone.traces.times import epoch_seconds

FLAGS = "name the columns with --time-column, --location-column and --demand-column"
PUBLISHED = Headerless(
    ("square", "time_ms", "country", "sms_in", "sms_out", "call_in", "call_out", "internet"),
    lambda row: (
        len(row) >= 8
        and without_zero_decimals(row[0]).isdigit()
        and epoch_seconds(row[1]) is not None
    ),
)

_DOUBTED = {
    headings.RELIABILITY: r"(?i)^\s*(un|not|no|false|0)",
    headings.SUSPECT: r"(?i)^\s*(true|y|1|suspect)",
}


class Rows:
    """A table of a trace, less the rows that `--where` leaves out, its totals and its footer."""

    def __init__(
        self,
        path: Path,
        options: TraceOptions,
        notify: Notify,
        ids: Ids | None,
        loads: bool,
        hints: Hints | None = None,
    ) -> None:
        self.hints = hints
        self.options, self.notify, self.ids, self.loads = options, notify, ids, loads
        self.table = table = self._open(path, notify, hints.passed_over if hints else None)
        self._where = {
            column: values
            for name, values in self.options.where.items()
            if (column := table.column((), name, "--where")) is not None
        }
        self._doubts = {k: text for like, text in _DOUBTED.items() for k in table.columns(like)}
        self.conditions = [*self._where, *self._doubts]

    def _open(self, path: Path, notify: Notify, passed_over: Counter[str] | None = None) -> Table:
        options, measure = self.options, chosen_measure(self.options)
        roles: list[Container[str]] = [
            [key(options.time_column)] if options.time_column else headings.TIME,
            list(map(key, options.location_columns)) or headings.LOCATION,
        ]
        if measure:
            roles.append([key(measure.parts[0]), key("+".join(measure.parts))])
        else:
            roles += [LOAD, [key(m.parts[0]) for m in USUAL_LOADS]] if self.loads else [DEMAND]
        return Table(
            path, roles, f"a trace; {FLAGS}", options.dialect, notify, PUBLISHED, True, passed_over
        )

    def batches(
        self,
        times: Sequence[int],
        names: Sequence[int],
        numbers: Sequence[int],
        integers: Sequence[int] = (),
    ) -> Iterator[Batch]:
        """Batches whose texts start with the columns of `times` and then of `names`."""
        read = kept = 0
        totals: list[int] = []
        texts = [*times, *names, *self.conditions]
        if self.hints:
            self.hints.is_unended = self.table.doubt_last_line(texts, numbers, self.hints.cells)
        for batch in self.table.batches(texts, numbers, integers):
            columns = dict(zip(texts, batch.texts, strict=True))
            read += len(batch.lines)
            is_total = self._totals(
                batch, [columns[k] for k in times[:1]], [columns[k] for k in names]
            )
            keep = self._meet_where(columns, len(batch.lines))
            if is_total is not None and is_total.any():
                totals += np.asarray(batch.lines)[is_total].tolist()
                keep &= ~is_total
            batch = batch if keep.all() else batch.only(keep)
            kept += len(batch.lines)
            if len(batch.lines):
                yield batch
        self.table.passed_over.update(not_data=len(totals), where=read - kept - len(totals))
        if totals:
            self.notify(
                f"{self.table.place(totals[0])}: passed over {len(totals):,} row(s) of totals or "
                "of a footer"
            )
        if not kept:
            cause = "meets --where" if self._where else "holds data"
            raise PeroneError(f"{self.table.path}: none of its {read:,} rows {cause}")
        if self._where:
            self.notify(f"{self.table.path}: --where keeps {kept:,} of {read:,} rows")

    def _meet_where(self, columns: dict[int, pl.Series], height: int) -> NDArray[np.bool_]:
        keep = np.ones(height, np.bool_)
        for column, values in self._where.items():
            keep &= rows_matching(columns[column], values)
        return keep

    def _totals(
        self, batch: Batch, times: list[pl.Series], names: list[pl.Series]
    ) -> NDArray[np.bool_] | None:
        """Which rows are totals, or prose that a spreadsheet has filled up with empty fields."""
        if all(column.dtype != pl.String for column in (*times, *names)):
            return None
        found = np.zeros(len(batch.lines), np.bool_)
        labels = [column.cast(pl.String).fill_null("") for column in (*times, *names)]
        is_bare = np.isnan(batch.numbers).all(axis=1)
        for name in labels[len(times) :]:
            is_label = name.str.contains(TOTAL_LABEL_PATTERN).to_numpy()
            for word in name.filter(is_label).unique():
                if not (self.ids and self.ids.find(word) is not None):
                    found |= (name == word).to_numpy()
            if times:
                is_bare &= (name == "").to_numpy() | (labels[0] == "").to_numpy()
        for time in labels[: len(times)]:
            found |= time.str.contains(STARTS_WITH_TOTAL_PATTERN).to_numpy()
            is_prose = time.str.contains(r"^\s*$|\p{L}{4}.*\s|\s\p{L}{4}").to_numpy()
            found |= is_bare & is_prose & ~time.str.contains(r"^\d.*\d:\d\d").to_numpy()
        return found

    def values(self, batch: Batch, columns: Sequence[int]) -> tuple[Floats, int]:
        """[rows, columns], with NaN where unmeasured; and how many empty fields were taken as 0."""
        numbers = batch.numbers
        out_of_range = (numbers < 0) | (numbers > 1e30)
        if out_of_range.any():
            row, column = np.argwhere(out_of_range)[0]
            name, value = self.table.names[columns[column]], numbers[row, column]
            raise self.table.fault(batch.lines[row], f"{name}: {value:g} is not from 0 to 1e30")
        # A workbook's errors, such as #DIV/0!, reach us as empty cells.
        usual = Empty.UNMEASURED if self.loads or self.table.is_workbook else Empty.IDLE
        empty = 0
        if (self.options.empty or usual) == Empty.IDLE:
            empty, numbers = int(np.count_nonzero(np.isnan(numbers))), np.fmax(numbers, 0)
            if batch.unmeasured is not None:
                numbers[batch.unmeasured] = np.nan
                empty -= int(batch.unmeasured.sum())
        return self.undoubted(batch, numbers), empty

    def undoubted(self, batch: Batch, numbers: Floats) -> Floats:
        """With NaN in the rows that the table itself calls unreliable or suspect."""
        doubts = batch.texts[len(batch.texts) - len(self._doubts) :]
        for text, pattern in zip(doubts, self._doubts.values(), strict=True):
            is_doubted = text.cast(pl.String).str.contains(pattern).fill_null(False).to_numpy()
            numbers = np.where(is_doubted[:, None], np.nan, numbers)
        return numbers

    def likeness(self, identity: Sequence[int], numbers: Sequence[int]) -> Likeness:
        """Compare the rows that agree in the columns of `identity`, by reading all their fields."""
        table = self._open(self.table.path, lambda _: None)
        every = list(range(len(table.names)))
        labels = [k for k in every if k not in {*identity, *numbers} and _is_label(table, k)]
        if self.hints:
            table.doubt_last_line([], [], [])
        frames = []
        for batch in table.batches(every, []):
            texts = [text.cast(pl.String).fill_null("").str.strip_chars() for text in batch.texts]
            frame = pl.DataFrame({str(k): text for k, text in enumerate(texts)})
            hashes = frame.select(
                *(pl.col(str(k)).hash() for k in labels),
                every_field=pl.struct(pl.all()).hash(),
                identity=pl.struct(sorted({str(k) for k in identity})).hash(),
                line=pl.Series(np.asarray(batch.lines)),
            )
            frames.append(hashes.filter(self._meet_where(dict(enumerate(texts)), frame.height)))
        rows = pl.concat(frames)
        distinct_rows = rows["identity"].n_unique()
        return Likeness(
            rows.filter(~pl.col("every_field").is_first_distinct())["line"].to_numpy(),
            [table.names[k] for k in labels if rows.n_unique(["identity", str(k)]) > distinct_rows],
        )


def _is_label(table: Table, column: int) -> bool:
    """Whether a column says what a row is about, where others hold what was measured."""
    name = key(table.names[column])
    kinds = headings.SITE, headings.LOCATION, headings.COUNTER, headings.TIME
    return any(name in kind for kind in kinds) or holds_words(table, column)


def holds_words(table: Table, column: int) -> bool:
    """Whether the first rows hold only words, other than `NIL` and its like."""
    examples = pl.Series(table.examples(column), dtype=pl.String)
    words = [text for text in without_marks(examples)[0] if text]
    return bool(words) and all(word[0].isalpha() for word in words)
