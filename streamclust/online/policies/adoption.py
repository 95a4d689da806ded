"""Gives the table a new set of centres, so that each id stays with the points that it holds.

A cluster whose centre is given up goes to the new centre that is nearest to its core. If centres
may move, the heaviest cluster that goes to a new centre close to it moves there.
Otherwise that centre opens, and the cluster merges into it.
"""

import bisect
from typing import NamedTuple

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, Mask
from streamclust.metrics import Metric
from streamclust.offline.demand import Demand
from streamclust.online.state import State
from streamclust.online.table import facilities
from streamclust.online.table.changes import Change
from streamclust.online.table.facilities import Facilities

NEAR_SHARE = 0.2  # of the distance from a core to the nearest other centre


class Adoption(NamedTuple):
    """The steps from the table's centres to others, in the order in which they are taken."""

    moves: list[tuple[int, Floats]]  # a row, and its new centre
    opens: Floats  # They take the rows after the live ones.
    merges: list[tuple[int, int]]  # a row and its host, as numbered before any merge


def adopt(state: State, centers: Floats, may_move: bool = False) -> list[Change]:
    """Give the clusters a new set of centres, and return the changes."""
    return carry_out(state, _plan_adoption(state.table, state.metric, centers, may_move))


def carry_out(state: State, plan: Adoption) -> list[Change]:
    table = state.table = facilities.with_room(state.table, len(plan.opens))
    space, changes = state.metric.space, []
    for row, center in plan.moves:
        facilities.move(space, table, row, center)
        changes.append(state.report_center("move", row))
    for center in plan.opens:
        facilities.add(space, table, center)
        changes.append(state.report_center("open", facilities.live(table) - 1))
    state.next_id += len(plan.opens)
    gone = [row for row, _ in plan.merges]
    for done, (row, host) in enumerate(plan.merges):
        facilities.merge(space, table, row - done, host - bisect.bisect(gone, host, 0, done))
    return changes + state.report_merges("swap")


def held_demand(table: Facilities, metric: Metric) -> Demand:
    """Return each cluster's members as one micro-cluster, at its core."""
    count = facilities.live(table)
    stats, cores = table.stats[:count], table.cores[:count].copy()
    typical = stats["cost"] / np.where(stats["weight"] > 0, stats["weight"], 1.0)
    offsets = cores - table.centers[:count]
    is_l1 = metric.space == geometry.MANHATTAN
    squares = np.abs(offsets).sum(axis=1) ** 2 if is_l1 else (offsets**2).sum(axis=1)
    spreads = (typical if metric.space == geometry.SQUARED else typical**2) - squares
    return Demand(metric, cores, stats["weight"].copy(), np.maximum(spreads, 0.0))


def held_and_coming(state: State, future: float) -> Demand:
    """Return the summary, which stands for the points to come, and then the held points.

    Those to come weigh `future` times as much. The held points of a cluster stay together.
    """
    coming, held = state.stored_demand(), held_demand(state.table, state.metric)
    scale = future * held.weights.sum() / (coming.weights.sum() or 1.0)
    weights = np.concatenate([scale * coming.weights, held.weights])
    variance = np.concatenate([coming.variance, held.variance])
    return Demand(state.metric, np.vstack([coming.means, held.means]), weights, variance)


def _plan_adoption(table: Facilities, metric: Metric, centers: Floats, may_move: bool) -> Adoption:
    held, count = held_demand(table, metric), facilities.live(table)
    # Centres that differ only by the embedding's rounding are the same to a user.
    rows = {place.tobytes(): row for row, place in enumerate(metric.restore(table.centers[:count]))}
    owners = [rows.pop(place.tobytes(), -1) for place in metric.restore(centers)]  # by new centre
    given_up = sorted(set(range(count)).difference(owners), key=lambda row: -held.weights[row])
    hosts, moves, merging = metric.nearest(held.means, centers), [], []
    is_close = _stay_close(held, table.centers[:count], centers, hosts) if may_move else None
    for row in given_up:
        if is_close is not None and is_close[row] and owners[hosts[row]] < 0:
            owners[hosts[row]] = row
            moves.append((row, centers[hosts[row]]))
        else:
            merging.append(row)
    new = [place for place, owner in enumerate(owners) if owner < 0]
    for row, place in enumerate(new, count):
        owners[place] = row
    merges = [(row, owners[hosts[row]]) for row in sorted(merging)]
    return Adoption(sorted(moves, key=lambda move: move[0]), centers[new], merges)


def plan_by_row(table: Facilities, metric: Metric, centers: Floats, replaced: Ints) -> Adoption:
    """The plan of revision 1: each row moves to its new centre, however far, unless `replaced`."""
    count = len(centers)
    shifted = (centers != table.centers[:count]).any(axis=1)
    shifted[replaced] = False
    staying = np.delete(np.arange(count + len(replaced)), replaced)
    places = np.vstack([centers, centers[replaced]])[staying]
    hosts = staying[metric.nearest(table.centers[replaced], places)]
    moves = [(row, centers[row]) for row in np.flatnonzero(shifted).tolist()]
    return Adoption(
        moves, centers[replaced], [*zip(replaced.tolist(), hosts.tolist(), strict=True)]
    )


def _stay_close(held: Demand, old: Floats, new: Floats, hosts: Ints) -> Mask:
    """Whether each host lies within its cluster's spread, or far nearer than any other centre."""
    rows, metric = np.arange(len(held)), held.metric
    spreads = metric.between(held.means, old, rows, rows, held.variance)
    others = metric.matrix(held.means, old)
    others[rows, rows] = np.inf
    away = metric.between(held.means, new, rows, hosts, np.zeros(len(rows)))
    is_close: Mask = away <= np.maximum(spreads, NEAR_SHARE * others.min(axis=1))
    return is_close
