"""Reads a table of measured or planned link rates, with a row for each location and cell."""

from dataclasses import dataclass

from perone.errors import PeroneError
from perone.planning.records import Records, Role, Source
from perone.tables.text import Notify

_UNITS = {"rate_bps": 1.0, "rate_kbps": 1e3, "rate_mbps": 1e6}  # The bit/s in each role's unit.
_ROLES = {
    "location": Role("location locationid squareid square gridid"),
    "access_point": Role("accesspoint accesspointid ap cellname cellid cell siteid site"),
    "rate_bps": Role("ratebps ratebits throughputbps bps", numeric=True),
    "rate_kbps": Role("ratekbps ratekbits throughputkbps kbps", numeric=True),
    "rate_mbps": Role("ratembps ratembits throughputmbps mbps", numeric=True),
}


@dataclass(frozen=True)
class Rate:
    """One row of a table of rates. `origin` is its file and line. A rate of 0 means no link."""

    location: str
    access_point: str
    rate_bps: float
    origin: str


def read_rates(source: Source, notify: Notify) -> list[Rate]:
    """Return every row of the table. The heading of the rates must show their unit."""
    records = Records(source, _ROLES, notify)
    records.require("location")
    records.require("access_point")
    unit = records.first(*_UNITS)
    if not unit:
        advice = f"name it by its unit with {source.flag('rate_mbps')}, rate_kbps or rate_bps"
        raise records.table.lacks("column of rates with a unit", advice)
    rates = []
    rows = records.frame.select("location", "access_point", unit, "line").rows()
    for location, access_point, rate, line in rows:
        if (rate or 0) < 0:
            raise PeroneError(f"{records.table.place(line)}: the rate {rate:g} is below 0")
        # Without rounding, 4.1 Mbit/s would become 4099999.9999999995 bit/s.
        rate_bps = float(f"{(rate or 0) * _UNITS[unit]:.15g}")
        rates.append(Rate(location, access_point, rate_bps, records.table.place(line)))
    return rates
