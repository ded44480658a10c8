"""Online policies as generators: the simple rivals of the learners, and PerOnE on chosen zones.

A policy yields the shares [links] for each slot of `demands` [slots, locations], and uses only the
slots that were observed before that one. If the network's feed has a delay, every policy sees each
slot `network.delay_slots` later.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from perone.evaluation.learners import observed
from perone.exports.offsets import OFFSETS_DB, under_offsets
from perone.model.cells import sum_by
from perone.model.network import Network
from perone.model.objective import Floats
from perone.model.schedule import Schedule
from perone.traces.trace import Trace

Slots = Iterator[tuple[Floats, Floats]]
"""Yields each slot's shares [links], and the loads [access points] that result from them."""


class _ListedZones(Schedule):
    """A schedule whose slots start at time 0, and whose zones are taken from a list."""

    listed: tuple[int, ...]

    def zone(self, slot: int) -> int:
        """Return the slot's listed zone. Slots beyond the end of the list are in the last one."""
        return self.listed[min(slot // self.slot_seconds, len(self.listed) - 1)]


def learner(network: Network, demands: Floats, zones: Sequence[int]) -> Iterator[Floats]:
    """Yield the shares of PerOnE alone, where `zones` gives the zone of each slot."""
    schedule = _ListedZones(listed=tuple(map(int, zones)))
    alone = network.learner.model_copy(update={"kind": "perone", "shadow": False})
    trace = Trace(schedule.slot_seconds * np.arange(len(zones)), network.locations, demands)
    for _, score in observed(replace(network, schedule=schedule, learner=alone), trace):
        yield score.decision.shares


def load_balancer(
    network: Network, demands: Floats, upper: float, lower: float
) -> Iterator[Floats]:
    """Yield the shares under a classic load balancer, which has one offset per cell.

    A cell whose load is above `upper` lowers its offset by 1 dB a slot, down to −24 dB. A cell
    whose load is below `lower` raises its offset by 1 dB a slot, up to 0.
    """
    return (shares for shares, _ in load_balancer_slots(network, demands, upper, lower))


def load_balancer_slots(network: Network, demands: Floats, upper: float, lower: float) -> Slots:
    """Yield the shares of `load_balancer`, together with each slot's loads."""
    offsets, shares = np.zeros(len(network.access_points)), network.strongest
    used, delayed = np.flatnonzero(shares > 0), deque[Floats]()
    for demand in demands:
        # Each location is on one link, so the others need not be summed.
        carried = network.unit_load[used] * demand[network.link_location[used]]
        delayed.append(sum_by(network.link_access_point[used], carried, len(offsets)))
        yield shares, delayed[-1]
        if len(delayed) <= network.delay_slots:
            continue
        loads = delayed.popleft()
        moved = np.clip(offsets - (loads > upper) + (loads < lower), OFFSETS_DB.min(), 0)
        if (moved != offsets).any():
            offsets, shares = moved, under_offsets(network, moved)
            used = np.flatnonzero(shares > 0)


def gradient_descent(
    network: Network, demands: Floats, zones: Sequence[int], step: float, adaptive: bool
) -> Iterator[Floats]:
    """Yield the shares of projected online gradient descent, which learns each zone separately.

    It starts from strongest signal. The `step` is fixed unless `adaptive` is set. In that case it
    is divided, for each location, by the scale that PerOnE uses (`learning.perone.Window.scale`).
    """
    return (shares for shares, _ in gradient_descent_slots(network, demands, zones, step, adaptive))


def gradient_descent_slots(
    network: Network, demands: Floats, zones: Sequence[int], step: float, adaptive: bool
) -> Slots:
    """Yield the shares of `gradient_descent`, together with each slot's loads."""
    start = network.strongest, np.zeros(len(network.locations))
    windows: dict[int, tuple[Floats, Floats]] = {}
    delayed = deque[tuple[int, Floats, Floats, Floats]]()
    for demand, zone in zip(demands, zones, strict=True):
        served = windows.get(zone, start)[0]
        loads = network.loads(served, demand)
        yield served, loads
        delayed.append((zone, served, loads, demand))
        if len(delayed) <= network.delay_slots:
            continue
        zone, served, loads, demand = delayed.popleft()
        shares, scale = windows.get(zone, start)
        gradient = network.gradient(loads, demand)
        if adaptive:
            scale = np.hypot(scale, network.location_sum(served * gradient))
            gradient /= network.per_link(np.where(scale > 0, scale, np.inf))
        windows[zone] = project(network, shares - step * gradient), scale


def project(network: Network, point: Floats) -> Floats:
    """Return the valid shares [links] that are nearest to `point` [links].

    This is Michelot's method: shift each location's values so that they sum to 1, drop the negative
    values, and repeat until none is negative.
    """
    behind, size = network.without_outages.shortfall(point), len(network.locations)
    links = np.flatnonzero(behind < 1)  # A link further behind the best is sure to get no share.
    while True:
        location, values = network.link_location[links], -behind[links]
        shift = (np.bincount(location, values, size) - 1) / np.bincount(location, minlength=size)
        values -= shift[location]
        if (values >= 0).all():
            shares = np.zeros(len(point))
            shares[links] = values
            return shares
        links = links[values >= 0]
