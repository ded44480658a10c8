"""The parts of the state that only a network of neighbours has."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from perone.engine import events
from perone.engine.parts import PartKind
from perone.engine.stored_values import no_values
from perone.learning.carry import Carry
from perone.measuring.days import Days
from perone.measuring.trial import Trial, TrialCells
from perone.model.cells import Cells, Indices, WholeDb
from perone.model.matching import old_indices, take
from perone.model.network import Network
from perone.model.objective import Floats
from perone.steering import estimate
from perone.steering.borders import Borders
from perone.steering.caps import Caps
from perone.steering.earning import Earned
from perone.steering.equipment import Equipment
from perone.steering.harm import Watch
from perone.steering.inert import Effects
from perone.steering.made_up_locations import MadeUpNetwork
from perone.steering.switch import Switch
from perone.steering.value_sets import ValueSets

ESTIMATE, SILENCE = "estimate", "silence"
EQUIPMENT, SWITCH, OWN_VALUES, LEFT_BEHIND = "equipment", "switch", "own_values", "left_behind"
CAPS, EARNED, EFFECTS = "caps", "earned", "effects"
DAYS, TRIAL, TRIAL_CELLS = "days", "trial", "trial_cells"
RELATION_FAILURES, CELL_FAILURES, CELL_DROPS = "relation_failures", "cell_failures", "cell_drops"
WATCHES = RELATION_FAILURES, CELL_FAILURES, CELL_DROPS


@dataclass(frozen=True, eq=False)
class GivenOffsets:
    """The offsets given for one slot. The first four arrays are [relations].

    Attributes:
        previous_db: those of the slot before.
        first_db: as they were first given, if an outage, an edit or the switch has revised them.
        served_db: as they stood when the slot ended, if they were revised after that.
        learner: the kind that decided them. None if they only follow from an earlier slot's.
        loads, unchanged_loads: [cells], expected under these and the previous, if they differ.
    """

    slot: int
    offsets_db: WholeDb
    previous_db: WholeDb
    learner: str | None = None
    loads: Floats = field(default_factory=no_values)
    unchanged_loads: Floats = field(default_factory=no_values)
    first_db: WholeDb | None = None
    served_db: WholeDb | None = None

    @property
    def as_first_given(self) -> WholeDb:
        return self.offsets_db if self.first_db is None else self.first_db

    @property
    def as_served(self) -> WholeDb:
        return self.offsets_db if self.served_db is None else self.served_db


@dataclass(frozen=True, eq=False)
class Silence:
    """[cells]: the first of the newest slots in a row without the cell's load; 0 if it has one."""

    since: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class OwnValues:
    """The offsets that this controller has had set on a `day` since the epoch, and the one before.

    A configuration export from those days may hold any of them.
    """

    day: int
    on_the_day: ValueSets
    the_day_before: ValueSets


@dataclass(frozen=True, eq=False)
class LeftBehind:
    """The offsets [relations] that were given before a reset or a restore dropped them.

    They may still be set, `until` the first slot that is decided afterwards has begun.
    """

    offsets_db: WholeDb
    until: int | None = None


def carried_offsets(old: Cells, new: Cells, offsets_db: WholeDb) -> WholeDb:
    """A relation that was steered keeps its value. Any other is at its baseline, old or new."""
    steered = new.carried(old, offsets_db != old.baseline_db, False)
    return np.where(steered, new.carried(old, offsets_db, 0), new.baseline_db).astype(np.int8)


def _borders(model: Network) -> Borders:
    return cast(MadeUpNetwork, model).borders


def _carry_given(carry: Carry, given: GivenOffsets) -> GivenOffsets:
    def carried(offsets_db: WholeDb) -> WholeDb:
        return carried_offsets(_borders(carry.old).cells, _borders(carry.new).cells, offsets_db)

    return replace(
        given,
        offsets_db=carried(given.offsets_db),
        previous_db=carried(given.previous_db),
        first_db=None if given.first_db is None else carried(given.first_db),
        served_db=None if given.served_db is None else carried(given.served_db),
        loads=carry.per_access_point(given.loads),
        unchanged_loads=carry.per_access_point(given.unchanged_loads),
    )


def _carry_estimate(carry: Carry, old: estimate.Estimate) -> estimate.Estimate:
    return estimate.carry(_borders(carry.old).cells, _borders(carry.new), old)


def _carry_silence(carry: Carry, old: Silence) -> Silence:
    return Silence(carry.per_access_point(old.since.astype(float)).astype(np.int64))


def _old_relations(carry: Carry) -> Indices:
    return _borders(carry.new).cells.indices_in(_borders(carry.old).cells)


def _watch(*, by_cell: bool) -> PartKind:
    def carried(carry: Carry, old: Watch) -> Watch:
        cells = old_indices(carry.old.access_points, carry.new.access_points)
        return old.carried(cells if by_cell else _old_relations(carry), _old_relations(carry))

    def fits(model: Network, part: Watch) -> bool:
        relations = len(_borders(model).cells.source)
        new = Watch.new(len(model.access_points) if by_cell else relations, relations)
        return (part.usual.shape, part.sums.shape) == (new.usual.shape, new.sums.shape)

    return PartKind(Watch, carried, fits)


def _per_relation(
    kind: type, array: str, carry: Callable[[Carry, Any], Any] | None = None
) -> PartKind:
    """A part that fits a network if its field `array` has a value for each relation."""

    def fits(model: Network, part: object) -> bool:
        return len(getattr(part, array)) == len(_borders(model).cells.source)

    return PartKind(kind, carry, fits)


OWN_PARTS = events.PARTS | {
    "setting:#": _per_relation(GivenOffsets, "offsets_db", _carry_given),
    ESTIMATE: _per_relation(estimate.Estimate, "seen_shift_db", _carry_estimate),
    SILENCE: PartKind(
        Silence, _carry_silence, lambda model, part: len(part.since) == len(model.access_points)
    ),
    EQUIPMENT: _per_relation(Equipment, "set_db"),
    OWN_VALUES: _per_relation(OwnValues, "on_the_day"),
    LEFT_BEHIND: _per_relation(LeftBehind, "offsets_db"),
    SWITCH: PartKind(Switch),
    DAYS: PartKind(Days, lambda _, days: days),
    TRIAL: PartKind(Trial),
    TRIAL_CELLS: PartKind(
        TrialCells, None, lambda model, part: part.counted.shape[-1] == len(model.access_points)
    ),
    CAPS: _per_relation(Caps, "shift_db", lambda carry, old: old.carried(_old_relations(carry))),
    EFFECTS: _per_relation(Effects, "shown", lambda carry, old: old.carried(_old_relations(carry))),
    EARNED: _per_relation(
        Earned, "shift_db", lambda carry, old: Earned(take(old.shift_db, _old_relations(carry), 0))
    ),
    **{name: _watch(by_cell=name != RELATION_FAILURES) for name in WATCHES},
}
