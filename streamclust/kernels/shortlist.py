"""An exact nearest-centre search that does most of its work in float32.

For a strip of points, float32 dot products give a lower bound on the gap to every centre. The
centre with the least bound is then measured in float64. If the other bounds are all above that gap,
it is the answer, to the bit that `geometry.nearest` gives. Otherwise the caller searches in full.
So float32 decides how fast a search is, and never what it finds.

Coordinates are taken from one of the centres, and scaled by their largest. So data at 1e9 with a
spread of 1 loses nothing, and nothing overflows.
"""

from typing import Any, NamedTuple

import numpy as np

from streamclust.kernels import geometry, simd, strips
from streamclust.kernels.arrays import Floats, Ints, Records, Singles, aligned
from streamclust.kernels.jit import inline, step
from streamclust.kernels.simd import LANES
from streamclust.kernels.strips import AXES

TILE = 5  # centres at once. Their sums and a column of the strip fit AVX2's sixteen registers.
ROUNDING = 2.0**-23  # at most, for each product, as a share of the two squared lengths
MAX_SCALE = 1e140
MAX_SQUARED_LENGTH = 1e30  # once scaled. A longer point could overflow.

_TALLY = np.dtype([("is_fresh", "<i8"), ("origin", "<i8"), ("scale", "<f8")])


class Shortlist(NamedTuple):
    """A float32 copy of some centres, and scratch space for one strip. It is only a cache."""

    tally: Records
    tiles: Singles  # by tile: -2 times the centres, axis by axis, and then their squared lengths
    strip: Singles  # axis by axis
    starts: Ints  # of the strip's points, and then of a centre for each
    slots: Ints
    gaps: Floats


def new_shortlist(capacity: int, width: int) -> Shortlist:
    """Return one with room for `capacity` centres. It must be filled before a search."""
    return Shortlist(
        np.zeros(1, _TALLY),
        np.empty(-(-capacity // TILE) * TILE * (width + 1), np.float32),
        aligned(width * LANES, np.float32),
        np.empty(2 * LANES, np.int64),
        np.empty(LANES, np.int64),
        np.empty(LANES),
    )


@step
def fill(short: Shortlist, centers: Floats, count: int, origin: int) -> None:
    """Copy the centres. Most points should lie near the one in the row `origin`."""
    width, largest = centers.shape[1], 0.0
    for row in range(count):
        largest = max(largest, geometry.gap(geometry.EUCLIDEAN, centers[row], centers[origin]))
    scale = min(1 / np.sqrt(largest), MAX_SCALE)
    for row in range((count + TILE - 1) // TILE * TILE):
        start, center = row // TILE * TILE * (width + 1) + row % TILE, centers[min(row, count - 1)]
        for axis in range(width):
            short.tiles[start + axis * TILE] = -2 * scale * (center[axis] - centers[origin, axis])
        squared = scale * scale * geometry.gap(geometry.EUCLIDEAN, center, centers[origin])
        short.tiles[start + width * TILE] = squared * _discount(width) if row < count else np.inf
    tally = short.tally[0]
    tally.is_fresh, tally.origin, tally.scale = 1, origin, scale


@step
def search(
    short: Shortlist,
    centers: Floats,
    count: int,
    points: Floats,
    rows: Ints,
    slots: Ints,
    gaps: Floats,
) -> None:
    """Write the nearest centre of some rows and its gap, or a slot of -1 where it is in doubt."""
    width, tally, mask = points.shape[1], short.tally[0], geometry.number_mask(count)
    for first in range(0, len(rows), LANES):
        for lane in range(LANES):
            short.starts[lane] = rows[min(first + lane, len(rows) - 1)] * width
            short.starts[LANES + lane] = tally.origin * width
        lengths = simd.scaled(_lay_out(short, points, centers, tally.scale), tally.scale**2)
        ranking = _rank_centers(short, count, width)
        strips.store_numbers(short.starts, LANES, ranking, width)
        strips.store_numbers(short.slots, 0, ranking, 1)
        found = _measure(short, points, centers)
        simd.store(short.gaps, 0, strips.as_searched(found, mask))
        sure = _find_sure(found, strips.widened(ranking[1]), lengths, tally.scale, width)
        for lane in range(min(LANES, len(rows) - first)):
            slots[first + lane] = short.slots[lane] if sure >> lane & 1 else -1
            gaps[first + lane] = short.gaps[lane]


@step
def _discount(width: int) -> float:
    """Squared lengths are multiplied by this, which makes up for all rounding in a bound."""
    return 1 - (width + 8) * ROUNDING


@inline
def _lay_out(short: Shortlist, points: Floats, centers: Floats, scale: float) -> Any:
    """Fill the strip, and return each point's gap to the origin."""
    width, total = points.shape[1], simd.filled(0.0)
    for axis in range(0, width - AXES + 1, AXES):
        a, b, c, d = strips.four_columns(points, centers, short.starts, axis)
        simd.store(short.strip, axis * LANES, strips.narrowed(a, scale))
        simd.store(short.strip, (axis + 1) * LANES, strips.narrowed(b, scale))
        simd.store(short.strip, (axis + 2) * LANES, strips.narrowed(c, scale))
        simd.store(short.strip, (axis + 3) * LANES, strips.narrowed(d, scale))
        total = _add_four_squares(total, a, b, c, d)
    for axis in range(width - width % AXES, width):
        offsets = strips.column(points, centers, short.starts, axis)
        simd.store(short.strip, axis * LANES, strips.narrowed(offsets, scale))
        total = simd.add_squares(total, offsets)
    return total


@inline
def _rank_centers(short: Shortlist, count: int, width: int) -> Any:
    """Rank the centres by their gaps, less each point's own squared length."""
    ranking, tiles = strips.no_ranking(), short.tiles
    for first in range(0, count, TILE):
        at = first * (width + 1) + width * TILE
        a, b = strips.repeated(tiles, at), strips.repeated(tiles, at + 1)
        c, d = strips.repeated(tiles, at + 2), strips.repeated(tiles, at + 3)
        e = strips.repeated(tiles, at + 4)
        for axis in range(width):
            column, at = strips.load(short.strip, axis * LANES), first * (width + 1) + axis * TILE
            a = strips.add_products(a, column, strips.repeated(tiles, at))
            b = strips.add_products(b, column, strips.repeated(tiles, at + 1))
            c = strips.add_products(c, column, strips.repeated(tiles, at + 2))
            d = strips.add_products(d, column, strips.repeated(tiles, at + 3))
            e = strips.add_products(e, column, strips.repeated(tiles, at + 4))
        ranking = strips.rank(strips.rank(ranking, a, first), b, first + 1)
        ranking = strips.rank(strips.rank(ranking, c, first + 2), d, first + 3)
        ranking = strips.rank(ranking, e, first + 4)
    return ranking


@inline
def _measure(short: Shortlist, points: Floats, centers: Floats) -> Any:
    """Return each point's gap to its chosen centre, summed in the order of a full search."""
    width, total = points.shape[1], simd.filled(0.0)
    for axis in range(0, width - AXES + 1, AXES):
        a, b, c, d = strips.four_columns(points, centers, short.starts, axis)
        total = _add_four_squares(total, a, b, c, d)
    for axis in range(width - width % AXES, width):
        total = simd.add_squares(total, strips.column(points, centers, short.starts, axis))
    return total


@inline
def _add_four_squares(total: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return simd.add_squares(simd.add_squares(simd.add_squares(simd.add_squares(total, a), b), c), d)


@inline
def _find_sure(found: Any, second: Any, lengths: Any, scale: float, width: int) -> int:
    """Return a bit for each point whose second-least bound is above the gap that was found."""
    bound = simd.added(second, simd.scaled(lengths, _discount(width)))
    # A full search takes gaps that differ only in their low bits, or that underflow, for equal.
    excess = simd.added(simd.scaled(found, scale * scale * (1 + 1e-6)), simd.scaled(bound, -1.0))
    is_clear = simd.at_most(excess, -1e-30 - 1e-290 * scale * scale)
    return int(is_clear & simd.at_most(lengths, MAX_SQUARED_LENGTH))
