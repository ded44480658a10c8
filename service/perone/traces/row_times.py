"""The time of each row of a table, and the length of its reporting period.

A time may be spread over several columns. Each column that is used has one of these roles:

- `time`: the date, usually with the time of day;
- `clock`: the time of day, as `08:15`, as `0815` or as an hour, if `time` has only the date;
- `minute`: the minute, if `clock` has only the hour;
- `summer`: a flag for daylight saving time;
- `period` or `end`: the length of the period, or the time at which it ends.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perone.model.schedule import DAY
from perone.tables.names import name_key
from perone.tables.table import Table, distinct_rows
from perone.tables.text import Notify
from perone.traces import headings
from perone.traces.options import Times, TraceOptions
from perone.traces.times import Stamp, epoch_seconds, read_duration, read_stamp

_read_stamp = lru_cache(4096)(read_stamp)  # Cached, since a file's blocks repeat the same times.

# The midnight that some tools append to a date. The group is its UTC offset, if any.
_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0*)?)?(Z|[+-][\d:]+)?|12:00(?::00)? AM)$")
_CLOCK = re.compile(r"\d\d?:\d\d")
_SMALL_INTEGER = re.compile(r"\d{1,4}(?=([.,]0+|h)?$)")
_YES = ("yes", "y", "true", "1", "dst", "on")
# Periods with these values are taken to be in minutes, if nothing else shows their unit.
_USUAL_MINUTES = (1, 5, 10, 15, 30, 60, 1440)
# A column with more different values than this does not hold reporting periods.
_MAX_DISTINCT_PERIODS = 4


@dataclass(frozen=True, eq=False)
class Stamps:
    """The times of a batch of rows.

    Attributes:
        stamps: The distinct times.
        lines: The first line at which each of them occurs.
        periods: The length in seconds of each one's period, if the table states it.
        rows: For each row, the index of its time in `stamps`.
    """

    stamps: list[Stamp]
    lines: list[int]
    periods: list[float] | None
    rows: NDArray[np.intp]


class RowTimes:
    """Finds a table's time columns, and reads the times from each batch.

    Attributes:
        columns: The indexes of the columns that `read` needs, the main one first. The list is empty
            if the table has no time column, or has several that are equally likely.
        ends: Whether the times are the ends of their periods.
    """

    def __init__(self, table: Table, options: TraceOptions, notify: Notify) -> None:
        self._table, self._options, self._notify = table, options, notify
        self._roles = _time_columns(table, options)
        self.columns = list(self._roles.values())
        names = [name_key(table.names[k]) for r, k in self._roles.items() if r in ("time", "clock")]
        is_end = any(name in headings.END or name.endswith("ending") for name in names)
        self.ends = options.times == Times.END if options.times else is_end
        self._clock_is_hhmm: bool | None = None  # Whether 100 in the clock column is 01:00.
        self._period_unit: float | None = None

    @property
    def is_epoch(self) -> bool:
        """Return whether the main time column holds epoch times."""
        return epoch_seconds(_first_value(self._table, self.columns[0])) is not None

    def read(self, texts: Sequence[pl.Series], lines: Sequence[int]) -> Stamps:
        """Return the times of a batch, given its `columns` as `texts` and its line numbers."""
        written, first_rows, rows = distinct_rows(texts)
        first_lines = [lines[row] for row in first_rows]
        times = [dict(zip(self._roles, map(str.strip, each), strict=True)) for each in written]
        if "clock" in self._roles and self._clock_is_hhmm is None:
            self._detect_clock_format([fields["clock"] for fields in times])
        stamps = []
        for fields, line in zip(times, first_lines, strict=True):
            try:
                stamps.append(_read_stamp(self._time_text(fields), self._options.time_format))
            except ValueError as error:
                raise self._table.error_at(line, str(error)) from None
        return Stamps(stamps, first_lines, self._periods(stamps, times), rows)

    def _detect_clock_format(self, clocks: list[str]) -> None:
        """Decide whether the clock column holds HHMM, hours from 0, or hours from 1 to 24."""
        numbers = [int(match[0]) for clock in clocks if (match := _SMALL_INTEGER.match(clock))]
        has_four_digits = any(len(clock) == 4 and clock.isdigit() for clock in clocks)
        self._clock_is_hhmm = has_four_digits or max(numbers, default=0) > 24
        runs_to_24 = 24 in numbers and 0 not in numbers
        if runs_to_24 and not self._clock_is_hhmm and not self._options.times:
            self.ends = True
            self._notify(
                f"{self._table.path}: hours run to 24, so each is taken as its period's end; "
                "--times start overrides this"
            )

    def _time_text(self, fields: dict[str, str]) -> str:
        """Combine a row's fields, given by role, into one text that `read_stamp` can parse."""
        text = fields["time"]
        day = _MIDNIGHT.sub("", text)
        if "clock" in fields and day and ":" not in day:
            midnight = _MIDNIGHT.search(text)
            utc_offset = (midnight and midnight[1]) or ""
            text = f"{day} {self._time_of_day(fields)}{utc_offset}"
        if fields.get("summer", "").lower() in _YES and not text.upper().endswith("DST"):
            text += " DST"
        return text

    def _time_of_day(self, fields: dict[str, str]) -> str:
        """Return a row's time of day with a colon. A range such as 8:00-8:15 gives its start."""
        clock = re.sub(r"^(\d\d?:\d\d) ?[-~–] ?\d\d?:\d\d$", r"\1", fields["clock"])
        if not clock:
            raise ValueError("the time of day is empty")
        if not (number := _SMALL_INTEGER.match(clock)):
            return clock
        if self._clock_is_hhmm:
            return "{:02}:{:02}".format(*divmod(int(number[0]), 100))
        minute = _SMALL_INTEGER.match(fields.get("minute", "0"))
        # An unreadable minute becomes 99, so that the whole time is refused.
        return f"{int(number[0]):02}:{int(minute[0]) if minute else 99:02}"

    def _periods(self, stamps: list[Stamp], times: list[dict[str, str]]) -> list[float] | None:
        """Return the seconds in each stamp's period, from a column of periods or of end times.

        Return None if there is no such column, or if its values cannot be reporting periods.
        """
        try:
            if "period" in self._roles:
                periods = self._stated_periods(stamps, [fields["period"] for fields in times])
            elif "end" in self._roles:
                periods = list(map(self._seconds_until, stamps, [each["end"] for each in times]))
                # Across a clock change, the difference between two local times is an hour off.
                counts = Counter(periods)
                usual = counts.most_common(1)[0][0]
                periods = [
                    usual if abs(p - usual) == 3600 and counts[p] < 5 else p for p in periods
                ]
            else:
                return None
        except ValueError:
            return None
        if len(set(periods)) > _MAX_DISTINCT_PERIODS or any(p < 1 or DAY % p for p in set(periods)):
            return None
        return periods

    def _seconds_until(self, start: Stamp, text: str) -> float:
        """Return the seconds from `start` to an end, which is a full time or a time of day."""
        if _CLOCK.match(text):
            time = _any_reading(start)
            since_midnight = time.hour * 3600 + time.minute * 60 + time.second
            seconds = (read_duration(text) - since_midnight) % DAY
        else:
            end = _read_stamp(text, self._options.time_format)
            pairs = (start.dmy, end.dmy), (start.mdy, end.mdy)
            spans = [b.replace(tzinfo=a.tzinfo) - a for a, b in pairs if a and b]
            seconds = min(spans, key=abs, default=timedelta()).total_seconds()
        # An end such as 08:14:59 names the last second of the period.
        return round(seconds) + (round(seconds) % 60 == 59)

    def _stated_periods(self, stamps: list[Stamp], texts: list[str]) -> list[float]:
        """Return the seconds for each text of a period column, such as `PT15M` or a bare number."""
        column = self._roles["period"]
        if not all(map(_SMALL_INTEGER.match, texts)) and not all(map(str.isdigit, texts)):
            return [read_duration(text) for text in texts]
        numbers = [float(re.split(r"\D", text)[0]) for text in texts]
        if self._period_unit is None:
            heading = name_key(self._table.names[column] + self._table.units.get(column, ""))
            unit = re.search(r"(min(s|utes?)?|s(ec(onds?)?)?|(?<!t)h(ours?)?)$", heading)
            self._period_unit = (
                read_duration(f"1 {unit[0]}") if unit else _infer_period_unit(stamps, numbers)
            )
        return [number * self._period_unit for number in numbers]


def _infer_period_unit(stamps: list[Stamp], numbers: list[float]) -> float:
    """Return the seconds in the unit of a period column that names no unit, or 0 if unknown.

    The right unit is one under which a period ends where another starts. Failing that, the size of
    the numbers decides. A `ValueError` says that the column holds no periods at all: one of its
    numbers occurs at several times, no unit fits those times, and some number is below 5.
    """
    rows = {(_any_reading(stamp), number) for stamp, number in zip(stamps, numbers, strict=True)}
    for unit in 1, 60, 3600:
        if any((time + timedelta(seconds=n * unit), n) in rows for time, n in rows if n):
            return unit
    if len(rows) > len(set(numbers)) and min(numbers) < 5:
        raise ValueError("no unit fits")
    return 60 if set(numbers) <= set(_USUAL_MINUTES) else 1 if min(numbers) >= 60 else 0


def _any_reading(stamp: Stamp) -> datetime:
    """Return a stamp's time under either date order, for uses where the order does not matter."""
    time = stamp.dmy or stamp.mdy
    assert time  # `read_stamp` gives at least one reading.
    return time


def _first_value(table: Table, column: int) -> str:
    """Return a column's first non-empty field, or an empty string."""
    return next(iter(table.examples(column)), "")


def _time_columns(table: Table, options: TraceOptions) -> dict[str, int]:
    """Return the column of each role, or nothing if no single column is the time.

    Columns are judged by their headings and their first values. An epoch is preferred to a written
    time, since it has no time zone to get wrong.
    """

    def holds_time(column: int) -> bool:
        try:
            return bool(_read_stamp(_first_value(table, column), options.time_format))
        except ValueError:
            return False

    def holds(pattern: re.Pattern[str], column: int) -> bool:
        return bool(pattern.match(_first_value(table, column)))

    starts, hours = table.columns(headings.START), table.columns(headings.HOUR)
    ends = [k for k in table.columns(headings.END) if holds(_CLOCK, k) or holds_time(k)]
    named_date = table.columns(headings.DATE)
    dates = list(filter(holds_time, named_date))
    chosen = table.column((), options.time_column, "--time-column")
    candidates = (starts or ends) if chosen is None else [chosen]
    epochs = [k for k in candidates if epoch_seconds(_first_value(table, k)) is not None]
    clocks = [
        k
        for k in dict.fromkeys([*candidates, *starts, *ends, *hours])
        if k not in named_date and (holds(_CLOCK, k) or holds(_SMALL_INTEGER, k))
    ]

    # Choose the main column. If the candidates hold only times of day, it is a column of dates.
    others = [k for k in candidates if k not in clocks]
    whole_times = [k for k in others if k not in named_date]
    main = epochs[:1] or whole_times or [k for k in others if k in dates] or others
    if not main and candidates:
        main = dates[:1]
    if len(main) > 1:
        main = list(filter(holds_time, main)) or main
    if len(main) != 1:
        return {"time": candidates[0]} if len(candidates) == 1 else {}

    # Add the columns that complete it.
    roles = {"time": main[0]}
    is_day = not epochs and not any(":" in _MIDNIGHT.sub("", t) for t in table.examples(main[0]))
    if clocks and (is_day or chosen in clocks):
        roles["clock"] = clocks[0]
        if clocks[0] in hours and (minutes := table.columns(headings.MINUTE)):
            roles["minute"] = minutes[0]
    for role, pattern in ("summer", headings.SUMMER), ("period", headings.PERIOD):
        if columns := table.columns(pattern):
            roles[role] = columns[0]
    ends = [k for k in ends if k not in named_date or "clock" not in roles]
    if len(ends) == 1 and "period" not in roles and ends[0] not in roles.values():
        roles["end"] = ends[0]
    return {role: k for role, k in roles.items() if role == "time" or k != roles["time"]}
