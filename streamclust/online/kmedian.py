"""Incremental k-median: facility location in phases, with an online bidder setting each bound."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from streamclust import bidding
from streamclust.core.arguments import one_of, positive_number, whole_number
from streamclust.errors import SettingsError
from streamclust.kernels.geometry import WIDE
from streamclust.kernels.jit import in_python
from streamclust.offline.demand import Demand, demand_in
from streamclust.offline.search.warm_starts import revise_centers
from streamclust.online.model import Model, summary_size_for
from streamclust.online.operator import Operator
from streamclust.online.paper.phases import PaperPhases
from streamclust.online.review.adoption import held_demand
from streamclust.online.review.resizing import add_best, drop_cheap, find_losses, split_costliest
from streamclust.online.review.schedule import Schedule
from streamclust.online.rule import Rule
from streamclust.online.settings import MAX_K
from streamclust.online.table import facilities
from streamclust.online.table.arrivals import Arrivals
from streamclust.online.table.changes import Change
from streamclust.online.tuned.phases import (
    COST_OVER_DEAREST_MERGE,
    PATIENCE,
    SMALLEST_BOUND,
    new_phases,
    next_bound,
    set_cap,
    sink_bound,
    steady_bound,
    tuned_growth,
)
from streamclust.online.tuned.rule import TunedRule
from streamclust.summary.fading import HalfLife
from streamclust.summary.sites import SummarySize

REVIEW_SHARE = 0.25  # of the faded point count, between two reviews
FUTURE = 2.0  # the weight that a review expects to come, over what has come
MIN_SAVING = 0.002  # of the cost
CHANCE_SAVING = 0.5  # over the points for each cluster: what chance alone would seem to save
FADED_CHANCE_SAVING = 2.0  # With forgetting, the points never become many.
SITES_TO_SPLIT = 4  # for each cluster
STILL_UNSATISFIED = 0.4  # of the demand, after a review


class IncrementalKMedian(Model):
    """Keeps weight times distance over the points near that of the best k centres, with a few more.

    Each phase guesses a bound on that cost and runs facility location at a price to match. When the
    clusters pass the cap, some merge and a bidder raises the bound. In phase 0 every distinct point
    opens a cluster, and the first merges set the scale. With a cap below 2k, reviews of the summary
    also replace centres by better ones. Centres never move, and points that share a cluster never
    part.

    Args:
        k: The number of centres to compete with.
        max_clusters: The cap on live clusters, from k up. The default is 2k.
        metric: `euclidean`, `manhattan`, `haversine`, `cosine` or `sqeuclidean`.
        seed: Decides the randomized bids, and which points of a long stream the summary samples.
        summary_size: The most sites in the summary. None keeps every distinct point.
        half_life: A number of points or a `timedelta`, over which weights halve.
        preset: `tuned`, or `paper` for Theorem 2, which keeps up to 61k clusters and takes
            quadratic time.
        max_points: With `preset="paper"`, the n of Theorem 3, whose memory is bounded.
        bidder: `deterministic` or `randomized`.
        growth: The ratio of one bid to the last. The paper's is 2, or e for the randomized bidder.
            The tuned one follows from the cap, and is about 1.3.
        outliers: The share of the weight that may be left out as noise, with the label -1.
        built: Existing centres. They have the first ids, and never merge, move or close.

    >>> model = IncrementalKMedian(k=1, max_clusters=2)
    >>> step = model.update([[0, 0], [0, 1], [40, 0], [40, 1]])
    >>> model.resolve(step.labels)
    array([0, 0, 2, 2])

    References: Fotakis, "Incremental Algorithms for Facility Location and k-Median"; Chrobak,
    Kenyon, Noga and Young, "Incremental Medians via Online Bidding".
    """

    def __init__(
        self,
        k: int,
        *,
        max_clusters: int | None = None,
        metric: str = "euclidean",
        seed: int = 0,
        summary_size: SummarySize = "auto",
        half_life: HalfLife = None,
        preset: Literal["tuned", "paper"] = "tuned",
        max_points: int | None = None,
        bidder: Literal["deterministic", "randomized"] = "deterministic",
        growth: float | None = None,
        outliers: float = 0.0,
        built: ArrayLike | None = None,
    ) -> None:
        k = whole_number("k", k, least=1, most=MAX_K)
        summary_size = summary_size_for(preset, summary_size, max_points)
        one_of("bidder", bidder, "deterministic", "randomized")
        if preset == "tuned":
            cap = 2 * k if max_clusters is None else max_clusters
            max_clusters = whole_number("max_clusters", cap, least=k)
        elif max_clusters is not None:
            raise SettingsError(
                "preset='paper' has the paper's own limits in place of max_clusters."
            )
        super().__init__(
            KMedianOperator,
            metric,
            seed,
            summary_size,
            half_life,
            outliers,
            built,
            k=k,
            max_clusters=max_clusters,
            preset=preset,
            max_points=None if max_points is None else whole_number("max_points", max_points, 2),
            bidder=bidder,
            growth=None if growth is None else positive_number("growth", growth),
        )


class KMedianOperator(Operator):
    """Runs a rule in phases. `bound` is the phase's guess of the optimum, in embedded units."""

    kind = "k_median"
    stored_fields = ("phase", "bound", "review_counts")
    added_fields = ("review_counts",)

    def __init__(self, settings: dict[str, Any]) -> None:
        super().__init__(settings)
        self._reviews = Schedule(REVIEW_SHARE)
        self.phases = new_phases()
        self._paper: PaperPhases | None = None
        self._follow_cap()

    @property
    def phase(self) -> int:
        return int(self.phases.item()[0])

    @phase.setter
    def phase(self, phase: int) -> None:
        self.phases["phase"] = phase

    @property
    def bound(self) -> float:
        return float(self.phases.item()[1])

    @bound.setter
    def bound(self, bound: float) -> None:
        self.phases["bound"] = bound

    @property
    def review_counts(self) -> list[Any]:
        return self._reviews.dump()

    @review_counts.setter
    def review_counts(self, stored: list[Any]) -> None:
        self._reviews.load(stored)

    @property
    def settles_in_kernel(self) -> bool:
        return super().settles_in_kernel and not self._needs_reviews()

    def _needs_reviews(self) -> bool:
        k, cap = self.settings["k"], self.settings["max_clusters"]
        return self.revision > 1 and cap is not None and self.built < cap < 2 * k

    def _make_bidder(self) -> bidding.Bidder:
        settings = self.settings
        is_random, growth = settings["bidder"] == "randomized", settings["growth"]
        if settings["preset"] == "tuned":
            growth = growth or tuned_growth(settings["k"], settings["max_clusters"])
        if is_random:
            return bidding.randomized(settings["seed"], growth or math.e)
        return bidding.doubling(growth or 2.0)

    def _new_rule(self) -> Rule:
        settings = self.settings
        self._follow_cap()
        if settings["preset"] == "paper":
            limits = settings["k"], self.metric, settings["max_points"], self.revision
            self._paper = PaperPhases(self.summary, *limits)
            return self._paper.rule
        rule = TunedRule(self.summary, 0.0, PATIENCE, self.phases)
        if self.built == settings["max_clusters"]:
            rule.stop_opening()
        return rule

    def _follow_cap(self) -> None:
        k, cap, bidder = self.settings["k"], self.settings["max_clusters"], self._make_bidder()
        self.phases[["growth", "first_bid"]] = bidder.growth, bidder.first_bid(1.0)
        self._is_reviewed = self._needs_reviews()
        if cap is not None:
            set_cap(self.phases, k, cap)

    def _apply_bound(self) -> None:
        """Set the rule's facility cost to match the bound."""
        if self._paper:
            self._paper.begin(self.bound)
        elif self.built == self.settings["max_clusters"]:
            self.tuned.stop_opening()
        else:
            self.tuned.set_facility_cost(self.bound / self.settings["k"])

    def _serve(self, arrivals: Arrivals, start: int, stop: int) -> int:
        if self._is_reviewed:
            stop = min(stop, start + max(1, self._reviews.due - self.tuned.seen))
        return super()._serve(arrivals, start, stop)

    def _settle(self) -> list[Change]:
        changes = super()._settle()
        if self._paper and self._paper.is_over(self.phase):
            bids = self.phases[["growth", "first_bid"]].item()
            self.bound = in_python(next_bound)(self.bound, self._paper.merge(), *bids)
            changes += [*self._report_merges("phase"), self._begin_phase()]
        if self._is_reviewed and (seen := self.tuned.seen) >= self._reviews.due:
            self._reviews.advance(seen)
            changes += self._review() if self.bound else []
        return changes

    def _begin_phase(self) -> Change:
        self.phase += 1
        self._apply_bound()
        return {"type": "phase", "phase": self.phase, "bound": self.bound * self.metric.unit}

    def _review(self) -> list[Change]:
        """Replace centres where that saves more on the points to come than it costs those held.

        The summary stands for the points to come. The held points of a cluster stay together.
        """
        sites, held = (
            demand_in(self.summary, self.metric),
            held_demand(self.rule.table, self.metric),
        )
        future = FUTURE * held.weights.sum() / (sites.weights.sum() or 1.0)
        weights = np.concatenate([future * sites.weights, held.weights])
        means, blur = np.vstack([sites.means, held.means]), np.concatenate([sites.blur, held.blur])
        # Old demand has had its review. So between reviews, only new demand opens clusters.
        self.summary.stats["unsatisfied"] *= STILL_UNSATISFIED
        chance = FADED_CHANCE_SAVING if self.clock else CHANCE_SAVING
        saving = MIN_SAVING + chance * len(held) / max(self._reviews.faded, len(held))
        random = np.random.default_rng([self.settings["seed"], self.tuned.seen])
        both = Demand(self.metric, means, weights, blur)
        found = revise_centers(both, self.centers.copy(), saving, random, self.built)
        centers = found.centers if found else self.centers.copy()
        if centers.shape[1] > WIDE and len(sites) >= SITES_TO_SPLIT * len(centers):
            centers = split_costliest(
                both, centers, self.built, max(MIN_SAVING, saving / 4), random
            )
        return self._adopt(centers)

    def _is_established(self) -> bool:
        return self.bound > 0 or self.built == self.settings["max_clusters"]

    def _drop_noise(self, sites: Demand) -> list[Change]:
        changes = super()._drop_noise(sites)
        self._sink_bound(0.0)  # The noise may have raised it.
        return changes

    def _fade(self, half_lives: float) -> list[Change]:
        closed = self.rule.fade(half_lives)
        self._reviews.fade(self.tuned.seen, half_lives)
        self._sink_bound(half_lives)
        return self._report_closes(closed)

    def _sink_bound(self, half_lives: float) -> None:
        """Lower the bound, so that clusters can open again. Later phases raise it."""
        table, k, cap = self.rule.table, self.settings["k"], self.settings["max_clusters"]
        if self.bound and facilities.live(table):
            sunk = sink_bound(table, k, cap, self.bound, half_lives)
            if self.revision > 1 and half_lives:
                sunk = max(sunk, min(self.bound, steady_bound(table, k, cap, self._reviews.faded)))
            self.bound = max(sunk, SMALLEST_BOUND)
        else:
            self.bound = 0.0
        self._apply_bound()

    def _follow_settings(self, old: dict[str, Any]) -> list[Change]:
        """Drop or add clusters at once, since the stream might take months to pay for that."""
        cap = self.settings["max_clusters"]
        self._follow_cap()
        self._reviews.advance(self.tuned.seen)
        self.tuned.start_opening(0.0)
        sites, count = demand_in(self.summary, self.metric), len(self.centers)
        centers = drop_cheap(sites, self.centers.copy(), cap, self.built)
        if cap > old["max_clusters"]:
            centers = add_best(sites, centers, cap)
        if len(centers) == count:
            self.bound *= self.settings["k"] / old["k"]  # The price of a cluster stays.
            self._apply_bound()
            return []
        changes = self._adopt(centers)
        if len(centers) < cap:  # Every distinct point has its cluster, as in phase 0.
            self.bound = 0.0
            self._apply_bound()
            return changes
        least = find_losses(sites, centers)[self.built :].min(initial=np.inf) / self.metric.unit
        least = min(least, self.totals().cost * self.growth / self.metric.unit)
        self.bound = max(COST_OVER_DEAREST_MERGE * least * self.settings["k"], SMALLEST_BOUND)
        return [*changes, self._begin_phase()]
