"""The predictive learner and shadow learners, through the service."""

import numpy as np
import pytest

from perone.client import Client
from tests.in_process import service_in_process
from tests.networks import document, when

DEMANDS = np.random.default_rng(0).uniform([6, 0], [11, 1], (20, 2)).tolist()
PREDICTIVE = document(learner={"kind": "predictive"})


def feed(client, name, slots, demands=DEMANDS):
    return [client.observe(name, when(slot), demands[slot]) for slot in slots]


@pytest.mark.parametrize("kind", ["perone", "predictive"])
def test_a_slots_demand_never_changes_its_own_or_an_earlier_association(client, name, kind):
    served = []
    for demands in DEMANDS, [*DEMANDS[:9], [1, 3], *DEMANDS[10:]]:
        client.put_network(name, document(learner={"kind": kind}), reset=True)
        answers = feed(client, name, range(10), demands)
        served.append([answer.next.shares for answer in answers])
        # The slot is scored under the shares given before it.
        share = served[-1][8]["a"]["x"]
        assert answers[9].slot.loads["x"] == pytest.approx(demands[9][0] * share / 10)
    assert served[0][:9] == served[1][:9]
    assert served[0][9] != served[1][9]


def test_a_restart_or_a_repeat_changes_no_later_answer(client, name, tmp_path):
    client.put_network(name, PREDICTIVE)
    expected, answers = feed(client, name, range(14)), []
    for slots in range(1), range(1, 6), range(6, 14):
        with service_in_process(tmp_path) as own, Client(own.url) as restarted:
            restarted.put_network(name, PREDICTIVE)
            answers += feed(restarted, name, slots)
            assert feed(restarted, name, slots[-1:])[0].next == answers[-1].next
            assert restarted.association(name, when(slots.stop)) == answers[-1].next
    assert answers == expected


def test_a_shadow_is_scored_but_not_served_and_switching_keeps_both(client, http, name):
    plain, predictive = f"{name}-plain", f"{name}-predictive"
    client.put_network(name, document(learner={"shadow": True}))
    client.put_network(plain, document())
    client.put_network(predictive, PREDICTIVE)
    assert feed(client, name, range(12)) == feed(client, plain, range(12))
    feed(client, predictive, range(12))
    learners = client.status(name).learners
    assert learners["perone"].cost == client.status(plain).cost
    assert learners["predictive"].cost == client.status(predictive).cost != learners["perone"].cost
    label = f'{{learner="predictive",network="{name}"}}'
    assert f"perone_learner_slots_total{label} 12.0" in http.get("/metrics").text

    for twin, fields, slot in (predictive, PREDICTIVE, 12), (plain, document(), 12):
        client.put_network(name, fields)
        ours, theirs = (client.association(id, when(slot)).shares for id in (name, twin))
        assert ours == theirs


def test_any_slot_but_the_next_gets_perones_association_and_is_counted(client, http, name):
    plain = f"{name}-plain"
    for id, fields in (name, PREDICTIVE), (plain, document()):
        client.put_network(id, fields)
        feed(client, id, [0, 1, 2, 4, 3, 5])
    same = [
        client.association(name, when(t)) == client.association(plain, when(t)) for t in (5, 6, 7)
    ]
    assert same == [True, False, True]
    label = f'{{network="{name}",reason="not_next"}}'
    assert f"perone_fallback_slots_total{label} 3.0" in http.get("/metrics").text
