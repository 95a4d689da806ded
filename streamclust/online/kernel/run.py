"""The two kernels that run the serving step: for one model, and for each key of a pool."""

from typing import Any

from streamclust.kernels import geometry, simd
from streamclust.kernels.arrays import Ints, Records
from streamclust.kernels.geometry import copy
from streamclust.kernels.jit import direct, inline, kernel, step
from streamclust.kernels.simd import LANES
from streamclust.online.kernel import pooled_summary
from streamclust.online.kernel.gate import Gate
from streamclust.online.kernel.opening import Scratch
from streamclust.online.kernel.pool_arrays import ByKey, HeldPoints, Workspace, place_of
from streamclust.online.kernel.step import has_room, serve_rows
from streamclust.online.kernel.stores import OwnStore, PooledStore, is_epoch_over
from streamclust.online.table import changes
from streamclust.online.table.arrivals import Arrivals
from streamclust.online.table.facilities import Facilities

# Between smaller numbers a distance or a cost could underflow, and the summary would not be exact.
SMALLEST = 1e-60


@direct
@kernel
def serve_one(
    ledger: Records,
    phases: Records,
    table: Facilities,
    near: Scratch,
    gate: Gate,
    store: OwnStore,
    arrivals: Arrivals,
    start: int,
    stop: int,
    stops_at_opens: bool,
) -> tuple[int, int]:
    return serve_rows(
        ledger[0], phases[0], table, near, gate, store, arrivals, start, stop, stops_at_opens
    )


@direct
@kernel
def serve_keys(
    keys: ByKey,
    held: HeldPoints,
    work: Workspace,
    batch: Arrivals,
    slots: Ints,
    stops: Ints,
    done: Ints,
    first: int,
) -> int:
    """Serve the rows from `done[n]` up to `stops[n]` to the key in `slots[n]`, from `first` on.

    Return the next n, early if the log is full. A key that must leave the pool is left unfinished.
    """
    for at in range(first, len(slots)):
        if at + 1 < len(slots) and slots[at + 1] >= 0:
            _prefetch_key(keys, slots[at + 1], held)
        if slots[at] >= 0:
            done[at] = _serve_key(keys, slots[at], held, work, batch, done[at], stops[at])
            if not changes.has_room(work.near.log, len(work.table.stats)):
                return at
    return len(slots)


@step
def _prefetch_key(keys: ByKey, key: int, held: HeldPoints) -> None:
    rows, width = keys.centers.shape[1:]
    rows_used, place = min(rows, LANES), place_of(keys.pages[key], keys.heads[key].points)
    simd.prefetch(keys.stats, key * rows, rows_used)
    simd.prefetch(keys.centers, key * rows * width, rows_used * width)
    simd.prefetch(keys.cores, key * rows * width, rows_used * width)
    simd.prefetch(held.records, place, 8)
    simd.prefetch(held.points, place * width, 8 * width)


@step
def _serve_key(
    keys: ByKey, key: int, held: HeldPoints, work: Workspace, batch: Arrivals, row: int, stop: int
) -> int:
    head, pages, near = keys.heads[key], keys.pages[key], work.near
    table, arrivals = _table_of(keys, key, work.table), Arrivals(head.points - row, *batch[1:])
    store, logged = (
        PooledStore(work.summaries[0], head, pages, held, work),
        near.log.tally[0].entries,
    )
    stop = _hold_points(store, arrivals, row, min(stop, row + len(work.order) - 1 - head.points))
    while row < stop and has_room(table, near):
        ledger, phases = keys.ledgers[key], keys.phases[key]
        row = serve_rows(ledger, phases, table, near, work.gate, store, arrivals, row, stop, False)[
            0
        ]
        if is_epoch_over(head):
            head.first_total, head.epoch_clusters = head.total, table.tally[0].count
            for center in range(table.tally[0].count):
                copy(keys.epoch_centers[key, center], table.centers[center])
    head.points = arrivals.first + row
    _note_retired(head, pages, held, near.log, logged)
    if work.has_summary[0]:
        pooled_summary.put_away(head, pages, held, work)
    return row


@inline
def _hold_points(store: PooledStore, arrivals: Arrivals, start: int, stop: int) -> int:
    """Copy rows to the key's pages. Return the first that is left, early if it is too tiny."""
    for row in range(start, stop):
        point, weight = arrivals.points[row], arrivals.weights[row]
        is_tiny = 0 < weight < SMALLEST
        for axis in range(len(point)):
            is_tiny |= 0 < abs(point[axis]) < SMALLEST
        if is_tiny:
            return row
        place = place_of(store.pages, arrivals.first + row)
        copy(store.held.points[place], point)
        if len(store.held.weights):
            store.held.weights[place] = weight
    return stop


@step
def _table_of(keys: ByKey, key: int, shared: Facilities) -> Facilities:
    pooled_summary.vacate_all(shared.blocks)
    for row in range(keys.tallies[key].count):
        geometry.place(shared.blocks, row, keys.centers[key, row])
    shared.short.tally[0].is_fresh = 0
    own = keys.tallies[key : key + 1], keys.stats[key], keys.centers[key], keys.cores[key]
    return Facilities(*own, *shared[4:])


@step
def _note_retired(head: Any, pages: Ints, held: HeldPoints, log: changes.Log, first: int) -> None:
    for at in range(first, log.tally[0].entries):
        if log.entries[at].kind in (changes.RADIUS_MERGE, changes.PHASE_MERGE):
            record = held.records[place_of(pages, head.retired)]
            record.cluster, record.into = log.entries[at].number, log.entries[at].into
            head.retired += 1
