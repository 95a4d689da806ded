"""When a phase of the tuned k-median ends, which clusters merge then, and how the next begins.

Bounds and costs here are in the embedding's units.
"""

import math

from streamclust.online.table import facilities
from streamclust.online.table.facilities import Facilities
from streamclust.online.tuned.rule import TunedRule
from streamclust.summary.sites import Summary

FREED_SHARE = 0.075  # of the cap, at the end of a tuned phase
COST_OVER_DEAREST_MERGE = 1.5
SINKING = 0.25  # halvings of the bound in a half-life, with no cluster to spare
MOST_OVER_COST = 0.5  # With forgetting, the bound is at most this share of the faded cost.
# With forgetting, the facility cost sinks no lower than this, in mean costs of a cluster.
STEADY_PRICE, CHANCE_PRICE, SPARE_DISCOUNT = 1.3, 10.0, 0.35
PATIENCE = 3.0  # With clusters to spare, rarer opening tests and recentring cost very little.


class TunedPhases:
    """One rule runs through all phases. A phase ends when the clusters pass the cap."""

    def __init__(self, summary: Summary, k: int, max_clusters: int) -> None:
        self.rule = TunedRule(summary, facility_cost=0.0, patience=PATIENCE)
        self.resize(k, max_clusters, built=0)

    def resize(self, k: int, max_clusters: int, built: int) -> None:
        self._k, self._max_clusters, self._is_all_built = k, max_clusters, built == max_clusters
        if self._is_all_built:
            self.rule.stop_opening()

    def is_over(self, phase: int) -> bool:
        return facilities.live(self.rule.table) > self._max_clusters

    def merge(self) -> float:
        """Make room, and return what the next bound must reach."""
        keep = self._max_clusters + 1 - _count_freed(self._k, self._max_clusters)
        # A facility that is cheaper than these merges would only open again what they closed.
        return COST_OVER_DEAREST_MERGE * self.rule.merge_down(keep) * self._k

    def begin(self, bound: float) -> None:
        if self._is_all_built:
            self.rule.stop_opening()
        else:
            self.rule.set_facility_cost(bound / self._k)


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
