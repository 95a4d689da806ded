"""Compiled distances and nearest-centre searches, on points that a `Metric` has embedded.

Searches compare squared distances between embedded points. `unit_cost` turns one into the cost of
one unit of demand, and `distance` into the metric's exact distance. They differ only on a sphere,
where `unit_cost` is the chord and `distance` the arc, both on radius 1.

*Blocks* hold centres for a search, `LANES` to a block and coordinate by coordinate. A free lane
holds infinity, so that it never wins.
"""

import math
from typing import Any

import numpy as np

from streamclust.kernels import simd
from streamclust.kernels.arrays import Floats, Ints, aligned, frozen
from streamclust.kernels.jit import direct, inline, kernel, step
from streamclust.kernels.simd import LANES

EUCLIDEAN, MANHATTAN, SPHERE, SQUARED = range(4)
WIDE = 64  # Above this many dimensions, other loops are faster.

_ARCSINE = np.array([math.comb(2 * n, n) / 4**n / (2 * n + 1) for n in range(24)])
_SHORT_CHORD = 0.25  # about 1,600 km. Eight terms of the series are enough for it.


@inline
def squared_distance(space: int, a: Floats, b: Floats) -> float:
    """Return the squared length between two embedded points, which is what searches compare.

    The length is L1 for `MANHATTAN`, and Euclidean otherwise.
    """
    if len(a) > WIDE:
        return _wide_squared_distance(space, a, b)
    total = 0.0
    if space == MANHATTAN:
        for axis in range(len(a)):
            total += abs(a[axis] - b[axis])
        return total * total
    for axis in range(len(a)):
        total += (a[axis] - b[axis]) * (a[axis] - b[axis])
    return total


@step
def _wide_squared_distance(space: int, a: Floats, b: Floats) -> float:
    sums, whole = simd.filled(0.0), len(a) - len(a) % LANES
    for start in range(0, whole, LANES):
        if space == MANHATTAN:
            sums = simd.add_magnitudes(sums, simd.differences(a, b, start))
        else:
            sums = simd.add_squares(sums, simd.differences(a, b, start))
    total: float = simd.summed(sums)
    for axis in range(whole, len(a)):
        total += abs(a[axis] - b[axis]) if space == MANHATTAN else (a[axis] - b[axis]) ** 2
    return total * total if space == MANHATTAN else total


@step
def unit_cost(space: int, squared: float) -> float:
    """Return the cost of one unit of weight: the square root, or for `SQUARED` the square itself.

    On a sphere this is the chord, which is cheaper to compute than the arc.
    """
    return squared if space == SQUARED else math.sqrt(squared)


@step
def distance(space: int, squared: float) -> float:
    """Return the metric's exact distance: the arc on a sphere, and otherwise `unit_cost`."""
    if space == SPHERE:
        return 2 * math.asin(min(1.0, math.sqrt(squared) / 2))
    return unit_cost(space, squared)


@inline
def quick_distance(space: int, squared: float) -> float:
    """Return `distance`, to within rounding. It is quicker for short arcs."""
    if space == SPHERE and squared <= _SHORT_CHORD**2:
        return 2 * _short_arcsine(math.sqrt(squared) / 2)
    return distance(space, squared)


@kernel
def bend_chords(lengths: Floats, radius: float) -> None:
    """Turn chords of the unit sphere into arcs, by series that vector instructions can take."""
    long_ones = 0
    for row in range(len(lengths)):
        long_ones += lengths[row] > _SHORT_CHORD
    if not long_ones:
        for row in range(len(lengths)):
            lengths[row] = 2 * radius * _short_arcsine(lengths[row] / 2)
        return
    for row in range(len(lengths)):
        sine = min(lengths[row] / 2, 1.0)
        angle = _arcsine(math.sqrt((1 - sine) / 2) if sine > 0.5 else sine)
        angle = math.pi / 2 - 2 * angle if sine > 0.5 else angle
        angle = angle if lengths[row] > _SHORT_CHORD else _short_arcsine(sine)
        lengths[row] = 2 * radius * angle if lengths[row] < np.inf else np.inf


@inline
def _short_arcsine(sine: float) -> float:
    square = sine * sine
    return sine * _eight_terms(square, 0)


@inline
def _arcsine(sine: float) -> float:
    """It is for sines up to a half."""
    square = sine * sine
    shift = (square * square) * (square * square) * (square * square) * (square * square)
    high = _eight_terms(square, 8) + shift * _eight_terms(square, 16)
    return sine * (_eight_terms(square, 0) + shift * high)


@inline
def _eight_terms(x: float, at: int) -> float:
    # A loop here would keep the loop around it from using vector instructions.
    terms = _ARCSINE
    low = terms[at] + x * (terms[at + 1] + x * (terms[at + 2] + x * terms[at + 3]))
    high = terms[at + 4] + x * (terms[at + 5] + x * (terms[at + 6] + x * terms[at + 7]))
    return float(low + (x * x) * (x * x) * high)


@inline
def copy(target: Floats, source: Floats) -> None:
    whole = len(source) - len(source) % LANES
    for start in range(0, whole, LANES):
        simd.store(target, start, simd.load(source, start))
    for axis in range(whole, len(source)):
        target[axis] = source[axis]


@inline
def blend(target: Floats, source: Floats, share: float) -> None:
    """Move `target` a share of the way to `source`. Equal coordinates stay exact."""
    whole = len(source) - len(source) % LANES
    for start in range(0, whole, LANES):
        moves = simd.scaled(simd.differences(source, target, start), share)
        simd.store(target, start, simd.added(simd.load(target, start), moves))
    for axis in range(whole, len(source)):
        target[axis] += share * (source[axis] - target[axis])


@step
def project(space: int, point: Floats) -> bool:
    """Scale a mean onto the unit sphere, if the space is one. Return False for the origin."""
    if space != SPHERE:
        return True
    squared = 0.0
    for value in point:
        squared += value * value
    if squared < 1e-24:
        return False
    if abs(squared - 1) > 1e-14:
        for axis in range(len(point)):
            point[axis] /= math.sqrt(squared)
    return True


def blocks_for(count: int) -> int:
    return -(-count // LANES)


def free_blocks(count: int, width: int) -> Floats:
    (blocks := aligned(count * width * LANES, np.float64)).fill(np.inf)
    return blocks.reshape(count, width, LANES)


def as_blocks(points: Floats, capacity: int = 0) -> Floats:
    """Lay points out for a search, with free lanes for `capacity` points in all."""
    blocks = free_blocks(blocks_for(max(len(points), capacity)), points.shape[1])
    _place_all(blocks, frozen(points))
    return blocks


def from_blocks(blocks: Floats, slots: Ints) -> Floats:
    return blocks[slots // LANES, :, slots % LANES]


@inline
def place(blocks: Floats, slot: int, point: Floats) -> None:
    block, lane = np.uint64(slot // LANES), np.uint64(slot % LANES)  # Unsigned indices are quicker.
    for axis in range(len(point)):
        blocks[block, axis, lane] = point[axis]


@direct
@kernel
def _place_all(blocks: Floats, points: Floats) -> None:
    for slot in range(len(points)):
        place(blocks, slot, points[slot])


@step
def vacate(blocks: Floats, slot: int) -> None:
    for axis in range(blocks.shape[1]):
        blocks[slot // LANES, axis, slot % LANES] = np.inf


@inline
def block_squares(space: int, blocks: Floats, block: int, point: Floats) -> Any:
    start = block * len(point) * LANES
    total = simd.filled(0.0)
    if space == MANHATTAN:
        for axis in range(len(point)):
            offsets = simd.offsets(blocks, start + axis * LANES, point[axis])
            total = simd.add_magnitudes(total, offsets)
        return simd.add_squares(simd.filled(0.0), total)
    if len(point) <= 3:
        # Maps and planes are the common case, and a loop's overhead would double their time.
        total = simd.add_squares(total, simd.offsets(blocks, start, point[0]))
        if len(point) > 1:
            total = simd.add_squares(total, simd.offsets(blocks, start + LANES, point[1]))
        if len(point) > 2:
            total = simd.add_squares(total, simd.offsets(blocks, start + 2 * LANES, point[2]))
        return total
    for axis in range(len(point)):
        total = simd.add_squares(total, simd.offsets(blocks, start + axis * LANES, point[axis]))
    return total


@step
def number_mask(slots: int) -> int:
    """Return the mask of the low bits in which a search stores one of `slots` numbers."""
    mask = 255
    while mask < slots - 1:
        mask = 2 * mask + 1
    return mask


@inline
def nearest(space: int, blocks: Floats, count: int, point: Floats) -> tuple[int, float]:
    """Return the slot of the nearest of `count` centres, and its squared distance or infinity."""
    mask = number_mask(count)
    least = simd.filled(np.inf)
    for block in range((count + LANES - 1) // LANES):
        squares = block_squares(space, blocks, block, point)
        least = simd.keep_least(least, squares, block * LANES, mask)
    found: tuple[int, float] = simd.winner(least, mask)
    return found


@step
def all_squares(space: int, blocks: Floats, count: int, point: Floats, squares: Floats) -> None:
    """Write the squared distance to each centre. `squares` must cover the whole last block."""
    for block in range((count + LANES - 1) // LANES):
        simd.store(squares, block * LANES, block_squares(space, blocks, block, point))


@direct
@kernel
def find_nearest(space: int, blocks: Floats, count: int, points: Floats, slots: Ints) -> None:
    for row in range(len(points)):
        slots[row] = nearest(space, blocks, count, points[row])[0]


@kernel
def measure_all(
    space: int,
    centers: Floats,
    blocks: Floats,
    variance: Floats,
    squares: Floats,
    unit_costs: Floats,
) -> None:
    for row in range(len(centers)):
        all_squares(space, blocks, len(variance), centers[row], squares)
        line = unit_costs[row]
        for column in range(len(variance)):
            line[column] = unit_cost(space, squares[column] + variance[column])


@kernel
def measure_pairs(
    space: int, a: Floats, b: Floats, rows: Ints, slots: Ints, variance: Floats, unit_costs: Floats
) -> None:
    for at in range(len(rows)):
        unit_costs[at] = unit_cost(
            space, squared_distance(space, a[rows[at]], b[slots[at]]) + variance[rows[at]]
        )
