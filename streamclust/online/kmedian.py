"""Incremental k-median: facility location in phases, with an online bidder setting each bound."""

import math
from typing import Any, Literal

from streamclust import bidding
from streamclust.core.arguments import one_of, positive_number, whole_number
from streamclust.errors import SettingsError
from streamclust.online.model import Model, summary_size_for
from streamclust.online.operator import Change, Operator
from streamclust.online.paper.phases import PaperPhases
from streamclust.online.rule import Rule
from streamclust.online.table import facilities
from streamclust.online.tuned.phases import TunedPhases, sink_bound, tuned_growth
from streamclust.summary.fading import HalfLife
from streamclust.summary.sites import SummarySize

SMALLEST_BOUND = 1e-300
LARGEST_RISE = 1e300


class IncrementalKMedian(Model):
    """Keeps weight times distance over the points near that of the best k centres, with a few more.

    Each phase guesses a bound on that cost and runs facility location at a price to match. When the
    clusters pass the cap, some merge and a bidder raises the bound. In phase 0 every distinct point
    opens a cluster, and the first merges set the scale. Centres never move, and points that share a
    cluster never part.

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
    ) -> None:
        k = whole_number("k", k, least=1, most=10**9)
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
    stored_fields = ("phase", "bound")
    bound = 0.0

    def __init__(self, settings: dict[str, Any]) -> None:
        super().__init__(settings)
        is_random, growth = settings["bidder"] == "randomized", settings["growth"]
        if settings["preset"] == "tuned":
            growth = growth or tuned_growth(settings["k"], settings["max_clusters"])
        self._bidder = (
            bidding.randomized(settings["seed"], growth or math.e)
            if is_random
            else bidding.doubling(growth or 2.0)
        )

    def _new_rule(self) -> Rule:
        settings, summary = self.settings, self.summary
        self._phases = (
            TunedPhases(summary, settings["k"], settings["max_clusters"])
            if settings["preset"] == "tuned"
            else PaperPhases(summary, settings["k"], self.metric, settings["max_points"])
        )
        return self._phases.rule

    def _settle(self) -> list[Change]:
        changes = super()._settle()
        if not self._phases.is_over(self.phase):
            return changes
        self.bound = self._next_bound(needed=self._phases.merge())
        self.phase += 1
        self._phases.begin(self.bound)
        begun = {"type": "phase", "phase": self.phase, "bound": self.bound * self.metric.unit}
        return [*changes, *self._report_merges("phase"), begun]

    def _fade(self, half_lives: float) -> list[Change]:
        """Lower the bound, so that clusters can open again. Later phases raise it."""
        closed, table = self.rule.fade(half_lives), self.rule.table
        if self.bound and facilities.live(table):
            k, cap = self.settings["k"], self.settings["max_clusters"]
            self.bound = max(sink_bound(table, k, cap, self.bound, half_lives), SMALLEST_BOUND)
        else:
            self.bound = 0.0
        self._phases.begin(self.bound)
        return self._report_closes(closed)

    def _next_bound(self, needed: float) -> float:
        # Bids are multiples of the first `needed`, so scaling the data only scales the bounds.
        if self.bound == 0:
            return max(needed, SMALLEST_BOUND) * self._bidder.first_bid(1.0)
        rise = min(max(needed / self.bound, math.nextafter(1.0, 2.0)), LARGEST_RISE)
        return self.bound * bidding.Bidder(self._bidder.growth).first_bid(rise)
