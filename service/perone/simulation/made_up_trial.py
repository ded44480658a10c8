from perone.simulation.closed_loop import PAIRS as PAIRS  # FORWARDER
from perone.simulation.closed_loop import MadeUpTrial as MadeUpTrial  # FORWARDER
