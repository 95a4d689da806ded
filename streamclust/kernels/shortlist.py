"""An exact nearest-centre search that does most of its work in float32.

For a strip of points, float32 dot products give a lower bound on the squared distance to every
centre. The centre with the least bound is then measured in float64. If the other bounds are all
above that squared distance, it is the answer, to the bit that `geometry.nearest` gives. Otherwise
the caller searches in full. So float32 decides how fast a search is, and never what it finds.

Coordinates are taken from one of the centres, and scaled by their largest. So data at 1e9 with a
spread of 1 loses nothing, and nothing overflows.
"""

from typing import Any, NamedTuple

import numpy as np

from streamclust.kernels import geometry, simd, strips
from streamclust.kernels.arrays import Floats, Ints, Records, Singles, aligned
from streamclust.kernels.jit import inline, step
from streamclust.kernels.simd import LANES
from streamclust.kernels.strips import QUAD

TILE = 5  # centres at once. Their sums and a column of the strip fit AVX2's sixteen registers.
ROUNDING = 2.0**-23  # at most, for each product, as a share of the two squared lengths
MAX_SCALE = 1e140
MAX_SQUARED_LENGTH = 1e30  # once scaled. A longer point could overflow.
MAX_APPENDED = 100.0  # likewise, for a centre

_TALLY = np.dtype([("is_fresh", "<i8"), ("origin", "<i8"), ("scale", "<f8")])


class Shortlist(NamedTuple):
    """A float32 copy of some centres, and scratch space for one strip. It is only a cache."""

    tally: Records
    tiles: Singles  # by tile: -2 times the centres, axis by axis, and then their squared lengths
    strip: Singles  # axis by axis
    lengths: Floats  # each point's squared distance to the origin


def new_shortlist(capacity: int, width: int) -> Shortlist:
    """Return one with room for `capacity` centres. It must be filled before a search."""
    return Shortlist(
        np.zeros(1, _TALLY),
        np.empty(-(-capacity // TILE) * TILE * (width + 1), np.float32),
        aligned(width * LANES, np.float32),
        np.empty(LANES),
    )


@step
def fill(short: Shortlist, centers: Floats, count: int, origin: int) -> None:
    """Copy the centres. Most points should lie near the one in the row `origin`."""
    largest = 0.0
    for row in range(count):
        largest = max(
            largest, geometry.squared_distance(geometry.EUCLIDEAN, centers[row], centers[origin])
        )
    tally = short.tally[0]
    tally.is_fresh, tally.origin, tally.scale = 1, origin, min(1 / np.sqrt(largest), MAX_SCALE)
    _copy_rows(short, centers, 0, count)


@step
def append(short: Shortlist, centers: Floats, row: int) -> None:
    """Copy a new last centre. One that is too far out for the scale calls for a `fill`."""
    tally = short.tally[0]
    if tally.is_fresh:
        squared = geometry.squared_distance(geometry.EUCLIDEAN, centers[row], centers[tally.origin])
        tally.is_fresh = tally.scale * tally.scale * squared <= MAX_APPENDED
        _copy_rows(short, centers, row, row + 1)


@step
def _copy_rows(short: Shortlist, centers: Floats, first: int, count: int) -> None:
    """The rest of the last tile never wins."""
    width, scale, origin = centers.shape[1], short.tally[0].scale, centers[short.tally[0].origin]
    for row in range(first, (count + TILE - 1) // TILE * TILE):
        start, center = row // TILE * TILE * (width + 1) + row % TILE, centers[min(row, count - 1)]
        for axis in range(width):
            short.tiles[start + axis * TILE] = -2 * scale * (center[axis] - origin[axis])
        squared = scale * scale * geometry.squared_distance(geometry.EUCLIDEAN, center, origin)
        short.tiles[start + width * TILE] = squared * _discount(width) if row < count else np.inf


@step
def search(
    short: Shortlist,
    centers: Floats,
    count: int,
    points: Floats,
    rows: Ints,
    slots: Ints,
    squares: Floats,
) -> None:
    """Write some rows' nearest centres and squared distances, with a slot of -1 where in doubt.

    `slots` and `squares` must have room for whole strips.
    """
    width, tally, mask = points.shape[1], short.tally[0], geometry.number_mask(count)
    for first in range(0, len(rows), LANES):
        for lane in range(0, LANES, QUAD):
            _lay_out(short, lane, points, _starts(rows, first + lane, len(rows), width), centers)
        ranking = _rank_centers(short, count, width)
        strips.store_numbers(slots, first, ranking)
        for at in range(first, first + LANES, QUAD):
            own, chosen = _starts(rows, at, len(rows), width), _starts(slots, at, len(slots), width)
            simd.store(squares, at, _measure(points, own, centers, chosen))
        found, second = simd.load(squares, first), strips.widened(ranking[1])
        simd.store(squares, first, strips.as_searched(found, mask))
        doubts = _find_doubts(found, second, simd.load(short.lengths, 0), tally.scale, width)
        while doubts:
            slots[first + simd.first_of(doubts)] = -1
            doubts &= doubts - 1


@inline
def _starts(rows: Ints, at: int, count: int, width: int) -> tuple[int, int, int, int]:
    """Return where four rows start. The last of `count` stands in for those beyond it."""
    if at + QUAD <= count:
        return rows[at] * width, rows[at + 1] * width, rows[at + 2] * width, rows[at + 3] * width
    last = count - 1
    a, b, c = rows[min(at, last)], rows[min(at + 1, last)], rows[min(at + 2, last)]
    return a * width, b * width, c * width, rows[last] * width


@step
def _discount(width: int) -> float:
    """Squared lengths are multiplied by this, which makes up for all rounding in a bound."""
    return 1 - (width + 8) * ROUNDING


@inline
def _lay_out(short: Shortlist, lane: int, points: Floats, starts: Any, centers: Floats) -> None:
    """Put a quad in the strip, from `lane` on."""
    width, scale, strip = points.shape[1], short.tally[0].scale, short.strip
    at = short.tally[0].origin * width
    origin, even, odd = (at, at, at, at), strips.zeros(), strips.zeros()
    for axis in range(0, width - 3, 4):
        a, b, c, d = strips.four_columns(points, starts, centers, origin, axis)
        simd.store(strip, axis * LANES + lane, strips.narrowed(a, scale))
        simd.store(strip, (axis + 1) * LANES + lane, strips.narrowed(b, scale))
        simd.store(strip, (axis + 2) * LANES + lane, strips.narrowed(c, scale))
        simd.store(strip, (axis + 3) * LANES + lane, strips.narrowed(d, scale))
        even = simd.add_squares(simd.add_squares(even, a), c)
        odd = simd.add_squares(simd.add_squares(odd, b), d)
    for axis in range(width & ~3, width):
        offsets = strips.column(points, starts, centers, origin, axis)
        simd.store(strip, axis * LANES + lane, strips.narrowed(offsets, scale))
        even = simd.add_squares(even, offsets)
    simd.store(short.lengths, lane, simd.added(even, odd))


@inline
def _rank_centers(short: Shortlist, count: int, width: int) -> Any:
    """Rank the centres by their squared distances, less each point's own squared length."""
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
def _measure(points: Floats, starts: Any, centers: Floats, chosen: Any) -> Any:
    """Return a quad's squared distances to its centres, summed in the order of a full search."""
    width, total = points.shape[1], strips.zeros()
    for axis in range(0, width - 3, 4):
        a, b, c, d = strips.four_columns(points, starts, centers, chosen, axis)
        total = simd.add_squares(simd.add_squares(total, a), b)
        total = simd.add_squares(simd.add_squares(total, c), d)
    for axis in range(width & ~3, width):
        total = simd.add_squares(total, strips.column(points, starts, centers, chosen, axis))
    return total


@inline
def _find_doubts(found: Any, second: Any, lengths: Any, scale: float, width: int) -> int:
    """Return a bit for each point whose second-least bound is not above what was found."""
    lengths = simd.scaled(lengths, scale * scale)
    bound = simd.added(second, simd.scaled(lengths, _discount(width)))
    # A full search takes squared distances that differ only in their low bits, or that underflow,
    # for equal.
    excess = simd.added(simd.scaled(found, scale * scale * (1 + 1e-6)), simd.scaled(bound, -1.0))
    is_clear = simd.at_most(excess, -1e-30 - 1e-290 * scale * scale)
    return int(~(is_clear & simd.at_most(lengths, MAX_SQUARED_LENGTH)) & ((1 << LANES) - 1))
