"""The interface that every learner implements, and the values that pass through it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, Literal, TypeVar

from perone.learning.carry import Carry
from perone.learning.forecast import Forecast
from perone.learning.memory import Memory
from perone.model.network import Network
from perone.model.objective import Floats

State = TypeVar("State")

Fallback = Literal["not_next", "planning_failed"]
"""Why a learner leaves a slot to PerOnE.

"not_next" means that the learner planned for a different slot, or has not planned yet.
"planning_failed" means that it tried to plan this slot, but the search did not converge.
"""


@dataclass(frozen=True, eq=False)
class Proposal:
    """The association that a learner proposes for one slot.

    Attributes:
        shares: [links].
        trust: the weight of these shares, from 0 to 1. If the learner is served, the network gets
            trust × shares + (1 − trust) × PerOnE's shares.
    """

    shares: Floats
    trust: float = 1.0


@dataclass(frozen=True, eq=False)
class Lesson:
    """One observed slot, with all that a learner needs to learn from it.

    Attributes:
        network: the network as it was in the slot, with the outages of that time.
        network_now: the network with the present outages. Plans are made for this one.
        slot: the slot's start, in epoch seconds.
        demand: [locations].
        late: whether the slot arrived out of order, after a newer one had been learned. This is
            unrelated to `delay_slots`, by which all slots are delayed alike.
        delay_slots: the feed's delay. The next slot to decide is 1 + `delay_slots` after this one.
        proposed: whether the learner had a proposal for this slot.
        shares: [links], the learner's proposal, or PerOnE's if the learner had none.
        loads: [access points], modelled under `shares`.
        perone_loads: [access points], modelled under PerOnE's shares.
        window: the memory of the slot's window. PerOnE learns first, so the other learners receive
            the memory as PerOnE has updated it.
        other_window: takes the start of another slot, and returns the memory of that slot's window.
            It returns None if both slots are in the same window.
    """

    network: Network
    network_now: Network
    slot: int
    demand: Floats
    late: bool
    delay_slots: int
    proposed: bool
    shares: Floats
    loads: Floats
    perone_loads: Floats
    window: Memory
    other_window: Callable[[int], Memory | None]


@dataclass(frozen=True, eq=False)
class Learned(Generic[State]):
    """The result of learning one slot.

    Attributes:
        state: the learner's new state.
        window: the new memory of the slot's window, or None if the learner left it unchanged.
        regret: how much PerOnE's bound on regret grew. The other learners leave this at 0.
        trust: for a learner that is mixed with PerOnE, the weight of its proposals from now on.
    """

    state: State
    window: Memory | None = None
    regret: float = 0.0
    trust: float | None = None


class OnlineLearner(ABC, Generic[State]):
    """A learner: a set of pure functions over an explicit state.

    Attributes:
        state_type: the frozen dataclass of the state. It is None for a learner that keeps all it
            knows in the windows' memories.
        part: the name under which the state is stored. If it is None, the name is `learner:KIND`.
    """

    state_type: ClassVar[type | None] = None
    part: ClassVar[str | None] = None

    @abstractmethod
    def start(self, network: Network) -> State:
        """Return the state of a learner that has seen no slot."""

    @abstractmethod
    def propose(self, network: Network, state: State, window: Memory, slot: int) -> Proposal:
        """Return the proposal for `slot`. A link that is out of service must get no share.

        `window` is the memory of the slot's window. This method is called only for a slot for which
        `fallback` returns None.
        """

    @abstractmethod
    def learn(self, state: State, lesson: Lesson) -> Learned[State]:
        """Return the state after learning one observed slot."""

    @abstractmethod
    def carry(self, carry: Carry, state: State) -> State:
        """Return the state rewritten to fit an edited network."""

    def fallback(self, state: State, slot: int) -> Fallback | None:
        """Return the reason why the learner has no proposal for `slot`, or None if it has one."""
        return None

    def expects(self, state: State, slot: int) -> Forecast | None:
        """Return the learner's forecast for `slot`, or None if it has none.

        In a network of neighbours, offsets are evaluated against this forecast.
        """
        return None

    def replan(self, network: Network, state: State) -> State:
        """Return the state after access points have gone out of service or come back."""
        return state

    def fits(self, network: Network, state: State) -> bool:
        """Return whether a state that was read from a backup can belong to this network."""
        return True
