"""The rules hold for any network and any feed, where crowds press on each of their limits."""

from collections import Counter

import numpy as np

from perone import Controller
from tests.networks import when
from tests.offset_rules import Q_OFFSET_RANGE, assert_no_ring, assert_safe, by_pair

SEEDS, FAULTY_SEEDS, SLOTS = 30, 12, 45


def random_network(rng, min_cells=2):
    """Cell c0 can always shed traffic to c1. All else is left to chance."""
    ids = [f"c{j}" for j in range(rng.integers(min_cells, min_cells + 5))]
    free = [{"from": j, "to": k, "locked": False} for j, k in (ids[:2], ids[1::-1])]
    relations = [
        {"from": j, "to": k, "locked": rng.random() < 0.15}
        | ({"offset_db": int(rng.choice(sorted(Q_OFFSET_RANGE)))} if rng.random() < 0.3 else {})
        | ({"handovers": int(rng.choice([0, 1, 10**6]))} if rng.random() < 0.7 else {})
        for j in ids
        for k in ids
        if j != k and {j, k} != {"c0", "c1"} and rng.random() < min(0.7, 5 / len(ids))
    ]
    bandwidths = [5e6, 1e8, *rng.choice([5e6, 1e8], len(ids) - 2)]
    return {
        "access_points": [
            {"id": id, "carrier": str(rng.integers(2)), "bandwidth_hz": hertz}
            for id, hertz in zip(ids, bandwidths, strict=True)
        ],
        "neighbours": free + relations,
        "handover": {
            "hysteresis_db": rng.uniform(0, 2.5),
            "max_offset_db": rng.choice([4, 7, 10, 48]),
            "max_step_db": rng.choice([1, 2, 3, 4, 48]),
        },
        "learner": {"kind": str(rng.choice(["perone", "predictive"]))},
    } | ({"feed": {"delay_slots": rng.integers(4)}} if rng.random() < 0.6 else {})


def play(seed):
    """What a GET gives as each slot begins, through lost, late and partial slots and outages.

    Counts how often each limit was all that held an offset back.
    """
    rng, pressed = np.random.default_rng(seed), Counter()
    fields = random_network(rng)
    controller, delay = Controller(fields), fields.get("feed", {}).get("delay_slots", 0)
    ids, relations = [cell["id"] for cell in fields["access_points"]], fields["neighbours"]
    baseline = {(r["from"], r["to"]): r.get("offset_db", 0) for r in relations}
    locked, limits = [(r["from"], r["to"]) for r in relations if r["locked"]], fields["handover"]
    before, skipped, level = dict(baseline), [], rng.random(len(ids))
    for now in range(SLOTS):
        changing = rng.random(len(ids)) < 0.1
        level = np.where(changing, rng.choice([0, 0.2, 0.9, 1, 1.5], len(ids)), level)
        if now < 20:
            level[:2] = 1.5, 0.1
        loads = {id: load for id, load in zip(ids, level, strict=True) if rng.random() < 0.9}
        if now > delay and loads and not 20 < now < 25 and rng.random() < 0.9:
            controller.observe(when(now - delay - 1), loads=loads)
        elif now > delay:
            skipped.append(now - delay - 1)
        if skipped and loads and rng.random() < 0.1:
            controller.observe(when(skipped.pop(0)), loads=loads)
        if now > 12 and rng.random() < 0.2:
            controller.set_available(rng.choice(ids), bool(rng.integers(2)))
        down, given = controller.status().unavailable, controller.association(when(now))
        offsets = by_pair(given.offsets)
        assert list(offsets) == list(baseline)
        for pair, value in offsets.items():
            raised, step = value - baseline[pair], abs(value - before[pair])
            assert raised <= 0 or pair[1] not in down
            pressed["moved"] += raised != 0
            pressed["maximum"] += raised > 0 and raised >= limits["max_offset_db"] - 1
            pressed["step"] += step == limits["max_step_db"]
            pressed["gaps in the range"] += raised != 0 and abs(value) > 6
            pressed["pair"] += raised > 0 and pair[::-1] in offsets
            pressed["outage"] += pair[1] in down and step > limits["max_step_db"]
            pressed["lock"] += pair in locked and level[ids.index(pair[0])] >= 1
        pressed["no feed"] += any(change.reason == "no_feed" for change in given.changes)
        # Only the drop toward a cell that is out may exceed a step.
        before |= {pair: min(before[pair], baseline[pair]) for pair in baseline if pair[1] in down}
        assert_safe(offsets, before, baseline, limits, locked)
        assert_no_ring(offsets, baseline, limits["hysteresis_db"])
        pressed["ring"] += any(change.reason == "ring" for change in given.changes)
        before = offsets
    return pressed


def test_every_rule_holds_and_every_limit_is_pressed_on():
    runs = [play(seed) for seed in range(SEEDS)]
    assert all(run["moved"] for run in runs)
    seeds_by_limit = {limit: sum(run[limit] > 0 for run in runs) for limit in runs[0]}
    assert min(seeds_by_limit.values()) >= 5, seeds_by_limit


def play_with_faults(seed):
    """Play a larger network through bad files, dead cells and a live feed that stalls.

    Counts how often each circuit breaker acted.
    """
    rng, acted, now = np.random.default_rng(seed), Counter(), 0
    fields = random_network(rng, min_cells=14)
    limits, relations = fields["handover"], fields["neighbours"]
    limits["max_changes"] = int(rng.choice([1, 2, 3, 6, 12]))
    controller = Controller(fields, clock=lambda: when(now).timestamp() + 5)
    ids = [cell["id"] for cell in fields["access_points"]]
    delay = fields.get("feed", {}).get("delay_slots", 0)
    baseline = {(r["from"], r["to"]): r.get("offset_db", 0) for r in relations}
    locked = [(r["from"], r["to"]) for r in relations if r["locked"]]
    level, dead, waiting = rng.choice([0.1, 0.3, 1.2], len(ids)), np.zeros(len(ids), bool), []
    for now in range(SLOTS):
        level = np.where(rng.random(len(ids)) < 0.1, rng.choice([0.1, 0.3, 1.2], len(ids)), level)
        dead ^= (rng.random(len(ids)) < np.where(dead, 0.2, 0.02)) & (now > delay + 1)
        waiting += [now - delay - 1] if now > delay else []
        while waiting and not (now > 25 and now % 3):  # Late in the run, it comes in batches.
            slot, is_bad = waiting.pop(0), now > delay + 1 and rng.random() < 0.1
            loads = np.where(level > 1, 0, 1.5) if is_bad else level * ~dead
            held = by_pair(controller.association(when(slot + delay + 1)).offsets)
            answer = controller.observe(when(slot), loads=dict(zip(ids, loads, strict=True)))
            notices = {notice.code: notice.detail for notice in answer.notices}
            offsets = by_pair(answer.next.offsets)
            before = by_pair(controller.association(when(slot + delay)).offsets)
            assert_safe(offsets, before, baseline, limits, locked)
            assert_no_ring(offsets, baseline, limits["hysteresis_db"])
            outward = [
                pair
                for pair, value in offsets.items()
                if abs(value - baseline[pair]) > abs(before[pair] - baseline[pair])
            ]
            assert len(outward) <= limits["max_changes"]
            acted["max_changes"] += len(outward) == limits["max_changes"]
            if "implausible_loads" in notices:
                assert offsets == held
                acted["implausible_loads"] += 1
            elif "Nothing is steered" in notices.get("feed_late", ""):
                assert all(offsets[pair] < baseline[pair] for pair in outward)
                acted["feed_late"] += 1
            elif "cell_idle" in notices:
                raised = [to for j, to in outward if offsets[j, to] > baseline[j, to]]
                assert all(loads[ids.index(to)] for to in raised)
                acted["cell_idle"] += 1
    return acted


def test_every_rule_holds_while_the_circuit_breakers_act():
    runs = [play_with_faults(seed) for seed in range(FAULTY_SEEDS)]
    for breaker in "max_changes", "implausible_loads", "cell_idle", "feed_late":
        assert sum(run[breaker] > 0 for run in runs) >= 5, breaker
