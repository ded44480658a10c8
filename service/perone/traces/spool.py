"""A matrix of floats in a temporary file, so that a long trace does not fill the memory."""

import os
import tempfile
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from perone.model.objective import Floats

# At most about this many values are mapped into memory at a time.
_MAPPED_CELLS = 2**24


class Spool:
    """A matrix on disk, stored row by row. It starts without rows, and new entries are zero.

    `add`, `put` and `take` address single entries through parallel arrays of rows and columns.
    """

    def __init__(self, width: int) -> None:
        self._file = tempfile.TemporaryFile(prefix="perone-trace-")  # noqa: SIM115
        self._height, self._width = 0, width

    def close(self) -> None:
        """Delete the temporary file."""
        self._file.close()

    def grow(self, height: int, width: int) -> None:
        """Extend the matrix to `height` rows and at least `width` columns.

        Widening copies the whole file, so the width is at least doubled each time.
        """
        if width > self._width:
            wider = Spool(max(width, 2 * self._width))
            for index in range(self._height):
                os.pwrite(wider._file.fileno(), self.row(index).data, 8 * index * wider._width)
            self.close()
            self._file, self._width = wider._file, wider._width
        elif height == self._height:
            return
        self._height = height
        size, file_size = 8 * height * self._width, os.fstat(self._file.fileno()).st_size
        # Reserve the space now where the system allows it. A full disk then raises an error here,
        # instead of crashing the process during a write to mapped memory.
        if size > file_size and hasattr(os, "posix_fallocate"):
            os.posix_fallocate(self._file.fileno(), file_size, size - file_size)
        self._file.truncate(size)

    def add(self, rows: NDArray[np.intp], columns: NDArray[np.intp], values: Floats) -> None:
        """Add values to entries in the given order, so that rounding is the same in every run."""
        for cells, index, inside in self._mapped(rows, columns):
            np.add.at(cells, index, values[inside])

    def put(self, rows: NDArray[np.intp], columns: NDArray[np.intp], values: Floats) -> None:
        """Overwrite these entries."""
        for cells, index, inside in self._mapped(rows, columns):
            cells[index] = values[inside]

    def take(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        """Return the values of these entries."""
        values = np.empty(len(rows))
        for cells, index, inside in self._mapped(rows, columns):
            values[inside] = cells[index]
        return values

    def _mapped(
        self, rows: NDArray[np.intp], columns: NDArray[np.intp]
    ) -> Iterator[tuple[Floats, NDArray[np.intp], slice | NDArray[np.bool_]]]:
        """Map the rows that these entries span into memory, one range of rows at a time.

        For each range, yield its values as a flat array, the indexes in that array of the entries
        that lie in the range, and a selector of those entries among the given ones.
        """
        if not len(rows):
            return
        rows_at_once = max(_MAPPED_CELLS // self._width, 1)
        low, high = int(rows.min()), int(rows.max()) + 1
        for first in range(low, high, rows_at_once):
            last = min(first + rows_at_once, high)
            inside = slice(None) if high - low <= rows_at_once else (rows >= first) & (rows < last)
            offset, size = 8 * first * self._width, (last - first) * self._width
            cells = np.memmap(self._file, np.float64, "r+", offset, size)
            cell_index = rows[inside] - first
            cell_index *= self._width
            cell_index += columns[inside]
            yield np.asarray(cells), cell_index, inside

    def put_row(self, index: int, values: Floats) -> None:
        """Overwrite the start of a row with these values."""
        os.pwrite(self._file.fileno(), values.data, 8 * index * self._width)

    def row(self, index: int) -> Floats:
        """Return a read-only copy of a row, which may be wider than `grow` asked for."""
        size = 8 * self._width
        return np.frombuffer(os.pread(self._file.fileno(), size, index * size))
