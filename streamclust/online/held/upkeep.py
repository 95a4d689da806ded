"""Keeps the clusters of a held set right, and near the best.

Between operations, every cluster but a built one has a point, and there are fewer than k only if
every point lies on a centre. No centre stays on the place of a point that has gone. A *repair*
restores all that at once. A *review* improves the centres when a tenth of the points has changed.
"""

import math

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.demand import Demand
from streamclust.offline.search.following import choose_place, find_median, follow_demand
from streamclust.online.held.state import HeldState
from streamclust.online.parts.noise import MARGIN
from streamclust.online.policies.adoption import Adoption, adopt, carry_out
from streamclust.online.table import facilities
from streamclust.online.table.changes import Change

REVIEW_SHARE = 0.1


def keep_up(state: HeldState) -> list[Change]:
    """Repair and review, as far as either is due."""
    changes, rule = repair(state) if state.needs_repair else [], state.rule
    if state.width and max(rule["added"], rule["dropped"]) >= rule["review_at"]:
        changes += _review(state)
    return changes


def open_at_last_point(state: HeldState, center: Floats) -> list[Change]:
    """All the other points lie on centres, so none of them need be measured again."""
    held, changes = state.held, carry_out(state, Adoption([], center, []))
    last, counts = held.stats[-1], held.rows.counts
    counts = np.append(counts, np.array((1, 1, 0), counts.dtype))
    counts["members"][last["cluster"]] -= last["cluster"] >= 0
    last["cluster"], last["squared"] = len(counts) - 1, 0.0
    held.rows = held.rows._replace(counts=counts)
    state.reviewed = state.draw_sample()
    return changes


def repair(state: HeldState) -> list[Change]:
    changes, k = list[Change](), int(state.rule["k"])
    for _ in range(4 * k + 4):  # Each round closes, moves or opens. Only underflow could go on.
        counts = state.held.rows.counts[state.built :]
        is_loose = (counts["at_center"] == 0) & (counts["members"] > 0)
        mended = _recenter(
            state, state.built + np.flatnonzero(is_loose & (counts["is_vacated"] > 0))
        )
        mended += _close(state, state.built + np.flatnonzero(counts["members"] == 0))
        if not mended and len(state.centers) < k:
            loose = state.built + np.flatnonzero(is_loose)
            mended = _recenter(state, loose, only_to_points=True) or _open_best(state)
        if not mended:
            break
        changes += mended
        state.reassign()
    state.held.rows.tally["needs_repair"] = state.held.rows.counts["is_vacated"] = 0
    state.reviewed = state.draw_sample()
    return changes


def take_centers(state: HeldState, centers: Floats) -> list[Change]:
    state.stats["weight"], state.stats["cost"] = state.held.sums(state.metric.space)
    changes = adopt(state, centers, may_move=True)
    state.reassign()
    return changes + repair(state)


def _recenter(state: HeldState, slots: Ints, only_to_points: bool = False) -> list[Change]:
    stats, moves = state.held.stats, []
    for slot in slots.tolist():
        rows = np.flatnonzero((stats["cluster"] == slot) & (stats["weight"] > 0))
        if only_to_points and np.ptp(state.held.rows.points[rows], axis=0).any():
            continue
        rows = rows[:: 1 + len(rows) // state.sample_size]
        center = find_median(state.demand_of(rows, stats["weight"][rows]))[0]
        moves += [(slot, center)] * bool((center != state.centers[slot]).any())
    return carry_out(state, Adoption(moves, state.centers[:0], [])) if moves else []


def _close(state: HeldState, slots: Ints) -> list[Change]:
    ids = state.stats["id"][slots].tolist()
    for slot in slots[::-1].tolist():
        facilities.close(state.table, slot)
    return state.report_closes(ids)


def _open_best(state: HeldState) -> list[Change]:
    counts = state.held.rows.counts
    if len(counts) and (counts["members"] == counts["at_center"]).all():
        return []
    if not len(demand := state.draw_sample()):
        return []
    random = np.random.default_rng([state.settings["seed"], state.next_id])
    place = choose_place(demand, state.centers, _find_noise_cost(state), random)
    return carry_out(state, Adoption([], place, []))


def _review(state: HeldState) -> list[Change]:
    rule, centers = state.rule, state.centers.copy()
    rule["reviews"] += 1
    rule["added"] = rule["dropped"] = 0
    rule["review_at"] = max(1, int(REVIEW_SHARE * len(state.held)))
    if not len(demand := state.draw_sample()):
        return []
    state.reviewed = demand
    if rule["outliers"]:
        rule["noise_radius"] = _find_noise_radius(demand, centers, rule["outliers"])
        rule["noise_credit"] = min(rule["noise_credit"], rule["outliers"] * demand.weights.sum())
    random = np.random.default_rng([state.settings["seed"], int(rule["reviews"])])
    chance = len(centers) / len(demand) if len(state.held) > state.sample_size else 0.0
    better = follow_demand(demand, centers, state.built, chance, _find_noise_cost(state), random)
    return [] if better is centers else take_centers(state, better)


def _find_noise_radius(demand: Demand, centers: Floats, share: float) -> float:
    """Return a squared distance beyond which at most that share of the weight lies."""
    offsets = demand.means - centers[demand.metric.nearest(demand.means, centers)]
    is_l1 = demand.metric.space == geometry.MANHATTAN
    squares = np.abs(offsets).sum(axis=1) ** 2 if is_l1 else (offsets**2).sum(axis=1)
    order = np.argsort(-squares, kind="stable")
    beyond = np.cumsum(demand.weights[order])
    edge = int(np.searchsorted(beyond, min(2 * share, 0.5) * beyond[-1], "right"))
    least = squares[order[np.searchsorted(beyond, share * beyond[-1], "right")]]
    return float(max(MARGIN**2 * squares[order[edge]], least)) or math.inf


def _find_noise_cost(state: HeldState) -> float:
    squared = float(state.rule["noise_radius"])
    return squared if state.metric.space == geometry.SQUARED else math.sqrt(squared)
