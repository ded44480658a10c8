"""A network's log of events. It is stored in pages, so recording an event rewrites only one."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from perone.state.parts import Part, State
from perone.state.records import Json

MAX_LOG_BYTES = 256 * 2**20  # Of JSON, before compression. Beyond it the oldest pages are dropped.
_PAGE_BYTES = 256 * 2**10
_EPOCH = datetime.fromtimestamp(0, UTC)


@dataclass(frozen=True)
class EventIndex:
    """The time of each page's first event, each page's size, and the time of the newest event.

    Times are in epoch microseconds. No two events have the same time, so a client can page
    through the log by time.
    """

    starts: tuple[int, ...] = ()
    sizes: tuple[int, ...] = ()
    newest: int = 0

    def size_by_start(self) -> dict[int, int]:
        """Return each page's size in bytes, by the time of its first event."""
        return dict(zip(self.starts, self.sizes, strict=True))


@dataclass(frozen=True, eq=False)
class EventPage:
    """Some events as compressed lines of JSON, oldest first."""

    packed: NDArray[np.uint8]

    def text(self) -> bytes:
        """Return the lines of JSON."""
        return zlib.decompress(self.packed.tobytes())


EVENT_INDEX = Part("events", EventIndex)
EVENT_PAGE = Part("events:#", EventPage)  # Numbered by the time of the page's first event.


def time_text(seconds: float) -> str:
    """Return epoch seconds as an ISO 8601 time in UTC."""
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def record(state: State, now: float, kind: str, by: str, detail: str, **fields: object) -> State:
    """Return the state with one more event. The arguments are the fields of `replies.Event`."""
    index = state.get(EVENT_INDEX) or EventIndex()
    time = max(round(now * 1e6), index.newest + 1)
    event = {"time": time, "kind": kind, "by": by, "detail": detail, **fields}
    start, text = time, orjson.dumps(event) + b"\n"
    if index.sizes and index.sizes[-1] < _PAGE_BYTES:
        start = index.starts[-1]
        text = state.require(EVENT_PAGE.numbered(start)).text() + text
    page = EventPage(np.frombuffer(zlib.compress(text), np.uint8))
    state = state.put(EVENT_PAGE.numbered(start), page)
    return _with_index(state, index.size_by_start() | {start: len(text)}, time)


def merge_logs(state: State, other: State) -> State:
    """Add the `other` state's events. Where both states have a page, the longer one is kept."""
    index, other_index = (each.get(EVENT_INDEX) or EventIndex() for each in (state, other))
    sizes = index.size_by_start()
    for start, size in other_index.size_by_start().items():
        if size > sizes.get(start, 0):
            sizes[start], page = size, EVENT_PAGE.numbered(start)
            state = state.put(page, other.get(page))
    return _with_index(state, sizes, max(index.newest, other_index.newest))


def events_reply(state: State, before: float | None, limit: int) -> Json:
    """Return the newest events that are earlier than `before`, in the shape of `replies.Events`."""
    found = list(islice(newest_first(state, before), limit + 1))
    next_before = found[limit - 1]["time"] if len(found) > limit else None
    return {"events": found[:limit], "next_before": next_before}


def newest_first(state: State, before: float | None = None) -> Iterator[dict[str, Any]]:
    """Yield all events, or those earlier than `before`, reading one stored page at a time."""
    index = state.get(EVENT_INDEX) or EventIndex()
    end = index.newest + 1 if before is None else round(before * 1e6)
    for start in reversed([start for start in index.starts if start < end]):
        lines = state.require(EVENT_PAGE.numbered(start)).text().splitlines()
        for event in map(orjson.loads, reversed(lines)):
            if event["time"] < end:
                yield event | {"time": (_EPOCH + timedelta(microseconds=event["time"])).isoformat()}


def _with_index(state: State, sizes: Mapping[int, int], newest: int) -> State:
    """Store the index of these pages, after dropping the oldest ones if the log is too large."""
    starts, total = sorted(sizes), sum(sizes.values())
    while total > MAX_LOG_BYTES and len(starts) > 1:
        oldest = starts.pop(0)
        total -= sizes[oldest]
        state = state.put(EVENT_PAGE.numbered(oldest), None)
    index = EventIndex(tuple(starts), tuple(sizes[start] for start in starts), newest)
    return state.put(EVENT_INDEX, index)
