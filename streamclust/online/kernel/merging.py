"""Estimates the cost of merging a cluster into another, and makes the cheapest merges."""

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints
from streamclust.kernels.geometry import gap, price
from streamclust.kernels.jit import direct, kernel, step
from streamclust.online.table import facilities
from streamclust.online.table.facilities import Facilities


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
        away = price(space, spread + gap(space, table.centers[row], center)) - price(space, spread)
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
