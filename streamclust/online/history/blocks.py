"""A block of history, which never changes once it is made.

It has *places*, rounded to a grid that is far finer than their spacing, and *cells*, each a weight
at a place. The cells are sorted into *slices* of time, which are counted in minutes since 1970.
"""

import functools
import hashlib
import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamclust.core import envelope
from streamclust.kernels.arrays import Floats, Ints
from streamclust.metrics import METRICS, Metric

QUARTER, DAY_MINUTES = 15, 1440  # Every time zone's hours begin on a quarter.
SPACING_POINTS = 128
STEPS_PER_SPACING = 64  # between a place and its nearest neighbour among those

_DTYPES = {"|u1", "<u2", "<u4", "<u8", "<i8", "<f4", "<f8"}


class Cells(NamedTuple):
    """A block's content in plain arrays."""

    places: Floats  # embedded
    variance: Floats  # by place, or empty
    starts: Ints  # These four are by cell.
    lengths: Ints
    codes: Ints  # rows of `places`
    weights: Floats


@dataclass(frozen=True, eq=False)
class Block:
    """Some cells, in the narrowest types that hold them."""

    grid: Floats  # the step, and then the origin
    steps: NDArray[Any]  # axes x places
    variance: NDArray[Any]
    starts: Ints  # These three are by slice.
    lengths: NDArray[Any]
    sizes: NDArray[Any]
    codes: NDArray[Any]  # by cell. Empty: each has the place of its own number.
    weights: NDArray[Any]  # by cell. Empty: each weighs 1.

    @functools.cached_property
    def nbytes(self) -> int:
        return sum(getattr(self, one.name).nbytes for one in fields(self))

    @functools.cached_property
    def name(self) -> str:
        return hashlib.blake2b(self.to_bytes(), digest_size=12).hexdigest()

    def places(self) -> Floats:
        places = np.empty(self.steps.shape[::-1])
        np.multiply(self.steps.T, self.grid[0], out=places)
        places += self.grid[1:]
        return places

    def nearest(self, metric: Metric, centers: Floats, digest: bytes) -> NDArray[Any]:
        """Return each place's nearest centre. It is kept until their `digest` changes."""
        known = vars(self).get("_nearest")
        if not known or known[0] != digest:
            known = vars(self)["_nearest"] = (
                digest,
                _narrowed(metric.nearest(self.places(), centers)),
            )
        slots: NDArray[Any] = known[1]
        return slots

    def cells(self) -> Cells:
        count = int(self.sizes.sum())
        return Cells(
            self.places(),
            self.variance.astype(float),
            np.repeat(self.starts, self.sizes.astype(np.int64)),
            np.repeat(self.lengths.astype(np.int64), self.sizes.astype(np.int64)),
            self.codes.astype(np.int64) if len(self.codes) else np.arange(count),
            self.weights.astype(float) if len(self.weights) else np.ones(count),
        )

    def to_bytes(self) -> bytes:
        arrays = (getattr(self, one.name) for one in fields(self))
        return envelope.pack([[one.dtype.str, one.shape, one.tobytes()] for one in arrays])


def load_block(data: bytes, name: str) -> Block:
    stored = envelope.unpack(data)
    if not _DTYPES.issuperset(dtype for dtype, _, _ in stored):
        raise ValueError("unknown type")
    arrays: list[Any] = [np.frombuffer(raw, dtype).reshape(shape) for dtype, shape, raw in stored]
    if (block := Block(*arrays)).name != name:
        raise ValueError("the block is not the one that was stored")
    return block


def make_block(cells: Cells) -> Block:
    """The cells must be sorted by their slices."""
    places, variance, starts, lengths, codes, weights = cells
    is_first = np.ones(len(starts), np.bool_)
    is_first[1:] = (starts[1:] != starts[:-1]) | (lengths[1:] != lengths[:-1])
    firsts, axes = np.flatnonzero(is_first), np.ascontiguousarray(places.T)
    origin = axes.min(axis=1)
    step = _choose_step(places, float((axes.max(axis=1) - origin).max()))
    is_whole = weights.max() < 2**32 and (weights == np.rint(weights)).all()
    is_plain = len(codes) == len(places) and (codes == np.arange(len(codes))).all()
    return Block(
        np.append(step, origin),
        _narrowed(np.rint((axes - origin[:, None]) / step)),
        variance.astype(np.float32 if variance.max(initial=0) < 1e38 else float),
        starts[firsts],
        _narrowed(lengths[firsts]),
        _narrowed(np.diff(firsts, append=len(starts))),
        _narrowed(codes[: 0 if is_plain else None]),
        _narrowed(weights[: 0 if (weights == 1).all() else None]) if is_whole else weights.copy(),
    )


def coarsen(starts: Ints, lengths: Ints, before: int, length: int) -> tuple[Ints, Ints]:
    """Return slices of which those before some minute are at least `length` long."""
    is_old = (starts < before // length * length) & (lengths < length)
    return np.where(is_old, starts // length * length, starts), np.where(is_old, length, lengths)


def _choose_step(places: Floats, extent: float) -> float:
    """Return a power of two. Among many axes the roundings cancel, so each may be coarser."""
    some = places[:: -(-len(places) // SPACING_POINTS)]
    apart = METRICS["euclidean"].matrix(some, some)
    nearest = np.where(apart > 0, apart, np.inf).min(axis=1)
    spacing = min(float(np.sort(nearest)[len(some) // 2]), extent * math.sqrt(places.shape[1]) / 32)
    step = max(spacing / STEPS_PER_SPACING, extent * 2.0**-60, 1e-300)
    return 2.0 ** math.floor(math.log2(step))


def _narrowed(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(np.min_scalar_type(int(values.max(initial=0))))
