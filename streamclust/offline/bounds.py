"""Lower bounds by Lagrangian relaxation, which also suggests good sites.

Let each customer make an *offer*, its Lagrange multiplier. A site collects what the offers exceed
its costs by. Whatever the offers, no solution costs less than their sum, minus the most that a
solution's sites can collect beyond their opening costs. Subgradient steps raise that bound towards
the linear program's value.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.search import swaps
from streamclust.offline.search.swaps import Prices

MAX_STEPS = 3000
MAX_WORK = 4e9  # matrix entries read, over all steps
MIN_STEPS = 300
HALVINGS = 12  # of the step size
STEPS_BETWEEN_SEARCHES = 25
MOMENTUM = 0.7
MIN_SCALE = 0.1  # of the mean, where some pairs are unreachable
ROUNDING = 1e-12  # of the offers' sum, taken off so that rounding cannot lift a bound too high


class LowerBound(NamedTuple):
    """A lower bound, the offers that prove it, and the best sites that were found on the way."""

    opened: Ints
    bound: float
    offers: Floats


def solve_relaxation(offers: Floats, profits: Floats, k: int | None) -> tuple[float, Ints]:
    """Return the bound that some offers prove, and the sites that profit most from them."""
    count = k or max(1, int((profits > 0).sum()))
    chosen = np.argsort(-profits, kind="stable")[:count]
    return float(offers.sum() * (1 - ROUNDING) - profits[chosen].sum()), chosen


def lagrangian_bound(
    prices: Prices,
    k: int | None,
    opened: Ints,
    improved: Callable[[Prices, Ints], Ints],
    penalty: float,
) -> LowerBound:
    """Bound the best `k` sites, or any number for None, and improve `opened` on the way.

    `penalty` is the cost of an unreachable pair, which says nothing of a customer's scale.
    """
    cost = swaps.total(prices, opened)
    offers = prices.costs[opened].min(axis=0)
    best = LowerBound(opened, 0.0, np.zeros_like(offers))
    steps = int(np.clip(MAX_WORK / prices.costs.size, MIN_STEPS, MAX_STEPS))
    # Light customers need small steps, or their offers would swing far beyond their costs.
    scale = prices.costs.mean(axis=0, where=prices.costs < penalty)
    if penalty < np.inf:  # A customer whose only sites cost nothing must still be able to bid.
        scale = np.maximum(scale, MIN_SCALE * scale.mean())
    scale /= scale.max() or 1.0
    size, stalled, direction = 1.0, 0, np.zeros_like(offers)
    for taken in range(steps):
        bound, chosen = solve_relaxation(
            offers, swaps.savings(prices.costs, offers) - prices.opening, k
        )
        stalled += 1
        if bound > best.bound:
            best, stalled = LowerBound(opened, bound, offers), 0
        elif stalled > steps // 100 + 5:
            size, stalled = size / 2, 0
        direction = MOMENTUM * direction + 1.0 - (prices.costs[chosen] < offers).sum(axis=0)
        length = float((scale * direction * direction).sum())
        if taken % STEPS_BETWEEN_SEARCHES == 0 or length == 0:
            chosen = improved(prices, chosen)
        if (found := swaps.total(prices, chosen)) < cost:
            opened, cost = chosen, found
        if length == 0 or cost - best.bound <= 1e-7 * cost or size < 0.5**HALVINGS:
            break
        offers = np.maximum(offers + size * (cost - bound) / length * scale * direction, 0.0)
    return best._replace(opened=improved(prices, opened))
