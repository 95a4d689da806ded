"""How a sequence of nested solutions is judged: by its worst stage, against a reference for each k.

The searches lower a high power of the ratios, summed. The worst stage dominates that sum, and the
others still count wherever they can gain for free.
"""

from collections.abc import Callable

import numpy as np

from streamclust.arrays import Floats, Ints
from streamclust.compiled import inline
from streamclust.offline import refining
from streamclust.offline.placement import Placement
from streamclust.offline.problem import Problem

SQUARINGS = 5  # The power is 32.
MAX_RATIO = 1e9
NEIGHBOURS = 40
OTHERS = 24
FREE_ROUNDS = 20
LEAST_EMPHASIS = 0.05  # on a stage that is good already, where the worst has 1


def yardsticks(references: Floats) -> Floats:
    """Return the reference costs, raised a little so that one of 0 can be divided by."""
    return references + max(references[0] / MAX_RATIO, 1e-300)


@inline
def penalty(cost: float, yardstick: float) -> float:
    ratio = min(cost / yardstick, MAX_RATIO)
    for _ in range(SQUARINGS):
        ratio *= ratio
    return ratio


def alternatives(problem: Problem, order: Ints, good: Ints, random: np.random.Generator) -> Ints:
    """Return a row of sites to try for each one: its neighbours, and some that are `good`."""
    count = min(NEIGHBOURS, len(problem.costs))
    near = np.argpartition(problem.apart(order), count - 1, axis=1)[:, :count]
    return np.hstack([order[:, None], np.sort(near), random.choice(good, (len(order), OTHERS))])


def freed(placement: Placement, yardstick: Floats, holders: Callable[[Floats], Ints]) -> Placement:
    """Move centres off their sites if they may lie anywhere, without harm to the worst stage.

    `holders` takes the centres' costs by customer, and says who serves each one at each stage.
    """
    problem, demand = placement.problem, placement.problem.demand
    if problem.indices is not None or demand is None:
        return placement
    centers, customers = placement.places, np.arange(len(demand))
    limits, least = np.inf if problem.limits is None else problem.limits, np.inf
    for _ in range(FREE_ROUNDS):
        costs = np.minimum(demand.distances(centers) * demand.weights, limits)
        serving = holders(costs)
        ratios = costs[serving, customers].sum(axis=1) / yardstick
        if ratios.max() <= least:
            least, placement = ratios.max(), Placement(problem, placement.sites, centers)
        emphasis = (ratios / (ratios.max() or 1.0)) ** 2**SQUARINGS + LEAST_EMPHASIS
        shares = np.zeros(costs.shape)
        np.add.at(shares, (serving, customers), (emphasis * (yardstick[0] / yardstick))[:, None])
        slots, rows = np.nonzero(shares * (costs < limits))
        ties = refining.Ties(rows, slots, shares[slots, rows] * demand.weights[rows])
        centers = refining.drawn(demand, centers, ties)
    return placement
