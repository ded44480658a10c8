"""A table's columns, and its rows in batches, whatever holds them."""

import re
from collections import Counter
from collections.abc import Collection, Container, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perone.errors import PeroneError
from perone.model.objective import Floats
from perone.tables.delimited import Delimited
from perone.tables.dialect import Dialect
from perone.tables.header import Headerless, find_header
from perone.tables.last_line import ends_within_a_line
from perone.tables.names import key, tidy
from perone.tables.numbers import NumberError, Numbers, without_marks
from perone.tables.parquet import PARQUET_MARK, Parquet
from perone.tables.text import WORKBOOK_MARKS, CutShortError, Notify, blocks, is_json
from perone.tables.vocabulary import where_matcher
from perone.tables.workbook import sheet_blocks


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows with their line numbers. `numbers` is [rows, columns], with NaN for an empty field.

    In a table of counters, `unmeasured` says which of the NaN were written as `NIL` or its like,
    and `percent` whether a number ended in `%`.
    """

    lines: Sequence[int]
    texts: list[pl.Series]
    numbers: Floats
    unmeasured: NDArray[np.bool_] | None = None
    percent: bool = False

    def only(self, kept: NDArray[np.bool_]) -> "Batch":
        """The rows at which `kept` is true."""
        return Batch(
            np.asarray(self.lines)[kept].tolist(),
            [column.filter(kept) for column in self.texts],
            self.numbers[kept],
            None if self.unmeasured is None else self.unmeasured[kept],
            self.percent,
        )


class Table:
    """Delimited text, a workbook or Parquet. Its header is known by the names in `roles`.

    A table `of_counters` may have `NIL` for a number, and a row of `units` below its header.
    Rows that are left out are counted in `passed_over`, by cause.
    """

    def __init__(
        self,
        path: Path,
        roles: Sequence[Container[str]],
        expected: str,
        dialect: Dialect,
        notify: Notify,
        headerless: Headerless | None = None,
        of_counters: bool = False,
        passed_over: Counter[str] | None = None,
    ) -> None:
        self.passed_over = Counter[str]() if passed_over is None else passed_over
        self._of_counters, self.units = of_counters, dict[int, str]()
        mark = _first_bytes(path)
        self.path, self.is_workbook = path, mark in WORKBOOK_MARKS
        self._source: Parquet | Delimited
        if mark == PARQUET_MARK:
            self._source, self._unit, usual = Parquet(path), "row", True
        elif is_json(path):
            raise PeroneError(f"{path}: this JSON is not read; save its rows as a table")
        else:

            def has_header(lines: list[str]) -> bool:
                return find_header(lines, roles, headerless) is not None

            text = (
                sheet_blocks(path, dialect.sheet, has_header, notify)
                if self.is_workbook
                else blocks(path, dialect.encoding, notify)
            )
            self._source = Delimited(
                path, roles, expected, headerless, text, notify, self.passed_over
            )
            if of_counters:
                self.units = self._source.take_units()
            self._unit, usual = "row" if self.is_workbook else "line", self._source.separator != ";"
        self._numbers = Numbers(dialect.decimal, usual)
        self.names, self.sample = self._source.names, self._source.sample
        self._keys = [key(name) for name in self.names]
        self._twins: dict[int, list[int]] = {}  # Columns that repeat one that is read.

    def forgive_numbers(self) -> None:
        """Read a field that is no number as infinite, and go on."""
        self._numbers.forgives = True

    def place(self, line: int) -> str:
        return f"{self.path}, {self._unit} {line}"

    def fault(self, line: int, cause: str) -> PeroneError:
        return PeroneError(f"{self.place(line)}: {cause}")

    def examples(self, column: int) -> list[str]:
        """The column's fields that are not empty, in the first rows."""
        return [row[column] for row in self.sample if row[column:] and row[column]]

    def columns(self, names: Container[str]) -> list[int]:
        """The columns that go by any of these names."""
        return [index for index, name in enumerate(self._keys) if name in names]

    def column(self, names: Sequence[str], chosen: str | None, flag: str) -> int | None:
        """The column that the user chose, or else the one with the earliest of these names.

        Columns of one name must agree, unless one is chosen by its number, as in `Band#2`.
        """
        if chosen and (match := re.fullmatch(r"(.+)#([1-9])", chosen)) and chosen not in self.names:
            for index in self.columns([key(match[1])])[int(match[2]) - 1 :]:
                return index
        for name in [key(chosen)] if chosen else names:
            found = self.columns([name])
            if found := [index for index in found if self.names[index] == chosen] or found:
                if any(self.examples(k) != self.examples(found[0]) for k in found[1:]):
                    raise self._differing(found[0], flag)
                self._twins[found[0]] = found[1:]
                return found[0]
        if chosen:
            raise self.lacks(f"column {chosen!r}", f"check {flag}")
        return None

    def _differing(self, column: int, flag: str) -> PeroneError:
        name = self.names[column]
        return PeroneError(
            f"{self.path}: two columns are named {name!r}, and differ; "
            f"give {flag} one of them, as in '{name}#2'"
        )

    def lacks(self, what: str, advice: str) -> PeroneError:
        return lacking(self.path, self.names, what, advice)

    def doubt_last_line(
        self, texts: Collection[int], numbers: Collection[int], known_names: Collection[str]
    ) -> bool:
        """Whether this is text whose last line has no end. What may be cut off is then left out."""
        source = self._source
        if isinstance(source, Parquet) or self.is_workbook or not ends_within_a_line(self.path):
            return False
        source.doubt_last_line(texts, numbers, known_names)
        return True

    def batches(
        self, texts: Sequence[int], numbers: Sequence[int], integers: Collection[int] = ()
    ) -> Iterator[Batch]:
        """The rows that are not blank. Texts in `integers` may come as such, which is faster."""
        types: dict[int, type[pl.DataType]] = {
            index: pl.Int64 if index in integers else pl.String for index in texts
        }
        types |= dict.fromkeys(numbers, pl.Float64 if self._numbers.plain else pl.String)
        twins = {twin: k for k in types for twin in self._twins.get(k, ())}
        empty = True
        for lines, columns in self._source.parts({t: types[k] for t, k in twins.items()} | types):
            for twin, column in twins.items():
                if not columns[twin].equals(columns[column]):
                    raise self._differing(column, "its flag")
            if len(lines):
                empty = False
                yield self._batch(
                    lines, [columns[k] for k in texts], [columns[k] for k in numbers], numbers
                )
        if empty:
            raise CutShortError(f"{self.path}: the table is empty: it has a header and no rows")

    def _batch(
        self,
        lines: Sequence[int],
        texts: list[pl.Series],
        columns: list[pl.Series],
        numbers: Sequence[int],
    ) -> Batch:
        if not columns:
            return Batch(lines, texts, np.empty((len(lines), 0)))
        if all(column.dtype.is_numeric() for column in columns):
            arrays = [column.to_numpy().astype(np.float64, copy=False) for column in columns]
            values = arrays[0][:, None] if len(arrays) == 1 else np.column_stack(arrays)
            empty = sum(column.null_count() for column in columns)
            if np.count_nonzero(np.isfinite(values)) + empty == values.size:
                if self._numbers.mark is None and (values > np.floor(values)).any():
                    self._numbers.mark = "."
                return Batch(lines, texts, values)
        written = pl.concat([column.cast(pl.String) for column in columns])
        unmeasured, percent = None, False
        if self._of_counters:
            written, marked, percent = without_marks(written)
            unmeasured = marked.reshape(len(columns), -1).T
        try:
            values = self._numbers.read(written)
        except NumberError as error:
            column, row = divmod(error.index, len(lines))
            raise self.fault(lines[row], f"{self.names[numbers[column]]}: {error}") from None
        return Batch(lines, texts, values.reshape(len(columns), -1).T, unmeasured, percent)


def lacking(path: Path, names: Sequence[str], what: str, advice: str) -> PeroneError:
    """The error for a table that has these columns, but not the one that is needed."""
    listed = ", ".join(name[:30] for name in names[:15]) + ", ..." * (len(names) > 15)
    return PeroneError(f"{path}: no {what} among {listed}; {advice}")


def _first_bytes(path: Path) -> bytes:
    """Enough to tell a file's format. A pipe gives none, since it can be read only once."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(4)


def distinct(column: pl.Series) -> tuple[list[str], NDArray[np.intp], NDArray[np.intp]]:
    """A column's values as tidy text, the first row of each, and each row's place among them."""
    if column.dtype == pl.Int64 and not column.has_nulls():
        numbers = column.to_numpy()
        # Sorted files repeat themselves, so only the start of each run is looked up.
        starts = np.flatnonzero(np.r_[True, numbers[1:] != numbers[:-1]])
        found, first, codes = np.unique(numbers[starts], return_index=True, return_inverse=True)
        lengths = np.diff(starts, append=len(numbers))
        return list(map(str, found.tolist())), starts[first], np.repeat(codes, lengths)
    rows = column.arg_unique()
    values = column.gather(rows).cast(pl.String).fill_null("").to_list()
    places = column.to_physical().replace_strict(
        column.to_physical().gather(rows), np.arange(len(rows)), return_dtype=pl.Int64
    )
    return list(map(tidy, values)), rows.to_numpy().astype(np.intp), places.to_numpy()


def rows_matching(column: pl.Series, values: Sequence[str]) -> NDArray[np.bool_]:
    """Return a mask of the rows whose field equals one of the values of a `--where` condition."""
    texts, _, text_of_row = distinct(column)
    return np.fromiter(map(where_matcher(values), texts), np.bool_)[text_of_row]
