"""Exactly k clusters that follow the demand."""

import datetime

from numpy.typing import ArrayLike

from streamclust.core.arguments import positive_number, whole_number
from streamclust.errors import SettingsError
from streamclust.online.model import Model
from streamclust.online.policies.settings import MAX_TRACKED
from streamclust.online.policies.tracking import TrackingPolicy
from streamclust.summary.fading import HalfLife
from streamclust.summary.micro_clusters import SummarySize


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
        summary_size: The most micro-clusters in the summary. None keeps every distinct point.
        half_life: A number of points or a `timedelta`, over which weights halve.
        outliers: The share of the weight that may be left out as noise, with the label -1.
        built: Existing centres. They have the first ids, and never merge, move or close.
        history: How long `counts`, and `summary` over a range, can look back. It needs times.
        surges: Emit `surge` and `calm`, with about one false alarm in this time. It needs times.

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
        history: datetime.timedelta | None = None,
        surges: datetime.timedelta | None = None,
    ) -> None:
        k = whole_number("k", k, least=1, most=MAX_TRACKED)
        if not positive_number("min_saving", min_saving) < 1:
            raise SettingsError(f"min_saving is a share below 1, not {min_saving!r}.")
        shared = metric, seed, summary_size, half_life, outliers, built, history, surges
        super().__init__(TrackingPolicy, *shared, k=k, min_saving=float(min_saving))
