"""Euclidean coordinates for peers, none of which knows latitude and longitude."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from replay.benchmark.costs import EARTH_RADIUS_KM
from streamclust.kernels.arrays import Floats

REGION_RADIUS_KM = 1000.0


@dataclass(frozen=True, slots=True, eq=False)
class Projection:
    """Points in the metric's own unit, and the way back for centres found among them."""

    points: Floats
    restore: Callable[[Floats], Floats]


def project(points: Floats, metric: str) -> Projection:
    """Give a region's points kilometres on a plane, and the globe's kilometres in space."""
    if metric != "haversine":
        return Projection(points, lambda centers: centers)
    middle = np.median(points, axis=0)
    km_per_degree = np.radians(EARTH_RADIUS_KM) * np.array([1, np.cos(np.radians(middle[0]))])
    plane = (points - middle) * km_per_degree
    # Measured on the plane, so that a region which the antimeridian tears in two doesn't pass.
    if np.quantile(np.linalg.norm(plane, axis=1), 0.99) <= REGION_RADIUS_KM:
        return Projection(plane, lambda centers: centers / km_per_degree + middle)
    lat, lon = np.radians(points).T
    directions = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return Projection(EARTH_RADIUS_KM * np.column_stack(directions), _on_the_surface)


def _on_the_surface(centers: Floats) -> Floats:
    x, y, z = centers.T
    lat, lon = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    return np.column_stack([np.degrees(lat), np.degrees(lon)])
