"""PerOnE's compact trace file, which `perone convert` writes: a NumPy `.npz` archive.

It holds `traffic` [slots, locations], with NaN for unmeasured, `cell_id` [locations] and `time_ms`
[slots]. If the locations do not all report at the same times, `period_s` [locations] gives each
location's reporting period, and `traffic` is NaN at the times when a location does not report.
"""

import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from perone.errors import PeroneError
from perone.files import atomic_write
from perone.model.objective import Floats
from perone.tables.text import CutShortError
from perone.traces.piece import Piece
from perone.traces.times import Stamp
from perone.traces.trace import Slots

# The valid times start in 1973, so that epoch seconds given by mistake fall below the range.
_TIME_RANGE_MS = (10**11, 7 * 10**12)
# How many values of `traffic` are read into memory at a time.
_CELLS_AT_ONCE = 2**21


def write_arrays(path: Path, trace: Slots, periods: Floats | None = None) -> None:
    """Write a trace as a compact file, a slot at a time. The file appears only when complete.

    `periods` is stored as `period_s`, if it is given.
    """
    shape = len(trace.times), len(trace.locations)
    arrays = {"cell_id": np.array(trace.locations), "time_ms": trace.times * 1000}
    if periods is not None:
        arrays["period_s"] = periods
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array)
        with archive.open("traffic.npy", "w", force_zip64=True) as member:
            header = {"descr": "<f8", "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(member, header)
            for index in range(len(trace.times)):
                member.write(trace.row(index).astype("<f8").tobytes())


def array_pieces(path: Path) -> Iterator[Piece]:
    """Yield the values of a compact file, a part of the matrix at a time."""
    try:
        with zipfile.ZipFile(path) as archive:
            yield from _read_archive(path, archive)
    except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        error = PeroneError if zipfile.is_zipfile(path) else CutShortError
        raise error(f"{path}: not a whole .npz of traffic, cell_id and time_ms") from None


def _read_archive(path: Path, archive: zipfile.ZipFile) -> Iterator[Piece]:
    """Check the archive's arrays, then stream `traffic` in its stored order of rows or columns."""
    ids, times_ms = (npy.read_array(archive.open(f"{name}.npy")) for name in ("cell_id", "time_ms"))
    traffic = archive.open("traffic.npy")
    is_version_1 = npy.read_magic(traffic) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    shape, by_column, dtype = read_header(traffic)
    if times_ms.ndim != 1 or ids.ndim != 1 or shape != (len(times_ms), len(ids)) or 0 in shape:
        raise PeroneError(f"{path}: traffic must be [len(time_ms), len(cell_id)], and not empty")
    if dtype.kind not in "fiu" or times_ms.dtype.kind not in "fiu":
        raise PeroneError(f"{path}: traffic and time_ms must hold numbers")
    if not ((times_ms >= _TIME_RANGE_MS[0]) & (times_ms <= _TIME_RANGE_MS[1])).all():
        raise PeroneError(f"{path}: time_ms must hold epoch milliseconds")
    names, seconds = ids.astype(str).tolist(), times_ms.astype(np.int64) // 1000
    if len(set(names)) < len(ids) or len(np.unique(seconds)) < len(times_ms):
        raise PeroneError(f"{path}: a value of cell_id or time_ms is repeated")
    periods = None
    if "period_s.npy" in archive.namelist():
        periods = npy.read_array(archive.open("period_s.npy")).astype(np.float64)
        if periods.shape != ids.shape or not ((periods >= 1) & (periods <= 1e7)).all():
            raise PeroneError(f"{path}: period_s must hold a number of seconds for each cell_id")
    times = (datetime.fromtimestamp(time, UTC) for time in seconds.tolist())
    stamps = [Stamp(time, time) for time in times]

    count, length = shape[::-1] if by_column else shape
    step = max(_CELLS_AT_ONCE // length, 1)
    for first in range(0, count, step):
        size = min(step, count - first)
        values = np.frombuffer(traffic.read(size * length * dtype.itemsize), dtype)
        demand, part = values.reshape(size, length).astype(np.float64), slice(first, first + size)
        for outer, inner in np.argwhere(np.isinf(demand) | (demand < 0))[:1]:
            slot, column = (inner, first + outer) if by_column else (first + outer, inner)
            raise PeroneError(f"{path}: traffic[{slot}, {column}] is {demand[outer, inner]}")
        if by_column:
            piece = Piece(stamps, lambda _: str(path), names[part], demand.T, is_summed=True)
        else:
            piece = Piece(stamps[part], lambda _: str(path), names, demand, is_summed=True)
        if periods is None:
            yield piece
        else:
            yield from _split_by_period(piece, periods[part] if by_column else periods)


def _split_by_period(piece: Piece, periods: Floats) -> Iterator[Piece]:
    """Yield a piece for each reporting period, with only the values that were measured."""
    for period in np.unique(periods).tolist():
        rows, columns = np.nonzero(~np.isnan(piece.demand) & (periods == period))
        used_rows, stamp_indexes = np.unique(rows, return_inverse=True)
        if len(rows):
            yield replace(
                piece,
                stamps=[piece.stamps[row] for row in used_rows],
                demand=piece.demand[rows, columns],
                cells=(stamp_indexes, columns),
                periods=[period] * len(used_rows),
                is_summed=False,
                absent_is_unmeasured=True,
            )
