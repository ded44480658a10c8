"""Capping the relations that harm users, swamp their targets or move nobody, and saying why."""

import numpy as np

from perone.engine.interpretation import CheckedObservation, Consequences
from perone.engine.neighbours import evidence
from perone.engine.neighbours.own_parts import CAPS, EARNED, EFFECTS
from perone.engine.neighbours.steered_cells import SteeredCells
from perone.engine.state import State
from perone.engine.stored_values import Notice
from perone.model.cells import Cells, Flags
from perone.model.objective import Floats
from perone.steering import inert, ladder
from perone.steering.caps import Caps
from perone.steering.earning import also_at_risk
from perone.steering.estimate import Residuals
from perone.steering.inert import Effects

_MOST_NAMED = 4


def guard(
    network: SteeredCells,
    state: State,
    observation: CheckedObservation,
    applied_db: Floats,
    residuals: Residuals,
) -> Consequences:
    """For the newest slot, with the state from before it."""
    cells, rungs, slot = network.cells, network.made_up.borders.ladder, observation.slot
    shift_db, result = ladder.shift(cells, applied_db), Consequences()
    _find_inert(cells, state, residuals, slot, result)
    found = evidence.gathered(network, state, observation, shift_db)
    result.written |= found.written
    if not (found.causes or state.part(CAPS)):
        return result
    old: Caps = state.part(CAPS) or Caps.none(len(shift_db))
    caps, harmful = old.lifted(rungs, slot), np.isin(np.arange(len(shift_db)), [*found.causes])
    harmful &= shift_db <= caps.shift_db  # With a late feed, slots from before a cap still arrive.
    if (lifted := (caps.shift_db > old.shift_db) & ~harmful).any():
        highest_db = ladder.highest_within(rungs, caps.shift_db)
        detail = f"a cap was lifted, to allow {cells.examples(lifted, highest_db)}"
        result.events.append(_event(cells, "lifted", detail, lifted, highest_db))
    if harmful.any():
        below_db, grave = also_at_risk(
            cells, state.part(EARNED), shift_db, found.swamped & harmful, found.emptying & harmful
        )
        own_db = np.where(found.glaring, shift_db / 2 + 0.5, shift_db)
        below_db = np.where(harmful, np.minimum(own_db, below_db), below_db)
        caps = caps.lowered(rungs, np.isfinite(below_db), below_db, slot, grave)
        highest_db, chosen = ladder.highest_within(rungs, caps.shift_db), np.flatnonzero(harmful)
        detail = "; ".join(
            "{!r} to {!r}".format(*cells.relations[r])
            + f" is capped at {highest_db[r]:+g} dB: at {applied_db[r]:+g} dB, {found.causes[r]}"
            for r in chosen[:_MOST_NAMED].tolist()
        ) + f"; and {len(chosen) - _MOST_NAMED:,} more" * (len(chosen) > _MOST_NAMED)
        result.notices.append(Notice("guard_tripped", detail))
        result.events.append(_event(cells, "guard", detail, np.isfinite(below_db), highest_db))
    if caps is not old:
        result.written[CAPS] = caps if np.isfinite(caps.shift_db).any() else None
    return result


def _find_inert(
    cells: Cells, state: State, residuals: Residuals, slot: int, result: Consequences
) -> None:
    old: Effects = state.part(EFFECTS) or Effects.none(len(cells.source))
    if not (residuals.slopes.any() or old.rests.any()):
        return
    new = result.written[EFFECTS] = inert.learn(cells, old, residuals, slot)
    if (found := new.rests & ~old.rests).any():
        detail = (
            "loads do not answer to these offsets, as under event A5 between carriers, so for"
            f" {inert.REST_DAYS} days they keep their baseline:"
            f" {cells.examples(found, cells.baseline_db)}"
        )
        result.notices.append(Notice("offsets_inert", detail))
        result.events.append(_event(cells, "inert", detail, found, cells.baseline_db))


def _event(
    cells: Cells, kind: str, detail: str, chosen: Flags, offsets_db: Floats
) -> dict[str, object]:
    offsets = cells.named(offsets_db, np.flatnonzero(chosen))
    return {"kind": kind, "detail": detail, "count": len(offsets), "offsets": offsets}
