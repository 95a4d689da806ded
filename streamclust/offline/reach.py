"""Cost matrices in which some sites cannot reach some customers.

The searches see such a pair at a penalty, which is above the cost of any solution that reaches
everyone. So they keep everyone reached once that is so, and a lower bound on the penalised costs
holds for the true ones. Reaching everyone is set cover, on which local search can fail.
"""

import math

import numpy as np

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Ints, Mask
from streamclust.offline.problem import Problem
from streamclust.offline.search import swaps

MAX_COVER_PAIRS = 2_000_000  # that are reachable, for HiGHS
MAX_COVER_NODES = 200  # A limit on time would make the answer depend on the machine.


def reaches_all(problem: Problem, sites: Ints) -> bool:
    return bool(problem.costs[sites].min(axis=0).max() < problem.penalty)


def reach_all(problem: Problem, sites: Ints) -> Ints:
    """Return the sites, or else as many others that reach every customer, or raise the reason."""
    if reaches_all(problem, sites):
        return sites
    prices, k = swaps.prices_of(problem.costs), len(sites)
    cover, least = _find_cover(problem.costs < problem.penalty, k)
    if len(cover) <= k:
        return swaps.swap_centers(prices, swaps.add_centers(prices, cover, k))
    centres = f"{k:,} centre{'s' * (k > 1)}"
    if least > k:
        needed = f"{least:,}" if least == len(cover) else f"{least:,} to {len(cover):,}"
        raise SettingsError(f"{centres} cannot reach every customer. It takes {needed}: raise k.")
    raise SettingsError(
        f"No way was found for {centres} to reach every customer, though there may be one. "
        f"{len(cover):,} can: raise k."
    )


def _find_cover(reaches: Mask, enough: int) -> tuple[Ints, int]:
    """Return few sites that reach everyone, and a lower bound on how few can."""
    from scipy import optimize, sparse

    cover, sites = _greedy_cover(reaches), len(reaches)
    needs = reaches[:, ~reaches.all(axis=0)]
    if len(cover) <= enough or needs.sum() > MAX_COVER_PAIRS:
        return cover, min(2, len(cover))
    result = optimize.milp(
        np.ones(sites),
        constraints=(sparse.csr_array(needs.T).astype(float), 1, np.inf),
        integrality=np.ones(sites),
        bounds=(0, 1),
        options={"node_limit": MAX_COVER_NODES},
    )
    if result.x is not None:
        cover = min(cover, np.flatnonzero(result.x > 0.5), key=len)
    return cover, max(2, math.ceil((result.mip_dual_bound or 0) - 1e-6))


def _greedy_cover(reaches: Mask) -> Ints:
    gains, left, cover = reaches.sum(axis=1), np.ones(reaches.shape[1], bool), []
    while left.any():
        cover.append(site := gains.argmax())
        gains -= reaches[:, left & reaches[site]].sum(axis=1)
        left &= ~reaches[site]
    return np.array(cover, np.int64)
