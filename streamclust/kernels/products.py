"""An exact nearest-centre search for wide points, by a float32 matrix product.

The product, less a bound on its error, gives a lower bound on each squared distance. A centre wins
if its upper bound is below all the others' lower bounds. Any other point is *in doubt*, and gets a
full search. So how BLAS rounds decides how fast a search is, and never what it finds.

Coordinates are taken from the middle of the centres, in units of their spread, so data at 1e9 with
a spread of 1 loses nothing.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, Singles, frozen
from streamclust.kernels.jit import direct, inline, kernel, unordered

NARROWEST = 24  # In fewer dimensions a full search is as quick.
FEW_ROWS = 4  # So many are multiplied here, as a call to BLAS would take longer.
CACHED_NUMBERS = 1 << 17  # of the points that are multiplied at once
FEWEST_BLOCK_ROWS = 256
ORIGIN_ROWS = 16
MAX_SCALE, MAX_SPHERE_SCALE = 1e90, 1e4  # Beyond these, float64's own rounding would count.
MAX_LENGTH = 1e30  # squared and scaled. A longer point or centre could overflow.
MAX_RAW_LENGTH = 1e199  # squared. A longer point may have a coordinate that is refused.
IN_DOUBT = -1


class Screen(NamedTuple):
    """The centres as the product takes them."""

    origin: Floats
    singles: Singles  # from the origin, and scaled
    floors: Singles  # their squared lengths, less the error
    scale: float
    error: float  # at most, as a share of the two squared lengths


class Search:
    """Finds the nearest of some centres, which must not change. Any thread may call it."""

    def __init__(self, space: int, centers: Floats) -> None:
        self.space, self.centers = space, centers
        is_suited = len(centers) and centers.shape[1] >= NARROWEST and space != geometry.MANHATTAN
        self.screen = _make_screen(space, centers) if is_suited else None

    @functools.cached_property
    def _blocks(self) -> Floats:
        return geometry.as_blocks(self.centers)

    def nearest(self, points: Floats) -> Ints:
        """Return the position of the centre nearest to each embedded point."""
        if self.screen is None:
            return search_in_full(self.space, self._blocks, len(self.centers), points)
        slots, doubts = self.shortlist(frozen(points))
        if doubts:
            rows = np.flatnonzero(slots == IN_DOUBT)
            slots[rows] = search_in_full(self.space, self._blocks, len(self.centers), points[rows])
        return slots

    def shortlist(self, points: NDArray[Any]) -> tuple[Ints, int]:
        """Return each point's nearest centre or `IN_DOUBT`, and the number in doubt.

        The points are contiguous, in float32 or float64. They need not be checked, since a bad one
        is in doubt, and on a sphere they need not have the length 1.
        """
        screen, (count, width) = self.screen, points.shape
        assert screen
        slots, is_sphere = np.empty(count, np.int64), self.space == geometry.SPHERE
        if count <= FEW_ROWS:
            scratch = np.empty(width + len(screen.floors), np.float32)
            return slots, _SEARCH_FEW[points.itemsize](*screen, is_sphere, points, scratch, slots)
        rows, doubts = min(count, max(CACHED_NUMBERS // width, FEWEST_BLOCK_ROWS)), 0
        singles, lengths = np.empty((rows, width), np.float32), np.empty(rows)
        products = np.empty((rows, len(screen.floors)), np.float32)
        with np.errstate(all="ignore"):
            for start in range(0, count, rows):
                size = len(block := points[start : start + rows])
                _SHRINK_ROWS[points.itemsize](screen, is_sphere, block, singles, lengths)
                np.matmul(singles[:size], screen.singles.T, out=products[:size])
                doubts += _pick_rows(screen, products, lengths, slots[start : start + size])
        return slots, doubts


def search_in_full(space: int, blocks: Floats, count: int, points: Floats) -> Ints:
    slots = np.empty(len(points), np.int64)
    geometry.find_nearest(space, blocks, count, frozen(points), slots)
    return slots


def _make_screen(space: int, centers: Floats) -> Screen | None:
    some = np.sort(centers[:: -(-len(centers) // ORIGIN_ROWS)], axis=0)
    offsets = centers - (origin := some[len(some) // 2].copy())
    lengths = np.einsum("ij,ij->i", offsets, offsets)
    most = MAX_SPHERE_SCALE if space == geometry.SPHERE else MAX_SCALE
    scale = 1 / max(math.sqrt(np.sort(lengths)[len(lengths) // 2]), 1 / most)
    if lengths.max() > MAX_LENGTH / scale**2 or np.abs(origin).max() > 1e90:
        return None
    error = (centers.shape[1] + 32) * 2.0**-23
    floors = (lengths * (scale**2 * (1 - error))).astype(np.float32)
    return Screen(origin, (offsets * scale).astype(np.float32), floors, scale, error)


@unordered
def _dot(a: Singles, b: Singles) -> float:
    total = np.float32(0)
    for axis in range(len(a)):
        total += a[axis] * b[axis]
    return float(total)


@unordered
def _squared_length(point: NDArray[Any]) -> float:
    total = 0.0
    for axis in range(len(point)):
        total += np.float64(point[axis]) * np.float64(point[axis])
    return total


@inline
def _shrink(screen: Screen, is_sphere: bool, point: NDArray[Any], singles: Singles) -> float:
    """Write a point as the product takes it, and return its squared length or else NaN."""
    raw = _squared_length(point) if is_sphere or screen.scale < 1e-80 else 1.0
    factor = 1 / math.sqrt(raw) if is_sphere else 1.0
    for axis in range(len(point)):
        singles[axis] = (point[axis] * factor - screen.origin[axis]) * screen.scale
    return _dot(singles, singles) if 1 / MAX_RAW_LENGTH < raw < MAX_RAW_LENGTH else math.nan


@inline
def _pick(screen: Screen, products: Singles, length: float) -> int:
    best, least, second = 0, np.float32(np.inf), np.float32(np.inf)
    for slot in range(len(products)):
        bound = screen.floors[slot] - np.float32(2) * products[slot]
        best = slot if bound < least else best
        least, second = min(least, bound), min(second, max(least, bound))
    margin = 2.5 * screen.error * (length + screen.floors[best]) + 1e-9
    return best if length < MAX_LENGTH and second - least > margin else IN_DOUBT


@kernel
def _shrink_rows(
    screen: Screen, is_sphere: bool, points: NDArray[Any], singles: Singles, lengths: Floats
) -> None:
    for row in range(len(points)):
        lengths[row] = _shrink(screen, is_sphere, points[row], singles[row])


@direct
@kernel
def _pick_rows(screen: Screen, products: Singles, lengths: Floats, slots: Ints) -> int:
    doubts = 0
    for row in range(len(slots)):
        slots[row] = _pick(screen, products[row], lengths[row])
        doubts += slots[row] == IN_DOUBT
    return doubts


@kernel
def _search_few(
    origin: Floats,
    centers: Singles,
    floors: Singles,
    scale: float,
    error: float,
    is_sphere: bool,
    points: NDArray[Any],
    scratch: Singles,
    slots: Ints,
) -> int:
    """It takes the screen's fields, which are quicker to pass than the tuple."""
    screen, doubts = Screen(origin, centers, floors, scale, error), 0
    singles, products = scratch[: len(origin)], scratch[len(origin) :]
    for row in range(len(points)):
        length = _shrink(screen, is_sphere, points[row], singles)
        for slot in range(len(products)):
            products[slot] = _dot(singles, centers[slot])
        slots[row] = _pick(screen, products, length)
        doubts += slots[row] == IN_DOUBT
    return doubts


# By the size of a coordinate, since a direct call has one type.
_SHRINK_ROWS = {size: direct(_shrink_rows) for size in (4, 8)}
_SEARCH_FEW = {size: direct(_search_few) for size in (4, 8)}
