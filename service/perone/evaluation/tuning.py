"""Tuning in hindsight: each baseline gets the setting that is best on the trace that scores it."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from perone.evaluation import baselines
from perone.evaluation.runs import Run, scored
from perone.model.network import Network
from perone.model.objective import Floats


@dataclass(frozen=True)
class Candidate:
    """One setting of a baseline.

    Attributes:
        setting: a description for the report.
        policy: starts the baseline with this setting.
        rank: candidates with a lower rank are more likely to win, and are tried first.
    """

    setting: str
    policy: Callable[[], baselines.Slots]
    rank: float


def _load_balancers(
    network: Network, demands: Floats, zones: Sequence[int], strongest: Run
) -> list[Candidate]:
    """Return the load balancer with each of 15 pairs of an upper and a lower threshold."""
    threshold, candidates = network.objective.load_threshold, []
    for high, band in product((0.6, 0.7, 0.8, 0.9, 1.0), (0.05, 0.15, 0.3)):
        upper, lower = threshold * high, threshold * (high - band)
        policy = partial(baselines.load_balancer_slots, network, demands, upper, lower)
        rank = abs(high - 0.9) + band
        candidates.append(Candidate(f"upper {upper:.3g}, lower {lower:.3g}", policy, rank))
    return candidates


def _gradient_descents(
    network: Network, demands: Floats, zones: Sequence[int], strongest: Run
) -> list[Candidate]:
    """Return gradient descent with each of 7 fixed and 5 adaptive step sizes."""
    # Fixed steps are set around the inverse of what a location typically pays in a slot.
    typical = max(float(strongest.loads.sum(axis=1).mean()) / demands.shape[1], 1e-30)
    policy, candidates = partial(baselines.gradient_descent_slots, network, demands, zones), []
    for multiple in np.logspace(-4, -1, 7):
        step, rank = float(multiple) / typical, 0.1 + abs(np.log(multiple / 0.01))
        candidates.append(Candidate(f"fixed step {step:.2g}", partial(policy, step, False), rank))
    for step in 0.01, 0.03, 0.1, 0.3, 1.0:
        rank = abs(np.log(step / 0.1))
        candidates.append(Candidate(f"adaptive step {step:.2g}", partial(policy, step, True), rank))
    return candidates


# For each baseline, the function that lists its candidate settings. All take the same arguments:
# the network, the demand [slots, locations], each slot's zone, and the run with no controller.
BASELINES = {"load_balancer": _load_balancers, "gradient_descent": _gradient_descents}


class Contest:
    """The search for the cheapest candidate. Several threads may attempt candidates at once.

    A candidate is abandoned as soon as it could not win even by matching `optimum`, the best
    association per slot, in all remaining slots. So the order of the attempts changes how long the
    search takes, but never the winner.

    Attributes:
        order: the indices of the candidates, in the order in which they are best attempted.
    """

    def __init__(
        self, network: Network, demands: Floats, candidates: list[Candidate], optimum: Run | None
    ) -> None:
        self._network, self._candidates = network, candidates
        self.order = sorted(range(len(candidates)), key=lambda index: candidates[index].rank)
        # For each slot, a lower bound on the cost of all the slots after it.
        self._least_to_come = np.zeros(len(demands))
        if optimum and optimum.lower_bound is not None:
            self._least_to_come = optimum.lower_bound - optimum.costs.cumsum()
        self._finished: dict[int, Run] = {}
        self._least_cost, self._lock = np.inf, threading.Lock()

    @property
    def winner(self) -> Run:
        """Return the cheapest finished run. Among equals, the first candidate in the list wins."""
        return min(sorted(self._finished.items()), key=lambda pair: pair[1].cost)[1]

    def attempt(self, index: int, progress: Callable[[str], None]) -> None:
        """Play the candidate at `index`, and record its run unless it is abandoned."""
        network, candidate, rows, cost = self._network, self._candidates[index], [], 0.0
        progress(candidate.setting)
        slots = zip(candidate.policy(), self._least_to_come, strict=True)
        for (_, loads), least_to_come in slots:
            rows.append(loads)
            cost += network.objective.cost(loads)
            if cost + least_to_come > self._least_cost * (1 + 1e-9):
                return
        run = replace(scored(network, np.array(rows)), setting=candidate.setting)
        with self._lock:
            self._finished[index], self._least_cost = run, min(self._least_cost, run.cost)
