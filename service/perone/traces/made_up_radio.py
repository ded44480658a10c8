"""Re-exports `perone.simulation.made_up_radio`, because this import path is released."""

from perone.simulation.made_up_radio import *  # noqa: F403
