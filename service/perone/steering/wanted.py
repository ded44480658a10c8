"""From a learner's shares to the offsets to set."""

from functools import partial

import numpy as np

from perone.model.cells import Flags
from perone.model.objective import Floats, Objective
from perone.optimum.expected import ExpectedCost
from perone.steering import ladder, response
from perone.steering.borders import Borders
from perone.steering.estimate import Estimate

WRITE_PRICE = 0.004  # The cost that changing a pair's offsets must be expected to save in one slot.
_LASTING_SLOTS = 100  # Load saved by moving users to a faster cell goes on being saved.
_VENTURE_DB = 2.0  # How far a border may shift beyond the newest shift whose loads were seen.
_USUAL_SPREAD = 0.15
_QUIET = 0.6  # Of the threshold.
_FEARED = 1.0  # An overload is feared within so many standard deviations of the forecast.
_STILL_NEEDED = 0.85  # Of the threshold, or offsets would come and go with each slot's noise.


def wanted(
    borders: Borders,
    estimate: Estimate,
    objective: Objective,
    *,
    shares_away: Floats,
    demand: Floats,
    spread: Floats | None,
    previous_db: Floats,
    closed: Flags,
    most_db: Floats,
    sparing: Flags,
) -> Floats:
    """The offsets [relations] to head for in a slot. The rules then limit the step.

    The learner's `shares_away` [bands] propose a shift of each border. A pair takes it only if
    that pays for the write, under the `demand` [locations] expected in the slot, whose log loads
    have the standard deviation `spread` [cells]. A learner with no forecast gives the newest demand
    and no spread. `previous_db` is the slot before, and `closed` [cells] marks those that are out
    or unmeasured. No border shifts by more than `most_db`, whatever that costs. Those
    that are `sparing` shift only to avoid an overload.
    """
    cells = borders.cells
    shift_db = borders.per_relation(shares_away * borders.depth_db)
    shift_db = np.where(cells.touching(closed), 0, shift_db - cells.opposite(shift_db, 0))
    spread = np.full(len(cells.ids), _USUAL_SPREAD) if spread is None else spread
    own, last_shift_db = borders.own_loads(demand), ladder.shift(cells, previous_db)
    if sparing.any():
        feared = own * np.exp(_FEARED * np.minimum(spread, 2 * _USUAL_SPREAD))
        enough = objective.load_threshold * np.where(last_shift_db > 0, _STILL_NEEDED, 1)
        most_db = np.where(sparing & (feared[cells.source] < enough), 0, most_db)
    shift_db = np.minimum(shift_db, estimate.seen_shift_db + _VENTURE_DB)
    wanted_db = ladder.offsets_for(cells, borders.ladder, np.minimum(shift_db, most_db))

    # A small load varies by large factors. Among quiet cells, that foretells no overload.
    busy = is_busy(estimate, objective)
    quiet = ~(busy | cells.beside(busy))
    spread = np.where(quiet, np.minimum(spread, _USUAL_SPREAD), spread)
    costs = response.cautious_costs(borders, estimate.response)
    savings = partial(_savings, borders, ExpectedCost(objective, spread), costs, demand, own)
    # The whole way is judged, since a first step within the hysteresis saves nothing by itself.
    saving = savings(previous_db, wanted_db)
    # Going back is free, so that no offset outstays its reason.
    pays = saving >= np.where(wanted_db == cells.baseline_db, 0, WRITE_PRICE)
    is_raised = previous_db > cells.baseline_db
    must = cells.touching(closed) | cells.paired(
        (last_shift_db > most_db) | is_raised & (most_db == 0)
    )
    wanted_db = np.where(pays | must, wanted_db, previous_db)
    # A learner that is slow to forget a crowd must not hold an offset between quiet cells.
    needless = savings(wanted_db, cells.baseline_db) >= 0
    return np.where(needless & ~cells.touching(~quiet), cells.baseline_db, wanted_db)


def is_busy(estimate: Estimate, objective: Objective) -> Flags:
    """[cells]: those that could soon be overloaded at the baseline."""
    return np.asarray(estimate.own >= _QUIET * objective.load_threshold)


def _savings(
    borders: Borders,
    cost: ExpectedCost,
    costs: Floats,
    demand: Floats,
    own: Floats,
    before_db: Floats,
    after_db: Floats,
) -> Floats:
    """Each pair's part of the expected cost that all changes save together, on both its relations.

    A cell's load is priced at its mean slope between before and after, so the parts add up.
    """
    cells = borders.cells
    before, after = (
        borders.flows(ladder.shift(cells, offsets_db), borders.of_bands(demand), costs)
        for offsets_db in (before_db, after_db)
    )
    first, last = borders.loads(own, *before), borders.loads(own, *after)
    value, slope, _ = cost(first)
    changes = np.abs(last - first) > 1e-6
    price = np.divide(cost(last)[0] - value, last - first, out=slope, where=changes)
    leaving, arriving = after[0] - before[0], after[1] - before[1]
    saving = price[cells.source] * leaving - price[cells.target] * arriving
    lasting_slots = 0 if cells.only_for_overloads else _LASTING_SLOTS
    saving += lasting_slots * np.where(leaving > 0, np.maximum(leaving - arriving, 0), 0)
    return np.asarray(saving + cells.opposite(saving, 0))
