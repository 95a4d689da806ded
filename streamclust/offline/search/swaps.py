"""Local search on a cost matrix: swap an open site for a closed one, or open or close one.

With each customer's nearest and second-nearest open site at hand, one pass over the customers
prices a closed site against every open one (Whitaker's fast interchange). In a metric, k sites that
no swap improves cost at most 5 times the best k, and facilities that no swap, opening or closing
improves cost at most 3 times the optimum (Arya and others, "Local Search Heuristics for k-Median
and Facility Location Problems").
"""

from typing import NamedTuple

import numpy as np

from streamclust.kernels import simd
from streamclust.kernels.arrays import Floats, Ints, frozen
from streamclust.kernels.jit import inline, kernel, step
from streamclust.kernels.simd import LANES

# A move must save this share of the sums that priced it, or rounding could keep the search going.
TOLERANCE = 1e-11


class Prices(NamedTuple):
    """The costs that a search works on: of serving each customer, and of opening each site."""

    costs: Floats  # sites x customers, with the customers' weights multiplied in
    opening: Floats  # by site
    ceilings: Floats  # each customer's highest cost, which stands in for a missing second site


class Service(NamedTuple):
    """Each customer's nearest and second-nearest open site. A slot is a position in `opened`."""

    prices: Prices
    opened: Ints
    first_slot: Ints
    second_slot: Ints
    first: Floats  # each customer's cost at its nearest open site
    second: Floats
    losses: Floats  # by slot: what its customers would lose if it closed
    changes: Floats  # by slot: scratch


def prices_of(costs: Floats, opening: Floats | None = None) -> Prices:
    opening = np.zeros(len(costs)) if opening is None else opening
    return Prices(frozen(costs), frozen(opening), frozen(costs.max(axis=0)))


def total(prices: Prices, opened: Ints) -> float:
    return float(prices.costs[opened].min(axis=0).sum() + prices.opening[opened].sum())


def service(prices: Prices, opened: Ints) -> Service:
    customers = prices.costs.shape[1]
    served = Service(
        prices,
        np.array(opened, np.int64),
        np.zeros(customers, np.int64),
        np.zeros(customers, np.int64),
        np.empty(customers),
        np.empty(customers),
        np.empty(len(opened)),
        np.empty(len(opened)),
    )
    _assign_all(served)
    return served


def swap_centers(prices: Prices, opened: Ints) -> Ints:
    """Return the local optimum that swaps reach from `opened`. A site that stays keeps its slot."""
    served = service(prices, opened)
    _descend(served)
    return served.opened


def open_and_close(prices: Prices, opened: Ints) -> Ints:
    """Return the local optimum that swaps, openings and closings reach from `opened`."""
    while True:
        before = opened = swap_centers(prices, opened)
        while (better := _open_or_close_one(service(prices, opened))) is not None:
            opened = better
        if opened is before:
            return opened


def add_centers(prices: Prices, opened: Ints, count: int) -> Ints:
    """Add the site that saves most, again and again, until there are `count`."""
    order = list(opened)
    nearest = prices.costs[order].min(axis=0) if order else prices.ceilings.copy()
    bounds = savings(prices.costs, nearest)
    bounds[order] = -1.0
    while len(order) < count:
        # A site's saving only falls, so one that is still the highest when updated is the best.
        site = int(bounds.argmax())
        bounds[site] = np.maximum(nearest - prices.costs[site], 0.0).sum()
        if bounds[site] >= bounds.max():
            order.append(site)
            bounds[site] = -1.0
            np.minimum(nearest, prices.costs[site], out=nearest)
    return np.array(order, np.int64)


def drop_centers(prices: Prices, opened: Ints) -> Ints:
    """Order open sites backwards, by closing the one that is missed least, again and again."""
    left, order = list(opened), []
    while left:
        order.append(left.pop(int(service(prices, np.array(left)).losses.argmin())))
    return np.array(order[::-1], np.int64)


def savings(costs: Floats, offers: Floats) -> Floats:
    """Return, for each site, the sum of what it undercuts the customers' `offers` by."""
    saved = np.empty(len(costs))
    _sum_savings(frozen(costs), np.array(offers), saved)
    return saved


@kernel
def _sum_savings(costs: Floats, offers: Floats, saved: Floats) -> None:
    whole = len(offers) - len(offers) % LANES
    for site in range(len(costs)):
        row, summed = costs[site], simd.filled(0.0)
        for start in range(0, whole, LANES):
            summed = simd.add_positive(summed, simd.differences(offers, row, start))
        saving = simd.summed(summed)
        for customer in range(whole, len(offers)):
            saving += max(offers[customer] - row[customer], 0.0)
        saved[site] = saving


def _open_or_close_one(served: Service) -> Ints | None:
    prices, opened = served.prices, served.opened
    margin = TOLERANCE * (served.first.sum() + prices.opening[opened].sum())
    closing = prices.opening[opened] - served.losses
    if len(opened) > 1 and closing.max() > margin:
        return np.delete(opened, closing.argmax())
    opening = savings(prices.costs, served.first) - prices.opening
    return np.append(opened, opening.argmax()) if opening.max() > margin else None


@kernel
def _descend(served: Service) -> None:
    sites = len(served.prices.costs)
    site = 0
    untried = sites
    while untried:
        slot = _best_swap(served, site)
        if slot >= 0:
            _swap(served, slot, site)
            untried = sites
        untried -= 1
        site = (site + 1) % sites


@step
def _best_swap(served: Service, site: int) -> int:
    """Return the slot that `site` should take, or -1 if no swap saves."""
    row, opening, changes = served.prices.costs[site], served.prices.opening, served.changes
    for slot in range(len(changes)):
        if served.opened[slot] == site:
            return -1
        changes[slot] = served.losses[slot] - opening[served.opened[slot]]
    saving = 0.0
    for start in range(0, len(row), LANES):
        # Few customers are nearer to the site than to their second, so most blocks are skipped.
        nearer = (1 << min(LANES, len(row) - start)) - 1
        if start + LANES <= len(row):
            nearer = simd.at_most(simd.differences(row, served.second, start), 0.0)
        while nearer:
            customer = start + simd.first_of(nearer)
            nearer &= nearer - 1
            nearest = served.first[customer]
            saving += max(nearest - row[customer], 0.0)
            spared = max(served.second[customer] - max(row[customer], nearest), 0.0)
            changes[served.first_slot[customer]] -= spared
    best = 0
    for slot in range(len(changes)):
        if changes[slot] < changes[best]:
            best = slot
    margin = TOLERANCE * (saving + served.losses[best] + opening[site])
    return best if saving - changes[best] - opening[site] > margin else -1


@step
def _swap(served: Service, slot: int, site: int) -> None:
    served.opened[slot] = site
    for customer in range(len(served.first)):
        if served.first_slot[customer] == slot or served.second_slot[customer] == slot:
            _assign(served, customer)
        else:
            _update_nearest(served, customer, slot)
    _sum_losses(served)


@kernel
def _assign_all(served: Service) -> None:
    for customer in range(len(served.first)):
        served.first[customer] = served.second[customer] = served.prices.ceilings[customer]
    for slot in range(len(served.opened)):
        for customer in range(len(served.first)):
            _update_nearest(served, customer, slot)
    _sum_losses(served)


@step
def _assign(served: Service, customer: int) -> None:
    served.first[customer] = served.second[customer] = served.prices.ceilings[customer]
    for slot in range(len(served.opened)):
        _update_nearest(served, customer, slot)


@inline
def _update_nearest(served: Service, customer: int, slot: int) -> None:
    cost = served.prices.costs[served.opened[slot], customer]
    if cost < served.first[customer]:
        served.second[customer] = served.first[customer]
        served.second_slot[customer] = served.first_slot[customer]
        served.first[customer], served.first_slot[customer] = cost, slot
    elif cost < served.second[customer]:
        served.second[customer], served.second_slot[customer] = cost, slot


@step
def _sum_losses(served: Service) -> None:
    for slot in range(len(served.losses)):
        served.losses[slot] = 0.0
    for customer in range(len(served.first)):
        loss = served.second[customer] - served.first[customer]
        served.losses[served.first_slot[customer]] += loss
