"""Small networks, slots and commands for tests, and the way to the measured data."""

import json
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from perone.evaluation.learners import observed
from perone.model.build import build_network
from perone.model.document import NetworkDocument
from perone.model.fields import parse
from perone.model.schedule import Schedule
from perone.traces.trace import Trace

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
BLOCK_TRACE = SHARED / "data/milano/block_25cells_30days_10min.npz"
BLOCK = SHARED / "scenarios/block.json"
FIXTURES = Path(__file__).parent / "fixtures"
DELAY = {"alpha": 2, "load_threshold": 0.9, "penalty": 2}
TOKENS = {role: f"secret-for-{role}" for role in ("read", "feed", "admin")}
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the data in ../shared")


def document(rates=None, **fields):
    """A document from {location: {access point: rate}}."""
    rates = rates or {"a": {"x": 10, "y": 5}, "b": {"y": 4}}
    return {
        "access_points": [{"id": ap} for ap in sorted({ap for r in rates.values() for ap in r})],
        "locations": [{"id": location} for location in rates],
        "links": [
            {"location": location, "access_point": ap, "rate_bps": rate}
            for location, links in rates.items()
            for ap, rate in links.items()
        ],
    } | fields


def random_rates(rng):
    return {
        f"l{i}": {f"ap{j}": rng.uniform(2, 20) for j in rng.permutation(4)[: rng.integers(1, 5)]}
        for i in range(6)
    }


def build(fields):
    return build_network(parse(NetworkDocument, json.dumps(fields)))


def play(network, demands, zones=None):
    """PerOnE through the engine: the loads [slots, access points] and the final windows.

    Each slot falls on a day of its own, in the hour of its zone.
    """
    zones = np.zeros(len(demands), int) if zones is None else np.asarray(zones)
    schedule = Schedule()
    times = schedule.period_seconds * np.arange(len(zones)) + 3600 * zones
    trace = Trace(times, network.locations, np.asarray(demands, float))
    windows, loads = {}, []
    for zone, (_, score) in zip(
        zones, observed(replace(network, schedule=schedule), trace), strict=True
    ):
        windows[zone] = score.taught.window.window
        loads.append(score.taught.loads["perone"])
    return np.array(loads), windows


def when(slot):
    """The time of a ten-minute slot, counted from a Monday's midnight."""
    return datetime(2013, 11, 4, tzinfo=UTC) + timedelta(minutes=10.0 * slot)


def observation(slot, demand=(5, 1)):
    return {"time": when(slot).isoformat(), "demand": demand}


def command(*words):
    return [sys.executable, "-m", "perone", *map(str, words)]


def run_as_process(*words):
    """Like `tests.in_process.run`, for a test whose subject is the process itself."""
    return subprocess.run(command(*words), capture_output=True, text=True, timeout=120)


def metric(http, name, **labels):
    """The value of `perone_NAME` with exactly these labels, if there is one."""
    families = text_string_to_metric_families(http.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return next(
        (s.value for s in samples if (s.name, s.labels) == (f"perone_{name}", labels)), None
    )


def block(objective=None, **fields):
    """The block's network and its measured trace."""
    fields |= {"objective": objective or {}}
    network, data = build(json.loads(BLOCK.read_text()) | fields), np.load(BLOCK_TRACE)
    return network, Trace(data["time_ms"] // 1000, network.locations, data["traffic"].astype(float))
