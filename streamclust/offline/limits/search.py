"""Chooses sites under limits, by swaps that are each priced with a transportation problem.

The prices of the present flow give a lower bound on the cost after any swap, so only the few most
promising swaps are tried.
"""

import logging

import numpy as np

from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.limits.request import Task
from streamclust.offline.limits.transport import Flow
from streamclust.offline.search import restarts, swaps, weiszfeld

TRIED_SWAPS = 40  # in one pass
TRIMMING_ROUNDS = 4
MOST_STARTS, MAX_WORK = 40, 4e6  # The work is matrix entries times centres, over all starts.
MOST_PASSES, MAX_PASS_WORK = 200, 2e9
PERTURBED = 2  # sites that a new start replaces
MOVING_ROUNDS = 30
SETTLED = 1e-5  # The rounds end when one saves less than this share.

log = logging.getLogger("streamclust.offline")


class Search:
    """Remembers the cost of every set of sites that it has tried."""

    def __init__(self, task: Task, seed: int) -> None:
        self._task, self._seed, self._random = task, seed, np.random.default_rng(seed)
        self._weighted = task.costs * task.weights
        self._may_repeat = task.problem.indices is None and task.limits.has_capacity
        self._costs: dict[tuple[int, ...], float] = {}

    def good_sites(self, k: int, cover: Ints) -> list[tuple[float, Ints]]:
        """Return sets of `k` sites with their costs, the cheapest first. `cover` reaches all."""
        self._costs = {}
        for start in self._find_starts(k, cover):
            self._descend(self._with_room(start, k))
        starts = min(MOST_STARTS, int(MAX_WORK / (self._weighted.size * k)))
        for number in range(starts):
            log.debug("searching for %d centres, in search %d of %d", k, number + 1, starts)
            sites = np.array(min(self._costs, key=self._costs.__getitem__))
            closed = np.setdiff1d(np.arange(len(self._weighted)), sites)
            new = self._random.permutation(closed)[: min(k, PERTURBED)]
            sites[self._random.permutation(k)[: len(new)]] = new
            self._descend(self._with_room(sites, k))
        ranked = sorted(self._costs.items(), key=lambda pair: pair[1])
        return [(cost, np.array(sites)) for sites, cost in ranked[:MOST_STARTS] if cost < np.inf]

    def _find_starts(self, k: int, cover: Ints) -> list[Ints]:
        """Solve without capacities. No customer pays more than an outlier would."""
        task, prices = self._task, swaps.prices_of(self._weighted)
        count = min(k, len(self._weighted))
        starts = restarts.good_sites(prices, count, self._seed)
        starts = starts[: 2 if task.limits.has_capacity and not task.budget else 1]
        if 0 < len(cover) <= k:
            starts.append(swaps.swap_centers(prices, swaps.add_centers(prices, cover, count)))
        sites, unlimited = starts[-1], np.full(count, np.inf)
        for _ in range(TRIMMING_ROUNDS if task.budget else 0):
            ceiling = task.flow(task.costs[sites], unlimited).prices[-1]
            trimmed = swaps.prices_of(np.minimum(self._weighted, ceiling * task.weights))
            starts.append(sites := swaps.swap_centers(trimmed, sites))
        return starts if not task.budget else [*starts[:-TRIMMING_ROUNDS][1:], sites]

    def _with_room(self, sites: Ints, k: int) -> Ints:
        """Fill up to `k` sites, and trade small ones for large ones until they hold the demand."""
        capacities = self._task.capacities
        while len(sites) < k:  # Centres that may lie anywhere can share a place.
            loads = np.bincount(
                self._weighted[sites].argmin(axis=0), self._task.weights, len(sites)
            )
            sharing = np.bincount(sites)[sites]
            sites = np.append(sites, sites[(loads / sharing).argmax()])
        sites = sites.copy()
        for site in np.argsort(-capacities, kind="stable")[:k]:
            if capacities[sites].sum() >= self._task.needed:
                break
            if site not in sites:
                sites[capacities[sites].argmin()] = site
        return sites

    def _descend(self, sites: Ints) -> None:
        flow = self._price(sites)
        passes = int(np.clip(MAX_PASS_WORK / (self._weighted.size * len(sites)), 3, MOST_PASSES))
        for number in range(passes if flow.cost < np.inf else 0):
            log.debug("swapping %d centres under the limits, in pass %d", len(sites), number + 1)
            before, swapped = flow.cost, set[int]()
            for slot, site in self._promising_swaps(sites, flow):
                tried = sites.copy()
                tried[slot] = site
                is_new = self._costs.get(tuple(sorted(tried.tolist())), 0.0) < flow.cost
                if slot in swapped or not is_new or (site in sites and not self._may_repeat):
                    continue
                if (found := self._price(tried)).cost < flow.cost:
                    sites, flow = tried, found
                    swapped.add(slot)
            if flow.cost >= before * (1 - SETTLED):
                return

    def _price(self, sites: Ints) -> Flow:
        flow = self._task.flow(self._task.costs[sites], self._task.capacities[sites])
        self._costs[tuple(sorted(sites.tolist()))] = flow.cost
        return flow

    def _promising_swaps(self, sites: Ints, flow: Flow) -> list[tuple[int, int]]:
        task, weights, count = self._task, self._task.weights, len(sites)
        capacities = np.minimum(task.capacities, weights.sum())
        paid = self._weighted[sites] + flow.prices[:count, None] * weights
        rents = flow.prices[:count] * capacities[sites]
        ceiling = flow.prices[-1] * weights if task.budget else task.penalty + paid.max(axis=0)
        bounds, rent = (
            np.empty((count, len(capacities))),
            rents.sum() + flow.prices[-1] * task.budget,
        )
        for slot, price in enumerate(flow.prices[:count]):
            others = np.minimum(np.delete(paid, slot, axis=0).min(axis=0, initial=np.inf), ceiling)
            # A new site saves no more than it would at any price, plus that price on its capacity.
            savings = swaps.savings(self._weighted, others)
            if price > 0:
                priced = swaps.savings(self._weighted, others - price * weights)
                savings = np.minimum(savings, priced + price * capacities)
            bounds[slot] = others.sum() - savings - (rent - rents[slot])
            bounds[slot, sites[slot]] = np.inf
        # A few for each centre, or one centre's many near neighbours would crowd out the rest.
        each = min(bounds.shape[1], max(2, 2 * TRIED_SWAPS // count))
        best = np.argsort(bounds, axis=1, kind="stable")[:, :each]
        listed = sorted(
            (bounds[slot, site], slot, site) for slot in range(count) for site in best[slot]
        )
        return [
            (slot, int(site)) for bound, slot, site in listed[:TRIED_SWAPS] if bound < flow.cost
        ]


def move_centers(task: Task, centers: Floats) -> tuple[Floats, Flow]:
    """Move centres that may lie anywhere towards the medians of what they serve, within reach."""
    demand, capacities = task.problem.demand, np.full(len(centers), task.capacities[0])
    assert demand
    flow = task.flow(task.costs_from(centers), capacities)
    for number in range(MOVING_ROUNDS):
        log.debug("refining %d centres under the limits, in round %d", len(centers), number + 1)
        slots, rows = np.nonzero(flow.amounts[: len(centers)])
        ties, moved = weiszfeld.Ties(rows.copy(), slots.copy(), flow.amounts[slots, rows]), centers
        for _ in range(3):
            tried = weiszfeld.drawn(demand, moved, ties)
            is_lost = task.costs_from(tried)[slots, rows] * task.weights[rows] >= task.penalty / 2
            moved = np.where((np.bincount(slots, is_lost, len(moved)) > 0)[:, None], moved, tried)
        found = task.flow(task.costs_from(moved), capacities)
        if found.cost >= flow.cost * (1 - SETTLED):
            break
        centers, flow = moved, found
    return centers, flow
