"""Theorem 11 of Chrobak, Kenyon, Noga and Young: nested fractional medians by linear program."""

import functools
import math

import numpy as np

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats
from streamclust.offline import lp
from streamclust.offline.instance import Instance
from streamclust.offline.lp import highs
from streamclust.offline.papers.base_solutions import small_problem
from streamclust.offline.papers.conditions import ROUNDING, is_summary, relaxation_of
from streamclust.offline.papers.results import FractionalPlan
from streamclust.offline.placement import Placement

MAX_VARIABLES = 25_000
MAX_COEFFICIENT = 1e9
USE_WHOLE_SITES = "Use cost_competitive_medians, which opens whole sites."


def fractional_medians(instance: Instance, max_k: int) -> FractionalPlan:
    """Open shares of sites that add up to k at stage k, with the least possible worst ratio.

    In a metric that is at most 2e, against the best fractional solution for each k alone.
    """
    problem = small_problem(instance, USE_WHOLE_SITES)
    count, costs = problem.checked_k("max_k", max_k), problem.costs
    if count * costs.size > MAX_VARIABLES:
        raise SettingsError(
            f"Sites times customers times max_k can be at most {MAX_VARIABLES:,}, and is "
            f"{count * costs.size:,}. {USE_WHOLE_SITES}"
        )
    alone = [lp.optimum(costs, k, integral=False).opened for k in range(1, count + 1)]
    optima = np.array([_cost(costs, shares) for shares in alone])
    opened = _nested_shares(costs, optima)
    used = np.flatnonzero(opened[-1] > ROUNDING)
    placement = Placement(problem, used)
    return FractionalPlan(
        placement.centers,
        placement.indices,
        opened[:, used],
        np.array([_cost(costs, shares) for shares in opened]),
        optima,
        2 * math.e if relaxation_of(problem) == 1 and not is_summary(problem) else None,
    )


def _cost(costs: Floats, shares: Floats) -> float:
    """Each customer takes what it can from its nearest site, then from the next."""
    ranked = costs.argsort(axis=0)
    served = np.cumsum(shares[ranked], axis=0)
    served[served > 1 - ROUNDING] = 1.0
    return float((np.diff(served, axis=0, prepend=0.0) * np.sort(costs, axis=0)).sum())


def _nested_shares(costs: Floats, optima: Floats) -> Floats:
    """The variables are the ratio, each stage's shares of sites, and each stage's service."""
    from scipy import optimize, sparse

    (sites, customers), count = costs.shape, len(optima)
    stages, shares = sparse.eye(count), count * sites
    each_customer = sparse.kron(stages, sparse.kron(np.ones((1, sites)), sparse.eye(customers)))
    each_stage = sparse.kron(stages, np.ones((1, sites)))
    own_site = sparse.kron(sparse.eye(shares), np.ones((customers, 1)))
    falls = sparse.eye(shares - sites, shares) - sparse.eye(shares - sites, shares, k=sites)
    units = np.where(optima > 0, optima, np.inf)
    ratios = [np.minimum(costs.reshape(1, -1), MAX_COEFFICIENT * unit) / unit for unit in units]
    at_most_0 = sparse.bmat(
        [
            [None, -own_site, sparse.eye(count * costs.size)],
            [None, falls, None],
            [-np.ones((count, 1)), None, sparse.block_diag(ratios)],
        ]
    )
    sums = sparse.bmat([[np.zeros((count, 1)), each_stage, None], [None, None, each_customer]])
    # No ratio covers a positive cost where the optimum is 0.
    allowed = (optima[:, None] > 0) | (costs.ravel() == 0)
    limits = np.concatenate([[np.inf], np.ones(shares), allowed.ravel()])
    solve = functools.partial(
        optimize.linprog,
        np.eye(1, len(limits))[0],
        A_ub=at_most_0,
        b_ub=np.zeros(at_most_0.shape[0]),
        A_eq=sums,
        b_eq=np.concatenate([np.arange(1, count + 1), np.ones(count * customers)]),
        bounds=np.column_stack([np.zeros(len(limits)), limits]),
        method="highs-ipm",
    )
    if not (result := highs.interruptible(solve)).success:
        raise SettingsError(f"HiGHS found no optimum: {result.message}")
    opened: Floats = np.clip(result.x[1 : 1 + shares], 0.0, 1.0).reshape(count, sites)
    return np.maximum.accumulate(opened)
