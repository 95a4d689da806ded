"""The kernel that labels points by a radius, and lets groups grow, open, move and merge.

A point gets the label of the nearest cluster within the radius. It teaches the nearest group, which
may be one that still waits, so that a new topic can form at the edge of an old one. A mean favours
its later points, since the early ones were given to it by a poorer centre.
"""

import math
from typing import Any

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Singles
from streamclust.kernels.geometry import blend, copy, squared_distance, unit_cost
from streamclust.kernels.jit import direct, inline, kernel, step
from streamclust.online.groups import search
from streamclust.online.groups.search import GONE, WAITING, Groups
from streamclust.online.kernel.stores import OwnStore
from streamclust.online.table import changes, facilities
from streamclust.online.table.arrivals import Arrivals, note_label
from streamclust.online.table.changes import Log
from streamclust.online.table.facilities import NO_MOMENT, Facilities
from streamclust.summary import sample
from streamclust.summary.micro_clusters import is_full

# These three are shares of the radius.
MOVE_SHARE = 0.2  # A mean must be this far from its centre for a `move`.
MERGE_SHARE = 0.68
CREEP_SHARE = 1.0  # A centre that would be this far from where it opened gets a new id.
WAITING_BONUS = 1.1  # A waiting group may have so many times a cluster's squared distance, and win.
RECENCY, RECENCY_POINTS = 3.0, 1.0  # A late point counts so much more, in a group well above that.


@direct
@kernel
def serve(
    groups: Groups,
    table: Facilities,
    log: Log,
    store: OwnStore,
    arrivals: Arrivals,
    products: Singles,
    scratch: Floats,
    start: int,
    stop: int,
) -> int:
    """`products` has a row for each from `start` on. Stop early where an array needs attention."""
    tally = groups.tally[0]
    for row in range(start, stop):
        point, weight = arrivals.points[row], arrivals.weights[row]
        found = search.find_nearest(groups, point, tally.reach, products[row - start], -1)
        label = groups.stats[found.cluster].cluster if found.cluster >= 0 else -1
        arrivals.labels[row] = label
        arrivals.unit_costs[row] = (
            unit_cost(tally.space, found.to_cluster) if label >= 0 else math.inf
        )
        if weight == 0:
            continue
        own = found.cluster
        if own < 0 or (found.waiting >= 0 and found.to_waiting < WAITING_BONUS * found.to_cluster):
            own = found.waiting if found.waiting >= 0 else _found(groups, point)
        group, logged, next_id = groups.stats[own], log.tally[0].entries, table.tally[0].next_id
        _teach(group, groups.means[own], point, weight, arrivals.first + row)
        is_opening = _is_opening(tally, group, table)
        if label >= 0 and not is_opening:
            facility = table.stats[row_of(table, label)]
            facility.weight += weight
            facility.cost += weight * arrivals.unit_costs[row]
        else:
            group.unlabelled += weight
        own = _follow_mean(groups, table, log, own, row, is_opening, scratch, products[0, :0])
        load = group.weight
        has_changed = is_opening or log.tally[0].entries > logged
        label = groups.stats[own].cluster if has_changed else label
        if label >= 0:
            at = row_of(table, label)
            note_label(arrivals, row, table.stats[at])
            load = table.stats[at].weight
            if has_changed:
                away = squared_distance(tally.space, table.centers[at], point)
                arrivals.unit_costs[row] = unit_cost(tally.space, away)
                moment = arrivals.moments[row] if len(arrivals.moments) else NO_MOMENT
                facilities.stamp_new(table, next_id, arrivals.first + row, moment)
        store.add(arrivals, row, weight)
        must_stop = sample.offer(store.sample, point, weight, load, arrivals.first + row, 0.0)
        count = table.tally[0].count
        must_stop |= (
            count == len(table.stats) or not changes.has_room(log, count) or is_full(store.summary)
        )
        if must_stop or tally.used == len(groups.stats) or tally.waiting >= tally.max_waiting:
            return row + 1
    return stop


@step
def row_of(table: Facilities, cluster: int) -> int:
    low, high = 0, table.tally[0].count - 1
    while low < high:
        middle = (low + high) // 2
        if table.stats[middle].id < cluster:
            low = middle + 1
        else:
            high = middle
    return low


@step
def _found(groups: Groups, point: Floats) -> int:
    tally = groups.tally[0]
    row: int = tally.used
    group = groups.stats[row]
    group.cluster, group.count, group.is_built, group.weight, group.unlabelled = (
        WAITING,
        0,
        0,
        0.0,
        0.0,
    )
    tally.used, tally.waiting, tally.founded = row + 1, tally.waiting + 1, tally.founded + 1
    copy(groups.means[row], point)
    search.enter(groups, row, point)
    return row


@inline
def _teach(group: Any, mean: Floats, point: Floats, weight: float, index: int) -> None:
    group.count, group.weight = group.count + 1, group.weight + weight
    group.last_seen, group.idle = index, 0.0
    share, more = weight / group.weight, RECENCY * group.count / (group.count + RECENCY_POINTS)
    blend(mean, point, share * (1 + more) / (1 + share * more))


@inline
def _is_opening(tally: Any, group: Any, table: Facilities) -> bool:
    is_due = group.cluster == WAITING and group.count >= tally.min_size
    tally.turned_away += is_due and table.tally[0].count >= tally.max_clusters
    return bool(is_due and table.tally[0].count < tally.max_clusters)


@step
def _follow_mean(
    groups: Groups,
    table: Facilities,
    log: Log,
    own: int,
    row: int,
    is_opening: bool,
    center: Floats,
    no_products: Singles,
) -> int:
    """Move a group's centre after its mean, and merge what is then near. Return who holds it."""
    tally = groups.tally[0]
    if groups.stats[own].cluster == WAITING and not is_opening:
        _aim(groups, own, center)
        _recenter(groups, own, center)
        return own
    if not (_aim(groups, own, center) or is_opening):
        return own
    while (
        groups.stats[own].count > 1 and not groups.stats[own].is_built
    ):  # A lone point has none near.
        near = search.find_nearest(groups, center, MERGE_SHARE**2 * tally.reach, no_products, own)
        if max(near.cluster, near.waiting) < 0:
            break
        own = _merge(groups, table, own, near.cluster if near.cluster >= 0 else near.waiting)
        _aim(groups, own, center)
    changes.note_merges(log, changes.RADIUS_MERGE, row, table, -1)
    group = groups.stats[own]
    if _aim(groups, own, center) or group.cluster == WAITING:
        _recenter(groups, own, center)
        _publish(tally, group, table, log, row, center)
    facility = table.stats[row_of(table, group.cluster)]
    facility.weight, group.unlabelled = facility.weight + group.unlabelled, 0.0
    return own


@step
def _aim(groups: Groups, row: int, center: Floats) -> bool:
    """Write where a group's centre should be, and return whether that is worth a move."""
    tally = groups.tally[0]
    copy(center, groups.means[row])
    if not geometry.project(tally.space, center):
        copy(center, groups.centers[row])
    away = squared_distance(tally.space, center, groups.centers[row])
    return bool(away > MOVE_SHARE**2 * tally.reach and not groups.stats[row].is_built)


@step
def _recenter(groups: Groups, row: int, center: Floats) -> None:
    search.leave(groups, row)
    search.enter(groups, row, center)


@step
def _publish(tally: Any, group: Any, table: Facilities, log: Log, row: int, center: Floats) -> None:
    """A cluster's core stays where it opened."""
    was = row_of(table, group.cluster) if group.cluster >= 0 else -1
    if (
        was >= 0
        and squared_distance(tally.space, table.cores[was], center) <= CREEP_SHARE**2 * tally.reach
    ):
        facilities.move_facility(tally.space, table, was, center)
        changes.note_center(log, changes.MOVE, row, table, was)
        return
    tally.waiting, group.cluster = tally.waiting - (was < 0), table.tally[0].next_id
    facilities.open_facility(tally.space, table, center, 0.0)
    changes.note_open(log, row, table)
    if was >= 0:
        facilities.merge_facility(tally.space, table, was, table.tally[0].count - 1)
        changes.note_merges(log, changes.SWAP_MERGE, row, table, -1)


@step
def _merge(groups: Groups, table: Facilities, a: int, b: int) -> int:
    """Return the one that stays: one that is built, or else a cluster, or else the heavier."""
    first, second = groups.stats[a], groups.stats[b]
    stays = (first.is_built, first.cluster >= 0, first.weight) > (
        second.is_built,
        second.cluster >= 0,
        second.weight,
    )
    kept, gone = (a, b) if stays else (b, a)
    taker, giver = groups.stats[kept], groups.stats[gone]
    blend(groups.means[kept], groups.means[gone], giver.weight / (giver.weight + taker.weight))
    taker.count, taker.weight = taker.count + giver.count, taker.weight + giver.weight
    taker.unlabelled, taker.last_seen = (
        taker.unlabelled + giver.unlabelled,
        max(taker.last_seen, giver.last_seen),
    )
    if giver.cluster >= 0:
        rows = row_of(table, giver.cluster), row_of(table, taker.cluster)
        facilities.merge_facility(groups.tally[0].space, table, rows[0], rows[1])
    groups.tally[0].waiting -= giver.cluster == WAITING
    search.leave(groups, gone)
    giver.cluster = GONE
    return kept
