"""How a window learns during an outage, and recovers from it.

While an access point is down, its locations learn new shares from costs that say nothing about
normal days. So a second window goes on learning as if nothing were down, and takes over when the
access point is back.
"""

from dataclasses import dataclass

import numpy as np

from perone.learning.perone import Window
from perone.model.network import Network


@dataclass(frozen=True, eq=False)
class Outage:
    """A window's state during an outage.

    Attributes:
        down: the access points that are out of service.
        whole: the second window, which learns as if all access points were in service.
    """

    down: tuple[str, ...]
    whole: Window


def adapt(network: Network, window: Window, outage: Outage | None) -> tuple[Window, Outage | None]:
    """Return the window and its outage, brought up to date with the access points that are down.

    When an outage begins, the second window starts as a copy of the first. When an access point
    comes back, its locations take their state from the second window. This function is applied
    whenever a window is read, so that an outage does not have to rewrite all windows.
    """
    if not outage:
        return window, Outage(network.down, window) if network.down else None
    # An access point that an edit has removed does not count as back in service, so its locations
    # keep what they learned without it.
    back = set(outage.down).intersection(network.access_points).difference(network.down)
    if not network.down and len(back) == len(outage.down):
        return outage.whole, None
    if back:
        reconnected = network.linked_to(back)
        theta = np.where(reconnected[network.link_location], outage.whole.theta, window.theta)
        window = Window(theta, np.where(reconnected, outage.whole.scale, window.scale))
    return window, Outage(network.down, outage.whole) if network.down else None
