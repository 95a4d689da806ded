"""Incremental facility location: as many clusters as pay for themselves."""

from typing import Any, Literal

from numpy.typing import ArrayLike

from streamclust.core.arguments import positive_number
from streamclust.offline.demand import demand_in
from streamclust.online.model import Model, summary_size_for
from streamclust.online.operator import RULES, Operator
from streamclust.online.review.resizing import add_best, drop_cheap
from streamclust.online.rule import Rule
from streamclust.online.table.changes import Change
from streamclust.online.tuned.merge_down import merge_down
from streamclust.online.tuned.rule import OPENING_POTENTIAL
from streamclust.summary.fading import HalfLife
from streamclust.summary.sites import SummarySize

MIN_SAVING = 0.2  # of the facility cost. A faded cluster that saves less merges into its neighbour.


class IncrementalFacilityLocation(Model):
    """Keeps `facility_cost` times the clusters, plus weight times distance over the points, low.

    A cluster opens where enough demand lies far from every centre, and a light cluster merges into
    one that opens near it. Centres never move, and points that share a cluster never part.

    Args:
        facility_cost: The price of one cluster, in weight times distance.
        metric: `euclidean`, `manhattan`, `haversine`, `cosine` or `sqeuclidean`.
        seed: Decides which points of a long stream the summary samples.
        summary_size: The most sites in the summary. None keeps every distinct point.
        half_life: A number of points or a `timedelta`, over which weights halve.
        preset: `tuned`, or `paper` for the constants of Theorem 1 on the raw points, which takes
            quadratic time.
        outliers: The share of the weight that may be left out as noise, with the label -1.
        built: Existing centres. They have the first ids, and never merge, move or close.

    >>> model = IncrementalFacilityLocation(facility_cost=5.0)
    >>> model.update([[0, 0], [0, 1], [40, 0], [40, 1]]).labels
    array([0, 0, 1, 1])

    Reference: Fotakis, "Incremental Algorithms for Facility Location and k-Median".
    """

    def __init__(
        self,
        facility_cost: float,
        *,
        metric: str = "euclidean",
        seed: int = 0,
        summary_size: SummarySize = "auto",
        half_life: HalfLife = None,
        preset: Literal["tuned", "paper"] = "tuned",
        outliers: float = 0.0,
        built: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            FacilityOperator,
            metric,
            seed,
            summary_size_for(preset, summary_size),
            half_life,
            outliers,
            built,
            facility_cost=positive_number("facility_cost", facility_cost),
            preset=preset,
        )


class FacilityOperator(Operator):
    """Runs one rule at a fixed facility cost."""

    kind = "facility_location"

    def _new_rule(self) -> Rule:
        cost = self.settings["facility_cost"] / self.metric.unit
        return RULES[self.settings["preset"]](self.summary, cost)

    def _fade(self, half_lives: float) -> list[Change]:
        closes = self._report_closes(self.rule.fade(half_lives))
        limit = MIN_SAVING * self.settings["facility_cost"] / self.metric.unit
        merge_down(self.metric.space, self.rule.table, limit)
        return closes + self._report_merges("swap")

    def _follow_settings(self, old: dict[str, Any]) -> list[Change]:
        price, sites = self.settings["facility_cost"], demand_in(self.summary, self.metric)
        self.tuned.start_opening(price / self.metric.unit)
        centers = self.centers.copy()
        if price < old["facility_cost"]:
            centers = add_best(sites, centers, len(centers) + len(sites), price)
        elif price > old["facility_cost"]:
            centers = drop_cheap(sites, centers, 1, self.built, OPENING_POTENTIAL * price)
        return self._adopt(centers) if len(centers) else []
