"""The network that the learners see: every cell's core, then every band of every relation."""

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
from perone.steering import borders, response
from perone.steering.borders import Borders
from perone.steering.response import Response


@dataclass(frozen=True, eq=False, kw_only=True)
class MadeUpNetwork(Network):
    """Its demand is [cells]: each one's own load, of which a location holds a known part.

    So the learners forecast and remember one number per cell. A core has one link, to its cell. A
    band has two: to its relation's source, and to its target.

    Attributes:
        owner: [locations], the cell whose own users are there.
        part: [locations], of that cell's own load.
    """

    borders: Borders
    owner: Indices
    part: Floats

    @property
    def demand_ids(self) -> tuple[str, ...]:
        return self.access_points

    def location_demand(self, demand: Floats) -> Floats:
        return self.part * demand[self.owner]

    def loads(self, shares: Floats, demand: Floats) -> Floats:
        # Its rates change with every slot, so a matrix of them would serve once.
        links, cell, owner, part = self._peopled
        carried = shares[links] * (self.unit_load[links] * (part * demand[owner]))
        return sum_by(cell, carried, len(self.access_points))

    @cached_property
    def _peopled(self) -> tuple[Indices | slice, Indices, Indices, Floats]:
        """The links that have users, with their cells, owners and parts.

        Where steering is only for overloads, the bands of all quiet cells have none.
        """
        links = slice(None) if self.part.all() else np.flatnonzero(self.per_link(self.part))
        location = self.link_location[links]
        return links, self.link_access_point[links], self.owner[location], self.part[location]

    def strongest_loads(self, demand: Floats) -> Floats:
        return self.loads(self.strongest, demand)

    @cached_property
    def strongest(self) -> Floats:
        """Every location on its own cell, as under the baseline."""
        own = self.link_access_point == self.owner[self.link_location]
        return np.asarray(own & ~self.link_down, np.float64)

    def _reduce(self, join: np.ufunc, per_link: Floats) -> Floats:
        cores = len(self.access_points)
        return np.concatenate(
            [per_link[:cores], join(per_link[cores::2], per_link[cores + 1 :: 2])]
        )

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

    def shares_away(self, shares: Floats) -> Floats:
        """Of shares [links], each band's share on its target."""
        return shares[len(self.access_points) + 1 :: 2]

    def all_demand(self, learned: Response, own: Floats) -> Floats:
        """[locations]: for these own loads [cells], with the parts that were learned."""
        return _parts(self.borders, learned) * own[self.owner]

    def corrected(self, learned: Response, most_db: Floats | None = None) -> "MadeUpNetwork":
        """With the parts that were learned, and with rates that are cautious, to plan with.

        Users beyond the shift `most_db` [relations] are not to be moved, and count as the core's.
        """
        rates = _link_rates(self.borders, response.cautious_costs(self.borders, learned))
        part = _parts(self.borders, learned, most_db)
        return self.with_rates(rates, part=part)


def made_up(network: AccessNetwork, cells: Cells) -> MadeUpNetwork:
    """For a network with these cells, all in service, before anything is learned."""
    bands = borders.build(cells)
    cores, relation = np.arange(len(cells.ids)), bands.relation
    ends = np.column_stack([cells.source[relation], cells.target[relation]])
    return MadeUpNetwork(
        access_points=cells.ids,
        locations=cast(tuple[str, ...], _LocationIds(bands)),
        link_location=np.r_[cores, len(cores) + np.repeat(np.arange(len(relation)), 2)],
        link_access_point=np.r_[cores, ends.ravel()],
        link_rate_bps=_link_rates(bands, bands.cost),
        link_signal_db=_per_link(bands, 0.0, -bands.start_db - bands.depth_db / 2),
        bps_per_unit=1.0,
        objective=network.objective,
        schedule=network.schedule,
        learner=network.learner,
        feed=network.feed,
        borders=bands,
        owner=np.r_[cores, ends[:, 0]],
        part=_parts(bands, response.start(bands)),
    )


class _LocationIds(Sequence[str]):
    """Ids of a location's cells and depth, which outlast edits. Only an edit spells them out."""

    def __init__(self, bands: Borders) -> None:
        self._bands = bands

    def __len__(self) -> int:
        return len(self._bands.cells.ids) + len(self._bands.relation)

    def __iter__(self) -> Iterator[str]:
        bands = self._bands
        yield from map(json.dumps, bands.cells.ids)
        pairs = [json.dumps(pair) for pair in bands.cells.relations]
        for relation, start_db in zip(
            bands.relation.tolist(), bands.start_db.tolist(), strict=True
        ):
            yield f"{pairs[relation]}{start_db}"

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]


def _parts(bands: Borders, learned: Response, most_db: Floats | None = None) -> Floats:
    """[locations]: a core holds what its cell's bands leave."""
    band_parts = response.parts(bands, learned)
    if most_db is not None:
        band_parts = band_parts * bands.within(most_db)
    return np.concatenate([1 - bands.cells.sum_from(bands.per_relation(band_parts)), band_parts])


def _link_rates(bands: Borders, cost: Floats) -> Floats:
    """The rates [links] at which each band costs its target `cost` times as much as its source."""
    return _per_link(bands, 1.0, 1 / cost)


def _per_link(bands: Borders, home: float, away: Floats) -> Floats:
    values = np.full(len(bands.cells.ids) + 2 * len(away), home)
    values[len(bands.cells.ids) + 1 :: 2] = away
    return values
