"""The arrays of the held points, and the compiled steps that add and drop one.

Rows are only appended, in the order of arrival, and a dropped one stays empty until the arrays are
compacted. Expiry, replacement and deletion are the one step `drop`. A row leaves when the window's
start reaches its `due`. Most rows come in that order, so a cursor finds them. The rest are *late*,
and wait in a heap. No result depends on where a row lies.

A deleted id leaves a *tombstone*, a row with the deletion's time and only a hash of the id.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamclust.core.point_ids import Words
from streamclust.kernels.arrays import Floats, Records
from streamclust.kernels.jit import inline, step
from streamclust.kernels.random import mix

# A row's flags. One that has none is empty.
POINT, TOMBSTONE, HAS_ID, IS_INTEGER, IS_INDEXED, IS_LATE = 1, 2, 4, 8, 16, 32

ROW = np.dtype(
    [
        ("time", "<i8"),  # as the point has it, or `NO_MOMENT`
        ("due", "<i8"),  # the time that is believed, or the index in a window of points
        ("index", "<i8"),
        ("weight", "<f8"),
        ("squared", "<f8"),  # to the nearest centre
        ("cluster", "<i4"),  # that centre's row in the table, or -1
        ("flags", "<i4"),
    ]
)
TALLY = np.dtype(
    [
        *((name, "<i8") for name in ("used", "points", "tombstones", "late")),
        ("next_due", "<i8"),  # No row before it is in order and in use.
        ("last_due", "<i8"),
        ("next_tombstone", "<i8"),  # No row before it is one.
        ("needs_repair", "<i8"),  # 1 if a cluster has lost its last point, or the one at its centre
    ]
)
COUNTS = np.dtype([("members", "<i8"), ("at_center", "<i8"), ("is_vacated", "<i8")])


class Rows(NamedTuple):
    """The held points, and what finds them by id, by age and by cluster."""

    tally: Records
    stats: Records
    points: Floats  # as they came
    ids: Words
    by_id: Words  # an open-addressing table: the high half of a hash, and then the row plus 1
    heap: NDArray[np.int32]
    counts: Records  # by cluster. Points without weight don't count.


@inline
def hash_id(words: Words) -> np.uint64:
    """Zeros at the end make no difference, so ids of any width compare."""
    bits = np.uint64(0x9E3779B97F4A7C15)
    for word in words:
        bits = mix(bits ^ word) if word else bits
    return bits


@inline
def hash_of_row(rows: Rows, row: int) -> np.uint64:
    bits: np.uint64 = rows.ids[row, 0]
    return bits if rows.stats[row].flags & TOMBSTONE else hash_id(rows.ids[row])


@inline
def _home(index: Words, bits: np.uint64) -> int:
    return int(np.int64((bits >> np.uint64(32)) * np.uint64(len(index)) >> np.uint64(32)))


@inline
def _row_in(entry: np.uint64) -> int:
    return int(np.int64(entry & np.uint64(0xFFFFFFFF))) - 1


@step
def find(rows: Rows, words: Words, bits: np.uint64) -> int:
    """Return the row of the point or the tombstone with an id, or -1."""
    place = _home(rows.by_id, bits)
    while rows.by_id[place]:
        entry = rows.by_id[place]
        if not (entry ^ bits) >> np.uint64(32):
            row, is_same = _row_in(entry), True
            if rows.stats[row].flags & TOMBSTONE:
                is_same = rows.ids[row, 0] == bits
            else:
                for at in range(rows.ids.shape[1]):
                    is_same &= rows.ids[row, at] == (words[at] if at < len(words) else np.uint64(0))
            if is_same:
                return row
        place = place + 1 if place + 1 < len(rows.by_id) else 0
    return -1


@step
def enter(rows: Rows, row: int) -> None:
    """Make a row known to the index, the cursor or the heap, and the counts."""
    tally, stats = rows.tally[0], rows.stats[row]
    if stats.flags & IS_INDEXED:
        bits = hash_of_row(rows, row)
        place = _home(rows.by_id, bits)
        while rows.by_id[place]:
            place = place + 1 if place + 1 < len(rows.by_id) else 0
        rows.by_id[place] = bits >> np.uint64(32) << np.uint64(32) | np.uint64(row + 1)
    stats.flags &= ~IS_LATE
    if stats.due < tally.last_due:
        _push_late(rows, row)
    tally.used, tally.last_due = row + 1, max(tally.last_due, stats.due)
    tally.points += stats.flags & POINT
    tally.tombstones += stats.flags & TOMBSTONE != 0


@inline
def count_member(counts: Records, stats: Any) -> None:
    if stats.weight > 0 and stats.cluster >= 0:
        counts[stats.cluster].members += 1
        counts[stats.cluster].at_center += stats.squared == 0


@step
def drop(rows: Rows, row: int, built: int) -> None:
    tally, stats = rows.tally[0], rows.stats[row]
    if stats.flags & IS_INDEXED:
        _leave_index(rows.by_id, hash_of_row(rows, row), row)
    if stats.weight > 0 and stats.cluster >= 0:
        counts = rows.counts[stats.cluster]
        counts.members -= 1
        counts.at_center -= stats.squared == 0
        is_vacated = stats.squared == 0 and not counts.at_center
        if stats.cluster >= built and (is_vacated or not counts.members):
            counts.is_vacated = tally.needs_repair = 1
    tally.points -= stats.flags & POINT
    tally.tombstones -= stats.flags & TOMBSTONE != 0
    stats.flags, stats.weight = 0, 0.0


@step
def _leave_index(index: Words, bits: np.uint64, row: int) -> None:
    """Close the gap with later entries, so that no search stops short of one."""
    gap, size = _home(index, bits), len(index)
    while _row_in(index[gap]) != row:
        gap = gap + 1 if gap + 1 < size else 0
    place = gap + 1 if gap + 1 < size else 0
    while index[place]:
        entry = index[place]
        home = _home(index, entry)
        if not (gap < home <= place if gap < place else home > gap or home <= place):
            index[gap], gap = entry, place
        place = place + 1 if place + 1 < size else 0
    index[gap] = 0


@step
def expire(rows: Rows, start: int, now: int, built: int) -> int:
    """Drop the rows that are due by the window's `start`, and return how many points those were.

    A row whose time was doubted, and has come true by `now`, stays until that time is up.
    """
    tally, before = rows.tally[0], rows.tally[0].points
    while True:
        row = _pop_due(rows, start)
        if row < 0:
            return int(before - tally.points)
        stats = rows.stats[row]
        if start < stats.time <= now:
            stats.due = stats.time
            _push_late(rows, row)
        else:
            drop(rows, row, built)


@inline
def _pop_due(rows: Rows, start: int) -> int:
    tally = rows.tally[0]
    while tally.next_due < tally.used:
        stats = rows.stats[tally.next_due]
        is_in_order = stats.flags != 0 and not stats.flags & IS_LATE
        if is_in_order and stats.due > start:
            break
        tally.next_due += 1
        if is_in_order:
            return int(tally.next_due - 1)
    while tally.late and rows.stats[rows.heap[0]].due <= start:
        row = _pop_late(rows)
        if rows.stats[row].flags:
            return row
    return -1


@step
def _push_late(rows: Rows, row: int) -> None:
    heap, place = rows.heap, rows.tally[0].late
    rows.stats[row].flags |= IS_LATE
    rows.tally[0].late += 1
    while place and rows.stats[heap[(place - 1) // 2]].due > rows.stats[row].due:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = row


@step
def _pop_late(rows: Rows) -> int:
    tally = rows.tally[0]
    tally.late -= 1
    heap, size = rows.heap, tally.late
    first, last = np.int64(heap[0]), heap[size]
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and rows.stats[heap[child + 1]].due < rows.stats[heap[child]].due:
            child += 1
        if rows.stats[heap[child]].due >= rows.stats[last].due:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = last
    return int(first)


@step
def copy_id(rows: Rows, row: int, words: Words) -> None:
    for at in range(rows.ids.shape[1]):
        rows.ids[row, at] = words[at] if at < len(words) else np.uint64(0)
