"""The summary of a stream: a bounded coreset of micro-clusters, which are called *sites*.

A site holds the weight, mean and scatter of its points. A point joins a site near it, and adds its
weight times distance to a running cost, `paid`. It founds a new site instead once that cost has
grown by a set share since the last founding, so the resolution follows the data and no scale is
ever given. Until the summary first fills, the cost is 0, and every distinct point is its own site.
When it fills, the quarter of the sites that are cheapest to merge are merged into their neighbours.

The search has two levels and is approximate: the nearest pivot, then the nearest anchor in that
pivot's group. An anchor is where a site's mean stood when the index was last rebuilt. A group's
anchors lie in a chain of blocks, in the order of their sites, so the whole index follows from the
pivots and anchors. Wide points are searched by a *sketch*: their coordinates folded, with random
signs, into `WIDE` sums, which roughly keeps their distances.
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
from streamclust.kernels.geometry import WIDE, blend, copy, gap, nearest, price
from streamclust.kernels.jit import direct, in_python, inline, kernel, step
from streamclust.kernels.random import uniform
from streamclust.kernels.simd import LANES
from streamclust.summary.fading import fade_weights

AUTOMATIC_SIZE = 2048
SITES_PER_CLUSTER = 8  # An automatic size doubles rather than fall below this.
FIRST_CAPACITY = 32
FOUNDING_SHARE = 1.5  # of the mean cost per site: the cost between two foundings
MERGED = 0.25  # the share of the sites that a full summary merges away
SMALLEST_WEIGHT = 1e-300
DRAWS_PER_SITE = 5  # for cost, and again for weight, while the stream grows by a factor of e
LEAN_DRAWS_PER_SITE = 2  # of wide points, which take long to gather

SummarySize = int | Literal["auto"] | None

_TALLY = np.dtype(
    [
        ("space", "<i8"),
        ("seed", "<i8"),
        ("count", "<i8"),  # sites in use
        ("groups", "<i8"),
        ("blocks", "<i8"),  # blocks in use
        ("founded", "<i8"),  # sites ever founded, which numbers the random draws
        ("paid", "<f8"),  # weight times distance, over every point and site that was moved
        ("due", "<f8"),  # the value of `paid` past which the next site is founded
        ("draws", "<i8"),  # for each site, once the rule gathers only a sample of the points
    ]
)
_SIGNS = np.frombuffer(hashlib.shake_128(b"signs").digest(MAX_DIMENSIONS), np.uint8) % 2 * 2.0 - 1
_STORED = ("founded", "paid", "due", "draws")
# `unsatisfied` is the weight that has not yet paid for a facility. `scatter` sums weight times gap.
_FADING = ("weight", "unsatisfied", "scatter")
_SITE = np.dtype([(name, "<f8") for name in (*_FADING, "mark", "idle")])
_GROUP = np.dtype([("last", "<i8"), ("filled", "<i8")])


class Sites(NamedTuple):
    """The arrays of a summary. When they are full, `Summary.make_room` must be called."""

    tally: Records
    stats: Records
    means: Floats
    pivots: Floats  # blocks
    groups: Records  # the chain of group g starts at block g
    anchors: Floats  # blocks
    next_block: Ints
    site_at: Ints  # by slot of `anchors`; -1 if it is free
    signs: Floats  # by coordinate, for a sketch
    sketch: Floats  # scratch: the sketch of the current point


@inline
def gather(sites: Sites, point: Floats, weight: float) -> int:
    """Add a point and return its site. The summary must not be full."""
    tally = sites.tally[0]
    sketch = sites.sketch
    _sketch_point(sites.signs, point, sketch)
    group = nearest(tally.space, sites.pivots, tally.groups, sketch)[0]
    slot, to_anchor = _nearest_in_group(sites, group, sketch)
    if len(point) > WIDE and to_anchor < np.inf:
        to_anchor = gap(tally.space, sites.means[sites.site_at[slot]], point)
    cost = weight * price(tally.space, to_anchor)
    if tally.paid + cost > tally.due:
        return _found_site(sites, group, point, weight)
    site: int = sites.site_at[slot]
    tally.paid += cost
    stats = sites.stats[site]
    share = weight / (stats.weight + weight)
    stats.scatter += stats.weight * share * gap(tally.space, sites.means[site], point)
    stats.weight += weight
    stats.unsatisfied += weight
    blend(sites.means[site], point, share)
    return site


@inline
def is_full(sites: Sites) -> bool:
    return bool(sites.tally[0].count == len(sites.means))


@step
def sites_within(sites: Sites, point: Floats, radius: float, found: Ints) -> int:
    """List the sites whose anchors are within a gap of `radius`, and return their number."""
    count, space, sketch = 0, sites.tally[0].space, sites.sketch
    _sketch_point(sites.signs, point, sketch)
    for block in range(sites.tally[0].blocks):
        gaps = geometry.block_gaps(space, sites.anchors, block, sketch)
        inside = simd.at_most(gaps, radius)
        while inside:
            found[count] = sites.site_at[block * LANES + simd.first_of(inside)]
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
def _nearest_in_group(sites: Sites, group: int, point: Floats) -> tuple[int, float]:
    mask = (1 << 32) - 1
    least = simd.filled(np.inf)
    block = group
    while block >= 0:
        gaps = geometry.block_gaps(sites.tally[0].space, sites.anchors, block, point)
        least = simd.keep_least(least, gaps, block * LANES, mask)
        block = sites.next_block[block]
    found: tuple[int, float] = simd.winner(least, mask)
    return found


@step
def _found_site(sites: Sites, group: int, point: Floats, weight: float) -> int:
    tally = sites.tally[0]
    site: int = tally.count
    tally.count += 1
    tally.founded += 1
    jitter = 0.5 + uniform(tally.seed, tally.founded)
    tally.due = tally.paid * (1 + jitter * FOUNDING_SHARE / len(sites.means))
    stats = sites.stats[site]
    stats.weight = stats.unsatisfied = weight
    stats.scatter = stats.mark = stats.idle = 0.0
    copy(sites.means[site], point)
    add_anchor(sites, group, site, sites.sketch)
    return site


@inline
def add_anchor(sites: Sites, group: int, site: int, point: Floats) -> None:
    chain = sites.groups[group]
    if chain.filled == LANES:
        sites.next_block[chain.last] = sites.tally[0].blocks
        chain.last, chain.filled = sites.tally[0].blocks, 0
        sites.tally[0].blocks += 1
    slot = chain.last * LANES + chain.filled
    chain.filled += 1
    sites.site_at[slot] = site
    geometry.place(sites.anchors, slot, point)


@direct
@kernel
def _build_index(sites: Sites, anchors: Floats) -> None:
    tally = sites.tally[0]
    for site in range(len(anchors)):
        group = nearest(tally.space, sites.pivots, tally.groups, anchors[site])[0]
        add_anchor(sites, group, site, anchors[site])


@step
def regroup(old: Sites, new: Sites, order: Ints) -> None:
    """Move the sites that have weight to empty arrays, and index them afresh.

    The two share a tally. `order` is left with each site's old number.
    """
    tally, count = old.tally[0], 0
    # Slot order keeps neighbours together, so evenly spaced sites make evenly spread pivots.
    for site in old.site_at:
        if site >= 0 and old.stats[site].weight > 0:
            order[count] = site
            count += 1
    tally.count, tally.groups, tally.blocks = count, len(new.groups), len(new.groups)
    for group in range(len(new.groups) if count else 0):
        _sketch_point(new.signs, old.means[order[group * count // len(new.groups)]], new.sketch)
        geometry.place(new.pivots, group, new.sketch)
    for site in range(count):
        new.stats[site] = old.stats[order[site]]
        copy(new.means[site], old.means[order[site]])
        _sketch_point(new.signs, new.means[site], new.sketch)
        add_anchor(
            new, nearest(tally.space, new.pivots, tally.groups, new.sketch)[0], site, new.sketch
        )


@direct
@kernel
def _regroup(old: Sites, new: Sites, order: Ints) -> None:
    regroup(old, new, order)


@step
def count_groups(capacity: int) -> int:
    return max(1, LANES * int(np.rint(math.sqrt(capacity) / LANES)))


@direct
@kernel
def _find_partners(sites: Sites, partners: Ints, costs: Floats) -> None:
    """Find each site's nearest neighbour in its group, and what joining the two would cost."""
    space = sites.tally[0].space
    for group in range(sites.tally[0].groups):
        block = group
        while block >= 0:
            for slot in range(block * LANES, (block + 1) * LANES):
                site = sites.site_at[slot]
                if site < 0:
                    break
                # One infinite coordinate hides the site from its own search.
                hidden = sites.anchors[block, 0, slot % LANES]
                sites.anchors[block, 0, slot % LANES] = np.inf
                _sketch_point(sites.signs, sites.means[site], sites.sketch)
                other, to_anchor = _nearest_in_group(sites, group, sites.sketch)
                sites.anchors[block, 0, slot % LANES] = hidden
                partners[site], costs[site] = site, np.inf
                if to_anchor < np.inf:
                    partners[site] = sites.site_at[other]
                    costs[site] = _joining_cost(space, sites, site, partners[site])
            block = sites.next_block[block]


@step
def _joining_cost(space: int, sites: Sites, a: int, b: int) -> float:
    first, second = sites.stats[a].weight, sites.stats[b].weight
    apart = gap(space, sites.means[a], sites.means[b])
    return float(first / (first + second) * second * price(space, apart))


@direct
@kernel
def _join_cheapest(sites: Sites, order: Ints, partners: Ints, wanted: int) -> None:
    """Empty up to `wanted` sites, taken in `order`, into their partners."""
    tally = sites.tally[0]
    for site in order:
        host = partners[site]
        giver, taker = sites.stats[site], sites.stats[host]
        if wanted == 0:
            break
        if host == site or taker.weight == 0:
            continue
        tally.paid += _joining_cost(tally.space, sites, site, host)
        share = giver.weight / (giver.weight + taker.weight)
        apart = gap(tally.space, sites.means[site], sites.means[host])
        taker.scatter += giver.scatter + taker.weight * share * apart
        taker.weight += giver.weight
        taker.unsatisfied += giver.unsatisfied
        taker.mark, taker.idle = taker.mark + giver.mark, min(taker.idle, giver.idle)
        blend(sites.means[host], sites.means[site], share)
        giver.weight = 0.0
        partners[host] = host  # Its own cost is out of date, so it stays.
        wanted -= 1
    tally.due = tally.paid * (1 + FOUNDING_SHARE / len(sites.means))


@direct
@kernel
def _gather_until_full(sites: Sites, points: Floats, weights: Floats, blur: Floats) -> int:
    for row in range(len(points)):
        if weights[row] > 0:
            site = gather(sites, points[row], weights[row])
            if len(blur):
                sites.stats[site].scatter += weights[row] * blur[row]
            if is_full(sites):
                return row + 1
    return len(points)


class Summary:
    """Owns the `Sites`, and does what compiled code cannot: grow, shrink and store them."""

    def __init__(
        self, space: int, width: int, size: SummarySize, seed: int, is_lean: bool = False
    ) -> None:
        """One that `is_lean` asks for fewer of a long stream's points, if they are wide."""
        self._size, is_lean = size, is_lean and width > WIDE
        tally = np.zeros(1, _TALLY)
        tally["space"], tally["seed"], tally["groups"], tally["blocks"] = space, seed, 1, 1
        tally["draws"] = LEAN_DRAWS_PER_SITE if is_lean else DRAWS_PER_SITE
        capacity = min(FIRST_CAPACITY, size) if isinstance(size, int) else FIRST_CAPACITY
        self.sites = empty_sites(tally, capacity, width, 1)
        self.watchers: Sequence[Callable[[Ints], None]] = ()  # told each row's new row, or -1

    def __len__(self) -> int:
        count: int = self.sites.tally.item()[2]
        return count

    @property
    def means(self) -> Floats:
        return self.sites.means[: len(self)]

    @property
    def stats(self) -> Records:
        return self.sites.stats[: len(self)]

    @property
    def limit(self) -> int:
        """The number of sites that it may grow to, for now. One without a bound gives the usual."""
        if isinstance(self._size, int):
            return self._size
        return max(AUTOMATIC_SIZE, len(self.sites.means) if self._size else 0)

    def update(self, points: Floats, weights: Floats, blur: Floats | None = None) -> None:
        """`blur` is for points that are themselves sites."""
        blur = np.empty(0) if blur is None else frozen(blur)
        done, points, weights = 0, frozen(points), frozen(weights)
        while done < len(points):
            done += _gather_until_full(self.sites, points[done:], weights[done:], blur[done:])
            self.make_room()

    def make_room(self, clusters: int = 0) -> None:
        """If the arrays are full, double them, or merge sites once they are at the size limit."""
        capacity = len(self.sites.means)
        if len(self) < capacity:
            return
        if isinstance(self._size, int):
            wanted = min(2 * capacity, self._size)
        else:
            small = capacity < max(AUTOMATIC_SIZE, SITES_PER_CLUSTER * clusters)
            wanted = 2 * capacity if small or self._size is None else capacity
        partners = None
        if wanted == capacity:
            partners, costs = np.empty(capacity, np.int64), np.empty(capacity)
            _find_partners(self.sites, partners, costs)
            _join_cheapest(self.sites, _rank_costs(costs), partners, math.ceil(MERGED * capacity))
        self._rebuild(wanted, partners)

    def fade(self, half_lives: float, emptied: bool) -> None:
        """Fade the sites, and drop those that have faded away, or all if `emptied`."""
        stats, tally = self.stats, self.sites.tally
        gone = (
            fade_weights(stats, _FADING, half_lives) | (stats["weight"] < SMALLEST_WEIGHT) | emptied
        )
        share = 2.0**-half_lives
        if gone.any():
            # The cost of the dropped sites must not keep the resolution coarse.
            spreads = stats["scatter"]
            if tally["space"][0] != geometry.SQUARED:
                spreads = np.sqrt(spreads) * np.sqrt(stats["weight"])
            share *= 0.0 if gone.all() else spreads[~gone].sum() / (spreads.sum() or 1.0)
            stats["weight"][gone] = 0.0
            self._rebuild(len(self.sites.means))
        tally["paid"] *= share
        tally["due"] *= share

    def drop(self, rows: Ints) -> None:
        self.stats["weight"][rows] = 0.0
        self._rebuild(len(self.sites.means))

    def _rebuild(self, capacity: int, partners: Ints | None = None) -> None:
        """Leave out the rows without weight. They have merged into their `partners`, if any."""
        old, count, order = self.sites, len(self), np.empty(len(self.sites.means), np.int64)
        groups = in_python(count_groups)(capacity) if self.stats["weight"].any() else 1
        self.sites = empty_sites(old.tally, capacity, old.means.shape[1], groups)
        _regroup(old, self.sites, order)
        for watcher in self.watchers:
            (places := np.full(count, -1))[order[: len(self)]] = np.arange(len(self))
            watcher(places if partners is None else np.where(places < 0, places[partners], places))

    def widen(self, width: int) -> None:
        """Add coordinates up to `width`, which are 0 for every site."""
        stored, sites = self.dump(), self.sites
        anchors, pivots = (padded(stored[name], min(width, WIDE)) for name in ("anchors", "pivots"))
        means = padded(self.means, width)
        self.sites = _build_sites(sites.tally, self.stats, means, anchors, pivots, len(sites.means))

    def dump(self) -> dict[str, Any]:
        sites = self.sites
        slots = np.flatnonzero(sites.site_at >= 0)
        anchors = np.empty((len(self), sites.anchors.shape[1]))
        anchors[sites.site_at[slots]] = geometry.from_blocks(sites.anchors, slots)
        return {
            **{name: sites.tally[name].item() for name in _STORED},
            "capacity": len(sites.means),
            "sites": as_columns(self.stats),
            "means": self.means,
            "anchors": anchors,
            "pivots": geometry.from_blocks(sites.pivots, np.arange(len(sites.groups))),
        }

    def load(self, stored: dict[str, Any]) -> None:
        tally, width = self.sites.tally, self.sites.means.shape[1]
        for name in _STORED:
            tally[name] = ({"draws": DRAWS_PER_SITE} | stored)[name]
        stats = as_records(stored["sites"], _SITE)
        means = stored["means"].reshape(len(stats), width)
        anchors = stored["anchors"].reshape(len(stats), min(width, WIDE))
        pivots = stored["pivots"].reshape(-1, anchors.shape[1])
        if not (len(pivots) and len(stats) < stored["capacity"]):
            raise ValueError("the summary has no room")
        self.sites = _build_sites(tally, stats, means, anchors, pivots, stored["capacity"])


def _rank_costs(costs: Floats) -> Ints:
    # With the position in its low bits each key is unique, so the fast unstable sort is exact.
    mask = (1 << len(costs).bit_length()) - 1
    return np.sort(costs.view(np.int64) & ~mask | np.arange(len(costs))) & mask


def empty_sites(tally: Records, capacity: int, width: int, groups: int) -> Sites:
    """Return arrays with no site in them. The first pivot is at the origin."""
    chains, blocks = np.zeros(groups, _GROUP), groups + capacity // LANES
    chains["last"] = np.arange(groups)
    pivots = geometry.free_blocks(geometry.blocks_for(groups), min(width, WIDE))
    pivots[0, :, 0] = 0.0
    return Sites(
        tally=tally,
        stats=np.empty(capacity, _SITE),
        means=np.empty((capacity, width)),
        pivots=pivots,
        groups=chains,
        anchors=geometry.free_blocks(blocks, min(width, WIDE)),
        next_block=np.full(blocks, -1),
        site_at=np.full(blocks * LANES, -1),
        signs=_SIGNS,
        sketch=np.empty(min(width, WIDE)),
    )


def _build_sites(
    tally: Records, stats: Records, means: Floats, anchors: Floats, pivots: Floats, capacity: int
) -> Sites:
    count, width = means.shape
    tally["count"], tally["groups"], tally["blocks"] = count, len(pivots), len(pivots)
    sites = empty_sites(tally, capacity, width, len(pivots))
    sites.pivots[:] = geometry.as_blocks(pivots)
    as_words(sites.stats)[:count], sites.means[:count] = as_words(stats), means
    _build_index(sites, frozen(anchors))
    return sites
