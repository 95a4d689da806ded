"""A bounded random sample of a stream's real points, with their indices and their records' ids.

It is a bottom-k sample. A point has a *size*, which is its weight, or more while its cluster is
very light, so that every cluster gets some points. Its *key* is an exponential draw over its size,
and it is kept while that is below `rate`. A full sample lowers the rate. Until then every point is
kept. Dividing a weight by the chance of being kept gives the weight that the point stands for.

Time is cut into *epochs*, at points that the stream alone decides. Within one, rows are only
appended and never changed, so the rows that it began with are a snapshot that costs no copy. For
the same reason fading is put off until its end: new weights are multiplied by `boost` meanwhile.
"""

import math
import zlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from streamclust.core.envelope import as_records, pack, unpack
from streamclust.kernels.arrays import Floats, Ints, Mask, Records, as_words, padded
from streamclust.kernels.geometry import copy
from streamclust.kernels.jit import direct, inline, kernel, step
from streamclust.kernels.random import uniform
from streamclust.summary.fading import LOST

FIRST_ROWS = 32
FEWEST_POINTS, POINTS_PER_MICRO_CLUSTER = 256, 2  # A sample's limit follows its summary's.
MOST_NUMBERS = 1 << 21  # Wide points get a lower limit.
KEPT = 0.75  # the share of a full sample that stays
LIGHT_CLUSTER = 1 / 512  # of the total weight. A lighter one is sampled as if it weighed this.
MAX_LIFT = 1e38
NEGLIGIBLE = 1e-9  # of the total weight
MAX_ID_LENGTH = 1000
UNKNOWN = -1  # the index of a row that stands for a micro-cluster of a summary

# An epoch ends when the sample is full, or when the total weight has grown by one of these shares.
EPOCH_GROWTH = 1 / 3
LONG_EPOCH_GROWTH, LONG_EPOCH_POINTS = 1 / 16, 32_768

IdsOf = Callable[[Ints], Iterable[str]]  # from rows of a batch to their records' ids

_TALLY = np.dtype(
    [
        ("seed", "<i8"),
        ("count", "<i8"),
        ("drawn", "<i8"),  # random numbers so far
        ("wait", "<f8"),  # what is left of the latest exponential draw
        ("rate", "<f8"),
        ("boost", "<f8"),
        ("total", "<f8"),  # the weight of the stream
        ("first_count", "<i8"),  # These two are as the epoch began.
        ("first_total", "<f8"),
        ("offered", "<i8"),  # points in this epoch
        ("is_due", "<i8"),  # `_FULL` or `_GROWN` while `make_room` must be called, and else 0
    ]
)
_ROW = np.dtype(
    [("index", "<i8"), *((name, "<f8") for name in ("weight", "size", "key", "variance"))]
)
# The columns that are stored compressed, by the names that they have there.
_COMPRESSED = {"index": "index", "weight": "weight", "size": "size", "blur": "variance"}
_FULL, _GROWN = 1, 2
_SEED_MASK = 0x5A3C_96E1  # Its draws must differ from the summary's.


class Rows(NamedTuple):
    """The arrays of a sample."""

    tally: Records
    stats: Records
    points: Floats  # embedded


@inline
def lift_for(load: float, total: float) -> float:
    """Return a point's size over its weight, if its cluster weighs `load`. A float32 holds it."""
    light = LIGHT_CLUSTER * total
    return np.float64(np.float32(min(light / load, MAX_LIFT))) if load < light else 1.0


@inline
def offer(
    rows: Rows, point: Floats, weight: float, load: float, index: int, variance: float
) -> bool:
    """Offer a point whose cluster weighs `load`. Return whether `Sample.make_room` is due."""
    tally = rows.tally[0]
    lift = lift_for(load * tally.boost, tally.total + weight * tally.boost)
    return _offer_lifted(rows, point, weight, lift, index, variance)


@inline
def _offer_lifted(
    rows: Rows, point: Floats, weight: float, lift: float, index: int, variance: float
) -> bool:
    tally = rows.tally[0]
    boosted = weight * tally.boost
    tally.total += boosted
    tally.offered += 1
    size = boosted * lift
    if size * tally.rate < tally.wait:
        tally.wait -= size * tally.rate
    else:
        _append(rows, point, boosted, size, index, variance)
    if tally.total > (1 + LONG_EPOCH_GROWTH) * tally.first_total and (
        tally.offered >= LONG_EPOCH_POINTS or tally.total > (1 + EPOCH_GROWTH) * tally.first_total
    ):
        tally.is_due = _GROWN
    return bool(tally.is_due)


@step
def _append(
    rows: Rows, point: Floats, weight: float, size: float, index: int, variance: float
) -> None:
    tally = rows.tally[0]
    row = rows.stats[tally.count]
    row.index, row.weight, row.size, row.variance = max(index, UNKNOWN), weight, size, variance
    row.key = tally.wait / size
    copy(rows.points[tally.count], point)
    tally.count += 1
    tally.is_due = _FULL if tally.count == len(rows.stats) else 0
    tally.drawn += 1
    tally.wait = -math.log1p(-uniform(tally.seed, tally.drawn))


@direct
@kernel
def _drop_rows(rows: Rows, is_kept: Mask) -> None:
    """Fill the places of the dropped rows with the last ones, which moves few."""
    tally = rows.tally[0]
    for row in range(tally.count - 1, -1, -1):
        if not is_kept[row]:
            tally.count -= 1
            rows.stats[row] = rows.stats[tally.count]
            copy(rows.points[row], rows.points[tally.count])


@direct
@kernel
def _offer_until_due(rows: Rows, points: Floats, weights: Floats, lifts: Floats, start: int) -> int:
    for row in range(start, len(points)):
        if weights[row] > 0 and _offer_lifted(
            rows, points[row], weights[row], lifts[row], row, 0.0
        ):
            return row + 1
    return len(points)


class Sample:
    """Owns the `Rows`, and does what compiled code cannot: grow, thin and store them."""

    def __init__(self, width: int, seed: int) -> None:
        tally = np.array([(seed ^ _SEED_MASK, 0, 0, 1.0, np.inf, 1.0, 0.0, 0, 0.0, 0, 0)], _TALLY)
        self.rows = Rows(tally, np.empty(FIRST_ROWS, _ROW), np.empty((FIRST_ROWS, width)))
        self.ids: dict[int, str] = {}  # by index
        self._tally, self._is_due = tally[0], tally["is_due"]  # views

    def __len__(self) -> int:
        return int(self._tally["count"])

    @property
    def first_count(self) -> int:
        """The number of rows that the epoch began with."""
        return int(self._tally["first_count"])

    @property
    def is_due(self) -> bool:
        """Whether `make_room` must be called before the next point."""
        return bool(self._is_due.item())

    @property
    def is_whole(self) -> bool:
        """Whether it holds every point."""
        return bool(self._tally["rate"] == np.inf)

    @property
    def stats(self) -> Records:
        return self.rows.stats[: len(self)]

    @property
    def points(self) -> Floats:
        return self.rows.points[: len(self)]

    def weights(self) -> Floats:
        """Return the weight that each row stands for, in some unit."""
        stats = self.stats
        if self.is_whole:
            return stats["weight"].copy()
        weights: Floats = stats["weight"] / -np.expm1(-stats["size"] * self._tally["rate"])
        return weights

    def make_room(self, summary_size: int, find_rare: Callable[[Floats], Ints]) -> bool:
        """Grow or thin full arrays, beside a summary of some size. Return whether an epoch began.

        `find_rare` picks the points that may be their clusters' last. They stay, without weight.
        """
        if (count := len(self)) == len(self.rows.stats):
            limit = min(
                POINTS_PER_MICRO_CLUSTER * summary_size, MOST_NUMBERS // self.rows.points.shape[1]
            )
            if count >= (limit := max(limit, FEWEST_POINTS)):
                self._thin(int(KEPT * count), find_rare)
                self._begin_epoch()
                return True
            self._resize(min(2 * count, limit))
        has_grown, self._is_due[0] = bool(self._is_due[0] == _GROWN), 0
        if has_grown:
            self._begin_epoch()
        return has_grown

    def fade(self, half_lives: float, emptied: bool) -> bool:
        """Fade the rows, or drop them all if `emptied`. Return whether an epoch began."""
        tally = self._tally
        if emptied or half_lives >= LOST:
            tally["count"], tally["rate"], tally["total"], tally["boost"] = 0, np.inf, 0.0, 1.0
            self.ids = {}
        else:
            tally["boost"] *= 2.0**half_lives
            if tally["boost"] < 2:
                return False
        self._begin_epoch()
        return True

    def note_ids(self, first: int, ids_of: IdsOf) -> None:
        """Keep the ids of the rows that came from a batch, whose first point has index `first`."""
        indices = self.stats["index"]
        if len(new := indices[indices >= first]):
            texts = (text[:MAX_ID_LENGTH] for text in ids_of(new - first))
            self.ids.update(zip(new.tolist(), texts, strict=True))

    def take_all(self, points: Floats, weights: Floats, lifts: Floats, summary_size: int) -> None:
        """Take the start of a stream, which must be too short to be thinned."""
        done = 0
        while done < len(points):
            done = _offer_until_due(self.rows, points, weights, lifts, done)
            self.make_room(summary_size, lambda _: np.empty(0, np.int64))

    def fill(self, means: Floats, weights: Floats, variance: Floats) -> None:
        """Let a summary's micro-clusters stand for the points of a state that kept no sample."""
        self._resize(max(FIRST_ROWS, len(means) + 1))
        tally = self._tally
        tally["count"], tally["total"] = len(means), weights.sum()
        stats, self.points[:] = self.stats, means
        stats["index"], stats["variance"] = UNKNOWN, variance
        stats["weight"] = stats["size"] = weights
        draws = np.random.default_rng(int(tally["seed"])).exponential(size=len(means))
        stats["key"] = draws / weights
        self._begin_epoch()

    def widen(self, width: int) -> None:
        self.rows = self.rows._replace(points=padded(self.rows.points, width))

    def dump(self) -> dict[str, Any]:
        columns = {name: self.stats[own] for name, own in _COMPRESSED.items()}
        return {
            **{name: self._tally[name].item() for name in _TALLY.names or ()},
            "capacity": len(self.rows.stats),
            "keys": self.stats["key"],
            "rows": zlib.compress(pack(columns), 1),
            "points": self.points,
            "ids": sorted(self.ids.items()),
        }

    def load(self, stored: dict[str, Any]) -> None:
        columns = unpack(zlib.decompress(stored["rows"]))
        columns = {own: columns[name] for name, own in _COMPRESSED.items()}
        stats = as_records(columns | {"key": stored["keys"]}, _ROW)
        if not 0 <= stored["first_count"] <= stored["count"] == len(stats) < stored["capacity"]:
            raise ValueError("the sample has no room")
        self._resize(stored["capacity"])
        for name in _TALLY.names or ():
            self._tally[name] = stored[name]
        self.stats[:], self.ids = stats, dict(stored["ids"])
        self.points[:] = stored["points"].reshape(self.points.shape)

    def _resize(self, rows: int) -> None:
        stats, points = self.stats, self.points
        self.rows = Rows(self.rows.tally, np.empty(rows, _ROW), np.empty((rows, points.shape[1])))
        as_words(self.stats)[:], self.points[:] = as_words(stats), points

    def _thin(self, count: int, find_rare: Callable[[Floats], Ints]) -> None:
        stats = self.stats
        self._tally["rate"] = rate = np.partition(stats["key"], count)[count]
        is_kept = stats["key"] < rate
        if len(light := np.flatnonzero(~is_kept & (stats["size"] > stats["weight"]))):
            spared = light[find_rare(self.points[light])[: (len(stats) - count) // 2]]
            stats["weight"][spared], stats["key"][spared], is_kept[spared] = 0.0, np.inf, True
        self._keep(is_kept)

    def _keep(self, is_kept: Mask) -> None:
        for index in self.stats["index"][~is_kept].tolist() if self.ids else ():
            self.ids.pop(index, None)
        _drop_rows(self.rows, is_kept)

    def _begin_epoch(self) -> None:
        tally = self._tally
        if (boost := float(tally["boost"])) > 1:
            stats = self.stats
            with np.errstate(over="ignore"):
                stats["key"] *= boost
            stats["weight"] /= boost
            stats["size"] /= boost
            tally["rate"], tally["boost"] = float(tally["rate"]) * boost, 1.0
            tally["total"] /= boost
            self._keep(stats["size"] > NEGLIGIBLE * tally["total"])
        tally["first_count"], tally["first_total"] = tally["count"], tally["total"]
        tally["offered"] = tally["is_due"] = 0
