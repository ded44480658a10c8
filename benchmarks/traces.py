"""Measure how fast a trace is read, and how much memory that takes.

    python benchmarks/traces.py FOLDER
    python benchmarks/traces.py --pm

FOLDER holds the Milano dataset as published, with one file for each day. Reading the first day is
timed against a bare Polars scan and group-by. Peak memory is measured for that day and for all
days. With --pm, made-up PM files are converted instead, for two hours and for a whole day.
"""

import argparse
import gzip
import os
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl

from perone.model.build import build_network
from perone.model.document import AccessPoint, Grid, NetworkDocument
from perone.traces.files import read_trace

GRID = NetworkDocument(
    access_points=[AccessPoint(id="any", x=0, y=0, power_dbm=30)],
    grid=Grid(rows=100, columns=100, side_m=235),
)


def bare_polars_total(path: Path, engine: str) -> float:
    """Sum a day's internet traffic by square and time with Polars alone, as the baseline."""
    schema = dict.fromkeys(("square", "ms", "country"), pl.Int64)
    schema |= dict.fromkeys(("sms_in", "sms_out", "call_in", "call_out", "internet"), pl.Float64)
    scan = pl.scan_csv(path, has_header=False, separator="\t", schema=schema)
    sums = scan.group_by("square", "ms").agg(pl.col("internet").sum()).collect(engine=engine)
    return sums["internet"].sum()


def measure_conversion(source: Path, out: Path, *flags: str) -> str:
    """Run `perone convert` in a child process, and describe its time, memory and output size."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "perone", "convert", source, "--out", out, *flags]
    child = subprocess.Popen(command)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("the conversion failed")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return (
        f"{time.perf_counter() - start:.1f} s, {megabytes:.0f} MB of memory at most, "
        f"{out.stat().st_size / 1e6:.1f} MB written"
    )


def write_pm_day(folder: Path, periods: int) -> None:
    """Write made-up gzipped PM files for 1,000 cells: one for each node of 8 cells and period."""
    folder.mkdir()
    counters = ["RRU.PrbTotDl", *(f"Counter{k}" for k in range(49))]
    types = "".join(f'<measType p="{p}">{name}</measType>' for p, name in enumerate(counters, 1))
    for period in range(periods):
        end = datetime(2024, 1, 8, tzinfo=UTC) + timedelta(minutes=15 * (period + 1))
        results = "".join(f'<r p="{p}">{(period + p) % 100}</r>' for p in range(1, 51))
        values = "".join(
            f'<measValue measObjLdn="NRCellDU={cell}">{results}</measValue>' for cell in range(8)
        )
        for node in range(125):
            text = (
                f'<measCollecFile><measData><managedElement localDn="node{node}"/><measInfo>'
                f'<granPeriod duration="PT900S" endTime="{end.isoformat()}"/>{types}{values}'
                "</measInfo></measData></measCollecFile>"
            )
            file = folder / f"A{end:%Y%m%d.%H%M}_node{node}.xml.gz"
            file.write_bytes(gzip.compress(text.encode(), 1))


def measure_pm_files() -> None:
    """Print the cost of converting two hours of PM files, and of converting a day."""
    with tempfile.TemporaryDirectory() as scratch:
        for periods in 8, 96:
            folder = Path(scratch) / str(periods)
            write_pm_day(folder, periods)
            taken = measure_conversion(
                folder, Path(scratch) / "day.npz", "--load-column=RRU.PrbTotDl"
            )
            print(f"convert {125 * periods:,} PM files:", taken)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("folder", type=Path, nargs="?")
    source.add_argument("--pm", action="store_true")
    parser.add_argument("--rounds", type=int, default=9)
    args = parser.parse_args()
    if args.pm:
        return measure_pm_files()
    days, network = sorted(args.folder.glob("*.txt")), build_network(GRID)
    with tempfile.TemporaryDirectory() as scratch:
        compact = Path(scratch) / "day.npz"
        # Convert first, while this process is small: a child's peak memory starts at its parent's.
        print(
            f"convert 1 day of {days[0].stat().st_size / 1e6:.0f} MB:",
            measure_conversion(days[0], compact),
        )
        print(
            f"convert {len(days)} days:", measure_conversion(args.folder, Path(scratch) / "all.npz")
        )
        readers = {
            "bare polars, in memory": lambda: bare_polars_total(days[0], "in-memory"),
            "bare polars, streaming": lambda: bare_polars_total(days[0], "streaming"),
            "perone": lambda: read_trace(days[:1], network, print).demand.sum(),
            "perone, compact file": lambda: read_trace([compact], network, print).demand.sum(),
        }
        seconds, totals = {name: [] for name in readers}, {}
        # The readers take turns, so that other work on the machine slows them all alike.
        for _ in range(args.rounds):
            for name, read in readers.items():
                start = time.perf_counter()
                totals[name] = read()
                seconds[name].append(time.perf_counter() - start)
    medians = {name: statistics.median(taken) for name, taken in seconds.items()}
    fastest = min(median for name, median in medians.items() if name.startswith("bare"))
    for name, median in medians.items():
        print(
            f"{name:<24}{median:6.2f} s ({min(seconds[name]):.2f} to {max(seconds[name]):.2f})"
            f"{median / fastest:6.2f}x   total demand {totals[name]:.10g}"
        )


if __name__ == "__main__":
    main()
