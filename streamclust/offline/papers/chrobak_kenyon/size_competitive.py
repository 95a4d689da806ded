"""Theorems 3 to 6 of Chrobak, Kenyon, Noga and Young: the cost of the best k, with more centres.

A bidder bids on k, and a stage is the union of the solutions for all the bids made so far.
"""

from collections.abc import Callable

import numpy as np

from streamclust.bidding import Bidder
from streamclust.kernels.arrays import Ints
from streamclust.offline.instance import Instance
from streamclust.offline.papers.base_solutions import (
    bidder_for,
    problem_for,
    small_problem,
    solution_of,
)
from streamclust.offline.papers.chrobak_kenyon import log_size
from streamclust.offline.papers.conditions import base_ratio, relaxation_of
from streamclust.offline.papers.results import Stages, stages_of

USE_SEARCH = "Use size_competitive_medians, which needs no linear program."


def size_competitive_medians(
    instance: Instance, max_k: int, *, exact: bool = False, seed: int | None = None
) -> Stages:
    """For each k up to `max_k`, open at most 4k centres that cost at most c times the best k.

    c is 1 with `exact` base solutions, whatever the costs, and 5 with local search in a metric.
    A `seed` selects the randomized bidder, which opens at most ek on average over seeds.
    """
    problem = problem_for(instance, exact)
    count, (bidder, overpayment) = problem.checked_k("max_k", max_k), bidder_for(seed)
    sets = _unite_solutions(bidder, count, lambda k: solution_of(problem.costs, k, exact))
    ratio = base_ratio(problem, exact, None if exact else relaxation_of(problem))
    return stages_of(problem, sets, ratio, overpayment)


def log_size_medians(instance: Instance, k: int) -> Stages:
    """Match the cost of the best `k` centres with at most (ln(m² + m) + 2)k, for m customers.

    It solves one linear program, and needs no metric. The result has one stage.
    """
    problem = small_problem(instance, USE_SEARCH)
    k = problem.checked_k("k", k)
    sets = {k: log_size.rounded_sites(problem.costs, k)}
    size_ratio = log_size.size_ratio(len(problem.weights))
    return stages_of(problem, sets, base_ratio(problem, True, None), size_ratio)


def nested_log_size_medians(instance: Instance, max_k: int, *, seed: int | None = None) -> Stages:
    """Do what `log_size_medians` does for each k up to `max_k`, with 4 times as many centres.

    A `seed` selects the randomized bidder, which needs e times as many on average over seeds.
    """
    problem = small_problem(instance, USE_SEARCH)
    count, (bidder, overpayment) = problem.checked_k("max_k", max_k), bidder_for(seed)
    sets = _unite_solutions(bidder, count, lambda k: log_size.rounded_sites(problem.costs, k))
    size_ratio = overpayment * log_size.size_ratio(len(problem.weights))
    return stages_of(problem, sets, base_ratio(problem, True, None), size_ratio)


def _unite_solutions(bidder: Bidder, count: int, solve: Callable[[int], Ints]) -> dict[int, Ints]:
    sets: dict[int, Ints] = {}
    union = np.empty(0, np.int64)
    for bid in bidder.bids(range(1, count + 1)):
        union = np.union1d(union, solve(bid))
        sets |= dict.fromkeys(range(len(sets) + 1, bid + 1), union)
    return sets
