"""The kind of network whose clients send cell loads, and get an offset per relation."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Self

from perone.engine import events, parts
from perone.engine.any_network import Edit, ExportRequest, Json, Sample, Size
from perone.engine.interpretation import CheckedObservation, Reading
from perone.engine.neighbours import (
    given_offsets,
    measured_answers,
    offset_answers,
    rebasing,
    reporting,
)
from perone.engine.neighbours.deciding import decide_offsets
from perone.engine.neighbours.overview import Overview
from perone.engine.neighbours.own_loads import read_loads
from perone.engine.neighbours.own_parts import (
    CAPS,
    DAYS,
    EARNED,
    EFFECTS,
    EQUIPMENT,
    ESTIMATE,
    LEFT_BEHIND,
    OWN_VALUES,
    SILENCE,
    SWITCH,
    TRIAL,
    TRIAL_CELLS,
    WATCHES,
)
from perone.engine.neighbours.standing import Standing
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.state import State
from perone.engine.stored_values import Totals
from perone.errors import InvalidError
from perone.learning.ensemble import Decision
from perone.model.applied import offsets_in_force
from perone.model.checks import checked_cell_loads
from perone.model.messages import Format, Observation, Only
from perone.model.network import Network
from perone.model.objective import Floats


class NeighbourNetwork(SteeredCells):
    """It has no locations or links that a client could see."""

    kind = "neighbours"
    learns_from = "loads"

    @classmethod
    def of(cls, built: Network) -> "NeighbourNetwork":
        return cls._like(built, cells=built.cells)

    def sent_figures(self, message: Observation) -> dict[str, float]:
        if message.demand is not None:
            raise InvalidError("demand", "a network of neighbours takes each cell's loads instead")
        if not message.loads:
            raise InvalidError("loads", "required, for one cell at least; or else skip this slot")
        return message.loads

    def checked_figures(self, message: Observation) -> Floats:
        return checked_cell_loads(self, self.sent_figures(message))

    def check_applied(self, message: Observation) -> None:
        offsets_in_force(self, self.cells, message.applied or "strongest")

    def read(
        self, state: State, observation: CheckedObservation, decision: Decision, late: bool
    ) -> Reading:
        return read_loads(self, state, observation, late)

    def after_slot(self, state: State, observation: CheckedObservation, reading: Reading) -> State:
        known, now = self.equipment(state), observation.received_at or observation.slot
        for event in reading.events:
            state = events.record(state, now, by="controller", **event)
        watching_began = known and known.watching and not state.totals.watching
        if watching_began or self.switch(state).mode != state.totals.mode:  # Or a trial ended.
            state = given_offsets.revised(self, state, self.schedule.slot_after(observation.slot))
        decided = reporting.summed_up(self, decide_offsets(self, state, observation, reading))
        return replace(decided, memo=state.memo)  # The learners' decision is still the same.

    def after_change(self, state: State, now: float) -> State:
        return reporting.summed_up(self, given_offsets.revised(self, state, now))

    def after_edit(self, state: State, old: Self, old_state: State, edit: Edit) -> State:
        return reporting.summed_up(self, rebasing.taken_over(self, state, old, old_state, edit))

    def parts_to_answer(self, slot: int) -> list[str]:
        slots = slot, self.schedule.slot_at(slot - 1)
        return [
            *(given_offsets.part_for(self, s) for s in slots),
            EQUIPMENT,
            SWITCH,
            LEFT_BEHIND,
            CAPS,
            EFFECTS,
            TRIAL,
        ]

    def parts_to_learn(self, slot: int) -> list[str]:
        own = ESTIMATE, SILENCE, OWN_VALUES, EARNED, *WATCHES
        return [*parts.of_learners(self, slot), *own, DAYS, TRIAL_CELLS]

    def association(self, state: State, slot: int, form: Format, only: Only) -> Json:
        return {"unserved": []} | offset_answers.association_fields(self, state, slot, form, only)

    def export(self, state: State, slot: int, request: ExportRequest) -> Json:
        if request.in_force:
            raise InvalidError("current", "a network of neighbours takes that as `applied`")
        return offset_answers.export_fields(self, state, slot)

    def outlook(self, state: State, slot: int) -> Standing:
        return Standing.of(self, state, slot)

    def overview(self, state: State, now: float) -> Overview:
        return Overview.of(self, state, now)

    def status(self, totals: Totals) -> Json:
        return {"offset_changes": totals.offset_changes, "assumed_slots": totals.assumed_slots}

    def samples(self, state: State, now: float) -> Iterable[Sample]:
        return *offset_answers.samples(self, state, now), *measured_answers.samples(state)

    @property
    def relation_index(self) -> Mapping[tuple[str, str], int]:
        return self.cells.relation_index

    @property
    def size(self) -> Size:
        return Size(relations=len(self.cells.source))
