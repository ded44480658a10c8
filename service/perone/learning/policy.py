"""PerOnE and the predictive learner for one slot, for a caller that stores the windows itself.

This module does not handle a late feed, an applied association that differs from the proposed one,
or running totals. For those, use `perone.Controller` or `perone.engine`.
"""

from dataclasses import dataclass
from typing import Any

from perone.learning import ensemble
from perone.learning.ensemble import PERONE
from perone.learning.learners.interface import Fallback
from perone.learning.memory import Memory
from perone.learning.predictor import Predictor, planned
from perone.model.network import Network
from perone.model.objective import Floats

__all__ = ["Fallback", "Predictor", "Step", "associate", "observe", "planned"]

_PREDICTIVE = "predictive"


@dataclass(frozen=True, eq=False)
class Step:
    """The result of observing one slot.

    Attributes:
        memory: the new memory of the slot's window.
        predictor: the predictive learner's new state, or None if that learner has never run.
        loads: by kind, the loads [access points] under each learner that ran.
        regret: how much the bound on the served learner's regret grew.
        fallback: why the predictive learner left the slot to PerOnE, if it did.
    """

    memory: Memory
    predictor: Predictor | None
    loads: dict[str, Floats]
    regret: float
    fallback: Fallback | None


def associate(network: Network, held: Memory, predictor: Predictor | None, slot: int) -> Floats:
    """Return the shares [links] to serve in `slot`. `held` is the memory of the slot's window."""
    return ensemble.propose(network, _states(network, predictor), held, slot).shares


def observe(
    network: Network,
    held: Memory,
    predictor: Predictor | None,
    slot: int,
    demand: Floats,
    *,
    coming: Memory | None,
    late: bool = False,
) -> Step:
    """Score a slot and learn from it.

    Args:
        held: the memory of the slot's window.
        predictor: the predictive learner's state, or None before its first slot.
        slot: the slot's start, in epoch seconds.
        demand: [locations].
        coming: the memory of the next slot's window, or None if that is the same window.
        late: whether a newer slot has already been observed. Then only the window learns.
    """
    states = _states(network, None if late else predictor)
    decision = ensemble.propose(network, states, held, slot)
    taught = ensemble.teach(
        network,
        states,
        held,
        decision,
        demand,
        other_window=lambda _: coming,
        network_now=network,
        delay_slots=0,
        late=late,
    )
    if not late:
        predictor = taught.states.get(_PREDICTIVE, predictor)
    fallback = decision.fallbacks.get(_PREDICTIVE)
    return Step(taught.window, predictor, taught.loads, taught.regret, fallback)


def _states(network: Network, predictor: Predictor | None) -> dict[str, Any]:
    """Return the states of the learners that run, in the form that `ensemble` takes."""
    if not network.learner.predicts:
        return {PERONE: None}
    return {PERONE: None, _PREDICTIVE: predictor or ensemble.learner(_PREDICTIVE).start(network)}
