"""The result of a policy on a trace, and the optima that know all demand in advance.

In these functions `demands` is [slots, locations], and `gap` is the fraction within which an
optimum's cost must be proven to be the least.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from perone.model.network import Network
from perone.model.objective import Floats
from perone.optimum.certificate import Solution
from perone.optimum.solve import solve_slot, solve_window


@dataclass(frozen=True, eq=False)
class Run:
    """What one policy did on a trace.

    Attributes:
        loads: [slots, access points].
        costs: [slots], the objective in each slot.
        violated: [slots, access points], whether the load was above the threshold.
        lower_bound: for an optimum, a total cost that no policy of its kind can go below.
        converged: False if an optimum stopped short of the gap that was asked for.
        setting: for a tuned baseline, a description of the setting that won.
    """

    loads: Floats
    costs: Floats
    violated: np.ndarray
    lower_bound: float | None = None
    converged: bool = True
    setting: str | None = None

    @property
    def cost(self) -> float:
        """Return the total cost of all slots."""
        return float(self.costs.sum())

    @property
    def violations(self) -> int:
        """Return how often an access point was above the threshold for a slot."""
        return int(self.violated.sum())


def play(network: Network, demands: Floats, policy: Iterable[Floats]) -> Run:
    """Return the run of a policy, which yields the shares [links] for each slot in turn."""
    pairs = zip(policy, demands, strict=True)
    return scored(network, np.array([network.loads(shares, demand) for shares, demand in pairs]))


def scored(network: Network, loads: Floats) -> Run:
    """Return the run that has these `loads` [slots, access points], with costs and violations."""
    costs = np.array([network.objective.cost(row) for row in loads])
    return Run(loads, costs, network.objective.violated(loads))


def ops(network: Network, demands: Floats, zones: Sequence[int], gap: float) -> Run:
    """Return the run of the optimal periodic static policy: the best association for each zone.

    `zones` gives each slot's zone. If all slots are in one zone, the result is the "static"
    optimum.
    """
    zone_of = np.array(zones)
    best: dict[int, Solution] = {}
    for zone in set(zones):
        inside = zone_of == zone
        best[zone] = solve_window(network, demands if inside.all() else demands[inside], gap=gap)
    run = play(network, demands, (best[zone].shares for zone in zones))
    return _with_lower_bound(run, sum(found.lower_bound for found in best.values()), gap)


def dynamic(network: Network, demands: Floats, gap: float, progress: Callable[[str], None]) -> Run:
    """Return the run that uses the best association for every single slot.

    Each solve starts from the prices of the slot before, which makes it quicker.
    """
    loads, bounds, prices = [], [], None
    for index, demand in enumerate(demands):
        if index % 1000 == 0:
            progress(f"dynamic, slot {index + 1:,} of {len(demands):,}")
        found = solve_slot(network, demand, gap=gap, prices=prices)
        prices = found.prices
        loads.append(network.loads(found.shares, demand))
        bounds.append(found.lower_bound)
    return _with_lower_bound(scored(network, np.array(loads)), sum(bounds), gap)


def _with_lower_bound(run: Run, bound: float, gap: float) -> Run:
    """Return the run with its proven lower bound, and with whether that bound closes the gap."""
    # Where the gap is closed, rounding can put the bound just above the cost.
    bound = min(bound, run.cost)
    return replace(run, lower_bound=bound, converged=run.cost - bound <= gap * run.cost)
