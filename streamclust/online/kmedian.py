"""Incremental k-median: facility location in phases, with an online bidder setting each bound."""

import datetime
from typing import Literal

from numpy.typing import ArrayLike

from streamclust.core.arguments import one_of, positive_number, whole_number
from streamclust.errors import SettingsError
from streamclust.online.model import Model, summary_size_for
from streamclust.online.policies.kmedian import KMedianPolicy
from streamclust.online.policies.paper.kmedian import PaperKMedianPolicy
from streamclust.online.policies.settings import MAX_K
from streamclust.summary.fading import HalfLife
from streamclust.summary.micro_clusters import SummarySize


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
        summary_size: The most micro-clusters in the summary. None keeps every distinct point.
        half_life: A number of points or a `timedelta`, over which weights halve.
        preset: `tuned`, or `paper` for Theorem 2, which keeps up to 61k clusters and takes
            quadratic time.
        max_points: With `preset="paper"`, the n of Theorem 3, whose memory is bounded.
        bidder: `deterministic` or `randomized`.
        growth: The ratio of one bid to the last. The paper's is 2, or e for the randomized bidder.
            The tuned one follows from the cap, and is about 1.3.
        outliers: The share of the weight that may be left out as noise, with the label -1.
        built: Existing centres. They have the first ids, and never merge, move or close.
        history: How long `counts`, and `summary` over a range, can look back. It needs times.
        surges: Emit `surge` and `calm`, with about one false alarm in this time. It needs times.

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
        history: datetime.timedelta | None = None,
        surges: datetime.timedelta | None = None,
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
            KMedianPolicy if preset == "tuned" else PaperKMedianPolicy,
            metric,
            seed,
            summary_size,
            half_life,
            outliers,
            built,
            history,
            surges,
            k=k,
            max_clusters=max_clusters,
            preset=preset,
            max_points=None if max_points is None else whole_number("max_points", max_points, 2),
            bidder=bidder,
            growth=None if growth is None else positive_number("growth", growth),
        )
