"""The summary of a stream: a bounded coreset of micro-clusters.

A micro-cluster holds the weight, mean and scatter of its points. A point joins a micro-cluster near
it, and adds its weight times distance to a running cost, `paid`. It founds a new micro-cluster
instead once that cost has grown by a set share since the last founding, so the resolution follows
the data and no scale is ever given. Until the summary first fills, the cost is 0, and every
distinct point is its own micro-cluster. When it fills, the quarter of the micro-clusters that are
cheapest to merge are merged into their neighbours.

The search has two levels and is approximate: the nearest pivot, then the nearest anchor in that
pivot's group. An anchor is where a micro-cluster's mean stood when the index was last rebuilt. A
group's anchors lie in a chain of blocks, in the order of their micro-clusters, so the whole index
follows from the pivots and anchors. Wide points are searched by a *sketch*: their coordinates
folded, with random signs, into `WIDE` sums, which roughly keeps their distances.
"""

import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from streamclust.core.envelope import as_columns, as_records
from streamclust.core.points import MAX_DIMENSIONS
from streamclust.kernels import geometry, simd
from streamclust.kernels.arrays import Floats, Ints, Records, as_words, frozen, padded
from streamclust.kernels.geometry import WIDE, blend, copy, nearest, squared_distance, unit_cost
from streamclust.kernels.jit import direct, in_python, inline, kernel, step
from streamclust.kernels.random import uniform
from streamclust.kernels.simd import LANES
from streamclust.summary.fading import fade_weights

AUTOMATIC_SIZE = 2048
MICRO_CLUSTERS_PER_CLUSTER = 8  # An automatic size doubles rather than fall below this.
FIRST_CAPACITY = 32
FOUNDING_SHARE = 1.5  # of the mean cost per micro-cluster: the cost between two foundings
MERGED = 0.25  # the share of the micro-clusters that a full summary merges away
SMALLEST_WEIGHT = 1e-300
DRAWS = 5  # for cost, and again for weight, while the stream grows by a factor of e
LEAN_DRAWS = 2  # of wide points, which take long to gather

SummarySize = int | Literal["auto"] | None

_TALLY = np.dtype(
    [
        ("space", "<i8"),
        ("seed", "<i8"),
        ("count", "<i8"),  # micro-clusters in use
        ("groups", "<i8"),
        ("blocks", "<i8"),  # blocks in use
        ("founded", "<i8"),  # micro-clusters ever founded, which numbers the random draws
        ("paid", "<f8"),  # weight times distance, over every point and micro-cluster that was moved
        ("due", "<f8"),  # the value of `paid` past which the next micro-cluster is founded
        ("draws", "<i8"),  # for each micro-cluster, once only a sample of the points is added
    ]
)
_SIGNS = np.frombuffer(hashlib.shake_128(b"signs").digest(MAX_DIMENSIONS), np.uint8) % 2 * 2.0 - 1
_STORED = ("founded", "paid", "due", "draws")
# `unsatisfied` is the weight that has not yet paid for a facility. `scatter` sums weight times
# squared distance.
_FADING = ("weight", "unsatisfied", "scatter")
_MICRO_CLUSTER = np.dtype([(name, "<f8") for name in (*_FADING, "mark", "idle")])
_GROUP = np.dtype([("last", "<i8"), ("filled", "<i8")])


class MicroClusters(NamedTuple):
    """The arrays of a summary. When they are full, `Summary.make_room` must be called."""

    tally: Records
    stats: Records
    means: Floats
    pivots: Floats  # blocks
    groups: Records  # the chain of group g starts at block g
    anchors: Floats  # blocks
    next_block: Ints
    row_at: Ints  # by slot of `anchors`; -1 if it is free
    signs: Floats  # by coordinate, for a sketch
    sketch: Floats  # scratch: the sketch of the current point


@inline
def gather(summary: MicroClusters, point: Floats, weight: float) -> int:
    """Add a point and return its micro-cluster. The summary must not be full."""
    tally = summary.tally[0]
    sketch = summary.sketch
    _sketch_point(summary.signs, point, sketch)
    group = nearest(tally.space, summary.pivots, tally.groups, sketch)[0]
    slot, to_anchor = _nearest_in_group(summary, group, sketch)
    if len(point) > WIDE and to_anchor < np.inf:
        to_anchor = squared_distance(tally.space, summary.means[summary.row_at[slot]], point)
    cost = weight * unit_cost(tally.space, to_anchor)
    if tally.paid + cost > tally.due:
        return _found(summary, group, point, weight)
    micro: int = summary.row_at[slot]
    tally.paid += cost
    stats = summary.stats[micro]
    share = weight / (stats.weight + weight)
    stats.scatter += (
        stats.weight * share * squared_distance(tally.space, summary.means[micro], point)
    )
    stats.weight += weight
    stats.unsatisfied += weight
    blend(summary.means[micro], point, share)
    return micro


@inline
def is_full(summary: MicroClusters) -> bool:
    return bool(summary.tally[0].count == len(summary.means))


@step
def find_within(summary: MicroClusters, point: Floats, radius: float, found: Ints) -> int:
    """List the micro-clusters whose anchors are within a squared `radius`. Return their number."""
    count, space, sketch = 0, summary.tally[0].space, summary.sketch
    _sketch_point(summary.signs, point, sketch)
    for block in range(summary.tally[0].blocks):
        squares = geometry.block_squares(space, summary.anchors, block, sketch)
        inside = simd.at_most(squares, radius)
        while inside:
            found[count] = summary.row_at[block * LANES + simd.first_of(inside)]
            count += 1
            inside &= inside - 1
    return count


@inline
def _sketch_point(signs: Floats, point: Floats, sketch: Floats) -> None:
    copy(sketch, point[: len(sketch)])
    if len(point) > WIDE:
        _fold(signs, point, sketch)


@step
def _fold(signs: Floats, point: Floats, sketch: Floats) -> None:
    whole = len(point) - len(point) % LANES
    for start in range(WIDE, whole, LANES):
        flipped = simd.multiplied(simd.load(signs, start), simd.load(point, start))
        simd.store(sketch, start % WIDE, simd.added(simd.load(sketch, start % WIDE), flipped))
    for axis in range(whole, len(point)):
        sketch[axis % WIDE] += signs[axis] * point[axis]


@inline
def _nearest_in_group(summary: MicroClusters, group: int, point: Floats) -> tuple[int, float]:
    mask = (1 << 32) - 1
    least = simd.filled(np.inf)
    block = group
    while block >= 0:
        squares = geometry.block_squares(summary.tally[0].space, summary.anchors, block, point)
        least = simd.keep_least(least, squares, block * LANES, mask)
        block = summary.next_block[block]
    found: tuple[int, float] = simd.winner(least, mask)
    return found


@step
def _found(summary: MicroClusters, group: int, point: Floats, weight: float) -> int:
    tally = summary.tally[0]
    micro: int = tally.count
    tally.count += 1
    tally.founded += 1
    jitter = 0.5 + uniform(tally.seed, tally.founded)
    tally.due = tally.paid * (1 + jitter * FOUNDING_SHARE / len(summary.means))
    stats = summary.stats[micro]
    stats.weight = stats.unsatisfied = weight
    stats.scatter = stats.mark = stats.idle = 0.0
    copy(summary.means[micro], point)
    add_anchor(summary, group, micro, summary.sketch)
    return micro


@inline
def add_anchor(summary: MicroClusters, group: int, micro: int, point: Floats) -> None:
    chain = summary.groups[group]
    if chain.filled == LANES:
        summary.next_block[chain.last] = summary.tally[0].blocks
        chain.last, chain.filled = summary.tally[0].blocks, 0
        summary.tally[0].blocks += 1
    slot = chain.last * LANES + chain.filled
    chain.filled += 1
    summary.row_at[slot] = micro
    geometry.place(summary.anchors, slot, point)


@direct
@kernel
def _build_index(summary: MicroClusters, anchors: Floats) -> None:
    tally = summary.tally[0]
    for micro in range(len(anchors)):
        group = nearest(tally.space, summary.pivots, tally.groups, anchors[micro])[0]
        add_anchor(summary, group, micro, anchors[micro])


@step
def regroup(old: MicroClusters, new: MicroClusters, order: Ints) -> None:
    """Move the micro-clusters that have weight to empty arrays, and index them afresh.

    The two share a tally. `order` is left with each micro-cluster's old number.
    """
    tally, count = old.tally[0], 0
    # Slot order keeps neighbours together, so evenly spaced micro-clusters make evenly spread
    # pivots.
    for micro in old.row_at:
        if micro >= 0 and old.stats[micro].weight > 0:
            order[count] = micro
            count += 1
    tally.count, tally.groups, tally.blocks = count, len(new.groups), len(new.groups)
    for group in range(len(new.groups) if count else 0):
        _sketch_point(new.signs, old.means[order[group * count // len(new.groups)]], new.sketch)
        geometry.place(new.pivots, group, new.sketch)
    for micro in range(count):
        new.stats[micro] = old.stats[order[micro]]
        copy(new.means[micro], old.means[order[micro]])
        _sketch_point(new.signs, new.means[micro], new.sketch)
        add_anchor(
            new, nearest(tally.space, new.pivots, tally.groups, new.sketch)[0], micro, new.sketch
        )


@direct
@kernel
def _regroup(old: MicroClusters, new: MicroClusters, order: Ints) -> None:
    regroup(old, new, order)


@step
def count_groups(capacity: int) -> int:
    return max(1, LANES * int(np.rint(math.sqrt(capacity) / LANES)))


@direct
@kernel
def _find_partners(summary: MicroClusters, partners: Ints, costs: Floats) -> None:
    """Find each micro-cluster's nearest neighbour in its group, and the cost of joining them."""
    space = summary.tally[0].space
    for group in range(summary.tally[0].groups):
        block = group
        while block >= 0:
            for slot in range(block * LANES, (block + 1) * LANES):
                micro = summary.row_at[slot]
                if micro < 0:
                    break
                # One infinite coordinate hides the micro-cluster from its own search.
                hidden = summary.anchors[block, 0, slot % LANES]
                summary.anchors[block, 0, slot % LANES] = np.inf
                _sketch_point(summary.signs, summary.means[micro], summary.sketch)
                other, to_anchor = _nearest_in_group(summary, group, summary.sketch)
                summary.anchors[block, 0, slot % LANES] = hidden
                partners[micro], costs[micro] = micro, np.inf
                if to_anchor < np.inf:
                    partners[micro] = summary.row_at[other]
                    costs[micro] = _joining_cost(space, summary, micro, partners[micro])
            block = summary.next_block[block]


@step
def _joining_cost(space: int, summary: MicroClusters, a: int, b: int) -> float:
    first, second = summary.stats[a].weight, summary.stats[b].weight
    apart = squared_distance(space, summary.means[a], summary.means[b])
    return float(first / (first + second) * second * unit_cost(space, apart))


@direct
@kernel
def _join_cheapest(summary: MicroClusters, order: Ints, partners: Ints, wanted: int) -> None:
    """Empty up to `wanted` micro-clusters, taken in `order`, into their partners."""
    tally = summary.tally[0]
    for micro in order:
        host = partners[micro]
        giver, taker = summary.stats[micro], summary.stats[host]
        if wanted == 0:
            break
        if host == micro or taker.weight == 0:
            continue
        tally.paid += _joining_cost(tally.space, summary, micro, host)
        share = giver.weight / (giver.weight + taker.weight)
        apart = squared_distance(tally.space, summary.means[micro], summary.means[host])
        taker.scatter += giver.scatter + taker.weight * share * apart
        taker.weight += giver.weight
        taker.unsatisfied += giver.unsatisfied
        taker.mark, taker.idle = taker.mark + giver.mark, min(taker.idle, giver.idle)
        blend(summary.means[host], summary.means[micro], share)
        giver.weight = 0.0
        partners[host] = host  # Its own cost is out of date, so it stays.
        wanted -= 1
    tally.due = tally.paid * (1 + FOUNDING_SHARE / len(summary.means))


@direct
@kernel
def _gather_until_full(
    summary: MicroClusters, points: Floats, weights: Floats, variance: Floats
) -> int:
    for row in range(len(points)):
        if weights[row] > 0:
            micro = gather(summary, points[row], weights[row])
            if len(variance):
                summary.stats[micro].scatter += weights[row] * variance[row]
            if is_full(summary):
                return row + 1
    return len(points)


def first_limit(size: SummarySize) -> int:
    """Return the size at which a summary first fills, or the automatic one if it never does."""
    return size if isinstance(size, int) else AUTOMATIC_SIZE


class Summary:
    """Owns the `MicroClusters`, and does what compiled code cannot: grow, shrink and store them."""

    def __init__(
        self, space: int, width: int, size: SummarySize, seed: int, is_lean: bool = False
    ) -> None:
        """One that `is_lean` asks for fewer of a long stream's points, if they are wide."""
        self._size, is_lean = size, is_lean and width > WIDE
        tally = np.zeros(1, _TALLY)
        tally["space"], tally["seed"], tally["groups"], tally["blocks"] = space, seed, 1, 1
        tally["draws"] = LEAN_DRAWS if is_lean else DRAWS
        capacity = min(FIRST_CAPACITY, size) if isinstance(size, int) else FIRST_CAPACITY
        self.arrays = empty_arrays(tally, capacity, width, 1)
        self.watchers: Sequence[Callable[[Ints], None]] = ()  # told each row's new row, or -1

    def __len__(self) -> int:
        count: int = self.arrays.tally.item()[2]
        return count

    @property
    def means(self) -> Floats:
        return self.arrays.means[: len(self)]

    @property
    def stats(self) -> Records:
        return self.arrays.stats[: len(self)]

    @property
    def limit(self) -> int:
        """The size that it may grow to, for now. One without a bound gives the usual size."""
        if isinstance(self._size, int):
            return self._size
        return max(AUTOMATIC_SIZE, len(self.arrays.means) if self._size else 0)

    def update(self, points: Floats, weights: Floats, variance: Floats | None = None) -> None:
        """`variance` is for points that are themselves micro-clusters."""
        variance = np.empty(0) if variance is None else frozen(variance)
        done, points, weights = 0, frozen(points), frozen(weights)
        while done < len(points):
            done += _gather_until_full(self.arrays, points[done:], weights[done:], variance[done:])
            self.make_room()

    def make_room(self, clusters: int = 0) -> None:
        """If the arrays are full, double them, or at the size limit merge micro-clusters."""
        capacity = len(self.arrays.means)
        if len(self) < capacity:
            return
        if isinstance(self._size, int):
            wanted = min(2 * capacity, self._size)
        else:
            small = capacity < max(AUTOMATIC_SIZE, MICRO_CLUSTERS_PER_CLUSTER * clusters)
            wanted = 2 * capacity if small or self._size is None else capacity
        partners = None
        if wanted == capacity:
            partners, costs = np.empty(capacity, np.int64), np.empty(capacity)
            _find_partners(self.arrays, partners, costs)
            _join_cheapest(self.arrays, _rank_costs(costs), partners, math.ceil(MERGED * capacity))
        self._rebuild(wanted, partners)

    def fade(self, half_lives: float, emptied: bool) -> None:
        """Fade the micro-clusters, and drop those that have faded away, or all if `emptied`."""
        stats, tally = self.stats, self.arrays.tally
        gone = (
            fade_weights(stats, _FADING, half_lives) | (stats["weight"] < SMALLEST_WEIGHT) | emptied
        )
        share = 2.0**-half_lives
        if gone.any():
            # The cost of the dropped micro-clusters must not keep the resolution coarse.
            spreads = stats["scatter"]
            if tally["space"][0] != geometry.SQUARED:
                spreads = np.sqrt(spreads) * np.sqrt(stats["weight"])
            share *= 0.0 if gone.all() else spreads[~gone].sum() / (spreads.sum() or 1.0)
            stats["weight"][gone] = 0.0
            self._rebuild(len(self.arrays.means))
        tally["paid"] *= share
        tally["due"] *= share

    def drop(self, rows: Ints) -> None:
        self.stats["weight"][rows] = 0.0
        self._rebuild(len(self.arrays.means))

    def _rebuild(self, capacity: int, partners: Ints | None = None) -> None:
        """Leave out the rows without weight. They have merged into their `partners`, if any."""
        old, count, order = self.arrays, len(self), np.empty(len(self.arrays.means), np.int64)
        groups = in_python(count_groups)(capacity) if self.stats["weight"].any() else 1
        self.arrays = empty_arrays(old.tally, capacity, old.means.shape[1], groups)
        _regroup(old, self.arrays, order)
        for watcher in self.watchers:
            (places := np.full(count, -1))[order[: len(self)]] = np.arange(len(self))
            watcher(places if partners is None else np.where(places < 0, places[partners], places))

    def widen(self, width: int) -> None:
        """Add coordinates up to `width`, which are 0 for every micro-cluster."""
        stored, summary = self.dump(), self.arrays
        anchors, pivots = (padded(stored[name], min(width, WIDE)) for name in ("anchors", "pivots"))
        means = padded(self.means, width)
        self.arrays = _build_arrays(
            summary.tally, self.stats, means, anchors, pivots, len(summary.means)
        )

    def dump(self) -> dict[str, Any]:
        summary = self.arrays
        slots = np.flatnonzero(summary.row_at >= 0)
        anchors = np.empty((len(self), summary.anchors.shape[1]))
        anchors[summary.row_at[slots]] = geometry.from_blocks(summary.anchors, slots)
        return {
            **{name: summary.tally[name].item() for name in _STORED},
            "capacity": len(summary.means),
            "sites": as_columns(self.stats),
            "means": self.means,
            "anchors": anchors,
            "pivots": geometry.from_blocks(summary.pivots, np.arange(len(summary.groups))),
        }

    def load(self, stored: dict[str, Any]) -> None:
        tally, width = self.arrays.tally, self.arrays.means.shape[1]
        for name in _STORED:
            tally[name] = ({"draws": DRAWS} | stored)[name]
        stats = as_records(stored["sites"], _MICRO_CLUSTER)
        means = stored["means"].reshape(len(stats), width)
        anchors = stored["anchors"].reshape(len(stats), min(width, WIDE))
        pivots = stored["pivots"].reshape(-1, anchors.shape[1])
        if not (len(pivots) and len(stats) < stored["capacity"]):
            raise ValueError("the summary has no room")
        self.arrays = _build_arrays(tally, stats, means, anchors, pivots, stored["capacity"])


def _rank_costs(costs: Floats) -> Ints:
    # With the position in its low bits each key is unique, so the fast unstable sort is exact.
    mask = (1 << len(costs).bit_length()) - 1
    return np.sort(costs.view(np.int64) & ~mask | np.arange(len(costs))) & mask


def empty_arrays(tally: Records, capacity: int, width: int, groups: int) -> MicroClusters:
    """Return arrays with no micro-cluster in them. The first pivot is at the origin."""
    chains, blocks = np.zeros(groups, _GROUP), groups + capacity // LANES
    chains["last"] = np.arange(groups)
    pivots = geometry.free_blocks(geometry.blocks_for(groups), min(width, WIDE))
    pivots[0, :, 0] = 0.0
    return MicroClusters(
        tally=tally,
        stats=np.empty(capacity, _MICRO_CLUSTER),
        means=np.empty((capacity, width)),
        pivots=pivots,
        groups=chains,
        anchors=geometry.free_blocks(blocks, min(width, WIDE)),
        next_block=np.full(blocks, -1),
        row_at=np.full(blocks * LANES, -1),
        signs=_SIGNS,
        sketch=np.empty(min(width, WIDE)),
    )


def _build_arrays(
    tally: Records, stats: Records, means: Floats, anchors: Floats, pivots: Floats, capacity: int
) -> MicroClusters:
    count, width = means.shape
    tally["count"], tally["groups"], tally["blocks"] = count, len(pivots), len(pivots)
    summary = empty_arrays(tally, capacity, width, len(pivots))
    summary.pivots[:] = geometry.as_blocks(pivots)
    as_words(summary.stats)[:count], summary.means[:count] = as_words(stats), means
    _build_index(summary, frozen(anchors))
    return summary
