"""The integer program of k-median under limits, solved by HiGHS."""

from collections.abc import Callable

import numpy as np

from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.limits.request import Task
from streamclust.offline.lp import highs


def optimum(
    task: Task,
    costs: Floats,
    k: int,
    can_serve: Callable[[Ints], bool] | None,
    max_nodes: int | None,
) -> tuple[Ints, Floats] | None:
    """Return the open sites and the share of each customer that each serves, or None if none can.

    `costs` is sites x customers, for a unit of weight, and infinite out of reach. If customers may
    be split, `can_serve` says exactly whether some sites meet the limits.
    """
    from scipy import sparse

    (sites, customers), weights = costs.shape, task.problem.instance.weights
    own, rows = np.nonzero(np.isfinite(costs) & (weights > 0))
    pairs, needy = np.arange(len(own)), np.flatnonzero(weights)
    spared = len(needy) * (task.budget > 0)
    # The shares are of each site, of each pair, and of each customer that is left out.
    is_site = np.arange(sites + len(own) + spared) < sites
    by_site = sparse.csr_array((np.ones(len(own)), (own, pairs)), (sites, len(own)))
    by_customer = sparse.csr_array((np.ones(len(own)), (rows, pairs)), (customers, len(own)))[needy]
    held = sparse.diags(np.minimum(task.capacities, weights.sum()))
    served, within_site, within_capacity = (
        sparse.hstack(blocks)
        for blocks in (
            [sparse.csr_array((len(needy), sites)), by_customer, sparse.eye(len(needy), spared)],
            [-by_site.T, sparse.eye(len(own)), sparse.csr_array((len(own), spared))],
            [-held, by_site * weights[rows], sparse.csr_array((sites, spared))],
        )
    )
    left_out = np.append(np.zeros(sites + len(own)), weights[needy[:spared]])[None]
    prices = costs[own, rows] * weights[rows]
    prices *= 1000 / (float(np.median(prices[prices > 0])) if prices.any() else 1.0)
    program = highs.Program(
        np.concatenate([np.zeros(sites), prices.clip(max=1e15), np.zeros(spared)]),
        [(served, 1, 1), (within_site, -np.inf, 0), (is_site[None].astype(float), k, k)],
        is_whole=is_site | (can_serve is None),
        loads=[(within_capacity, 0.0), (left_out, task.budget)],
        accepts=None if can_serve is None else lambda x: can_serve(np.flatnonzero(x[:sites])),
    )
    if (found := highs.solve(program, max_nodes=max_nodes).shares) is None:
        return None
    shares, opened = np.zeros(costs.shape), np.flatnonzero(found[:sites])
    shares[own, rows] = found[sites : sites + len(own)]
    return opened, shares[opened]
