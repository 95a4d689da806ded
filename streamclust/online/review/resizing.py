"""Adds the centres that save most, and drops those that are missed least."""

import numpy as np

from streamclust.kernels.arrays import Floats
from streamclust.offline.demand import Demand
from streamclust.offline.search import swaps, weiszfeld

MOST_CANDIDATES = 2048
ROUNDS = 3


def find_losses(demand: Demand, centers: Floats) -> Floats:
    """Return what it would cost to drop each centre, in the metric's units."""
    costs = demand.distances(centers)
    costs *= demand.weights
    return swaps.service(swaps.prices_of(costs), np.arange(len(centers))).losses


def drop_cheap(
    demand: Demand, centers: Floats, count: int, built: int, price: float = np.inf
) -> Floats:
    """Drop centres that save less than `price`, down to `count`. The first `built` stay."""
    if len(centers) <= (count := max(count, built)) or not len(demand):
        return centers[: max(count, len(centers) * (price < np.inf))]
    costs = demand.distances(centers)
    costs *= demand.weights
    prices, rows = swaps.prices_of(costs), np.arange(len(centers))
    while len(rows) > count:
        newest_first = swaps.service(prices, rows).losses[built:][::-1]
        if newest_first.min() >= price:
            break
        rows = np.delete(rows, -1 - int(newest_first.argmin()))
    return centers[rows]


def add_best(demand: Demand, centers: Floats, count: int, price: float = 0.0) -> Floats:
    """Return the centres with up to `count` in all. Each new one saves more than `price`."""
    if not (0 < len(centers) < count and len(demand)):
        return centers
    nearest = demand.weights * demand.served(centers)[1]
    places = demand.places()[np.argsort(-nearest, kind="stable")[:MOST_CANDIDATES]]
    costs, chosen = demand.distances(places) * demand.weights, list[int]()
    savings = swaps.savings(costs, nearest)
    while len(centers) + len(chosen) < count and savings[best := int(savings.argmax())] > price:
        # A place's saving only falls, so one that is still the highest when updated is the best.
        savings[best] = np.maximum(nearest - costs[best], 0.0).sum()
        if savings[best] >= savings.max() and savings[best] > price:
            chosen.append(best)
            savings[best], nearest = 0.0, np.minimum(nearest, costs[best])
    more = np.vstack([centers, places[chosen]])
    return weiszfeld.refine_centers(demand, more, ROUNDS, fixed=len(centers))[0]
