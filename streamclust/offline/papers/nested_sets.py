"""Algorithm 1 of Chrobak, Kenyon, Noga and Young: nest a solution for each k into the next ones.

A bidder picks some of the solutions by their costs. From the largest down, each of them is replaced
by the sites of the next that lie nearest to its own.
"""

import numpy as np

from streamclust.bidding import Bidder
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.problem import Problem


def nearest_members(problem: Problem, wanted: Ints, members: Ints) -> Ints:
    """The paper's Γ: the member nearest to each wanted site, without repeats."""
    return np.unique(members[problem.distances_from(wanted)[:, members].argmin(axis=1)])


def nested_sets(
    problem: Problem, solutions: list[Ints], costs: Floats, bidder: Bidder
) -> list[Ints]:
    """Return a set of at most k sites for each k. The solutions' `costs` must not rise."""
    bids = set(bidder.bids(costs.tolist()))
    picked = [at for at, cost in enumerate(costs) if cost in bids and cost not in costs[:at]]
    sets: list[Ints] = []
    members = solutions[picked[-1]]
    for at in reversed(picked):
        if sets:
            members = nearest_members(problem, solutions[at], members)
        sets[:0] = [members] * (len(solutions) - len(sets) - at)
    return sets


def order_of(sets: list[Ints]) -> Ints:
    """Return the sites of nested sets in the order in which they first appear."""
    return np.array(list(dict.fromkeys(np.concatenate(sets).tolist())), np.int64)
