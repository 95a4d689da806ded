"""Improves existing centres by a short local search that changes few of them."""

from typing import NamedTuple

import numpy as np

from streamclust.kernels.arrays import Floats, Ints, Mask
from streamclust.offline.demand import Demand
from streamclust.offline.search import swaps, weiszfeld

CANDIDATES = 16  # places tried for a swap, and one more for each centre
ROUNDS = 2


class Revision(NamedTuple):
    """Improved centres, and which of them replace an old centre rather than move it."""

    centers: Floats  # each in the row of the one that it succeeds
    replaced: Ints  # the rows that hold a new centre, and not the old one shifted


def revise_centers(
    demand: Demand,
    centers: Floats,
    min_saving: float,
    random: np.random.Generator,
    fixed: int = 0,
    hint: Floats | None = None,
) -> Revision | None:
    """Return centres that save at least a share of the cost, or None.

    The first `fixed` stay as they are. `hint` is a further place to try.
    """
    running = np.cumsum(demand.weights * demand.served(centers)[1])
    if fixed == len(centers) or not len(running) or not (before := running[-1]):
        return None
    shifted, cost = weiszfeld.refine_centers(demand, centers, ROUNDS, fixed)
    draws = random.random(min(CANDIDATES + len(centers), len(demand))) * before
    places = np.vstack([shifted, demand.places()[np.searchsorted(running, draws)]])
    if hint is not None:
        places = np.vstack([places, hint])
    costs = demand.distances(places)
    costs *= demand.weights
    if fixed:
        np.minimum(costs, costs[:fixed].min(axis=0), out=costs)
    prices, rows = swaps.prices_of(costs), np.arange(len(centers))
    opened, is_new = rows.copy(), np.zeros(len(centers), bool)
    opened[fixed:] = swaps.swap_centers(prices, rows[fixed:])
    if (opened == rows).all() and len(centers) > 1:
        opened[fixed:] = _force_swap(prices, rows[fixed:])
    swapped, swapped_cost = weiszfeld.refine_centers(demand, places[opened], ROUNDS, fixed)
    if swapped_cost < cost:
        swapped, are_new = _match_centers(demand, centers, swapped, opened != rows)
        if swapped_cost < cost * (1 - min_saving * are_new.sum() / 2):
            shifted, cost, is_new = swapped, swapped_cost, are_new
    if cost > (1 - min_saving) * before:
        return None
    # Of the centres that shifted, those that gain next to nothing stay where they are.
    slots, distances = demand.served(shifted)
    old = demand.metric.between(
        demand.means, centers, np.arange(len(demand)), slots, demand.variance
    )
    gains = np.bincount(slots, demand.weights * (old - distances), len(centers))
    spare = min((1 - min_saving) * before - cost, min_saving * before / 2)
    order = np.argsort(np.where(is_new, np.inf, gains), kind="stable")[: (~is_new).sum()]
    still = order[np.cumsum(gains[order]) <= spare]
    shifted[still] = centers[still]
    return Revision(shifted, np.flatnonzero(is_new))


def _force_swap(prices: swaps.Prices, opened: Ints) -> Ints:
    """Open the site that saves most, in place of the old one that is then missed least."""
    more = np.append(opened, swaps.savings(prices.costs, prices.costs[opened].min(axis=0)).argmax())
    swapped = opened.copy()
    swapped[swaps.service(prices, more).losses[:-1].argmin()] = more[-1]
    return swapped


def _match_centers(demand: Demand, old: Floats, new: Floats, is_new: Mask) -> tuple[Floats, Mask]:
    """Count an old and a new centre that are each other's nearest as one centre that moved."""
    apart, rows = demand.metric.matrix(old, new), np.flatnonzero(is_new)
    new, is_new = new.copy(), is_new.copy()
    for row in rows.tolist():
        match = int(apart[row].argmin())
        if is_new[match] and apart[:, match].argmin() == row:
            new[[row, match]], apart[:, [row, match]] = new[[match, row]], apart[:, [match, row]]
            is_new[row] = False
    return new, is_new
