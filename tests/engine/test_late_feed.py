import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from perone import Controller, evaluate
from perone.evaluation import baselines
from perone.evaluation.learners import observed
from perone.traces.trace import Trace
from tests.networks import (
    BLOCK,
    block,
    build,
    document,
    metric,
    needs_shared,
    random_rates,
    when,
)

PREDICTIVE = {"kind": "predictive"}


def late(delay, rates=None, **fields):
    return document(rates, feed={"delay_slots": delay}, **fields)


def loads_under(rates, shares, demand):
    loads = dict.fromkeys(sorted({cell for links in rates.values() for cell in links}), 0)
    for (location, links), amount in zip(rates.items(), demand, strict=True):
        for cell, share in shares[location].items():
            loads[cell] += amount * share / links[cell]
    return loads


@needs_shared
@pytest.mark.slow
def test_the_block_two_slots_late_costs_what_was_served_and_meets_its_target(client, name):
    network, trace = block()
    fields = json.loads(BLOCK.read_text()) | {"learner": PREDICTIVE, "feed": {"delay_slots": 2}}
    client.put_network(name, fields)
    times = trace.times.tolist()
    served = [client.association(name, time, format="compact").shares for time in times[:3]]
    for time, demand in zip(times, trace.demand, strict=True):
        served.append(client.observe(name, time, demand, format="compact").next.shares)
    loads = np.array(
        [network.loads(np.array(s), d) for s, d in zip(served, trace.demand, strict=False)]
    )
    status = client.status(name)
    assert (status.cost, status.violations) == (
        pytest.approx(network.objective.cost(loads)),
        (loads > 0.800001).sum(),
    )
    assert status.cost <= 1.036 * 6002.171
    assert status.violations <= 120


@pytest.mark.parametrize("kind", ["perone", "predictive"])
@pytest.mark.parametrize("seed", range(8))
def test_each_slot_is_scored_under_what_a_get_gave_as_it_began(kind, seed):
    """Through lost slots, slots out of order, outages, and changes of the delay."""
    rng = np.random.default_rng(seed)
    rates = {place: links | {"spare": 3} for place, links in random_rates(rng).items()}
    delay, demands = int(rng.integers(1, 4)), rng.uniform(0, 7, (60, 6))
    controller = Controller(late(delay, rates, learner={"kind": kind}))
    served, down, sent, overdue = {}, {}, 0, []

    def send(slot):
        score = controller.observe(when(slot), demands[slot], unavailable=down[slot]).slot
        expected = loads_under(rates, served[slot], demands[slot])
        assert score.loads == pytest.approx(expected, abs=1e-7)

    for now in range(60):
        if now == 30:
            delay = int(rng.integers(0, 5))
            controller.put_network(late(delay, rates, learner={"kind": kind}))
        while sent < now - delay:
            if 10 < sent < 25 and sent % 4 == 0:
                overdue.append(sent)
            else:
                send(sent)
            sent += 1
        if overdue and sent > overdue[0] + 1 and overdue.pop(0) % 8:
            send(sent - 2)
        if now in (40, 48):
            controller.set_available("ap1", now == 48)
        served[now] = controller.association(when(now)).shares
        down[now] = controller.status().unavailable


def test_an_observation_decides_the_slot_beyond_the_delay_and_learning_leaves_it_alone():
    controller = Controller(late(2, learner=PREDICTIVE))
    first = controller.observe(when(0), [9, 1]).next
    assert (first.time, first.learner) == (when(3), "predictive")
    assert controller.association(when(2)).learner == "perone"
    controller.observe(when(1), [1, 3])
    assert controller.association(when(3)).shares == first.shares
    assert controller.observe(when(0), [9, 1]).next.shares == first.shares


def test_an_edit_changes_a_decided_slot_only_where_it_changes_links():
    rates = {"a": {"x": 10, "y": 7}, "b": {"x": 9, "y": 8}}
    controller = Controller(late(2, rates))
    decided, *_ = [controller.observe(when(slot), [9, 3]).next for slot in range(3)]
    controller.put_network(late(2, {"c": {"x": 1}, "b": {"y": 8, "z": 8}, "a": rates["a"]}))
    shares = controller.association(decided.time).shares
    assert (shares["a"], shares["c"]) == (decided.shares["a"], {"x": 1})
    assert shares["b"] == pytest.approx({"y": 0.5, "z": 0.5})


def test_decisions_of_slots_that_never_come_do_not_pile_up():
    network = build(late(3))
    times = int(when(0).timestamp()) + 6000 * np.arange(30)
    *_, (state, _) = observed(network, Trace(times, network.locations, np.ones((30, 2))))
    assert sum(name.startswith("decision:") for name, _ in state.parts()) == 4 + 6


def test_forecast_and_headroom_are_learned_for_the_horizon():
    # A random walk's error grows with the root of the horizon; a ramp is chained over it.
    walk = np.cumsum(np.random.default_rng(0).normal(0, 0.03, 1200))
    walk = np.abs((walk + 0.5) % 2 - 1) - 0.5
    slots = np.arange(1200)
    demands = np.column_stack([8 * np.exp(walk), np.exp(0.05 * (slots % 144).clip(0, 60))])
    network = build(late(3, {"a": {"x": 10}, "b": {"y": 1e4}}, learner=PREDICTIVE))
    trace = Trace(int(when(0).timestamp()) + 600 * slots, network.locations, demands)
    predictors = [state.load("predictor") for state, _ in observed(network, trace)]
    last = predictors[-1]
    ratio = last.outlooks[-1].forecast.spread[0] / last.forecast.spread[0]
    assert ratio == pytest.approx(2, rel=0.12)
    on_the_ramp = predictors[8 * 144 + 30]
    growth = on_the_ramp.outlooks[-1].forecast.demand[1] / on_the_ramp.forecast.demand[1]
    assert np.exp(0.1) < growth <= np.exp(0.15) * 1.02


def test_evaluate_makes_the_baselines_wait_too():
    fields = late(2, {"a": {"x": 10, "y": 9.9}}, schedule={"zones": 1})
    network, demands = build(fields), np.full((8, 1), 12.0)
    for policy in (
        baselines.load_balancer(network, demands, 0.8, 0.1),
        baselines.gradient_descent(network, demands, [0] * 8, 0.01, adaptive=False),
        baselines.learner(network, demands, [0] * 8),
    ):
        on_x = [shares[0] for shares in policy]
        assert on_x[0] == on_x[1] == on_x[2] != on_x[3]
    costs = evaluate(fields, (600 * np.arange(8), demands))["policies"]["predictive"]["slot_costs"]
    assert costs[0] == costs[1] == costs[2] != costs[3]


def test_a_live_feed_that_is_later_than_declared_gets_a_notice_and_a_metric(client, http, name):
    schedule = {"slot_seconds": 3600}
    client.put_network(name, late(1, schedule=schedule))
    assert client.observe(name, when(0), [1, 1]).notices == []  # History is no live feed.
    now = datetime.now(UTC)
    (notice,) = client.observe(name, now - timedelta(hours=5), [1, 1]).notices
    assert (notice.code, "feed.delay_slots is 1" in notice.detail) == ("feed_late", True)
    assert client.status(name).notices == [notice]
    assert metric(http, "feed_lateness_slots", network=name) in (4, 5)  # The hour may just turn.
    assert metric(http, "notice", network=name, code="feed_late") == 1
    assert client.observe(name, now - timedelta(hours=1), [1, 1]).notices == []
    assert metric(http, "notice", network=name, code="feed_late") is None


@pytest.mark.parametrize(("minutes", "codes"), [(29.9, []), (30, ["feed_late"])])
def test_a_feed_is_late_once_the_slot_that_it_decides_is_over(minutes, codes):
    controller = Controller(late(1), clock=lambda: when(0).timestamp() + 60 * minutes)
    assert [notice.code for notice in controller.observe(when(0), [1, 1]).notices] == codes
