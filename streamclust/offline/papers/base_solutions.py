"""What the constructions start from: a solution for each size, exact or by local search."""

from typing import NamedTuple

import numpy as np

from streamclust import bidding
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline import lp
from streamclust.offline.instance import Instance
from streamclust.offline.problem import Problem, problem_of
from streamclust.offline.search import restarts, swaps

USE_SEARCH = "Leave `exact` out, and local search gives the base solutions."


class Bases(NamedTuple):
    """A solution for each size from 1 up, with its cost."""

    solutions: list[Ints]  # of 1, 2, ... sites
    costs: Floats  # which never rise


def small_problem(instance: Instance, instead: str, every_candidate: bool = False) -> Problem:
    """Refuse an instance that is too large for HiGHS before any distance is measured."""
    if isinstance(instance, Instance):
        sites = len(instance if instance.candidates is None else instance.candidates)
        pairs = len(instance) * sites if instance.costs is None else instance.costs.size
        lp.check_size(pairs, instead)
    return problem_of(instance, every_candidate)


def problem_for(instance: Instance, exact: bool, every_candidate: bool = False) -> Problem:
    if exact:
        return small_problem(instance, USE_SEARCH, every_candidate)
    return problem_of(instance, every_candidate)


def solution_of(costs: Floats, k: int, exact: bool) -> Ints:
    """Return the best `k` rows, or a local optimum."""
    prices = swaps.prices_of(costs)
    if exact:
        # Swaps settle differences that are below the solver's tolerance.
        return swaps.swap_centers(prices, np.flatnonzero(lp.optimum(costs, k).opened > 0.5))
    return restarts.good_sites(prices, k)[0]


def bases_of(problem: Problem, count: int, exact: bool) -> Bases:
    if exact:
        solutions = [solution_of(problem.costs, k, exact) for k in range(1, count + 1)]
    else:
        solutions = restarts.every_size(swaps.prices_of(problem.costs), count)
    return Bases(solutions, np.minimum.accumulate([cost_of(problem, one) for one in solutions]))


def cost_of(problem: Problem, sites: Ints) -> float:
    return float(problem.costs[sites].min(axis=0).sum())


def bidder_for(seed: int | None, relaxation: float = 1.0) -> tuple[bidding.Bidder, float]:
    """Return the doubling bidder, or with a seed the randomized one, and its ratio in a metric."""
    if seed is None:
        return bidding.doubling(2.0 * relaxation), 4.0
    return bidding.randomized(seed, np.e * relaxation), np.e
