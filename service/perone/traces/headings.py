"""The usual headings of each kind of column in a trace's table.

Test a heading with `name_key(heading) in PATTERN`. A tuple of patterns starts with the likeliest.
"""

from collections.abc import Container

from perone.tables.names import NamePattern
from perone.tables.profiles import vendor_headings
from perone.tables.vocabulary import TOTAL_NAMES

_START = (
    r"(time|timestamp|datetime|date|epoch|unixtime)(s|ms|utc|local|id|key)?|timeinterval|ts|day"
    r"|(period|interval|rop|meas)?(start|begin)(time|date|datetime|timestamp)?(utc|local)?"
    r"|(result|collect|collection|report|record|stat|rop|local|utc|sample)time|timestart|sdate"
)
_END = (
    r"(period|interval|rop|meas)?(end|stop)(time|date|datetime|timestamp)?(utc|local)?"
    r"|timeend|(period|interval)ending"
)
# The start of a row's period (or just its time), the end of the period, and either of these.
START, END, TIME = NamePattern(_START), NamePattern(_END), NamePattern(f"{_START}|{_END}")
# The parts of a time that is spread over several columns.
DATE = NamePattern(r"date(id|key)?|day|(start|begin|end)date")
HOUR = NamePattern(r"(start|end)?(hour|hr|hh)(id|ofday|ofthedate|ending|utc|local)?|timeofday")
MINUTE = NamePattern(r"(start|end)?(minute|min|mm)(id)?")
# The length of the reporting period.
PERIOD = NamePattern(
    r"((granularity|gran|query|report(ing)?|meas(urement)?)?(period|granularity|interval)"
    r"(duration|length)?|duration|gp|rop)(in)?(s|sec|seconds?|min|mins|minutes?|h|hours?)?"
)
# A flag that marks daylight saving time.
SUMMER = NamePattern(r"(is)?dst(flag)?")

_LOCATION = r"location(id|name)?|square(id)?|gridid"
_CELL_KIND = r"(e?utran|lte|nr|nrdu|du|ln|e)?cell?(fdd|tdd|du|cu)?"
_OBJECT = r"object(name)?|(local|measobj|f|l)?l?dn|measobj(ect)?|moid|mo|managedobject"
_CELL_ID = rf"(local)?{_CELL_KIND}(local)?(id|identity)?|ci|eci|nci|[en]?cgi|sector(id)?"
_SITE = (
    r"(site|e?nodeb|[eg]nb|gnodeb|ne|node|(ln|mr|nr)?bts|erbs|(base)?station|managedelement"
    r"|mecontext|mast|bs|tower)(function)?(name|id|no|number|code)?|meid"
)
# A column that names a location or cell. `LOCATION` matches whatever `LOCATIONS` does.
LOCATIONS = tuple(
    map(NamePattern, (_LOCATION, f"{_CELL_KIND}name", "cellid", _CELL_ID, _OBJECT, "id"))
)
LOCATION = NamePattern(f"{_LOCATION}|{_CELL_KIND}name|{_CELL_ID}|{_OBJECT}|id")
# A column that names the site or node that a cell belongs to.
SITE = NamePattern(_SITE)
_FROM = "(from|source|src|serving|local)"
_TO = "(to|target|tgt|neighbou?r(ing)?|nbr|adjacent|adj|dest(ination)?)"
_CELL_SUFFIXES = f"{_CELL_KIND}name", f"({_CELL_KIND}|name|dn)?", f"({_CELL_ID})"
# In a table of relations: the source cell, the target cell, and the sites of the two.
SOURCES: tuple[Container[str], ...] = (
    *(NamePattern(_FROM + suffix) for suffix in _CELL_SUFFIXES),
    *LOCATIONS,
    vendor_headings("from").split(),
)
TARGETS: tuple[Container[str], ...] = (
    *(NamePattern(_TO + suffix) for suffix in _CELL_SUFFIXES),
    NamePattern(r"(nrcell|eutran(cell)?)relation(id)?"),
    vendor_headings("target_dn").split(),
)
SOURCE_SITE, TARGET_SITE = NamePattern(f"{_FROM}({_SITE})"), NamePattern(f"{_TO}({_SITE})")
# The calling country, by which the Milano dataset splits its rows.
COUNTRY = NamePattern(r"country(code)?")

# In a table with one counter in each row: the name of the counter, and its value.
COUNTER = NamePattern(
    r"(counter|kpi|metric|measure(ment)?|meas|indicator|variable|parameter)(name|id|type)?"
)
VALUE = NamePattern(r"(counter|kpi|metric|meas)?(value|result)")
# Columns in which a report marks its own rows as untrustworthy.
RELIABILITY = NamePattern(r"reliability|reliable")
SUSPECT = NamePattern(r"(is)?suspect(flag)?")
# A column of totals or averages.
TOTAL = TOTAL_NAMES
# Headings of measurements. In a file about one cell, they must not be taken for location ids.
MEASURED = NamePattern(
    r"up|down|(active|rrc|connected|avg|max)*(users?|ues?)|[ud]l|rsrp|rsrq|sinr|cqi|mcs"
    r"|.*(uplink|downlink|prb|throughput|thp|brate|volume|traffic|bytes|bps).*"
)
