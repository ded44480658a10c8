"""One slot as the pictures show it: each cell's load and shade, and what moved between cells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from perone.engine.scoring import flows_under_shares
from perone.model.access_network import AccessNetwork
from perone.model.cells import Flags, Indices
from perone.model.matching import old_indices, take
from perone.model.network import Network
from perone.model.objective import Floats, Objective
from perone.state.records import Flows, Receipt

# These are classes of `style.css`. The first four are blues, for the quarters of the range up to
# the threshold. "over" and "full" are oranges, and "out" means out of service.
SHADES = "q1", "q2", "q3", "q4", "over", "full", "unknown", "out"
_FULL_LOAD = 0.995
_NEAR_THRESHOLD = 0.85  # A load above this fraction of the threshold is described as near it.


def shade_indices(loads: Floats, objective: Objective, down: Flags | bool = False) -> Indices:
    """Return the index into `SHADES` for each load, in an array of any shape. NaN is unknown."""
    quarter = np.clip(np.nan_to_num(4 * loads / objective.load_threshold), 0, 3).astype(np.intp)
    over = objective.violated(loads)
    states = {  # The first state that applies wins.
        "out": np.broadcast_to(down, loads.shape),
        "unknown": np.isnan(loads),
        "full": over & (loads >= _FULL_LOAD),
        "over": over,
    }
    return np.select(list(states.values()), [SHADES.index(name) for name in states], quarter)


@dataclass(frozen=True)
class CellLoads:
    """One cell's loads, which `Moment` explains. `shade` is the item of `SHADES` for `shown`."""

    id: str
    shade: str
    baseline: float
    modelled: float
    shown: float


@dataclass(frozen=True)
class Move:
    """The load that steering moved from one cell to another.

    Attributes:
        load: the modelled load that the move took off the source.
        offset_db: the offset that caused the move, or None in a network of locations.
        why: a few words on the source's state with no controller, such as "overloaded". A source
            "makes room" if it takes load from an overloaded cell, and passes some of its own on.
    """

    source: CellLoads
    target: CellLoads
    load: float
    offset_db: int | None
    why: str


@dataclass(frozen=True, eq=False)
class Moment:
    """One slot of a network. Each array is [cells], and a load that is not known is NaN.

    Attributes:
        baseline: the modelled loads with no controller.
        modelled: the modelled loads under the association or the offsets that were in force.
        down: whether each cell was out of service.
        flows: the largest moves between cells, or None if they were not stored.
        measured: the loads that the cells reported, or None if no cell reported one.
    """

    network: AccessNetwork
    baseline: Floats
    modelled: Floats
    down: Flags
    flows: Flows | None
    measured: Floats | None = None

    @classmethod
    def from_receipt(cls, network: AccessNetwork, receipt: Receipt) -> "Moment":
        """Return the moment of a past slot, from the `receipt` that the service stored for it.

        Cells are matched by id, because the network may have been edited since that slot.
        """
        ids, flows = receipt.access_points or network.access_points, receipt.flows
        # If the cells have changed, `then` gives each present cell its index in the receipt, and
        # `now` gives each of the receipt's cells its present index. Both use −1 for none.
        then = None if ids == network.access_points else old_indices(ids, network.access_points)
        if flows and then is not None:
            now = old_indices(network.access_points, ids)
            flows = _subset(flows, (now[flows.source] >= 0) & (now[flows.target] >= 0))
            source, target = (now[end].astype(np.uint16) for end in (flows.source, flows.target))
            flows = replace(flows, source=source, target=target)

        def aligned(loads: np.ndarray | None) -> Floats:
            if loads is None:
                return np.full(len(network.access_points), np.nan)
            loads = np.asarray(loads, np.float64)
            return loads if then is None else take(loads, then, np.nan)

        baseline, modelled = aligned(receipt.baseline_loads), aligned(receipt.loads)
        measured = aligned(receipt.measured.loads) if receipt.measured else None
        down = network.flagged(receipt.unavailable)
        return cls(network, baseline, modelled, down, flows, measured)

    @classmethod
    def from_shares(cls, network: Network, shares: Floats, demand: Floats) -> "Moment":
        """Return the modelled moment for `demand` [locations] under `shares` [links]."""
        loads = network.strongest_loads(demand), network.loads(shares, demand)
        moved = flows_under_shares(network, shares, demand)
        return cls(network, *loads, network.flagged(network.down), moved)

    @property
    def shown(self) -> Floats:
        """Return the loads that colour the cells: measured if there are any, or else modelled."""
        return self.modelled if self.measured is None else self.measured

    @cached_property
    def busiest(self) -> list[int]:
        """Return the indices of all cells, by the higher of baseline and shown load, descending."""
        highest = np.nan_to_num(np.fmax(self.baseline, self.shown))
        return [int(cell) for cell in np.argsort(-highest, kind="stable")]

    @cached_property
    def _shades(self) -> Indices:
        return shade_indices(self.shown, self.network.objective, self.down)

    def cell(self, index: int) -> CellLoads:
        """Return the loads of the cell with this index."""
        loads = (float(each[index]) for each in (self.baseline, self.modelled, self.shown))
        return CellLoads(self.network.access_points[index], SHADES[self._shades[index]], *loads)

    def moves(
        self, most: int, touching: int | None = None, among: Flags | None = None
    ) -> list[Move]:
        """Return up to `most` moves. Those out of overloaded cells come first, each group by size.

        Args:
            touching: the index of a cell. If given, only moves from or to that cell are returned.
            among: a mask [cells]. If given, only moves between marked cells are returned.
        """
        if not (flows := self.flows):
            return []
        objective = self.network.objective
        over = objective.violated(self.baseline)
        relieving = set(flows.target[over[flows.source]].tolist())

        def reason(source: int) -> str:
            if over[source]:
                return "overloaded"
            if self.baseline[source] > _NEAR_THRESHOLD * objective.load_threshold:
                return "near the threshold"
            return "makes room" if source in relieving else "not overloaded"

        if touching is not None:
            flows = _subset(flows, (flows.source == touching) | (flows.target == touching))
        if among is not None:
            flows = _subset(flows, among[flows.source] & among[flows.target])
        moves = []
        for k in np.argsort(~over[flows.source], kind="stable")[:most]:  # Flows are sorted by size.
            source, target = self.cell(flows.source[k]), self.cell(flows.target[k])
            offset_db = None if flows.offset_db is None else int(flows.offset_db[k])
            why = reason(int(flows.source[k]))
            moves.append(Move(source, target, float(flows.load[k]), offset_db, why))
        return moves


def _subset(flows: Flows, kept: Flags) -> Flows:
    """Return the flows that the mask `kept` marks."""
    offsets_db = None if flows.offset_db is None else flows.offset_db[kept]
    return Flows(flows.source[kept], flows.target[kept], flows.load[kept], offsets_db)
