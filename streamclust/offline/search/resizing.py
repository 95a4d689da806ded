"""Adds the centres that save most, drops those that are missed least, and splits clusters."""

import math

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats
from streamclust.offline.demand import Demand
from streamclust.offline.search import swaps, weiszfeld

MOST_CANDIDATES = 2048
ROUNDS = 4
SPLIT_SHARE, SPLIT_TRIES = 0.1, 2  # of the centres, at each try
SPLIT_STEP = 0.3  # of the way from a centre to one of its points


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


def split_costliest(
    demand: Demand, centers: Floats, built: int, min_saving: float, random: np.random.Generator
) -> Floats:
    """Drop the centres that are missed least and split the costliest clusters, where that saves.

    In many dimensions a single site is a poor centre, so no swap for one seems to pay.
    """
    least = float(demand.weights @ demand.served(centers)[1]) * (1 - min_saving)
    count = min(math.ceil(SPLIT_SHARE * len(centers)), len(centers) - built, len(centers) // 2)
    for _ in range(SPLIT_TRIES if count else 0):
        kept = drop_cheap(demand, centers, len(centers) - count, built)
        slots, distances = demand.served(kept)
        costs = np.bincount(slots, demand.weights * distances, len(kept))
        if not costs[costliest := np.argsort(-costs, kind="stable")[:count]].all():
            break
        members = [random.choice(np.flatnonzero(slots == slot)) for slot in costliest]
        halves = kept[costliest] + SPLIT_STEP * (demand.means[members] - kept[costliest])
        if demand.metric.space == geometry.SPHERE:
            halves /= np.linalg.norm(halves, axis=1, keepdims=True)
        tried, cost = weiszfeld.refine_centers(demand, np.vstack([kept, halves]), ROUNDS, built)
        if cost < least:
            centers, least = tried, cost
    return centers
