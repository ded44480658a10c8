"""The transfer of what was learned to an edited network, whose arrays may have other shapes."""

import math
from dataclasses import replace

import numpy as np

from perone.learning import forecast, perone
from perone.learning.forecast import Forecast
from perone.learning.memory import Memory
from perone.learning.outage import Outage
from perone.learning.predictor import Outlook, Predictor
from perone.model.matching import old_indices, take
from perone.model.network import Network
from perone.model.objective import Floats
from perone.optimum.expected import Plan

# After an edit, an affected location learns about as fast as in a window of this many slots.
_YOUNG_SLOTS = 36


class Carry:
    """Rewrites values that were learned on the network `old`, so that they fit the edited `new`.

    Locations and access points are matched by id, and links by the ids of both ends. An edit may
    therefore add, remove and reorder them, and whatever the edit leaves alone keeps its values.

    Attributes:
        relinked: [new locations], whether the edit changed a location's links or their rates.
    """

    def __init__(self, old: Network, new: Network) -> None:
        self.old, self.new = old, new
        # These arrays give each item of the new network its index in the old one, or −1 if it was
        # added. A link is identified by the number location × width + access point.
        self._locations = old_indices(old.locations, new.locations)
        self._access_points = old_indices(old.access_points, new.access_points)
        self._demands = self._locations
        if new.demand_ids is not new.locations:
            self._demands = old_indices(old.demand_ids, new.demand_ids)
        rows = self._locations[new.link_location]
        columns = self._access_points[new.link_access_point]
        width = len(old.access_points)
        self._links = old_indices(
            (old.link_location * width + old.link_access_point).tolist(),
            np.where((rows < 0) | (columns < 0), -1, rows * width + columns).tolist(),
        )
        same_rate = self.per_link(old.link_rate_bps) == new.link_rate_bps
        old_link_counts = self.per_location(np.bincount(old.link_location).astype(float))
        has_new_rate = new.location_min(same_rate.astype(float)) == 0
        self.relinked = has_new_rate | (old_link_counts != np.bincount(new.link_location))
        costs_changed = (old.objective, old.bps_per_unit) != (new.objective, new.bps_per_unit)
        self._must_relearn = self.relinked | costs_changed
        before, after = old.learner, new.learner
        # Whether the edit changed PerOnE's step size or start.
        self._is_retuned = (before.step_size, before.start) != (after.step_size, after.start)

    def per_location(self, values: Floats, new: float = 0) -> Floats:
        """Return `values` [..., old locations] rearranged as [..., new locations].

        A location that the edit added gets the value `new`.
        """
        return take(values, self._locations, new)

    def per_demand(self, values: Floats, new: float = 0) -> Floats:
        """Rearrange values like `per_location`, but along the network's `demand_ids`.

        Those differ from the locations in a network of neighbours, whose demand is per cell.
        """
        return take(values, self._demands, new)

    def per_access_point(self, values: Floats, new: float = 0) -> Floats:
        """Rearrange values like `per_location`, but by access point. An empty array stays empty."""
        return take(values, self._access_points, new) if len(values) else values

    def per_link(self, values: Floats, new: float = 0) -> Floats:
        """Rearrange values like `per_location`, but by link."""
        return take(values, self._links, new)

    def memory(self, held: Memory) -> Memory:
        """Return a window's memory for the new network.

        A location whose links are unchanged keeps its shares, even under a new step size or start.
        """
        age, change, outage, ledger = held.pattern.age, held.change, held.outage, held.ledger
        if ledger is None and self._is_retuned:
            ledger = held.window.theta
        return Memory(
            self._window(held.window, age),
            replace(held.pattern, demand=self.per_demand(held.pattern.demand, np.nan)),
            change and replace(change, mean=self.per_demand(change.mean)),
            outage and Outage(outage.down, self._window(outage.whole, age)),
            None if ledger is None else self._theta(ledger, replace(held.window, theta=ledger)),
        )

    def predictor(self, predictor: Predictor) -> Predictor:
        """Return the predictive learner's state for the new network.

        The plans keep their prices until the next slot, so unedited locations keep their shares.
        """
        outlooks = tuple(
            Outlook(self._forecast(outlook.forecast), self._plan(outlook.plan))
            for outlook in predictor.outlooks
        )
        next_forecast, plan = self._forecast(predictor.forecast), self._plan(predictor.plan)
        return replace(predictor, forecast=next_forecast, plan=plan, outlooks=outlooks)

    def _forecast(self, old: Forecast) -> Forecast:
        """Return the forecast for the new network. An added access point has no errors learned."""
        blank = forecast.start(self.new)
        return replace(
            old,
            demand=self.per_demand(old.demand),
            surprise=self.per_demand(old.surprise),
            last=self.per_demand(old.last),
            variance=self.per_access_point(old.variance, blank.variance[0]),
            evidence=self.per_access_point(old.evidence, blank.evidence[0]),
        )

    def _plan(self, plan: Plan | None) -> Plan | None:
        """Return the plan for the new network. An added access point gets no load, at price 1."""
        if plan is None:
            return None
        return Plan(self.per_access_point(plan.loads), self.per_access_point(plan.log_price))

    def _window(self, window: perone.Window, age: int) -> perone.Window:
        """Return PerOnE's state for the new network. `age` is the window's age in slots.

        Locations whose links or costs have changed are made to learn faster, as in a young window.
        """
        new, theta = self.new, window.theta
        if self._is_retuned:
            theta = perone.retune(self.old, window, new.learner).theta
        theta, scale = self._theta(theta, window), self.per_location(window.scale)
        if new.learner.step_size == "auto" and age > _YOUNG_SLOTS:
            # Shrinking Θ and its scale by one factor keeps the shares, but lets them move faster
            # again. The factor is a power of two, so that no rounding changes the shares.
            shrink = 0.5 ** round(math.log2(age / _YOUNG_SLOTS) / 2)
            factor = np.where(self._must_relearn, shrink, 1)
            theta, scale = theta * factor[new.link_location], scale * factor
        return perone.Window(theta, scale)

    def _theta(self, theta: Floats, window: perone.Window) -> Floats:
        """Return Θ [old links] as [new links].

        An added link starts at the mean Θ of its location's other links, weighted by their shares
        in `window`. It is then level with the links in use, so its rate alone sets its first share.
        """
        new, theta, kept = self.new, self.per_link(theta), self._links >= 0
        if kept.all():
            return theta
        # The tiny term gives a plain mean where all of a location's remaining links had no share.
        weights = self.per_link(perone.associate(self.old, window)) + 1e-200 * kept
        mean = new.location_sum(weights * theta) / np.maximum(new.location_sum(weights), 1e-300)
        return np.where(kept, theta, mean[new.link_location])
