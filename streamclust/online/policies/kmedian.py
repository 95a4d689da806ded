"""k-median by the default rule. The kernel ends a phase when the clusters pass the cap."""

import math
from typing import Any

import numpy as np

from streamclust.offline.search.resizing import add_best, drop_cheap, find_losses
from streamclust.online.kernel.merging import COST_OVER_DEAREST_MERGE, SMALLEST_BOUND
from streamclust.online.parts.protocol import Run
from streamclust.online.policies.adoption import adopt
from streamclust.online.policies.phased import Phased
from streamclust.online.policies.tuned import TunedPolicy
from streamclust.online.state import State
from streamclust.online.table.changes import Change

FREED_SHARE = 0.075  # of the cap, at the end of a phase
SINKING = 0.25  # halvings of the bound in a half-life, with no cluster to spare
MOST_OVER_COST = 0.5  # With forgetting, the bound is at most this share of the faded cost.
# With forgetting, the facility cost sinks no lower than this, in mean costs of a cluster.
STEADY_PRICE, CHANCE_PRICE, SPARE_DISCOUNT = 1.3, 10.0, 0.35
PATIENCE = 3.0  # With clusters to spare, rarer opening tests and recentring cost very little.


class KMedianPolicy(Phased, TunedPolicy):
    """Sets the cap and the bidder, and lowers the bound when demand fades or leaves as noise."""

    runs_in_pool = True

    def __init__(self, state: State) -> None:
        super().__init__(state, patience=PATIENCE)
        self._follow_cap()
        self.set_bound(0.0)

    def _follow_cap(self) -> None:
        k, cap = self.state.settings["k"], self.state.settings["max_clusters"]
        freed = _count_freed(k, cap)
        self.state.phases[["k", "cap", "keep"]] = k, cap, cap + 1 - freed
        # By default the bound doubles while a quarter of the clusters are replaced.
        self.set_bidder(self.state.settings["growth"] or min(2.0, math.exp(3 * freed / cap)))

    def set_bound(self, bound: float) -> None:
        super().set_bound(bound)
        if self.state.built == self.state.settings["max_clusters"]:
            self.stop_opening()
        else:
            self.state.ledger["facility_cost"] = bound / self.state.settings["k"]

    def is_established(self) -> bool:
        return self.bound > 0 or self.state.built == self.state.settings["max_clusters"]

    def drop_noise(self) -> list[Change]:
        changes = super().drop_noise()
        self._sink_bound(0.0)  # The noise may have raised it.
        return changes

    def fade(self, half_lives: float) -> list[Change]:
        closes = super().fade(half_lives)
        self.state.timeline.reviews.fade(self.state.seen, half_lives)
        self._sink_bound(half_lives)
        return closes

    def _sink_bound(self, half_lives: float) -> None:
        """Lower the bound, so that clusters can open again: faster the more are to spare."""
        state, costs = self.state, self.state.stats["cost"]
        if not (self.bound and len(costs)):
            self.set_bound(0.0)
            return
        k, cap = state.settings["k"], state.settings["max_clusters"]
        spare = (cap - len(costs)) / _count_freed(k, cap)
        sunk = self.bound * 2.0 ** (-half_lives * SINKING * (1 + spare) ** 2)
        sunk = min(sunk, MOST_OVER_COST * float(costs.sum()))
        # With more to spare, clusters have closed, so the stream is not steady.
        if state.revision.keeps_bound_steady and half_lives and spare <= 1:
            # Below this, new clusters would only replace equally good ones. Among few points,
            # chance alone makes some places look worthwhile.
            chance = math.sqrt(cap / max(state.timeline.reviews.faded, cap))
            steady = k * (STEADY_PRICE + CHANCE_PRICE * chance) * (costs.sum() / cap)
            sunk = max(sunk, min(self.bound, float(steady / (1 + SPARE_DISCOUNT * spare))))
        self.set_bound(max(sunk, SMALLEST_BOUND))

    def retune(self, run: Run, old: dict[str, Any]) -> list[Change]:
        """Drop or add clusters at once, since the stream might take months to pay for that."""
        state, unit = self.state, self.state.metric.unit
        k, cap = state.settings["k"], state.settings["max_clusters"]
        self._follow_cap()
        state.timeline.reviews.advance(state.seen)
        self.start_opening(0.0)
        demand = state.stored_demand()
        centers = drop_cheap(demand, state.centers.copy(), cap, state.built)
        if cap > old["max_clusters"]:
            centers = add_best(demand, centers, cap)
        if len(centers) == len(state.centers):
            self.set_bound(self.bound * (k / old["k"]))  # The cost of a cluster stays.
            return []
        changes = adopt(state, centers)
        if len(centers) < cap:  # Every distinct point has its cluster, as in phase 0.
            self.set_bound(0.0)
            return changes
        least = find_losses(demand, centers)[state.built :].min(initial=np.inf) / unit
        least = min(least, state.totals().cost * state.timeline.growth / unit)
        return [
            *changes,
            self.begin_phase(max(COST_OVER_DEAREST_MERGE * least * k, SMALLEST_BOUND)),
        ]

    def dump(self) -> dict[str, Any]:
        return super().dump() | {"review_counts": self.state.timeline.reviews.dump()}

    def load(self, stored: dict[str, Any]) -> None:
        super().load(stored)
        if "review_counts" in stored:  # Release 0.1.0 had no reviews.
            self.state.timeline.reviews.load(stored["review_counts"])


def _count_freed(k: int, cap: int) -> int:
    return 1 + min(cap - k, round(FREED_SHARE * cap))
