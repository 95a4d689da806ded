"""Exactly k clusters that follow the demand, and change only when that pays. No theorem covers it.

The first k distinct points are the first centres. From then on, points only join their nearest
centre and the summary. At counts of points that the stream alone decides, a cheap check asks
whether the demand has changed. If so, the centres are solved again from the summary, starting where
they are.
"""

import math
from typing import Any

import numpy as np

from streamclust.core.arguments import positive_number, whole_number
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.demand import demand_in
from streamclust.offline.search.warm_starts import revise_centers
from streamclust.online.model import Model
from streamclust.online.operator import Change, Operator
from streamclust.online.rule import Rule
from streamclust.online.table import facilities
from streamclust.online.table.arrivals import Arrivals
from streamclust.online.tuned.rule import TunedRule
from streamclust.summary.fading import HalfLife
from streamclust.summary.sites import SummarySize

CHECK_SHARE = 0.04  # of the faded point count, between two checks

# Any of these since the last solve calls for another.
COST_RISE = 0.08  # of the mean distance
WEIGHT_SHIFT = 0.04  # of the total, from some clusters to others
NEW_SHARE = 0.5  # of the faded point count, in new points


class TrackingKMedian(Model):
    """Keeps exactly k clusters, near the best k, once k distinct points have come.

    A centre that shifts keeps its id and emits `move`. One that is given up emits `merge` with the
    reason `swap`, after the `open` of its replacement. Points that shared a cluster may part, and
    the weights are estimated anew from the summary at each change.

    Args:
        k: The number of clusters.
        min_saving: The share of the cost that a change must save.
        metric: `euclidean`, `manhattan`, `haversine`, `cosine` or `sqeuclidean`.
        seed: Decides which points the summary samples, and which places are tried.
        summary_size: The most sites in the summary. None keeps every distinct point.
        half_life: A number of points or a `timedelta`, over which weights halve.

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
    ) -> None:
        k = whole_number("k", k, least=1, most=10_000)
        if not positive_number("min_saving", min_saving) < 1:
            raise SettingsError(f"min_saving is a share below 1, not {min_saving!r}.")
        shared = metric, seed, summary_size, half_life
        super().__init__(TrackingOperator, *shared, k=k, min_saving=float(min_saving))


class TrackingOperator(Operator):
    """Runs the tuned rule with opening turned off, and changes the centres itself."""

    kind = "tracking"
    stored_fields = ("counts", "mean", "shares")
    _next_check = 0  # a count of points, or 0 until there are k clusters
    _counted = _solved = 0  # the counts at the last check and the last solve
    _counting = 0.0  # the number of points, faded
    mean, shares = 0.0, np.empty(0)  # the mean cost, and each cluster's share, at that solve

    @property
    def counts(self) -> list[Any]:
        return [self._next_check, self._counted, self._solved, self._counting]

    @counts.setter
    def counts(self, stored: list[Any]) -> None:
        self._next_check, self._counted, self._solved, self._counting = stored

    def _new_rule(self) -> Rule:
        self._tuned = TunedRule(self.summary, facility_cost=0.0)
        return self._tuned

    def _serve(self, arrivals: Arrivals, start: int, stop: int) -> int:
        if self._next_check:
            stop = min(stop, start + self._next_check - self._tuned.seen)
        return super()._serve(arrivals, start, stop)

    def _settle(self) -> list[Change]:
        changes, seen = super()._settle(), self._tuned.seen
        if not self._next_check:
            if facilities.live(self._tuned.table) < self.settings["k"]:
                return changes
            self._tuned.stop_opening()
        elif seen < self._next_check:
            return changes
        self._update_count()
        if self._has_changed():
            changes += self._solve()
        self._next_check = seen + max(1, int(CHECK_SHARE * self._counting))
        return changes

    def _fade(self, half_lives: float) -> list[Change]:
        self._update_count()
        self._counting *= 2.0**-half_lives
        self._tuned.fade(half_lives, closing=False)
        if self._next_check:
            wait = max(1, int(CHECK_SHARE * self._counting))
            self._next_check = min(self._next_check, self._tuned.seen + wait)
        return []

    def _update_count(self) -> None:
        self._counting += self._tuned.seen - self._counted
        self._counted = self._tuned.seen

    def _measure_clusters(self) -> tuple[float, Floats]:
        stats = self._tuned.table.stats[: self.settings["k"]]
        total = stats["weight"].sum() or math.inf
        return float(stats["cost"].sum() / total), stats["weight"] / total

    def _has_changed(self) -> bool:
        mean, shares = self._measure_clusters()
        noise = math.sqrt(len(shares) / max(self._counting, 1.0))  # of shares among few points
        return bool(
            self._counted - self._solved >= NEW_SHARE * self._counting
            or not self._solved
            or mean > (1 + COST_RISE) * self.mean
            or np.abs(shares - self.shares).sum() > 2 * (WEIGHT_SHIFT + noise)
        )

    def _solve(self) -> list[Change]:
        table, k, changes = self._tuned.table, self.settings["k"], []
        demand = demand_in(self.summary, self.metric)
        random = np.random.default_rng([self.settings["seed"], self._counted])
        if found := revise_centers(
            demand, table.centers[:k].copy(), self.settings["min_saving"], random
        ):
            changes = self._adopt_centers(*found)
            slots, distances = demand.served(self._tuned.table.centers[:k])
            costs = demand.weights * distances / self.metric.unit
            sums = (np.bincount(slots, each, k).astype(float) for each in (demand.weights, costs))
            self._tuned.reweigh(*sums)
        self._solved, (self.mean, self.shares) = self._counted, self._measure_clusters()
        return changes

    def _adopt_centers(self, centers: Floats, replaced: Ints) -> list[Change]:
        """Move the table's rows to `centers`. The rows in `replaced` become new clusters."""
        k, space, changes = len(centers), self.metric.space, []
        table = self._tuned.table = facilities.with_room(self._tuned.table, len(replaced))
        shifted = (centers != table.centers[:k]).any(axis=1)
        shifted[replaced] = False
        for row in np.flatnonzero(shifted).tolist():
            facilities.move(space, table, row, centers[row])
            changes.append(self._report_center("move", row))
        for row in replaced.tolist():
            facilities.add(space, table, centers[row])
            changes.append(self._report_center("open", facilities.live(table) - 1))
        if not len(replaced):
            return changes
        self.next_id += len(replaced)
        staying = np.delete(np.arange(k + len(replaced)), replaced)
        hosts = staying[self.metric.nearest(table.centers[replaced], table.centers[staying])]
        for gone, (row, host) in enumerate(zip(replaced.tolist(), hosts.tolist(), strict=True)):
            facilities.merge(space, table, row - gone, host - int((replaced[:gone] < host).sum()))
        return changes + self._report_merges("swap")
