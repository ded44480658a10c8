"""Choosing policies, giving up hopeless settings, and traces with unmeasured demand."""

import numpy as np
import pytest

from perone import Controller, InvalidError, evaluate
from perone.client.replay import replay
from perone.evaluation import compare, tuning
from perone.evaluation.runs import play
from perone.traces.trace import Trace
from tests.networks import build, document, random_rates, when

RNG = np.random.default_rng(5)
FIELDS = document(random_rates(RNG), schedule={"zones": 1})
TIMES, DEMANDS = int(when(0).timestamp()) + 600 * np.arange(40), RNG.uniform(2, 7, (40, 6))


def test_each_baseline_gets_the_setting_that_playing_all_of_them_out_gives(monkeypatch):
    monkeypatch.setattr(compare, "_THREADED_LINKS", 0)  # With threads, as a large network has.
    network = build(FIELDS)
    runs = compare.compare(network, Trace(TIMES, network.locations, DEMANDS), 1e-5, lambda _: None)
    for name, candidates in tuning.BASELINES.items():
        every = candidates(network, DEMANDS, [0] * 40, runs["strongest"])
        costs = {
            each.setting: play(network, DEMANDS, (shares for shares, _ in each.policy())).cost
            for each in every
        }
        best = min(costs, key=costs.get)
        assert (runs[name].setting, runs[name].cost) == (best, pytest.approx(costs[best], 1e-12))


def test_only_the_chosen_policies_are_played():
    result = evaluate(FIELDS, (TIMES, DEMANDS), policies=["strongest", "predictive"])["policies"]
    everything = evaluate(FIELDS, (TIMES, DEMANDS))["policies"]
    assert [(name, each["cost"], "regret" in each) for name, each in result.items()] == [
        (name, everything[name]["cost"], False) for name in ("predictive", "strongest")
    ]
    with pytest.raises(InvalidError, match="'best' is not one of perone, predictive"):
        evaluate(FIELDS, (TIMES, DEMANDS), policies=["best"])


def test_evaluate_and_replay_estimate_unmeasured_demand_alike(client, name):
    demands, network, controller = DEMANDS.copy(), build(FIELDS), Controller(FIELDS)
    demands[5:9, 2] = np.nan
    for time, row in zip(TIMES, demands, strict=True):
        measured = {f"l{i}": value for i, value in enumerate(row) if not np.isnan(value)}
        controller.observe(time, measured, absent="unmeasured")
    client.put_network(name, FIELDS)
    replayed = replay(client, name, network, Trace(TIMES, network.locations, demands))
    policies = evaluate(FIELDS, (TIMES, demands), policies=["perone", "strongest"])["policies"]
    assert replayed == controller.status()
    costs = policies["perone"]["cost"], policies["strongest"]["cost"]
    assert costs == pytest.approx((replayed.cost, replayed.baseline_cost))
