import numpy as np
import pytest

from perone.errors import PeroneError
from perone.traces.files import read_trace
from perone.traces.trace import Trace, working_days
from tests.networks import SHARED, build, document, needs_shared

NETWORK = build(document({"2": {"x": 1}, "1": {"x": 1}}, schedule={"timezone": "Europe/Rome"}))
MS = 1383260400000
ROWS = (
    f"1\t{MS}\t0\t0.1\t\t\t\t\n1\t{MS}\t33\t\t\t\t\t0.5\n1\t{MS}\t39\t1\t1\t1\t1\t2\n"
    f"2\t{MS + 600_000}\t39\t\t\t\t\t4\n9\t{MS}\t39\t\t\t\t\t7\n"
)


def read(*paths):
    notices = []
    return read_trace(paths, NETWORK, notices.append), notices


@pytest.mark.parametrize(
    "content",
    [
        ROWS.encode(),
        ROWS.encode("utf-8-sig"),
        ROWS.encode("utf-16"),
        *(ROWS.replace("\n", ending).encode() for ending in ("\r\n", "\r", "\t\n")),
        ROWS.replace("000\t", "000.0\t").encode(),
        ("\n" + ROWS.replace("\n", "\n\n")).encode(),
        "\n".join(row.rstrip() for row in reversed(ROWS.splitlines())).encode(),
    ],
)
def test_published_rows_are_summed_however_the_file_was_saved(tmp_path, content):
    (tmp_path / "day [1].txt").write_bytes(content)
    trace, notices = read(tmp_path)
    assert trace.times.tolist() == [MS // 1000, MS // 1000 + 600]
    assert trace.demand.tolist() == [[0, 2.5], [4, 0]]
    assert notices == ["1 of the trace's locations are not in the network, and are left out"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        *(
            (f"{ROWS}\n1\t{MS}\t39\t\t\t\t\t{value}\n", "line 7")
            for value in ("-1", "nan", "inf", "many", "1\t2")
        ),
        (f"{ROWS}1\t13832", "line 6"),
        ("square,time\n", "line 1"),
        ("", "empty"),
        (f"9\t{MS}\t39\t\t\t\t\t1\n", "no location in common"),
        (f"{ROWS}1\t{MS + 60_000}\t39\t\t\t\t\t1\n", "step of 60 s"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(tmp_path, content, cause):
    (tmp_path / "day.txt").write_text(content)
    with pytest.raises(PeroneError, match=cause):
        read(tmp_path / "day.txt")


def test_files_join_in_time_order_but_never_count_twice(tmp_path):
    (tmp_path / "b.txt").write_text(ROWS)
    np.savez(tmp_path / "a.npz", traffic=[[6, 8]], cell_id=[1, 2], time_ms=[MS + 1_200_000])
    assert read(tmp_path)[0].demand.tolist() == [[0, 2.5], [4, 0], [8, 6]]
    (tmp_path / "copy.txt").write_text(ROWS)
    with pytest.raises(PeroneError, match="both hold"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"traffic": [[np.nan]]}, r"traffic\[0, 0\] is nan"),
        ({"traffic": [1]}, "traffic must be"),
        ({"time_ms": [MS // 1000]}, "milliseconds"),
        ({"traffic": [[1, 1]], "cell_id": [1, 1]}, "repeated"),
        ({"traffic": [[None]]}, "not a whole"),
    ],
)
def test_bad_arrays_say_why(tmp_path, change, cause):
    np.savez(tmp_path / "a.npz", **{"traffic": [[1]], "cell_id": [1], "time_ms": [MS]} | change)
    with pytest.raises(PeroneError, match=cause):
        read(tmp_path)


def test_working_days_of_the_dataset():
    # 62 days from 1 November 2013, less 18 of weekends, All Saints, 25 and 26 December, 1 January.
    times = MS // 1000 + 600 * np.arange(62 * 144)
    kept = working_days(Trace(times, ("1",), np.zeros((len(times), 1))), NETWORK)
    assert len(kept.times) == 40 * 144
    assert NETWORK.schedule.local(kept.times[0]).isoformat() == "2013-11-04T00:00:00+01:00"


@needs_shared
def test_the_published_sample_has_its_known_value():
    trace, _ = read(SHARED / "data/formats/sms-call-internet-mi-2013-11-01.txt")
    assert trace.demand[0, 1] == 11.028366381681026
