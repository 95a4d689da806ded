"""How a sequence of nested solutions is judged: by its worst stage, against a reference for each k.

The searches lower a high power of the ratios, summed. The worst stage dominates that sum, and the
others still count wherever they can gain for free.
"""

from collections.abc import Callable

import numpy as np

from streamclust.kernels.arrays import Floats, Ints
from streamclust.kernels.jit import inline
from streamclust.offline.placement import Placement
from streamclust.offline.problem import Problem
from streamclust.offline.search import weiszfeld

SQUARINGS = 5  # The power is 32.
MAX_RATIO = 1e9
NEIGHBOURS = 40
OTHERS = 24
FREE_ROUNDS = 40
EMPHASIS_POWER = 2
LEAST_EMPHASIS = 0.001  # on a stage that is good already, where the worst has 1


def reference_costs(costs: Floats) -> Floats:
    """Return the reference costs, raised a little so that one of 0 can be divided by."""
    return costs + max(costs[0] / MAX_RATIO, 1e-300)


@inline
def penalty(cost: float, reference: float) -> float:
    ratio = min(cost / reference, MAX_RATIO)
    for _ in range(SQUARINGS):
        ratio *= ratio
    return ratio


def alternatives(problem: Problem, order: Ints, good: Ints, random: np.random.Generator) -> Ints:
    """Return a row of sites to try for each one: its neighbours, and some that are `good`."""
    count = min(NEIGHBOURS, len(problem.costs))
    near = np.argpartition(problem.distances_from(order), count - 1, axis=1)[:, :count]
    return np.hstack([order[:, None], np.sort(near), random.choice(good, (len(order), OTHERS))])


def refine_placement(
    placement: Placement, references: Floats, holders: Callable[[Floats], Ints]
) -> Placement:
    """Move centres off their sites if they may lie anywhere, without harm to the worst stage.

    `holders` takes the centres' costs by customer, and says who serves each one at each stage.
    """
    problem, demand = placement.problem, placement.problem.demand
    if problem.indices is not None or demand is None:
        return placement
    centers, customers = placement.places, np.arange(len(demand))
    built_costs = np.inf if problem.built_costs is None else problem.built_costs
    emphasis, allowed, least = np.ones(len(centers)), None, np.inf
    for _ in range(FREE_ROUNDS):
        costs = np.minimum(demand.distances(centers) * demand.weights, built_costs)
        serving = holders(costs)
        ratios = costs[serving, customers].sum(axis=1) / references
        allowed = ratios.max() if allowed is None else allowed
        if ratios.max() <= allowed and (score := ratios.max() + ratios.mean()) < least:
            least, placement = score, Placement(problem, placement.sites, centers)
        # The emphasis shifts by degrees, or the centres would swing between the worst stages.
        emphasis *= (ratios / (ratios.max() or 1.0)) ** EMPHASIS_POWER
        emphasis = np.maximum(emphasis / (emphasis.max() or 1.0), LEAST_EMPHASIS)
        shares = np.zeros(costs.shape)
        np.add.at(shares, (serving, customers), (emphasis * (references[0] / references))[:, None])
        slots, rows = np.nonzero(shares * (costs < built_costs))
        ties = weiszfeld.Ties(rows, slots, shares[slots, rows] * demand.weights[rows])
        centers = weiszfeld.drawn(demand, centers, ties)
    return placement
