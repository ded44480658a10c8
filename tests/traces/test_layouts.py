"""Traces as people save them give the clean file's result, or say what is in doubt."""

import gzip
import unicodedata
from collections import defaultdict
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from perone.errors import PeroneError
from perone.tables.vocabulary import Dialect
from perone.traces.files import open_trace, read_trace
from perone.traces.options import TraceOptions
from tests.networks import build, document

START = int(datetime(2024, 1, 12, 22, 50, tzinfo=UTC).timestamp())  # 23:50 in Rome.
HEAD = "time,location,demand\n"
ROWS = "2024-01-12 23:50,Città,1234.5\n2024-01-12 23:50,007,2\n2024-01-13 00:00,007,0.25\n"
LONG = HEAD + ROWS
WIDE = "time,007,Città\n2024-01-12 23:50,2,1234.5\n2024-01-13 00:00,0.25,\n"
EUROPEAN = LONG.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, slot_seconds=600, **options):
        path = tmp_path / "demand.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        schedule = {"timezone": "Europe/Rome", "slot_seconds": slot_seconds}
        network = build(document({"Città": {"x": 2000}, "007": {"x": 2000}}, schedule=schedule))
        return read_trace([path], network, notify, TraceOptions(**options))

    def notify(message):
        if "--empty unmeasured" not in message:  # Città is idle in the second slot.
            read.notices.append(message)

    read.notices = []
    return read


def assert_clean(trace):
    assert trace.times.tolist() == [START, START + 600]
    assert trace.demand.tolist() == [[1234.5, 2], [0, 0.25]]


def timed(first, second, text=LONG):
    return text.replace("2024-01-12 23:50", str(first)).replace("2024-01-13 00:00", str(second))


def each_line(change, text=LONG):
    return "".join(change(line) + "\n" for line in text.splitlines())


SAME = {
    "long": LONG,
    "wide": WIDE,
    "wide in capitals": WIDE.upper(),
    "gzip": gzip.compress(LONG.encode()),
    "gzip of UTF-16": gzip.compress(EUROPEAN.encode("utf-16")),
    **{name: LONG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "accents apart": unicodedata.normalize("NFD", LONG),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u00a0234"),
    "thousands commas": LONG.replace("1234.5", '"1,234.5"'),
    "tabs": LONG.replace(",", "\t"),
    "spaces": LONG.replace(",", " , "),
    "quotes": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "empty rows": "\n" + LONG.replace("\n", "\r\n,,\r\n  \r\n"),
    "an empty column": each_line(lambda line: line + ","),
    "another order": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "rows reversed": HEAD + "\n".join(reversed(ROWS.splitlines())),
    "a note of two lines": each_line(lambda line: line + ',"a\nb"').replace('"a\nb"', "note", 1),
    "epoch seconds": timed(START, START + 600),
    "epoch nanoseconds": timed(START * 10**9, (START + 600) * 10**9),
    "offsets": timed("2024-01-12T22:50:00Z", "2024-01-13 04:30 UTC+05:30"),
    "day first": timed("12/01/2024 23:50", "13.01.24 00:00"),
    "month first": timed("1/12/2024 11:50 PM", "1/13/2024"),
    "month names": timed("12 Jan 2024 23:50", "13-Jan-2024 00:00:00 CET"),
    "digits alone": timed("202401122350", "20240113"),
    "spreadsheet days": timed("45303.99305556", "45304"),
    "date and time apart": "date," + LONG.replace(" ", ","),
    "an epoch beside text": "time_ms,"
    + timed(f"{START}000,2024-01-12 22:50", f"{START + 600}000,2024-01-12 23:00"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_gives_the_clean_result_however_it_was_saved(read, name):
    assert_clean(read(SAME[name]))
    assert read.notices == []


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (LONG.encode("cp1252"), "Windows-1252"),
        ("Demand, by time\n\n" + EUROPEAN, "1 line(s) above the table: 'Demand, by time'"),
        ("sep=,\nDate,2024-01-14\n" + WIDE, "2 line(s) above"),
        (LONG + HEAD + "# end\n", "2 comment(s) or repeated header(s), from line 5"),
        (LONG.replace(",2\n", ",1.5\n") + "2024-01-12 23:50,007,0.5\n", "1 row(s) repeat"),
        (LONG + "2024-01-12 23:50,elsewhere,9\n", "left out, such as 'elsewhere'"),
        (LONG + "2024-01-13 00:00,CITTÀ,0\n", "'Città' and 'CITTÀ'"),
        (each_line(lambda line: line + ",remarks", WIDE), "column 4, 'remarks', which holds text"),
    ],
)
def test_what_is_passed_over_or_assumed_is_said(read, content, notice):
    assert_clean(read(content))
    assert len(read.notices) == 1
    assert notice in read.notices[0]


@pytest.mark.parametrize(
    ("content", "cause", "options"),
    [
        (
            LONG.replace(HEAD, "Wann,Ort,Last\n"),
            "line 1: .*--time-column",
            {"time_column": "wann", "location_column": "ORT", "demand_column": "Last"},
        ),
        (LONG.replace("demand", "mbps"), "--demand-column", {"demand_column": "mbps"}),
        (timed("2024011223.50", "2024011300.00"), "--time-format", {"time_format": "%Y%m%d%H.%M"}),
        (
            LONG.encode("cp850") + "# üüüü\n".encode("cp850"),
            "line 2: .*--encoding",
            {"dialect": Dialect(encoding="cp850")},
        ),
    ],
)
def test_a_refusal_names_the_flag_that_settles_it(read, content, cause, options):
    with pytest.raises(PeroneError, match=cause):
        read(content)
    assert_clean(read(content, **options))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2024-01-13 00:10,007", "2 field"),
        ("2024-01-13 00:10,007,1,5", "4 field"),
        ("2024-01-13 00:10,007\n2024-01-13 00:20,007,1,5", "2 field"),
        ("24-01-13 00:10,007,1", "not a date"),
        ("2024-01-13 00:10,007,many", "'many' is not a number"),
        ("2024-01-13 00:10,007,inf", "not a number"),
        ("2024-01-13 00:10,007,-1", "-1 is not from 0"),
        ('2024-01-13 00:10,007,"1,5"', "decimal mark"),
        ('2024-01-13 00:10,"007,1', "quotation mark"),
        ("2024-01-13 00:10,,1", "location is empty"),
        (",007,1", "time is empty"),
        ("2024-02-30 00:10,007,1", "not a date"),
        ("13 Jan 00:10,007,1", "not a date"),
        ("2024-01-13 00:10 IST,007,1", "not a date"),
        ("1.70510E+12,007,1", "rounded"),
        ("2024-03-31 02:30,007,1", "skip 2024-03-31 02:30"),
    ],
)
@pytest.mark.parametrize("block_bytes", [64, 2**20])
def test_a_damaged_row_names_its_file_and_line(read, monkeypatch, row, cause, block_bytes):
    monkeypatch.setattr("perone.tables.text.BLOCK_BYTES", block_bytes)
    with pytest.raises(PeroneError, match=f"demand.csv, line 65: .*{cause}"):
        read(f"A title\n\n{HEAD}{ROWS * 20}\n{row}\n{ROWS}")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEAD, "no rows"),
        (gzip.compress(LONG.encode(), mtime=0)[:-9], "cut short"),
        (b"PAR1 and no more", "Parquet file is damaged"),
        (b"PK\x03\x04", "workbook"),
        (WIDE + "2024-01-13 00:00,1,1\n", "line 4: the time is repeated"),
        (WIDE.replace("Città", "007"), "two columns are named '007'"),
        (timed("13/01/2024", "01/14/2024"), "line 2 has the day first"),
        (LONG.encode() + "2024-01-13 00:00,Città,1\n".encode("cp1252"), "line 5: neither"),
        (LONG.replace("Città", "Москва").encode("cp1251"), "line 2: neither"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(read, content, cause):
    with pytest.raises(PeroneError, match=cause):
        read(content)


def test_an_ambiguous_date_or_number_is_never_guessed(read):
    dated = HEAD + "01/02/2024 01:00,007,1\n"
    with pytest.raises(PeroneError, match=r"01 February 2024 or 02 January 2024.*--date-order"):
        read(dated)
    for order, day in ("dmy", (2, 1)), ("mdy", (1, 2)):
        assert read(dated, date_order=order).times == datetime(2024, *day, tzinfo=UTC).timestamp()
    numbered = "time;007\n2024-01-12;1.234\n"
    with pytest.raises(PeroneError, match=r"line 2: .*1.234 or 1234.*--decimal"):
        read(numbered)
    for mark, value in ("point", 1.234), ("comma", 1234):
        assert read(numbered, dialect=Dialect(decimal=mark)).demand.sum() == value


def test_a_long_row_is_found_though_a_short_one_evens_the_count(read):
    rows = "2024-01-12 23:50,007,1,a,b\n2024-01-13 00:00,007,1\n"
    with pytest.raises(PeroneError, match="line 2: 5 field"):
        read(f"time,location,demand,note\n{rows}")


def test_a_named_encoding_spares_a_file_that_is_utf_8(read):
    assert_clean(read(LONG, dialect=Dialect(encoding="cp1251")))


def test_times_with_no_offset_follow_the_flag_before_the_network(read):
    assert read(LONG, timezone="UTC").times[0] == START + 3600


@pytest.mark.parametrize(
    ("choice", "kept"), [("first", [1, 6, 8]), ("mean", [1, 3, 8]), ("skip", [1, 8])]
)
def test_the_hour_that_the_clock_repeats_needs_a_flag(read, choice, kept):
    rows = zip((1, 2, 2, 3), (1, 2, 4, 8), strict=True)
    text = "time,007\n" + "".join(f"2024-10-27 0{hour}:00,{value}\n" for hour, value in rows)
    with pytest.raises(PeroneError, match=r"line 3: .*twice.*--repeated-hour"):
        read(text, 3600)
    assert read(text, 3600, repeated_hour=choice, resample="gaps").demand[:, 1].tolist() == kept


@pytest.mark.parametrize(
    ("step", "resample", "slots"),
    [
        (300, "rate", [9, 21]),
        (300, "volume", [18, 42]),
        (900, "rate", [6, 9, 12, 18, 21, 24]),
        (900, "volume", [4, 6, 8, 12, 14, 16]),
        (1200, "gaps", [6, 12, 18, 24]),
    ],
)
def test_another_step_needs_a_flag(read, step, resample, slots):
    text = "time,007\n" + "".join(f"{START + k * step},{6 * (k + 1)}\n" for k in range(4))
    with pytest.raises(PeroneError, match=f"step of {step} s.*--resample {resample}"):
        read(text)
    assert read(text, resample=resample).demand[:, 1] == pytest.approx(slots)
    assert any("no row in 3 slot(s)" in notice for notice in read.notices) == (resample == "gaps")


def test_the_kaggle_copy_is_hourly_in_local_time(read):
    text = (
        "datetime,CellID,countrycode,smsin,smsout,callin,callout,internet\n"
        "2013-11-01 00:00:00,007,0,0.3,,,,\n2013-11-01 00:00:00,007,33,,,,,2\n"
        "2013-11-01 00:00:00,007,39,1,1,1,1,10\n2013-11-01 01:00:00,007,39,1,1,1,1,6\n"
    )
    trace = read(text, resample="volume")
    assert trace.times[0] == 1383260400
    assert trace.demand[:, 1] == pytest.approx([2] * 6 + [1] * 6)
    assert not any("repeat" in notice for notice in read.notices)


@pytest.mark.parametrize("text", [LONG, WIDE])
@pytest.mark.parametrize("zone", [None, "Europe/Rome"])
def test_parquet_keeps_its_types(read, tmp_path, text, zone):
    frame = pl.read_csv(
        text.encode(),
        try_parse_dates=True,
        schema_overrides={"location": pl.String} if text == LONG else None,
    )
    frame = frame.with_columns(pl.col("time").dt.replace_time_zone(zone))
    frame.write_parquet(tmp_path / "a.parquet")
    assert_clean(read((tmp_path / "a.parquet").read_bytes()))


@pytest.mark.parametrize("seed", range(8))
def test_shuffled_rows_in_many_blocks_give_their_plain_sums(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr("perone.tables.text.BLOCK_BYTES", int(rng.integers(200, 2000)))
    monkeypatch.setattr("perone.traces.spool._MAPPED_CELLS", 100)
    sums, lines = defaultdict(float), ["note,time,location,demand"]
    for _ in range(300):
        time, name, value = START + 600 * rng.integers(12), f"l{rng.integers(40)}", rng.random()
        sums[time, name] += value
        note = rng.choice(["", '"a,\nb"', '5" mast', "é"], p=[0.94, 0.02, 0.02, 0.02])
        lines += [f"{note},{time},{name},{value!r}"] + [""] * (rng.random() < 0.02)
    (tmp_path / "a.csv").write_bytes(rng.choice(["\n", "\r\n"]).join(lines).encode())
    notices = []
    with open_trace([tmp_path / "a.csv"], None, notices.append) as trace:
        for index, time in enumerate(trace.times):
            assert trace.row(index).tolist() == [sums.get((time, n), 0) for n in trace.locations]
        assert set(trace.locations) == {name for _, name in sums}
        assert set(trace.times) == {time for time, _ in sums}
    assert f"{300 - len(sums)} row(s) repeat" in notices[0]
