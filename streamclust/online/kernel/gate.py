"""The gate at which the kernel tells noise from demand. `parts.noise` says how, and sets it."""

from typing import NamedTuple

import numpy as np

from streamclust.kernels import geometry, simd
from streamclust.kernels.arrays import Floats, Mask, Records
from streamclust.kernels.jit import kernel, step
from streamclust.kernels.simd import LANES

REMEMBERED = 256  # noise points
SUPPORT = 8  # points of the mean weight, which together are not scattered
OVERDRAFT, MOST_OVERDRAFT = 5, 0.2  # points beyond the share, and their own share at most
VERY_FAR, RESERVE = 3.0, 0.25  # This much of the allowance is kept for points at so many radii.

ORDINARY, LEFT_OUT, NOISE = range(3)

_TALLY = np.dtype(
    [
        ("share", "<f8"),
        ("radius", "<f8"),  # a squared distance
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
    """Judge a point at a squared distance beyond the radius, when the clusters weigh `total`."""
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
        inside = simd.at_most(
            geometry.block_squares(space, gate.recent, block, point), tally.radius
        )
        while inside:
            count, inside = count + 1, inside & (inside - 1)
    return float(count + weight / tally.unit)


@step
def _remember(gate: Gate, point: Floats) -> None:
    geometry.place(gate.recent, gate.tally[0].noted % REMEMBERED, point)
    gate.tally[0].noted += 1


@kernel
def take_scattered(gate: Gate, space: int, points: Floats, near: Floats, taken: Mask) -> None:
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


OPEN_GATE = open_gate()  # Nothing writes to it, so all models without outliers share it.
