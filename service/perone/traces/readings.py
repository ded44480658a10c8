"""The last step of reading a trace: a slot's values, from the periods that overlap the slot."""

from typing import NamedTuple

import numpy as np

from perone.errors import PeroneError
from perone.model.objective import Floats
from perone.traces.count_slots import CountHistory
from perone.traces.series import Series
from perone.traces.slots import Overlap
from perone.traces.sums import Sums


class Reading(NamedTuple):
    """The values of one slot.

    Attributes:
        values: [locations] The demand or loads, with NaN where unmeasured.
        seconds: [locations] For how long each value was measured.
        filled: The number of rows that locations lacked and that were taken as no demand.
    """

    values: Floats
    seconds: Floats
    filled: int


class SpooledTrace:
    """A trace whose values stay on disk, and are combined into a slot when it is asked for.

    Args:
        slots: The result of `slot_overlaps` or `own_overlaps`.
        slot_seconds: The length of the network's slot, or None for a trace at its own times.
        is_volume: Whether values are summed over a slot, instead of averaged.
        divisor: What all values are divided by, to convert loads to ratios.
        is_part: Whether this is only a part of a trace. A volume is then scaled up to the whole
            slot even in the first and last slots.

    Attributes:
        unmeasured_times: The slots with no measured value, as set by `files.open_whole_trace`.

    `times`, `locations` and `counts` are as in `Trace`.
    """

    def __init__(
        self,
        sums: Sums,
        all_series: list[Series],
        slots: dict[int, list[Overlap]],
        slot_seconds: int | None,
        is_volume: bool,
        divisor: float,
        is_part: bool,
    ) -> None:
        self.times = np.array(list(slots), np.int64)
        self.unmeasured_times = self.times[:0]
        self.counts: CountHistory | None = None
        self.locations = tuple(sums.locations)
        self._sums, self._all_series, self._slots = sums, all_series, slots
        self._slot_seconds, self._is_volume, self._divisor = slot_seconds, is_volume, divisor
        self._series_count = np.sum([series.locations for series in all_series], axis=0)
        self._in_step = len(all_series) == 1 and all_series[0].in_step
        self._edge_slots = () if is_part else (min(slots), max(slots))
        absent_is_idle = sums.absent_is_idle and (slot_seconds or self._in_step)
        self._value_if_absent = 0 if absent_is_idle else np.nan

    @property
    def step(self) -> float | None:
        """Return the reporting period in seconds, if all locations have the same known one."""
        steps = {series.step for series in self._all_series}
        return steps.pop() if len(steps) == 1 else None

    @property
    def periods(self) -> Floats | None:
        """Return each location's period in seconds, for a compact file's `period_s`.

        The result is None if the trace's times already show the period, or if it is unknown. An
        error is raised if a location has several periods, which a compact file cannot record.
        """
        if self._slot_seconds or self._in_step:
            return None
        periods = np.full(len(self.locations), np.nan)
        for series in self._all_series:
            if series.step is None:
                return None
            earlier = periods[series.locations]
            if (~np.isnan(earlier) & (earlier != series.step)).any():
                raise PeroneError("a location's period changes; pass --network and --resample")
            periods[series.locations] = series.step
        return np.where(np.isnan(periods), np.nanmin(periods), periods)

    def row(self, index: int) -> Floats:
        """Return the values of all locations in the slot at this index."""
        return self.reading(index).values

    def reading(self, index: int) -> Reading:
        """Combine the periods that overlap the slot at this index.

        A rate or a load is the mean of the periods, weighted by their seconds in the slot. A volume
        is the sum of each period's share. In both cases, the unmeasured part of a slot is assumed
        to be like the measured part.
        """
        slot, sums = int(self.times[index]), self._sums
        overlaps = self._slots[slot]
        if len(overlaps) == 1 and self._in_step and not self._is_volume:
            return self._read_single_period(overlaps[0])
        total, measured, reported = np.zeros((3, len(self.locations)))
        shortest, filled = min(overlap.seconds for overlap in overlaps), 0
        for series, terms, seconds, span, _ in overlaps:
            values, is_reported = sums.total(terms), sums.present(terms) & series.locations
            if series.in_step and sums.absent_is_idle:
                lacking = series.locations & ~is_reported & (self._series_count == 1)
                is_reported, filled = is_reported | lacking, filled + int(lacking.sum())
            is_measured = is_reported & ~np.isnan(values)
            weight = seconds / (span if self._is_volume else shortest)
            total += np.where(is_measured, values, 0) * weight
            measured += is_measured * seconds
            reported += is_reported * seconds
        with np.errstate(invalid="ignore", divide="ignore"):
            if self._is_volume:
                total *= self._volume_seconds(slot, reported) / measured
            else:
                total /= measured / shortest
        total[measured == 0] = np.nan
        total[reported == 0] = self._value_if_absent
        return Reading(total / self._divisor, measured, filled)

    def _read_single_period(self, overlap: Overlap) -> Reading:
        """Read a slot that has one report for all locations. This usual case needs no weights."""
        values, absent = self._sums.total(overlap.terms), ~self._sums.present(overlap.terms)
        values[absent] = self._value_if_absent
        values /= self._divisor
        filled = np.count_nonzero(absent & overlap.series.locations) * self._sums.absent_is_idle
        return Reading(values, ~np.isnan(values) * float(overlap.seconds), int(filled))

    def _volume_seconds(self, slot: int, reported: Floats) -> Floats:
        """Return, for each location, the seconds to which its measured volume is scaled.

        If a missing row means no demand, these are the `reported` seconds. Otherwise they are the
        whole slot, except at the ends of the trace, where they are as much as any location covers.
        """
        length = self._slot_seconds or 1
        if not self._sums.absent_is_idle:
            covered = min(reported.max(), length) if slot in self._edge_slots else length
            reported = np.maximum(reported, covered)
        # A location that is reported both by the quarter and by the hour must not count twice.
        return np.where(self._series_count > 1, np.minimum(reported, length), reported)
