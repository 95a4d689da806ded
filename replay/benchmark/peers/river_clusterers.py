"""river's five clusterers, with settings that suit the scale of the data."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from river import cluster

from streamclust.kernels.arrays import Floats

NAMES = ["KMeans", "STREAMKMeans", "CluStream", "DenStream", "DBSTREAM"]
HALFLIVES = (0.5, 0.1, 0.02)
RADII = (0.7, 1.0, 1.4, 2.0, 4.0)
SLOW_FADING = 1e-4

Record = dict[int, float]


def records(points: Floats) -> list[Record]:
    return [dict(enumerate(point)) for point in points.tolist()]


def candidates(name: str, k: int, count: int) -> Iterator[Any]:
    """Yield a fresh model for each setting tried on `count` points.

    The points must be centred on 0, in units of the mean distance to the best k centres. Forgetting
    is all but off, since the cost counts the whole stream.
    """
    if name == "KMeans":
        for halflife in HALFLIVES:
            yield cluster.KMeans(k, halflife=halflife, seed=0)
    elif name == "STREAMKMeans":
        for halflife in HALFLIVES:
            yield cluster.STREAMKMeans(chunk_size=10 * k, n_clusters=k, halflife=halflife, seed=0)
    elif name == "CluStream":
        yield cluster.CluStream(k, max_micro_clusters=3 * k, time_window=count, seed=0)
    elif name == "DenStream":
        for radius in RADII:
            yield cluster.DenStream(decaying_factor=SLOW_FADING, epsilon=radius)
    else:
        for radius in RADII:
            yield cluster.DBSTREAM(clustering_threshold=radius, fading_factor=SLOW_FADING)


def learn_centers(model: Any, points: Floats, limit_seconds: float) -> Floats | None:
    """Return the centres after one pass, or None if the time ran out or there are none."""
    deadline = time.process_time() + limit_seconds
    for row in records(points):
        model.learn_one(row)
        if time.process_time() > deadline:
            return None
    return found if len(found := centers(model, points.shape[1])) else None


def centers(model: Any, width: int) -> Floats:
    model.predict_one(dict.fromkeys(range(width), 0.0))  # DenStream forms clusters only when asked.
    return np.array([[center[axis] for axis in range(width)] for center in model.centers.values()])


def learn(k: int, rows: list[Record]) -> None:
    model = cluster.KMeans(k, seed=0)
    for row in rows:
        model.learn_one(row)
