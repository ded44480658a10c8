"""What a day's outage leaves behind, and what each export loses, for both learners.

python -m benchmarks.changes NETWORK.json TRACE.npz
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from benchmarks.observe import arguments
from perone.engine.decisions import decide_shares
from perone.engine.kinds import engine_network
from perone.evaluation.learners import observed
from perone.exports.assignment import assign, moved
from perone.exports.offsets import fit_offsets, under_offsets
from perone.model.document import Learner
from tests.learning.test_outage import first, through

DAY = 144


def outages(network, trace):
    """The cost of the day after an outage over that with none, for each cell on several days."""
    cost, plain, ratios = network.objective.cost, through(network, trace, {}), []
    for end in range(7 * DAY, len(trace.times) - DAY, 4 * DAY):
        short = first(trace, end + DAY)
        for cell in network.access_points:
            hit = through(network, short, {end - DAY: (cell,), end: ()})
            ratios.append(cost(hit[end:]) / cost(plain[end : end + DAY]))
    print(f"  {len(ratios)} outages: median {np.median(ratios):.4f}, worst {max(ratios):.3f}")


def exports(network, trace):
    """Each export is made before its slot, and scored on it."""
    costs, changes = defaultdict(float), defaultdict(list)
    last, run = defaultdict(lambda: network.strongest), engine_network(network)
    for index, (state, _) in zip(
        range(1, len(trace.times)), observed(network, trace), strict=False
    ):
        recent = trace.demand[max(index - 6, 0) : index]
        shares = decide_shares(run, state, int(trace.times[index])).shares
        for name, chosen in {
            "exact": shares,
            "largest share": network.wholly_on_best(shares),
            "assignment, GET": assign(network, shares, recent, network.strongest),
            "assignment, POST": assign(network, shares, recent, last["assignment, POST"]),
            "offsets": under_offsets(network, fit_offsets(network, recent)),
            "strongest": network.strongest,
        }.items():
            costs[name] += network.objective.cost(network.loads(chosen, trace.demand[index]))
            changes[name].append(moved(network, last[name], chosen, recent)[1])
            last[name] = chosen
    for name in list(costs)[1:]:
        ratio, moving = costs[name] / costs["exact"], np.mean(changes[name])
        print(f"  {name}: {ratio:.3f} of exact; {moving:.2%} of traffic moves a slot")


def main():
    _, network, trace = arguments(__doc__)
    for kind in "perone", "predictive":
        print(kind)
        for measure in outages, exports:
            measure(replace(network, learner=Learner(kind=kind)), trace)


if __name__ == "__main__":
    main()
