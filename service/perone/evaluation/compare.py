"""The comparison behind `perone evaluate`: every policy is played on one trace of demand."""

import os
import threading
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from perone.errors import InvalidError, PeroneError
from perone.evaluation import tuning
from perone.evaluation.learners import both_learners, with_estimates
from perone.evaluation.runs import Run, dynamic, ops, scored
from perone.model.checks import checked_demand
from perone.model.kinds import LEARNER_CLASSES
from perone.model.network import Network
from perone.traces.trace import Trace

Progress = Callable[[str], None]  # Receives the name of each piece of work as it starts.

# The package's docstring explains "strongest", "ops", "static" and "dynamic".
POLICIES = *LEARNER_CLASSES, "strongest", *tuning.BASELINES, "ops", "static", "dynamic"
_THREADED_LINKS = 20_000  # A network with at least this many links is worked on in threads.
_MOST_THREADS = 8


def zones_of(network: Network, trace: Trace) -> list[int]:
    """Return the zone of each slot. Raise `PeroneError` if some zone has no slot at all."""
    schedule, zones = network.schedule, _slot_zones(network, trace)
    if len(set(zones)) < schedule.zones:
        raise PeroneError(
            f"the trace is too short: its {len(zones):,} slots fall in {len(set(zones))} of the "
            f"{schedule.zones} windows; give a whole period, or fewer zones"
        )
    return zones


def compare(
    network: Network,
    trace: Trace,
    gap: float,
    progress: Progress,
    policies: Collection[str] | None = None,
) -> dict[str, Run]:
    """Play the policies on the trace, and return the run of each by its name.

    The load balancer and gradient descent are each given their best setting in hindsight.

    Args:
        gap: the optima are solved until their cost is proven within this fraction of the least.
        progress: is called, by one thread at a time, as each piece of work starts.
        policies: names from `POLICIES`. By default all of them are played.
    """
    wanted = _chosen_policies(policies)
    # Only "ops" needs a slot in every zone.
    zones = zones_of(network, trace) if "ops" in wanted else _slot_zones(network, trace)
    for demand in trace.demand:  # What the service would refuse is refused here too.
        checked_demand(network, np.where(np.isnan(demand), 0, demand))
    trace = with_estimates(network, trace)
    demands, lock = trace.demand, threading.Lock()

    def announce(*words: str) -> None:
        with lock:  # The caller's function need not be safe for threads.
            progress(": ".join(words))

    def optimum(name: str, windows: list[int]) -> dict[str, Run]:
        announce(name)
        return {name: ops(network, demands, windows, gap)}

    def learners() -> dict[str, Run]:
        announce("the learners")
        return both_learners(network, trace, [kind for kind in wanted if kind in LEARNER_CLASSES])

    tasks: list[tuple[Collection[str], Callable[[], dict[str, Run]]]] = [
        (["dynamic"], lambda: {"dynamic": dynamic(network, demands, gap, announce)}),
        (LEARNER_CLASSES, learners),
        (["ops"], lambda: optimum("ops", zones)),
        (["static"], lambda: optimum("static", [0] * len(zones))),
    ]
    strongest = scored(network, np.array([network.strongest_loads(row) for row in demands]))
    pool = ThreadPoolExecutor(_thread_count(network))
    try:
        started = [pool.submit(task) for names, task in tasks if set(names) & set(wanted)]
        # The optimum tells when a baseline's setting can no longer win, and so can be given up.
        best = started[0].result()["dynamic"] if "dynamic" in wanted else None
        contests = {}
        for name, list_candidates in tuning.BASELINES.items():
            if name in wanted:
                candidates = list_candidates(network, demands, zones, strongest)
                contests[name] = tuning.Contest(network, demands, candidates, best)
        attempts = [
            pool.submit(contest.attempt, index, partial(announce, name))
            for name, contest in contests.items()
            for index in contest.order
        ]
        for attempt in attempts:
            attempt.result()
        runs = {name: run for task in started for name, run in task.result().items()}
    finally:
        pool.shutdown(cancel_futures=True)
    runs |= {"strongest": strongest} | {name: each.winner for name, each in contests.items()}
    return {name: runs[name] for name in wanted}


def _slot_zones(network: Network, trace: Trace) -> list[int]:
    """Return the zone of each slot of the trace."""
    return [network.schedule.zone(network.schedule.slot_at(time)) for time in trace.times.tolist()]


def _chosen_policies(policies: Collection[str] | None) -> list[str]:
    """Check the names, and return them in the order of `POLICIES`. No names means all policies."""
    for name in policies or ():
        if name not in POLICIES:
            raise InvalidError("policy", f"{name!r} is not one of {', '.join(POLICIES)}")
    return [name for name in POLICIES if not policies or name in policies]


def _thread_count(network: Network) -> int:
    """Return the number of threads to play the policies in.

    Threads can share the trace, but they help only with long arrays, for which numpy frees the GIL.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS) if len(network.link_location) >= _THREADED_LINKS else 1


def summary(runs: dict[str, Run]) -> dict[str, Any]:
    """Return the runs' totals as plain data, which `perone evaluate --json` prints."""
    policies = {}
    for name, run in runs.items():
        entry: dict[str, object] = {"cost": run.cost, "violations": run.violations}
        if "ops" in runs:
            entry["regret"] = run.cost - runs["ops"].cost
        if run.lower_bound is not None:
            entry |= {"lower_bound": run.lower_bound, "converged": run.converged}
        policies[name] = entry | ({"setting": run.setting} if run.setting else {})
    return {"slots": len(next(iter(runs.values())).costs), "policies": policies}


def table(runs: dict[str, Run]) -> list[list[str]]:
    """Return the runs' totals as rows of text. The first row is the header."""
    rows = [["policy", "modelled cost", "violations", "regret", "note"]]
    least = min(run.cost for run in runs.values()) or 1
    # Every row gets the decimal places that show the least cost to six digits.
    places = int(np.clip(5 - np.floor(np.log10(least)), 0, 12))
    for name, run in runs.items():
        note = f"best in hindsight: {run.setting}" if run.setting else ""
        if run.lower_bound is not None:
            note = "" if run.converged else "STOPPED SHORT; "
            note += f"at least {run.lower_bound:,.{places}f}"
        regret = f"{run.cost - runs['ops'].cost:+,.{places}f}" if "ops" in runs else ""
        rows.append([name, f"{run.cost:,.{places}f}", f"{run.violations:,}", regret, note])
    return rows
