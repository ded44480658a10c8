"""Reading traces: the Milano dataset's files as published, and `.npz` arrays."""

import codecs
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from perone.errors import PeroneError
from perone.model.network import Network
from perone.traces.trace import Trace, check_step

_SUFFIXES = (".txt", ".tsv", ".npz")
_COLUMNS = ("square", "ms", "country", "sms_in", "sms_out", "call_in", "call_out", "internet")
_LAYOUT = "expected the dataset's own layout: eight tab-separated columns and no header"
_TIME_RANGE_MS = (10**11, 10**14)  # From 1973. Epoch seconds, given by mistake, fall below it.


def read_trace(paths: Sequence[Path], network: Network, notify: Callable[[str], None]) -> Trace:
    """The files and folders as one trace, in time order, with the network's locations in order."""
    rows: dict[int, np.ndarray] = {}
    covered: dict[int, list[tuple[Path, set[str]]]] = {}
    seen: set[str] = set()
    for path in _files(paths, notify):
        part = _read_npz(path) if path.suffix.lower() == ".npz" else _read_published(path)
        seen.update(part.locations)
        known = {name for name in part.locations if name in network.location_index}
        source = np.array([k for k, name in enumerate(part.locations) if name in known], np.intp)
        target = np.array([network.location_index[part.locations[k]] for k in source], np.intp)
        for time, demand in zip(part.times.tolist(), part.demand, strict=True):
            for other, names in covered.setdefault(time, []):
                if not names.isdisjoint(known):
                    when = network.schedule.local(time).isoformat()
                    raise PeroneError(f"{other} and {path} both hold the same locations at {when}")
            covered[time].append((path, known))
            rows.setdefault(time, np.zeros(len(network.locations)))[target] = demand[source]

    shared = len(seen & network.location_index.keys())
    if not shared:
        raise PeroneError(
            f"the trace and the network have no location in common: the trace has ids such as "
            f"{min(seen)!r}, the network such as {network.locations[0]!r}"
        )
    if lacking := len(seen) - shared:
        notify(f"{lacking:,} of the trace's locations are not in the network, and are left out")
    if idle := len(network.locations) - shared:
        notify(f"{idle:,} of the network's locations are not in the trace, and have no demand")
    times = sorted(rows)
    trace = Trace(np.array(times), network.locations, np.stack([rows[time] for time in times]))
    check_step(trace, network)
    if not trace.demand.any():
        notify("the trace has no demand at any of the network's locations")
    return trace


def _files(paths: Sequence[Path], notify: Callable[[str], None]) -> list[Path]:
    files = []
    for path in paths:
        if not path.is_dir():
            if not path.exists():
                raise PeroneError(f"{path}: no such file or folder")
            files.append(path)
            continue
        entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith("."))
        found = [entry for entry in entries if entry.suffix.lower() in _SUFFIXES]
        if not found:
            raise PeroneError(f"{path}: the folder has no {', '.join(_SUFFIXES)} file")
        if others := [entry.name for entry in entries if entry not in found]:
            notify(f"{path}: passed over {len(others)} that are not traces, such as {others[0]}")
        files += found
    return list({file.resolve(): file for file in files}.values())


def _read_npz(path: Path) -> Trace:
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            traffic, ids, ms = (arrays[key] for key in ("traffic", "cell_id", "time_ms"))
    except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise PeroneError(f"{path}: not a whole .npz of traffic, cell_id and time_ms") from None
    if ms.ndim != 1 or ids.ndim != 1 or traffic.shape != (len(ms), len(ids)) or not traffic.size:
        raise PeroneError(f"{path}: traffic must be [len(time_ms), len(cell_id)], and not empty")
    if traffic.dtype.kind not in "fiu" or ms.dtype.kind not in "fiu":
        raise PeroneError(f"{path}: traffic and time_ms must hold numbers")
    if not ((ms >= _TIME_RANGE_MS[0]) & (ms <= _TIME_RANGE_MS[1])).all():
        raise PeroneError(f"{path}: time_ms must hold epoch milliseconds")
    locations = tuple(name.removesuffix(".0") for name in ids.astype(str).tolist())
    if len(set(locations)) < len(ids) or len(np.unique(ms)) < len(ms):
        raise PeroneError(f"{path}: a value of cell_id or time_ms is repeated")
    for slot, column in np.argwhere(~(np.isfinite(traffic) & (traffic >= 0)))[:1]:
        raise PeroneError(f"{path}: traffic[{slot}, {column}] is {traffic[slot, column]}")
    return Trace(ms.astype(np.int64) // 1000, locations, traffic)


def _read_published(path: Path) -> Trace:
    """Internet activity, summed over country codes. An empty field or an absent row is 0."""
    with path.open("rb") as file:
        opening = file.read(4096)
    utf16 = opening.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    source = path.read_bytes().decode("utf-16", "replace").encode() if utf16 else path
    # Whole lines, split here, so that a short or long row is reported with its number.
    lines = pl.scan_csv(
        source,
        has_header=False,
        separator="\x1f",
        eol_char="\r" if b"\r" in opening and b"\n" not in opening else "\n",
        quote_char=None,
        schema={"text": pl.String},
        encoding="utf8-lossy",
        row_index_name="line",
        row_index_offset=1,
        glob=False,
    ).filter(pl.col("text").str.contains(r"[^\s\x1a]"))
    fields = pl.col("fields")
    square, ms, internet = (
        fields.list.get(_COLUMNS.index(name), null_on_oob=True).str.strip_chars(' "\r\u00a0')
        for name in ("square", "ms", "internet")
    )
    parsed = lines.select(
        "line", fields=pl.col("text").str.strip_chars_end().str.split("\t")
    ).select(
        "line",
        square=square.str.strip_suffix(".0").cast(pl.Int64, strict=False),
        ms=ms.str.strip_suffix(".0").cast(pl.Int64, strict=False),
        demand=internet.fill_null("").replace("", "0").cast(pl.Float64, strict=False),
        # Trailing tabs are trimmed, here as by editors: they stand for empty fields.
        whole=fields.list.len().is_between(3, len(_COLUMNS)),
    )
    sound = (
        pl.col("whole")
        & pl.col("square").is_not_null()
        & pl.col("ms").is_between(*_TIME_RANGE_MS)
        & pl.col("demand").is_finite()
        & (pl.col("demand") >= 0)
    )
    try:
        table = parsed.collect(engine="streaming")
    except pl.exceptions.NoDataError:
        table = pl.DataFrame()
    except pl.exceptions.PolarsError:
        raise PeroneError(f"{path}: {_LAYOUT}") from None
    if table.is_empty():
        raise PeroneError(f"{path}: the file is empty")
    for line in table.filter(~sound.fill_null(False))["line"].head(1):
        raise PeroneError(
            f"{path}, line {line}: {_LAYOUT}, with a square id first, "
            "epoch milliseconds second, and a demand of 0 or more last"
        )
    times, squares = (table[name].unique().sort().to_numpy() for name in ("ms", "square"))
    cells = np.searchsorted(times, table["ms"].to_numpy()) * len(squares)
    cells += np.searchsorted(squares, table["square"].to_numpy())
    # Summed in the file's order, so that a resumed replay sends the very same numbers.
    demand = np.bincount(cells, table["demand"].to_numpy(), len(times) * len(squares))
    ids = tuple(str(name) for name in squares.tolist())
    return Trace(times // 1000, ids, demand.reshape(len(times), -1).astype(np.float64))
