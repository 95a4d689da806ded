"""Theorem 5 of Chrobak, Kenyon, Noga and Young: the cost of the best k, with O(k log m) sites.

The paper calls on Young's rounding, which draws sites in proportion to their fractional shares.
Here each draw is the best one for a pessimistic estimate, so the size bound always holds.

With t draws left, the estimate charges a customer the lesser of its cost so far and its fractional
cost plus `budget * (1 - 1/k) ** t`. A random draw would serve it at its fractional cost, on
average, with probability 1/k. So some draw doesn't raise the estimate. That starts below the
budget, and with no draws left only true costs can keep it there.
"""

import math

import numpy as np

from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline import lp
from streamclust.offline.papers.conditions import ROUNDING
from streamclust.offline.search import swaps


def size_ratio(customers: int) -> float:
    return math.log(customers * (customers + 1)) + 2


def rounded_sites(costs: Floats, k: int) -> Ints:
    """Return at most `size_ratio` times k sites, which cost no more than the best k."""
    # The last step must be able to bring any one customer's cost to 0.
    costs = costs - costs.min(axis=0)
    if not costs.any():
        return np.zeros(1, np.int64)
    return rounded(costs, k, lp.optimum(costs, k, integral=False))


def rounded(costs: Floats, k: int, relaxed: lp.Optimum) -> Ints:
    """Round a fractional solution. Each customer costs 0 at some site."""
    customers = costs.shape[1]
    fractional = (costs * relaxed.served).sum(axis=0)
    # A budget below every positive cost is met only at 0, and is still something to aim for.
    budget = max((1 + 1 / customers) * relaxed.cost, costs[costs > 0].min() / 2)
    draws = math.ceil(k * math.log(customers * (customers + 1)))
    unused, nearest = np.flatnonzero(relaxed.opened > 0).tolist(), np.full(customers, np.inf)
    chosen: list[int] = []
    while unused and nearest.sum() > budget:
        draws = max(draws - 1, 0)
        charges = np.minimum(nearest, fractional + budget * (1 - 1 / k) ** draws)
        chosen.append(unused.pop(int(swaps.savings(costs[unused], charges).argmax())))
        nearest = np.minimum(nearest, costs[chosen[-1]])
    if nearest.sum() > (1 + ROUNDING) * relaxed.cost:
        chosen.append(int(swaps.savings(costs, nearest).argmax()))
    return np.array(chosen, np.int64)
