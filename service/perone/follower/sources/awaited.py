"""Which counters a feed has lately brought, and so which a slot waits for."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from perone.tables.object_names import JOINT
from perone.traces.count_slots import Block

PATIENCE_SLOTS = 8  # A counter that so many slots in a row have lacked is no longer waited for.


@dataclass
class Awaited:
    """`lacked` has, by column and cell, how many sent slots in a row have not brought it.

    A cell's relations count as one, since a report may list only those that had handovers.
    """

    lacked: dict[str, dict[str, int]] = field(default_factory=dict)

    def note(self, blocks: Iterable[Block]) -> None:
        for column, cells, _ in _brought(blocks):
            self.lacked.setdefault(column, {}).update(dict.fromkeys(cells, 0))

    def slot_was_sent(self, blocks: Iterable[Block]) -> None:
        aged = {
            column: {cell: n + 1 for cell, n in cells.items() if n + 1 < PATIENCE_SLOTS}
            for column, cells in self.lacked.items()
        }
        self.lacked = {column: cells for column, cells in aged.items() if cells}
        self.note(blocks)

    def have_come(self, blocks: Iterable[Block], seconds: float, cells: Collection[str]) -> bool:
        """Whether the blocks cover so many seconds of all that is awaited of these cells."""
        periods: dict[tuple[str, str], dict[float, float]] = {}
        for column, own, block in _brought(blocks):
            for cell in own:
                periods.setdefault((column, cell), {})[block.start] = block.seconds
        return all(
            sum(periods.get((column, cell), {}).values()) >= seconds
            for column, awaited in self.lacked.items()
            for cell in awaited
            if cell in cells
        )


def _brought(blocks: Iterable[Block]) -> Iterator[tuple[str, set[str], Block]]:
    for block in blocks:
        sources = {place.partition(JOINT)[0] for place in block.places if JOINT in place}
        cells = {place for place in block.places if JOINT not in place}
        for kind, own in ("", cells), ("relations/", sources):
            yield from ((kind + column, own, block) for column in block.columns if own)
