"""Exactly k clusters that follow the demand, and change only when that pays. No theorem covers it.

The first k distinct points are the first centres. From then on, points only join their nearest
centre and the summary. At counts of points that the stream alone decides, a cheap check asks
whether the demand has changed. If so, the centres are solved again from the summary, starting where
they are. They are also solved again when the tuned rule proposes a place that would save about as
much as the least useful centre does, which is how a new hot spot is noticed in a long stream.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamclust.core.arguments import positive_number, whole_number
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats
from streamclust.offline.demand import Demand, demand_in
from streamclust.offline.search.warm_starts import revise_centers
from streamclust.online.model import Model
from streamclust.online.operator import Operator
from streamclust.online.review.adoption import plan_by_row
from streamclust.online.review.resizing import add_best, drop_cheap, find_losses
from streamclust.online.review.schedule import Schedule
from streamclust.online.rule import Rule
from streamclust.online.settings import MAX_TRACKED
from streamclust.online.table.arrivals import Arrivals
from streamclust.online.table.changes import Change
from streamclust.online.tuned.rule import TunedRule
from streamclust.summary.fading import HalfLife
from streamclust.summary.sites import SummarySize

CHECK_SHARE = 0.04  # of the faded point count, between two checks

# Any of these since the last solve calls for another.
COST_RISE = 0.08  # of the mean distance
WEIGHT_SHIFT = 0.04  # of the total, from some clusters to others
NEW_SHARE = 0.5  # of the faded point count, in new points

PATIENCE = 0.4  # between the rule's looks


class TrackingKMedian(Model):
    """Keeps exactly k clusters, near the best k, once k distinct points have come.

    A centre that shifts among its points keeps its id and emits `move`. One that is given up, or
    would leave its points behind, emits `merge` with the reason `swap`, after the `open` of its
    replacement. The weights are estimated anew from the summary at each change.

    Args:
        k: The number of clusters.
        min_saving: The share of the cost that a change must save.
        metric: `euclidean`, `manhattan`, `haversine`, `cosine` or `sqeuclidean`.
        seed: Decides which points the summary samples, and which places are tried.
        summary_size: The most sites in the summary. None keeps every distinct point.
        half_life: A number of points or a `timedelta`, over which weights halve.
        outliers: The share of the weight that may be left out as noise, with the label -1.
        built: Existing centres. They have the first ids, and never merge, move or close.

    >>> model = TrackingKMedian(k=2)
    >>> _ = model.update([[0, 0], [0, 1], [0, 0], [40, 0]])
    >>> model.clusters().centers.tolist()
    [[0.0, 0.0], [40.0, 0.0]]
    """

    def __init__(
        self,
        k: int,
        *,
        min_saving: float = 0.003,
        metric: str = "euclidean",
        seed: int = 0,
        summary_size: SummarySize = "auto",
        half_life: HalfLife = None,
        outliers: float = 0.0,
        built: ArrayLike | None = None,
    ) -> None:
        k = whole_number("k", k, least=1, most=MAX_TRACKED)
        if not positive_number("min_saving", min_saving) < 1:
            raise SettingsError(f"min_saving is a share below 1, not {min_saving!r}.")
        shared = metric, seed, summary_size, half_life, outliers, built
        super().__init__(TrackingOperator, *shared, k=k, min_saving=float(min_saving))


class TrackingOperator(Operator):
    """Runs the tuned rule without its opens and merges, and changes the centres itself."""

    kind = "tracking"
    stored_fields = ("counts", "mean", "shares", "asked")
    added_fields = ("asked",)
    _solved = 0  # the count of points at the last solve
    mean, shares = 0.0, np.empty(0)  # the mean cost, and each cluster's share, at that solve
    asked = 0.0  # what a proposal must save, for each unit of the total weight

    def __init__(self, settings: dict[str, Any]) -> None:
        super().__init__(settings)
        self._checks = Schedule(CHECK_SHARE)  # Nothing is due until there are k clusters.
        self._early: list[Change] = []  # what a proposal has changed, until its point is settled

    @property
    def counts(self) -> list[Any]:
        return [self._checks.due, self._checks.counted, self._solved, self._checks.faded]

    @counts.setter
    def counts(self, stored: list[Any]) -> None:
        self._checks.due, self._checks.counted, self._solved, self._checks.faded = stored

    @property
    def settles_in_kernel(self) -> bool:
        return False

    def _new_rule(self) -> Rule:
        (rule := TunedRule(self.summary, facility_cost=0.0)).stops_at_opens = True
        return rule

    def _open_built(self) -> list[Change]:
        if self.built == self.settings["k"]:
            self.tuned.stop_opening()
        return super()._open_built()

    def _serve(self, arrivals: Arrivals, start: int, stop: int) -> int:
        if self._checks.due:
            stop = min(stop, start + self._checks.due - self.tuned.seen)
        done = super()._serve(arrivals, start, stop)
        if (place := self.tuned.proposal) is None:
            return done
        self._early = self._solve(place.copy())
        return super()._serve(arrivals, done, done + 1)

    def _settle(self) -> list[Change]:
        changes, seen, self._early = self._early + super()._settle(), self.tuned.seen, []
        if not self._checks.due:
            if len(self.centers) < self.settings["k"]:
                return changes
            self.tuned.stop_opening()
        elif seen < self._checks.due:
            return changes
        self._checks.advance(seen)
        if self._has_changed():
            return changes + self._solve()
        self._ask_for_proposals()
        return changes

    def _is_established(self) -> bool:
        return bool(self._checks.due)

    def _drop_noise(self, sites: Demand) -> list[Change]:
        self.tuned.forget_costs(sites)
        return self._solve()

    def _fade(self, half_lives: float) -> list[Change]:
        self._checks.fade(self.tuned.seen, half_lives)
        self.tuned.fade(half_lives, closing=False)
        if self._checks.due:
            self._ask_for_proposals()
        return []

    def _follow_settings(self, old: dict[str, Any]) -> list[Change]:
        sites, k = demand_in(self.summary, self.metric), self.settings["k"]
        centers = add_best(sites, drop_cheap(sites, self.centers.copy(), k, self.built), k)
        changes = self._adopt(centers) if len(centers) else []
        self._checks.due = self._solved = 0
        if len(centers) < k:
            self.tuned.start_opening(0.0)
        else:
            self.tuned.stop_opening()
        if changes and len(sites):
            self._reweigh(sites)
        return changes

    def _measure_clusters(self) -> tuple[float, Floats]:
        stats = self.rule.table.stats[: self.settings["k"]]
        total = stats["weight"].sum() or math.inf
        return float(stats["cost"].sum() / total), stats["weight"] / total

    def _has_changed(self) -> bool:
        (mean, shares), faded = self._measure_clusters(), self._checks.faded
        noise = math.sqrt(len(shares) / max(faded, 1.0))  # of shares among few points
        return bool(
            self._checks.counted - self._solved >= NEW_SHARE * faded
            or not self._solved
            or mean > (1 + COST_RISE) * self.mean
            or np.abs(shares - self.shares).sum() > 2 * (WEIGHT_SHIFT + noise)
        )

    def _solve(self, proposal: Floats | None = None) -> list[Change]:
        sites, changes, saving = (
            demand_in(self.summary, self.metric),
            [],
            self.settings["min_saving"],
        )
        random = np.random.default_rng([self.settings["seed"], self.tuned.seen])
        if found := revise_centers(
            sites, self.centers.copy(), saving, random, self.built, proposal
        ):
            changes = (
                self._adopt(found.centers, may_move=True)
                if self.revision > 1
                else self._carry_out(plan_by_row(self.rule.table, self.metric, *found))
            )
            self._reweigh(sites)
        self._solved, (self.mean, self.shares) = max(1, self.tuned.seen), self._measure_clusters()
        if self.revision > 1 and self.built < self.settings["k"] and len(sites):
            least = find_losses(sites, self.centers)[self.built :].min() / self.metric.unit
            self.asked = float(max(least / sites.weights.sum(), saving * self.mean))
            if proposal is None or any(change["type"] == "open" for change in changes):
                self.summary.stats["unsatisfied"] = self.summary.stats["weight"]
        self._ask_for_proposals()
        return changes

    def _ask_for_proposals(self) -> None:
        if self.revision > 1 and self.built < self.settings["k"]:
            total = self.rule.table.stats["weight"][: self.settings["k"]].sum()
            self.tuned.propose_from(self.asked * total, PATIENCE)

    def _reweigh(self, sites: Demand) -> None:
        slots, distances = sites.served(self.centers)
        costs, count = sites.weights * distances / self.metric.unit, len(self.centers)
        self.tuned.reweigh(
            *(np.bincount(slots, each, count).astype(float) for each in (sites.weights, costs))
        )
