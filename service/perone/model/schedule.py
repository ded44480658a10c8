"""Cuts time into slots and zones by the network's wall clock. Instants are epoch seconds.

A slot starts whenever the wall clock reads a multiple of the slot's length, or jumps into another
slot. So when daylight saving time ends, the repeated hour has slots of its own, and they belong to
the zone that the clock shows.
"""

from bisect import bisect_left
from datetime import datetime
from functools import cache
from typing import Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import field_validator, model_validator

from perone.model.fields import Count, Strict

DAY = 86_400
WEEK = 7 * DAY
FIRST_MONDAY = 4 * DAY  # Periods are counted from 1970-01-05, so that weeks start on a Monday.


@cache
def _timezones() -> set[str]:
    # "localtime" would mean a different clock on each replica.
    return available_timezones() - {"localtime"}


class Schedule(Strict):
    """How time is divided, by the wall clock of `timezone`.

    A slot is one reporting period. Traffic is expected to repeat every `period_seconds`, by default
    daily. That period is cut into `zones` equal parts, by default hours, and the controller learns
    each zone separately.
    """

    slot_seconds: Count = 600
    period_seconds: Count = DAY
    zones: Count = 24
    timezone: str = "UTC"

    @field_validator("timezone")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in _timezones():
            raise ValueError("not an IANA time zone, such as Europe/Rome")
        return name

    @model_validator(mode="after")
    def _fits_the_clock(self) -> Self:
        if DAY % self.slot_seconds:
            raise ValueError("slot_seconds must divide a day")
        if WEEK % self.period_seconds and self.period_seconds % DAY:
            raise ValueError("period_seconds must divide a week or be whole days")
        if self.period_seconds % (self.zones * self.slot_seconds):
            raise ValueError("zones must cut period_seconds into whole numbers of slots")
        return self

    @property
    def remembered_slots(self) -> int:
        """Return how many of the newest slots are recognised when they are sent again.

        This is two periods, because a clock change can make a period longer. It is at least 288
        slots, for the sake of short periods.
        """
        return max(2 * self.period_seconds // self.slot_seconds, 288)

    def local(self, instant: int) -> datetime:
        """Return the instant as a time on the network's wall clock."""
        return datetime.fromtimestamp(instant, ZoneInfo(self.timezone))

    def zone(self, slot: int) -> int:
        """Return the zone, counted from 0, of the slot that starts at the instant `slot`."""
        into_period = (slot + self._utc_offset(slot) - FIRST_MONDAY) % self.period_seconds
        return into_period * self.zones // self.period_seconds

    def slot_at(self, instant: int) -> int:
        """Return the start of the slot that contains this instant."""
        start = instant - self._seconds_into_slot(instant)
        change = self._clock_change(start, instant)
        if change is None:
            return start
        return change if self._starts_slot(change) else self.slot_at(change - 1)

    def slot_after(self, instant: int) -> int:
        """Return the start of the slot after the one that contains this instant."""
        end = instant - self._seconds_into_slot(instant) + self.slot_seconds
        change = self._clock_change(instant, end)
        if change is None:
            return end
        return change if self._starts_slot(change) else self.slot_after(change)

    def slots_after(self, instant: int, count: int) -> list[int]:
        """Return the starts of the `count` slots after the one that contains this instant."""
        slots = [instant]
        for _ in range(count):
            slots.append(self.slot_after(slots[-1]))
        return slots[1:]

    def _utc_offset(self, instant: int) -> int:
        offset = self.local(instant).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    def _seconds_into_slot(self, instant: int) -> int:
        return (instant + self._utc_offset(instant)) % self.slot_seconds

    def _starts_slot(self, instant: int) -> bool:
        """Return whether a new slot starts at this instant, at which the clock changes."""
        wall_times = (t + self._utc_offset(t) for t in (instant - 1, instant))
        before, after = (t // self.slot_seconds for t in wall_times)
        return before != after or self._seconds_into_slot(instant) == 0

    def _clock_change(self, start: int, end: int) -> int | None:
        """Return the instant in (start, end] at which the UTC offset changes, or None."""
        offset = self._utc_offset(start)
        if offset == self._utc_offset(end):
            return None
        instants = range(start, end)
        return start + bisect_left(instants, True, key=lambda t: self._utc_offset(t) != offset)
