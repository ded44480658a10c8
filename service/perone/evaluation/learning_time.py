"""The sentences in a report that say how long learning took.

A "day" here is as many consecutive slots of the trace as a day has, whatever their dates are.
"""

from collections.abc import Mapping

import numpy as np

from perone.evaluation.history import Study
from perone.evaluation.runs import Run
from perone.model.network import Network
from perone.model.objective import Floats
from perone.model.schedule import DAY
from perone.pictures.templates import counted

_LEARNED = 0.9  # Learning is done on the first day with this fraction of the possible saving.
_LEAST_SAVING = 1e-3  # A saving below this fraction of the cost counts as none.


def of_runs(network: Network, runs: Mapping[str, Run]) -> str:
    """Return a paragraph on how long the learners took on a trace of demand.

    It names the first day on which each learner made nine tenths of the saving that "ops" made on
    that same day.
    """
    baseline = _daily_costs(network, runs["strongest"].costs)
    possible = baseline - _daily_costs(network, runs["ops"].costs)
    days = np.flatnonzero(possible > _LEAST_SAVING * baseline)
    if not len(days):
        return "There was nothing to learn: no association per zone beats strongest signal."

    def when_done(kind: str) -> str:
        achieved = (baseline - _daily_costs(network, runs[kind].costs))[days] / possible[days]
        if (achieved >= _LEARNED).any():
            return f"on day {days[(achieved >= _LEARNED).argmax()] + 1}"
        return f"on no day ({achieved[-1]:.0%} on day {days[-1] + 1})"

    return (
        f"Learning: in {counted(len(baseline), 'day')}, PerOnE first made {_LEARNED:.0%} of a day's"
        f" possible saving {when_done('perone')}, and the predictive learner"
        f" {when_done('predictive')}. The possible saving is that of ops, the best association per"
        " zone in hindsight."
    )


def of_history(found: Study) -> str:
    """Return a paragraph on how long the document's learner took on a history of cell loads.

    No optimum is known for a history, so each day's saving is compared with the learner's best day.
    """
    network, steered = found.network, found.served
    raised = (steered.offsets_db > found.cells.baseline_db).any(axis=1)
    if not raised.any():
        return "Learning: no offset would have been raised."
    first = f"Learning: the first offset would have been raised in slot {raised.argmax() + 1:,}."
    baseline = _daily_costs(network, found.strongest.costs)
    saved = (baseline - _daily_costs(network, steered.run.costs)) / np.maximum(baseline, 1e-9)
    if len(saved) == 1 or saved.max() < _LEAST_SAVING:
        return first
    day = (saved >= _LEARNED * saved.max()).argmax() + 1
    return (
        f"{first} The modelled saving was {saved[0]:.1%} on the first day and {saved[-1]:.1%} on"
        f" the last. It first came within a tenth of its best on day {day} of {len(saved)}."
    )


def _daily_costs(network: Network, costs: Floats) -> Floats:
    """Return the sum of `costs` [slots] for each day. A partial last day joins the day before."""
    slots_a_day = DAY // network.schedule.slot_seconds
    return np.add.reduceat(costs, slots_a_day * np.arange(max(len(costs) // slots_a_day, 1)))
