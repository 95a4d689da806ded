"""A building order in which every stage is good."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamclust import bidding
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline import reach
from streamclust.offline.instance import Instance, total_cost
from streamclust.offline.papers.nested_sets import nested_sets, order_of
from streamclust.offline.placement import Placement
from streamclust.offline.problem import Problem, problem_of
from streamclust.offline.search import plans, restarts, stages, swaps

ANCHORS = 10  # the sizes from which an order is shrunk and grown
FINALISTS = 3

log = logging.getLogger("streamclust.offline")


@dataclass(frozen=True, eq=False)
class Plan:
    """Centres in building order. `costs[k - 1]` is the cost with the first k.

    `cost_before` is the cost of the sites that were built already, if there are any. A cost is
    infinite while some customer is out of reach.
    """

    centers: Floats | None
    indices: Ints | None
    costs: Floats
    cost_before: float | None = None


class Orders(NamedTuple):
    """Candidate building orders, and the reference cost for each k that they are judged against."""

    found: list[Ints]  # sorted by the ratio of their worst stage
    references: Floats
    good: Ints  # the sites of the reference solutions


def nested_medians(instance: Instance, max_k: int, *, built: ArrayLike | None = None) -> Plan:
    """Order `max_k` centres, or all that are distinct, so that each stage is near the best.

    `built` gives sites that exist already: coordinates, or facilities' numbers for a cost matrix.

    >>> plan = nested_medians(Instance.from_points([[0], [1], [2], [50]], [1, 3, 1, 1]), max_k=2)
    >>> plan.centers.tolist(), plan.costs.tolist()
    ([[1.0], [50.0]], [51.0, 2.0])
    """
    log.debug("measuring distances")
    problem, nearest = problem_of(instance, unreachable=True), np.full(len(instance), np.inf)
    before = None
    if built is not None and np.size(built):
        problem, nearest = problem.after_building(built)
        before = total_cost(instance, nearest)
    orders = good_orders(problem, problem.checked_k("max_k", max_k))
    log.debug("refining the centres")
    placement = stages.refine_placement(
        Placement(problem, orders.found[0]), orders.references, _find_nearest_by_stage
    )
    costs = np.empty(len(placement.sites))
    for slot in range(len(costs)):
        nearest = np.minimum(nearest, placement.distances(slot))
        costs[slot] = total_cost(instance, nearest)
    return Plan(placement.centers, placement.indices, costs, before)


def good_orders(problem: Problem, count: int) -> Orders:
    """Search for building orders of `count` sites, and return the best first.

    The order of `nested_sets` is among them, so the best is within that one's proven ratio of the
    reference solutions. Only orders that end by reaching every customer are returned.
    """
    prices = swaps.prices_of(problem.costs)
    solutions = restarts.every_size(prices, count)
    solutions[-1] = reach.reach_all(problem, solutions[-1])
    best_costs = np.minimum.accumulate([swaps.total(prices, sites) for sites in solutions])
    references, good = stages.reference_costs(best_costs), np.unique(np.concatenate(solutions))

    def worst_ratio(order: Ints) -> float:
        return float((np.minimum.accumulate(prices.costs[order]).sum(axis=1) / references).max())

    def improve_orders(orders: list[Ints], sweeps: int) -> list[Ints]:
        better, verb = [], "trying" if sweeps == 1 else "improving"
        for number, one in enumerate(orders, 1):
            log.debug("%s building order %d of %d", verb, number, len(orders))
            better.append(plans.improve_order(problem, prices, one, references, good, sweeps))
        return sorted(better, key=worst_ratio)

    log.debug("making the first building orders")
    bidder = bidding.doubling(2.0 * problem.three_step_factor)
    proven = swaps.add_centers(
        prices, order_of(nested_sets(problem, solutions, best_costs, bidder)), count
    )
    sizes = np.unique(np.geomspace(1, count, ANCHORS).round().astype(int))
    anchored = [
        swaps.add_centers(prices, swaps.drop_centers(prices, solutions[k - 1]), count)
        for k in sizes
    ]
    finalists = improve_orders(improve_orders(anchored, 1)[:FINALISTS], plans.MAX_SWEEPS)
    found = [order for order in (*finalists, proven) if reach.reaches_all(problem, order)]
    found = found or [swaps.drop_centers(prices, solutions[-1])]
    return Orders(sorted(found, key=worst_ratio), references, good)


def _find_nearest_by_stage(costs: Floats) -> Ints:
    nearest = np.minimum.accumulate(costs)
    slots = np.where(costs == nearest, np.arange(len(costs))[:, None], 0)
    return np.maximum.accumulate(slots)
