"""The optima, the baselines, and the commands `evaluate` and `experiment`."""

import json
from itertools import islice

import numpy as np
import pytest

from perone.evaluation import baselines, experiment
from perone.evaluation.runs import dynamic, ops
from perone.learning import perone
from tests.in_process import run
from tests.networks import BLOCK, BLOCK_TRACE, DELAY, block, build, document, needs_shared, when
from tests.optimum.experiment_figures import check_experiment


@needs_shared
def test_the_optimum_for_each_hour_matches_its_reference_value():
    network, trace = block()
    found = ops(network, trace.demand, (np.arange(4320) % 144 // 6).tolist(), 5e-5)
    assert found.cost == pytest.approx(6193.264, rel=1e-4)
    assert found.converged
    assert found.lower_bound <= 6193.264 + 1e-3


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("objective", "costs"),
    [
        ({}, [6193.264, 6202.311, 6223.661, 6229.307, 6002.171]),
        (DELAY, [11578.928, 11628.059, 11699.773, 11731.796, 11301.217]),
    ],
)
def test_the_optima_match_the_reference_values(objective, costs):
    network = build(json.loads(BLOCK.read_text()) | {"objective": objective})
    demands, slots = np.load(BLOCK_TRACE)["traffic"].astype(float), np.arange(4320) % 144
    runs = [ops(network, demands, (slots * k // 144).tolist(), 5e-5) for k in (24, 12, 2, 1)]
    runs.append(dynamic(network, demands, 5e-5, lambda _: None))
    assert [found.cost for found in runs] == pytest.approx(costs, rel=1e-4)
    assert all(r.converged and r.lower_bound <= c + 1e-3 for r, c in zip(runs, costs, strict=True))
    # Filling an access point to the threshold is no violation.
    assert runs[-1].violations <= runs[0].violations


def write_made_up_trace(folder, days):
    """Write working days of traffic on 36 squares of the Milano grid, and return the file."""
    squares = [100 * row + column + 1 for row in range(6) for column in range(6)]
    traffic = np.random.default_rng(0).uniform(0, 9, (144 * days, 36))
    times = [when(slot).timestamp() * 1000 for slot in range(144 * days)]
    np.savez(folder / "trace.npz", traffic=traffic, cell_id=squares, time_ms=times)
    return folder / "trace.npz"


@pytest.fixture
def made_up(tmp_path):
    return write_made_up_trace(tmp_path, days=2)


def test_evaluate_gives_the_services_costs_on_placed_sites(service, tmp_path, made_up, name):
    file, report = tmp_path / "<b>.json", tmp_path / "report.html"
    assert run("place-sites", made_up, "--sites=5", "--out", file).returncode == 0
    powers = [site["power_dbm"] for site in json.loads(file.read_text())["access_points"]]
    assert sorted(powers) == [33, 33, 33, 43, 43]
    flags = made_up, "--network", file, "--json"
    policies = json.loads(run("evaluate", *flags, "--report", report).stdout)["policies"]
    status = json.loads(run("replay", *flags, "--url", service.url, "--id", name).stdout)
    assert policies["perone"]["cost"] == pytest.approx(status["cost"], rel=1e-12)
    assert policies["strongest"]["violations"] == status["baseline_violations"] > 0
    assert policies["predictive"]["cost"] != policies["perone"]["cost"]
    assert policies["perone"]["regret"] <= status["regret_bound"]
    assert policies["dynamic"]["lower_bound"] <= min(p["cost"] for p in policies.values())
    html = report.read_text()
    assert html.count("<img") == html.count('src="data:') == 1
    assert (html.count('<svg class="heat"'), html.count('<svg class="map"')) == (3, 2)
    assert "<b>" not in html


def test_one_case_of_the_experiment_matches_its_recalculation(tmp_path, monkeypatch):
    monkeypatch.setattr(experiment, "THRESHOLDS", (1.0,))
    monkeypatch.setattr(experiment, "ZONES", (2,))
    trace = write_made_up_trace(tmp_path, days=1)
    done = run("experiment", trace.parent, "--sites=5", "--out", tmp_path / "out")
    network = build(json.loads((tmp_path / "out/network.json").read_text()))
    check_experiment(done.stdout, network, np.load(trace)["traffic"], (1,), (2,))
    assert (tmp_path / "out/report.html").read_text().count("<img") == 2


@pytest.mark.slow
def test_the_experiment_writes_every_case(tmp_path, made_up):
    done = run("experiment", made_up.parent, "--sites=5", "--out", tmp_path / "out")
    network = build(json.loads((tmp_path / "out/network.json").read_text()))
    check_experiment(done.stdout, network, np.load(made_up)["traffic"], (1, 0.5), (24, 12, 2, 1))
    assert (tmp_path / "out/report.html").read_text().count("<img") == 10


def test_a_trace_too_short_for_a_window_gets_a_plain_message(tmp_path, made_up):
    file = tmp_path / "net.json"
    file.write_text(json.dumps(document({"1": {"x": 9}}, schedule={"period_seconds": 604_800})))
    done = run("evaluate", made_up, "--network", file)
    assert done.returncode == 1
    assert "perone: the trace is too short" in done.stderr


def test_the_balancer_hands_over_once_its_offset_covers_the_gap_in_signal():
    fields = document({"a": {"x": 2, "y": 1}})
    for link, dbm in zip(fields["links"], (-80, -81.8), strict=True):
        link["signal_dbm"] = dbm
    network = build(fields)
    policy = baselines.load_balancer(network, np.full((3, 1), 1.8), 0.8, 0.5)
    assert [shares.tolist() for shares in islice(policy, 3)] == [[1, 0], [1, 0], [0, 1]]


def test_projection_finds_the_nearest_shares():
    network = build(document({"a": {"x": 1, "y": 1, "z": 1}, "b": {"x": 1}}))
    assert baselines.project(network, np.array([0.9, 0.5, 0, -7])) == pytest.approx(
        [0.7, 0.3, 0, 1]
    )


def test_the_papers_bound_fails_on_its_counter_example_and_the_corrected_one_holds():
    slots, lipschitz = 10_000, 0.2
    step = np.sqrt(2 * 100 * np.log(2) / (slots * lipschitz**2 * 2))  # The paper's Theorem 1.
    rates = {f"l{i}": {f"a{i}": 10, f"b{i}": 5} for i in range(100)}
    learner = {"step_size": step, "start": "even"}
    network = build(document(rates, objective={"load_threshold": 1}, learner=learner))
    window, regret = perone.start(network), 0
    for _ in range(slots):
        window, loads = perone.learn(network, window, np.ones(100))
        regret += loads.sum() - 0.1 * 100  # At best, each location causes a load of 0.1.
    assert regret == pytest.approx(169, abs=1)
    assert regret > lipschitz * np.sqrt(2 * slots)
    assert regret <= perone.regret_bound(network, window) + 1e-6
    assert regret <= 100 * np.log(2) / step + step / 8 * slots * 100 * 0.1**2


def test_what_if_solves_for_known_demand_and_changes_nothing(client, http, net, name):
    best = http.post(f"{net}/what-if", json={"demand": {"a": 10}, "hard_limit": True}).json()
    assert best["shares"]["a"] == pytest.approx({"x": 0.8, "y": 0.2}, abs=1e-4)
    assert best["lower_bound"] <= 1.2 + 1e-9 <= best["cost"] + 2e-9
    assert (best["converged"], best["violations"]) == (True, [])
    too_much = {"demand": {"a": 13}}
    assert http.post(f"{net}/what-if", json=too_much).json()["violations"] == ["x"]
    refused = http.post(f"{net}/what-if", json=too_much | {"hard_limit": True}).json()
    assert refused == {"feasible": False, "access_points": ["x", "y"]}
    assert client.status(name).version == 0
