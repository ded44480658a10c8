"""The limits on a slot's offsets, as lists of named stages, and the reason for each offset.

A stage takes a `Draft` and returns the next one. The order matters: a later stage may overrule an
earlier one, so the limits that must never be broken come last. A stage that takes control of a
relation records its `Reason` in the draft. A stage that only shortens a move leaves the reason for
that move as it is.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from perone.model.cells import Cells, Flags
from perone.model.objective import Floats
from perone.steering.breakers.change_limit import limit_changes
from perone.steering.equipment.settings import KnownSettings
from perone.steering.estimation.shifts import border_shifts
from perone.steering.limits import rings, rules

ReasonCodes = NDArray[np.uint8]


class Reason(IntEnum):
    """Why a relation has the offset that it is given. Clients see the name in lower case.

    If several reasons apply, the highest is reported. The numbers are stored, so they must not
    change; the gaps leave room for new reasons.
    """

    LOAD = 0  # The offset follows from the loads.
    RING = 10  # It is lowered, or was in the slot before, only to prevent a handover loop.
    GUARD = 20  # A guard's cap brings the pair down.
    NO_FEED = 30  # No observation has decided this slot, or the feed keeps arriving too late.
    OUTAGE = 40  # One of the two cells is out of service, or is idle.
    HOURS = 50  # The slot is outside the hours in which the operator allows steering.
    TRIAL = 60  # The slot is on one of a trial's unsteered days.
    REVERTED = 63  # Someone has put the pair back to its baseline in the last 24 hours.
    NETWORK_CHANGED = 66  # The equipment has removed, barred or added one direction of the pair.
    LOCKED = 70  # The document or the switch locks the pair.
    OFF = 80  # Steering is switched off.
    FOREIGN = 90  # Someone else has set the offset in one direction of the pair.


@dataclass(frozen=True, eq=False)
class Draft:
    """A slot's offsets [relations] on their way through the stages, with their reasons."""

    offsets_db: Floats
    reasons: ReasonCodes

    @classmethod
    def begin(cls, offsets_db: Floats, reason: Reason) -> "Draft":
        """Return a draft in which every offset has the same reason."""
        return cls(offsets_db, np.full(len(offsets_db), reason, np.uint8))

    def with_offsets(self, offsets_db: Floats) -> "Draft":
        """Return the draft with other offsets and the same reasons."""
        return Draft(offsets_db, self.reasons)

    def with_reason(self, reason: Reason, relations: Flags) -> "Draft":
        """Record a reason for some relations, unless they already have a higher one."""
        return Draft(self.offsets_db, np.maximum(self.reasons, relations * np.uint8(reason)))


@dataclass(frozen=True, eq=False)
class Constraints:
    """Everything that the stages need to know about one slot.

    Attributes:
        previous_db: [relations], the offsets that the slot must be within a step of.
        also_near_db: [relations], offsets that it should be within a step of as well, if it can.
        max_shift_db: [relations], how far the guards let each border shift.
        holds: the relations that must be at their baseline, by reason.
        down: [cells], those that are out of service.
        idle: [cells], those that seem to be out of service, because they suddenly carry nothing.
        silent: [cells], those that are in service, but have briefly stopped reporting a load.
        is_feed_late: whether steering is paused, because the feed keeps arriving too late.
        savings: [relations], the cost that each pair's proposed move is expected to save.
        known: what is known about the equipment's settings, if anything.
    """

    cells: Cells
    previous_db: Floats
    also_near_db: Floats
    max_shift_db: Floats
    holds: Mapping[Reason, Flags]
    down: Flags
    idle: Flags
    silent: Flags
    is_feed_late: bool
    savings: Floats
    known: KnownSettings | None

    @property
    def closed(self) -> Flags:
        """The cells whose offsets go back to the baseline, because they are down or idle."""
        return self.down | self.idle


Stage = Callable[[Constraints, Draft], Draft]


def run_stages(stages: Iterable[Stage], constraints: Constraints, draft: Draft) -> Draft:
    """Pass a draft through the stages in order."""
    for stage in stages:
        draft = stage(constraints, draft)
    return draft


def record_caps(slot: Constraints, draft: Draft) -> Draft:
    """Record the pairs that a cap brings down. The proposal itself already stays below the caps."""
    if np.isinf(slot.max_shift_db).all():
        return draft
    was_above_cap = border_shifts(slot.cells, slot.previous_db) > slot.max_shift_db
    return draft.with_reason(Reason.GUARD, slot.cells.paired(was_above_cap))


def stay_near_both_starting_points(slot: Constraints, draft: Draft) -> Draft:
    """Keep within a step of `also_near_db`. The later stage for `previous_db` can overrule this."""
    offsets_db = rules.keep_rules(slot.cells, draft.offsets_db, slot.also_near_db, slot.down)
    return draft.with_offsets(offsets_db)


def spare_silent_cells(slot: Constraints, draft: Draft) -> Draft:
    """Cancel any change that would bring more traffic to a cell whose load is not known."""
    offsets_db, previous_db = draft.offsets_db, slot.previous_db
    to_silent, from_silent = slot.silent[slot.cells.target], slot.silent[slot.cells.source]
    offsets_db = np.where(to_silent, np.minimum(offsets_db, previous_db), offsets_db)
    offsets_db = np.where(from_silent, np.maximum(offsets_db, previous_db), offsets_db)
    return draft.with_offsets(offsets_db)


def pause_for_late_feed(slot: Constraints, draft: Draft) -> Draft:
    """Head for the baseline while the feed keeps arriving too late. The steps are limited next."""
    if not slot.is_feed_late:
        return draft
    return Draft.begin(slot.cells.baseline_db, Reason.NO_FEED)


def limit_step_range_and_pair_sum(slot: Constraints, draft: Draft) -> Draft:
    """Apply `rules.keep_rules`, with a step from the slot before."""
    offsets_db = rules.keep_rules(slot.cells, draft.offsets_db, slot.previous_db, slot.closed)
    return draft.with_offsets(offsets_db)


def limit_list_length(slot: Constraints, draft: Draft) -> Draft:
    """Give no cell more non-zero offsets than its measurement object can hold."""
    offsets_db = rules.limit_list_length(slot.cells, draft.offsets_db, slot.previous_db)
    return draft.with_offsets(offsets_db)


def hold_at_baseline(slot: Constraints, draft: Draft) -> Draft:
    """Return every held relation to its baseline at once, even by more than a step."""
    for reason, held in slot.holds.items():
        offsets_db = np.where(held, slot.cells.baseline_db, draft.offsets_db)
        draft = draft.with_offsets(offsets_db).with_reason(reason, held)
    return draft


def drop_toward_outages(slot: Constraints, draft: Draft) -> Draft:
    """Leave no offset above the baseline toward a cell that is out of service.

    An idle cell is only presumed to be out, so offsets toward it keep to the limit on a step.
    """
    draft = draft.with_offsets(rules.drop_toward_outages(slot.cells, draft.offsets_db, slot.down))
    return draft.with_reason(Reason.OUTAGE, slot.cells.touching(slot.closed))


def prevent_rings(slot: Constraints, draft: Draft) -> Draft:
    """Lower offsets that would form a handover loop.

    Held relations stay as they are, and so do those by which a silent cell sheds traffic.
    """
    fixed = np.logical_or.reduce([slot.silent[slot.cells.source], *slot.holds.values()])
    return _without_rings(slot, draft, slot.previous_db, fixed)


def limit_number_of_changes(slot: Constraints, draft: Draft) -> Draft:
    """Let at most `handover.max_changes` relations move further from their baseline.

    If a fall against a ring does not fit within the limit, the raised offset gives way instead.
    """
    offsets_db = limit_changes(slot.cells, draft.offsets_db, slot.previous_db, slot.savings)
    if offsets_db is None:
        return draft
    none_lowered = np.ones(len(offsets_db), np.bool_)
    return _without_rings(slot, draft.with_offsets(offsets_db), slot.previous_db, none_lowered)


def fit_edited_limits(slot: Constraints, draft: Draft) -> Draft:
    """Bring decided offsets within the present document's ranges and pair sums.

    While the network is only watched, they are also kept within a step of the baseline.
    """
    near_db = slot.cells.baseline_db if slot.known and slot.known.watching else draft.offsets_db
    none_down = np.zeros_like(slot.down)
    return draft.with_offsets(rules.keep_rules(slot.cells, draft.offsets_db, near_db, none_down))


def give_up_rises_in_rings(slot: Constraints, draft: Draft) -> Draft:
    """Prevent handover loops by lowering raised offsets only, so that no new change is added."""
    return _without_rings(slot, draft, draft.offsets_db, np.ones(len(draft.reasons), np.bool_))


DECISION_STAGES: tuple[Stage, ...] = (
    record_caps,
    stay_near_both_starting_points,
    spare_silent_cells,
    pause_for_late_feed,
    limit_step_range_and_pair_sum,
    limit_list_length,
    hold_at_baseline,
    drop_toward_outages,
    prevent_rings,
    limit_number_of_changes,
)
"""The stages that turn a proposal into a slot's offsets."""

REVISION_STAGES: tuple[Stage, ...] = (
    record_caps,
    hold_at_baseline,
    fit_edited_limits,
    drop_toward_outages,
    give_up_rises_in_rings,
)
"""The stages for offsets that are already decided, after an outage, an edit or a new hold."""


def _without_rings(slot: Constraints, draft: Draft, previous_db: Floats, fixed: Flags) -> Draft:
    """Apply `rings.without_rings`, counting foreign values as they are set in the equipment."""
    cells, known, offsets_db = slot.cells, slot.known, draft.offsets_db
    if known and known.foreign.any():
        set_db = np.where(known.foreign, known.foreign_db, offsets_db)
        set_db = rings.without_rings(cells, set_db, previous_db, fixed, known.foreign)
        offsets_db = np.where(known.foreign, offsets_db, set_db)
    else:
        offsets_db = rings.without_rings(cells, offsets_db, previous_db, fixed)
    # Only this stage lowers a relation whose opposite is not raised. The relation keeps this reason
    # until it is back at its baseline.
    is_lowered = np.minimum(offsets_db, slot.previous_db) < cells.baseline_db
    is_steered = cells.paired(np.maximum(offsets_db, slot.previous_db) > cells.baseline_db)
    return draft.with_offsets(offsets_db).with_reason(Reason.RING, is_lowered & ~is_steered)
