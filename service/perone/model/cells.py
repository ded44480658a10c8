"""A checked network of neighbours, as arrays."""

import weakref
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from perone.model.matching import old_indices, take
from perone.model.objective import Floats
from perone.model.spans import spanned

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
WholeDb = NDArray[np.int8]

_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells and their relations. The first three fields are [cells], the next five [relations].

    An unknown `carrier` is None, and an unknown `bandwidth_hz` or count of `handovers` is NaN.
    A relation leads from the cell `source` to the cell `target`, which index `ids`. No relation
    leads to its own source or is given twice. `today_db` is the released name of `baseline_db`.
    `own_max_db` is [relations] too: NaN, or a limit that replaces `max_offset_db`.
    """

    ids: tuple[str, ...]
    carrier: tuple[str | None, ...]
    bandwidth_hz: Floats
    source: Indices
    target: Indices
    handovers: Floats
    today_db: Floats
    locked: Flags
    hysteresis_db: float = 2.0
    max_offset_db: float = 10.0
    max_step_db: float = 4.0
    own_max_db: Floats | None = None
    only_for_overloads: bool = False

    @cached_property
    def reach_db(self) -> Floats:
        """[relations]: how far each may be from its baseline."""
        own_db = np.nan if self.own_max_db is None else self.own_max_db
        return np.where(self.locked, 0, np.where(np.isnan(own_db), self.max_offset_db, own_db))

    @property
    def baseline_db(self) -> Floats:
        """[relations]: the operator's own offsets, each in Q-OffsetRange."""
        return self.today_db

    @cached_property
    def carrier_index(self) -> Indices:
        """[cells]: a number for each carrier, and 0 for an unknown one."""
        numbers = {name: n for n, name in enumerate(dict.fromkeys((None, *self.carrier)))}
        return np.array([numbers[name] for name in self.carrier], np.intp)

    @cached_property
    def crosses_carriers(self) -> Flags:
        """[relations]. A cell whose carrier is unknown is taken to share its neighbours'."""
        source, target = self.carrier_index[self.source], self.carrier_index[self.target]
        return np.asarray((source != target) & (source * target > 0))

    @cached_property
    def relations(self) -> list[tuple[str, str]]:
        """The ids of each relation's source and target."""
        ends = zip(self.source.tolist(), self.target.tolist(), strict=True)
        return [(self.ids[source], self.ids[target]) for source, target in ends]

    @cached_property
    def reverse(self) -> Indices:
        """Each relation's opposite, or −1 if it is listed one way only."""
        return old_indices(self.relations, [(target, source) for source, target in self.relations])

    def named(self, offsets_db: np.ndarray, kept: Indices | None = None) -> list[dict[str, object]]:
        """Offsets [relations] as answers give them, `[{from, to, offset_db}]`; or just some."""
        pairs, values = self.relations, offsets_db.astype(int).tolist()
        chosen = range(len(pairs)) if kept is None else kept.tolist()
        return [{"from": pairs[r][0], "to": pairs[r][1], "offset_db": values[r]} for r in chosen]

    @cached_property
    def relation_index(self) -> dict[tuple[str, str], int]:
        """Each relation's place, by the ids of its source and target."""
        return {pair: index for index, pair in enumerate(self.relations)}

    def joining(self, sources: Indices, targets: Indices) -> Indices:
        """The relation from each of these cells to its like among `targets`, or −1."""
        order, keys = self._by_ends
        wanted = sources * len(self.ids) + targets
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[places] == wanted, order[places], -1)

    def leaving(self, sources: Indices) -> tuple[Indices, Indices]:
        """Every relation that leaves one of these cells, and that cell's place among them."""
        order, keys = self._by_ends
        first, end = np.searchsorted(keys, np.array([sources, sources + 1]) * len(self.ids))
        found, place = spanned(first, end)
        return order[found], place

    @cached_property
    def _by_ends(self) -> tuple[Indices, Indices]:
        order = np.argsort(keys := self.source * len(self.ids) + self.target)
        return order, keys[order]

    def indices_in(self, old: "Cells") -> Indices:
        """Each relation's index among those of `old`, or −1. The newest answer is remembered."""
        known = vars(self).get("_indices_in")
        if not known or known[0]() is not old:
            known = vars(self)["_indices_in"] = (
                weakref.ref(old),
                old_indices(old.relations, self.relations),
            )
        return cast(Indices, known[1])

    def carried(self, old: "Cells", values: np.ndarray, added: Floats | float) -> NDArray[Any]:
        """Values for the relations of `old`, in this order. A new relation gets `added`."""
        places = self.indices_in(old)
        return np.where(places < 0, added, take(values, places, 0)).astype(values.dtype)

    def paired(self, chosen: Flags) -> Flags:
        """The `chosen` relations and their opposites."""
        return chosen | (chosen[self.reverse] & (self.reverse >= 0))

    def examples(self, chosen: Flags, offsets_db: np.ndarray) -> str:
        """The first few of the `chosen` relations with their offsets, for a message."""
        first = np.flatnonzero(chosen)[:_MOST_NAMED].tolist()
        named = (
            "{!r} to {!r} at {:+g} dB".format(*self.relations[r], offsets_db[r]) for r in first
        )
        more = int(chosen.sum()) - len(first)
        return ", ".join(named) + f" and {more:,} more" * bool(more)

    def opposite(self, values: Floats, missing: float) -> Floats:
        """For each relation, its opposite's value, or `missing` if it has none."""
        return take(values, self.reverse, missing)

    def sum_from(self, values: Floats) -> Floats:
        """For each cell, the sum over the relations that leave it."""
        return sum_by(self.source, values, len(self.ids))

    def sum_to(self, values: Floats) -> Floats:
        """For each cell, the sum over the relations that lead to it."""
        return sum_by(self.target, values, len(self.ids))

    def touching(self, chosen: Flags) -> Flags:
        """The relations that have one of the `chosen` cells at either end."""
        return chosen[self.source] | chosen[self.target]

    def beside(self, chosen: Flags) -> Flags:
        """The cells that have a relation to or from one of the `chosen` cells."""
        ends = chosen.astype(np.float64)
        return self.sum_from(ends[self.target]) + self.sum_to(ends[self.source]) > 0

    def ends_of(self, chosen: Flags) -> Flags:
        """The cells at either end of the `chosen` relations."""
        ends = np.zeros(len(self.ids), np.bool_)
        ends[self.source[chosen]] = ends[self.target[chosen]] = True
        return ends


def sum_by(group: Indices, values: Floats, groups: int) -> Floats:
    """The sum of the values in each group."""
    return np.asarray(np.bincount(group, values, groups), np.float64)
