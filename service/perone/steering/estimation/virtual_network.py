"""The network that the learners see: a virtual location for every core and for every band.

The learners know only locations, links and demand. Presenting the border model in those terms lets
the same learners run on a network of neighbours. Clients never see these locations.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from perone.model.access_network import AccessNetwork
from perone.model.cells import Cells, Indices, sum_by
from perone.model.network import Network
from perone.model.objective import Floats
from perone.steering.estimation.borders import BorderModel, build_border_model
from perone.steering.estimation.response import OffsetResponse, band_fractions, cautious_band_costs


@dataclass(frozen=True, eq=False, kw_only=True)
class VirtualNetwork(Network):
    """A network of locations whose demand is given per cell, as that cell's own load.

    The learners therefore forecast one number per cell. The cores come first, each with one link
    to its cell. The bands follow, each with a link to its relation's source and then one to its
    target. Several methods of `Network` are overridden to make use of that fixed order.

    Attributes:
        owner: [locations], the cell that serves the location at the baseline.
        fraction: [locations], the location's fraction of that cell's own load.
    """

    borders: BorderModel
    owner: Indices
    fraction: Floats

    @property
    def demand_ids(self) -> tuple[str, ...]:
        return self.access_points

    def location_demand(self, demand: Floats) -> Floats:
        return self.fraction * demand[self.owner]

    def loads(self, shares: Floats, demand: Floats) -> Floats:
        # The rates change with every slot, so building a matrix of them would not pay.
        links, cell, owner, fraction = self._links_with_users
        carried = shares[links] * (self.unit_load[links] * (fraction * demand[owner]))
        return sum_by(cell, carried, len(self.access_points))

    @cached_property
    def _links_with_users(self) -> tuple[Indices | slice, Indices, Indices, Floats]:
        """The links whose location has users, with each one's cell, owner and fraction.

        When the network is steered only against overloads, the bands of quiet cells have no users.
        """
        links = slice(None) if self.fraction.all() else np.flatnonzero(self.per_link(self.fraction))
        location = self.link_location[links]
        return links, self.link_access_point[links], self.owner[location], self.fraction[location]

    def strongest_loads(self, demand: Floats) -> Floats:
        return self.loads(self.strongest, demand)

    @cached_property
    def strongest(self) -> Floats:
        """The shares [links] at the baseline, where every location is served by its owner."""
        own = self.link_access_point == self.owner[self.link_location]
        return np.asarray(own & ~self.link_down, np.float64)

    def _reduce(self, join: np.ufunc, per_link: Floats) -> Floats:
        cores = len(self.access_points)
        per_band = join(per_link[cores::2], per_link[cores + 1 :: 2])
        return np.concatenate([per_link[:cores], per_band])

    def per_link(self, per_location: Floats) -> Floats:
        cores, values = len(self.access_points), np.empty(len(self.link_location))
        values[:cores] = per_location[:cores]
        values[cores::2] = values[cores + 1 :: 2] = per_location[cores:]
        return values.astype(per_location.dtype, copy=False)

    def softmax(self, logits: Floats) -> Floats:
        if self.down:
            return super().softmax(logits)
        cores, shares = len(self.access_points), np.empty(len(logits))
        shares[:cores] = 1
        odds = np.exp(np.clip(logits[cores + 1 :: 2] - logits[cores::2], -600, 600))
        shares[cores::2] = home = 1 / (1 + odds)
        shares[cores + 1 :: 2] = odds * home
        return shares

    def shares_on_targets(self, shares: Floats) -> Floats:
        """Return each band's share on its relation's target, from the shares [links]."""
        return shares[len(self.access_points) + 1 :: 2]

    def learned_demand(self, response: OffsetResponse, own_loads: Floats) -> Floats:
        """Return the demand [locations] for these own loads [cells], with the learned fractions."""
        return _location_fractions(self.borders, response) * own_loads[self.owner]

    def corrected(self, response: OffsetResponse, max_shift_db: Floats | None) -> "VirtualNetwork":
        """Return the network to plan on, which has the learned fractions and cautious rates.

        Users beyond `max_shift_db` [relations] must not be moved, so they are counted in the core.
        """
        rates = _link_values(self.borders, 1.0, 1 / cautious_band_costs(self.borders, response))
        fraction = _location_fractions(self.borders, response, max_shift_db)
        return self.with_rates(rates, fraction=fraction)


def build_virtual_network(network: AccessNetwork, cells: Cells) -> VirtualNetwork:
    """Build the virtual network for these cells, with all in service and nothing learned."""
    borders = build_border_model(cells)
    cores, relation = np.arange(len(cells.ids)), borders.relation
    ends = np.column_stack([cells.source[relation], cells.target[relation]])
    return VirtualNetwork(
        access_points=cells.ids,
        locations=cast(tuple[str, ...], _LocationIds(borders)),
        link_location=np.r_[cores, len(cores) + np.repeat(np.arange(len(relation)), 2)],
        link_access_point=np.r_[cores, ends.ravel()],
        link_rate_bps=_link_values(borders, 1.0, 1 / borders.cost),
        link_signal_db=_link_values(borders, 0.0, -borders.start_db - borders.depth_db / 2),
        bps_per_unit=1.0,
        objective=network.objective,
        schedule=network.schedule,
        learner=network.learner,
        feed=network.feed,
        borders=borders,
        owner=np.r_[cores, ends[:, 0]],
        fraction=_location_fractions(borders, OffsetResponse.prior(len(cells.source))),
    )


class _LocationIds(Sequence[str]):
    """The virtual locations' ids, which are built on demand because only an edit needs them.

    An id consists of the location's cells and its depth, so it stays the same across edits.
    """

    def __init__(self, borders: BorderModel) -> None:
        self._borders = borders

    def __len__(self) -> int:
        return len(self._borders.cells.ids) + len(self._borders.relation)

    def __iter__(self) -> Iterator[str]:
        borders = self._borders
        yield from map(json.dumps, borders.cells.ids)
        pairs = [json.dumps(pair) for pair in borders.cells.relations]
        bands = zip(borders.relation.tolist(), borders.start_db.tolist(), strict=True)
        yield from (f"{pairs[relation]}{start_db}" for relation, start_db in bands)

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]


def _location_fractions(
    borders: BorderModel, response: OffsetResponse, max_shift_db: Floats | None = None
) -> Floats:
    """Return each location's fraction of its owner's load. A core holds what the bands leave."""
    fractions = band_fractions(borders, response)
    if max_shift_db is not None:
        fractions = fractions * borders.moved_by(max_shift_db)
    return np.concatenate([1 - borders.cells.sum_from(borders.per_relation(fractions)), fractions])


def _link_values(borders: BorderModel, on_owner: float, on_target: Floats) -> Floats:
    """Return a value for each link: one for all links to an owner, and one per band's target."""
    values = np.full(len(borders.cells.ids) + 2 * len(on_target), on_owner)
    values[len(borders.cells.ids) + 1 :: 2] = on_target
    return values
