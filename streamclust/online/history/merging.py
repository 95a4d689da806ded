"""Merges two blocks into a smaller one, whose places each stand for several. Totals stay exact."""

import math
from typing import Any

import numpy as np

from streamclust.kernels.arrays import Floats, Ints
from streamclust.kernels.geometry import EUCLIDEAN, copy, squared_distance
from streamclust.kernels.jit import direct, kernel, step
from streamclust.online.history.blocks import (
    DAY_MINUTES,
    QUARTER,
    Block,
    Cells,
    coarsen,
    make_block,
)

FEWEST_PLACES = 256  # Rather than have fewer, slices that are old enough become days.
HOURLY_MINUTES = 92 * DAY_MINUTES
TURNS = 2  # of a cut, towards the direction of the greatest spread


def merge_blocks(a: Block, b: Block, room_bytes: int, fine_from: int) -> Block:
    """Slices before the minute `fine_from` become quarters of an hour."""
    first, second = a.cells(), b.cells()
    places = np.vstack([first.places, second.places])
    variance = np.concatenate(
        [
            one.variance if len(one.variance) else np.zeros(len(one.places))
            for one in (first, second)
        ]
    )
    codes = np.concatenate([first.codes, second.codes + len(first.places)])
    starts, lengths = (
        np.append(first.starts, second.starts),
        np.append(first.lengths, second.lengths),
    )
    weights = np.append(first.weights, second.weights)
    starts, lengths = coarsen(starts, lengths, fine_from, QUARTER)
    is_whole = a.weights.dtype.kind == b.weights.dtype.kind == "u"
    place_bytes = 4 + places.shape[1] * max(a.steps.itemsize, b.steps.itemsize)
    cell_bytes = 2 + (np.min_scalar_type(2 * int(weights.max())).itemsize if is_whole else 8)
    if len(np.unique(starts)) * FEWEST_PLACES * cell_bytes > room_bytes:
        starts, lengths = coarsen(starts, lengths, fine_from - HOURLY_MINUTES, DAY_MINUTES)
    slices, numbers = np.unique(starts * 2048 + lengths, return_inverse=True)
    count = max(
        room_bytes // (place_bytes + len(slices) * cell_bytes),
        (room_bytes - len(codes) * cell_bytes) // place_bytes,
        FEWEST_PLACES // 8,
    )
    loads, groups = np.bincount(codes, weights, len(places)), np.empty(len(places), np.int64)
    count, width = min(count, len(places)), places.shape[1]
    means, spreads, stack = (
        np.empty((count, width)),
        np.empty(count),
        np.empty((count + 1, 3), np.int64),
    )
    arrays: Any = places, variance, loads, np.arange(len(places)), stack, np.empty((3, width))
    arrays += groups, means, spreads
    count = _bisect(*arrays)
    cells, members = np.unique(numbers * count + groups[codes], return_inverse=True)
    starts, lengths = np.divmod(slices[cells // count], 2048)
    sums = np.bincount(members, weights).astype(float)
    return make_block(Cells(means[:count], spreads[:count], starts, lengths, cells % count, sums))


@direct
@kernel
def _bisect(
    places: Floats,
    variance: Floats,
    loads: Floats,
    order: Ints,
    stack: Ints,
    scratch: Floats,
    groups: Ints,
    means: Floats,
    spreads: Floats,
) -> int:
    """Cut the places in two, again and again, into at most `len(means)` groups. Return how many.

    Each half gets a share of the groups by its weight and its spread.
    """
    stack[0, 0], stack[0, 1], stack[0, 2] = 0, len(order), len(means)
    depth, count, mean = 1, 0, scratch[0]
    while depth:
        depth -= 1
        start, stop, budget = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        rows, middle, share = order[start:stop], 0, 0.5
        total = _find_mean(places, loads, rows, mean)
        if budget > 1 and len(rows) > 1:
            middle, share = _cut(places, loads, rows, mean, scratch[1], scratch[2])
        if 0 < middle < len(rows):
            left = max(
                1,
                min(
                    budget - 1, middle, max(int(share * budget + 0.5), budget - len(rows) + middle)
                ),
            )
            stack[depth, 1], stack[depth, 2] = start + middle, left
            stack[depth + 1, 0], stack[depth + 1, 1] = start + middle, stop
            stack[depth + 1, 2] = budget - left
            depth += 2
            continue
        copy(means[count], mean)
        spreads[count] = 0.0
        for row in rows:
            groups[row] = count
            apart = variance[row] + squared_distance(EUCLIDEAN, places[row], mean)
            spreads[count] += loads[row] / total * apart
        count += 1
    return count


@step
def _find_mean(places: Floats, loads: Floats, rows: Ints, mean: Floats) -> float:
    total = 0.0
    for axis in range(len(mean)):
        mean[axis] = 0.0
    for row in rows:
        total += loads[row]
        for axis in range(len(mean)):
            mean[axis] += loads[row] * (places[row, axis] - places[rows[0], axis])
    for axis in range(len(mean)):
        mean[axis] = places[rows[0], axis] + mean[axis] / total
    return total


@step
def _cut(
    places: Floats, loads: Floats, rows: Ints, mean: Floats, normal: Floats, turned: Floats
) -> tuple[int, float]:
    """Put the rows on one side of the mean first. Return their number, and their share."""
    for axis in range(len(mean)):
        normal[axis] = places[rows[0], axis] - places[rows[len(rows) // 2], axis]
        normal[axis] += (places[rows[-1], axis] - mean[axis]) / 3
    for _ in range(TURNS):
        for axis in range(len(mean)):
            turned[axis] = 0.0
        for row in rows:
            pull = math.copysign(loads[row], _find_side(places[row], mean, normal))
            for axis in range(len(mean)):
                turned[axis] += pull * (places[row, axis] - mean[axis])
        copy(normal, turned)
    middle, left, right, left_cost, right_cost = 0, 0.0, 0.0, 0.0, 0.0
    for at in range(len(rows)):
        row = rows[at]
        cost = loads[row] * math.sqrt(squared_distance(EUCLIDEAN, places[row], mean))
        if _find_side(places[row], mean, normal) < 0:
            rows[at] = rows[middle]
            rows[middle] = row
            middle, left, left_cost = middle + 1, left + loads[row], left_cost + cost
        else:
            right, right_cost = right + loads[row], right_cost + cost
    left, right = math.sqrt(left * left_cost), math.sqrt(right * right_cost)
    return middle, left / (left + right) if left + right > 0 else 0.5


@step
def _find_side(place: Floats, mean: Floats, normal: Floats) -> float:
    side = 0.0
    for axis in range(len(mean)):
        side += (place[axis] - mean[axis]) * normal[axis]
    return side
