"""The state of a model that clusters by a radius."""

import math
from typing import Any

import numpy as np

from streamclust.core.dataframes import by_name
from streamclust.core.points import check_arrays
from streamclust.core.sparse import dense_blocks
from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, Records, Singles, enlarged, frozen, padded
from streamclust.metrics import Metric
from streamclust.offline.demand import Demand, demand_in
from streamclust.online.explain.predictor import Predictor
from streamclust.online.groups import search
from streamclust.online.groups.search import GONE, GROUP, MAX_GRID_WIDTH, TALLY, WAITING, Groups
from streamclust.online.state import State

MAX_WAITING, MAX_WIDE_WAITING = 65_536, 4096
PRODUCT_ROWS = 128


class GroupState(State):
    """Has `groups` once it has a width. Its summary takes every point, with a label or without."""

    def __init__(self, settings: dict[str, Any]) -> None:
        super().__init__(settings)
        self.radius = settings["radius"] or math.acos(settings["similarity"])

    def start(self, width: int) -> None:
        super().start(width)
        width, tally = self.table.centers.shape[1], np.zeros(1, TALLY)
        tally[["space", "min_size"]] = self.metric.space, self.settings["min_size"]
        tally["max_waiting"] = MAX_WAITING if width <= MAX_GRID_WIDTH else MAX_WIDE_WAITING
        tally["reach"] = _find_reach(self.metric, self.radius)
        self.set_groups(tally, np.empty(0, GROUP), np.empty((0, width)), np.empty((0, width)))

    def widen(self, width: int) -> None:
        super().widen(width)
        tally, stats, *arrays = self.kept_groups()
        self.set_groups(tally, stats, *(padded(one, width) for one in arrays))

    def kept_groups(self) -> tuple[Records, Records, Floats, Floats]:
        """Return the tally, and a copy of the groups that have not gone."""
        tally, stats, means, centers = self.groups[:4]
        rows = np.flatnonzero(stats["cluster"][: tally["used"].item()] != GONE)
        return tally, stats[rows], means[rows], centers[rows]

    def set_groups(self, tally: Records, stats: Records, means: Floats, centers: Floats) -> None:
        """Index some groups, with room for more."""
        (count, width), room = centers.shape, 16 + 3 * len(centers) // 2
        tally["used"], tally["waiting"] = count, (stats["cluster"] == WAITING).sum()
        is_gridded = width <= MAX_GRID_WIDTH
        self.groups = Groups(
            tally,
            enlarged(stats, room),
            enlarged(means, room),
            enlarged(centers, room),
            centers[0].copy() if count else np.zeros(width),
            np.empty((0 if is_gridded else room, width), np.float32),
            np.empty(0 if is_gridded else room, np.float32),
            np.full(is_gridded << (2 * room).bit_length(), -1),
            np.empty(room, np.int64),
        )
        search.enter_all(self.groups)

    def multiply(self, points: Floats) -> Singles:
        """Return the products that a search needs, for as many of the points as suits it."""
        groups = self.groups
        if len(groups.heads) or self.metric.space == geometry.MANHATTAN:
            return np.empty((len(points), 0), np.float32)
        singles = np.empty(points[:PRODUCT_ROWS].shape, np.float32)
        search.as_singles(groups, points[:PRODUCT_ROWS], singles)
        with np.errstate(over="ignore", invalid="ignore"):
            return singles @ groups.singles[: groups.tally.item()[0]].T

    def predictor(self) -> Predictor:
        """Its centres are in the groups' order, so that a tie goes the same way."""
        if self.width is None or not (used := self.groups.tally["used"].item()):
            return super().predictor()
        made_for = self.seq, self.width, self.names
        if not self._predictor or self._predictor[0] != made_for:
            rows = np.flatnonzero((ids := self.groups.stats["cluster"][:used]) >= 0)
            facts = self.metric, self.seq - 1, self.names, self.radius
            self._predictor = made_for, Predictor(ids[rows], self.groups.centers[rows], *facts)
        return self._predictor[1]

    def predict(self, points: Any, return_distance: Any) -> Any:
        """Its own index is quicker than a predictor, which every event would outdate."""
        with self.lock:
            if self.width is None:
                return super().predict(points, return_distance)
            table = by_name(points, self.names, self.metric)[0]
            blocks = dense_blocks(check_arrays(table, None, self.metric, self.width)[0])
            found = zip(*(self._nearest(block) for _, block in blocks), strict=True)
            ids, distances = map(np.concatenate, found)
        return (ids, distances) if return_distance else ids

    def _nearest(self, points: Floats) -> tuple[Ints, Floats]:
        embedded, done = self.metric.embed(points), 0
        ids, squares = np.empty(len(points), np.int64), np.empty(len(points))
        while done < len(points):
            rows = slice(done, done := done + len(products := self.multiply(embedded[done:])))
            search.find_clusters(
                self.groups, frozen(embedded[rows]), products, ids[rows], squares[rows]
            )
        is_squared = self.metric.space == geometry.SQUARED
        return ids, self.metric.distances_at(squares if is_squared else np.sqrt(squares))

    def demand(self) -> Demand:
        return demand_in(self.summary, self.metric, 1 / self.timeline.growth)


def _find_reach(metric: Metric, radius: float) -> float:
    if metric.space == geometry.SPHERE:
        radius = 2 * math.sin(min(radius / metric.unit, math.pi) / 2)
    return (radius if metric.space == geometry.SQUARED else radius**2) * (1 + 1e-12)
