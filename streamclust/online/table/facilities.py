"""The table of open facilities, which every operator keeps.

Rows are in the order of their ids, so a tie for nearest goes to the oldest. Merges wait in
`merges` until they are reported, which must be before the next point.
"""

from typing import Any, NamedTuple

import numpy as np

from streamclust.core.envelope import as_columns, as_records
from streamclust.core.times import NO_TIME
from streamclust.kernels import geometry, kdtree, shortlist
from streamclust.kernels.arrays import Floats, Ints, Mask, Records, enlarged, padded
from streamclust.kernels.geometry import blend, copy, squared_distance, unit_cost
from streamclust.kernels.jit import direct, inline, kernel, step
from streamclust.kernels.kdtree import KdTree
from streamclust.kernels.shortlist import Shortlist
from streamclust.summary.fading import fade_weights

SHORTLIST_ROWS, WIDE_SHORTLIST_ROWS = 8, 3  # Fewer points are searched one by one.
GONE = -1  # in place of an id, until the row is swept

_TALLY = np.dtype(
    [
        ("count", "<i8"),
        ("next_id", "<i8"),
        ("merged", "<i8"),  # rows of `merges` that are not yet reported
    ]
)
# A cluster's members are modelled as lying around its `core`, a mean that discounts far members.
_FACILITY = np.dtype(
    [
        ("id", "<i8"),
        ("weight", "<f8"),
        ("cost", "<f8"),  # weight times distance over the members: estimated, after a merge
        ("pull", "<f8"),  # the discounted weight behind the core
        ("promise", "<f8"),  # the weight of the neighbourhood that opened the facility
        ("radius", "<f8"),  # the merge radius, which the default rule keeps squared
        ("mark", "<f8"),  # These two are for `summary.fading`.
        ("idle", "<f8"),
        ("opened", "<i8"),  # These two are indices of points, and are negative if not known.
        ("last_seen", "<i8"),
        ("opened_time", "<i8"),  # These two are those points' times, or `NO_MOMENT`.
        ("last_seen_time", "<i8"),
        ("is_built", "<i8"),  # 1 if it stood before the stream. Such rows come first, and stay.
    ]
)
NO_MOMENT = int(NO_TIME.view(np.int64))
# What the fields that release 0.1.0 did not store begin with.
_ADDED = {"opened": -1, "last_seen": -1, "opened_time": NO_MOMENT, "last_seen_time": NO_MOMENT}
_ADDED["is_built"] = 0
_MERGE = np.dtype([("cluster", "<i8"), ("into", "<i8"), ("weight", "<f8")])


class Facilities(NamedTuple):
    """The arrays of the open facilities, a row for each, and the indexes that search them."""

    tally: Records
    stats: Records
    centers: Floats
    cores: Floats
    blocks: Floats  # the centres again, laid out for a search
    merges: Records
    near: KdTree
    short: Shortlist


def no_facilities(width: int, room: int = 0) -> Facilities:
    return _table(np.empty(0, _FACILITY), np.empty((0, width)), np.empty((0, width)), 0, room)


def live(table: Facilities) -> int:
    count: int = table.tally.item()[0]
    return count


def with_room(table: Facilities, more: int = 1) -> Facilities:
    """Return the table, or a larger one if `more` facilities could not open in it."""
    if (count := live(table)) + more <= len(table.stats):
        return table
    rows = table.stats[:count], table.centers[:count], table.cores[:count]
    return _table(*rows, table.tally["next_id"].item(), more)


def widened(table: Facilities, width: int) -> Facilities:
    """Return the table with zeros in the new coordinates, up to `width`."""
    count, next_id, _ = table.tally.item()
    centers, cores = padded(table.centers[:count], width), padded(table.cores[:count], width)
    return _table(table.stats[:count], centers, cores, next_id)


def with_kdtree(table: Facilities, space: int) -> Facilities:
    """Return the table, with its k-d tree rebuilt if it has many centres and has changed enough."""
    if not kdtree.is_due(table.near, count := live(table), table.centers.shape[1]):
        return table
    return table._replace(near=kdtree.build(space, table.centers[:count], table.blocks))


def fade(table: Facilities, half_lives: float) -> Mask:
    """Fade the clusters, and return which have faded away."""
    return fade_weights(
        table.stats[: live(table)], ("weight", "cost", "pull", "promise"), half_lives
    )


@step
def stamp_new(table: Facilities, first_id: int, index: int, moment: int) -> None:
    """Note which point opened the facilities from `first_id` on."""
    row, stats = table.tally[0].count - 1, table.stats
    while row >= 0 and stats[row].id >= first_id:
        stats[row].opened, stats[row].opened_time = index, moment
        if stats[row].last_seen < 0:
            stats[row].last_seen, stats[row].last_seen_time = index, moment
        row -= 1


@step
def unit_cost_to(space: int, table: Facilities, cluster: int, point: Floats) -> float:
    """Return the unit cost from a point to the centre of a live cluster."""
    row = table.tally[0].count - 1
    while row > 0 and table.stats[row].id != cluster:
        row -= 1
    return unit_cost(space, squared_distance(space, table.centers[row], point))


@direct
@kernel
def finish_point(
    space: int, table: Facilities, first_id: int, index: int, moment: int, label: int, point: Floats
) -> float:
    """Do `stamp_new`, and return what `unit_cost_to` gives."""
    stamp_new(table, first_id, index, moment)
    return unit_cost_to(space, table, label, point)


def dump(table: Facilities) -> dict[str, Any]:
    count = live(table)
    return {
        "next_id": table.tally["next_id"].item(),
        "facilities": as_columns(table.stats[:count]),
        "centers": table.centers[:count],
        "cores": table.cores[:count],
    }


def load(stored: dict[str, Any], width: int) -> Facilities:
    stats = as_records(_ADDED | stored["facilities"], _FACILITY)
    centers, cores = (stored[name].reshape(len(stats), width) for name in ("centers", "cores"))
    return _table(stats, centers, cores, stored["next_id"])


def _table(
    stats: Records, centers: Floats, cores: Floats, next_id: int, more: int = 0
) -> Facilities:
    rows = max(2 * len(stats), len(stats) + more, 16)
    return Facilities(
        tally=np.array([(len(stats), next_id, 0)], _TALLY),
        stats=enlarged(stats, rows),
        centers=enlarged(centers, rows),
        cores=enlarged(cores, rows),
        blocks=geometry.as_blocks(centers, rows),
        merges=np.empty(rows, _MERGE),
        near=kdtree.NONE,
        short=shortlist.new_shortlist(rows, centers.shape[1]),
    )


@step
def open_facility(space: int, table: Facilities, center: Floats, radius: float) -> None:
    """Open an empty facility in the last row."""
    tally = table.tally[0]
    stats = table.stats[tally.count]
    stats.id, stats.radius = tally.next_id, radius
    stats.weight = stats.cost = stats.pull = stats.promise = stats.mark = stats.idle = 0.0
    stats.opened = stats.last_seen = -1
    stats.is_built = 0
    stats.opened_time = stats.last_seen_time = NO_MOMENT
    copy(table.centers[tally.count], center)
    copy(table.cores[tally.count], center)
    geometry.place(table.blocks, tally.count, center)
    kdtree.add(space, table.near, tally.count, center)
    shortlist.append(table.short, table.centers, tally.count)
    tally.count += 1
    tally.next_id += 1


@direct
@kernel
def add(space: int, table: Facilities, center: Floats) -> None:
    open_facility(space, table, center, 0.0)


@direct
@kernel
def move(space: int, table: Facilities, row: int, center: Floats) -> None:
    move_facility(space, table, row, center)


@step
def move_facility(space: int, table: Facilities, row: int, center: Floats) -> None:
    copy(table.centers[row], center)
    geometry.place(table.blocks, row, center)
    kdtree.drop(table.near, row, 0)
    kdtree.add(space, table.near, row, center)
    table.short.tally[0].is_fresh = 0


@kernel
def close(table: Facilities, row: int) -> None:
    remove(table, row)


@step
def nearest(space: int, table: Facilities, point: Floats) -> tuple[int, float]:
    """Return the row of the nearest facility, and its squared distance."""
    count = table.tally[0].count
    if len(table.near.reaches):
        found = kdtree.nearest(space, table.near, kdtree.leaf_of(table.near, point), count, point)
        if found[0] >= 0:
            return found
    return geometry.nearest(space, table.blocks, count, point)


@step
def search(
    space: int, table: Facilities, points: Floats, rows: Ints, slots: Ints, squares: Floats
) -> None:
    """Find some rows' nearest facilities and squared distances. All paths agree bit for bit.

    `slots` and `squares` must have room for a multiple of `LANES` rows.
    """
    count = table.tally[0].count
    fewest = WIDE_SHORTLIST_ROWS if points.shape[1] > geometry.WIDE else SHORTLIST_ROWS
    if len(table.near.reaches):
        # In a loop of their own, the descents of many points overlap.
        for at in range(len(rows)):
            slots[at] = kdtree.leaf_of(table.near, points[rows[at]])
        for at in range(len(rows)):
            point = points[rows[at]]
            slots[at], squares[at] = kdtree.nearest(space, table.near, slots[at], count, point)
    elif len(rows) >= fewest and count > 1 and space != geometry.MANHATTAN:
        if not table.short.tally[0].is_fresh:
            shortlist.fill(table.short, table.centers, count, _find_heaviest(table))
        shortlist.search(table.short, table.centers, count, points, rows, slots, squares)
    else:
        for at in range(len(rows)):
            slots[at] = -1
    for at in range(len(rows)):
        if slots[at] < 0:
            slots[at], squares[at] = geometry.nearest(space, table.blocks, count, points[rows[at]])


@step
def _find_heaviest(table: Facilities) -> int:
    heaviest = 0
    for row in range(table.tally[0].count):
        heaviest = row if table.stats[row].weight > table.stats[heaviest].weight else heaviest
    return heaviest


@step
def spread(space: int, table: Facilities, row: int) -> float:
    """Return the typical squared distance between a cluster's members and its core."""
    stats = table.stats[row]
    if stats.weight == 0:
        return 0.0
    mean_cost = stats.cost / stats.weight
    to_center = mean_cost if space == geometry.SQUARED else mean_cost * mean_cost
    return float(
        max(0.0, to_center - squared_distance(space, table.cores[row], table.centers[row]))
    )


@step
def cost_from(space: int, table: Facilities, row: int, center: Floats) -> float:
    """Estimate what a cluster's members would cost if `center` served them."""
    typical = spread(space, table, row) + squared_distance(space, table.cores[row], center)
    return float(table.stats[row].weight * unit_cost(space, typical))


@inline
def draw_core(
    space: int, table: Facilities, row: int, point: Floats, weight: float, away: float
) -> None:
    """Move a core towards a member at the unit cost `away`, by less if that is above the mean."""
    stats = table.stats[row]
    usual = stats.cost / stats.weight
    pull = weight * usual / away if away > usual and space != geometry.SQUARED else weight
    stats.pull += pull
    if pull > 0:
        blend(table.cores[row], point, pull / stats.pull)


@direct
@kernel
def merge(space: int, table: Facilities, row: int, into: int) -> None:
    merge_facility(space, table, row, into)


@step
def merge_facility(space: int, table: Facilities, row: int, into: int) -> None:
    """Merge the facility in `row` into another. The rows after it move up by one."""
    absorb(space, table, row, into)
    remove(table, row)


@step
def absorb(space: int, table: Facilities, row: int, into: int) -> None:
    """Merge the facility in `row` into another, and leave its row in the table."""
    tally, giver, taker = table.tally[0], table.stats[row], table.stats[into]
    report = table.merges[tally.merged]
    report.cluster, report.into, report.weight = giver.id, taker.id, giver.weight
    tally.merged += 1
    if giver.last_seen > taker.last_seen:
        taker.last_seen, taker.last_seen_time = giver.last_seen, giver.last_seen_time
    if giver.weight > 0:
        cost = cost_from(space, table, row, table.centers[into])
        taker.cost += cost
        taker.weight += giver.weight
        taker.mark, taker.idle = taker.mark + giver.mark, min(taker.idle, giver.idle)
        draw_core(space, table, into, table.cores[row], giver.pull, cost / giver.weight)


@step
def remove(table: Facilities, row: int) -> None:
    table.stats[row].id = GONE
    sweep(table)


@step
def sweep(table: Facilities) -> None:
    """Close up the rows whose id is `GONE`, in one pass."""
    stats, centers, cores, count, kept = (
        table.stats,
        table.centers,
        table.cores,
        table.tally[0].count,
        0,
    )
    for row in range(count):
        if stats[row].id == GONE:
            kdtree.drop(table.near, kept, 1)
            table.short.tally[0].is_fresh = 0
            continue
        if kept < row:
            stats[kept] = stats[row]
            copy(centers[kept], centers[row])
            copy(cores[kept], cores[row])
            geometry.place(table.blocks, kept, centers[kept])
        kept += 1
    for row in range(kept, count):
        geometry.vacate(table.blocks, row)
    table.tally[0].count = kept
