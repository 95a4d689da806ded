"""How unusual a point is: the share of the stream that is more typical.

The distance to the nearest centre won't do, because outliers may have a cluster of their own. A
point's *isolation* is its mean distance to the nearest 1/k of the weight, with each cluster's
weight at its centre. Its score is the share of the sample that is less isolated.

In many dimensions all centres but the nearest are about equally far, and tell little. The more the
sample shows of that, the more the nearest centre counts.
"""

from typing import Any, NamedTuple

import numpy as np

from streamclust.kernels import geometry, simd
from streamclust.kernels.arrays import Floats, Ints, frozen
from streamclust.kernels.jit import direct, inline, kernel
from streamclust.kernels.simd import LANES
from streamclust.metrics import Metric
from streamclust.offline.demand import NO_VARIANCE, Demand

MOST_BONUS = 10.0  # times the reach, where all centres are equally far
CONTRAST_POINTS = 128
GROUP_ROWS = 32  # points that are measured together

_TIE = 1 + 1e-12  # Isolations that differ only by rounding are equal.


class _Centers(NamedTuple):
    """The centres, each with the weight that it serves."""

    space: int
    blocks: Floats
    shares: Floats  # of the weight, by centre
    reach: float  # the share of the weight that an isolation covers
    bonus: float  # the further share that the nearest centre counts for


class _Scratch(NamedTuple):
    """By point of a group."""

    squares: Floats  # to each centre, and infinite once that has been counted
    left: Floats  # of the reach
    waiting: Ints  # the points that have some left


class Scorer:
    """Scores embedded points against some centres, and a sample of the demand that they serve."""

    def __init__(self, centers: Floats, sample: Demand, k: float) -> None:
        self._ranked = np.empty(0)
        if not (len(centers) and len(sample)):
            return
        shares, blocks = sample.weights / sample.weights.sum(), geometry.as_blocks(centers)
        slots = sample.metric.nearest(sample.means, centers)
        served, reach = np.bincount(slots, shares, len(centers)).astype(float), 1 / max(k, 1)
        bonus = MOST_BONUS * reach * _sameness(sample, centers, slots) ** 3
        self._weighted = _Centers(sample.metric.space, blocks, served, reach, bonus)
        isolations = self._measure(sample.means, sample.variance)
        order = np.argsort(isolations)
        # The scored point counts as one of the sample, so that a short stream has no rarest 1%.
        below = np.cumsum(shares[order]) * (len(sample) / (len(sample) + 1))
        self._ranked, self._below = isolations[order] * _TIE, np.concatenate([[0.0], below])

    def score(self, points: Floats) -> Floats:
        if not len(self._ranked):
            return np.zeros(len(points))
        ranks = np.zeros(len(points), np.int64)
        _rank(self._ranked, self._measure(points, NO_VARIANCE), ranks)
        return self._below.take(ranks)

    def dump(self) -> list[Any]:
        """Return all but the centres. It holds no point."""
        return [self._ranked, self._below, *self._weighted[2:]] if len(self._ranked) else []

    @classmethod
    def load(cls, stored: list[Any], centers: Floats, metric: Metric) -> "Scorer":
        scorer = cls(centers, Demand(metric, centers[:0], np.empty(0), np.empty(0)), 1)
        if stored:
            scorer._ranked, scorer._below, *weighting = stored
            scorer._weighted = _Centers(metric.space, geometry.as_blocks(centers), *weighting)
        return scorer

    def _measure(self, points: Floats, variance: Floats) -> Floats:
        found, rows = np.zeros(len(points)), min(len(points), GROUP_ROWS)
        squares = np.empty((rows, len(self._weighted.blocks) * LANES))
        scratch = _Scratch(squares, np.empty(rows), np.empty(rows, np.int64))
        _measure_isolations(self._weighted, scratch, frozen(points), frozen(variance), found)
        return found


def _sameness(sample: Demand, centers: Floats, slots: Ints) -> float:
    """Return the median ratio of a point's distance to its own centre and to another point's."""
    rows = np.arange(0, len(sample), -(-len(sample) // CONTRAST_POINTS))
    own, other = (
        sample.metric.between(sample.means, centers, rows, taken, sample.variance)
        for taken in (slots[rows], slots[rows[::-1]])
    )
    ratios = np.sort(own[other > own] / other[other > own])
    return float(ratios[len(ratios) // 2]) if len(ratios) else 0.0


@direct
@kernel
def _measure_isolations(
    centers: _Centers, scratch: _Scratch, points: Floats, variance: Floats, found: Floats
) -> None:
    """Each round takes the next nearest centre of several points, so that their steps overlap."""
    space, shares, (squares, left, waiting) = centers.space, centers.shares, scratch
    mask = geometry.number_mask(len(shares))
    for first in range(0, len(points), GROUP_ROWS):
        count = min(GROUP_ROWS, len(points) - first)
        for at in range(count):
            geometry.all_squares(
                space, centers.blocks, len(shares), points[first + at], squares[at]
            )
            left[at], waiting[at] = centers.reach, at
        for rank in range(len(shares)):
            unfinished = 0
            for place in range(count):
                at = waiting[place]
                slot, apart = _least(squares[at], mask)
                apart += variance[first + at] if len(variance) else 0.0
                counted = min(left[at], shares[slot]) + (0.0 if rank else centers.bonus)
                found[first + at] += counted * geometry.unit_cost(space, apart)
                left[at] -= shares[slot]
                squares[at, slot], waiting[unfinished] = np.inf, at
                unfinished += left[at] > 0
            if (count := unfinished) == 0:
                break


@inline
def _least(squares: Floats, mask: int) -> tuple[int, float]:
    least = simd.filled(np.inf)
    for block in range(len(squares) // LANES):
        least = simd.keep_least(
            least, simd.offsets(squares, block * LANES, 0.0), block * LANES, mask
        )
    found: tuple[int, float] = simd.winner(least, mask)
    return found


@kernel
def _rank(ranked: Floats, values: Floats, ranks: Ints) -> None:
    """Count what is below each value. All the binary searches take each step together."""
    size = len(ranked)
    while size > 0:
        half = max(size // 2, 1)
        for row in range(len(values)):
            ranks[row] += half * (ranked[np.uint64(ranks[row] + half - 1)] < values[row])
        size -= half
