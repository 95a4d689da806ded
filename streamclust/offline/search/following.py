"""Keeps centres near the best for demand that changes, by steps that each must pay."""

from typing import NamedTuple

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, frozen
from streamclust.kernels.jit import direct, kernel
from streamclust.offline.demand import Demand
from streamclust.offline.search.resizing import split_costliest
from streamclust.offline.search.weiszfeld import refine_centers

ROUNDS = 3
CANDIDATES = 48  # and one more for every second centre
MOVE_SAVING = 0.01  # of the cost, by all the centres that move
LEAST_GAIN = 0.1  # of that, for each centre. One that gains less stays.
SWAP_SAVING = 0.6  # of a cluster's mean cost
PROMISING = 0.4  # of that, before the centres have settled around the swap
CENTERS_PER_SWAP = 8


class _Service(NamedTuple):
    """Each point's nearest centre, and its unit costs at that one and the next."""

    slots: Ints
    first: Floats
    second: Floats


def follow_demand(
    demand: Demand,
    centers: Floats,
    built: int,
    chance: float,
    cap: float,
    random: np.random.Generator,
) -> Floats:
    """Return the same array, or better centres. The first `built` stay.

    `chance` is the share that a sample would seem to save anyway. No unit cost counts above `cap`.
    """
    service = _serve(demand, centers, cap)
    if built == len(centers) or not (cost := _cost(demand, service)):
        return centers
    moved = _settle(demand, centers, service, built, cap)
    after = _serve(demand, moved, cap)
    if (saved := cost - _cost(demand, after)) > (MOVE_SAVING + chance) * cost:
        gains = np.bincount(after.slots, demand.weights * (service.first - after.first), len(moved))
        stays = np.abs(gains) < LEAST_GAIN * saved / len(centers)
        centers = np.where(stays[:, None], centers, moved)
        service = _serve(demand, centers, cap) if stays.any() else after
    for _ in range(1 + len(centers) // CENTERS_PER_SWAP):
        cost = _cost(demand, service)
        needed = SWAP_SAVING * cost / len(centers)
        if (swapped := _try_swap(demand, centers, service, built, needed, random)) is None:
            break
        swapped = _settle(demand, swapped, _serve(demand, swapped, cap), built, cap)
        if cost - _cost(demand, after := _serve(demand, swapped, cap)) <= needed:
            break
        centers, service = swapped, after
    if centers.shape[1] > geometry.WIDE and len(demand) > 2 * len(centers):
        centers = split_costliest(demand, centers, built, MOVE_SAVING / 2 + chance, random)
    return centers


def choose_place(
    demand: Demand, centers: Floats, cap: float, random: np.random.Generator
) -> Floats:
    """Return the point at which one more centre saves most, among some. One must lack a centre."""
    if not len(centers):
        return demand.means[:1].copy()
    first = _serve(demand, centers, np.inf).first
    rows = _draw(demand.weights * first, CANDIDATES, random)
    costs = _unit_costs(demand, demand.means[rows])
    savings = (np.maximum(np.minimum(first, cap) - costs, 0.0) * demand.weights).sum(axis=1)
    best: Floats = demand.means[rows[[savings.argmax()]]]
    return best


def find_median(demand: Demand) -> Floats:
    """Return a centre for some points, which is exactly their place if they have only one."""
    mean = np.average(demand.means, axis=0, weights=demand.weights)[None]
    if (demand.means == demand.means[0]).all() or not np.abs(mean).max() > 1e-9:
        return demand.means[:1].copy()
    start = Demand(demand.metric, mean, np.ones(1), np.ones(1)).places()
    return refine_centers(demand, start, ROUNDS)[0]


def _cost(demand: Demand, service: _Service) -> float:
    return float((demand.weights * service.first).sum())  # BLAS would round by its threads.


def _settle(demand: Demand, centers: Floats, service: _Service, built: int, cap: float) -> Floats:
    if cap < np.inf:
        weights = np.where(service.first < cap, demand.weights, 0.0)
        demand = Demand(demand.metric, demand.means, weights, demand.variance)
    moved = refine_centers(demand, centers, ROUNDS, built)[0]
    # Weiszfeld's step reaches a lone point only to within rounding.
    is_lone = np.bincount(service.slots, minlength=len(centers))[service.slots] == 1
    if is_lone.any():
        rows = np.flatnonzero(is_lone & (service.slots >= built))
        (moved := moved.copy())[service.slots[rows]] = demand.means[rows]
    return moved


def _try_swap(
    demand: Demand,
    centers: Floats,
    service: _Service,
    built: int,
    needed: float,
    random: np.random.Generator,
) -> Floats | None:
    if not service.first.any():
        return None
    rows = _draw(demand.weights * service.first, CANDIDATES + len(centers) // 2, random)
    changes = np.zeros((len(rows), len(centers)))
    _price_swaps(_unit_costs(demand, demand.means[rows]), frozen(demand.weights), service, changes)
    candidate, slot = divmod(int(changes[:, built:].argmin()), len(centers) - built)
    if -changes[candidate, built + slot] <= PROMISING * needed:
        return None
    (swapped := centers.copy())[built + slot] = demand.means[rows[candidate]]
    return swapped


def _draw(chances: Floats, count: int, random: np.random.Generator) -> Ints:
    running = np.cumsum(chances)
    marks = (1 - random.random(min(count, 2 * len(chances)))) * running[-1]
    rows: Ints = np.searchsorted(running, marks)
    return rows


def _unit_costs(demand: Demand, places: Floats) -> Floats:
    costs, blocks = np.empty((len(places), len(demand))), geometry.as_blocks(demand.means)
    variance, squares = frozen(demand.variance), np.empty(blocks[:, 0].size)
    geometry.measure_all(demand.metric.space, frozen(places), blocks, variance, squares, costs)
    return costs


def _serve(demand: Demand, centers: Floats, cap: float) -> _Service:
    service = _Service(np.empty(len(demand), np.int64), *np.empty((2, len(demand))))
    blocks = geometry.as_blocks(centers)
    squares = np.empty(blocks[:, 0].size)
    _find_two(
        demand.metric.space, blocks, len(centers), frozen(demand.means), cap, squares, service
    )
    return service


@direct
@kernel
def _find_two(
    space: int,
    blocks: Floats,
    count: int,
    points: Floats,
    cap: float,
    squares: Floats,
    service: _Service,
) -> None:
    for row in range(len(points)):
        geometry.all_squares(space, blocks, count, points[row], squares)
        best, first, second = 0, np.inf, np.inf
        for slot in range(count):
            best = slot if squares[slot] < first else best
            first, second = min(first, squares[slot]), min(second, max(first, squares[slot]))
        service.slots[row] = best
        service.first[row] = min(cap, geometry.unit_cost(space, first))
        service.second[row] = min(cap, geometry.unit_cost(space, second))


@direct
@kernel
def _price_swaps(costs: Floats, weights: Floats, service: _Service, changes: Floats) -> None:
    """Write what the cost would change by, for each candidate in place of each centre."""
    for candidate in range(len(costs)):
        gain = 0.0
        for row in range(len(weights)):
            cost = costs[candidate, row]
            kept = min(cost, service.first[row])
            gain += weights[row] * (service.first[row] - kept)
            loss = weights[row] * (min(cost, service.second[row]) - kept)
            changes[candidate, service.slots[row]] += loss
        for slot in range(changes.shape[1]):
            changes[candidate, slot] -= gain
