"""`HeldPoints`: owns the `Rows`, and resizes, measures, samples and stores them."""

from typing import Any

import numpy as np

from streamclust.core.envelope import as_columns, as_records
from streamclust.core.point_ids import PointIds
from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, Records, padded
from streamclust.kernels.jit import direct, kernel
from streamclust.kernels.random import uniform
from streamclust.metrics import Metric
from streamclust.online.held import rows as held
from streamclust.online.held.rows import COUNTS, IS_INTEGER, IS_LATE, POINT, ROW, TALLY, Rows
from streamclust.online.timeline.clock import NEVER

FEWEST_FREE_ROWS = 16
FREE_SHARE = 0.3  # of the rows in use, after a compaction
INDEX_SLOTS_PER_ROW = 1.5
NUMBERS_AT_ONCE = 1 << 16


class HeldPoints:
    """The held points and the tombstones of one model."""

    def __init__(self) -> None:
        self.rows = _allocate(0, 0, 1, np.zeros(0, COUNTS))

    def __len__(self) -> int:
        count: int = self.rows.tally.item()[1]
        return count

    @property
    def stats(self) -> Records:
        """The rows so far, empty ones and tombstones included."""
        return self.rows.stats[: self.rows.tally.item()[0]]

    def make_room(self, width: int = 0, id_words: int = 0) -> int:
        """Return how many rows are free, which is at least one, for points and ids of some size."""
        rows = self.rows
        used, points, tombstones = rows.tally.item()[:3]
        is_sparse = 4 * (points + tombstones + FEWEST_FREE_ROWS) < len(rows.stats)
        is_narrow = width > rows.points.shape[1] or id_words > rows.ids.shape[1]
        if used == len(rows.stats) or is_sparse or is_narrow:
            self.compact(width, id_words)
        return int(len(self.rows.stats) - self.rows.tally.item()[0])

    def compact(self, width: int = 0, id_words: int = 0) -> None:
        """Drop the empty rows, and index the others afresh."""
        old, (used, points, tombstones) = self.rows, self.rows.tally.item()[:3]
        capacity = FEWEST_FREE_ROWS + int((1 + FREE_SHARE) * (points + tombstones))
        if width > old.points.shape[1]:
            old = old._replace(points=padded(old.points, width))
        needs_repair = old.tally["needs_repair"].item()
        if 0.9 * capacity <= len(old.stats) <= 1.1 * capacity and id_words <= old.ids.shape[1]:
            self.rows, old.by_id[:], old.tally[:] = old, 0, _new_tally()
        else:
            shape = old.points.shape[1], max(id_words, old.ids.shape[1])
            self.rows = _allocate(capacity, *shape, old.counts)
        _move_rows(old, self.rows, used)
        self.rows.tally["needs_repair"] = needs_repair

    def assign(self, metric: Metric, centers: Floats) -> None:
        """Give every point its nearest centre, and count the clusters' members."""
        self.rows = rows = self.rows._replace(counts=np.zeros(len(centers), COUNTS))
        blocks, size = geometry.as_blocks(centers), NUMBERS_AT_ONCE // rows.points.shape[1] + 1
        rows.tally["needs_repair"] = 0
        for start in range(0, used := len(self.stats), size):
            some = slice(start, min(start + size, used))
            _assign(
                metric.space, blocks, rows.stats[some], metric.embed(rows.points[some]), rows.counts
            )

    def sums(self, space: int, after: int = NEVER) -> tuple[Floats, Floats]:
        """Return each cluster's weight and cost. With `after`, only later points count."""
        weights, costs = np.zeros((2, len(self.rows.counts)))
        _sum_clusters(space, self.stats, after, weights, costs)
        return weights, costs

    def listed(self, after: int = NEVER) -> Ints:
        """Return the rows of the points, in the order of arrival."""
        stats = self.stats
        is_shown = stats["flags"] & POINT != 0
        return np.flatnonzero(is_shown if after == NEVER else is_shown & (stats["time"] > after))

    def sample(self, space: int, size: int, seed: int, after: int = NEVER) -> tuple[Ints, Floats]:
        """Return the rows of about `size` points that stand for all, and their weights as such.

        A point that is costly, or in a light cluster, is the more likely to be among them.
        """
        is_whole, size = len(self) <= size, min(size, len(self))
        rows, weights = np.empty(room := min(size + 2, len(self)), np.int64), np.empty(room)
        sums = np.zeros((2, 0)) if is_whole else self.sums(space, after)
        count = _draw(space, self.stats, after, sums[0], sums[1], size, seed, rows, weights)
        return rows[:count], weights[:count]

    def ids(self, rows: Ints) -> PointIds:
        return PointIds(self.rows.ids[rows], self.rows.stats["flags"][rows] & IS_INTEGER != 0)

    def dump(self) -> dict[str, Any]:
        rows = np.flatnonzero(self.stats["flags"])
        columns = {
            name: column[rows]
            for name, column in as_columns(self.stats).items()
            if name not in ("squared", "cluster")
        }
        columns["flags"] = (columns["flags"] & ~IS_LATE).astype(np.uint8).tobytes()
        ids = self.rows.ids.take(rows, axis=0)
        words = next((at + 1 for at in reversed(range(ids.shape[1])) if ids[:, at].any()), 1)
        return columns | {"points": self.rows.points.take(rows, axis=0), "ids": ids[:, :words]}

    def load(self, stored: dict[str, Any]) -> None:
        flags, points, ids = (
            np.frombuffer(stored["flags"], np.uint8),
            stored["points"],
            stored["ids"],
        )
        stats = as_records(stored | {"flags": flags, "squared": 0.0, "cluster": -1}, ROW)
        if not len(stats) == len(points) == len(ids) or not ids.shape[1]:
            raise ValueError("the held points' columns differ")
        old = self.rows._replace(stats=stats, points=points, ids=ids)
        capacity = FEWEST_FREE_ROWS + int((1 + FREE_SHARE) * len(stats))
        self.rows = _allocate(capacity, points.shape[1], ids.shape[1], old.counts)
        _move_rows(old, self.rows, len(stats))


def _new_tally() -> Records:
    (tally := np.zeros(1, TALLY))["last_due"] = NEVER
    return tally


def _allocate(capacity: int, width: int, id_words: int, counts: Records) -> Rows:
    return Rows(
        _new_tally(),
        np.empty(capacity, ROW),
        np.empty((capacity, width)),
        np.empty((capacity, id_words), np.uint64),
        np.zeros(1 + int(INDEX_SLOTS_PER_ROW * capacity), np.uint64),
        np.empty(capacity, np.int32),
        counts,
    )


@direct
@kernel
def _move_rows(old: Rows, new: Rows, used: int) -> None:
    """The two may be the same arrays."""
    count = 0
    for row in range(used):
        if old.stats[row].flags:
            new.stats[count] = old.stats[row]
            geometry.copy(new.points[count], old.points[row])
            held.copy_id(new, count, old.ids[row])
            count += 1
    for row in range(count):
        held.enter(new, row)


@direct
@kernel
def _assign(space: int, blocks: Floats, stats: Records, points: Floats, counts: Records) -> None:
    for row in range(len(stats)):
        if stats[row].flags & POINT:
            slot, stats[row].squared = geometry.nearest(space, blocks, len(counts), points[row])
            stats[row].cluster = slot if len(counts) else -1
            held.count_member(counts, stats[row])


@direct
@kernel
def _sum_clusters(space: int, stats: Records, after: int, weights: Floats, costs: Floats) -> None:
    for row in range(len(stats)):
        one = stats[row]
        if one.weight > 0 and one.cluster >= 0 and (after == NEVER or one.time > after):
            weights[one.cluster] += one.weight
            costs[one.cluster] += one.weight * geometry.unit_cost(space, one.squared)


@direct
@kernel
def _draw(
    space: int,
    stats: Records,
    after: int,
    loads: Floats,
    costs: Floats,
    size: int,
    seed: int,
    rows: Ints,
    weights: Floats,
) -> int:
    """Lay the points' chances end to end, and draw once in each unit. Without `loads`, take all."""
    total, count, reached, mark = 0.0, 0, 0.0, uniform(seed, 0)
    for cost in costs:
        total += cost
    for row in range(len(stats)):
        one, chance = stats[row], 1.0
        if one.weight == 0 or (after != NEVER and one.time <= after):
            continue
        if len(loads):
            share = one.weight / (len(loads) * loads[one.cluster])
            cost = one.weight * geometry.unit_cost(space, one.squared)
            chance = min(1.0, size * (share + cost / total) / 2 if total else size * share)
        if chance < 1:
            reached += chance
            if reached <= mark:
                continue
            mark = np.floor(mark) + 1 + uniform(seed, count + 1)
        if count < len(rows):
            rows[count], weights[count], count = row, one.weight / chance, count + 1
    return count
