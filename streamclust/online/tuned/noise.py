"""Keeps noise from shaping the clusters. Noise is what lies far from them and stays scattered.

A point is far if it lies well beyond the distance that holds nearly all the weight. It is
scattered unless several of the latest noise points lie as near to it as that. So the first few
points of a new hot spot are noise, and the rest are ordinary demand, which opens its cluster.

Noise enters neither the summary nor the sample. It is labelled -1 while that keeps such points
within their share of the weight. A few more are left out all the same, under the nearest label,
since a short stream has no share to spare. What got in before the radius was known is taken out of
the summary at the next review.
"""

from typing import Any, NamedTuple

import numpy as np

from streamclust.kernels import geometry, simd
from streamclust.kernels.arrays import Floats, Ints, Mask, Records, frozen, padded
from streamclust.kernels.jit import kernel, step
from streamclust.kernels.simd import LANES
from streamclust.metrics import Metric
from streamclust.offline.demand import Demand
from streamclust.online.review.schedule import Schedule

REMEMBERED = 256  # noise points
SUPPORT = 8  # points of the mean weight, which together are not scattered
MARGIN = 1.5  # times the distance that holds all but twice the share of outliers
OVERDRAFT, MOST_OVERDRAFT = 5, 0.2  # points beyond the share, and their own share at most
VERY_FAR, RESERVE = 3.0, 0.25  # This much of the allowance is kept for points at so many radii.
REVIEW_SHARE = 0.25
POINTS_PER_CLUSTER = 4  # With fewer, no radius can be told.

ORDINARY, LEFT_OUT, NOISE = range(3)

_TALLY = np.dtype(
    [
        ("share", "<f8"),
        ("radius", "<f8"),  # a gap
        ("unit", "<f8"),  # the mean weight of a point
        ("left_out", "<f8"),  # weight
        ("unlabelled", "<f8"),  # that part of it which was labelled -1
        ("noted", "<i8"),  # points that were ever put in `recent`
    ]
)


class Gate(NamedTuple):
    """The arrays with which a kernel tells noise."""

    tally: Records
    recent: Floats  # blocks: a ring of the latest noise points


@step
def judge(gate: Gate, space: int, point: Floats, weight: float, apart: float, total: float) -> int:
    """Judge a point at a gap beyond the radius, when the clusters weigh `total`."""
    tally = gate.tally[0]
    total += tally.unlabelled + weight
    allowed = tally.share * total + min(OVERDRAFT * tally.unit, MOST_OVERDRAFT * total)
    if apart < VERY_FAR**2 * tally.radius:
        allowed *= 1 - RESERVE
    if tally.left_out + weight > allowed or _support(gate, space, point, weight) >= SUPPORT:
        return ORDINARY
    _remember(gate, point)
    tally.left_out += weight
    if tally.unlabelled + weight > tally.share * total:
        return LEFT_OUT
    tally.unlabelled += weight
    return NOISE


@step
def _support(gate: Gate, space: int, point: Floats, weight: float) -> float:
    tally, count = gate.tally[0], 0
    for block in range(min(len(gate.recent), (tally.noted + LANES - 1) // LANES)):
        inside = simd.at_most(geometry.block_gaps(space, gate.recent, block, point), tally.radius)
        while inside:
            count, inside = count + 1, inside & (inside - 1)
    return float(count + weight / tally.unit)


@step
def _remember(gate: Gate, point: Floats) -> None:
    geometry.place(gate.recent, gate.tally[0].noted % REMEMBERED, point)
    gate.tally[0].noted += 1


@kernel
def _take_scattered(gate: Gate, space: int, points: Floats, near: Floats, taken: Mask) -> None:
    """Take the points that are scattered, though they have the weight `near` around them."""
    for row in range(len(points)):
        taken[row] = _support(gate, space, points[row], near[row]) < SUPPORT
    for row in range(len(points)):
        if taken[row]:
            _remember(gate, points[row])


def open_gate(share: float = 0.0, width: int = 0) -> Gate:
    """Return a gate that lets every point through, until it is given a radius."""
    tally = np.array([(share, np.inf, 1.0, 0.0, 0.0, 0)], _TALLY)
    return Gate(tally, geometry.free_blocks(REMEMBERED // LANES if share else 0, width))


class NoiseFilter:
    """Owns a `Gate`, and sets its radius at each review."""

    def __init__(self, share: float, space: int, width: int) -> None:
        self.gate, self.reviews, self._space = (
            open_gate(share, width),
            Schedule(REVIEW_SHARE),
            space,
        )
        self._lengths = Metric("", space if space == geometry.MANHATTAN else geometry.EUCLIDEAN)

    def review(self, sites: Demand, centers: Floats, built: int) -> Ints:
        """Set the radius from the summary's sites, and return the rows of those that are noise."""
        tally, total = self.gate.tally[0], float(sites.weights.sum())
        if not len(sites) or self.reviews.faded < POINTS_PER_CLUSTER * len(centers):
            return np.empty(0, np.int64)
        tally["unit"] = unit = (total + tally["left_out"]) / self.reviews.faded
        served = np.bincount(sites.served(centers)[0], sites.weights, len(centers))
        is_real = (served >= SUPPORT * unit) | (np.arange(len(centers)) < built)
        if not is_real.any():
            return np.empty(0, np.int64)
        lengths = self._lengths.assign(sites.means, centers[is_real], sites.blur)[1]
        order = np.argsort(-lengths, kind="stable")
        beyond = np.cumsum(sites.weights[order])
        overdraft = min(OVERDRAFT * unit, MOST_OVERDRAFT * total)
        edge = np.searchsorted(
            beyond, min(2 * tally["share"] * total + overdraft, total / 2), "right"
        )
        radius = MARGIN * lengths[order[min(edge, len(order) - 1)]]
        tally["radius"] = radius**2
        far = order[lengths[order] > radius]
        allowed = tally["share"] * (total + tally["left_out"]) + overdraft - tally["left_out"]
        return self._take_out(sites, far[:REMEMBERED], radius, allowed)

    def _take_out(self, sites: Demand, far: Ints, radius: float, allowed: float) -> Ints:
        near = (self._lengths.matrix(sites.means[far], sites.means) <= radius) @ sites.weights
        is_few = near < SUPPORT * self.gate.tally["unit"]
        far, near = far[is_few], near[is_few]
        count = int(np.searchsorted(np.cumsum(sites.weights[far]), allowed, "right"))
        far, taken = far[:count], np.empty(count, np.bool_)
        _take_scattered(self.gate, self._space, frozen(sites.means[far]), near[:count], taken)
        self.gate.tally["left_out"] += sites.weights[far[taken]].sum()
        rows: Ints = far[taken]
        return rows

    def fade(self, seen: int, half_lives: float, emptied: bool) -> None:
        self.reviews.fade(seen, half_lives)
        for name in ("left_out", "unlabelled"):
            self.gate.tally[name] *= 2.0**-half_lives
        if emptied:
            self.gate.tally["radius"] = np.inf

    def dump(self) -> dict[str, Any]:
        slots = np.arange(min(REMEMBERED, self.gate.tally["noted"].item()))
        return {
            "tally": self.gate.tally.item(),
            "recent": geometry.from_blocks(self.gate.recent, slots),
            "reviews": self.reviews.dump(),
        }

    def load(self, stored: dict[str, Any]) -> None:
        self.gate.tally[0] = tuple(stored["tally"])
        recent = padded(stored["recent"][:REMEMBERED], self.gate.recent.shape[1])
        self.gate = Gate(self.gate.tally, geometry.as_blocks(recent, REMEMBERED))
        self.reviews.load(stored["reviews"])
