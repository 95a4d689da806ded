"""The kernel that serves every small key of a batch, with the results of the key's own operator.

Most points only join a facility and the trail. For a look, the key's summary is put together in
arrays that all keys share, and takes the points that have come since the last one.
"""

from typing import Any, NamedTuple

import numpy as np

from streamclust.kernels import geometry, simd
from streamclust.kernels.arrays import Floats, Ints
from streamclust.kernels.geometry import copy
from streamclust.kernels.jit import direct, kernel, step
from streamclust.kernels.simd import LANES
from streamclust.online.kernel import step as rule
from streamclust.online.keys.pools import PAGE, ByKey, Trails, place_of, weight_at
from streamclust.online.table import changes, facilities
from streamclust.online.table.arrivals import Arrivals, note_label
from streamclust.online.table.facilities import Facilities
from streamclust.summary import sites as summary
from streamclust.summary.sample import EPOCH_GROWTH, lift_for
from streamclust.summary.sites import Sites

# Between smaller numbers a gap or a cost could underflow, and distinct points would share a site.
SMALLEST = 1e-60


class Workspace(NamedTuple):
    """The arrays in which each key in turn is served."""

    table: Facilities  # for its indexes
    sites: tuple[Sites, Sites]  # at their largest. A summary grows from one to the other.
    near: rule.Scratch
    order: Ints  # by site, as is the next
    numbers: Ints


@direct
@kernel
def serve_keys(
    keys: ByKey,
    trails: Trails,
    work: Workspace,
    batch: Arrivals,
    slots: Ints,
    stops: Ints,
    done: Ints,
    first: int,
) -> int:
    """Serve the rows from `done[n]` up to `stops[n]` to the key in `slots[n]`, from `first` on.

    Return the next n, early if the log is full. A key that cannot stay small is left unfinished.
    """
    for at in range(first, len(slots)):
        if at + 1 < len(slots) and slots[at + 1] >= 0:
            _prefetch_key(keys, slots[at + 1], trails)
        if slots[at] >= 0:
            done[at] = _serve_key(keys, slots[at], trails, work, batch, done[at], stops[at])
            if not changes.has_room(work.near.log, len(work.table.stats)):
                return at
    return len(slots)


@step
def _prefetch_key(keys: ByKey, key: int, trails: Trails) -> None:
    rows, width = keys.centers.shape[1:]
    rows_used, place = min(rows, LANES), place_of(keys.pages[key], keys.heads[key].points)
    simd.prefetch(keys.stats, key * rows, rows_used)
    simd.prefetch(keys.centers, key * rows * width, rows_used * width)
    simd.prefetch(keys.cores, key * rows * width, rows_used * width)
    simd.prefetch(trails.records, place, 8)
    simd.prefetch(trails.points, place * width, 8 * width)


@step
def _serve_key(
    keys: ByKey, key: int, trails: Trails, work: Workspace, batch: Arrivals, start: int, stop: int
) -> int:
    head, pages, ledger = keys.heads[key], keys.pages[key], keys.ledgers[key]
    space, table, near = work.sites[0].tally[0].space, _table_of(keys, key, work.table), work.near
    arrivals = Arrivals(head.points - start, *batch[1:])
    row, has_summary = start, False
    while row < stop and _has_room(head, table, work):
        point, weight = arrivals.points[row], arrivals.weights[row]
        if not _is_plain(point, weight):
            break
        place = place_of(pages, head.points)
        copy(trails.points[place], point)
        if len(trails.weights):
            trails.weights[place] = weight
        head.points += 1
        slot, apart = facilities.nearest(space, table, point)
        away, has_opened = geometry.price(space, apart), False
        if weight == 0:
            arrivals.labels[row] = table.stats[slot].id if table.tally[0].count else -1
        else:
            ledger.seen += 1
            if rule.is_look_due(ledger, weight * away):
                site = _catch_up(head, pages, trails, work, has_summary)
                sites, has_summary = _sites_of(head, work), True
                has_opened, slot, away = rule.look(
                    ledger, table, sites, near, point, weight, site, slot, away, False
                )
                _grow_if_full(head, pages, trails, work)
            rule.join(ledger, table.stats[slot], weight, weight * away)
            facilities.draw_core(space, table, slot, point, weight, away)
            note_label(arrivals, row, table.stats[slot])
            trails.records[place].lift = lift_for(table.stats[slot].weight, head.total + weight)
        arrivals.prices[row] = away
        if has_opened:
            logged = near.log.tally[0].entries
            rule.settle(ledger, keys.phases[key], space, table, near, arrivals, row)
            _note_retired(head, pages, trails, near.log, logged)
        _follow_epoch(head, weight, table, keys.epoch_centers[key])
        row += 1
    if has_summary:
        _put_summary_away(head, pages, trails, _sites_of(head, work))
    return row


@step
def _table_of(keys: ByKey, key: int, shared: Facilities) -> Facilities:
    _vacate_all(shared.blocks)
    for row in range(keys.tallies[key].count):
        geometry.place(shared.blocks, row, keys.centers[key, row])
    shared.short.tally[0].is_fresh = 0
    own = keys.tallies[key : key + 1], keys.stats[key], keys.centers[key], keys.cores[key]
    return Facilities(*own, *shared[4:])


@step
def _has_room(head: Any, table: Facilities, work: Workspace) -> bool:
    rows = len(table.stats)
    is_small = head.points + 1 < len(work.order) and table.tally[0].count < rows
    return bool(is_small and changes.has_room(work.near.log, rows))


@step
def _is_plain(point: Floats, weight: float) -> bool:
    is_tiny = 0 < weight < SMALLEST
    for axis in range(len(point)):
        is_tiny |= 0 < abs(point[axis]) < SMALLEST
    return not is_tiny


@step
def _note_retired(head: Any, pages: Ints, trails: Trails, log: changes.Log, first: int) -> None:
    for at in range(first, log.tally[0].entries):
        if log.entries[at].kind in (changes.RADIUS_MERGE, changes.PHASE_MERGE):
            record = trails.records[place_of(pages, head.retired)]
            record.cluster, record.into = log.entries[at].number, log.entries[at].into
            head.retired += 1


@step
def _follow_epoch(head: Any, weight: float, table: Facilities, epoch_centers: Floats) -> None:
    """Keep the centres as they are when an epoch of the key's sample begins."""
    head.total += weight
    if head.total > (1 + EPOCH_GROWTH) * head.first_total:
        head.first_total, head.epoch_clusters = head.total, table.tally[0].count
        for row in range(table.tally[0].count):
            copy(epoch_centers[row], table.centers[row])


@step
def _sites_of(head: Any, work: Workspace) -> Sites:
    """Return the shared arrays, cut to the size that the key's summary has."""
    side, size, groups = 0, summary.FIRST_CAPACITY, 1
    while size < head.capacity:
        side, size, groups = 1 - side, 2 * size, summary.count_groups(head.capacity)
    whole, blocks = work.sites[side], groups + head.capacity // LANES
    return Sites(
        whole.tally,
        whole.stats[: head.capacity],
        whole.means[: head.capacity],
        whole.pivots[: (groups + LANES - 1) // LANES],
        whole.groups[:groups],
        whole.anchors[:blocks],
        whole.next_block[:blocks],
        whole.site_at[: blocks * LANES],
        whole.signs,
        whole.sketch,
    )


@step
def _clear(sites: Sites) -> None:
    _vacate_all(sites.pivots)
    _vacate_all(sites.anchors)
    for block in range(len(sites.next_block)):
        sites.next_block[block] = -1
    for slot in range(len(sites.site_at)):
        sites.site_at[slot] = -1
    for group in range(len(sites.groups)):
        sites.groups[group].last, sites.groups[group].filled = group, 0


@step
def _vacate_all(blocks: Floats) -> None:
    for start in range(0, blocks.size, LANES):
        simd.store(blocks, start, simd.filled(np.inf))


@step
def _catch_up(head: Any, pages: Ints, trails: Trails, work: Workspace, is_there: bool) -> int:
    """Bring the summary up to the latest point, and return that point's site."""
    sites, site = _sites_of(head, work), 0
    if not is_there:
        _take_summary_out(head, pages, trails, sites)
    while head.gathered < head.points:
        place = place_of(pages, head.gathered)
        if weight_at(trails, place) > 0:
            if summary.is_full(sites):
                _grow_if_full(head, pages, trails, work)
                sites = _sites_of(head, work)
            site = summary.gather(sites, trails.points[place], weight_at(trails, place))
            trails.records[place].site = site
        head.gathered += 1
    return site


@step
def _prefetch_page(trails: Trails, place: int) -> None:
    """A key's pages lie scattered, so the processor cannot guess the next."""
    width = trails.points.shape[1]
    simd.prefetch(trails.records, place, PAGE)
    simd.prefetch(trails.points, place * width, PAGE * min(width, 4))


@step
def _take_summary_out(head: Any, pages: Ints, trails: Trails, sites: Sites) -> None:
    for first in range(0, min(2 * PAGE, head.gathered), PAGE):
        _prefetch_page(trails, place_of(pages, first))
    _clear(sites)
    tally, groups = sites.tally[0], len(sites.groups)
    tally.count, tally.groups, tally.blocks = head.sites, groups, groups
    for site in range(head.sites):
        sites.stats[site].weight = sites.stats[site].scatter = 0.0
    width = trails.points.shape[1]
    for first in range(0, head.gathered, PAGE):
        _prefetch_page(trails, place_of(pages, min(first + 2 * PAGE, head.points - 1) & -PAGE))
        start = np.uint64(place_of(pages, first))
        for place in range(start, start + np.uint64(min(PAGE, head.gathered - first))):
            site, weight = trails.records[place].site, weight_at(trails, place)
            if weight > 0:
                sites.stats[site].weight += weight
                for axis in range(width):
                    sites.means[site, axis] = trails.points[place, axis]
    for site in range(head.sites):
        record = trails.records[np.uint64(place_of(pages, site))]
        sites.stats[site].unsatisfied = record.unsatisfied
        summary.add_anchor(sites, record.group + 0, site, sites.means[site])
    for group in range(groups):
        geometry.place(sites.pivots, group, sites.means[group * head.regrouped // groups])
    for axis in range(0 if head.regrouped else len(sites.sketch)):
        sites.pivots[0, axis, 0] = 0.0


@step
def _put_summary_away(head: Any, pages: Ints, trails: Trails, sites: Sites) -> None:
    head.sites = sites.tally[0].count
    for group in range(len(sites.groups)):
        block = group
        while block >= 0:
            for site in sites.site_at[block * LANES : (block + 1) * LANES]:
                if site >= 0:
                    record = trails.records[place_of(pages, site)]
                    record.group, record.unsatisfied = group, sites.stats[site].unsatisfied
            block = sites.next_block[block]


@step
def _grow_if_full(head: Any, pages: Ints, trails: Trails, work: Workspace) -> None:
    old = _sites_of(head, work)
    if not summary.is_full(old):
        return
    head.regrouped, head.capacity = head.capacity, min(2 * head.capacity, len(work.order))
    new = _sites_of(head, work)
    _clear(new)
    summary.regroup(old, new, work.order)
    for site in range(head.regrouped):
        work.numbers[work.order[site]] = site
    for number in range(head.gathered):
        place = place_of(pages, number)
        if weight_at(trails, place) > 0:
            trails.records[place].site = work.numbers[trails.records[place].site]
