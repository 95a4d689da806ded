"""Section 2 of Plaxton: one order of facilities that serves every price of distance.

Solve at prices that fall by fourths, keep a solution whenever the total has halved, and unite those
kept. The paper's scaling factor is the price, and a point's value is its opening cost.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamclust.errors import InputError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline import lp
from streamclust.offline.instance import Instance
from streamclust.offline.papers.base_solutions import cost_of, problem_for
from streamclust.offline.papers.conditions import base_ratio, product, relaxation_of
from streamclust.offline.papers.results import PricedPlan, prefix_costs
from streamclust.offline.placement import Placement
from streamclust.offline.problem import Problem
from streamclust.offline.search import swaps
from streamclust.offline.solving import opening_costs_of

MAX_SPREAD = 1e100  # of the prices at which the best solution can change


class Ranking(NamedTuple):
    """Facilities in opening order, the price at which each opens, and the running opening cost."""

    order: Ints
    thresholds: Floats
    paid: Floats
    ratio: float | None


def nested_facility_location(
    instance: Instance, opening_costs: ArrayLike | None = None, *, exact: bool = False
) -> PricedPlan:
    """Order facilities so that, at every price of distance, some first few are within 8c of best.

    c is 1 with `exact` solutions, whatever the costs, and 3 with local search in a metric.
    `opening_costs` is one number, or one for each candidate, and replaces the instance's.

    >>> instance = Instance.from_matrix([[0, 9], [9, 0], [8, 1]], opening_costs=[20, 5])
    >>> plan = nested_facility_location(instance, exact=True)
    >>> plan.indices, plan.count(price=0.1), plan.count(price=100), plan.ratio
    (array([1, 0]), 1, 2, 8.0)
    """
    problem = problem_for(instance, exact, every_candidate=True)
    opening = problem.opening_costs_by_site(opening_costs_of(problem, opening_costs))
    ranked = ranking_of(problem, opening, None if exact else relaxation_of(problem), exact)
    placement = Placement(problem, ranked.order)
    costs = prefix_costs(placement)
    return PricedPlan(
        placement.centers, placement.indices, ranked.thresholds, costs, ranked.paid, ranked.ratio
    )


def ranking_of(problem: Problem, opening: Floats, relaxation: float | None, exact: bool) -> Ranking:
    kept: list[tuple[float, Ints]] = []
    sites, last_total = np.unique(problem.costs.argmin(axis=0)), np.inf
    for price in _list_prices(problem.costs, opening):
        prices = swaps.prices_of(problem.costs, opening / price)
        if exact:
            opened = lp.optimum(prices.costs, None, prices.opening).opened
            sites = np.flatnonzero(opened > 0.5)
        # After an exact solve, this settles differences that are below the solver's tolerance.
        sites = swaps.open_and_close(prices, _close_many(prices, sites))
        if not kept:
            sites = _add_best_sites(problem.costs, sites)
        total = price * cost_of(problem, sites) + float(opening[sites].sum())
        if 2 * total <= last_total:
            kept.append((price, sites))
            last_total = total
    thresholds: dict[int, float] = {}
    threshold = 0.0
    for price, sites in reversed(kept):
        for site in _busiest_first(problem, sites).tolist():
            thresholds.setdefault(site, threshold)
        threshold = 2 * price
    order = np.array(list(thresholds), np.int64)
    ratio = product(8.0, base_ratio(problem, exact, relaxation, local=3.0))
    return Ranking(order, np.array(list(thresholds.values())), np.cumsum(opening[order]), ratio)


def _list_prices(costs: Floats, opening: Floats) -> list[float]:
    """List prices, from one where any saving pays for a site to one where none pays for half."""
    best = costs.min(axis=0)
    least_saving = float((costs.min(axis=0, where=costs > best, initial=np.inf) - best).min())
    if not opening.any() or least_saving == np.inf:
        return [1.0]
    ladder = [float(opening.max()) / least_saving]
    bottom = float(opening[opening > 0].min()) / (2 * float(costs.max(axis=0).sum()))
    if not 1e-300 < bottom <= ladder[0] < min(bottom * MAX_SPREAD, 1e300):
        raise InputError(
            f"The prices that matter run from {bottom:g} to {ladder[0]:g}, which is too wide or "
            "too extreme a range. Round the smallest costs to 0, or change their units."
        )
    while ladder[-1] > bottom:
        ladder.append(ladder[-1] / 4)
    return ladder


def _close_many(prices: swaps.Prices, sites: Ints) -> Ints:
    """Close many sites at once. Local search prices all of them again after each one it closes."""
    while len(sites) > 1:
        served = swaps.service(prices, sites)
        gains = prices.opening[sites] - served.losses
        closed, needed = np.zeros((2, len(sites)), bool)
        for slot in np.argsort(-gains, kind="stable")[: min((gains > 0).sum(), len(sites) - 1)]:
            # A gain is real as long as the sites that its customers fall back on stay open.
            fallbacks = served.second_slot[served.first_slot == slot]
            if not needed[slot] and not closed[fallbacks].any():
                closed[slot] = needed[fallbacks] = True
        if not closed.any():
            break
        sites = sites[~closed]
    return sites


def _add_best_sites(costs: Floats, sites: Ints) -> Ints:
    """Add a best site for each customer that lacks one.

    At the top price this never raises the total, and it makes the set good at any higher one.
    """
    missed = costs[sites].min(axis=0) > costs.min(axis=0)
    return np.union1d(sites, costs[:, missed].argmin(axis=0))


def _busiest_first(problem: Problem, sites: Ints) -> Ints:
    loads = np.bincount(problem.costs[sites].argmin(axis=0), problem.weights, len(sites))
    return sites[np.argsort(-loads, kind="stable")]
