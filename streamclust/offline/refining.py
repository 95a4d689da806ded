"""Moves centres that may lie anywhere to the medians of their customers.

The step is Weiszfeld's, with Vardi and Zhang's rule for a centre that sits on a point. Under
`manhattan` it is the median of each coordinate, and under `sqeuclidean` the mean.
"""

import math
from typing import NamedTuple

import numpy as np

from streamclust import geometry
from streamclust.arrays import Floats, Ints, frozen
from streamclust.compiled import kernel
from streamclust.offline.demand import Demand

MAX_ROUNDS = 100
SETTLED = 1e-7  # The rounds end when one saves less than this share.


class Ties(NamedTuple):
    """Each entry ties the customer in `rows` to the centre in `slots`, with a weight."""

    rows: Ints
    slots: Ints
    weights: Floats


class _Pulls(NamedTuple):
    """By centre."""

    offsets: Floats  # the sum of pull times offset, and in the end the centre's new place
    totals: Floats
    resting: Floats  # the weight that lies on the centre itself


def refined(demand: Demand, centers: Floats, rounds: int = MAX_ROUNDS) -> tuple[Floats, float]:
    """Assign and move by turns. Return the centres, which keep their slots, and their cost."""
    rows, cost = np.arange(len(demand)), math.inf
    for left in range(rounds, -1, -1):
        slots, distances = demand.served(centers)
        before, cost = cost, float((demand.weights * distances).sum())
        if not left or before - cost <= SETTLED * cost:
            break
        centers = drawn(demand, centers, Ties(rows, slots, demand.weights))
    return centers, cost


def drawn(demand: Demand, centers: Floats, ties: Ties) -> Floats:
    """Take one step with each centre for which that saves."""
    if demand.metric.space == geometry.MANHATTAN:
        moved = _coordinate_medians(demand, centers, ties)
    else:
        pulls = _Pulls(np.zeros(centers.shape), np.zeros(len(centers)), np.zeros(len(centers)))
        arrays = frozen(demand.means), frozen(demand.blur), frozen(centers)
        _weiszfeld(demand.metric.space, *arrays, Ties(*map(frozen, ties)), pulls)
        moved = pulls.offsets
    old, new = (_costs(demand, places, ties) for places in (centers, moved))
    return np.where((new < old)[:, None], moved, centers)


def _costs(demand: Demand, centers: Floats, ties: Ties) -> Floats:
    distances = demand.metric.between(demand.means, centers, ties.rows, ties.slots, demand.blur)
    return np.bincount(ties.slots, ties.weights * distances, len(centers)).astype(np.float64)


def _coordinate_medians(demand: Demand, centers: Floats, ties: Ties) -> Floats:
    moved = centers.copy()
    for slot in np.unique(ties.slots):
        tied = ties.slots == slot
        points = demand.means[ties.rows[tied]]
        order = np.argsort(points, axis=0, kind="stable")
        running = np.cumsum(ties.weights[tied][order], axis=0)
        middle, axes = (running < running[-1] / 2).sum(axis=0), np.arange(points.shape[1])
        moved[slot] = points[order[middle, axes], axes]
    return moved


@kernel
def _weiszfeld(
    space: int, means: Floats, blur: Floats, centers: Floats, ties: Ties, pulls: _Pulls
) -> None:
    for tie in range(len(ties.rows)):
        row, slot, pull = ties.rows[tie], ties.slots[tie], ties.weights[tie]
        if space != geometry.SQUARED:
            gap = geometry.gap(space, means[row], centers[slot]) + blur[row]
            if gap == 0:
                pulls.resting[slot] += pull
                continue
            # On a sphere the divisor is the sine of the arc, kept from 0 at the far pole.
            pull /= math.sqrt(gap * max(1 - gap / 4, 0.01) if space == geometry.SPHERE else gap)
        pulls.totals[slot] += pull
        for axis in range(means.shape[1]):
            pulls.offsets[slot, axis] += pull * (means[row, axis] - centers[slot, axis])
    for slot in range(len(centers)):
        offset, squared = pulls.offsets[slot], 0.0
        for axis in range(len(offset)):
            squared += offset[axis] * offset[axis]
        share = 0.0
        if squared > 0:
            share = max(0.0, 1 - pulls.resting[slot] / math.sqrt(squared)) / pulls.totals[slot]
        for axis in range(len(offset)):
            offset[axis] = centers[slot, axis] + share * offset[axis]
        if not geometry.project(space, offset):
            geometry.copy(offset, centers[slot])
