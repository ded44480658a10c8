"""Everything that is stored for one window, and how PerOnE updates it after a slot."""

from dataclasses import dataclass, replace

import numpy as np

from perone.learning import drift, outage, perone
from perone.learning.forecast import Change
from perone.learning.outage import Outage
from perone.model.network import Network
from perone.model.objective import Floats


@dataclass(frozen=True, eq=False)
class Memory:
    """What has been learned for one zone of the period, over all periods so far.

    Attributes:
        window: PerOnE's state, which gives the zone's shares.
        pattern: the zone's usual demand, by which a lasting change in traffic is noticed.
        change: the usual change in demand from slot to slot. It is None until the predictive
            learner has run.
        outage: while access points are down, a second PerOnE state that learns as if none were.
        ledger: [links], a separate copy of the sums Θ (see `perone.Window`) from which the bound on
            regret is computed. It is None while `window.theta` still gives that bound. That ends
            with an outage, after which `window.theta` holds slots that were never served, or with
            an edit of the step size or the start, which rewrites `window.theta`.
    """

    window: perone.Window
    pattern: drift.Pattern
    change: Change | None = None
    outage: Outage | None = None
    ledger: Floats | None = None


def start(network: Network) -> Memory:
    """Return the memory of a window that has seen no slot."""
    return Memory(perone.start(network), drift.Pattern(np.zeros(len(network.demand_ids))))


def adapt(network: Network, memory: Memory) -> Memory:
    """Return the memory brought up to date with the access points that are in service now."""
    window, second = outage.adapt(network, memory.window, memory.outage)
    ledger = window.theta if second and memory.ledger is None else memory.ledger
    return replace(memory, window=window, outage=second, ledger=ledger)


def learn(
    network: Network, memory: Memory, shares: Floats, loads: Floats, demand: Floats
) -> tuple[Memory, float]:
    """Return the memory after a slot, and how much the bound on PerOnE's regret grew.

    `shares` [links] are PerOnE's shares for the slot, and `loads` [access points] are their result.

    If the traffic has changed and the step size is "auto", the window starts again with this slot.
    The bound keeps the value that it has reached. That is valid because one association for the
    time before and after a restart does no better than the best association for each part.
    """
    pattern, changed = drift.watch(memory.pattern, demand)
    if changed and network.learner.step_size == "auto":
        memory = adapt(network, replace(start(network), change=memory.change))
    before, second, ledger = memory.window, memory.outage, memory.ledger
    window = perone.update(network, before, shares, loads, demand)
    if second:
        second = Outage(second.down, perone.learn(network.without_outages, second.whole, demand)[0])
    if ledger is not None:
        before = replace(before, theta=ledger)
        ledger = ledger + (window.theta - memory.window.theta)
    after = window if ledger is None else replace(window, theta=ledger)
    growth = perone.regret_bound(network, after) - perone.regret_bound(network, before)
    return Memory(window, pattern, memory.change, second, ledger), growth
