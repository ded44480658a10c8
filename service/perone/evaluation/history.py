"""The study of a history of cell loads: where cells were overloaded, and what steering would do.

The history is assumed to have been measured at the baseline offsets. Nobody measured what other
offsets would have caused, so the controller plays against the model that it starts with. Every gain
is therefore modelled, and not measured.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from perone.engine.neighbours import NeighbourNetwork
from perone.engine.slot import observe
from perone.evaluation.runs import Run, scored
from perone.model.cells import Cells
from perone.model.checks import checked_cell_loads
from perone.model.counters import Counters, Experience, RelationCounters, checked_counters
from perone.model.kinds import LEARNER_CLASSES
from perone.model.matching import by_id
from perone.model.network import Network
from perone.state.parts import State
from perone.state.records import CheckedObservation
from perone.steering.estimation.own_loads import LoadEstimate, demanded_loads, modelled_loads
from perone.steering.given import offsets_for_slot
from perone.traces.trace import Trace


@dataclass(frozen=True, eq=False)
class Steered:
    """The modelled result of steering a history with one learner.

    Attributes:
        run: the loads and costs under the learner's offsets.
        offsets_db: [slots, relations], the offsets that the learner chose.
    """

    run: Run
    offsets_db: NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class Study:
    """A history of cell loads, beside what the model says with and without steering.

    Attributes:
        times: [slots], in epoch seconds.
        measured: the loads as the cells reported them. A load that is missing counts as 0.
        strongest: the modelled loads with no controller. They differ from `measured` only where a
            cell was full, since its users then asked for more than its counter showed.
        learners: the result of each learner that was played, by its kind.
        experience: the sums of the history's own counters of throughput, drops and handovers.
    """

    network: Network
    times: NDArray[np.int64]
    measured: Run
    strongest: Run
    learners: dict[str, Steered]
    experience: Experience = field(default_factory=Experience)

    @property
    def cells(self) -> Cells:
        """Return the network's cells and the relations between them."""
        return cast(Cells, self.network.cells)

    @property
    def served(self) -> Steered:
        """Return the result of the learner that the network's document selects."""
        return self.learners[self.network.learner.kind]

    @property
    def modelled_gain(self) -> float:
        """Return the fraction of the cost that the document's learner saves in the model."""
        return 1 - self.served.run.cost / self.strongest.cost if self.strongest.cost else 0.0

    def changed(self, steered: Steered) -> NDArray[np.bool_]:
        """Return a mask [slots, relations] of the offsets that differ from the slot before.

        Those would have had to be written to the cells. The first slot is compared with the
        baseline.
        """
        baseline = self.cells.baseline_db[None]
        return np.diff(steered.offsets_db, axis=0, prepend=baseline).astype(np.bool_)


def study(network: Network, trace: Trace, policies: Collection[str] | None = None) -> Study:
    """Play each learner on a trace of measured loads [slots, cells], in which NaN is unmeasured.

    If `policies` is given, only the learners that it names and the document's own are played.
    """
    kinds = [k for k in LEARNER_CLASSES if not policies or k in (*policies, network.learner.kind)]
    for loads in trace.demand:
        checked_cell_loads(network, by_id(network.access_points, loads))
    unsteered = _steer(network, trace, None).run
    learners = {kind: _steer(network, trace, kind) for kind in kinds}
    measured = scored(network, np.nan_to_num(trace.demand))
    experience = _total_experience(network, trace)
    return Study(network, trace.times, measured, unsteered, learners, experience)


def summary(found: Study) -> dict[str, Any]:
    """Return the study as plain data, which `perone evaluate --json` prints.

    Cells and hours are listed with the most overloads first, and relations with the most slots
    above the baseline first.
    """
    network, over, served = found.network, found.measured.violated, found.served
    cells, schedule = found.cells, network.schedule
    hours = np.array([schedule.local(time).hour for time in found.times.tolist()])
    by_hour = np.bincount(hours, over.sum(axis=1), 24).astype(int)
    raised = served.offsets_db > cells.baseline_db
    policies = {"strongest": _totals(found.strongest, offset_changes=0, modelled=True)}
    for kind, each in found.learners.items():
        changes = int(found.changed(each).sum())
        policies[kind] = _totals(each.run, offset_changes=changes, modelled=True)
    rates = {name: rate for name, rate in found.experience.rates().items() if rate is not None}
    return {
        "slots": len(found.times),
        "measured": _totals(found.measured, **rates),
        "overloaded_cells": [
            {
                "id": cells.ids[j],
                "slots": int(over[:, j].sum()),
                "peak_load": float(found.measured.loads[:, j].max()),
                "hours": np.unique(hours[over[:, j]]).tolist(),
                "modelled_slots_if_steered": int(served.run.violated[:, j].sum()),
            }
            for j in _largest_first(over.sum(axis=0))
        ],
        "overloaded_hours": [
            {"hour": h, "violations": int(by_hour[h])} for h in _largest_first(by_hour)
        ],
        "offsets": [
            {
                "from": cells.relations[r][0],
                "to": cells.relations[r][1],
                "slots": int(raised[:, r].sum()),
                "highest_db": int(served.offsets_db[:, r].max()),
                "hours": np.unique(hours[raised[:, r]]).tolist(),
            }
            for r in _largest_first(raised.sum(axis=0))
        ],
        "policies": policies,
        "modelled_gain": found.modelled_gain,
    }


def _total_experience(network: Network, trace: Trace) -> Experience:
    """Return the sums of the trace's counters of what users experienced, over all slots."""
    total, relations = Experience(), cast(Cells, network.cells).relation_index
    for fields in map(trace.counts.fields, trace.times.tolist()) if trace.counts else ():
        counters = Counters.model_validate(fields.get("counters", {}))
        rows = [RelationCounters.model_validate(row) for row in fields.get("relation_counters", ())]
        if checked := checked_counters(network, relations, counters, rows):
            total += Experience.of(checked.by_cell)
    return total


def _steer(built: Network, trace: Trace, kind: str | None) -> Steered:
    """Play the history in closed loop with the learner of this `kind`.

    In each slot the controller chooses offsets, the initial model turns them into loads, and the
    controller observes those loads. If `kind` is None, the offsets stay at the baseline.
    """
    network = NeighbourNetwork.from_built(built)
    if kind:
        alone = network.learner.model_copy(update={"kind": kind, "shadow": False})
        network = replace(network, learner=alone)
    cells, model = network.cells, network.virtual
    assumed, none_down = LoadEstimate.prior(model.borders.cells), np.zeros(len(cells.ids), np.bool_)
    state, own_loads = State(), np.zeros(len(cells.ids))
    rows, given = [], []
    for time, history in zip(trace.times.tolist(), trace.demand, strict=True):
        slot, unmeasured = network.schedule.slot_at(time), np.isnan(history)
        # A cell that was not measured is taken to have the same traffic as in the slot before.
        own_loads = np.where(unmeasured, own_loads, demanded_loads(history))
        given.append(offsets_for_slot(network, state, slot).offsets_db)
        demand, offsets_db = model.location_demand(own_loads), given[-1].astype(float)
        loads = modelled_loads(model.borders, assumed, demand, offsets_db, none_down)
        rows.append(np.where(unmeasured, 0, loads))
        if kind:
            reported = np.where(unmeasured, np.nan, np.minimum(loads, 1))
            state, _ = observe(network, state, CheckedObservation(slot, None, reported))
    return Steered(scored(built, np.array(rows)), np.array(given))


def _totals(run: Run, **more: object) -> dict[str, object]:
    """Return a run's entry in the summary: its cost and violations, followed by `more` fields."""
    return {"cost": run.cost, "violations": run.violations, **more}


def _largest_first(counts: np.ndarray) -> list[int]:
    """Return the indices of the counts that are not zero, with the largest count first."""
    return [int(i) for i in np.argsort(-counts, kind="stable") if counts[i]]
