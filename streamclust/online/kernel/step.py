"""The serving step: every point joins its nearest facility, and some are tested for a new one.

Once the stream is many times the summary's size, an ordinary point says little that is new. It then
enters the summary only with some probability, and its weight is divided by that. Points that are
costly, or in light clusters, always enter (sensitivity sampling). Labels and cluster weights stay
exact.
"""

from typing import Any

from streamclust.kernels.geometry import unit_cost
from streamclust.kernels.jit import inline, step
from streamclust.kernels.random import uniform
from streamclust.kernels.simd import LANES
from streamclust.online.kernel import gate as noise
from streamclust.online.kernel import opening
from streamclust.online.kernel.merging import end_phase
from streamclust.online.kernel.opening import FAR_TESTS, PROPOSED, PROPOSING, SEARCH_ROWS, Scratch
from streamclust.online.kernel.stores import Store
from streamclust.online.table import changes, facilities
from streamclust.online.table.arrivals import Arrivals
from streamclust.online.table.facilities import Facilities
from streamclust.summary.micro_clusters import is_full


@inline
def serve_rows(
    ledger: Any,
    phases: Any,
    table: Facilities,
    near: Scratch,
    gate: noise.Gate,
    store: Store,
    arrivals: Arrivals,
    start: int,
    stop: int,
    stops_at_opens: bool,
) -> tuple[int, int]:
    """Return the first row that is left, and -1, or the count of clusters if the summary filled.

    It stops early after a point that leaves the store, the table or the log in need of attention.
    """
    tally, space, points = store.summary.tally[0], store.summary.tally[0].space, arrivals.points
    # The summary is exact until it first merges micro-clusters, which is when `paid` rises above 0.
    is_sampled = tally.paid > 0 and not len(arrivals.variance)
    draws, seed = tally.draws * len(store.summary.means) if is_sampled else 0, tally.seed
    first, searched, opened = start, start, start - SEARCH_ROWS
    noise_radius, is_resumed = gate.tally[0].radius, ledger.mode == PROPOSED
    for row in range(start, stop):
        if row == searched:
            first, searched = row, min(row + _rows_to_search(row - opened, ledger.seen), stop)
            rows = near.counting[: searched - row]
            facilities.search(space, table, points[row:], rows, near.slots, near.squares)
        point, slot, squared = points[row], near.slots[row - first], near.squares[row - first]
        weight, away = arrivals.weights[row], unit_cost(space, squared)
        if weight == 0:
            arrivals.labels[row] = table.stats[slot].id if table.tally[0].count else -1
            arrivals.unit_costs[row] = away
            continue
        ledger.seen += 1
        is_far = squared > noise_radius and not is_resumed
        if is_far and _leave_out(gate, space, table, arrivals, row, slot, squared):
            continue
        cost, has_opened, has_filled = weight * away, False, False
        chance = _sensitivity(ledger, table, slot, weight, cost) * draws if draws else 1.0
        if is_resumed:
            ledger.mode, is_resumed = PROPOSING, False
            _join(ledger, table.stats[slot], weight, cost)
        elif draws and uniform(seed, -ledger.seen) >= chance:
            _join(ledger, table.stats[slot], weight, cost)
        else:
            sampled_weight = weight / min(chance, 1.0)
            micro = store.add(arrivals, row, sampled_weight)
            is_due = opening.is_test_due(ledger, cost)
            if is_far and cost > 0:  # It is no noise, so it may be part of a new hot spot.
                is_due |= FAR_TESTS * cost > ledger.facility_cost * uniform(~seed, ledger.seen)
            if is_due:
                summary, micro = store.catch_up(arrivals.first + row, micro)
                has_opened, slot, away = opening.run_test(
                    ledger, table, summary, near, point, weight, micro, slot, away, is_far
                )
                if ledger.mode == PROPOSED:
                    ledger.seen -= 1
                    return row, table.tally[0].count if is_full(store.summary) else -1
            _join(ledger, table.stats[slot], weight, weight * away)
            if not is_far:
                facilities.draw_core(space, table, slot, point, sampled_weight, away)
            has_filled = is_full(store.summary)
        arrivals.unit_costs[row] = away
        must_stop = store.note_member(arrivals, row, table.stats[slot])
        clusters = table.tally[0].count if has_filled else -1
        if has_opened:
            _finish_open(ledger, phases, space, table, near, arrivals, row)
            must_stop |= stops_at_opens or not has_room(table, near)
            opened = searched = row + 1
        if must_stop or has_filled:
            return row + 1, clusters
    return stop, -1


@inline
def has_room(table: Facilities, near: Scratch) -> bool:
    """Whether the table and the log can take all that one more point may cause."""
    count = table.tally[0].count
    return bool(count < len(table.stats) and changes.has_room(near.log, count))


@step
def _rows_to_search(since_open: int, seen: int) -> int:
    """Soon after an open, another is likely, which would waste the rest of a long search."""
    return min(SEARCH_ROWS, LANES * (1 + since_open // LANES), 1 + seen // 8)


@step
def _finish_open(
    ledger: Any,
    phases: Any,
    space: int,
    table: Facilities,
    near: Scratch,
    arrivals: Arrivals,
    row: int,
) -> None:
    """Log the open that a point has caused, end the phase if it is over, and follow the point."""
    log, label = near.log, arrivals.labels[row]
    changes.note_open(log, row, table)
    changes.note_merges(log, changes.RADIUS_MERGE, row, table, label)
    if table.tally[0].count > phases.cap:
        end_phase(space, table, phases, near.takers, near.costs)
        ledger.facility_cost = phases.bound / phases.k
        holder = changes.note_merges(log, changes.PHASE_MERGE, row, table, label)
        changes.note(log, changes.PHASE, row, phases.phase, row, phases.bound, row)
        if holder != label:
            arrivals.labels[row] = holder
            arrivals.unit_costs[row] = facilities.unit_cost_to(
                space, table, holder, arrivals.points[row]
            )
    if arrivals.first + row >= 0:
        moment = arrivals.moments[row] if len(arrivals.moments) else facilities.NO_MOMENT
        facilities.stamp_new(table, table.tally[0].next_id - 1, arrivals.first + row, moment)


@step
def _leave_out(
    gate: noise.Gate,
    space: int,
    table: Facilities,
    arrivals: Arrivals,
    row: int,
    slot: int,
    apart: float,
) -> bool:
    """Label a far point and return True, if it is noise."""
    total, weight = 0.0, arrivals.weights[row]
    for other in range(table.tally[0].count):
        total += table.stats[other].weight
    verdict = noise.judge(gate, space, arrivals.points[row], weight, apart, total)
    if verdict == noise.LEFT_OUT:
        table.stats[slot].weight += weight
    arrivals.labels[row] = -1 if verdict == noise.NOISE else table.stats[slot].id
    arrivals.unit_costs[row] = unit_cost(space, apart)
    return verdict != noise.ORDINARY


@inline
def _sensitivity(ledger: Any, table: Facilities, slot: int, weight: float, cost: float) -> float:
    """The point's share of its cluster, over the number of clusters, plus its share of the cost."""
    share = weight / (table.tally[0].count * (table.stats[slot].weight + weight))
    return float(share + cost / (ledger.cost + cost) if cost else share)


@inline
def _join(ledger: Any, facility: Any, weight: float, cost: float) -> None:
    facility.weight += weight
    facility.cost += cost
    ledger.cost += cost
