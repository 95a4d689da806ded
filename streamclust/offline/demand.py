"""Weighted points as the solvers take them: embedded, each with the spread of what it stands for.

A point's *variance* is the mean squared distance from it to the points that it stands for. It costs
as if it lay off the space, along an extra axis, by the square root of that. That is still a metric,
and it is close to the mean distance to the points that it stands for.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, frozen
from streamclust.metrics import Metric
from streamclust.summary.micro_clusters import Summary

NO_VARIANCE = frozen(np.empty(0))  # what kernels take for that of single points


@dataclass(frozen=True, eq=False)
class Demand:
    """Embedded, weighted points. `variance` is 0 for a single point."""

    metric: Metric
    means: Floats
    weights: Floats
    variance: Floats  # the mean squared distance between a mean and its points

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles up to release 0.2.0 call the variance `blur`."""
        vars(self).update({"variance" if name == "blur" else name: state[name] for name in state})

    def __len__(self) -> int:
        return len(self.weights)

    def distances(self, centers: Floats) -> Floats:
        """Return the distance from each embedded centre to each point."""
        return self.metric.matrix(centers, self.means, self.variance)

    def served(self, centers: Floats) -> tuple[Ints, Floats]:
        """Return each point's nearest centre, and its distance."""
        return self.metric.assign(self.means, centers, self.variance)

    def places(self) -> Floats:
        """Return a place for a centre at each point. A mean lies below the surface of a sphere."""
        if self.metric.space != geometry.SPHERE or not self.variance.any():
            return self.means
        lengths = np.linalg.norm(self.means, axis=1, keepdims=True)
        anywhere = np.eye(1, self.means.shape[1])
        lifted = np.where(lengths > 1e-12, self.means / np.maximum(lengths, 1e-12), anywhere)
        return np.where(self.variance[:, None] > 0, lifted, self.means)

    def gathered(self, size: int) -> "Demand":
        """Return at most `size` micro-clusters that stand for these."""
        summary = Summary(self.metric.space, self.means.shape[1], size, seed=0)
        summary.update(frozen(self.means), frozen(self.weights))
        return demand_in(summary, self.metric)


def demand_in(summary: Summary, metric: Metric, scale: float = 1.0) -> Demand:
    """Copy a summary's micro-clusters, with their weights multiplied by `scale`."""
    weights = summary.stats["weight"]
    variance = summary.stats["scatter"] / weights
    return Demand(metric, frozen(summary.means.copy()), frozen(weights * scale), frozen(variance))
