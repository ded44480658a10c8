"""`perone replay`, and what all commands share: plain errors and plain help."""

import json
import re
import subprocess

import numpy as np
import pytest

from tests.in_process import run
from tests.networks import BLOCK, BLOCK_TRACE, build, command, document, needs_shared, play, when


@pytest.mark.slow  # It sends thirty days, one request per slot.
@needs_shared
def test_replaying_the_block_meets_the_targets(service):
    done = run("replay", BLOCK_TRACE, "--network", BLOCK, "--url", service.url, "--json")
    status = json.loads(done.stdout)
    assert status["slots"] == 4320
    assert status["cost"] <= 1.045 * 6002.171
    assert status["violations"] <= 200
    assert status["regret_bound"] >= status["cost"] - 6193.264
    assert status["baseline_cost"] == pytest.approx(7623.3458, rel=1e-6)
    assert status["baseline_violations"] == 1829


@pytest.mark.slow  # It kills a process.
def test_an_interrupted_replay_resumes_and_another_trace_is_refused(service, tmp_path, name):
    demands = np.random.default_rng(0).uniform(0, 9, (40, 2))
    times = [when(slot).timestamp() * 1000 for slot in range(40)]
    for file, traffic in ("a.npz", demands), ("b.npz", 2 * demands):
        np.savez(tmp_path / file, traffic=traffic, cell_id=["a", "b"], time_ms=times)
    (tmp_path / "net.json").write_text(json.dumps(document()), encoding="utf-16")
    flags = "--network", tmp_path / "net.json", "--url", service.url, "--id", name, "--json"
    words = "replay", tmp_path / "a.npz", *flags
    with subprocess.Popen(command(*words, "--pace=0.3"), stderr=subprocess.PIPE) as paced:
        assert paced.stderr.readline() == b"4 of 40 slots\n"
        paced.kill()

    resumed = run(*words)
    assert "resuming" in resumed.stderr
    network = build(document())
    loads, _ = play(network, demands, np.arange(40) // 6)
    assert json.loads(resumed.stdout)["cost"] == pytest.approx(network.objective.cost(loads))
    assert run(*words).stdout == resumed.stdout
    other = run("replay", tmp_path / "b.npz", *flags)
    assert (other.returncode, other.stdout) == (1, "")
    assert "other demand" in other.stderr
    assert run("replay", tmp_path / "b.npz", *flags, "--reset").returncode == 0


def test_a_missing_file_is_one_plain_message(service, tmp_path):
    done = run("replay", "none.npz", "--network", tmp_path / "none.json", "--url", service.url)
    assert done.returncode == 1
    assert done.stderr == f"perone: {tmp_path / 'none.json'}: No such file or directory\n"


@pytest.mark.parametrize("words", [(), ("follow",), ("network", "build"), ("convert",)])
def test_help_shows_no_python_types(words):
    shown = run(*words, "--help").stdout
    assert "--help" in shown
    assert not re.findall(r"<[a-z]|list\[", shown)
