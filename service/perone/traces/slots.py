"""The mapping from a trace's reporting periods to a network's slots."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple, TypeVar

import holidays
import numpy as np

from perone.errors import PeroneError
from perone.model.schedule import Schedule
from perone.tables.text import Notify
from perone.traces.options import Resample
from perone.traces.series import JITTER, Series, shared_series
from perone.traces.sums import Terms

Timeline = dict[int, Terms]
# This many equal gaps in a row mean a change of period. Fewer mean missing reports.
_STEADY_RUN = 3
_Content = TypeVar("_Content")


class Overlap(NamedTuple):
    """The part of one reporting period that falls into one slot.

    Attributes:
        series: The series that the period belongs to.
        terms: The rows of the `Sums` that hold its values.
        seconds: How much of the period lies in the slot.
        span: The length of the whole period, in seconds.
        start: The start of the period in epoch seconds, which may be before the slot.
    """

    series: Series
    terms: Terms
    seconds: float
    span: float
    start: float = 0


def slot_overlaps(
    all_series: list[Series], schedule: Schedule, resample: Resample | None, loads: bool = False
) -> dict[int, list[Overlap]]:
    """Return the periods that overlap each slot, keyed by the slot's start and in order of time.

    A period that differs from the slot is an error unless `resample` says how to convert it.
    `loads` need no such flag if the period is shorter or is stated, since they are always averaged.
    """
    found: dict[int, list[Overlap]] = {}
    for series in all_series:
        step = _effective_step(series, schedule, resample, loads)
        may_change = resample in (Resample.RATE, Resample.VOLUME) and not series.is_declared
        for slot, overlap in _overlaps(series, step, schedule, may_change):
            found.setdefault(slot, []).append(overlap)
    return dict(sorted(found.items()))


def _effective_step(
    series: Series, schedule: Schedule, resample: Resample | None, loads: bool
) -> float:
    """Return the seconds that each of a series' values is taken to last.

    Raise if that differs from the slot and the user has not said how to resample.
    """
    length = schedule.slot_seconds
    if series.step is None or series.shortest is None:
        return length
    shorter = series.shortest < (1 - 2 * JITTER) * length
    longer = series.shortest > (1 + 2 * JITTER) * length
    if shorter and series.in_step and not series.is_declared and series.step >= length:
        # A report with a late time is close to the next one. That is not a shorter period, as long
        # as each report still has a slot to itself.
        shorter = len({schedule.slot_at(int(t)) for t in series.timeline}) < len(series.timeline)
    if not (shorter or longer) or (longer and resample == Resample.GAPS):
        return length
    if resample in (Resample.RATE, Resample.VOLUME) or (loads and (shorter or series.is_declared)):
        if shorter:
            return min(series.step, length)
        return series.shortest if series.in_step else series.step
    rate, volume = ("average", "sum") if shorter else ("repeat", "divide")
    choices = [f"--resample rate to {rate} its {'loads' if loads else 'demand'}"]
    choices += [f"--resample volume to {volume} it"] * (not loads)
    choices += ["--resample gaps to skip the slots between"] * longer
    raise PeroneError(
        f"the trace has a step of {series.shortest:g} s, but the network's schedule.slot_seconds "
        f"is {length}; pass {', or '.join(choices)}"
    )


def _overlaps(
    series: Series, step: float, schedule: Schedule, may_change: bool
) -> Iterator[tuple[int, Overlap]]:
    """Yield the start of a slot and an overlap, for each period and each slot that it touches.

    `may_change` allows the period to become longer than `step` in a part of the trace.
    """
    times, length = list(series.timeline), schedule.slot_seconds
    # A period that starts or ends this close to a slot's boundary is taken to do so exactly.
    slack = JITTER / 2 * min(step, length)
    # These periods go wholly to the slot in which they start. Splitting them at the boundaries
    # would only create barely covered slots at the ends of the trace.
    stays_whole = step == length or step <= length / 10 or (step < length and not series.in_step)
    adjacent = [-np.inf, *times[:-1]] if series.ends else [*times[1:], np.inf]
    gaps = [round(abs(other - time), 3) for time, other in zip(times, adjacent, strict=True)]
    run_sizes = [len(list(run)) for _, run in groupby(gaps)]
    # For each time, the length of the run of equal gaps that it belongs to.
    runs = [size for size in run_sizes for _ in range(size)]
    for time, gap, run in zip(times, gaps, runs, strict=True):
        is_cut = step != length and gap < (1 - JITTER) * step
        # An archive may keep its older days by the hour, and its newer days by the quarter.
        is_slower = may_change and run >= _STEADY_RUN and 1.5 * step < gap <= 3600
        span = gap if series.in_step and (is_cut or is_slower) else step
        start, terms = time - span if series.ends else time, series.timeline[time]
        slot = schedule.slot_at(int(start + slack))
        if stays_whole and span <= length:
            yield slot, Overlap(series, terms, span, span, start)
            continue
        start = slot if abs(start - slot) <= slack else start
        end = start + span
        while start < end:
            following = schedule.slot_after(slot)
            stop = following if following < end - slack else end
            yield slot, Overlap(series, terms, stop - start, span, end - span)
            start, slot = stop, following


def own_overlaps(all_series: list[Series]) -> dict[int, list[Overlap]]:
    """Return overlaps for a trace without a network, where each period's start is a slot."""
    found: dict[int, list[Overlap]] = {}
    for series in all_series:
        if series.shortest and series.shortest < 1:
            raise PeroneError(
                f"the trace has a step of {series.shortest:g} s, and a compact trace has whole "
                "seconds; pass --network and --resample"
            )
        if series.ends and not series.step:
            raise PeroneError("the time ends a period of unknown length; pass --network")
        for time, terms in series.timeline.items():
            start = int(time - (series.step or 0) * series.ends)
            found.setdefault(start, []).append(Overlap(series, terms, 1, 1))
    return dict(sorted(found.items()))


def notify_of_gaps(slots: dict[int, list[Overlap]], schedule: Schedule, notify: Notify) -> None:
    """Report how many slots the trace covers only in part, and how many it skips."""
    partial, length = 0, schedule.slot_seconds
    for slot, overlaps in slots.items():
        covered = sum(overlap.seconds for overlap in overlaps)
        partial += covered < (1 - JITTER) * (schedule.slot_after(slot) - slot)
    if partial:
        notify(f"the trace covers only a part of {partial:,} slot(s)")
    gaps = [(one, other) for one, other in pairwise(slots) if other > schedule.slot_after(one)]
    if gaps:
        missing = sum(max(round((other - one) / length) - 1, 1) for one, other in gaps)
        first = schedule.local(schedule.slot_after(gaps[0][0])).isoformat()
        notify(f"the trace has no row in {missing:,} slot(s), which are skipped, first at {first}")


def fit_slots(
    timeline: Timeline, schedule: Schedule, resample: Resample | None, notify: Notify
) -> Timeline:
    """Return each slot as a weighted sum of rows, given the result of `Sums.timeline`.

    This suits only a trace in which every location is measured at every time. The readers use the
    more general `slot_overlaps`.
    """
    by_time = {float(time): terms for time, terms in timeline.items()}
    series = shared_series(by_time, np.ones(1, bool), False)
    slots, fitted = slot_overlaps([series], schedule, resample), {}
    notify_of_gaps(slots, schedule, notify)
    for slot, overlaps in slots.items():
        covered = sum(overlap.seconds for overlap in overlaps)
        fitted[slot] = [
            (row, weight * seconds / (covered if resample == Resample.RATE else span))
            for _, terms, seconds, span, _ in overlaps
            for row, weight in terms
        ]
    return fitted


def working_days(timeline: dict[int, _Content], schedule: Schedule) -> dict[int, _Content]:
    """Return a timeline without weekends and Italy's national holidays, in the network's zone."""
    public_holidays = holidays.country_holidays("IT")

    def is_working_day(time: int) -> bool:
        day = schedule.local(time).date()
        return day.weekday() < 5 and day not in public_holidays

    kept = {time: content for time, content in timeline.items() if is_working_day(time)}
    if not kept:
        raise PeroneError("the trace has no working day; leave out --working-days")
    return kept
