"""A k-d tree for exact nearest-centre search among many centres, in few dimensions.

The tree leads a point to a leaf. The leaf lists every centre within a radius, its *reach*, of its
pivot. If the nearest of those is nearer than any centre outside could be, it is the answer, to the
bit that a full search gives. Otherwise the caller searches in full. So the tree is only a cache: it
is never stored, and when it is built has no effect on any result.
"""

import math
from typing import NamedTuple

import numpy as np

from streamclust.kernels import geometry, simd
from streamclust.kernels.arrays import Floats, Ints, Records, frozen
from streamclust.kernels.jit import inline, kernel, step
from streamclust.kernels.simd import LANES

MIN_CENTERS = 112
MAX_WIDTH = 4
CENTERS_PER_LEAF = 4
LISTED = 2 * LANES
STALE_SHARE = 0.6  # of the centres, opened or removed since the tree was built
MARGIN = 1e-5  # of a reach, for rounding and for the low bits in which a search stores the row

_TALLY = np.dtype([("levels", "<i8"), ("changes", "<i8")])


class KdTree(NamedTuple):
    """The arrays of a k-d tree: each node's split, and each leaf's list of nearby centres."""

    tally: Records
    axes: Ints  # by node. The root is 1, and the children of n are 2n and 2n + 1.
    cuts: Floats
    pivots: Floats  # by leaf, as are the rest
    reaches: Floats
    blocks: Floats
    rows: Ints  # each listed centre's row in the table
    lengths: Floats  # from the pivot to each listed centre; infinite for a free place


def _allocate_tree(levels: int, width: int) -> KdTree:
    leaves = 1 << levels if levels else 0
    return KdTree(
        np.array([(levels, 0)], _TALLY),
        np.zeros(leaves, np.int64),
        np.zeros(leaves),
        np.zeros((leaves, width)),
        np.full(leaves, np.inf),
        geometry.free_blocks(leaves * LISTED // LANES, width),
        np.zeros(leaves * LISTED, np.int64),
        np.full(leaves * LISTED, np.inf),
    )


NONE = _allocate_tree(0, 1)  # Nothing writes to it, so all tables share it.


def is_due(near: KdTree, count: int, width: int) -> bool:
    if count < MIN_CENTERS or width > MAX_WIDTH:
        return False
    return near is NONE or bool(near.tally.item()[1] > STALE_SHARE * count)


def build(space: int, centers: Floats, blocks: Floats) -> KdTree:
    levels = round(math.log2(len(centers) / CENTERS_PER_LEAF))
    near, size = _allocate_tree(levels, centers.shape[1]), CENTERS_PER_LEAF << levels
    groups = centers[np.arange(size) * len(centers) // size][None]
    for level in range(levels):
        axes, nodes = np.ptp(groups, axis=1).argmax(axis=1), np.arange(len(groups))
        order = np.argsort(groups[nodes, :, axes], axis=1)
        groups, half = groups[nodes[:, None], order], groups.shape[1] // 2
        near.axes[1 << level : 2 << level] = axes
        near.cuts[1 << level : 2 << level] = groups[nodes, half - 1 : half + 1, axes].mean(axis=1)
        groups = groups.reshape(-1, half, centers.shape[1])
    near.pivots[:] = groups.mean(axis=1)
    _fill_leaves(space, near, frozen(centers), blocks)
    return near


@inline
def leaf_of(near: KdTree, point: Floats) -> int:
    node = 1
    for _ in range(near.tally[0].levels):
        node = 2 * node + (point[near.axes[node]] > near.cuts[node])
    return node - len(near.reaches)


@inline
def nearest(space: int, near: KdTree, leaf: int, count: int, point: Floats) -> tuple[int, float]:
    """Return the nearest centre's row and squared distance. A row of -1 asks for a full search."""
    mask, least = geometry.number_mask(count), simd.filled(np.inf)
    for block in range(leaf * LISTED // LANES, (leaf + 1) * LISTED // LANES):
        squares = geometry.block_squares(space, near.blocks, block, point)
        least = simd.keep_least_of(least, squares, near.rows, block * LANES, mask)
    row, squared = simd.winner(least, mask)
    way = math.sqrt(squared) + math.sqrt(geometry.squared_distance(space, point, near.pivots[leaf]))
    return row if way < near.reaches[leaf] * (1 - MARGIN) - 1e-150 else -1, squared


@step
def add(space: int, near: KdTree, row: int, center: Floats) -> None:
    for leaf in range(len(near.reaches)):
        _add_to_leaf(space, near, leaf, row, center)
    if len(near.reaches):
        near.tally[0].changes += 1


@step
def drop(near: KdTree, row: int, shift: int) -> None:
    """Remove a row from every leaf. Later ones move up by `shift`."""
    for start in range(0, len(near.rows), LISTED):
        rows, found = near.rows[start : start + LISTED], 0
        for place in range(LISTED):
            found += rows[place] == row
        for place in range(LISTED if found else 0):
            if rows[place] == row:
                geometry.vacate(near.blocks, start + place)
                near.lengths[start + place] = np.inf
        for place in range(LISTED):
            rows[place] -= shift * (rows[place] > row)
    if len(near.reaches):
        near.tally[0].changes += 1


@kernel
def _fill_leaves(space: int, near: KdTree, centers: Floats, blocks: Floats) -> None:
    for leaf in range(len(near.reaches)):
        for block in range((len(centers) + LANES - 1) // LANES):
            squares = geometry.block_squares(space, blocks, block, near.pivots[leaf])
            inside = simd.at_most(squares, min(near.reaches[leaf] ** 2, 1e300))
            while inside:
                row = block * LANES + simd.first_of(inside)
                _add_to_leaf(space, near, leaf, row, centers[row])
                inside &= inside - 1


@inline
def _add_to_leaf(space: int, near: KdTree, leaf: int, row: int, center: Floats) -> None:
    """Add a centre within reach to a leaf. A full leaf shrinks its reach to drop the farthest."""
    length = math.sqrt(geometry.squared_distance(space, center, near.pivots[leaf]))
    if length >= near.reaches[leaf]:
        return
    place = leaf * LISTED
    for other in range(place + 1, place + LISTED):
        place = other if near.lengths[other] > near.lengths[place] else place
    near.reaches[leaf] = min(near.reaches[leaf], max(length, near.lengths[place]))
    if length < near.lengths[place]:
        near.rows[place], near.lengths[place] = row, length
        geometry.place(near.blocks, place, center)
