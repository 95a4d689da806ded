"""Chosen sites as a result shows them, measured on the instance's own points."""

from dataclasses import dataclass

import numpy as np

from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.instance import total_cost
from streamclust.offline.problem import Problem


@dataclass(frozen=True, eq=False)
class Placement:
    """The chosen sites of a problem. A slot is a position in `sites`.

    `moved` holds the centres' places if they may lie anywhere and have left their sites.
    """

    problem: Problem
    sites: Ints
    moved: Floats | None = None

    @property
    def indices(self) -> Ints | None:
        return None if self.problem.indices is None else self.problem.indices[self.sites]

    @property
    def centers(self) -> Floats | None:
        if (candidates := self.problem.instance.candidates) is not None:
            return candidates[self.indices]
        all_points = self.problem.all_points
        return None if all_points is None else all_points.metric.restore(self.places)

    @property
    def places(self) -> Floats:
        assert self.problem.places is not None
        return self.problem.places[self.sites] if self.moved is None else self.moved

    def taken(self, slots: Ints) -> "Placement":
        moved = None if self.moved is None else self.moved[slots]
        return Placement(self.problem, self.sites[slots], moved)

    def nearest(self) -> Ints:
        """Return each point's slot."""
        if all_points := self.problem.all_points:
            return all_points.metric.nearest(all_points.means, self.places)
        assert self.problem.instance.costs is not None
        slots: Ints = self.problem.instance.costs[:, self.indices].argmin(axis=1)
        return slots

    def distances(self, slots: Ints | int) -> Floats:
        """Return each point's distance to its entry in `slots`, or to one slot."""
        rows = np.arange(len(self.problem.instance))
        slots = np.broadcast_to(slots, len(rows))
        if all_points := self.problem.all_points:
            return all_points.metric.between(
                all_points.means, self.places, rows, slots, all_points.variance
            )
        assert self.problem.instance.costs is not None
        assert self.indices is not None
        return self.problem.instance.costs[rows, self.indices[slots]]

    def cost(self, slots: Ints) -> float:
        return total_cost(self.problem.instance, self.distances(slots))
