"""A parser of PM data in JSON: the VES `perf3gpp` events in which ONAP and O-RAN forward it."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from perone.errors import PeroneError
from perone.model.schedule import DAY
from perone.tables.text import CutShortError, read_text
from perone.traces.measures import NoCounterError
from perone.traces.pm_xml import Measured
from perone.traces.times import epoch_seconds


class EventCounters:
    """The content of a file of VES events, with the same attributes as `pm_xml.Counters`.

    The file may hold one event, a list of events, or one event on each line.
    """

    def __init__(self, path: Path, is_wanted: Callable[[str], bool], encoding: str | None) -> None:
        self.names: dict[str, bool] = {}
        self.values: dict[Measured, dict[str, str]] = {}
        events = list(_events(path, read_text(path, encoding, lambda _: None).strip()))
        if not events:
            raise NoCounterError(f"{path}: JSON is read only as VES events with perf3gppFields")
        try:
            for measured, name, text in (each for event in events for each in _results(event)):
                if self.names.setdefault(name, is_wanted(name)):
                    stored = self.values.setdefault(measured, {})
                    stored[name] = text if stored.get(name, "NIL") == "NIL" else stored[name]
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            cause = f"lacks {error}" if isinstance(error, KeyError) else "has a malformed field"
            raise PeroneError(f"{path}: a VES event {cause}") from None


def _events(path: Path, text: str) -> Iterator[Any]:
    """Yield the `perf3gpp` events in a text of one or more JSON values."""
    while text:
        try:
            value, end = json.JSONDecoder().raw_decode(text)
        except json.JSONDecodeError as error:
            if sum(map(text.count, "{[")) > sum(map(text.count, "}]")):
                raise CutShortError(f"{path}: the JSON is cut short") from None
            raise PeroneError(f"{path}: not valid JSON: {error.msg}") from None
        except (RecursionError, ValueError):
            raise PeroneError(f"{path}: JSON is nested too deeply or has a huge number") from None
        text = text[end:].lstrip()
        value = value.get("eventList", value) if isinstance(value, dict) else value
        for each in value if isinstance(value, list) else [value]:
            event = each.get("event", each) if isinstance(each, dict) else None
            if isinstance(event, dict) and "perf3gppFields" in event:
                yield event


def _results(event: Any) -> Iterator[tuple[Measured, str, str]]:
    """Yield the object, the counter's name and the value's text for each result in an event."""
    header, data = event["commonEventHeader"], event["perf3gppFields"]["measDataCollection"]
    end, seconds = str(header["lastEpochMicrosec"]), float(data.get("granularityPeriod", 0))
    if not 0 < seconds <= DAY:  # Some senders put a timestamp in granularityPeriod.
        start = str(header["startEpochMicrosec"])
        seconds = (epoch_seconds(end) or 0) - (epoch_seconds(start) or 0)
    node = data.get("measuredEntityDn") or header.get("sourceName", "")
    for block in data["measInfoList"]:
        types = block["measTypes"].get("iMeasTypesList") or block["measTypes"]["sMeasTypesList"]
        names = dict(enumerate(map(str, types), 1))
        for each in block["measValuesList"]:
            measured = Measured(str(node), str(each["measObjInstId"]), end, f"{seconds:g} s", True)
            is_suspect = str(each.get("suspectFlag")).lower() in ("true", "1")
            for position, result in enumerate(each["measResults"], 1):
                value = result.get("sValue", result.get("iValue", result.get("rValue")))
                text = "NIL" if is_suspect or value is None else str(value).strip()
                yield measured, names[int(result.get("p", position))], text
