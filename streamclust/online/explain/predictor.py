"""`Predictor`: a model's centres at one moment, which label points without the model."""

import functools
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from streamclust.core import envelope
from streamclust.core.arguments import whole_number
from streamclust.core.dataframes import Names, by_name
from streamclust.core.points import check_arrays
from streamclust.core.sparse import dense_blocks
from streamclust.kernels.arrays import Floats, Ints, frozen
from streamclust.kernels.products import Search
from streamclust.metrics import Metric, metric_named

MAX_NEAREST = 1000
MATRIX_NUMBERS = 1 << 20  # distances at once
RADIUS_SLACK = 1 + 5e-13  # as in the model's own search

_PLAIN_TYPES = (np.dtype(np.float32), np.dtype(np.float64))


class Predictor:
    """The live clusters as of the event `seq`. It never changes, and any thread may call it.

    >>> import streamclust as sc
    >>> model = sc.TrackingKMedian(k=2)
    >>> _ = model.update([[0, 0], [3, 4]])
    >>> model.predictor().nearest([[3, 4]], n=3)
    (array([[ 1,  0, -1]]), array([[ 0.,  5., inf]]))
    """

    def __init__(
        self, ids: Ints, embedded: Floats, metric: Metric, seq: int, names: Names, radius: float
    ) -> None:
        """Use `Model.predictor`. A tie goes to the first of the centres."""
        self._ids, self._metric, self._seq = ids, metric, seq
        self._names, self._radius = names, radius
        self._search = Search(metric.space, embedded)
        self._width = 2 if metric.name == "haversine" else embedded.shape[1] or None
        self._is_plain = bool(self._search.screen) and not metric.scale and radius == np.inf

    @property
    def seq(self) -> int:
        """The last event that it reflects, or -1."""
        return self._seq

    @functools.cached_property
    def ids(self) -> Ints:
        """The clusters' ids, in rising order."""
        return frozen(np.sort(self._ids))

    @functools.cached_property
    def centers(self) -> Floats:
        """The centre of each id."""
        centers = self._search.centers[np.argsort(self._ids)]
        return frozen(self._metric.restore(centers) if len(centers) else centers)

    @overload
    def predict(self, points: ArrayLike, return_distance: Literal[False] = False) -> Ints: ...

    @overload
    def predict(self, points: ArrayLike, return_distance: Literal[True]) -> tuple[Ints, Floats]: ...

    def predict(self, points: Any, return_distance: bool = False) -> Ints | tuple[Ints, Floats]:
        """Answer as the model's `predict` would have."""
        if self._is_plain and not return_distance and self._is_ready(points):
            slots, doubts = self._search.shortlist(points)
            ids = self._ids.take(slots)
            if doubts:  # A bad point is among them, and its error names its row.
                table = self._checked(points)[slots < 0].astype(float)
                ids[slots < 0] = self._assign(table, False)[0]
            return ids
        blocks = dense_blocks(self._checked(points))
        ids, distances = _joined([self._assign(block, return_distance) for _, block in blocks])
        return (ids, distances) if return_distance else ids

    def nearest(self, points: ArrayLike, n: int = 3) -> tuple[Ints, Floats]:
        """Return the ids of each point's n nearest clusters, nearest first, and their distances.

        Where there are fewer, or fewer within a radius, the rest are -1 and infinite.
        """
        n, rows = whole_number("n", n, 1, MAX_NEAREST), MATRIX_NUMBERS // (len(self._ids) + 1) + 1
        return _joined(
            [
                self._rank(block[start : start + rows], n)
                for _, block in dense_blocks(self._checked(points))
                for start in range(0, len(block) or 1, rows)
            ]
        )

    def __getstate__(self) -> bytes:
        metric = self._metric.name, self._metric.scale
        rest = self._seq, self._names, self._radius
        return envelope.seal("predictor", [self._ids, self._search.centers, metric, *rest])

    def __setstate__(self, data: bytes) -> None:
        ids, embedded, (name, scale), seq, names, radius = envelope.unseal("predictor", data)
        metric = metric_named(name).scaled(scale and tuple(scale))
        Predictor.__init__(self, ids, embedded, metric, seq, names and tuple(names), radius)

    def __repr__(self) -> str:
        return f"<Predictor of {len(self._ids):,} clusters at seq {self._seq}>"

    def _is_ready(self, points: Any) -> bool:
        """Whether the product can take the points as they are."""
        return (
            type(points) is np.ndarray
            and points.shape[1:] == (self._width,)
            and points.dtype in _PLAIN_TYPES
            and points.flags.c_contiguous
        )

    def _checked(self, points: ArrayLike) -> Any:
        table = by_name(points, self._names, self._metric)[0]
        return check_arrays(table, None, self._metric, self._width)[0]

    def _assign(self, points: Floats, measures: bool) -> tuple[Ints, Floats]:
        if not (len(self._ids) and (count := len(points))):
            return np.full(len(points), -1), np.full(len(points), np.inf)
        slots = self._search.nearest(embedded := self._metric.embed(points))
        if not measures and self._radius == np.inf:
            return self._ids[slots], np.empty(0)
        pairs = np.arange(count), slots, np.zeros(count)
        return self._within(slots, self._metric.between(embedded, self._search.centers, *pairs))

    def _rank(self, points: Floats, n: int) -> tuple[Ints, Floats]:
        ids, distances = np.full((count := len(points), n), -1), np.full((count, n), np.inf)
        if count and (found := min(n, len(self._ids))):
            embedded, centers = self._metric.embed(points), self._search.centers
            matrix, rows = self._metric.matrix(embedded, centers), np.arange(count)
            matrix[rows, self._search.nearest(embedded)] = -1  # A near-tie goes as in `predict`.
            slots = np.argsort(matrix, axis=1, kind="stable")[:, :found]
            pairs = rows.repeat(found), slots.ravel(), np.zeros(count)
            apart = self._metric.between(embedded, centers, *pairs).reshape(slots.shape)
            ids[:, :found], distances[:, :found] = self._within(slots, apart)
        return ids, distances

    def _within(self, slots: Ints, distances: Floats) -> tuple[Ints, Floats]:
        if self._radius == np.inf:
            return self._ids[slots], distances
        is_near = distances <= self._radius * RADIUS_SLACK
        return np.where(is_near, self._ids[slots], -1), np.where(is_near, distances, np.inf)


def _joined(parts: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    ids, distances = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    return ids, distances
