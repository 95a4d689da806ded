"""The integer program of k-median and facility location, and its relaxation, solved by HiGHS."""

from typing import NamedTuple

import numpy as np

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats

MAX_PAIRS = 100_000  # of a site and a customer


class Optimum(NamedTuple):
    """An optimal solution: how far each site is open, whom it serves, and the total cost."""

    opened: Floats  # by site, from 0 to 1
    served: Floats  # sites x customers
    cost: float


def check_size(pairs: int, instead: str) -> None:
    if pairs > MAX_PAIRS:
        raise SettingsError(
            f"An exact or fractional solve takes at most {MAX_PAIRS:,} pairs of a site and a "
            f"customer, and this has {pairs:,}. {instead}"
        )


def optimum(
    costs: Floats, k: int | None, opening: Floats | None = None, integral: bool = True
) -> Optimum:
    """Open exactly `k` sites, or any number for None. `costs` is sites x customers.

    An infinite cost forbids its pair.
    """
    from scipy import optimize, sparse

    sites, customers = costs.shape
    opening = np.zeros(sites) if opening is None else opening
    prices = np.concatenate([opening, costs.ravel()])
    allowed = np.isfinite(prices)
    prices[~allowed] = 0.0
    unit = float(np.median(prices[prices > 0])) / 1000 if prices.any() else 1.0
    each = sparse.kron(np.ones((1, sites)), sparse.eye(customers))
    own_site = sparse.kron(sparse.eye(sites), np.ones((customers, 1)))
    is_site = np.arange(len(prices)) < sites
    result = optimize.milp(
        np.minimum(prices / unit, 1e15),  # The solver's tolerances are absolute.
        constraints=[
            (sparse.hstack([sparse.csr_array((customers, sites)), each]), 1, 1),
            (sparse.hstack([-own_site, sparse.eye(costs.size)]), -np.inf, 0),
            (is_site[None].astype(float), k or 1, k or sites),
        ],
        integrality=is_site & integral,
        bounds=(0, allowed.astype(float)),
        options={"mip_rel_gap": 0.0},
    )
    if not result.success:
        raise SettingsError(f"HiGHS found no optimum: {result.message}")
    shares = np.clip(result.x, 0.0, 1.0)
    return Optimum(shares[:sites], shares[sites:].reshape(costs.shape), float(prices @ shares))
