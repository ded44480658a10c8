"""The rows of delimited text, a block at a time.

Polars splits a block whose rows are all complete. Any other block goes through `csv`, which is
slower and can say which line is at fault.
"""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perone.errors import PeroneError
from perone.tables.header import SEARCHED_LINES, Headerless, are_units, fields, find_header
from perone.tables.last_line import is_whole_name, is_whole_number
from perone.tables.names import key, tidy
from perone.tables.text import CutShortError, Notify
from perone.tables.vocabulary import is_total

Part = tuple[Sequence[int], dict[int, pl.Series]]
_Types = Mapping[int, type[pl.DataType]]
_Split = tuple[int, pl.DataFrame | None]

_FOOTER = re.compile(r"(?i)\W*(end|eof)\W*$|\W*[^\W\d].* \S|\W*\d+ +[^\W\d]{3}|[-=*_]{3}")
_BLOCKS_AHEAD = 3
_COUNTED_AT_ONCE = 2**18  # Small enough to stay in the processor's cache.


class Delimited:
    def __init__(
        self,
        path: Path,
        roles: Sequence[Container[str]],
        expected: str,
        headerless: Headerless | None,
        rest: Iterator[bytes],
        notify: Notify,
        passed_over: Counter[str] | None = None,
    ) -> None:
        self._path, self._notify = path, notify
        self._passed_over = Counter[str]() if passed_over is None else passed_over
        opening = b""
        for block in rest:
            opening += block
            raw = list(islice(io.BytesIO(opening), SEARCHED_LINES))
            if len(raw) == SEARCHED_LINES:
                break
        if not opening or opening.isspace():
            raise CutShortError(f"{path}: the file is empty")
        lines = [line.decode().removesuffix("\n") for line in raw]
        header = find_header(lines, roles, headerless)
        if header is None:
            number, line = next(((n, t) for n, t in enumerate(lines, 1) if t.strip()), (1, ""))
            error = CutShortError if len(lines) == 1 and len(line) < 60 else PeroneError
            raise error(f"{path}, line {number}: {line[:60]!r} is not a header of {expected}")
        self.separator, self._skip = header.separator, header.skip
        self._width = len(header.names)
        self._short_lines: list[int] = []  # The first lines that lack their last tabs.
        self._published = header.skip == header.title
        named = max(index for index, name in enumerate(header.names) if name)
        self.names = header.names[: named + 1]
        # Editors trim the tabs at the end of a line. Nothing trims commas, so that is damage.
        self._least_fields = (
            min(3, len(self.names) - 1) if self.separator == "\t" else len(self.names)
        )
        if title := [line for line in lines[: header.title] if key(line)]:
            notify(f"{path}: passed over {len(title)} line(s) above the table: {title[0][:60]!r}")
        self.sample = [fields(line, self.separator) for line in lines[header.skip :] if key(line)]
        self._opening, self._rest = opening[sum(map(len, raw[: header.skip])) :], rest
        self._footer: list[tuple[int, str]] = []  # Lines of prose with no row below them so far.

    def take_units(self) -> dict[int, str]:
        """Each column's unit, if a row of units follows the header. It is then no row of data."""
        line = io.BytesIO(self._opening).readline()
        row = fields(line.decode().removesuffix("\n"), self.separator)
        if not are_units(row):
            return {}
        self._opening, self._skip = self._opening[len(line) :], self._skip + 1
        self.sample = [other for other in self.sample if other != row]
        self._notify(f"{self._path}, line {self._skip}: passed over a row of units")
        return {index: unit for index, unit in enumerate(row) if unit}

    def doubt_last_line(
        self, texts: Collection[int], numbers: Collection[int], known_names: Collection[str]
    ) -> None:
        """Leave out what may be cut off, in a table whose last line has no end.

        A doubtful number becomes `NIL`. A row goes if it lacks fields, or ends in a doubtful text.
        """
        self._opening += b"".join(self._rest)
        *lines, last = self._opening.decode().removesuffix("\n").split("\n")
        row, column = fields(last, self.separator), self._width - 1
        if not key(last) or last.startswith("#"):
            return
        kept = ""
        if len(row) <= column:
            if _is_footer(last) or len(row) >= len(self.names):
                return
        elif not last.count('"') % 2:
            rows = (fields(line, self.separator) for line in lines)
            others = {other[column] for other in rows if len(other) > column}
            if last.endswith('"') or column not in (*texts, *numbers):
                return
            if column in numbers:
                if is_whole_number(row[column], others):
                    return
                kept = last.rpartition(self.separator)[0] + self.separator + "NIL"
            elif is_whole_name(row[column], {*others, *known_names}):
                return
        if not (lines or kept):
            raise CutShortError(f"{self._path}: its only row is cut off")
        self._opening = "".join(f"{line}\n" for line in [*lines, kept]).encode()
        self._passed_over["cut_off"] += 1
        self._notify(
            f"{self._path}, line {self._skip + len(lines) + 1}: {last[-60:]!r} has no line end and "
            "may be cut off, so it is unmeasured"
        )

    def parts(self, types: _Types) -> Iterator[Part]:
        """Each block's line numbers and columns: of these types if it is clean, or else text."""
        line = self._skip + 1
        for block, (count, frame) in self._split_ahead(types):
            if frame is None:
                yield self._split_slowly(block, line, types)
            else:
                self._refuse_footer()
                yield range(line, line + count), {k: frame[str(k)] for k in types}
            line += count
        self._passed_over["not_data"] += len(self._footer)
        for number, text in self._footer[:1]:
            self._notify(f"{self._path}, line {number}: passed over the footer {text[:60]!r}")
        if len(self._short_lines) == 1 and line > SEARCHED_LINES:
            self._notify(
                f"{self._path}, line {self._short_lines[0]}: shorter than the rows around it, and "
                "perhaps cut off; its missing fields are taken as empty"
            )

    def _split_ahead(self, types: _Types) -> Iterator[tuple[bytes, _Split]]:
        pending: deque[tuple[bytes, Future[_Split]]] = deque()
        with ThreadPoolExecutor(_BLOCKS_AHEAD) as pool:
            for block in filter(None, chain([self._opening], self._rest)):
                pending.append((block, pool.submit(self._split, block, types)))
                if len(pending) > _BLOCKS_AHEAD:
                    block, split = pending.popleft()
                    yield block, split.result()
            for block, split in pending:
                yield block, split.result()

    def _split(self, block: bytes, types: _Types) -> _Split:
        """The number of lines, and their columns if every line is one complete row."""
        codes, lines, separators = np.frombuffer(block, np.uint8), 0, 0
        for start in range(0, len(codes), _COUNTED_AT_ONCE):
            piece = codes[start : start + _COUNTED_AT_ONCE]
            lines += int(np.count_nonzero(piece == ord("\n")))
            separators += int(np.count_nonzero(piece == ord(self.separator)))
        quoted = b'"' in block
        if separators != lines * (self._width - 1) or self._width > len(self.names):
            return lines, None
        if quoted and (b' "' in block or b'" ' in block or b'="' in block):
            return lines, None
        # Published files come from a program, and are too large to check twice.
        if not self._published and not self._evenly_spread(codes):
            return lines, None
        for attempt in types, dict.fromkeys(types, pl.String):
            try:
                frame = pl.read_csv(
                    block,
                    has_header=False,
                    separator=self.separator,
                    quote_char='"' if quoted else None,
                    schema={str(k): attempt.get(k, pl.String) for k in range(self._width)},
                    columns=sorted(types),
                )
            except pl.exceptions.PolarsError:
                continue
            frame.columns = [str(k) for k in sorted(types)]
            is_clean = frame.height == lines and self._all_rows(frame)
            return lines, frame.rechunk() if is_clean else None
        return lines, None

    def _evenly_spread(self, codes: NDArray[np.uint8]) -> bool:
        """Whether each line has its own separators: in a count, long and short rows cancel."""
        marks = codes[(codes == ord("\n")) | (codes == ord(self.separator))]
        return bool((marks[self._width - 1 :: self._width] == ord("\n")).all())

    def _all_rows(self, frame: pl.DataFrame) -> bool:
        """Whether the first column shows that no line is blank, a comment or the header again."""
        first = frame.to_series()
        if first.has_nulls() or first.dtype != pl.String:
            return not first.has_nulls()
        not_data = first.str.contains(r"^\s*(#|$)") | (first == self.names[int(first.name)])
        return not not_data.any()

    def _split_slowly(self, block: bytes, first: int, types: _Types) -> Part:
        text = io.StringIO(block.decode(), newline="\n")
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
        width, line = len(self.names), first
        lines, rows, others = [], [], []
        try:
            for row in reader:
                if not "".join(row).strip():
                    pass
                elif self._is_no_row(row):
                    others.append(line)
                elif reader.line_num > line - first + 1 and any(
                    cell.count(self.separator) >= width - 1 and "\n" in cell for cell in row
                ):
                    raise csv.Error("a quotation mark is not closed")
                elif len(row) < self._least_fields and _is_footer(row[0]):
                    self._footer.append((line, row[0]))
                elif len(row) < self._least_fields or "".join(row[width:]).strip():
                    is_cut = len(row) < width and text.tell() == len(text.getvalue())
                    raise (CutShortError if is_cut else PeroneError)(
                        f"{self._path}, line {line}: {len(row)} field(s), "
                        f"where the table has {width} columns"
                    )
                else:
                    self._refuse_footer()
                    lines.append(line)
                    if len(row) < width and len(self._short_lines) < 2:
                        self._short_lines.append(line)
                    rows.append(row + [""] * (width - len(row)))
                line = first + reader.line_num
        except csv.Error as error:
            cause = "a quotation mark is not closed" if "field limit" in str(error) else error
            raise PeroneError(f"{self._path}, line {line}: {cause}") from None
        if others:
            self._passed_over["not_data"] += len(others)
            self._notify(
                f"{self._path}: passed over {len(others)} comment(s) or repeated header(s), "
                f"from line {others[0]}"
            )
        columns = {k: pl.Series([row[k] for row in rows], dtype=pl.String) for k in types}
        return lines, columns

    def _refuse_footer(self) -> None:
        """A row has turned up, so what looked like a footer above it is a damaged row."""
        if self._footer:
            line, text = self._footer[0]
            raise PeroneError(
                f"{self._path}, line {line}: {text[:40]!r} has too few fields, "
                f"where the table has {len(self.names)} columns"
            )

    def _is_no_row(self, row: list[str]) -> bool:
        if row[0].startswith("#") and not "".join(row[len(self.names) - 1 or 1 :]):
            return len(row) < len(self.names) or not "".join(row[1:])
        return row[0].strip() == self.names[0] and tuple(map(tidy, row)) == self.names


def _is_footer(text: str) -> bool:
    """Return whether a line with too few fields is prose, a rule or the label of a total."""
    return bool(_FOOTER.match(text)) or is_total(text)
