"""k clusters over a set of points that changes: a sliding window, moving points, deletions."""

import datetime
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamclust.core.arguments import whole_number
from streamclust.core.point_ids import check_ids
from streamclust.core.times import NO_TIME, as_moment, checked_duration
from streamclust.kernels.arrays import Floats, Ints, Times
from streamclust.online.held.rows import HAS_ID
from streamclust.online.held.state import HeldState
from streamclust.online.model import Model, Step, in_turn, step_of
from streamclust.online.operations import Advance, Remove
from streamclust.online.policies.dynamic import MAX_HELD, DynamicPolicy
from streamclust.online.policies.settings import MAX_TRACKED
from streamclust.online.table.facilities import NO_MOMENT
from streamclust.summary.fading import HalfLife
from streamclust.summary.micro_clusters import SummarySize


@dataclass(frozen=True, slots=True, eq=False)
class Held:
    """The held points, in the order of arrival. `labels` are their nearest clusters.

    A point that came without an id has None, and one without a time NaT.
    """

    ids: NDArray[Any]
    points: Floats
    weights: Floats
    times: Times
    labels: Ints

    def __len__(self) -> int:
        return len(self.points)


class DynamicKMedian(Model):
    """Holds a set of points, and keeps k clusters near the best k for just those.

    A cluster's weight is exactly that of the held points that are nearest to its centre. With fewer
    than k distinct points, each has a cluster. Centres `move`, are swapped as a tracker's are, and
    `close` when their last point has gone.

    Args:
        k: The number of clusters.
        window: A `timedelta`, a number of points, or None to hold each point until it is removed.
        metric: `euclidean`, `manhattan`, `haversine`, `cosine` or `sqeuclidean`.
        seed: Decides which points a review samples, and which places it tries.
        summary_size: The most points that a review looks at. None is all of them.
        half_life: It must be None.
        outliers: The share of the weight that may be too far to pull a centre. Such a point gets
            the label -1 on arrival, and is held all the same.
        built: Existing centres. They have the first ids, and never merge, move or close.
        history: How long `counts`, and `summary` over a range, can look back. It needs times.
        surges: Emit `surge` and `calm`, with about one false alarm in this time. It needs times.

    >>> fleet = DynamicKMedian(k=2)
    >>> _ = fleet.update([[0, 0], [0, 0], [9, 9]], ids=["a", "b", "c"])
    >>> _ = fleet.update([[9, 9]], ids=["b"])
    >>> fleet.clusters().weights
    array([1., 2.])
    >>> [event.type for event in fleet.remove(["a"]).events]
    ['close']
    """

    def __init__(
        self,
        k: int,
        window: datetime.timedelta | int | None = None,
        *,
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
        if isinstance(window, datetime.timedelta | np.timedelta64):
            window = checked_duration("window", window)
        elif window is not None:
            window = whole_number("window", window, least=1, most=MAX_HELD)
        shared = metric, seed, summary_size, half_life, outliers, built, history, surges
        super().__init__(DynamicPolicy, *shared, k=k, window=window)

    def update(  # type: ignore[override]
        self,
        points: ArrayLike,
        weights: ArrayLike | None = None,
        times: ArrayLike | None = None,
        ids: Any = None,
        scores: bool = False,
    ) -> Step:
        """As any model's. A point whose id is held replaces that one, unless it is older."""
        return super().update(points, weights, times, scores, ids)

    def remove(self, ids: Any) -> Step:
        """Remove the points with some ids. An unknown id is no error."""
        named = check_ids(ids)
        return step_of(self._internal.apply(Remove(named, np.full(len(named), NO_MOMENT))))

    def advance(self, time: Any) -> Step:
        """Let time pass without a point. An earlier time than the model's changes nothing."""
        return step_of(self._internal.apply(Advance(as_moment("The time", time))))

    @in_turn
    def held(self) -> Held:
        """Return a copy of the held points."""
        state = cast(HeldState, self._internal.state)
        rows = state.held.listed(state.shown_after)
        stats, points = state.held.stats[rows], state.held.rows.points[rows]
        (ids := state.held.ids(rows).as_given())[stats["flags"] & HAS_ID == 0] = None
        clock = state.stream_clock or state.clock
        assert clock
        times = np.minimum(stats["time"], clock.now).view(NO_TIME.dtype)  # One in doubt is now.
        return Held(ids, points, stats["weight"].copy(), times, self.predict(points))
