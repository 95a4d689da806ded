"""Projects points of any metric and dimension onto a plane, for drawing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamclust.kernels.arrays import Floats


@dataclass(frozen=True, eq=False)
class Plane:
    """A projection onto two axes. `aspect` is the drawn length of a unit of y over one of x."""

    labels: tuple[str, str]
    origin: Floats
    axes: Floats  # dimensions x 2
    aspect: float = 1.0
    geographic: bool = False

    def flat(self, points: Floats) -> Floats:
        if not self.geographic:
            return (points - self.origin) @ self.axes
        east = (points[:, 1] - self.origin[1] + 180) % 360 - 180 + self.origin[1]
        return np.column_stack([east, points[:, 0]])


def plane_for(points: Floats, weights: Floats, metric: str, names: Sequence[str]) -> Plane:
    """Choose a projection. A map is cut at its emptiest longitude; over two dimensions use PCA."""
    width = points.shape[1]
    if metric == "haversine":
        east = np.unique((points[:, 1] + 180) % 360 - 180)
        gaps = np.diff(east, append=east[0] + 360)
        middle = east[gaps.argmax()] + gaps.max() / 2 - 180 if gaps.max() > gaps[-1] + 20 else 0.0
        narrowing = math.cos(math.radians(np.average(points[:, 0], weights=weights)))
        aspect = 1 / max(narrowing, 0.2) if gaps.max() > 180 else 1.0
        return Plane(("longitude", "latitude"), np.array([0, middle]), np.eye(2), aspect, True)
    if width <= 2:
        return Plane((names[0], names[1] if width == 2 else ""), np.zeros(width), np.eye(width, 2))
    origin = np.average(points, axis=0, weights=weights)
    _, spreads, axes = np.linalg.svd((points - origin) * np.sqrt(weights)[:, None], False)
    axes = np.vstack([axes, np.zeros(width)])[:2]
    axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
    shares = np.append(spreads**2 / ((spreads**2).sum() or 1.0), 0.0)
    first, second = (
        f"principal axis {axis + 1} of {width} ({shares[axis]:.0%} of the variance)"
        for axis in range(2)
    )
    return Plane((first, second), origin, axes.T)


def bounds(flat: Floats, weights: Floats, centers: Floats, left_out: float = 0.003) -> Floats:
    """Return the least and the greatest corner of the centres and of nearly all the weight."""
    ends = np.quantile(flat, [left_out, 1 - left_out], 0, method="inverted_cdf", weights=weights)
    low, high = np.vstack([ends, centers]).min(axis=0), np.vstack([ends, centers]).max(axis=0)
    margin = 0.06 * np.maximum(high - low, 0.2 * (high - low).max() or 1.0)
    return np.array([low - margin, high + margin])
