"""Incremental facility location: as many clusters as pay for themselves."""

import datetime
from typing import Literal

from numpy.typing import ArrayLike

from streamclust.core.arguments import positive_number
from streamclust.online.model import Model, summary_size_for
from streamclust.online.policies.facility import FacilityPolicy
from streamclust.online.policies.paper.rule import PaperPolicy
from streamclust.summary.fading import HalfLife
from streamclust.summary.micro_clusters import SummarySize


class IncrementalFacilityLocation(Model):
    """Keeps `facility_cost` times the clusters, plus weight times distance over the points, low.

    A cluster opens where enough demand lies far from every centre, and a light cluster merges into
    one that opens near it. Centres never move, and points that share a cluster never part.

    Args:
        facility_cost: The price of one cluster, in weight times distance.
        metric: `euclidean`, `manhattan`, `haversine`, `cosine` or `sqeuclidean`.
        seed: Decides which points of a long stream the summary samples.
        summary_size: The most micro-clusters in the summary. None keeps every distinct point.
        half_life: A number of points or a `timedelta`, over which weights halve.
        preset: `tuned`, or `paper` for the constants of Theorem 1 on the raw points, which takes
            quadratic time.
        outliers: The share of the weight that may be left out as noise, with the label -1.
        built: Existing centres. They have the first ids, and never merge, move or close.
        history: How long `counts`, and `summary` over a range, can look back. It needs times.
        surges: Emit `surge` and `calm`, with about one false alarm in this time. It needs times.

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
        history: datetime.timedelta | None = None,
        surges: datetime.timedelta | None = None,
    ) -> None:
        super().__init__(
            FacilityPolicy if preset == "tuned" else PaperPolicy,
            metric,
            seed,
            summary_size_for(preset, summary_size),
            half_life,
            outliers,
            built,
            history,
            surges,
            facility_cost=positive_number("facility_cost", facility_cost),
            preset=preset,
        )
