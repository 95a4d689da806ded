"""Theorem 12 of Chrobak, Kenyon, Noga and Young: kl-medians, which are nested for two sizes only.

The paper's F, G and X are `small`, `large` and `kept`.
"""

import numpy as np

from streamclust.core.arguments import whole_number
from streamclust.kernels.arrays import Ints
from streamclust.offline.instance import Instance
from streamclust.offline.papers.base_solutions import cost_of, problem_for, solution_of
from streamclust.offline.papers.conditions import base_ratio, product, relaxation_of
from streamclust.offline.papers.results import Stages, filled_order, stages_of
from streamclust.offline.problem import Problem
from streamclust.offline.search import swaps


def kl_medians(instance: Instance, k: int, max_k: int, *, exact: bool = False) -> Stages:
    """Open `k` centres and then `max_k`. In a metric, both are within (2 - 1/max_k)c of the best.

    c is 1 with `exact` solutions, and 5 with local search. The result has two stages, or one if
    there are no more than `k` sites.
    """
    whole_number("max_k", max_k, least=whole_number("k", k, least=1) + 1)
    problem = problem_for(instance, exact)
    k, count = problem.checked_k("k", k), problem.checked_k("max_k", max_k)
    small, large = (solution_of(problem.costs, size, exact) for size in (k, count))
    sets = {k: small}
    if k < count:
        kept = _kept(problem, small, large)
        subset = _choose_subset(problem, large, kept, exact)
        start = filled_order(problem, [small, np.setdiff1d(large, kept)], count)
        superset = _choose_superset(problem, small, start[k:], exact)
        grow = _ratio(problem, superset, large) <= _ratio(problem, subset, small)
        sets = {k: small, count: superset} if grow else {k: subset, count: large}
    relaxation = relaxation_of(problem)
    nesting = 2 - 1 / count if relaxation == 1 else None
    return stages_of(problem, sets, product(nesting, base_ratio(problem, exact, relaxation)), 1.0)


def _kept(problem: Problem, small: Ints, large: Ints) -> Ints:
    """Return a subset of `large` that meets inequality (7), and so a start for local search."""
    # The proof draws a partner for each small site. The one with the least term in its bound does
    # no worse than the expectation.
    shared = np.zeros((len(small), len(large)))
    pairs = problem.costs[small].argmin(axis=0), problem.costs[large].argmin(axis=0)
    np.add.at(shared, pairs, problem.weights)
    terms = (shared.sum(axis=1, keepdims=True) - shared) * problem.distances_from(small)[:, large]
    partners = np.unique(large[terms.argmin(axis=1)])
    return np.concatenate([partners, np.setdiff1d(large, partners)])[: len(small)]


def _choose_subset(problem: Problem, large: Ints, start: Ints, exact: bool) -> Ints:
    costs = problem.costs[large]
    if exact:
        return large[solution_of(costs, len(start), exact)]
    return large[swaps.swap_centers(swaps.prices_of(costs), np.flatnonzero(np.isin(large, start)))]


def _choose_superset(problem: Problem, small: Ints, start: Ints, exact: bool) -> Ints:
    others = np.setdiff1d(np.arange(len(problem.costs)), small)
    costs = np.minimum(problem.costs[others], problem.costs[small].min(axis=0))
    if exact:
        added = solution_of(costs, len(start), exact)
    else:
        added = swaps.swap_centers(swaps.prices_of(costs), np.searchsorted(others, start))
    return np.concatenate([small, others[added]])


def _ratio(problem: Problem, sites: Ints, reference: Ints) -> float:
    cost, least = cost_of(problem, sites), cost_of(problem, reference)
    return cost / least if least else np.inf if cost else 1.0
