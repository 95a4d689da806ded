"""Theorems 7 to 10 of Chrobak, Kenyon, Noga and Young: at most k centres, at a bounded cost."""

from streamclust.kernels.arrays import Ints
from streamclust.offline.instance import Instance
from streamclust.offline.papers.base_solutions import bases_of, bidder_for, problem_for
from streamclust.offline.papers.conditions import base_ratio, product, relaxation_of
from streamclust.offline.papers.nested_sets import nested_sets
from streamclust.offline.papers.results import ProvenPlan, filled_order, plan_of
from streamclust.offline.problem import Problem


def cost_competitive_medians(
    instance: Instance, max_k: int, *, exact: bool = False, seed: int | None = None
) -> ProvenPlan:
    """Order `max_k` centres so that each stage is within 8λ²c of the best of its size.

    λ is 1 in a metric. c is 1 with `exact` base solutions, and 5 with local search in a metric.
    A `seed` selects the randomized bidder, whose ratio of 2eλ²c bounds the mean over seeds.

    >>> instance = Instance.from_points([[0], [1], [2], [50]], [1, 3, 1, 1])
    >>> plan = cost_competitive_medians(instance, max_k=2, exact=True)
    >>> plan.costs.tolist(), plan.ratio
    ([51.0, 2.0], 8.0)
    """
    problem = problem_for(instance, exact)
    count = problem.checked_k("max_k", max_k)
    return plan_of(problem, *competitive_order(problem, count, relaxation_of(problem), exact, seed))


def competitive_order(
    problem: Problem, count: int, relaxation: float | None, exact: bool, seed: int | None
) -> tuple[Ints, float | None]:
    """Return the order of the sites, and its ratio."""
    bidder, overpayment = bidder_for(seed, relaxation or 1.0)
    sets = nested_sets(problem, *bases_of(problem, count, exact), bidder)
    nesting = None if relaxation is None else 2 * overpayment * relaxation**2
    ratio = product(nesting, base_ratio(problem, exact, relaxation))
    return filled_order(problem, sets, count), ratio
