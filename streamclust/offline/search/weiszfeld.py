"""Moves centres that may lie anywhere to the medians of their customers.

The step is Weiszfeld's, with Vardi and Zhang's rule for a centre that sits on a point. Under
`manhattan` it is the median of each coordinate, and under `sqeuclidean` the mean.
"""

import math
from typing import NamedTuple

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, frozen
from streamclust.kernels.jit import inline, kernel, step
from streamclust.offline.demand import Demand

MAX_ROUNDS = 100
SETTLED = 1e-7  # The rounds end when one saves less than this share.


class Ties(NamedTuple):
    """Each entry ties the customer in `rows` to the centre in `slots`, with a weight."""

    rows: Ints
    slots: Ints
    weights: Floats


class _Crowd(NamedTuple):
    """The customers: the arrays of a `Demand`, in a form that kernels can take."""

    means: Floats
    weights: Floats
    variance: Floats


class _Pulls(NamedTuple):
    """The sums of one Weiszfeld step, by centre. A pull is weight over distance."""

    offsets: Floats  # the sum of pull times offset, and in the end the centre's new place
    totals: Floats
    resting: Floats  # the weight that lies on the centre itself


def refine_centers(
    demand: Demand, centers: Floats, rounds: int = MAX_ROUNDS, fixed: int = 0
) -> tuple[Floats, float]:
    """Assign and move by turns. Return the centres, which keep their slots, and their cost.

    The first `fixed` centres stay where they are.
    """
    best, least = centers, math.inf
    for _ in range(rounds + 1):
        cost, moved = _run_round(demand, centers)
        is_settled = least - cost <= SETTLED * cost
        if cost < least:
            best, least = centers, cost
        if is_settled:
            break
        moved[:fixed] = centers[:fixed]
        centers = moved
    return best, least


def drawn(demand: Demand, centers: Floats, ties: Ties) -> Floats:
    """Move each centre one step towards the median of its `ties`, if that lowers its cost."""
    if demand.metric.space == geometry.MANHATTAN:
        moved = _coordinate_medians(demand, centers, ties)
    else:
        pulls = _zero_pulls(centers)
        _step_by_ties(demand.metric.space, _crowd(demand), frozen(centers), ties, pulls)
        moved = pulls.offsets
    old, new = (_sum_costs(demand, places, ties) for places in (centers, moved))
    return np.where((new < old)[:, None], moved, centers)


def _run_round(demand: Demand, centers: Floats) -> tuple[float, Floats]:
    """Return the cost of the centres, and where one step takes them."""
    if demand.metric.space == geometry.MANHATTAN:
        slots, distances = demand.served(centers)
        ties = Ties(np.arange(len(demand)), slots, demand.weights)
        return float((demand.weights * distances).sum()), drawn(demand, centers, ties)
    pulls, blocks = _zero_pulls(centers), geometry.as_blocks(centers)
    cost = _step_by_nearest(demand.metric.space, _crowd(demand), frozen(centers), blocks, pulls)
    return cost * demand.metric.unit, pulls.offsets


def _crowd(demand: Demand) -> _Crowd:
    return _Crowd(frozen(demand.means), frozen(demand.weights), frozen(demand.variance))


def _zero_pulls(centers: Floats) -> _Pulls:
    return _Pulls(np.zeros(centers.shape), np.zeros(len(centers)), np.zeros(len(centers)))


def _sum_costs(demand: Demand, centers: Floats, ties: Ties) -> Floats:
    distances = demand.metric.between(demand.means, centers, ties.rows, ties.slots, demand.variance)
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
def _step_by_ties(space: int, crowd: _Crowd, centers: Floats, ties: Ties, pulls: _Pulls) -> None:
    for tie in range(len(ties.rows)):
        _pull(space, crowd, centers, pulls, ties.rows[tie], ties.slots[tie], ties.weights[tie])
    _finish_step(space, centers, pulls)


@kernel
def _step_by_nearest(
    space: int, crowd: _Crowd, centers: Floats, blocks: Floats, pulls: _Pulls
) -> float:
    cost = 0.0
    for row in range(len(crowd.weights)):
        slot = geometry.nearest(space, blocks, len(centers), crowd.means[row])[0]
        squared = _pull(space, crowd, centers, pulls, row, slot, crowd.weights[row])
        cost += crowd.weights[row] * geometry.quick_distance(space, squared)
    _finish_step(space, centers, pulls)
    return cost


@inline
def _pull(
    space: int, crowd: _Crowd, centers: Floats, pulls: _Pulls, row: int, slot: int, weight: float
) -> float:
    """Add a customer's pull on a centre, and return the squared distance between them."""
    squared: float = (
        geometry.squared_distance(space, crowd.means[row], centers[slot]) + crowd.variance[row]
    )
    if space != geometry.SQUARED:
        if squared == 0:
            pulls.resting[slot] += weight
            return squared
        # On a sphere the divisor is the sine of the arc, kept from 0 at the far pole.
        weight /= math.sqrt(
            squared * max(1 - squared / 4, 0.01) if space == geometry.SPHERE else squared
        )
    pulls.totals[slot] += weight
    for axis in range(centers.shape[1]):
        pulls.offsets[slot, axis] += weight * (crowd.means[row, axis] - centers[slot, axis])
    return squared


@step
def _finish_step(space: int, centers: Floats, pulls: _Pulls) -> None:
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
