"""What the modules of this package share: the cells, their made-up locations, and their holds."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from perone.engine.any_network import AnyNetwork
from perone.engine.neighbours.own_parts import (
    CAPS,
    EFFECTS,
    EQUIPMENT,
    ESTIMATE,
    OWN_PARTS,
    SWITCH,
    TRIAL,
)
from perone.engine.state import State
from perone.model.cells import Cells, Flags
from perone.model.objective import Floats
from perone.steering import equipment, rings, wanted
from perone.steering.equipment import Equipment
from perone.steering.made_up_locations import MadeUpNetwork, made_up
from perone.steering.switch import Switch


@dataclass(frozen=True, eq=False, kw_only=True)
class SteeredCells(AnyNetwork):
    """The data of a `NeighbourNetwork`. The learners run on locations made up from its `cells`."""

    own_parts = OWN_PARTS

    cells: Cells

    def _build_model(self) -> MadeUpNetwork:
        return made_up(self, self.cells)

    @property
    def made_up(self) -> MadeUpNetwork:
        """The `model`, under its own type."""
        return cast(MadeUpNetwork, self.model)

    def modelled(self, state: State) -> MadeUpNetwork:
        learned = state.part(ESTIMATE)
        if not learned:
            return self.made_up
        cells, known = self.cells, self.equipment(state)
        held = self.switch(state).locked(cells)
        held = cells.paired(held | known.foreign if known else held)
        if cells.only_for_overloads:
            held |= ~wanted.is_busy(learned, self.objective)[cells.source]
        most_db = np.where(held, 0, self.most_shift_db(state))
        return self.made_up.corrected(
            learned.response, most_db if np.isfinite(most_db).any() else None
        )

    def most_shift_db(self, state: State) -> Floats:
        """[relations]: how far the guards let each border shift; infinite for no limit."""
        caps, effects = state.part(CAPS), state.part(EFFECTS)
        most_db = caps.shift_db if caps else np.full(len(self.cells.source), np.inf)
        return np.where(effects.rests, 0, most_db) if effects else most_db

    def switch(self, state: State) -> Switch:
        return state.part(SWITCH) or Switch()

    def equipment(self, state: State) -> Equipment | None:
        """What reports have told. None if the offsets given are simply taken to have been set."""
        known: Equipment | None = state.part(EQUIPMENT)
        totals = state.totals
        if not known and totals.watching is None and totals.last_applied == "strongest":
            # Format 3 kept no more than this of a network that was being watched.
            return replace(equipment.start(self.cells), watching=True, newest_at=totals.last_slot)
        return known

    def pause(self, state: State, slot: int) -> str | None:
        """Why all of the network must be at its baseline in a slot, if it must."""
        switch = self.switch(state)
        if switch.mode == "off":
            return "off"
        if switch.mode == "trial" and not state.part(TRIAL).steers(slot):
            return "trial"
        return None if switch.is_in_hours(self.schedule, slot) else "hours"

    def holds(self, state: State, slot: int) -> dict[str, Flags]:
        """The relations that must be at their baseline in a slot, by reason, weightiest first."""
        cells, switch, known = self.cells, self.switch(state), self.equipment(state)
        every, pause = np.ones(len(cells.source), np.bool_), self.pause(state, slot)
        found = {
            "foreign": known.foreign if known else ~every,
            "off": every & (pause == "off"),
            "locked": switch.locked(cells) | cells.locked,
            "trial": every & (pause == "trial"),
            "hours": every & (pause == "hours"),
        }
        return {reason: cells.paired(held) for reason, held in found.items() if held.any()}

    def without_rings(
        self, state: State, slot: int, offsets_db: Floats, previous_db: Floats, fixed: Flags
    ) -> Floats:
        """Beside the `fixed` relations, those that are held make no room. Foreign values count."""
        known, fixed = self.equipment(state), fixed | self.held(state, slot)
        if not (known and known.foreign.any()):
            return rings.without_rings(self.cells, offsets_db, previous_db, fixed)
        set_db = np.where(known.foreign, known.foreign_db, offsets_db)
        set_db = rings.without_rings(self.cells, set_db, previous_db, fixed, known.foreign)
        return np.where(known.foreign, offsets_db, set_db)

    def held(self, state: State, slot: int) -> Flags:
        """[relations]: whether each has any such reason."""
        none = np.zeros(len(self.cells.source), np.bool_)
        return np.asarray(np.logical_or.reduce([none, *self.holds(state, slot).values()]))
