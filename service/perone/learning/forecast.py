"""The forecast of the next slot's demand, and of how wrong that forecast is likely to be.

    forecast = (last forecast + gain × its error) × the usual change in the next slot's window

The gain is the fraction of an error that is expected to last, and the spread is the standard
deviation of the error. Both are learned from the access points' loads, in which the noise of single
locations has averaged out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from perone.model.network import Network
from perone.model.objective import Floats

_CHANGE_DOUBT_SLOTS = 12  # The usual change starts as if this many slots had shown no change.
# Each of these three estimates is a running mean over about this many slots.
_CHANGE_MEMORY_SLOTS = 120
_SPREAD_MEMORY_SLOTS = 200
_GAIN_MEMORY_SLOTS = 500

# The spread and the gain that are assumed before any error has been seen.
_FIRST_SPREAD = 0.15
_FIRST_GAIN = 0.7
_HEAVY_TAILS = 1.1  # The spread is widened, as large errors are more common than in a normal law.
_FIRST_VARIANCE_GROWTH = 0.4  # Each slot of delay is first assumed to add this part of a variance.
_IDLE = 0.0125  # Below this fraction of the threshold, a load's relative error means nothing.


@dataclass(frozen=True, eq=False)
class Change:
    """How demand usually changes from one slot to the next in a window.

    The first axis of each array separates weekdays (0) from weekends (1).

    Attributes:
        mean: [2, locations], the mean relative change.
        slots: [2], the number of slots that have been seen.
    """

    mean: Floats
    slots: Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    """The demand that is expected in one slot, and how wrong such forecasts have been.

    Attributes:
        slot: the slot's start, in epoch seconds.
        demand: [locations], the expected demand.
        surprise: [locations], how far the newest slot exceeded its own forecast, scaled by the
            usual change up to this slot. `demand` includes `gain` times the surprise.
        last: [locations], the newest slot's demand.
        variance: [access points], the variance of log(true load / forecast load).
        evidence: [access points], the number of slots that `variance` rests on. A slot below the
            threshold counts only as (load / threshold)².
        agreement, energy: the numerator and the denominator of the least-squares fit of `gain`.
    """

    slot: int
    demand: Floats
    surprise: Floats
    last: Floats
    variance: Floats
    evidence: Floats
    agreement: float = _FIRST_GAIN * 1e-3
    energy: float = 1e-3

    @property
    def gain(self) -> float:
        """Return the fraction of a surprise that is expected to last."""
        return min(max(self.agreement / self.energy, 0.05), 1.0)

    @property
    def spread(self) -> Floats:
        """Return the standard deviation of each access point's log load that plans allow for."""
        return np.clip(_HEAVY_TAILS * np.sqrt(self.variance), 0.01, 1)


def no_change(network: Network) -> Change:
    """Return the usual change of a window that has seen no slot."""
    return Change(np.zeros((2, len(network.demand_ids))), np.zeros(2))


def start(network: Network) -> Forecast:
    """Return the forecast before any slot. It expects no demand, and its slot is −1."""
    idle, cells = np.zeros(len(network.demand_ids)), np.ones(len(network.access_points))
    return Forecast(-1, idle, idle, idle, _FIRST_SPREAD**2 * cells, cells)


def learn_change(network: Network, change: Change, forecast: Forecast, demand: Floats) -> Change:
    """Return the usual change, updated with the `demand` of the slot that `forecast` was for."""
    day = _kind_of_day(network, forecast.slot)
    both = demand + forecast.last
    # This is close to the change in the logarithm, but it stays within ±2 and is defined at zero.
    seen = 2 * np.divide(demand - forecast.last, both, out=np.zeros_like(both), where=both > 0)
    mean, slots = change.mean.copy(), change.slots.copy()
    slots[day] += 1
    mean[day] += (seen - mean[day]) / min(slots[day] + _CHANGE_DOUBT_SLOTS, _CHANGE_MEMORY_SLOTS)
    return Change(mean, slots)


def learn_error(network: Network, forecast: Forecast, shares: Floats, loads: Floats) -> Forecast:
    """Return the forecast with its spread and gain updated from the slot that it was for.

    `loads` [access points] are the loads that the slot's true demand caused under `shares` [links].
    """
    threshold = network.objective.load_threshold
    expected = network.loads(shares, forecast.demand)
    # Errors matter near the threshold, so a busy slot counts for more.
    weight = np.minimum(expected / threshold, 1) ** 2
    floored = expected + _IDLE * threshold
    ratio = np.clip((loads + _IDLE * threshold) / floored, 1 / 3, 3)
    evidence = np.minimum(forecast.evidence + weight, _SPREAD_MEMORY_SLOTS)
    variance = forecast.variance + weight / evidence * (np.log(ratio) ** 2 - forecast.variance)
    # The gain is fitted by least squares, so that gain × `offered` is near `needed`. `offered` is
    # the last surprise, and `needed` is the correction that would have made the forecast exact.
    offered = np.clip(network.loads(shares, forecast.surprise) / floored, -2, 2)
    needed = ratio - 1 + forecast.gain * offered
    keep = 1 - 1 / _GAIN_MEMORY_SLOTS
    agreement = keep * forecast.agreement + float((weight * offered) @ needed)
    energy = max(keep * forecast.energy + float((weight * offered) @ offered), 1e-12)
    forecast = replace(forecast, variance=variance, evidence=evidence)
    return replace(forecast, agreement=agreement, energy=energy)


def advance(
    network: Network, forecast: Forecast, slot: int, demand: Floats, coming: Change
) -> Forecast:
    """Return the forecast for the slot that follows `slot`, in which `demand` was observed.

    `coming` is the usual change in the following slot's window.
    """
    following = network.schedule.slot_after(slot)
    # After a gap, or where there was no forecast, the slot itself is the best guide.
    level = np.where((forecast.slot == slot) & (forecast.demand > 0), forecast.demand, demand)
    growth = np.exp(coming.mean[_kind_of_day(network, following)])
    # A level far above both of the last two slots is left over from a spike.
    level = np.minimum(level, 10 * np.maximum(demand, forecast.last))
    surprise = growth * (demand - level)
    expected = np.maximum(growth * level + forecast.gain * surprise, 0)
    return replace(forecast, slot=following, demand=expected, surprise=surprise, last=demand)


def extend(
    network: Network, forecast: Forecast, changes: Sequence[Change], errors: Forecast
) -> Forecast:
    """Return the forecast carried further ahead, by one slot for each item of `changes`.

    `changes` holds the usual change in each of those slots. The gain and the spread are taken from
    `errors`, in which they were learned for forecasts that reach so far.
    """
    slots = network.schedule.slots_after(forecast.slot, len(changes))
    days = [_kind_of_day(network, slot) for slot in slots]
    growth = np.exp(sum(change.mean[day] for change, day in zip(changes, days, strict=True)))
    expected = forecast.demand + (errors.gain - forecast.gain) * forecast.surprise
    demand, surprise = growth * np.maximum(expected, 0), growth * forecast.surprise
    return replace(errors, slot=slots[-1], demand=demand, surprise=surprise, last=forecast.last)


def widened(forecast: Forecast, delay_slots: int) -> Forecast:
    """Return the forecast with a first guess at its errors `delay_slots` further ahead."""
    variance = forecast.variance * (1 + _FIRST_VARIANCE_GROWTH * delay_slots)
    evidence = np.minimum(forecast.evidence, _CHANGE_DOUBT_SLOTS)  # Real errors soon outweigh it.
    return replace(forecast, variance=variance, evidence=evidence)


def _kind_of_day(network: Network, slot: int) -> int:
    """Return 1 if the slot is on a Saturday or a Sunday in local time, and otherwise 0."""
    return int(network.schedule.local(slot).weekday() >= 5)
