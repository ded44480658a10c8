"""The control loop over HTTP, and its agreement with the OpenAPI document."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from perone.client import Client, ServiceError
from perone.learning import perone
from tests.networks import build, document, metric, observation, play, when

CONTRACT = json.loads((Path(__file__).parents[2] / "openapi/openapi.json").read_text())


def test_the_committed_contract_is_the_services(http):
    assert http.get("/openapi.json").json() == CONTRACT, "run: make openapi"


@pytest.mark.parametrize("kind", ["neighbours", "locations"])
def test_the_contracts_examples_are_what_the_service_answers(http, name, kind):
    def example(message):
        return message["content"]["application/json"]["examples"][kind]["value"]

    root = "/v1/networks/{id}"
    steps = [("put", ""), ("post", "/observations"), ("get", "/association"), ("get", "/status")]
    for method, path in steps + [("get", "/links")] * (kind == "locations"):
        operation = CONTRACT["paths"][root + path][method]
        body = None if method == "get" else example(operation["requestBody"])
        query = {"time": "2013-11-04T08:50:00Z"}
        reply = http.request(method, root.format(id=name) + path, json=body, params=query)
        if method != "put":
            rounded = reply.json(parse_float=lambda text: round(float(text), 2))
            assert rounded == example(operation["responses"]["200"])


def test_every_route_has_a_group_and_a_title_of_its_own():
    operations = [each for path in CONTRACT["paths"].values() for each in path.values()]
    groups = {tag["name"] for tag in CONTRACT["tags"]}
    assert {tag for each in operations for tag in each["tags"]} == groups
    assert len({each["summary"] for each in operations}) == len(operations)
    assert not [each["summary"] for each in operations if each["summary"].istitle()]


def test_a_slot_is_scored_under_the_association_in_force(http, net):
    answer = http.post(f"{net}/observations", json=observation(53, {"a": 17})).json()
    # The start is in proportion to rate to the fourth power: 16 to 1.
    assert answer["slot"] == {
        "time": "2013-11-04T08:50:00+00:00",
        "zone": 8,
        "cost": pytest.approx(0.8 + 10 * 0.8 + 0.2),
        "loads": pytest.approx({"x": 1.6, "y": 0.2}),
        "violations": ["x"],
        "baseline_cost": pytest.approx(0.8 + 10 * 0.9),
        "unmeasured": 0,
        "version": 1,
    }
    assert answer["next"] == http.get(f"{net}/association?time=2013-11-04T10:03:00+01:00").json()
    assert answer["next"]["shares"]["a"] == pytest.approx({"x": 16 / 17, "y": 1 / 17})


def test_the_three_formats_agree(http, net):
    named, compact, none = (
        http.get(f"{net}/association", params={"format": form}).json()
        for form in ("named", "compact", "none")
    )
    links = http.get(f"{net}/links").json()
    assert compact["shares"] == [named["shares"][k["location"]][k["access_point"]] for k in links]
    assert set(none) == {"time", "zone", "version", "unserved", "learner"}


def test_a_slot_is_learned_once(http, net):
    first = http.post(f"{net}/observations", json=observation(0, [5, -0.0])).json()
    again = http.post(f"{net}/observations", json=observation(0.5, {"a": 5})).json()
    assert again == first | {"duplicate": True}
    assert http.post(f"{net}/observations", json=observation(0, [6, 0])).status_code == 409
    assert http.get(f"{net}/status").json()["slots"] == 1


def test_late_slots_are_learned_until_they_are_too_old_to_tell(http, net):
    for slot in [*range(2, 290), 291]:
        http.post(f"{net}/observations", json=observation(slot)).raise_for_status()
    assert not http.post(f"{net}/observations", json=observation(290)).json()["duplicate"]
    assert http.post(f"{net}/observations", json=observation(4)).json()["duplicate"]
    for slot in 0, 3:
        assert "too old" in http.post(f"{net}/observations", json=observation(slot)).text
    status = http.get(f"{net}/status").json()
    assert (status["slots"], status["last_slot"]) == (290, when(291).isoformat())


def test_concurrent_senders_equal_a_sequential_run_in_the_order_committed(service, http, net):
    rng = np.random.default_rng(0)
    demands = rng.uniform(0, 9, (30, 2))

    def sender(order):
        with httpx.Client(base_url=service.url, timeout=30) as own:
            path = f"{net}/observations"
            return [(t, own.post(path, json=observation(t, demands[t].tolist()))) for t in order]

    with ThreadPoolExecutor(6) as pool:
        sent = pool.map(sender, [rng.permutation(30).tolist() for _ in range(6)])
    answers = [(t, reply.raise_for_status().json()) for replies in sent for t, reply in replies]
    firsts = sorted((a["next"]["version"], t) for t, a in answers if not a["duplicate"])
    assert [version for version, _ in firsts] == list(range(1, 31))
    order, network = np.array([t for _, t in firsts]), build(document())
    loads, windows = play(network, demands[order], order // 6)
    status = http.get(f"{net}/status").json()
    assert status["cost"] == pytest.approx(network.objective.cost(loads), rel=1e-12)
    bound = sum(perone.regret_bound(network, window) for window in windows.values())
    assert status["regret_bound"] == pytest.approx(bound)
    for zone, window in windows.items():
        query = {"time": when(6 * zone).isoformat(), "format": "compact"}
        shares = http.get(f"{net}/association", params=query).json()["shares"]
        assert shares == perone.associate(network, window).tolist()


def test_learning_is_dropped_only_on_request(http, net):
    http.post(f"{net}/observations", json=observation(0))
    before, other = http.get(f"{net}/status").json(), document(schedule={"zones": 2})
    assert http.put(net, json=http.get(net).json()).status_code == 200
    assert http.put(net, json=other).status_code == 409
    assert http.get(f"{net}/status").json() == before
    assert http.put(f"{net}?reset=true", json=other).status_code == 200
    assert http.get(f"{net}/status").json()["slots"] == 0
    assert not http.post(f"{net}/observations", json=observation(0)).json()["duplicate"]


@pytest.mark.parametrize("id", ['a}b{ "c"\\ é*', ".."])
def test_any_id_stays_text_in_keys_and_labels(service, http, id):
    with Client(service.url) as client:
        client.put_network(id, document({"a": {'x"\n': 10}}))
        client.observe(id, when(0), {"a": 9})
        assert id in client.networks()
        assert client.network(id).objective.penalty == 10
        assert [link.rate_bps for link in client.links(id)] == [10]
        assert client.association(id, when(1)).shares == {"a": {'x"\n': 1}}
        families = text_string_to_metric_families(http.get("/metrics").text)
        samples = {s.name: s for f in families for s in f.samples if s.labels.get("network") == id}
        assert samples["perone_access_point_load_ratio"].labels["access_point"] == 'x"\n'
        fed = samples.pop("perone_last_observation_timestamp_seconds").value
        assert 0 <= time.time() - fed < 600
        assert {name.removeprefix("perone_"): s.value for name, s in samples.items()} == (
            pytest.approx(
                dict.fromkeys(["cost_total", "baseline_cost_total", "slot_cost"], 1.8)
                | {
                    "learner_cost_total": 1.8,
                    "learner_slots_total": 1,
                    "learner_violations_total": 1,
                }
                | dict.fromkeys(["violations_total", "baseline_violations_total", "slots_total"], 1)
                | dict.fromkeys(["measured_cost_total", "measured_slots_total"], 0)
                | {"measured_violations_total": 0, "feed_delay_slots": 0}
                | {"regret_bound": 0, "access_point_load_ratio": 0.9}
                | {
                    "access_point_available": 1,
                    "load_threshold_ratio": 0.8,
                    "slot_duration_seconds": 600,
                }
                | dict.fromkeys(
                    ["unserved_locations", "unserved_demand_total", "unmeasured_locations"], 0
                )
                | {"last_slot_timestamp_seconds": when(0).timestamp()}
            )
        )
        client.delete_network(id)
        assert id not in client.networks()
        with pytest.raises(ServiceError, match="404"):
            client.status(id)


def test_request_errors_are_summed_over_workers(http):
    labels = {"method": "DELETE", "route": "/v1/networks/{id}"}
    before = metric(http, "http_errors_total", status="404", **labels) or 0
    for _ in range(20):
        # Each request takes a new connection, which either worker may accept.
        http.delete("/v1/networks/absent", headers={"Connection": "close"})
    assert metric(http, "http_errors_total", status="404", **labels) == before + 20
    assert metric(http, "http_request_duration_seconds_count", **labels) >= 20
