"""Good sets of sites: local search from several starts, and from perturbed copies of the best."""

import logging

import numpy as np

from streamclust.kernels.arrays import Ints
from streamclust.offline.search import swaps
from streamclust.offline.search.swaps import Prices

MAX_WORK = 6e7  # matrix entries, times the searches made
MAX_SEARCHES = 60
MIN_SEARCHES = 4
STARTS = 4
PERTURBED = 3  # sites that one perturbation replaces

log = logging.getLogger("streamclust.offline")


def good_sites(prices: Prices, k: int, seed: int = 0) -> list[Ints]:
    """Return a few local optima of `k` sites, the cheapest first."""
    random = np.random.default_rng(seed)
    searches = int(np.clip(MAX_WORK / prices.costs.size, MIN_SEARCHES, MAX_SEARCHES))
    log.debug("searching for %d centres from %d starts", k, STARTS)
    none = np.empty(0, np.int64)
    found = [
        swaps.swap_centers(prices, _draw_sites(prices, none, k, random)) for _ in range(STARTS)
    ]
    found.sort(key=lambda opened: swaps.total(prices, opened))
    for search in range(STARTS, searches):
        log.debug("searching for %d centres, in search %d of %d", k, search + 1, searches)
        kept = random.permutation(found[0])[PERTURBED:]
        perturbed = swaps.swap_centers(prices, _draw_sites(prices, kept, k, random))
        if swaps.total(prices, perturbed) <= swaps.total(prices, found[0]):
            found[0] = perturbed
    return found


def every_size(prices: Prices, most: int) -> list[Ints]:
    """Return a local optimum of each size from 1 to `most`, none dearer than the one before."""
    found = [swaps.add_centers(prices, np.empty(0, np.int64), 1)]
    for k in range(2, most + 1):
        log.debug("solving each size upwards, at %d of %d centres", k, most)
        found.append(swaps.swap_centers(prices, swaps.add_centers(prices, found[-1], k)))
    for k in range(most - 1, 1, -1):
        log.debug("solving each size downwards, at %d of %d centres", k, most)
        dropped = np.delete(found[k], swaps.service(prices, found[k]).losses.argmin())
        other = swaps.swap_centers(prices, dropped)
        if swaps.total(prices, found[k]) <= (cost := swaps.total(prices, other)):
            found[k - 1] = other if cost < swaps.total(prices, found[k - 1]) else found[k - 1]
    return found


def _draw_sites(prices: Prices, opened: Ints, count: int, random: np.random.Generator) -> Ints:
    """Add sites until there are `count`, each the best for a customer drawn by its cost."""
    order = list(opened)
    closed = np.ones(len(prices.costs), bool)
    closed[order] = False
    nearest = prices.costs[order].min(axis=0) if order else prices.ceilings.copy()
    while len(order) < count:
        running = np.cumsum(nearest)
        customer = np.searchsorted(running, random.random() * running[-1])
        order.append(site := np.where(closed, prices.costs[:, customer], np.inf).argmin())
        closed[site] = False
        np.minimum(nearest, prices.costs[site], out=nearest)
    return np.array(order, np.int64)
