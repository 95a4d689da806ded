"""Cost matrices in which some sites cannot reach some customers.

The searches see such a pair at a penalty, which is above the cost of any solution that reaches
everyone. So they keep everyone reached once that is so, and a lower bound on the penalised costs
holds for the true ones. Reaching everyone is set cover, on which local search can fail.
"""

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Ints
from streamclust.offline.limits.covering import find_cover
from streamclust.offline.problem import Problem
from streamclust.offline.search import swaps


def reaches_all(problem: Problem, sites: Ints) -> bool:
    return bool(problem.costs[sites].min(axis=0).max() < problem.penalty)


def reach_all(problem: Problem, sites: Ints) -> Ints:
    """Return the sites, or else as many others that reach every customer, or raise the reason."""
    if reaches_all(problem, sites):
        return sites
    prices, k = swaps.prices_of(problem.costs), len(sites)
    cover, least = find_cover(problem.costs < problem.penalty, enough=k)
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
