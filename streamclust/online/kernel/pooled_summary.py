"""A pooled key's summary, which is put together from its points when an opening test needs it.

It is built in arrays that all keys share, and takes the points that have come since the last test.
"""

from typing import Any

import numpy as np

from streamclust.kernels import geometry, simd
from streamclust.kernels.arrays import Floats, Ints
from streamclust.kernels.jit import step
from streamclust.kernels.simd import LANES
from streamclust.online.kernel.pool_arrays import PAGE, Trails, Workspace, place_of, weight_at
from streamclust.summary import sites as summary
from streamclust.summary.sites import Sites


@step
def catch_up(head: Any, pages: Ints, trails: Trails, work: Workspace) -> tuple[Sites, int]:
    """Bring the summary up to the latest point, and return it with that point's micro-cluster."""
    sites, site = _sites_of(head, work), 0
    if not work.has_summary[0]:
        work.has_summary[0] = True
        _take_summary_out(head, pages, trails, sites)
    while head.gathered < head.points:
        place = place_of(pages, head.gathered)
        if weight_at(trails, place) > 0:
            if summary.is_full(sites):
                sites = _grow(head, pages, trails, work)
            site = summary.gather(sites, trails.points[place], weight_at(trails, place))
            trails.records[place].site = site
        head.gathered += 1
    return sites, site


@step
def put_away(head: Any, pages: Ints, trails: Trails, work: Workspace) -> None:
    """Keep in the key's records what does not follow from its points."""
    sites, work.has_summary[0] = _sites_of(head, work), False
    if summary.is_full(sites):
        sites = _grow(head, pages, trails, work)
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
    vacate_all(sites.pivots)
    vacate_all(sites.anchors)
    for block in range(len(sites.next_block)):
        sites.next_block[block] = -1
    for slot in range(len(sites.site_at)):
        sites.site_at[slot] = -1
    for group in range(len(sites.groups)):
        sites.groups[group].last, sites.groups[group].filled = group, 0


@step
def vacate_all(blocks: Floats) -> None:
    for start in range(0, blocks.size, LANES):
        simd.store(blocks, start, simd.filled(np.inf))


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
def _grow(head: Any, pages: Ints, trails: Trails, work: Workspace) -> Sites:
    old = _sites_of(head, work)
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
    return new
