"""When a phase of the tuned k-median ends, which clusters merge then, and how the next begins.

Bounds and costs here are in the embedding's units.
"""

import math
from typing import Any

import numpy as np

from streamclust.kernels.arrays import Floats, Ints, Records
from streamclust.kernels.jit import step
from streamclust.online.table import facilities
from streamclust.online.table.facilities import Facilities
from streamclust.online.tuned.merge_down import merge_cheapest

SMALLEST_BOUND = 1e-300
LARGEST_RISE = 1e300
FREED_SHARE = 0.075  # of the cap, at the end of a tuned phase
COST_OVER_DEAREST_MERGE = 1.5
SINKING = 0.25  # halvings of the bound in a half-life, with no cluster to spare
MOST_OVER_COST = 0.5  # With forgetting, the bound is at most this share of the faded cost.
# With forgetting, the facility cost sinks no lower than this, in mean costs of a cluster.
STEADY_PRICE, CHANCE_PRICE, SPARE_DISCOUNT = 1.3, 10.0, 0.35
PATIENCE = 3.0  # With clusters to spare, rarer opening tests and recentring cost very little.


_PHASES = np.dtype(
    [
        ("phase", "<i8"),
        ("bound", "<f8"),
        ("k", "<i8"),
        ("cap", "<i8"),  # A phase ends when the clusters pass it.
        ("keep", "<i8"),  # clusters, at that end
        ("growth", "<f8"),  # These two are the bidder's.
        ("first_bid", "<f8"),
    ]
)


def new_phases() -> Records:
    """Return the record of a first phase that never ends."""
    return np.array([(0, 0.0, 1, np.iinfo(np.int64).max, 0, 2.0, 1.0)], _PHASES)


def set_cap(phases: Records, k: int, cap: int) -> None:
    phases[["k", "cap", "keep"]] = k, cap, cap + 1 - _count_freed(k, cap)


@step
def end_phase(space: int, table: Facilities, phases: Any, takers: Ints, costs: Floats) -> None:
    """Make room for more clusters, and raise the bound."""
    dearest = merge_cheapest(space, table, phases.keep, np.inf, takers, costs)
    # A facility that is cheaper than these merges would only open again what they closed.
    needed = COST_OVER_DEAREST_MERGE * dearest * phases.k
    phases.bound = next_bound(phases.bound, needed, phases.growth, phases.first_bid)
    phases.phase += 1


@step
def next_bound(bound: float, needed: float, growth: float, first_bid: float) -> float:
    """Return the least bid above `bound` that reaches `needed`, as a `Bidder` would."""
    # Bids are multiples of the first `needed`, so scaling the data only scales the bounds.
    if bound == 0:
        return max(needed, SMALLEST_BOUND) * first_bid
    rise = min(max(needed / bound, 1 + 2.0**-52), LARGEST_RISE)
    rung = np.floor(math.log(rise) / math.log(growth)) - 1
    while math.pow(growth, rung) < rise:
        rung += 1
    return bound * math.pow(growth, rung)


def sink_bound(table: Facilities, k: int, cap: int, bound: float, half_lives: float) -> float:
    """Return a bound after some forgetting. It falls faster the more clusters are to spare."""
    count = facilities.live(table)
    spare = (cap - count) / _count_freed(k, cap)
    sunk: float = bound * 2.0 ** (-half_lives * SINKING * (1 + spare) ** 2)
    return min(sunk, MOST_OVER_COST * float(table.stats["cost"][:count].sum()))


def steady_bound(table: Facilities, k: int, cap: int, points: float) -> float:
    """Return the bound below which new clusters would only replace equally good ones.

    `points` is how many still count. Among few, chance alone makes some places look worthwhile.
    """
    count = facilities.live(table)
    spare, mean_cost = (cap - count) / _count_freed(k, cap), table.stats["cost"][:count].sum() / cap
    if spare > 1:  # Clusters have closed, so the stream is not steady.
        return 0.0
    price = STEADY_PRICE + CHANCE_PRICE * math.sqrt(cap / max(points, cap))
    return float(k * price * mean_cost / (1 + SPARE_DISCOUNT * spare))


def tuned_growth(k: int, max_clusters: int) -> float:
    """The growth that doubles the bound while a quarter of the clusters are replaced."""
    return min(2.0, math.exp(3 * _count_freed(k, max_clusters) / max_clusters))


def _count_freed(k: int, max_clusters: int) -> int:
    return 1 + min(max_clusters - k, round(FREED_SHARE * max_clusters))
