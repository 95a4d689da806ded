"""Keeps noise from shaping the clusters. Noise is what lies far from them and stays scattered.

A point is far if it lies well beyond the distance that holds nearly all the weight. It is
scattered unless several of the latest noise points lie as near to it as that. So the first few
points of a new hot spot are noise, and the rest are ordinary demand, which opens its cluster.

Noise enters neither the summary nor the sample. It is labelled -1 while that keeps such points
within their share of the weight. A few more are left out all the same, under the nearest label,
since a short stream has no share to spare. What got in before the radius was known is taken out of
the summary at the next review.
"""

from typing import Any

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Ints, frozen, padded
from streamclust.metrics import Metric
from streamclust.offline.demand import Demand
from streamclust.online.kernel import gate
from streamclust.online.parts.protocol import Part, Run
from streamclust.online.state import State
from streamclust.online.table.changes import Change
from streamclust.online.timeline.schedule import Schedule

MARGIN = 1.5  # times the distance that holds all but twice the share of outliers
POINTS_PER_CLUSTER = 4  # With fewer, no radius can be told.


class Noise(Part):
    """Gives the state a gate, and sets its radius at reviews of its own."""

    settings, runs_on_shards = ("outliers",), True

    @classmethod
    def is_wanted(cls, state: State) -> bool:
        return super().is_wanted(state) and not state.holds_points

    def __init__(self, state: State) -> None:
        super().__init__(state)
        is_l1, self._reviews = state.metric.space == geometry.MANHATTAN, Schedule()
        self._lengths = Metric("", geometry.MANHATTAN if is_l1 else geometry.EUCLIDEAN)
        state.gate = gate.open_gate(state.settings["outliers"])

    def allocate(self) -> None:
        self.load(self.dump())

    def horizon(self, run: Run) -> int:
        return self._reviews.points_left(self.state.seen)

    def after(self, run: Run) -> list[Change]:
        if (seen := self.state.seen) < self._reviews.due:
            return []
        self._reviews.advance(seen)
        if run.policy.is_established() and len(rows := self._review(self.state.stored_demand())):
            self.state.summary.drop(rows)
            return run.policy.drop_noise()
        return []

    def _review(self, demand: Demand) -> Ints:
        """Set the radius from the micro-clusters, and return the rows of those that are noise."""
        centers, built = self.state.centers, self.state.built
        tally, total = self.state.gate.tally[0], float(demand.weights.sum())
        if not len(demand) or self._reviews.faded < POINTS_PER_CLUSTER * len(centers):
            return np.empty(0, np.int64)
        tally["unit"] = unit = (total + tally["left_out"]) / self._reviews.faded
        served = np.bincount(demand.served(centers)[0], demand.weights, len(centers))
        is_real = (served >= gate.SUPPORT * unit) | (np.arange(len(centers)) < built)
        if not is_real.any():
            return np.empty(0, np.int64)
        lengths = self._lengths.assign(demand.means, centers[is_real], demand.variance)[1]
        order = np.argsort(-lengths, kind="stable")
        beyond = np.cumsum(demand.weights[order])
        overdraft = min(gate.OVERDRAFT * unit, gate.MOST_OVERDRAFT * total)
        edge = np.searchsorted(
            beyond, min(2 * tally["share"] * total + overdraft, total / 2), "right"
        )
        radius = MARGIN * lengths[order[min(edge, len(order) - 1)]]
        tally["radius"] = radius**2
        far = order[lengths[order] > radius]
        allowed = tally["share"] * (total + tally["left_out"]) + overdraft - tally["left_out"]
        return self._take_out(demand, far[: gate.REMEMBERED], radius, allowed)

    def _take_out(self, demand: Demand, far: Ints, radius: float, allowed: float) -> Ints:
        near = (self._lengths.matrix(demand.means[far], demand.means) <= radius) @ demand.weights
        is_few = near < gate.SUPPORT * self.state.gate.tally["unit"]
        far, near = far[is_few], near[is_few]
        count = int(np.searchsorted(np.cumsum(demand.weights[far]), allowed, "right"))
        far, taken = far[:count], np.empty(count, np.bool_)
        means = frozen(demand.means[far])
        gate.take_scattered(self.state.gate, self.state.metric.space, means, near[:count], taken)
        self.state.gate.tally["left_out"] += demand.weights[far[taken]].sum()
        rows: Ints = far[taken]
        return rows

    def fade(self, half_lives: float) -> list[Change]:
        self._reviews.fade(self.state.seen, half_lives)
        for name in ("left_out", "unlabelled"):
            self.state.gate.tally[name] *= 2.0**-half_lives
        if not len(self.state.summary):
            self.state.gate.tally["radius"] = np.inf
        return []

    def dump(self) -> dict[str, Any]:
        tally, blocks = self.state.gate
        recent = geometry.from_blocks(blocks, np.arange(min(gate.REMEMBERED, tally["noted"][0])))
        stored = {"tally": tally.item(), "recent": recent, "reviews": self._reviews.dump()}
        return {"noise": stored} if self.state.width else {}

    def load(self, stored: dict[str, Any]) -> None:
        if own := stored.get("noise"):
            (tally := self.state.gate.tally)[0] = tuple(own["tally"])
            recent = padded(own["recent"][: gate.REMEMBERED], self.state.centers.shape[1])
            self.state.gate = gate.Gate(tally, geometry.as_blocks(recent, gate.REMEMBERED))
            self._reviews.load(own["reviews"])
