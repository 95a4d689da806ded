"""The integer program of k-median under limits, solved by HiGHS."""

import numpy as np

from streamclust.kernels.arrays import Floats, Ints


def optimum(
    costs: Floats, weights: Floats, capacities: Floats, budget: float, k: int, splits: bool
) -> tuple[Ints, Floats] | None:
    """Return the open sites and the share of each customer that each serves, or None if none can.

    `costs` is sites x customers, for a unit of weight, and infinite out of reach.
    """
    from scipy import optimize, sparse

    (sites, customers), unit = costs.shape, weights[weights > 0].mean()
    own, rows = np.nonzero(np.isfinite(costs) & (weights > 0))
    pairs, needy = np.arange(len(own)), np.flatnonzero(weights)
    by_site = sparse.csr_array((np.ones(len(own)), (own, pairs)), (sites, len(own)))
    by_customer = sparse.csr_array((np.ones(len(own)), (rows, pairs)), (customers, len(own)))[needy]
    loads, held = weights[rows] / unit, np.minimum(capacities, weights.sum()) / unit
    prices = costs[own, rows] * loads
    prices *= 1000 / (float(np.median(prices[prices > 0])) if prices.any() else 1.0)
    is_site = np.arange(sites + len(own)) < sites
    result = optimize.milp(
        np.append(np.zeros(sites), prices.clip(max=1e15)),
        constraints=[
            (sparse.hstack([sparse.csr_array((len(needy), sites)), by_customer]), budget == 0, 1),
            (sparse.hstack([-by_site.T, sparse.eye(len(own))]), -np.inf, 0),
            (sparse.hstack([-sparse.diags(held), by_site * loads]), -np.inf, 0),
            (
                np.append(np.zeros(sites), loads)[None],
                (weights.sum() - budget) / unit * (budget > 0),
                np.inf,
            ),
            (is_site[None].astype(float), k, k),
        ],
        integrality=is_site | (not splits),
        bounds=(0, 1),
        options={"mip_rel_gap": 0.0},
    )
    if not result.success:
        return None
    shares = np.zeros(costs.shape)
    shares[own, rows] = result.x[sites:].clip(0, 1) if splits else result.x[sites:].round()
    opened = np.flatnonzero(result.x[:sites] > 0.5)
    return opened, shares[opened]
