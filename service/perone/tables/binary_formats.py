"""The two binary formats that a `Table` can read: spreadsheet workbooks and Parquet.

A workbook's sheet is converted to comma-separated text, so that the reader of text can find its
header and parse its numbers. A Parquet file has named and typed columns already, and is read
directly.
"""

import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import fastexcel
import polars as pl

from perone.errors import PeroneError
from perone.tables.delimited import RawRows
from perone.tables.header import SEARCHED_LINES, HeaderFinder
from perone.tables.names import IdIndex, tidy
from perone.tables.text import ZIP_MARK, CutShortError, Notify

# The date that a workbook puts in front of a time of day that has no date.
_DAY_ZERO = r"^(1899-12-3[01]|1904-01-01) "
# The first bytes of a Parquet file.
PARQUET_MARK = b"PAR1"
# How many values of a Parquet file are read into memory at a time.
_VALUES_PER_SLICE = 2**22


def sheet_blocks(
    path: Path, sheet: str | None, find_header: HeaderFinder, notify: Notify
) -> Iterator[bytes]:
    """Yield one sheet as UTF-8 CSV, with one line for each row.

    The sheet is the one that `sheet` names or numbers. By default it is the first visible sheet
    in whose first lines `find_header` finds a header.
    """
    content = path.read_bytes()
    try:
        book = fastexcel.read_excel(content)
        names = book.sheet_names
        index = _find_sheet(path, names, sheet) if sheet else _first_with_header(book, find_header)
        texts, numbers = (
            book.load_sheet(index, header_row=None, skip_rows=0, dtypes=kind).to_polars()
            for kind in ("string", "float")
        )
    except fastexcel.FastExcelError:
        if content.startswith(ZIP_MARK) and not zipfile.is_zipfile(path):
            raise CutShortError(f"{path}: the workbook is damaged or cut short") from None
        raise PeroneError(
            f"{path}: this is an archive, or a workbook that is damaged or has a password; "
            "unpack it, or save it again"
        ) from None
    if not sheet and len(names) > 1:
        notify(f"{path}: read the sheet {names[index]!r}; --sheet names another")
    if texts.height:
        cells = pl.DataFrame([_column_text(*pair) for pair in zip(texts, numbers, strict=True)])
        yield cells.write_csv(include_header=False).encode()


def _find_sheet(path: Path, names: list[str], sheet: str) -> int:
    """Return the index of the sheet with this name, or else with this number counted from 1."""
    index = IdIndex(names).find(sheet)
    if index is None and sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        index = int(sheet) - 1
    if index is None:
        raise PeroneError(f"{path}: no sheet {sheet!r} among {', '.join(names)}; check --sheet")
    return index


def _first_with_header(book: fastexcel.ExcelReader, find_header: HeaderFinder) -> int:
    """Return the index of the first visible sheet that has a header, or 0 if none has one.

    A workbook's only sheet is not searched, since there is nothing to choose.
    """
    for index in range(len(book.sheet_names) if len(book.sheet_names) > 1 else 0):
        sheet = book.load_sheet(index, header_row=None, n_rows=SEARCHED_LINES, dtypes="string")
        if sheet.visible == "visible" and sheet.total_height:
            cells = sheet.to_polars().select(pl.all().str.replace_all(r"\s+", " "))
            if find_header(cells.write_csv(include_header=False).splitlines()):
                return index
    return 0


def _column_text(texts: pl.Series, numbers: pl.Series) -> pl.Series:
    """Return a column's cells as single lines of text, given the column as text and as numbers.

    The text of a number may be rounded, in which case the full number is used instead.
    """
    rounded = (texts.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    texts = numbers.cast(pl.String).zip_with(rounded, texts)
    return texts.str.replace(_DAY_ZERO, "").str.replace_all(r"[\r\n]+", " ")


class ParquetFile:
    """A Parquet file, with the same `names`, `sample` and `read_columns` as `DelimitedText`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        head = self._collect(self._scan.head(5))
        self.names = tuple(tidy(name) for name in head.columns)
        self.sample = [["" if cell is None else str(cell) for cell in row] for row in head.rows()]

    def read_columns(self, types: Mapping[int, type[pl.DataType]]) -> Iterator[RawRows]:
        """Yield the columns whose indexes are the keys of `types`, with the file's own types."""
        scan = self._scan.select(pl.nth(list(types)))
        size, first = max(_VALUES_PER_SLICE // len(types), 1), 0
        while (frame := self._collect(scan.slice(first, size))).height:
            for column in frame:
                if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
                    raise PeroneError(f"{self._path}: {column.name} holds {column.dtype} values")
            yield range(first + 1, first + 1 + frame.height), dict(zip(types, frame, strict=True))
            first += size

    def _collect(self, scan: pl.LazyFrame) -> pl.DataFrame:
        """Run a query on the file, and raise `CutShortError` if the file cannot be read."""
        try:
            return scan.collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            raise CutShortError(f"{self._path}: the Parquet file is damaged or cut short") from None
