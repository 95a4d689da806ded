"""The cost of a clustering, in plain numpy: the product never measures its own distances here."""

import numpy as np

from streamclust.kernels.arrays import Floats, Ints

EARTH_RADIUS_KM = 6371.0088
BLOCK_POINTS = 8192


def distances(points: Floats, others: Floats, metric: str) -> Floats:
    """Return each point's distance to the same row of `others`, or to one other point."""
    if metric == "euclidean":
        gaps = points - others
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", gaps, gaps)))
    if metric == "haversine":
        lat, lon = np.radians(points).T
        other_lat, other_lon = np.radians(others).T
        north, east = np.sin((lat - other_lat) / 2), np.sin((lon - other_lon) / 2)
        haversine = north**2 + np.cos(lat) * np.cos(other_lat) * east**2
        return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1))))
    raise ValueError(f"The benchmark measures euclidean and haversine distances, not {metric}.")


def held_cost(points: Floats, holders: Ints, ids: Ints, centers: Floats, metric: str) -> float:
    """Charge each point to the centre whose id is its entry in `holders`, however far it is."""
    row_of = {cluster: row for row, cluster in enumerate(ids.tolist())}
    rows = [row_of[cluster] for cluster in holders.tolist()]
    return float(distances(points, centers[rows], metric).sum())


def nearest_cost(
    points: Floats, centers: Floats, metric: str, weights: Floats | None = None
) -> float:
    """Charge each point to its nearest centre."""
    total, weights = 0.0, np.ones(len(points)) if weights is None else weights
    for start in range(0, len(points), BLOCK_POINTS):
        block = points[start : start + BLOCK_POINTS]
        nearest = np.min([distances(block, center, metric) for center in centers], axis=0)
        total += (nearest * weights[start : start + BLOCK_POINTS]).sum()
    return float(total)
