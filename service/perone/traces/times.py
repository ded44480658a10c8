"""From the text of a time to an instant.

Text is first read as a `Stamp`, which keeps open what it leaves in doubt. Once all of a trace's
stamps are known, those that can be read one way only settle the order of day and month.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from dateutil import parser, tz

from perone.errors import PeroneError
from perone.tables.vocabulary import proven_date_orders
from perone.traces.options import DateOrder, RepeatedHour, TraceOptions

_EPOCH_SECONDS = (631_152_000, 4_102_444_800)  # 1990 to 2100, so that its unit can be told.
_SPREADSHEET_DAYS = (32_874, 73_051)  # The same years, counted from the day below.
_SPREADSHEET_ORIGIN = datetime.fromisoformat("1899-12-30")
_NUMBER = re.compile(r"\d+([.,]\d*)?([eE]\+?\d{1,2})?")
# Not 24-01-12, which as often starts with the year.
_DAY_AND_MONTH = re.compile(r"(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|(?<!-)\d\d)(?![\d:])(.*)")
_SUMMER = re.compile(r"(?i)(.*\d) *[(\[]?DST[)\]]?")
_MIDNIGHT_AT_END = re.compile(r"(.*[ T])24:00((?::00)?(?:Z|[+-][\d:]+)?)")
_FROM_AND_TO = re.compile(r"(.*\d:\d\d)(?: - | ?[~–] ?).*\d:\d\d")
_DEFAULT_DATES = datetime.fromisoformat("2000-01-01"), datetime.fromisoformat("2004-03-03")


@dataclass(frozen=True)
class Stamp:
    """A time if the day comes first, and if the month does. Most are the same either way.

    `is_summer` says that the text marked it as daylight saving time.
    """

    dmy: datetime | None
    mdy: datetime | None
    is_summer: bool = False


def epoch_seconds(text: str) -> int | None:
    """The instant, if the text counts seconds, milliseconds, microseconds or nanoseconds."""
    seconds = _exact_epoch(text)
    return None if seconds is None else int(seconds + 1e-4)


def _exact_epoch(text: str) -> float | None:
    if _NUMBER.fullmatch(text):
        number = float(text.replace(",", "."))
        for unit in 1, 1e3, 1e6, 1e9:
            if _EPOCH_SECONDS[0] <= number / unit < _EPOCH_SECONDS[1]:
                return number / unit
    return None


def read_stamp(text: str, time_format: str | None) -> Stamp:
    """Raises a `ValueError` that says what is wrong with the text."""
    if not text:
        raise ValueError("the time is empty")
    if re.fullmatch(r"\d[.,]\d{1,5}E\+\d\d", text):
        raise ValueError(f"a spreadsheet has rounded the time to {text}; export it again in full")
    if match := _SUMMER.fullmatch(text):
        return replace(read_stamp(match[1], time_format), is_summer=True)
    if not time_format and (match := _MIDNIGHT_AT_END.fullmatch(text)):
        start, whole_day = read_stamp(f"{match[1]}00:00{match[2]}", None), timedelta(days=1)
        return Stamp(start.dmy and start.dmy + whole_day, start.mdy and start.mdy + whole_day)
    if not time_format and (match := _FROM_AND_TO.fullmatch(text)):
        return read_stamp(match[1], None)
    found: list[datetime | None] = [None, None]
    if not time_format and (match := _DAY_AND_MONTH.fullmatch(text)):
        first, _, second, year, rest = match.groups()
        for index, (day, month) in enumerate([(first, second), (second, first)]):
            with suppress(ValueError, OverflowError):
                found[index] = _read(f"{'20' * (len(year) < 4)}{year}-{month:0>2}-{day:0>2}{rest}")
    else:
        with suppress(ValueError, OverflowError, re.error):
            found = [_formatted(text, time_format) if time_format else _read(text)] * 2
    if not any(found):
        advice = "it does not match --time-format" if time_format else "see --time-format"
        raise ValueError(f"{text[:40]!r} is not a date and time; {advice}")
    if not time_format and re.fullmatch(r"20[0-4]\d(0\d|1[0-2])[0-3]\d[0-2]\d([.,]\d*)?", text):
        raise ValueError(
            f"{text} may be a date or epoch seconds; pass --time-format %Y%m%d%H or %s"
        )
    return Stamp(found[0], found[1])


def _formatted(text: str, time_format: str) -> datetime:
    if time_format == "%s":
        return _checked(datetime.fromtimestamp(min(max(float(text), 0), 1e11), UTC))
    return _checked(datetime.strptime(text, time_format))  # noqa: DTZ007 (the zone comes later)


def _read(text: str) -> datetime:
    if (seconds := _exact_epoch(text)) is not None:
        return datetime.fromtimestamp(round(seconds, 3), UTC)
    if _NUMBER.fullmatch(text):
        days = float(text.replace(",", "."))
        if _SPREADSHEET_DAYS[0] <= days < _SPREADSHEET_DAYS[1]:
            return _SPREADSHEET_ORIGIN + timedelta(seconds=round(days * 86_400))
        if len(text) not in (8, 12, 14):
            raise ValueError(text)
        text = f"{text[:8]}T{text[8:] or '00'}"
    text = re.sub(r"^(\d{4})\.(\d\d)\.(\d\d)", r"\1-\2-\3", text)
    with suppress(ValueError):
        return _checked(datetime.fromisoformat(text))
    # People mean east by "UTC+1", and dateutil means west.
    text = re.sub(r"(UTC|GMT)(?=[+-]\d)", "", text)
    if not re.match(r"\d{4}\D|.*[^\W\d]{3}", text):
        raise ValueError(text)  # Neither a year first nor a month's name: the order is unknown.
    one, other = (
        parser.parse(text, default=default_date, tzinfos=_named_zone)
        for default_date in _DEFAULT_DATES
    )
    if one != other:
        raise ValueError(text)  # A part of the date is missing.
    return _checked(one)


def _named_zone(name: str | None, offset: int | None) -> tzinfo | None:
    if offset is None and name in ("CET", "CEST"):
        offset = 3600 if name == "CET" else 7200
    if offset is None and name:
        raise ValueError(name)  # Most abbreviations stand for several zones.
    return None if offset is None else tz.tzoffset(None, offset)


def _checked(time: datetime) -> datetime:
    if not 1971 <= time.year <= 2200:
        raise ValueError(time)
    return time


def known_zone(name: str) -> ZoneInfo:
    if name not in available_timezones():
        raise PeroneError(f"--timezone: {name!r} is not an IANA time zone, such as Europe/Rome")
    return ZoneInfo(name)


def settle_order(places: Mapping[Stamp, str], given: DateOrder | None) -> list[datetime]:
    """Each stamp's time. `places` says where each was first seen."""
    evident_orders = {order: places[stamp] for order, stamp in proven_date_orders(places).items()}
    if not given and len(evident_orders) > 1:
        day_first, month_first = evident_orders[DateOrder.DMY], evident_orders[DateOrder.MDY]
        raise PeroneError(f"{day_first} has the day first, {month_first} not")
    order = given or next(iter(evident_orders), None)
    times = []
    for stamp, place in places.items():
        if not order and stamp.dmy != stamp.mdy:
            raise PeroneError(
                f"{place}: the date may be {stamp.dmy:%d %B %Y} or {stamp.mdy:%d %B %Y}; "
                "pass --date-order dmy or --date-order mdy"
            )
        time = stamp.mdy if order == DateOrder.MDY else stamp.dmy
        if time is None:
            raise PeroneError(f"{place}: there is no such date under --date-order {order}")
        times.append(time)
    return times


def is_repeated(time: datetime, zone: ZoneInfo | None) -> bool:
    """Whether the time has no offset, and the zone's clock shows it twice."""
    if time.tzinfo or zone is None:
        return False
    return time.replace(tzinfo=zone).timestamp() < time.replace(tzinfo=zone, fold=1).timestamp()


def with_summer_time(time: datetime, is_summer: bool, zone: ZoneInfo, place: str) -> datetime:
    """A time from a trace that marks daylight saving time, which tells a repeated hour apart."""
    if time.tzinfo:
        return time
    local = time.replace(tzinfo=zone, fold=int(not is_summer))
    if is_summer and not local.dst() and zone.key != "Europe/Dublin":  # Its winter is the shift.
        raise PeroneError(
            f"{place}: the time is marked DST, but {zone} has no daylight saving time then; "
            "pass the file's own --timezone"
        )
    return local.astimezone(UTC) if is_repeated(time, zone) else time


def instant(
    time: datetime, zone: ZoneInfo | None, options: TraceOptions, place: str
) -> tuple[int, float]:
    """Epoch seconds, and the weight of the rows that bear this time."""
    if time.tzinfo:
        return int(time.timestamp()), 1
    if zone is None:
        raise PeroneError(f"{place}: the time has no offset; pass --timezone or --network")
    early, late = (int(time.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1))
    if early == late:
        return early, 1
    if early > late:
        raise PeroneError(
            f"{place}: the clocks of {zone} skip {time}; pass the file's own --timezone"
        )
    if options.repeated_hour is None:
        raise PeroneError(
            f"{place}: the clocks of {zone} show {time} twice; pass --repeated-hour first, mean "
            "or skip, or the file's own --timezone"
        )
    weights = {RepeatedHour.FIRST: 1, RepeatedHour.MEAN: 0.5, RepeatedHour.SKIP: 0}
    return early, weights[options.repeated_hour]


def read_duration(text: str) -> float:
    """The seconds in `PT15M`, `15 min` or `00:15:00`. Raises a `ValueError` for other text."""
    if match := re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d))?", text):
        return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0)
    parts = re.findall(r"(\d+(?:\.\d+)?) ?(ms|[dhms])", text.lower())
    if not parts or not re.fullmatch(r"(?i)P?(T?[\d.]+ ?[a-z]+ ?)+", text):
        raise ValueError(f"{text[:40]!r} is not a length of time")
    seconds = {"d": 86_400, "h": 3600, "m": 60, "s": 1, "ms": 0.001}
    return sum(float(number) * seconds[unit] for number, unit in parts)
