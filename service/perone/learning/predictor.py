"""The predictive learner's state, and the functions that make the plans in it."""

from dataclasses import dataclass, replace

import numpy as np

from perone.learning.forecast import Forecast
from perone.learning.guard import Guard
from perone.model.network import Network
from perone.model.objective import Floats
from perone.optimum.expected import Plan, plan_slot


@dataclass(frozen=True, eq=False)
class Outlook:
    """The forecast for one slot, and the plan made from it. The plan is None if planning failed."""

    forecast: Forecast
    plan: Plan | None = None


@dataclass(frozen=True, eq=False)
class Predictor:
    """The predictive learner's state.

    Attributes:
        forecast: the forecast for the slot after the newest observed one.
        guard: the state of the fallback, which says how far plans are trusted over PerOnE.
        plan: the plan for that same slot. It is None if the feed has a delay or planning failed.
        delay_slots: the feed's delay when the newest slot was learned.
        outlooks: if the feed has a delay, the outlooks of the slots that are decided but not yet
            observed, oldest first. The last one holds the spread and the gain that were learned for
            forecasts across that delay.
    """

    forecast: Forecast
    guard: Guard
    plan: Plan | None = None
    delay_slots: int = 0
    outlooks: tuple[Outlook, ...] = ()

    def outlook(self, slot: int) -> Outlook | None:
        """Return the forecast and the plan for this slot, or None if there is no such forecast."""
        for outlook in self.outlooks:
            if outlook.forecast.slot == slot:
                return outlook
        is_next = self.forecast.slot == slot and not self.delay_slots
        return Outlook(self.forecast, self.plan) if is_next else None


def planned(network: Network, predictor: Predictor) -> Predictor:
    """Return the predictor with each plan made again for `network`, starting from the old plan."""
    outlooks = tuple(
        Outlook(outlook.forecast, plan_for(network, outlook.forecast, outlook.plan))
        for outlook in predictor.outlooks
    )
    plan = None if predictor.delay_slots else plan_for(network, predictor.forecast, predictor.plan)
    return replace(predictor, plan=plan, outlooks=outlooks)


def plan_for(network: Network, forecast: Forecast, earlier: Plan | None) -> Plan | None:
    """Return the plan for a forecast, or None if the search fails. It starts from `earlier`."""
    start: Floats = earlier.loads if earlier else np.zeros(len(network.access_points))
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return plan_slot(network, forecast.demand, forecast.spread, start)
    except FloatingPointError:
        return None
