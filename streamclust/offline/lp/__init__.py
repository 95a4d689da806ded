"""The integer program of k-median and facility location, and its relaxation, solved by HiGHS."""

from typing import NamedTuple

import numpy as np

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats
from streamclust.offline.lp import highs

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
    from scipy import sparse

    sites, customers = costs.shape
    opening = np.zeros(sites) if opening is None else opening
    prices = np.concatenate([opening, costs.ravel()])
    allowed = np.isfinite(prices)
    prices[~allowed] = 0.0
    unit = float(np.median(prices[prices > 0])) / 1000 if prices.any() else 1.0
    each = sparse.kron(np.ones((1, sites)), sparse.eye(customers))
    own_site = sparse.kron(sparse.eye(sites), np.ones((customers, 1)))
    is_site = np.arange(len(prices)) < sites
    rows = [
        (sparse.hstack([sparse.csr_array((customers, sites)), each]), 1, 1),
        (sparse.hstack([-own_site, sparse.eye(costs.size)]), -np.inf, 0),
        (is_site[None].astype(float), k or 1, k or sites),
    ]
    scaled = np.minimum(prices / unit, 1e15)  # The solver's tolerances are absolute.
    program = highs.Program(scaled, rows, is_site & integral, most=allowed.astype(float))
    if (shares := highs.solve(program).shares) is None:
        raise SettingsError("So few sites cannot reach every customer. Raise k.")
    return Optimum(shares[:sites], shares[sites:].reshape(costs.shape), float(prices @ shares))
