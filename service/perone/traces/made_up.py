"""Re-exports `made_up_city` from `perone.simulation`, because this import path is released."""

from perone.simulation.made_up_city import made_up_city as made_up_city
