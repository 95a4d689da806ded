"""Keeps an operator's sample in step with its clusters, and makes the scorers from the two.

A point's score on arrival comes from the centres and the sample as they were when the sample's
epoch began. Those are kept whether or not anyone asks, so a score depends on the stream alone.
"""

import numpy as np

from streamclust.kernels.arrays import Floats, Ints, padded
from streamclust.metrics import Metric
from streamclust.offline.demand import Demand
from streamclust.online.explain.scores import Scorer
from streamclust.online.table import facilities
from streamclust.online.table.facilities import Facilities
from streamclust.summary.sample import LIGHT_CLUSTER, Sample


class Sampler:
    """`k` is None for facility location. Each scorer is cached with what it was made for."""

    def __init__(self, metric: Metric, width: int, seed: int) -> None:
        self.sample, self.epoch_centers = Sample(width, seed), np.empty((0, width))
        self._metric = metric
        self._arrival: tuple[object, Scorer] | None = None
        self._latest: tuple[object, Scorer] | None = None

    def arrival_scorer(self, k: int | None) -> Scorer:
        if not self._arrival or self._arrival[0] != k:
            self._arrival = k, self._new_scorer(self.epoch_centers, self.sample.first_count, k)
        return self._arrival[1]

    def latest_scorer(self, centers: Floats, points: int, k: int | None) -> Scorer:
        if not self._latest or self._latest[0] != (points, k):
            self._latest = (points, k), self._new_scorer(centers, len(self.sample), k)
        return self._latest[1]

    def make_room(self, table: Facilities, sites: int) -> None:
        centers = table.centers[: facilities.live(table)]

        def find_rare(points: Floats) -> Ints:
            weights = table.stats["weight"][: len(centers)]
            slots, places = np.unique(self._metric.nearest(points, centers), return_index=True)
            rare: Ints = places[weights[slots] < LIGHT_CLUSTER * weights.sum()]
            return rare

        if self.sample.make_room(sites, find_rare):
            self.epoch_centers, self._arrival = centers.copy(), None

    def fade(self, half_lives: float, emptied: bool, centers: Floats) -> None:
        if self.sample.fade(half_lives, emptied):
            self.epoch_centers, self._arrival = centers.copy(), None

    def widen(self, width: int) -> None:
        self.sample.widen(width)
        self.epoch_centers, self._arrival, self._latest = (
            padded(self.epoch_centers, width),
            None,
            None,
        )

    def _new_scorer(self, centers: Floats, rows: int, k: int | None) -> Scorer:
        sample = self.sample
        points, blur = sample.points[:rows], sample.stats["blur"][:rows]
        demand = Demand(self._metric, points, sample.weights()[:rows], blur)
        return Scorer(centers, demand, k or len(centers) / 2)
