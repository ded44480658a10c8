"""The experiment's table calculated again: the learners from their formulas, the optima by HiGHS.

Arrays are dense, [locations, access points], so each location must link to every access point.
"""

import re
from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import softmax

PENALTY = 10


def learned_loads(unit_load, demands, threshold, step=None):
    """Return one window's loads [slots, access points]. A `step` selects the paper's algorithm."""
    theta, paid_squared, loads = np.zeros(unit_load.shape), np.zeros((len(unit_load), 1)), []
    for demand in demands:
        if step:
            shares = softmax(step * theta, axis=1)
        else:
            scaled = theta / np.sqrt(np.maximum(paid_squared, 1e-300))
            shares = softmax(-4 * np.log(unit_load) + 2 * scaled, axis=1)
        loads.append(demand @ (shares * unit_load))
        gradient = np.where(loads[-1] > threshold, PENALTY, 1) * demand[:, None] * unit_load
        paid = (shares * gradient).sum(axis=1, keepdims=True)
        theta, paid_squared = theta + paid - gradient, paid_squared + paid**2
    return np.array(loads)


def cost_of(loads, threshold):
    return (loads + (PENALTY - 1) * np.maximum(loads - threshold, 0)).sum()


def least_cost(unit_load, demands, threshold):
    """Return the least cost of one association. The unknowns are the shares, then the overloads."""
    locations, access_points = unit_load.shape
    loading = np.einsum("ti,ij,jk->tkij", demands, unit_load, np.eye(access_points))
    loading = loading.reshape(-1, unit_load.size)
    rows = len(loading)
    share_sums = np.kron(np.eye(locations), np.ones(access_points))
    return linprog(
        np.r_[loading.sum(axis=0), np.full(rows, PENALTY - 1)],
        sparse.hstack([sparse.csr_array(loading), -sparse.eye_array(rows)]),
        np.full(rows, threshold),
        np.c_[share_sums, np.zeros((locations, rows))],
        np.ones(locations),
    ).fun


def check_experiment(output, network, demands, thresholds, zone_counts):
    """Check what `perone experiment` printed, for ten-minute slots from midnight UTC in winter."""
    unit_load = np.zeros((len(network.locations), len(network.access_points)))
    unit_load[network.link_location, network.link_access_point] = (
        network.bps_per_unit / network.link_rate_bps
    )
    setting, _, *lines = output.splitlines()
    steps = [10.0**power for power in range(-2, 5)]
    step = min(steps, key=lambda step: cost_of(learned_loads(unit_load, demands, 1, step), 1))
    assert re.search(r"a step of (\S+)\. ", setting)[1] == f"{step:g}"
    assert "stopped short" not in output

    cells = [line.replace(",", "").split() for line in lines]
    table = {(float(row[0]), int(row[1]), row[2]): list(map(int, row[3:])) for row in cells}
    assert len(table) == len(lines) == len(thresholds) * len(zone_counts) * 3
    hour_in_rome = (np.arange(len(demands)) // 6 + 1) % 24
    for threshold, zones in product(thresholds, zone_counts):
        windows = [demands[hour_in_rome * zones // 24 == zone] for zone in range(zones)]
        optimum = sum(least_cost(unit_load, window, threshold) for window in windows)
        slack = 0.5 + 1e-3 * optimum  # Rounding, and the command's default gap.
        assert table[threshold, zones, "ops"][:2] == [pytest.approx(optimum, abs=slack), 0]
        for policy, policy_step in ("paper", step), ("default", None):
            loads = np.vstack(
                [learned_loads(unit_load, w, threshold, policy_step) for w in windows]
            )
            cost, violated = cost_of(loads, threshold), loads > threshold + 1e-6
            assert table[threshold, zones, policy] == [
                pytest.approx(cost, abs=0.51),
                pytest.approx(cost - optimum, abs=slack),
                violated.sum(),
                violated.any(axis=1).sum(),
            ]
