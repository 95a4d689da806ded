"""The kernels that take points into the held set, and remove them by id or by age."""

from typing import Any, NamedTuple

import numpy as np

from streamclust.core.point_ids import Words
from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, Mask, Records
from streamclust.kernels.jit import direct, inline, kernel, step
from streamclust.online.held import rows as held
from streamclust.online.held.rows import HAS_ID, IS_INDEXED, IS_INTEGER, POINT, TOMBSTONE, Rows
from streamclust.online.table.arrivals import Arrivals, note_label
from streamclust.online.table.facilities import NO_MOMENT, Facilities
from streamclust.online.timeline.clock import NEVER

MAX_TOMBSTONES = 1_000_000
# Why `serve` has stopped. The first two come before a row, and the others after one.
GOING_ON, SET_BACK, EXPIRED, NEW_PLACE, CHANGED = range(5)

RULE = np.dtype(
    [
        *((name, "<i8") for name in ("space", "k", "built", "limit", "span", "window_points")),
        ("outliers", "<f8"),
        ("now", "<i8"),
        ("added", "<i8"),  # These two count points since the last review.
        ("dropped", "<i8"),
        ("review_at", "<i8"),  # of either
        ("reviews", "<i8"),
        ("noise_radius", "<f8"),  # a squared distance
        ("noise_credit", "<f8"),  # the weight that may yet be labelled -1
        ("too_late", "<i8"),
        ("over_limit", "<i8"),
        ("stop", "<i8"),
    ]
)


class Given(NamedTuple):
    """What the held set needs of a batch, beyond its `Arrivals`. Any but `points` may be empty."""

    points: Floats  # not embedded
    nows: Ints
    ids: Words
    is_integer: Mask
    replaces: bool


@direct
@kernel
def serve(
    rules: Records,
    rows: Rows,
    table: Facilities,
    arrivals: Arrivals,
    given: Given,
    start: int,
    stop: int,
) -> int:
    """Return the first row that is left. The arrays must have room for them all."""
    rule, tally, clusters = rules[0], rows.tally[0], table.tally[0].count
    for row in range(start, stop):
        if len(given.nows) and given.nows[row] < rule.now:
            rule.stop = SET_BACK
            return row
        rule.now = given.nows[row] if len(given.nows) else rule.now
        _expire(rule, rows, arrivals.first + row)
        if tally.needs_repair:
            rule.stop = EXPIRED
            return row
        slot, squared = geometry.nearest(rule.space, table.blocks, clusters, arrivals.points[row])
        arrivals.labels[row] = table.stats[slot].id if clusters else -1
        arrivals.unit_costs[row] = geometry.unit_cost(rule.space, squared)
        weight = arrivals.weights[row]
        if _hold(rule, rows, arrivals, given, row, slot if clusters else -1, squared) and weight:
            if squared > 0 and clusters < rule.k:
                rule.stop = NEW_PLACE
                return row + 1
            note_label(arrivals, row, table.stats[slot])
            rule.noise_credit += rule.outliers * weight
            if squared > rule.noise_radius and rule.noise_credit >= weight:
                arrivals.labels[row], rule.noise_credit = -1, rule.noise_credit - weight
        if is_change_due(rule, tally):
            rule.stop = CHANGED
            return row + 1
    return stop


@inline
def is_change_due(rule: Any, tally: Any) -> bool:
    return bool(tally.needs_repair or max(rule.added, rule.dropped) >= rule.review_at)


@inline
def _expire(rule: Any, rows: Rows, index: int) -> None:
    if rule.window_points:
        rule.dropped += held.expire(rows, index - rule.window_points, NEVER, rule.built)
    elif rule.span:
        rule.dropped += held.expire(rows, rule.now - rule.span, rule.now, rule.built)


@inline
def _hold(
    rule: Any, rows: Rows, arrivals: Arrivals, given: Given, row: int, slot: int, squared: float
) -> bool:
    moment = arrivals.moments[row] if len(arrivals.moments) else NO_MOMENT
    old = -1
    if len(given.ids) and given.replaces:
        old = held.find(rows, given.ids[row], held.hash_id(given.ids[row]))
    if (rule.span and moment <= rule.now - rule.span) or _is_newer(rule, rows, old, moment):
        rule.too_late += 1
        return False
    if rows.tally[0].points >= rule.limit and not (old >= 0 and rows.stats[old].flags & POINT):
        rule.over_limit += 1
        return False
    new = _append(rule, rows, moment, arrivals.first + row, POINT)
    stats = rows.stats[new]
    stats.weight, stats.squared, stats.cluster = arrivals.weights[row], squared, slot
    geometry.copy(rows.points[new], given.points[row])
    if len(given.ids):
        held.copy_id(rows, new, given.ids[row])
        stats.flags |= HAS_ID | IS_INTEGER * given.is_integer[row] | IS_INDEXED * given.replaces
    held.count_member(rows.counts, stats)  # first, or a point that stays put would empty a cluster
    if old >= 0:
        held.drop(rows, old, rule.built)
    held.enter(rows, new)
    rule.added += 1
    return True


@inline
def _is_newer(rule: Any, rows: Rows, row: int, moment: int) -> bool:
    """A time that is still in doubt outranks nothing."""
    if row < 0 or not NO_MOMENT < moment < rows.stats[row].time:
        return False
    return bool(rows.stats[row].time <= rule.now or rows.stats[row].flags & TOMBSTONE)


@step
def _append(rule: Any, rows: Rows, moment: int, index: int, flags: int) -> int:
    new: int = rows.tally[0].used
    stats = rows.stats[new]
    stats.time, stats.index, stats.flags = moment, index, flags
    stats.due = min(moment, rule.now) if rule.span else index
    stats.weight, stats.squared, stats.cluster = 0.0, 0.0, -1
    held.copy_id(rows, new, rows.ids[new, :0])
    return new


@direct
@kernel
def remove(rules: Records, rows: Rows, ids: Words, moments: Ints, index: int, start: int) -> int:
    """Remove ids from `start` on, until the clusters need attention. Return the first left."""
    rule, tally = rules[0], rows.tally[0]
    for at in range(start, len(ids)):
        bits = held.hash_id(ids[at])
        old, moment = held.find(rows, ids[at], bits), moments[at]
        is_held = old >= 0 and rows.stats[old].flags & POINT != 0
        if _is_newer(rule, rows, old, moment) or (moment == NO_MOMENT and not is_held):
            continue
        if old >= 0:
            rule.dropped += is_held
            held.drop(rows, old, rule.built)
        if rule.now != NEVER or moment != NO_MOMENT:
            _bury(rule, rows, bits, rule.now if moment == NO_MOMENT else moment, index)
        if is_change_due(rule, tally):
            return at + 1
    return len(ids)


@step
def _bury(rule: Any, rows: Rows, bits: np.uint64, moment: int, index: int) -> None:
    tally, new = rows.tally[0], _append(rule, rows, moment, index, TOMBSTONE | IS_INDEXED)
    if rule.span:  # A deletion may be dated after the latest point.
        rows.stats[new].due = moment
    rows.ids[new, 0] = bits
    for axis in range(rows.points.shape[1]):
        rows.points[new, axis] = 0.0
    held.enter(rows, new)
    while tally.tombstones > MAX_TOMBSTONES:
        if rows.stats[tally.next_tombstone].flags & TOMBSTONE:
            held.drop(rows, tally.next_tombstone, 0)
        tally.next_tombstone += 1


@direct
@kernel
def keep_only(rules: Records, rows: Rows, ids: Words, is_kept: Mask) -> None:
    for at in range(len(ids)):
        row = held.find(rows, ids[at], held.hash_id(ids[at]))
        if row >= 0:
            is_kept[row] = True
    for row in range(rows.tally[0].used):
        if rows.stats[row].flags & POINT and not is_kept[row]:
            held.drop(rows, row, rules[0].built)
            rules[0].dropped += 1


@direct
@kernel
def pass_time(rules: Records, rows: Rows) -> None:
    _expire(rules[0], rows, 0)
