"""Clusters without k: topics, near-duplicates, and places within some distance."""

import datetime
import numbers
import re

from numpy.typing import ArrayLike

from streamclust.core.arguments import positive_number, whole_number
from streamclust.errors import SettingsError
from streamclust.online.model import Model
from streamclust.online.policies.threshold import ThresholdPolicy
from streamclust.summary.fading import HalfLife
from streamclust.summary.micro_clusters import SummarySize

SMALLEST_RADIUS, LARGEST_RADIUS = 1e-100, 1e100
_KILOMETRES = {"m": 0.001, "km": 1.0}


class ThresholdClustering(Model):
    """A point joins the nearest cluster within `radius`, or else a group that waits to be one.

    Centres follow their points with a `move` now and then, and clusters that grow together merge.
    One that has drifted a whole radius gets a new id. Labels and `predict` give -1 beyond the
    radius of every cluster.

    Args:
        radius: In the metric's unit. Text such as "300m" or "2km" implies `haversine`.
        similarity: A cosine similarity, in place of `radius`. It implies `cosine`.
        min_size: The points that a group needs to open as a cluster.
        max_clusters: With so many, no more open, and it warns.
        metric: `euclidean`, `manhattan`, `haversine`, `cosine` or `sqeuclidean`.
        seed: Decides which points are kept as exemplars.
        summary_size: The most micro-clusters in the summary. None keeps every distinct point.
        half_life: A number of points or a `timedelta`, over which weights halve.
        outliers: It must be 0, since `min_size` leaves the noise out.
        built: Existing centres. They have the first ids, and never merge, move or close.
        history: How long `counts`, and `summary` over a range, can look back. It needs times.
        surges: Emit `surge` and `calm`, with about one false alarm in this time. It needs times.

    >>> model = ThresholdClustering(radius=2, min_size=2)
    >>> model.update([[0, 0], [9, 9], [0, 1], [1, 0]]).labels
    array([-1, -1,  0,  0])
    """

    def __init__(
        self,
        radius: float | str | None = None,
        *,
        similarity: float | None = None,
        min_size: int = 1,
        max_clusters: int = 100_000,
        metric: str | None = None,
        seed: int = 0,
        summary_size: SummarySize = "auto",
        half_life: HalfLife = None,
        outliers: float = 0.0,
        built: ArrayLike | None = None,
        history: datetime.timedelta | None = None,
        surges: datetime.timedelta | None = None,
    ) -> None:
        if (radius is None) == (similarity is None):
            raise SettingsError("Give either a radius or a similarity.")
        if outliers:
            raise SettingsError("A radius takes no outliers. Give min_size to leave noise out.")
        size, implied = (None, "cosine") if radius is None else read_radius(radius)
        is_number = isinstance(similarity, numbers.Real) and not isinstance(similarity, bool)
        if similarity is not None and not (is_number and -1 <= similarity < 1):
            raise SettingsError(f"similarity is a cosine from -1 to below 1, not {similarity!r}.")
        if implied and metric not in (None, implied):
            given = "A similarity" if radius is None else f"A radius of {radius}"
            raise SettingsError(f"{given} goes with the {implied} metric, not with {metric}.")
        super().__init__(
            ThresholdPolicy,
            *(
                metric or implied or "euclidean",
                seed,
                summary_size,
                half_life,
                outliers,
                built,
                history,
                surges,
            ),
            radius=size,
            similarity=None if similarity is None else float(similarity),
            min_size=whole_number("min_size", min_size, least=1),
            max_clusters=whole_number("max_clusters", max_clusters, least=1),
        )


def read_radius(given: object) -> tuple[float, str | None]:
    """Return a radius in its metric's unit, and that metric if the radius names it."""
    unit = None
    if isinstance(given, str):
        if not (match := re.fullmatch(r" *((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) *(k?m)? *", given)):
            raise SettingsError(
                f"radius is a number, or for places such as 300m or 2km, not {given!r}."
            )
        given = float(match[1]) * _KILOMETRES.get(unit := match[2], 1.0)
    if not SMALLEST_RADIUS <= (radius := positive_number("radius", given)) <= LARGEST_RADIUS:
        raise SettingsError(f"radius must lie from {SMALLEST_RADIUS:g} to {LARGEST_RADIUS:g}.")
    return radius, unit and "haversine"
