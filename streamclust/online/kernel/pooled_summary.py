"""A pooled key's summary, which is put together from its points when an opening test needs it.

It is built in arrays that all keys share, and takes the points that have come since the last test.
"""

from typing import Any

import numpy as np

from streamclust.kernels import geometry, simd
from streamclust.kernels.arrays import Floats, Ints
from streamclust.kernels.jit import step
from streamclust.kernels.simd import LANES
from streamclust.online.kernel.pool_arrays import PAGE, HeldPoints, Workspace, place_of, weight_at
from streamclust.summary import micro_clusters
from streamclust.summary.micro_clusters import MicroClusters


@step
def catch_up(
    head: Any, pages: Ints, held: HeldPoints, work: Workspace
) -> tuple[MicroClusters, int]:
    """Bring the summary up to the latest point, and return it with that point's micro-cluster."""
    summary, micro = _summary_of(head, work), 0
    if not work.has_summary[0]:
        work.has_summary[0] = True
        _take_summary_out(head, pages, held, summary)
    while head.gathered < head.points:
        place = place_of(pages, head.gathered)
        if weight_at(held, place) > 0:
            if micro_clusters.is_full(summary):
                summary = _grow(head, pages, held, work)
            micro = micro_clusters.gather(summary, held.points[place], weight_at(held, place))
            held.records[place].micro = micro
        head.gathered += 1
    return summary, micro


@step
def put_away(head: Any, pages: Ints, held: HeldPoints, work: Workspace) -> None:
    """Keep in the key's records what does not follow from its points."""
    summary, work.has_summary[0] = _summary_of(head, work), False
    if micro_clusters.is_full(summary):
        summary = _grow(head, pages, held, work)
    head.count = summary.tally[0].count
    for group in range(len(summary.groups)):
        block = group
        while block >= 0:
            for micro in summary.row_at[block * LANES : (block + 1) * LANES]:
                if micro >= 0:
                    record = held.records[place_of(pages, micro)]
                    record.group, record.unsatisfied = group, summary.stats[micro].unsatisfied
            block = summary.next_block[block]


@step
def _summary_of(head: Any, work: Workspace) -> MicroClusters:
    """Return the shared arrays, cut to the size that the key's summary has."""
    side, size, groups = 0, micro_clusters.FIRST_CAPACITY, 1
    while size < head.capacity:
        side, size, groups = 1 - side, 2 * size, micro_clusters.count_groups(head.capacity)
    whole, blocks = work.summaries[side], groups + head.capacity // LANES
    return MicroClusters(
        whole.tally,
        whole.stats[: head.capacity],
        whole.means[: head.capacity],
        whole.pivots[: (groups + LANES - 1) // LANES],
        whole.groups[:groups],
        whole.anchors[:blocks],
        whole.next_block[:blocks],
        whole.row_at[: blocks * LANES],
        whole.signs,
        whole.sketch,
    )


@step
def _clear(summary: MicroClusters) -> None:
    vacate_all(summary.pivots)
    vacate_all(summary.anchors)
    for block in range(len(summary.next_block)):
        summary.next_block[block] = -1
    for slot in range(len(summary.row_at)):
        summary.row_at[slot] = -1
    for group in range(len(summary.groups)):
        summary.groups[group].last, summary.groups[group].filled = group, 0


@step
def vacate_all(blocks: Floats) -> None:
    for start in range(0, blocks.size, LANES):
        simd.store(blocks, start, simd.filled(np.inf))


@step
def _prefetch_page(held: HeldPoints, place: int) -> None:
    """A key's pages lie scattered, so the processor cannot guess the next."""
    width = held.points.shape[1]
    simd.prefetch(held.records, place, PAGE)
    simd.prefetch(held.points, place * width, PAGE * min(width, 4))


@step
def _take_summary_out(head: Any, pages: Ints, held: HeldPoints, summary: MicroClusters) -> None:
    for first in range(0, min(2 * PAGE, head.gathered), PAGE):
        _prefetch_page(held, place_of(pages, first))
    _clear(summary)
    tally, groups = summary.tally[0], len(summary.groups)
    tally.count, tally.groups, tally.blocks = head.count, groups, groups
    for micro in range(head.count):
        summary.stats[micro].weight = summary.stats[micro].scatter = 0.0
    width = held.points.shape[1]
    for first in range(0, head.gathered, PAGE):
        _prefetch_page(held, place_of(pages, min(first + 2 * PAGE, head.points - 1) & -PAGE))
        start = np.uint64(place_of(pages, first))
        for place in range(start, start + np.uint64(min(PAGE, head.gathered - first))):
            micro, weight = held.records[place].micro, weight_at(held, place)
            if weight > 0:
                summary.stats[micro].weight += weight
                for axis in range(width):
                    summary.means[micro, axis] = held.points[place, axis]
    for micro in range(head.count):
        record = held.records[np.uint64(place_of(pages, micro))]
        summary.stats[micro].unsatisfied = record.unsatisfied
        micro_clusters.add_anchor(summary, record.group + 0, micro, summary.means[micro])
    for group in range(groups):
        geometry.place(summary.pivots, group, summary.means[group * head.regrouped // groups])
    for axis in range(0 if head.regrouped else len(summary.sketch)):
        summary.pivots[0, axis, 0] = 0.0


@step
def _grow(head: Any, pages: Ints, held: HeldPoints, work: Workspace) -> MicroClusters:
    old = _summary_of(head, work)
    head.regrouped, head.capacity = head.capacity, min(2 * head.capacity, len(work.order))
    new = _summary_of(head, work)
    _clear(new)
    micro_clusters.regroup(old, new, work.order)
    for micro in range(head.regrouped):
        work.numbers[work.order[micro]] = micro
    for number in range(head.gathered):
        place = place_of(pages, number)
        if weight_at(held, place) > 0:
            held.records[place].micro = work.numbers[held.records[place].micro]
    return new
