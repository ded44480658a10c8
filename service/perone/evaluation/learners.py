"""The learners played on a trace, through the same engine that the service calls."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from perone.engine.kinds import engine_network
from perone.engine.slot import LearnedSlot, observe
from perone.evaluation.runs import Run, scored
from perone.learning import policy
from perone.learning.ensemble import PERONE
from perone.model.document import Learner
from perone.model.kinds import LEARNER_CLASSES
from perone.model.network import Network
from perone.state.parts import State, learner_part
from perone.state.records import CheckedObservation, Totals
from perone.traces.trace import Trace


def observed(network: Network, trace: Trace) -> Iterator[tuple[State, LearnedSlot]]:
    """Feed the trace to the engine, and yield the new state and the result of each slot."""
    run, state = engine_network(network), State(Totals(down=network.down))
    for time, demand in zip(trace.times.tolist(), trace.demand, strict=True):
        # A trace of a network of neighbours holds measured loads.
        figures = (demand, None) if run.learns_from == "demand" else (None, demand)
        slot = CheckedObservation(network.schedule.slot_at(time), *figures)
        state, score = observe(run, state, slot)
        yield state, score


def with_estimates(network: Network, trace: Trace) -> Trace:
    """Return the trace with each unmeasured (NaN) demand estimated as the service would do it."""
    if not np.isnan(trace.demand).any():
        return trace
    alone = replace(network, learner=Learner(), feed=None)
    return replace(trace, demand=np.array([s.estimate.demand for _, s in observed(alone, trace)]))


def steps(network: Network, trace: Trace) -> Iterator[policy.Step]:
    """Yield the result of each slot, like `observed`, but as a `perone.learning.policy.Step`."""
    for state, score in observed(network, trace):
        taught, predictor = score.taught, state.get(learner_part("predictive"))
        fallback = score.decision.fallbacks.get("predictive")
        yield policy.Step(taught.window, predictor, taught.loads, taught.regret, fallback)


def both_learners(
    network: Network, trace: Trace, kinds: Sequence[str] | None = None
) -> dict[str, Run]:
    """Return the run of each learner by its kind, whichever learner the network selects.

    The learners are PerOnE and the predictive learner, and they share one pass over the trace.
    If `kinds` is given, learners that it does not name may be left out. PerOnE always runs.
    """
    others = [kind for kind in kinds or LEARNER_CLASSES if kind != PERONE]
    settings = {"kind": others[0] if others else PERONE, "shadow": len(others) > 1}
    shadowed = replace(network, learner=network.learner.model_copy(update=settings))
    loads = [score.taught.loads for _, score in observed(shadowed, trace)]
    return {kind: scored(network, np.array([row[kind] for row in loads])) for kind in loads[0]}
