"""Makes the cheapest merges, and ends a phase of k-median by them. Costs are in embedded units."""

import math
from typing import Any

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, Records
from streamclust.kernels.geometry import squared_distance, unit_cost
from streamclust.kernels.jit import direct, kernel, step
from streamclust.online.table import facilities
from streamclust.online.table.facilities import Facilities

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
    for row in range(table.tally[0].count):
        takers[row] = -1
    dearest = 0.0
    while table.tally[0].count > keep:
        count = table.tally[0].count
        for row in range(count):
            if takers[row] < 0:
                geometry.vacate(table.blocks, row)
                takers[row] = geometry.nearest(space, table.blocks, count, table.cores[row])[0]
                geometry.place(table.blocks, row, table.centers[row])
                costs[row] = merge_cost(space, table, row, table.centers[takers[row]])
        giver = count - 1
        for row in range(count - 2, -1, -1):
            giver = row if costs[row] < costs[giver] else giver
        if costs[giver] > limit or table.stats[giver].is_built:
            break
        taker, dearest = takers[giver], max(dearest, costs[giver])
        facilities.merge_facility(space, table, giver, taker)
        takers[taker] = -1
        for row in range(count - 1):
            old = row + (row >= giver)
            other, costs[row] = takers[old], costs[old]
            takers[row] = -1 if other == giver else other - (other > giver)
    return dearest
