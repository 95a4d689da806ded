"""The arrays of the groups, and the exact search for the nearest ones within the radius.

In few dimensions a grid finds them: its cells are twice the radius wide, so a ball touches two on
each axis. In many, a float32 matrix product rules out nearly all, by a bound on its error. Either
way the rest are measured exactly, and a tie goes to the oldest, so no result depends on the index.
"""

import math
from typing import NamedTuple

import numpy as np

from streamclust.kernels.arrays import Floats, Ints, Records, Singles
from streamclust.kernels.geometry import copy, squared_distance
from streamclust.kernels.jit import direct, inline, kernel, step
from streamclust.kernels.random import mix

MAX_GRID_WIDTH = 4
WAITING, GONE = -1, -2  # in place of a cluster's id

TALLY = np.dtype(
    [
        *((name, "<i8") for name in ("used", "waiting", "space", "min_size", "max_clusters")),
        ("max_waiting", "<i8"),
        ("founded", "<i8"),  # groups ever
        ("turned_away", "<i8"),  # points whose group could not open, for `max_clusters`
        ("has_moved", "<i8"),  # 1 if a centre has, since the last product
        ("reach", "<f8"),  # the radius, as a squared distance in the embedding
    ]
)
GROUP = np.dtype(
    [
        *((name, "<i8") for name in ("cluster", "count", "last_seen", "is_built")),
        ("weight", "<f8"),
        ("unlabelled", "<f8"),  # the weight that no cluster has counted
        ("idle", "<f8"),  # half-lives since its last point
    ]
)


class Groups(NamedTuple):
    """Rows are in the order of their founding. All after `centers` is an index."""

    tally: Records
    stats: Records
    means: Floats
    centers: Floats  # as the last event gave them
    origin: Floats
    singles: Singles  # the centres, from the origin and in radii
    floors: Singles  # their squared lengths, less the error. Minus infinity: it has moved.
    heads: Ints  # by hash of a cell: its first group, or -1
    chain: Ints  # by group: the next with that hash


class Nearest(NamedTuple):
    """The nearest cluster and the nearest waiting group, or -1, with their squared distances."""

    cluster: int
    to_cluster: float
    waiting: int
    to_waiting: float


@inline
def find_nearest(
    groups: Groups, point: Floats, reach: float, products: Singles, left_out: int
) -> Nearest:
    """`products` has the point's, as `as_singles` gives it, with some of the first centres."""
    found, tally = Nearest(-1, reach, -1, reach), groups.tally[0]
    if len(groups.heads):
        for corner in range(1 << len(point)):
            row = groups.heads[_hash_cell(groups, point, corner)]
            while row >= 0:
                found = found if row == left_out else _measure(groups, row, point, found)
                row = groups.chain[row]
        return found
    own = squared_distance(0, point, groups.origin) / tally.reach * (1 - _error(len(point)))
    bound = reach / tally.reach - own
    for row in range(len(products)):
        if not groups.floors[row] - 2 * products[row] > bound or abs(products[row]) == np.inf:
            found = _measure(groups, row, point, found)
            farther = (
                found.to_cluster if not tally.waiting else max(found.to_cluster, found.to_waiting)
            )
            bound = farther / tally.reach - own
    for row in range(len(products), tally.used):
        found = found if row == left_out else _measure(groups, row, point, found)
    return found


@inline
def _measure(groups: Groups, row: int, point: Floats, found: Nearest) -> Nearest:
    cluster = groups.stats[row].cluster
    if cluster == GONE:
        return found
    squared = squared_distance(groups.tally[0].space, groups.centers[row], point)
    if cluster >= 0 and _is_nearer(row, squared, found.cluster, found.to_cluster):
        return Nearest(row, squared, found.waiting, found.to_waiting)
    if cluster < 0 and _is_nearer(row, squared, found.waiting, found.to_waiting):
        return Nearest(found.cluster, found.to_cluster, row, squared)
    return found


@inline
def _is_nearer(row: int, squared: float, best: int, least: float) -> bool:
    return squared < least or (squared == least and (best < 0 or row < best))


@inline
def _error(width: int) -> float:
    """A float32 product errs by less than this share of the two squared lengths."""
    return (width + 32) * 2.0**-23


@step
def _hash_cell(groups: Groups, point: Floats, corner: int) -> int:
    """Corner -1 is the point's own cell. The bits of another choose among those it touches."""
    side, bits = 2.001 * math.sqrt(groups.tally[0].reach), np.uint64(0)
    for axis in range(len(point)):
        place = min(max((point[axis] - groups.origin[axis]) / side, -1e12), 1e12)
        cell = math.floor(place) if corner < 0 else math.floor(place - 0.5) + (corner >> axis & 1)
        bits = mix(bits + np.uint64(np.int64(cell)) + np.uint64(1))
    return int(np.int64(bits >> np.uint64(1)) & (len(groups.heads) - 1))


@step
def enter(groups: Groups, row: int, center: Floats) -> None:
    copy(groups.centers[row], center)
    if len(groups.heads):
        cell = _hash_cell(groups, center, -1)
        groups.chain[row] = groups.heads[cell]
        groups.heads[cell] = row
    else:
        groups.floors[row], groups.tally[0].has_moved = -np.inf, 1


@step
def leave(groups: Groups, row: int) -> None:
    if len(groups.heads):
        cell = _hash_cell(groups, groups.centers[row], -1)
        earlier = groups.heads[cell]
        if earlier == row:
            groups.heads[cell] = groups.chain[row]
            return
        while groups.chain[earlier] != row:
            earlier = groups.chain[earlier]
        groups.chain[earlier] = groups.chain[row]


@direct
@kernel
def enter_all(groups: Groups) -> None:
    for row in range(groups.tally[0].used):
        enter(groups, row, groups.centers[row])


@direct
@kernel
def as_singles(groups: Groups, points: Floats, singles: Singles) -> None:
    """Make some points, and the centres that have moved, ready for a product."""
    tally = groups.tally[0]
    for row in range(len(points)):
        _shrink(groups, points[row], singles[row])
    for row in range(tally.used if tally.has_moved else 0):
        if groups.floors[row] == -np.inf:
            squared = _shrink(groups, groups.centers[row], groups.singles[row])
            groups.floors[row] = min(squared * (1 - _error(points.shape[1])) - 1e-6, 1e38)
    tally.has_moved = 0


@step
def _shrink(groups: Groups, point: Floats, singles: Singles) -> float:
    scale = 1 / math.sqrt(groups.tally[0].reach)
    for axis in range(len(point)):
        singles[axis] = (point[axis] - groups.origin[axis]) * scale
    return float(squared_distance(0, point, groups.origin) / groups.tally[0].reach)


@direct
@kernel
def find_clusters(
    groups: Groups, points: Floats, products: Singles, ids: Ints, squares: Floats
) -> None:
    """Write each point's nearest cluster within the radius, and the squared distance to it."""
    for row in range(len(points)):
        found = find_nearest(groups, points[row], groups.tally[0].reach, products[row], -1)
        ids[row] = groups.stats[found.cluster].cluster if found.cluster >= 0 else -1
        squares[row] = found.to_cluster if found.cluster >= 0 else np.inf
