"""Incremental facility location: as many clusters as pay for themselves."""

from typing import Literal

from streamclust.core.arguments import positive_number
from streamclust.online.model import Change, Model
from streamclust.online.paper.rule import ProvenRule
from streamclust.online.presets import summary_size_for
from streamclust.online.rule import Rule
from streamclust.online.tuned.rule import TunedRule
from streamclust.summary.fading import HalfLife
from streamclust.summary.sites import Summary, SummarySize

GIVING_UP = 0.2  # of the facility cost. A faded cluster that saves less merges into its neighbour.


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

    >>> model = IncrementalFacilityLocation(facility_cost=5.0)
    >>> model.update([[0, 0], [0, 1], [40, 0], [40, 1]]).labels
    array([0, 0, 1, 1])

    Reference: Fotakis, "Incremental Algorithms for Facility Location and k-Median".
    """

    _kind = "facility_location"

    def __init__(
        self,
        facility_cost: float,
        *,
        metric: str = "euclidean",
        seed: int = 0,
        summary_size: SummarySize = "auto",
        half_life: HalfLife = None,
        preset: Literal["tuned", "paper"] = "tuned",
    ) -> None:
        super().__init__(
            metric,
            seed,
            summary_size_for(preset, summary_size),
            half_life,
            facility_cost=positive_number("facility_cost", facility_cost),
            preset=preset,
        )

    def _new_rule(self, summary: Summary) -> Rule:
        rule = ProvenRule if self._settings["preset"] == "paper" else TunedRule
        return rule(summary, self._settings["facility_cost"] / self._metric.unit)

    def _fade(self, half_lives: float) -> list[Change]:
        assert isinstance(self._rule, TunedRule)
        closings = self._closings(self._rule.fade(half_lives))
        self._rule.merge_down(1, GIVING_UP * self._settings["facility_cost"] / self._metric.unit)
        return closings + self._merges("swap")
