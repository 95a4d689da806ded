"""Plaxton's parent function, equation (9), which turns any order of sites into a hierarchy.

The paper ranks every point. Here only the centres have ranks, and each starts with the customers
nearest to it. Such a customer is no farther from its centre than from any earlier one, which is all
that the proof of Lemma 3.13 asks of a subtree.
"""

import numpy as np

from streamclust.kernels.arrays import Ints
from streamclust.offline.problem import Problem


def proven_parents(problem: Problem, order: Ints, leaves: Ints, alpha: float) -> Ints:
    """Return each rank's parent. `alpha` is the factor of the two-step triangle inequality."""
    apart = problem.distances_from(order)[:, order]
    holders, parents = leaves.copy(), np.zeros(len(order), np.int64)
    for rank in range(len(order) - 1, 0, -1):
        members, distances = holders == rank, apart[rank, :rank]
        error, weight = problem.costs[order[rank], members].sum(), problem.weights[members].sum()
        allowed = (distances == distances.min()) | (distances * weight <= (2 * alpha + 1) * error)
        parents[rank] = holders[members] = allowed.argmax()
    return parents
