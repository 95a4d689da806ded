"""The transportation problem with few centres and many customers, by successive shortest paths.

Every customer starts at its cheapest centre. The excess of a full centre then moves along the
cheapest chain of centres to one with room. Each centre has a *price* for a unit of weight, which
keeps every customer at a centre that is cheapest with the prices added, and so the flow optimal.
The search calls this thousands of times, and HiGHS takes a hundred times as long.
"""

from typing import NamedTuple

import numpy as np

from streamclust.kernels.arrays import Floats, Ints, Mask
from streamclust.kernels.jit import direct, kernel, step

ROUNDING = 1e-12  # of the total weight


class Flow(NamedTuple):
    """`cost` is infinite if the centres cannot hold the weight."""

    amounts: Floats  # centres x customers
    prices: Floats
    cost: float


class _Network(NamedTuple):
    """The arrays of one transportation problem, which the kernel updates in place."""

    costs: Floats  # customers x centres, for a unit of weight
    amounts: Floats
    room: Floats  # by centre. It is negative for an excess.
    prices: Floats
    steps: Floats  # centres x centres: the least cost of moving a unit from one to the other
    movers: Ints  # the customer that has it
    lengths: Floats  # These three are by centre, for Dijkstra's search.
    previous: Ints
    is_settled: Mask


def transport(costs: Floats, weights: Floats, capacities: Floats, has_outliers: bool) -> Flow:
    """`costs` is customers x centres. With `has_outliers`, the last centre stands for them."""
    (customers, count), prices = costs.shape, np.zeros(len(capacities))
    if has_outliers:
        # That centre ends up full, so it may start at any price at which it is.
        nearest = costs[:, :-1].min(axis=1)
        order = np.argsort(-nearest)
        last = np.searchsorted(np.cumsum(weights[order]), capacities[-1])
        prices[-1] = nearest[order[last]] * (1 - 1e-9) if last < customers else 0.0
    network = _Network(
        np.array(costs, order="C"),
        np.zeros((count, customers)),
        capacities.astype(float),
        prices,
        np.empty((count, count)),
        np.empty((count, count), np.int64),
        np.empty(count),
        np.empty(count, np.int64),
        np.empty(count, np.bool_),
    )
    cost = _solve(network, weights.astype(float), ROUNDING * float(weights.sum()))
    return Flow(network.amounts, prices, cost)


@direct
@kernel
def _solve(network: _Network, weights: Floats, rounding: float) -> float:
    costs, amounts, room, prices = network.costs, network.amounts, network.room, network.prices
    for customer in range(len(weights)):
        best = 0
        for center in range(1, len(room)):
            if costs[customer, center] + prices[center] < costs[customer, best] + prices[best]:
                best = center
        amounts[best, customer] = weights[customer]
        room[best] -= weights[customer]
    for center in range(len(room)):
        _find_steps(network, center)
    for source in range(len(room)):
        if not _relieve(network, source, rounding):
            return np.inf
    total = 0.0
    for center in range(len(room)):
        for customer in range(len(weights)):
            if amounts[center, customer] > 0:
                total += amounts[center, customer] * costs[customer, center]
    return total


@step
def _relieve(network: _Network, source: int, rounding: float) -> bool:
    """Move a centre's excess to others. Return False if they have no room."""
    target = source
    while target >= 0 and network.room[source] < -rounding:
        target = _find_path(network, source, rounding)
        if target >= 0:
            _move_along(network, source, target)
    return target >= 0


@step
def _find_steps(network: _Network, center: int) -> None:
    for other in range(len(network.room)):
        network.steps[center, other] = np.inf
    for customer in range(len(network.costs)):
        if network.amounts[center, customer] > 0:
            _offer_steps(network, center, customer)


@step
def _offer_steps(network: _Network, center: int, customer: int) -> None:
    costs, steps = network.costs[customer], network.steps[center]
    for other in range(len(costs)):
        if costs[other] - costs[center] < steps[other]:
            steps[other], network.movers[center, other] = costs[other] - costs[center], customer


@step
def _find_path(network: _Network, source: int, rounding: float) -> int:
    """Return the nearest centre with room, or -1, and raise the prices of those that are nearer."""
    lengths, prices, is_settled = network.lengths, network.prices, network.is_settled
    for center in range(len(lengths)):
        lengths[center], is_settled[center] = np.inf, False
    lengths[source], here = 0.0, source
    while network.room[here] <= rounding:
        is_settled[here], nearest = True, -1
        for other in range(len(lengths)):
            if is_settled[other]:
                continue
            length = lengths[here] + network.steps[here, other] + prices[other] - prices[here]
            if length < lengths[other]:
                lengths[other], network.previous[other] = length, here
            if nearest < 0 or lengths[other] < lengths[nearest]:
                nearest = other
        if nearest < 0 or lengths[nearest] == np.inf:
            return -1
        here = nearest
    for center in range(len(lengths)):
        if is_settled[center]:
            prices[center] += max(0.0, lengths[here] - lengths[center])
    return here


@step
def _move_along(network: _Network, source: int, target: int) -> None:
    amounts, movers = network.amounts, network.movers
    amount, taker = min(-network.room[source], network.room[target]), target
    while taker != source:
        giver = network.previous[taker]
        amount, taker = min(amount, amounts[giver, movers[giver, taker]]), giver
    network.room[source] += amount
    network.room[target] -= amount
    taker = target
    while taker != source:
        giver = network.previous[taker]
        customer = movers[giver, taker]
        amounts[giver, customer] -= amount
        amounts[taker, customer] += amount
        _offer_steps(network, taker, customer)
        if amounts[giver, customer] <= 0:
            _find_steps(network, giver)
        taker = giver
