"""What PerOnE keeps when its network is edited."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from perone import Controller
from perone.learning import memory, perone
from perone.learning.carry import Carry
from tests.networks import build, document, random_rates, when
from tests.outside import best_fixed_cost

ONE_ZONE = {"zones": 1}
SETTINGS = [{}, {"step_size": 5}, {"step_size": 0.01, "start": "even"}, {"start": "even"}]


@pytest.mark.parametrize(("before", "after"), list(permutations(SETTINGS, 2)))
def test_a_new_step_or_start_keeps_the_shares_and_a_true_regret_bound(before, after):
    rng = np.random.default_rng(1)
    rates, demands = random_rates(rng), rng.uniform(0, 6, (40, 6))
    controller = Controller(document(rates, learner=before, schedule=ONE_ZONE))
    for slot, demand in enumerate(demands):
        if slot == 20:
            shares, bound = controller.shares(when(slot)), controller.status().regret_bound
            controller.put_network(document(rates, learner=after, schedule=ONE_ZONE))
            assert controller.shares(when(slot)) == pytest.approx(shares, abs=1e-9)
            assert controller.status().regret_bound == bound
        controller.observe(when(slot), demand)
    status = controller.status()
    assert status.cost - best_fixed_cost(build(document(rates)), demands) <= status.regret_bound


def test_a_window_that_has_learned_nothing_follows_the_new_start():
    controller = Controller(document())
    controller.observe(when(0), [0, 1])
    controller.put_network(document(learner={"start": "even"}))
    for slot in 1, 6:
        assert controller.association(when(slot)).shares["a"] == {"x": 0.5, "y": 0.5}


def test_an_old_window_learns_an_edited_location_faster_than_an_untouched_one():
    rates = {"a": {"x": 10, "y": 9}, "b": {"v": 10, "w": 9}}
    controller = Controller(document(rates, schedule=ONE_ZONE))
    for slot in range(144):
        controller.observe(when(slot), [7, 7], format="none")
    # Too small a change to move a share, but it marks the location as edited.
    controller.put_network(document(rates | {"a": {"x": 10, "y": 9 + 1e-9}}, schedule=ONE_ZONE))

    def log_odds():
        shares = controller.association(when(145)).shares
        return np.log([shares["a"]["y"] / shares["a"]["x"], shares["b"]["w"] / shares["b"]["v"]])

    before = log_odds()
    controller.observe(when(144), [9, 9])
    edited, untouched = log_odds() - before
    assert edited / untouched > 1.15


@pytest.mark.parametrize("cause", ["outage", "new step"])
def test_the_bound_counts_only_the_gradients_of_the_slots_as_served(cause):
    """Σ_i max_j Σ_t (paid − g), summed here from each slot's shares."""
    network = build(document({"a": {"x": 10, "y": 6, "z": 8}}, learner={"step_size": 0.3}))
    window, theta, bound = memory.start(network), np.zeros(3), 0
    for slot, demand in enumerate(np.repeat([[14.0], [9], [3]], 10, axis=0)):
        if cause == "outage":
            network = replace(network, down=("x",) if 10 <= slot < 20 else ())
        elif slot == 10:
            retuned = replace(
                network, learner=network.learner.model_copy(update={"step_size": 0.03})
            )
            network, window = retuned, Carry(network, retuned).memory(window)
        window = memory.adapt(network, window)
        shares = perone.associate(network, window.window)
        loads = network.loads(shares, demand)
        gradient = np.where(loads > 0.8, 10, 1) * demand / [10, 6, 8]
        theta += (shares @ gradient - gradient) * ~network.link_down
        window, growth = memory.learn(network, window, shares, loads, demand)
        bound += growth
    assert bound == pytest.approx(theta.max())
