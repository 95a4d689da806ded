"""The opening test of Fotakis's incremental facility location, tuned. No theorem covers it.

The unsatisfied demands are the summary's micro-clusters, and the paper's rule carries over so:

- The neighbourhood is the ball around the new point's micro-cluster that reaches the nearest
  facility. The facility would open at its median, and a demand's potential is what it saves there.
- Summing potentials for every point is too slow. So the test is made each time the stream has cost
  a share of one facility, and costly places are tested most often.
- A facility merges into one that opens inside its merge radius. That starts as a share of the
  distance to the nearest facility, and shrinks to where moving the cluster costs a share of one
  facility.
- A cluster that would be served much better from its core (a robust mean of its members) opens a
  facility there and merges into it.
"""

from typing import Any, NamedTuple

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints
from streamclust.kernels.geometry import blend, copy, squared_distance, unit_cost
from streamclust.kernels.jit import inline, step
from streamclust.kernels.simd import LANES
from streamclust.online.kernel.merging import merge_cost
from streamclust.online.table import changes, facilities
from streamclust.online.table.changes import Log
from streamclust.online.table.facilities import Facilities
from streamclust.summary.micro_clusters import MicroClusters, find_within

# These four are shares of the facility cost.
OPENING_POTENTIAL = 0.6
MERGE_BUDGET = 0.3
RECENTRING_SAVING = 0.1
COST_BETWEEN_TESTS = 0.2

TESTS_PER_CLUSTER = 40  # at most, while the stream's cost grows by a factor of e
MOST_TESTS = 10_000  # likewise, since a test takes longer the more clusters there are
FEWEST_TESTS_PER_CLUSTER = 8
FAR_TESTS = 40  # more, while far points that are no noise cost as much as one facility
FAR_PROMISE = 3.0  # A cluster that such points open is expected to grow by this factor.
RECENTRING_SHARE = 0.02  # of the cluster's cost
FIRST_MERGE_RADIUS = 0.75  # of the distance to the nearest facility
SATISFIED_SHARE = 0.5  # of a demand's weight, each time it pays for a facility
PROPOSED_SHARE = 0.1  # likewise, each time it is proposed in vain
MEDIAN_STEPS = 2
SEARCH_ROWS = 128  # points that are searched at once, in a loop that nothing else interrupts
OPENS_PER_CALL = 32

# Modes. One that is proposing opens nothing. It stops before a point that would open a facility,
# with the place in `near.center`, and the next call finishes that point.
OPENING, PROPOSING, PROPOSED = range(3)

_STORED_NAMES = ("facility_cost", "seen", "cost", "next_look", "patience", "mode")  # of a ledger
_COUNTING = np.arange(SEARCH_ROWS)
LEDGER = np.dtype(
    [
        ("facility_cost", "<f8"),
        ("seen", "<i8"),
        ("cost", "<f8"),
        ("next_test", "<f8"),
        ("patience", "<f8"),
        ("mode", "<i8"),
    ]
)


class Scratch(NamedTuple):
    """Scratch space for one opening test, and for the points that are searched at once."""

    members: Ints  # micro-clusters
    unit_costs: Floats  # by member, to its nearest facility
    holders: Ints  # by member: that facility
    savings: Floats  # by member
    center: Floats
    next_center: Floats
    slots: Ints  # by point: its nearest facility
    squares: Floats
    counting: Ints  # 0, 1, 2 and so on
    takers: Ints  # by facility, as are the costs of those merges
    costs: Floats
    log: Log


def dump_ledger(ledger: Any) -> dict[str, Any]:
    return dict(zip(_STORED_NAMES, ledger.item(), strict=True))


def load_ledger(stored: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(({"mode": OPENING} | stored)[name] for name in _STORED_NAMES)


def new_scratch(summary: MicroClusters, table: Facilities, opens: int = OPENS_PER_CALL) -> Scratch:
    (capacity, width), rows = summary.means.shape, len(table.stats)
    return Scratch(
        members=np.empty(capacity, np.int64),
        unit_costs=np.empty(capacity + LANES),
        holders=np.empty(capacity + LANES, np.int64),
        savings=np.empty(capacity),
        center=np.empty(width),
        next_center=np.empty(width),
        slots=np.empty(SEARCH_ROWS, np.int64),
        squares=np.empty(SEARCH_ROWS),
        counting=_COUNTING,
        takers=np.empty(rows, np.int64),
        costs=np.empty(rows),
        log=changes.new_log(opens, rows, width),
    )


@inline
def is_test_due(ledger: Any, cost: float) -> bool:
    return bool(
        cost > 0 and (cost >= ledger.facility_cost or ledger.cost + cost >= ledger.next_test)
    )


@step
def run_test(
    ledger: Any,
    table: Facilities,
    summary: MicroClusters,
    near: Scratch,
    point: Floats,
    weight: float,
    micro: int,
    slot: int,
    away: float,
    is_far: bool,
) -> tuple[bool, int, float]:
    """Return whether a facility has opened, and the point's nearest facility and unit cost then."""
    space = summary.tally[0].space
    has_opened = _try_opening(
        ledger, table, summary, near, point, micro, slot, weight * away, is_far
    )
    if has_opened:
        slot, to_center = facilities.nearest(space, table, point)
        away = unit_cost(space, to_center)
    paid = 0.0 if ledger.mode == PROPOSED else weight * away
    _schedule_test(ledger, ledger.cost + paid, table.tally[0].count)
    return has_opened, slot, away


@step
def _schedule_test(ledger: Any, cost: float, clusters: int) -> None:
    tests = min(TESTS_PER_CLUSTER * clusters, max(MOST_TESTS, FEWEST_TESTS_PER_CLUSTER * clusters))
    wait = max(COST_BETWEEN_TESTS * ledger.facility_cost, cost / tests)
    ledger.next_test = cost + wait * ledger.patience


@step
def _try_opening(
    ledger: Any,
    table: Facilities,
    summary: MicroClusters,
    near: Scratch,
    point: Floats,
    micro: int,
    slot: int,
    cost: float,
    is_far: bool,
) -> bool:
    """Open a facility where one pays: at the point, its cluster's core or its micro-cluster."""
    space, needed = summary.tally[0].space, OPENING_POTENTIAL * ledger.facility_cost
    replaced, promise = -1, 0.0
    if cost >= needed:
        copy(near.center, point)
        if not geometry.project(space, near.center):
            near.center[0] = 1.0  # The sphere's own centre is equally far from every place on it.
        summary.stats[micro].unsatisfied = 0.0
    elif not (is_far or ledger.mode == PROPOSING or table.stats[slot].is_built) and _core_pays(
        space, table, slot, near.center, RECENTRING_SAVING * ledger.facility_cost * ledger.patience
    ):
        replaced, promise = slot, table.stats[slot].promise
    else:
        copy(near.center, summary.means[micro])
        share = PROPOSED_SHARE if ledger.mode == PROPOSING else SATISFIED_SHARE
        promise = _claim_demand(
            summary, near, _list_neighbours(table, summary, near), needed, share
        )
        if promise == 0:
            return False
    radius = FIRST_MERGE_RADIUS**2 * facilities.nearest(space, table, near.center)[1]
    if radius == 0:
        return False
    if ledger.mode == PROPOSING:
        ledger.mode = PROPOSED
        return True
    facilities.open_facility(space, table, near.center, radius)
    table.stats[table.tally[0].count - 1].promise = promise * (FAR_PROMISE if is_far else 1.0)
    for row in range(table.tally[0].count - 2, -1, -1):
        is_near = (
            squared_distance(space, table.centers[row], near.center) <= table.stats[row].radius
        )
        budget = MERGE_BUDGET * ledger.facility_cost
        if row == replaced or (is_near and merge_cost(space, table, row, near.center) < budget):
            facilities.merge_facility(space, table, row, table.tally[0].count - 1)
    return True


@step
def _core_pays(space: int, table: Facilities, row: int, core: Floats, needed: float) -> bool:
    copy(core, table.cores[row])
    if not geometry.project(space, core):
        return False
    cost = table.stats[row].cost
    saving = cost - facilities.cost_from(space, table, row, core)
    return bool(saving > max(needed, RECENTRING_SHARE * cost))


@step
def _list_neighbours(table: Facilities, summary: MicroClusters, near: Scratch) -> int:
    """List the micro-clusters in the neighbourhood of `near.center`, and return their number."""
    space = summary.tally[0].space
    radius = facilities.nearest(space, table, near.center)[1]
    members = find_within(summary, near.center, radius, near.members)
    facilities.search(
        space, table, summary.means, near.members[:members], near.holders, near.unit_costs
    )
    for member in range(members):
        micro = near.members[member]
        variance = summary.stats[micro].scatter / summary.stats[micro].weight
        near.unit_costs[member] = unit_cost(space, near.unit_costs[member] + variance)
    return members


@step
def _claim_demand(
    summary: MicroClusters, near: Scratch, members: int, needed: float, share: float
) -> float:
    """Move `near.center` to the median of the members that it would serve better.

    If their potential is enough, satisfy a share of them and return their weight, and else 0.
    """
    for taken in range(MEDIAN_STEPS + 1):
        if taken:
            copy(near.center, near.next_center)
        if not geometry.project(summary.tally[0].space, near.center):
            return 0.0
        potential = _sum_potential(summary, near, members)
        if potential == 0 or potential < needed * (taken / MEDIAN_STEPS) ** 2:
            return 0.0
    claimed = 0.0
    for member in range(members):
        if near.savings[member] > 0:
            stats = summary.stats[near.members[member]]
            claimed += stats.unsatisfied
            stats.unsatisfied *= 1 - share
    return claimed


@step
def _sum_potential(summary: MicroClusters, near: Scratch, members: int) -> float:
    """Sum what the members would save at `near.center`, and take a Weiszfeld step from there."""
    space = summary.tally[0].space
    potential = pulls = 0.0
    for member in range(members):
        stats, mean = summary.stats[near.members[member]], summary.means[near.members[member]]
        offer = unit_cost(
            space, squared_distance(space, mean, near.center) + stats.scatter / stats.weight
        )
        near.savings[member] = near.unit_costs[member] - offer
        if near.savings[member] > 0:
            potential += stats.unsatisfied * near.savings[member]
            # The floor keeps the step from sticking to the micro-cluster that it starts on.
            pull = stats.unsatisfied
            if space != geometry.SQUARED:
                pull /= max(offer, 0.1 * near.unit_costs[member])
            if pulls == 0:
                copy(near.next_center, mean)
            pulls += pull
            blend(near.next_center, mean, pull / pulls if pull else 0.0)
    return potential
