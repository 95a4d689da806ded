"""Local search for k-median on a cost matrix: swap one open site for a closed one while that saves.

With each customer's nearest and second-nearest open site at hand, one pass over the customers
prices a closed site against every open one (Whitaker's fast interchange). In a metric, a solution
that no swap improves costs at most 5 times the optimum (Arya and others, "Local Search Heuristics
for k-Median and Facility Location Problems").
"""

from typing import NamedTuple

import numpy as np

from streamclust.arrays import Floats, Ints, frozen
from streamclust.compiled import kernel, step

# A swap must save this share of the sums that priced it, or rounding could keep the search going.
TOLERANCE = 1e-11


class Service(NamedTuple):
    """Who serves whom. A slot is a position in `opened`."""

    costs: Floats  # sites x customers, with the customers' weights multiplied in
    opened: Ints
    first_slot: Ints
    second_slot: Ints
    first: Floats  # each customer's cost at its nearest open site
    second: Floats
    losses: Floats  # by slot: what closing it would cost
    changes: Floats  # by slot: scratch


def service(costs: Floats, opened: Ints) -> Service:
    """Assign the customers to two or more open sites."""
    customers = costs.shape[1]
    served = Service(
        frozen(costs),
        np.array(opened, np.int64),
        np.empty(customers, np.int64),
        np.empty(customers, np.int64),
        np.empty(customers),
        np.empty(customers),
        np.empty(len(opened)),
        np.empty(len(opened)),
    )
    _assign_all(served)
    return served


def improved(costs: Floats, opened: Ints) -> Ints:
    """Return the local optimum that swaps reach from `opened`."""
    if len(opened) == 1:
        return np.array([costs.sum(axis=1).argmin()])
    served = service(costs, opened)
    descend(served)
    return served.opened


@kernel
def descend(served: Service) -> None:
    sites = len(served.costs)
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
    row, changes = served.costs[site], served.changes
    for slot in range(len(changes)):
        changes[slot] = served.losses[slot]
    saving = 0.0
    for customer in range(len(row)):
        if row[customer] < served.second[customer]:
            nearest = served.first[customer]
            saving += max(nearest - row[customer], 0.0)
            spared = served.second[customer] - max(row[customer], nearest)
            changes[served.first_slot[customer]] -= spared
    best = 0
    for slot in range(len(changes)):
        if changes[slot] < changes[best]:
            best = slot
    margin = TOLERANCE * (saving + served.losses[best])
    return best if saving > 0 and saving - changes[best] > margin else -1


@step
def _swap(served: Service, slot: int, site: int) -> None:
    served.opened[slot] = site
    for customer in range(len(served.first)):
        if served.first_slot[customer] == slot or served.second_slot[customer] == slot:
            _assign(served, customer)
        else:
            _offer(served, customer, slot)
    _sum_losses(served)


@kernel
def _assign_all(served: Service) -> None:
    for customer in range(len(served.first)):
        _assign(served, customer)
    _sum_losses(served)


@step
def _assign(served: Service, customer: int) -> None:
    served.first[customer] = served.second[customer] = np.inf
    for slot in range(len(served.opened)):
        _offer(served, customer, slot)


@step
def _offer(served: Service, customer: int, slot: int) -> None:
    cost = served.costs[served.opened[slot], customer]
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
        served.losses[served.first_slot[customer]] += (
            served.second[customer] - served.first[customer]
        )
