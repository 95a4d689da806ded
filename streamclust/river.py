"""Clusterers and an anomaly detector for river."""

import abc
import math
import operator
import zlib
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from river import anomaly, base

from streamclust.core.arguments import positive_number, whole_number
from streamclust.core.column_names import latitude_and_longitude
from streamclust.core.dataframes import names_of, numbers_in
from streamclust.core.points import MAX_COORDINATE, MAX_DIMENSIONS, MAX_WEIGHT, check_arrays
from streamclust.errors import InputError
from streamclust.events import Event
from streamclust.kernels.arrays import Floats
from streamclust.online import threshold
from streamclust.online.dynamic import DynamicKMedian
from streamclust.online.explain.calibration import Calibration
from streamclust.online.facility_location import IncrementalFacilityLocation
from streamclust.online.kmedian import IncrementalKMedian
from streamclust.online.model import Model, internal
from streamclust.online.parts.scores import Scores
from streamclust.online.table.numbering import Numbering
from streamclust.online.tracking import TrackingKMedian

__all__ = ["AnomalyDetector", "FacilityLocation", "KMedian", "ThresholdClustering"]

MAX_WAITING_VALUES = 4096
MAX_KEPT_EVENTS = 10_000
DEFAULT_RADIUS = 0.5

Features = Mapping[Any, Any]
# Older releases of river have it in `anomaly.base`.
_Detector: Any = getattr(anomaly, "base", base).AnomalyDetector


class _Learner:
    """The base of the river estimators, which maps feature dicts to a model's columns.

    Points wait in a short buffer until it fills or the model is queried. That changes no result.
    """

    def __init__(self, model: Model) -> None:
        if (half_life := model.settings["half_life"]) is not None:
            positive_number("half_life", half_life)  # river's points have no times.
        self._model, self._metric = model, model.settings["metric"]
        self._columns: dict[Hashable, int] = {}
        self._width = 0  # There may be spare columns, of zeros.
        self._all_values: Callable[[Features], Any] | None = None
        self._values: list[Any] = []
        self._weights: list[float] = []
        self._events: deque[Event] = deque(maxlen=MAX_KEPT_EVENTS)

    @property
    def features(self) -> list[Any]:
        """The features in the order of an event's `center`."""
        return list(self._columns)

    def take_events(self) -> list[Event]:
        """Return the events since the last call, or the latest 10,000 of them."""
        self._flush()
        events = list(self._events)
        self._events.clear()
        return events

    def learn_one(self, x: Features, w: float = 1.0) -> None:
        """A feature that is missing is 0. A bad value raises a `ValueError` and changes nothing."""
        values = self._usual(x, w)
        if values is None:
            self._learn(list(x), [list(x.values())], [w])
            return
        self._values += values
        self._weights.append(w)
        if len(self._values) >= MAX_WAITING_VALUES:
            self._flush()

    def learn_many(self, X: Any, w: Any = None) -> None:
        """Learn the rows of a pandas, polars or Arrow table, in order."""
        if (names := names_of(X)) is None:
            raise InputError(f"learn_many takes a data frame, not {type(X).__name__}.")
        if len(X):
            table = np.column_stack(
                [numbers_in(X, name) for name in names] or [np.empty((len(X), 0))]
            )
            self._learn(names, table, w if np.ndim(w) or w is None else np.full(len(X), w))

    def _update(self, points: Floats, weights: Any) -> None:
        self._took(self._model.update(points, weights).events)

    def _took(self, events: list[Event]) -> None:
        self._events += events

    def _usual(self, x: Features, w: float) -> Any:
        """Return the values of a point that has all the known features, and is clearly valid."""
        if self._all_values is None or len(x) != len(self._columns):
            return None
        try:
            values = self._all_values(x)
            size = math.hypot(*values)
            if self._metric == "haversine":
                is_good = abs(values[0]) <= 90 and abs(values[1] - 90) <= 270
            else:
                is_good = size <= MAX_COORDINATE and (size > 0 or self._metric != "cosine")
            return values if is_good and 0 <= w <= MAX_WEIGHT else None
        except (KeyError, TypeError, ValueError, OverflowError):
            return None

    def _learn(self, names: list[Any], rows: Any, weights: Any) -> None:
        self._flush()
        if self._metric == "haversine":
            pair = tuple(self._columns) or latitude_and_longitude(map(str, names))
            if not pair or not set(pair) <= set(names):
                raise InputError("haversine needs features named like lat and lon.")
            names, rows = list(pair), [[row[names.index(name)] for name in pair] for row in rows]
        table, masses = check_arrays(
            rows if names else np.zeros((len(rows), 1)), weights, internal(self._model).state.metric
        )
        new = [name for name in names if name not in self._columns]
        self._admit(new if self._metric == "haversine" else sorted(new, key=repr))
        points = np.zeros((len(table), self._width))
        np.add.at(points.T, [self._column(name) for name in names], table.T[: len(names)])
        self._update(points, masses)

    def _admit(self, names: list[Any]) -> None:
        for name in names[: MAX_DIMENSIONS - len(self._columns)]:
            self._columns[name] = len(self._columns)
        if (needed := max(1, len(self._columns))) > self._width:
            self._width = min(max(needed, self._width * 5 // 4), MAX_DIMENSIONS)
            if (operator_ := internal(self._model)).state.width:
                operator_.driver.start(self._width)
        if names and len(self._columns) > 1:
            self._all_values = operator.itemgetter(*self._columns)

    def _knows(self, name: Hashable) -> bool:
        return name in self._columns or len(self._columns) == MAX_DIMENSIONS

    def _column(self, name: Hashable) -> int:
        """Past the limit on dimensions, a new feature shares a column with an old one."""
        column = self._columns.get(name)
        return zlib.crc32(repr(name).encode()) % MAX_DIMENSIONS if column is None else column

    def _spread(self, items: Iterable[tuple[Any, Any]]) -> list[Any]:
        point: list[Any] = [0.0] * self._width
        for name, value in items:
            column = self._column(name)
            point[column] = point[column] + value if point[column] else value
        return point

    def _flush(self) -> None:
        if self._weights:
            points = np.zeros((len(self._weights), self._width))
            points[:, : len(self._columns)] = np.reshape(self._values, (len(points), -1))
            weights, self._values, self._weights = self._weights, [], []
            self._update(points, weights)


class _Clusterer(_Learner, base.Clusterer):
    """A learner that says which cluster a point is in."""

    @property
    def centers(self) -> dict[int, dict[Any, float]]:
        """Each cluster's centre, by the number that `predict_one` gives it."""
        self._flush()
        live = self._model.clusters()
        pairs = sorted(zip(self._numbers(live.ids), live.centers.tolist(), strict=True))
        return {number: dict(zip(self._columns, center, strict=False)) for number, center in pairs}

    def predict_one(self, x: Features) -> int:
        """Return the nearest cluster, or 0 while there is none."""
        self._flush()
        # A feature that no centre has is equally far from them all.
        point = self._spread({key: value for key, value in x.items() if self._knows(key)}.items())
        if not self._width or (self._metric == "cosine" and not any(point)):
            return min(self.centers, default=0)
        ids = self._model.predict([point])
        return self._numbers(ids)[0] if ids[0] >= 0 else 0

    def predict_many(self, X: Any) -> Any:
        """Return a pandas series with the nearest cluster of each row of a pandas table."""
        import pandas as pd

        return pd.Series(list(map(self.predict_one, X.to_dict("records"))), X.index, dtype=int)

    @abc.abstractmethod
    def _numbers(self, ids: Any) -> list[int]: ...


class KMedian(_Clusterer):
    """Exactly `n_clusters` clusters, numbered from 0, once as many distinct points have come.

    Parameters
    ----------
    n_clusters
        The number of clusters.
    metric
        `euclidean`, `manhattan`, `haversine`, `cosine` or `sqeuclidean`.
    half_life
        The number of points over which weights halve. The default never forgets.
    seed
        Decides the random choices.
    window
        Cluster only the last so many points, in place of a half-life.

    Examples
    --------
    >>> model = KMedian(n_clusters=2)
    >>> for x in (0, 1, 50, 51, 52):
    ...     model.learn_one({"x": x, "y": 0})
    >>> model.predict_one({"x": 2}) != model.predict_one({"x": 49})
    True
    """

    window: int | None = None  # A pickle of release 0.2.0 has none.

    def __init__(
        self,
        n_clusters: int = 5,
        metric: str = "euclidean",
        half_life: float | None = None,
        seed: int | None = None,
        window: int | None = None,
    ) -> None:
        shared: dict[str, Any] = {"metric": metric, "half_life": half_life, "seed": seed or 0}
        if window is None:
            super().__init__(TrackingKMedian(n_clusters, **shared))
        else:  # river's points have no times.
            super().__init__(
                DynamicKMedian(n_clusters, whole_number("window", window, 1), **shared)
            )
        self.n_clusters, self.metric, self.window = n_clusters, metric, window
        self.half_life, self.seed = half_life, seed
        self._numbering = Numbering()

    def _numbers(self, ids: Any) -> list[int]:
        return list(map(self._numbering.ids.index, ids.tolist()))

    def _took(self, events: list[Event]) -> None:
        super()._took(events)
        self._numbering.follow(events)


class FacilityLocation(_Clusterer):
    """As many clusters as pay for themselves. A cluster's number is its id, which is never reused.

    Parameters
    ----------
    facility_cost
        The price of one cluster, in weight times distance.
    metric
        `euclidean`, `manhattan`, `haversine`, `cosine` or `sqeuclidean`.
    half_life
        The number of points over which weights halve. The default never forgets.
    seed
        Decides the random choices.

    Examples
    --------
    >>> model = FacilityLocation(facility_cost=10)
    >>> for x in (0, 1, 50):
    ...     model.learn_one({"x": x})
    >>> model.centers
    {0: {'x': 0.0}, 1: {'x': 50.0}}
    """

    def __init__(
        self,
        facility_cost: float = 5.0,
        metric: str = "euclidean",
        half_life: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(
            IncrementalFacilityLocation(
                facility_cost, metric=metric, half_life=half_life, seed=seed or 0
            )
        )
        self.facility_cost, self.metric = facility_cost, metric
        self.half_life, self.seed = half_life, seed

    def _numbers(self, ids: Any) -> list[int]:
        return list(ids.tolist())


class ThresholdClustering(_Clusterer):
    """Clusters of the points that are near enough, with no k. A cluster's number is its id.

    Parameters
    ----------
    radius
        A point joins the nearest cluster within this distance. It is 0.5 without `similarity`.
    similarity
        A cosine similarity, in place of a radius.
    min_size
        A group becomes a cluster when it has this many points.
    metric
        The default is `cosine` with `similarity`, and otherwise `euclidean`.
    half_life
        The number of points over which weights halve. The default never forgets.
    seed
        Decides the random choices.

    Examples
    --------
    >>> model = ThresholdClustering(radius=5, min_size=2)
    >>> for x in (0, 1, 50):
    ...     model.learn_one({"x": x})
    >>> model.predict_one({"x": 2}), model.predict_one({"x": 50})
    (0, -1)
    """

    def __init__(
        self,
        radius: float | None = None,
        similarity: float | None = None,
        min_size: int = 1,
        metric: str | None = None,
        half_life: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(
            threshold.ThresholdClustering(
                DEFAULT_RADIUS if radius is None and similarity is None else radius,
                similarity=similarity,
                min_size=min_size,
                metric=metric,
                half_life=half_life,
                seed=seed or 0,
            )
        )
        self.radius, self.similarity, self.min_size = radius, similarity, min_size
        self.metric, self.half_life, self.seed = metric, half_life, seed

    def predict_one(self, x: Features) -> int:
        """Return the nearest cluster within the radius, or -1."""
        self._flush()
        point = self._spread((name, value) for name, value in x.items() if self._knows(name))
        if not self._width or (self._metric == "cosine" and not any(point)):
            return -1
        cluster = int(self._model.predict([point])[0])
        unseen = [value for name, value in x.items() if not self._knows(name)]
        if cluster < 0 or not unseen or self._metric == "haversine":
            return cluster
        # Every centre is 0 in an unseen feature, which can put the point beyond the radius.
        live = self._model.clusters()
        center = [*live.centers[live.ids == cluster][0], *[0.0] * len(unseen)]
        metric = internal(self._model).state.metric
        pair = metric.embed(np.array([point + unseen, center], dtype=float))
        radius = self._model.settings["radius"]
        if self.similarity is not None:
            radius = math.acos(self.similarity)
        return cluster if metric.matrix(pair[:1], pair[1:])[0, 0] <= radius else -1

    def _numbers(self, ids: Any) -> list[int]:
        return list(ids.tolist())


class AnomalyDetector(_Learner, _Detector):  # type: ignore[misc]
    """Scores a point by the share of the stream that is more typical, from 0 to 1.

    It is the score on arrival of an `IncrementalKMedian`. Above 0.99 is the rarest 1%. It is 0 for
    the first 250 points, and allows for those that a filter keeps from it afterwards.

    Parameters
    ----------
    n_clusters
        The k of the model. A group of points stops being unusual as it nears 1/k of the stream.
    metric
        `euclidean`, `manhattan`, `haversine`, `cosine` or `sqeuclidean`.
    half_life
        The number of points over which weights halve. The default never forgets.
    seed
        Decides the random choices.

    Examples
    --------
    >>> model = AnomalyDetector(n_clusters=2)
    >>> for n in range(500):
    ...     model.learn_one({"x": n % 10, "y": n % 7})
    >>> model.score_one({"x": 4, "y": 3}) < 0.9 < 0.99 < model.score_one({"x": 40, "y": 3})
    True
    """

    _calibration: Calibration | None = None  # A pickle of release 0.2.0 has none.

    def __init__(
        self,
        n_clusters: int = 20,
        metric: str = "euclidean",
        half_life: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(
            IncrementalKMedian(n_clusters, metric=metric, half_life=half_life, seed=seed or 0)
        )
        self.n_clusters, self.metric = n_clusters, metric
        self.half_life, self.seed = half_life, seed
        self._calibration = Calibration()

    def score_one(self, x: Features) -> float:
        """Return 0 while it warms up. A feature that is new is left out."""
        self._flush()
        model = internal(self._model).state
        point = self._spread({key: value for key, value in x.items() if self._knows(key)}.items())
        if model.width is None:
            return 0.0
        is_unknown = self._metric == "cosine" and not any(point)
        score = (
            np.ones(1) if is_unknown else self._score(check_arrays([point], None, model.metric)[0])
        )
        return float((self._calibration.adjust(score) if self._calibration else score)[0])

    def _score(self, points: Floats) -> Floats:
        model = internal(self._model)
        return model.part(Scores).snapshot()(model.state.metric.embed(points))

    def _update(self, points: Floats, weights: Any) -> None:
        if not (calibration := self._calibration):
            super()._update(points, weights)
        while calibration and len(points):
            room = calibration.room
            step = self._model.update(points[:room], weights[:room], scores=True)
            assert step.scores is not None
            self._took(step.events)
            calibration.learn(points[:room].copy(), step.scores, self._score)
            points, weights = points[room:], weights[room:]
