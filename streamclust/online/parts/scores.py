"""Keeps the sample in step with the clusters, and scores points against the two.

A point's score on arrival comes from the centres and the sample as they were when the sample's
epoch began. Those are kept whether or not anyone asks, so a score depends on the stream alone.
"""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from streamclust.kernels.arrays import Floats, Ints, padded
from streamclust.offline.demand import Demand
from streamclust.offline.scorer import Scorer
from streamclust.online.held.state import HeldState
from streamclust.online.parts.protocol import Part, Run
from streamclust.online.state import State
from streamclust.online.table.changes import Change
from streamclust.summary.sample import LIGHT_CLUSTER

MOST_WORK_FOR_LATEST = 1_000_000  # the sample's points times the centres' coordinates

Score = Callable[[Floats], Floats]  # of embedded points. Any thread may call it.


class Deferred:
    """A scorer that is made at its first use, which is slow, from copies of what it needs."""

    def __init__(self, centers: Floats, sample: Demand, k: float) -> None:
        self._needs: Any = centers, sample, k
        self._making = threading.Lock()

    @property
    def is_made(self) -> bool:
        return self._needs is None

    def __call__(self, points: Floats) -> Floats:
        with self._making:
            if self._needs:
                self._scorer, self._needs = Scorer(*self._needs), None
        return self._scorer.score(points)


def _nothing_is_unusual(points: Floats) -> Floats:
    return np.zeros(len(points))


class Scores(Part):
    """Every model with a summary has it. A pooled key's sample follows from its points."""

    runs_in_pool = runs_on_shards = True
    epoch_centers = np.empty((0, 0))
    _arrival: tuple[object, Score] | None = None  # Each is kept with what it was made for.
    _latest: tuple[object, Score] | None = None

    @classmethod
    def is_wanted(cls, state: State) -> bool:
        return not state.holds_points

    def allocate(self) -> None:
        centers, width = self.epoch_centers, self.state.table.centers.shape[1]
        self.epoch_centers = padded(centers, width) if len(centers) else np.empty((0, width))
        self._arrival = self._latest = None

    def current(self) -> Score:
        """Return what answers a query: the latest, unless that is slow to make after each point."""
        state = self.state
        is_small = state.width and len(state.sample) * state.centers.size <= MOST_WORK_FOR_LATEST
        return self.latest() if is_small else self.snapshot()

    def snapshot(self) -> Score:
        """Return what scores the next point."""
        k = self.state.settings.get("k")
        if self.state.width is None:
            return _nothing_is_unusual
        if not self._arrival or self._arrival[0] != k:
            self._arrival = k, self._defer(self.epoch_centers, self.state.sample.first_count)
        return self._arrival[1]

    def latest(self) -> Score:
        """Return what scores against all of the stream so far."""
        if (state := self.state).width is None:
            return _nothing_is_unusual
        made_for = state.points, state.settings.get("k")
        if not self._latest or self._latest[0] != made_for:
            self._latest = made_for, self._defer(state.centers.copy(), len(state.sample))
        return self._latest[1]

    def observe(self, run: Run, start: int) -> None:
        if run.scores is not None:
            rows = slice(start, run.done)
            run.scores[rows] = self.snapshot()(run.arrivals.points[rows])
        if run.batch.ids and run.done == len(run.batch.points):
            self.state.sample.note_ids(run.arrivals.first, run.batch.ids)

    def after(self, run: Run) -> list[Change]:
        sample = self.state.sample
        if sample.is_due and sample.make_room(self.state.summary.limit, self._find_rare):
            self._begin_epoch()
        return []

    def fade(self, half_lives: float) -> list[Change]:
        if self.state.sample.fade(half_lives, emptied=not len(self.state.summary)):
            self._begin_epoch()
        return []

    def dump(self) -> dict[str, Any]:
        if self.state.width is None:
            return {}
        return {"sample": self.state.sample.dump(), "epoch_centers": self.epoch_centers}

    def load(self, stored: dict[str, Any]) -> None:
        state = self.state
        if "sample" in stored:
            state.sample.load(stored["sample"])
            self.epoch_centers = stored["epoch_centers"].reshape(-1, state.centers.shape[1])
        elif state.width:  # Release 0.1.0 kept none.
            demand = state.demand()
            state.sample.fill(demand.means, demand.weights * state.timeline.growth, demand.variance)
            self._begin_epoch()

    def _begin_epoch(self) -> None:
        self.epoch_centers, self._arrival = self.state.centers.copy(), None

    def _find_rare(self, points: Floats) -> Ints:
        weights, nearest = self.state.stats["weight"], self.state.metric.nearest
        if not len(weights):
            return np.empty(0, np.int64)
        slots, places = np.unique(nearest(points, self.state.centers), return_index=True)
        rare: Ints = places[weights[slots] < LIGHT_CLUSTER * weights.sum()]
        return rare

    def _defer(self, centers: Floats, rows: int) -> "Deferred":
        sample = self.state.sample
        points, variance = sample.points[:rows].copy(), sample.stats["variance"][:rows].copy()
        demand = Demand(self.state.metric, points, sample.weights()[:rows], variance)
        return Deferred(centers, demand, self.state.settings.get("k") or len(centers) / 2)


class HeldScores(Scores):
    """Scores against the held points as they were at the last review. It stores none of them."""

    state: HeldState

    @classmethod
    def is_wanted(cls, state: State) -> bool:
        return state.holds_points

    def snapshot(self) -> Score:
        return self.state.scorer().score if self.state.width else _nothing_is_unusual

    current = latest = snapshot

    def observe(self, run: Run, start: int) -> None:
        if run.scores is not None:
            run.scores[start : run.done] = self.snapshot()(run.arrivals.points[start : run.done])

    def dump(self) -> dict[str, Any]:
        return {"scorer": self.state.scorer().dump()} if self.state.width else {}

    def load(self, stored: dict[str, Any]) -> None:
        if (state := self.state).width:
            state.reviewed = Scorer.load(stored["scorer"], state.centers, state.metric)
