"""When a phase of incremental k-median ends, which clusters merge then, and how the next begins.

Bounds and costs here are in the embedding's units.
"""

import math

import numpy as np

from streamclust.metrics import Metric
from streamclust.offline.search import swaps
from streamclust.online.paper import constants, gathering
from streamclust.online.paper.rule import ProvenRule
from streamclust.online.table import facilities
from streamclust.online.tuned.rule import TunedRule
from streamclust.summary.sites import Summary

FREED_SHARE = 0.075  # of the cap, at the end of a tuned phase
COST_OVER_DEAREST_MERGE = 1.5
SINKING = 0.25  # halvings of the bound in a half-life, with no cluster to spare
MOST_OVER_COST = 0.5  # With forgetting, the bound is at most this share of the faded cost.
PATIENCE = 3.0  # With clusters to spare, looking and recentring less often costs next to nothing.


class TunedPhases:
    """One rule runs through all phases. A phase ends when the clusters pass the cap."""

    def __init__(self, summary: Summary, k: int, max_clusters: int) -> None:
        self.rule = TunedRule(summary, facility_cost=0.0, patience=PATIENCE)
        self._k, self._max_clusters = k, max_clusters

    def is_over(self, phase: int) -> bool:
        return facilities.live(self.rule.table) > self._max_clusters

    def merge(self) -> float:
        """Make room, and return what the next bound must reach."""
        keep = self._max_clusters + 1 - _room(self._k, self._max_clusters)
        # A facility that is cheaper than these merges would only open again what they closed.
        return COST_OVER_DEAREST_MERGE * self.rule.merge_down(keep) * self._k

    def begin(self, bound: float) -> None:
        self.rule.set_facility_cost(bound / self._k)

    def sunk(self, bound: float, half_lives: float) -> float:
        """Return a bound after some forgetting. It sinks faster the more clusters are to spare."""
        count = facilities.live(self.rule.table)
        spare = (self._max_clusters - count) / _room(self._k, self._max_clusters)
        cost = float(self.rule.table.stats["cost"][:count].sum())
        sunk: float = bound * 2.0 ** (-half_lives * SINKING * (1 + spare) ** 2)
        return min(sunk, MOST_OVER_COST * cost)


def tuned_growth(k: int, max_clusters: int) -> float:
    """The growth that doubles the bound while a quarter of the clusters are replaced."""
    return min(2.0, math.exp(3 * _room(k, max_clusters) / max_clusters))


def _room(k: int, max_clusters: int) -> int:
    return 1 + min(max_clusters - k, round(FREED_SHARE * max_clusters))


class ProvenPhases:
    """Section 3 of the paper: each phase starts the rule afresh, and ends by Lemma 6.

    The paper leaves open how a phase's medians merge with earlier ones. Here swaps choose k of
    them, weighted by their clusters. The next bound covers the cost of that merge, so all that
    earlier phases cost is a multiple of the current bound that depends on the growth alone, and the
    errors of successive merges do not multiply.

    With gathering, Lemma 6 speaks of the moved demands. The optimum of the raw ones has then passed
    the bound less what the moves cost.
    """

    def __init__(self, summary: Summary, k: int, metric: Metric, max_points: int | None) -> None:
        self.rule = ProvenRule(summary, facility_cost=0.0)
        self._k, self._metric, self._max_points = k, metric, max_points

    def is_over(self, phase: int) -> bool:
        return self.rule.is_spent(self._k * (constants.MEDIANS_PER_K if phase else 1))

    def merge(self) -> float:
        """Merge down to k medians, and return what the next bound must reach."""
        table = self.rule.table
        count = facilities.live(table)
        if count <= self._k:
            return 0.0
        centers, stats = table.centers[:count], table.stats[:count].copy()
        distances = self._metric.matrix(centers, centers) / self._metric.unit
        heaviest = np.argsort(-stats["weight"], kind="stable")[: self._k]
        kept = np.sort(swaps.swapped(swaps.prices_of(distances * stats["weight"]), heaviest))
        hosts = kept[distances[kept].argmin(axis=0)]
        for merged, row in enumerate(np.setdiff1d(np.arange(count), kept).tolist()):
            into = np.searchsorted(table.stats["id"][: count - merged], stats["id"][hosts[row]])
            facilities.merge(self._metric.space, table, row - merged, int(into))
        return float((distances[kept].min(axis=0) * stats["weight"]).sum())

    def begin(self, bound: float) -> None:
        self.rule.restart(
            facility_cost=constants.B2 / constants.A2 * bound / self._k,
            max_cost=constants.COST_PER_BOUND * bound,
            points=gathering.fresh(
                self.rule.table.centers.shape[1], self._k, bound, self._max_points
            ),
        )
