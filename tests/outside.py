"""The model written again for cvxpy and HiGHS, so that outside solvers can check our own."""

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def outside_problem(network, demands, hard=False):
    """Return the problem of choosing one association for all of `demands` [slots, locations].

    Overload is penalised, unless `hard` makes the threshold a limit.
    """
    objective, links = network.objective, np.arange(len(network.link_location))
    alpha, threshold = objective.alpha, objective.load_threshold
    shares = cp.Variable(len(links), nonneg=True)
    weights = demands[:, network.link_location] * network.bps_per_unit / network.link_rate_bps
    shape = len(network.access_points), len(links)
    rows = [sparse.csr_array((w, (network.link_access_point, links)), shape) for w in weights]
    loads = sparse.vstack(rows) @ shares
    within, over = cp.Variable(loads.size), cp.Variable(loads.size, nonneg=True)
    if alpha == 0:
        fair = within
    elif alpha == 1:
        fair = -cp.log(1 - within)
    else:
        fair = (cp.power(1 - within, 1 - alpha) - 1) / (alpha - 1)
    whole = sparse.csr_array((np.ones(len(links)), (network.link_location, links)))
    limits = [whole @ shares == 1, within + over == loads, within <= threshold]
    cost = cp.sum(fair) + objective.penalty * (1 - threshold) ** -alpha * cp.sum(over)
    return cp.Problem(cp.Minimize(cost), [*limits, over == 0] if hard else limits)


def best_fixed_cost(network, demands):
    """Return the least cost of one association under the default objective, by HiGHS."""
    links = np.arange(len(network.link_location))
    loading = np.zeros((len(demands), len(network.access_points), len(links)))
    loading[:, network.link_access_point, links] = (
        demands[:, network.link_location] * network.unit_load
    )
    loading = loading.reshape(-1, len(links))
    rows = len(loading)
    whole = np.zeros((len(network.locations), len(links) + rows))
    whole[network.link_location, links] = 1
    prices = np.r_[loading.sum(axis=0), np.full(rows, 9)]
    return linprog(prices, np.c_[loading, -np.eye(rows)], [0.8] * rows, whole, [1] * len(whole)).fun
