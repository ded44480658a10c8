"""Time the POST of an observation, and compare it with solving the same slots by HiGHS.

    python -m benchmarks.observe NETWORK.json TRACE.npz [--release CHECKOUT]

It also times each step of the POST, and measures how time and memory grow with ten times the
locations. The network needs a grid and α = 0.
"""

import argparse
import json
import math
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.services import observation, timed_service
from perone.engine.answers import association
from perone.model.build import build_network
from perone.model.document import NetworkDocument
from perone.model.messages import read_observation
from perone.server.use_cases.edits import define
from perone.server.use_cases.network_cache import NetworkCache
from perone.server.use_cases.slots import observe
from perone.server.use_cases.transactions import read_slot
from perone.state.records import as_json
from perone.store.allocation import keep_freed_memory
from perone.store.embedded import embedded_redis
from perone.store.networks import Store
from perone.traces.files import read_trace

SLOTS = 144  # One day of ten-minute slots.


def highs_seconds(network, demand):
    """Return the seconds to solve a slot as a linear programme, without the time to build it."""
    objective, cells = network.objective, len(network.access_points)
    load = network.unit_load * demand[network.link_location]
    links = np.arange(len(load))
    loading = sparse.csr_array((load, (network.link_access_point, links)), (cells, len(links)))
    # The variables are each link's share, and then each cell's load above the threshold.
    overload_rows = sparse.hstack([loading, -sparse.eye(cells)])
    shape = len(demand), len(links) + cells
    share_sums = sparse.csr_array((np.ones(len(links)), (network.link_location, links)), shape)
    prices = np.r_[load, np.full(cells, objective.penalty - 1)]
    limits = np.full(cells, objective.load_threshold)
    started = time.perf_counter()
    if not linprog(prices, overload_rows, limits, share_sums, np.ones(len(demand))).success:
        raise RuntimeError("HiGHS did not solve the slot")
    return time.perf_counter() - started


def observation_bodies(times, demands):
    """Return the JSON of an observation for each slot."""
    return [observation(time, demand=row.copy()) for time, row in zip(times, demands, strict=True)]


def time_posts(document, requests, release=None):
    """Return each POST's seconds, and the growth in peak memory of the service and of Redis."""
    with timed_service(release) as service:
        service.define(document)
        return [service.observe(body) for body in requests], service.grown_mib()


def time_steps(document, requests, times):
    """Return the seconds of each step of each POST, run in this process against a durable Redis."""
    spent = defaultdict(list)

    @contextmanager
    def timing(step):
        started = time.perf_counter()
        yield
        spent[step].append(time.perf_counter() - started)

    keep_freed_memory()
    with tempfile.TemporaryDirectory() as folder, embedded_redis(Path(folder)) as url:
        store = Store(url)
        store.snapshot_with_history = timing("read the window")(store.snapshot_with_history)
        store.commit = timing("durable commit")(store.commit)
        cache = NetworkCache(store, max_networks=1, max_bytes=0)
        define(cache, "city", document)
        for body, slot in zip(requests, times, strict=True):
            with timing("parse"):
                message = read_observation(body)
            with timing("check, score and learn"):
                observe(cache, "city", message, slot, "none")
            spent["check, score and learn"][-1] -= (
                spent["read the window"][-1] + spent["durable commit"][-1]
            )
            view = read_slot(cache, "city", slot + 600)
            with timing("next shares"):
                content = association(view.network, view.state, view.slot, "compact")
            with timing("write JSON"):
                as_json(content)
    return spent


def refine_grid(fields, demands):
    """Return the document and the demand for the same area, with ten times the squares."""
    grid = fields["grid"]
    rows, columns = (round(grid[key] * math.sqrt(10)) for key in ("rows", "columns"))
    finer = {"rows": rows, "columns": columns, "side_m": grid["side_m"] / math.sqrt(10)}
    row, column = np.divmod(np.arange(rows * columns), columns)
    parent = row * grid["rows"] // rows * grid["columns"] + column * grid["columns"] // columns
    return fields | {"grid": finer}, demands[:, parent] / np.bincount(parent)[parent]


def arguments(description, *flags):
    """Parse the command line. Return the document, the network, the trace and the flags' values."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("network", type=Path)
    parser.add_argument("trace", type=Path)
    for flag in flags:
        parser.add_argument(flag)
    args = parser.parse_args()
    fields = json.loads(args.network.read_text())
    network = build_network(NetworkDocument.model_validate(fields))
    return (
        fields,
        network,
        read_trace([args.trace], network, print),
        *(getattr(args, flag[2:]) for flag in flags),
    )


def main():
    fields, network, trace, release = arguments(__doc__, "--release")
    times, demands = trace.times[:SLOTS].tolist(), trace.demand[:SLOTS]
    requests = observation_bodies(times, demands)
    highs = median(highs_seconds(network, demand) for demand in demands[::12])
    print(f"HiGHS {highs * 1e3:.0f} ms")
    for kind in "predictive", "perone":
        document = fields | {"learner": {"kind": kind}}
        seconds, memory = time_posts(document, requests)
        post, slow = median(seconds), np.quantile(seconds, 0.95)
        print(f"{kind}: {post * 1e3:.1f} ms (95% {slow * 1e3:.1f}): 1/{highs / post:.1f} of HiGHS")
        if release:
            earlier = median(time_posts(document, requests, release)[0])
            print(f"  the release: {earlier * 1e3:.1f} ms, {earlier / post:.2f} times as long")
        steps = time_steps(NetworkDocument.model_validate(document), requests, times)
        for step, spent in steps.items():
            print(f"  {step}: {median(spent) * 1e3:.1f} ms")

    fields, demands = refine_grid(fields, demands[:48])
    more_seconds, more_memory = time_posts(fields, observation_bodies(times[:48], demands))
    seconds, memory = time_posts(document, requests[:48])
    ratio = median(more_seconds) / median(seconds)
    print(f"{demands.shape[1]:,} locations: {median(more_seconds) * 1e3:.0f} ms, {ratio:.1f} times")
    for process, small, large in zip(("service", "Redis"), memory, more_memory, strict=True):
        print(f"  {process} memory {small:.0f} to {large:.0f} MiB: {large / small:.1f} times")


if __name__ == "__main__":
    main()
