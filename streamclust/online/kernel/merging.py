"""Makes the cheapest merges, and ends a phase of k-median by them. Costs are in embedded units."""

import math
from typing import Any

import numpy as np

from streamclust.kernels import geometry, simd
from streamclust.kernels.arrays import Floats, Ints, Records
from streamclust.kernels.geometry import squared_distance, unit_cost
from streamclust.kernels.jit import direct, kernel, step
from streamclust.kernels.simd import LANES
from streamclust.online.table import facilities
from streamclust.online.table.facilities import GONE, Facilities

SMALLEST_BOUND = 1e-300
LARGEST_RISE = 1e300
COST_OVER_DEAREST_MERGE = 1.5

_PHASES = np.dtype(
    [
        ("phase", "<i8"),
        ("bound", "<f8"),
        ("k", "<i8"),
        ("cap", "<i8"),  # A phase ends when the clusters pass it.
        ("keep", "<i8"),  # clusters, at that end
        ("growth", "<f8"),  # These two are the bidder's.
        ("first_bid", "<f8"),
    ]
)


def new_phases() -> Records:
    """Return the record of a first phase that never ends."""
    return np.array([(0, 0.0, 1, np.iinfo(np.int64).max, 0, 2.0, 1.0)], _PHASES)


@step
def end_phase(space: int, table: Facilities, phases: Any, takers: Ints, costs: Floats) -> None:
    """Make room for more clusters, and raise the bound."""
    dearest = merge_cheapest(space, table, phases.keep, np.inf, takers, costs)
    # A facility that is cheaper than these merges would only open again what they closed.
    needed = COST_OVER_DEAREST_MERGE * dearest * phases.k
    phases.bound = next_bound(phases.bound, needed, phases.growth, phases.first_bid)
    phases.phase += 1


@step
def next_bound(bound: float, needed: float, growth: float, first_bid: float) -> float:
    """Return the least bid above `bound` that reaches `needed`, as a `Bidder` would."""
    # Bids are multiples of the first `needed`, so scaling the data only scales the bounds.
    if bound == 0:
        return max(needed, SMALLEST_BOUND) * first_bid
    rise = min(max(needed / bound, 1 + 2.0**-52), LARGEST_RISE)
    rung = np.floor(math.log(rise) / math.log(growth)) - 1
    while math.pow(growth, rung) < rise:
        rung += 1
    return bound * math.pow(growth, rung)


def merge_down(space: int, table: Facilities, limit: float) -> None:
    """Merge clusters, cheapest first, until a merge costs more than `limit`."""
    count = facilities.live(table)
    _merge_below(space, table, limit, np.empty(count, np.int64), np.empty(count))


@direct
@kernel
def _merge_below(space: int, table: Facilities, limit: float, takers: Ints, costs: Floats) -> None:
    merge_cheapest(space, table, 1, limit, takers, costs)


@step
def merge_cost(space: int, table: Facilities, row: int, center: Floats) -> float:
    stats = table.stats[row]
    if stats.is_built:
        return np.inf
    cost = facilities.cost_from(space, table, row, center) - stats.cost
    # A young cluster is light, but the neighbourhood that opened it says how heavy it will be.
    if stats.promise > stats.weight:
        spread = facilities.spread(space, table, row)
        away = unit_cost(
            space, spread + squared_distance(space, table.centers[row], center)
        ) - unit_cost(space, spread)
        cost += (stats.promise - stats.weight) * away
    return float(cost)


@step
def merge_cheapest(
    space: int, table: Facilities, keep: int, limit: float, takers: Ints, costs: Floats
) -> float:
    """Merge down to `keep` clusters, or to a cost of `limit`. Return the dearest merge's cost.

    `takers[row]` is the row to merge into: -1 until found, and after a merge changes either.
    """
    count, dearest = table.tally[0].count, 0.0
    for row in range(count):
        takers[row] = -1
    if count > keep and table.centers.shape[1] > geometry.WIDE:
        _find_all_takers(space, table, takers, costs)
    for _ in range(count - keep):
        giver = -1
        for row in range(count - 1, -1, -1):
            if table.stats[row].id == GONE:
                continue
            if takers[row] < 0 or table.stats[takers[row]].id == GONE:
                geometry.vacate(table.blocks, row)
                takers[row] = geometry.nearest(space, table.blocks, count, table.cores[row])[0]
                geometry.place(table.blocks, row, table.centers[row])
                costs[row] = merge_cost(space, table, row, table.centers[takers[row]])
            giver = row if giver < 0 or costs[row] < costs[giver] else giver
        if costs[giver] > limit or table.stats[giver].is_built:
            break
        taker, dearest = takers[giver], max(dearest, costs[giver])
        facilities.absorb(space, table, giver, taker)
        geometry.vacate(table.blocks, giver)
        table.stats[giver].id, takers[taker] = GONE, -1
    facilities.sweep(table)
    return dearest


@step
def _find_all_takers(space: int, table: Facilities, takers: Ints, costs: Floats) -> None:
    """Find what a search for each row would. A block meets every core while it is in the cache."""
    count, blocks = table.tally[0].count, table.blocks
    mask = geometry.number_mask(count)
    for block in range((count + LANES - 1) // LANES):
        for row in range(count):
            if row // LANES == block:
                geometry.vacate(blocks, row)
            squares = geometry.block_squares(space, blocks, block, table.cores[row])
            slot, squared = simd.winner(
                simd.keep_least(simd.filled(np.inf), squares, block * LANES, mask), mask
            )
            if block == 0 or squared < costs[row]:
                takers[row], costs[row] = slot, squared
            if row // LANES == block:
                geometry.place(blocks, row, table.centers[row])
    for row in range(count):
        costs[row] = merge_cost(space, table, row, table.centers[takers[row]])
