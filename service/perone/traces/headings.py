"""The names that a trace's columns go by, as `key` spells them. Tuples start with the likeliest."""

from collections.abc import Container

from perone.tables.names import Like
from perone.tables.profiles import headings_of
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
START, END, TIME = Like(_START), Like(_END), Like(f"{_START}|{_END}")
DATE = Like(r"date(id|key)?|day|(start|begin|end)date")
HOUR = Like(r"(start|end)?(hour|hr|hh)(id|ofday|ofthedate|ending|utc|local)?|timeofday")
MINUTE = Like(r"(start|end)?(minute|min|mm)(id)?")
PERIOD = Like(
    r"((granularity|gran|query|report(ing)?|meas(urement)?)?(period|granularity|interval)"
    r"(duration|length)?|duration|gp|rop)(in)?(s|sec|seconds?|min|mins|minutes?|h|hours?)?"
)
SUMMER = Like(r"(is)?dst(flag)?")

_LOCATION = r"location(id|name)?|square(id)?|gridid"
_CELL_KIND = r"(e?utran|lte|nr|nrdu|du|ln|e)?cell?(fdd|tdd|du|cu)?"
_OBJECT = r"object(name)?|(local|measobj|f|l)?l?dn|measobj(ect)?|moid|mo|managedobject"
_CELL_ID = rf"(local)?{_CELL_KIND}(local)?(id|identity)?|ci|eci|nci|[en]?cgi|sector(id)?"
_SITE = (
    r"(site|e?nodeb|[eg]nb|gnodeb|ne|node|(ln|mr|nr)?bts|erbs|(base)?station|managedelement"
    r"|mecontext|mast|bs|tower)(function)?(name|id|no|number|code)?|meid"
)
LOCATIONS = tuple(map(Like, (_LOCATION, f"{_CELL_KIND}name", "cellid", _CELL_ID, _OBJECT, "id")))
LOCATION = Like(f"{_LOCATION}|{_CELL_KIND}name|{_CELL_ID}|{_OBJECT}|id")
SITE = Like(_SITE)
_FROM = "(from|source|src|serving|local)"
_TO = "(to|target|tgt|neighbou?r(ing)?|nbr|adjacent|adj|dest(ination)?)"
_ENDS = f"{_CELL_KIND}name", f"({_CELL_KIND}|name|dn)?", f"({_CELL_ID})"
SOURCES: tuple[Container[str], ...] = (
    *(Like(_FROM + end) for end in _ENDS),
    *LOCATIONS,
    headings_of("from").split(),
)
TARGETS: tuple[Container[str], ...] = (
    *(Like(_TO + end) for end in _ENDS),
    Like(r"(nrcell|eutran(cell)?)relation(id)?"),
    headings_of("target_dn").split(),
)
SOURCE_SITE, TARGET_SITE = Like(f"{_FROM}({_SITE})"), Like(f"{_TO}({_SITE})")
COUNTRY = Like(r"country(code)?")

COUNTER = Like(
    r"(counter|kpi|metric|measure(ment)?|meas|indicator|variable|parameter)(name|id|type)?"
)
VALUE = Like(r"(counter|kpi|metric|meas)?(value|result)")
RELIABILITY = Like(r"reliability|reliable")
SUSPECT = Like(r"(is)?suspect(flag)?")
TOTAL = TOTAL_NAMES
# What heads the columns of one cell's file, and would otherwise pass for the names of locations.
MEASURED = Like(
    r"up|down|(active|rrc|connected|avg|max)*(users?|ues?)|[ud]l|rsrp|rsrq|sinr|cqi|mcs"
    r"|.*(uplink|downlink|prb|throughput|thp|brate|volume|traffic|bytes|bps).*"
)
