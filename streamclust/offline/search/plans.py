"""Local search on a building order: take one site out, and put the best one in at its best place.

Without the site, each customer's cost falls in a few steps along the order. One pass over those
steps prices a new site at every stage.
"""

from typing import NamedTuple

import numpy as np

from streamclust.kernels.arrays import Floats, Ints
from streamclust.kernels.jit import kernel, step
from streamclust.offline.problem import Problem
from streamclust.offline.search import stages
from streamclust.offline.search.stages import penalty
from streamclust.offline.search.swaps import Prices

MAX_SWEEPS = 12
MIN_GAIN = 1e-9


class _Rest(NamedTuple):
    """The order without one site. Stage s of it has s sites, and stage 0 costs the ceilings."""

    order: Ints
    costs: Floats  # by stage
    counts: Ints  # by customer: its steps
    starts: Ints  # customers x steps: the stage at which each begins
    levels: Floats  # customers x steps: the cost from there on
    saved: Floats  # by stage: how much a new site's saving differs from the stage before


def improve_order(
    problem: Problem, prices: Prices, order: Ints, references: Floats, good: Ints, sweeps: int
) -> Ints:
    order, (count, customers) = order.copy(), (len(order), prices.costs.shape[1])
    rest = _Rest(
        np.empty(count - 1, np.int64),
        np.empty(count),
        np.empty(customers, np.int64),
        np.empty((customers, count + 1), np.int64),
        np.empty((customers, count + 1)),
        np.empty(count + 1),
    )
    random = np.random.default_rng(0)
    for _ in range(sweeps):
        if not _sweep(
            prices, order, references, stages.alternatives(problem, order, good, random), rest
        ):
            break
    return order


@kernel
def _sweep(prices: Prices, order: Ints, references: Floats, tries: Ints, rest: _Rest) -> bool:
    changed = False
    for sites in tries:
        position = _position(order, sites[0])
        if position < 0:
            continue
        _take_out(prices, order, position, rest)
        least = _price_insertion(prices, rest, references, sites[0], position)[0] * (1 - MIN_GAIN)
        chosen, place = sites[0], position
        for site in sites:
            if _position(rest.order, site) < 0:
                summed, at = _price_insertion(prices, rest, references, site, -1)
                if summed < least:
                    least, chosen, place, changed = summed, site, at, True
        for at in range(len(order)):
            order[at] = chosen if at == place else rest.order[at - (at > place)]
    return changed


@step
def _position(order: Ints, site: int) -> int:
    for at in range(len(order)):
        if order[at] == site:
            return at
    return -1


@step
def _take_out(prices: Prices, order: Ints, position: int, rest: _Rest) -> None:
    rest.costs[0] = 0.0
    for customer in range(len(rest.counts)):
        rest.counts[customer], rest.starts[customer, 0] = 1, 0
        rest.levels[customer, 0] = prices.ceilings[customer]
        rest.costs[0] += prices.ceilings[customer]
    for stage in range(1, len(order)):
        site = rest.order[stage - 1] = order[stage - 1 + (stage > position)]
        rest.costs[stage] = 0.0
        for customer in range(len(rest.counts)):
            count, cost = rest.counts[customer], prices.costs[site, customer]
            level = rest.levels[customer, count - 1]
            if cost < level:
                rest.starts[customer, count], rest.levels[customer, count] = stage, cost
                rest.counts[customer] += 1
            rest.costs[stage] += min(cost, level)
    for customer in range(len(rest.counts)):
        rest.starts[customer, rest.counts[customer]] = len(order)
        rest.levels[customer, rest.counts[customer]] = 0.0


@step
def _price_insertion(
    prices: Prices, rest: _Rest, references: Floats, site: int, only: int
) -> tuple[float, int]:
    """Return the least penalties with the site put in, and where; or those at place `only`."""
    count = len(rest.costs)
    for stage in range(count + 1):
        rest.saved[stage] = 0.0
    for customer in range(len(rest.counts)):
        cost, at = prices.costs[site, customer], 0
        while cost < rest.levels[customer, at]:
            rest.saved[rest.starts[customer, at]] += rest.levels[customer, at] - cost
            rest.saved[rest.starts[customer, at + 1]] -= rest.levels[customer, at] - cost
            at += 1
    # From here on, `saved` holds the penalties of the stages that would have the site.
    saving = 0.0
    for stage in range(count):
        saving += rest.saved[stage]
        rest.saved[stage] = penalty(max(rest.costs[stage] - saving, 0.0), references[stage])
    for stage in range(count - 2, -1, -1):
        rest.saved[stage] += rest.saved[stage + 1]
    least, place, before = np.inf, 0, 0.0
    for at in range(count):
        if at:
            before += penalty(rest.costs[at], references[at - 1])
        if at == only or (only < 0 and before + rest.saved[at] < least):
            least, place = before + rest.saved[at], at
    return least, place
