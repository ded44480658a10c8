"""PerOnE behind the learners' interface. It always runs, because the others fall back to it."""

from perone.learning import memory, perone
from perone.learning.carry import Carry
from perone.learning.learners.interface import Learned, Lesson, OnlineLearner, Proposal
from perone.learning.memory import Memory
from perone.model.network import Network


class PerOnE(OnlineLearner[None]):
    """The learner of the kind "perone". It keeps all it knows in the windows, so its state is None.

    With a late feed, it takes the gradient at the shares that it proposed for the slot, and not at
    the shares that it would propose now. The bound on regret therefore holds for what was served.
    """

    def start(self, network: Network) -> None:
        return None

    def propose(self, network: Network, state: None, window: Memory, slot: int) -> Proposal:
        return Proposal(perone.associate(network, memory.adapt(network, window).window))

    def learn(self, state: None, lesson: Lesson) -> Learned[None]:
        network = lesson.network
        window = memory.adapt(network, lesson.window)
        window, regret = memory.learn(network, window, lesson.shares, lesson.loads, lesson.demand)
        return Learned(None, window, regret)

    def carry(self, carry: Carry, state: None) -> None:
        return None
