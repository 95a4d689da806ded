"""Weighted points as the solvers take them: embedded, each with the spread of what it stands for.

A point's *blur* is the mean squared length from it to the points that it stands for. It is priced
as if it lay off the space, along an extra axis, by the square root of its blur. That is still a
metric, and it is close to the mean distance to the points that it stands for.
"""

from dataclasses import dataclass

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, frozen
from streamclust.metrics import Metric
from streamclust.summary.sites import Summary


@dataclass(frozen=True, eq=False)
class Demand:
    """Embedded, weighted points. `blur` is 0 for a single point, and the spread of a merged one."""

    metric: Metric
    means: Floats
    weights: Floats
    blur: Floats  # the mean gap between a mean and its points

    def __len__(self) -> int:
        return len(self.weights)

    def distances(self, centers: Floats) -> Floats:
        """Return the distance from each embedded centre to each point."""
        return self.metric.matrix(centers, self.means, self.blur)

    def served(self, centers: Floats) -> tuple[Ints, Floats]:
        """Return each point's nearest centre, and its distance."""
        return self.metric.assign(self.means, centers, self.blur)

    def places(self) -> Floats:
        """Return a place for a centre at each point. A mean lies below the surface of a sphere."""
        if self.metric.space != geometry.SPHERE or not self.blur.any():
            return self.means
        lengths = np.linalg.norm(self.means, axis=1, keepdims=True)
        anywhere = np.eye(1, self.means.shape[1])
        lifted = np.where(lengths > 1e-12, self.means / np.maximum(lengths, 1e-12), anywhere)
        return np.where(self.blur[:, None] > 0, lifted, self.means)

    def gathered(self, size: int) -> "Demand":
        """Return at most `size` blurred points that stand for these."""
        summary = Summary(self.metric.space, self.means.shape[1], size, seed=0)
        summary.update(frozen(self.means), frozen(self.weights))
        return demand_in(summary, self.metric)


def demand_in(summary: Summary, metric: Metric, scale: float = 1.0) -> Demand:
    """Copy a summary's sites, with their weights multiplied by `scale`."""
    weights = summary.stats["weight"]
    blur = summary.stats["scatter"] / weights
    return Demand(metric, frozen(summary.means.copy()), frozen(weights * scale), frozen(blur))
