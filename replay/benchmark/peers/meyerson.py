"""Meyerson's rule for online facility location ("Online Facility Location", FOCS 2001)."""

import numpy as np

from replay.benchmark.costs import distances
from streamclust.kernels.arrays import Floats

BLOCK_POINTS = 8192


def meyerson(points: Floats, facility_cost: float, metric: str, seed: int) -> tuple[float, int]:
    """Return the total cost and the number of facilities.

    A point at distance d from the nearest facility opens one with probability d / facility_cost.
    Otherwise it pays d, and stays with that facility for good.
    """
    thresholds = np.random.default_rng(seed).random(len(points)) * facility_cost
    facilities: list[Floats] = []
    paid = 0.0
    for start in range(0, len(points), BLOCK_POINTS):
        block = slice(start, start + BLOCK_POINTS)
        paid += _serve(points[block], thresholds[block], facilities, metric)
    return paid + facility_cost * len(facilities), len(facilities)


def _serve(points: Floats, thresholds: Floats, facilities: list[Floats], metric: str) -> float:
    """Add the facilities that these points open, and return the distance that the others pay."""
    nearest = np.full(len(points), np.inf)
    for facility in facilities:
        nearest = np.minimum(nearest, distances(points, facility, metric))
    while (opens := nearest > thresholds).any():
        first = int(opens.argmax())
        facilities.append(points[first])
        nearest[first:] = np.minimum(
            nearest[first:], distances(points[first:], points[first], metric)
        )
        nearest[first] = 0.0
    return float(nearest.sum())
