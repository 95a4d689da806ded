"""Section 4 of Chrobak and Hurand: nested medians that are cut from a larger set two at a time.

The paper's H, V and U are `members`, `middle` and `small`, and its T is `kept`.
"""

import math

import numpy as np

from streamclust.kernels.arrays import Ints
from streamclust.offline.instance import Instance
from streamclust.offline.papers.base_solutions import Bases, bases_of, cost_of, problem_for
from streamclust.offline.papers.conditions import base_ratio, product, relaxation_of
from streamclust.offline.papers.nested_sets import nearest_members
from streamclust.offline.papers.results import ProvenPlan, filled_order, plan_of
from streamclust.offline.problem import Problem

RATIO = 2 + 4 * math.sqrt(2)
GROWTH = 2 + math.sqrt(2) / 2  # of the cost, over two steps
FIRST_STEP = 3 * math.sqrt(2) / 2 - 1


def two_step_medians(instance: Instance, max_k: int, *, exact: bool = False) -> ProvenPlan:
    """Order `max_k` centres so that, in a metric, each stage is within (2 + 4√2)c of the best.

    c is 1 with `exact` base solutions, and 5 with local search.
    """
    problem = problem_for(instance, exact)
    count, relaxation = problem.checked_k("max_k", max_k), relaxation_of(problem)
    order = filled_order(problem, _build_chain(problem, bases_of(problem, count, exact)), count)
    ratio = product(RATIO if relaxation == 1 else None, base_ratio(problem, exact, relaxation))
    return plan_of(problem, order, ratio)


def two_subsets(problem: Problem, members: Ints, middle: Ints, small: Ints) -> tuple[Ints, Ints]:
    """Theorem 3: return two nested subsets of `members`, no larger than `middle` and `small`.

    Their costs exceed that of `members` by at most 4 times `middle`'s and 2 times `small`'s.
    """
    kept = _kept(problem, members, middle, small)
    inner = nearest_members(problem, kept, members)
    if cost_of(problem, inner) <= cost_of(problem, members) + 2 * cost_of(problem, small):
        return nearest_members(problem, middle, members), inner
    mixed = np.union1d(small, np.setdiff1d(middle, kept))
    return nearest_members(problem, mixed, members), nearest_members(problem, small, members)


def _kept(problem: Problem, members: Ints, middle: Ints, small: Ints) -> Ints:
    # Lemma 2 draws a customer for each small site. Its bound (6) is a sum with one term for each
    # draw, so the customer with the least term does no worse than the expectation.
    present = problem.weights > 0
    to_small, to_middle, to_members = (
        problem.costs[sites][:, present] / problem.weights[present]
        for sites in (small, middle, members)
    )
    terms = to_small.min(axis=0) + 2 * to_middle.min(axis=0) + to_members.min(axis=0)
    by_term = np.argsort(terms, kind="stable")
    firsts = np.unique(to_small.argmin(axis=0)[by_term], return_index=True)[1]
    chosen = np.unique(middle[to_middle.argmin(axis=0)[by_term[firsts]]])
    return np.concatenate([chosen, np.setdiff1d(middle, chosen)])[: len(small)]


def _build_chain(problem: Problem, bases: Bases) -> list[Ints]:
    """Return nested sets, the smallest first."""

    def smallest_within(cost: float) -> Ints:
        return bases.solutions[int((bases.costs <= cost).argmax())]

    sets = [smallest_within(bases.costs[-1])]
    if not bases.costs.any():
        return sets
    level = float(bases.costs[bases.costs > 0][-1])
    if bases.costs[-1] == 0:
        # A set that costs nothing must hold the others too. Cutting the first from it doubles
        # that one's cost at most, which Theorem 4's sum allows for.
        sets.append(nearest_members(problem, smallest_within(level), sets[-1]))
    while level < bases.costs[0]:
        middle, small = smallest_within(FIRST_STEP * level), smallest_within(GROWTH * level)
        sets += two_subsets(problem, sets[-1], middle, small)
        level *= GROWTH
    return sets[::-1]
