"""Gives each point one centre, or none, so that no centre serves more than its capacity.

The best flow splits fewer points than there are centres. HiGHS places those anew, along with the
points that are nearest to a border between two centres.
"""

import numpy as np

from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.limits.request import SLACK
from streamclust.offline.limits.transport import transport
from streamclust.offline.lp import highs

FLOW_POINTS, FLOW_SHARE = 8192, 0.05  # The more of these two are free to move in the flow at first.
INTEGER_POINTS = (150, 1200)  # at each try
MAX_NODES = 300  # A limit on time would make the answer depend on the machine.
GAP = 1e-3


def leave_out_farthest(distances: Floats, weights: Floats, budget: float) -> Ints:
    """Return the farthest points that weigh at most `budget`. One that is too heavy stays."""
    order = np.argsort(-distances, kind="stable")
    order = order[(distances[order] > 0) & (weights[order] <= budget)]
    count = int(np.searchsorted(np.cumsum(weights[order]), budget, "right"))
    rows, left = order[:count].tolist(), budget - weights[order[:count]].sum()
    for row in order[count : 2 * count + 100].tolist():
        if 0 < weights[row] <= left:
            rows.append(row)
            left -= weights[row]
    return np.array(rows, np.int64)


def assign_whole(costs: Floats, weights: Floats, capacities: Floats, prices: Floats) -> Ints | None:
    """Return each point's centre, or None if no way was found. `costs` is points x centres.

    An infinite cost forbids its pair. `prices` are those of a flow on much the same demand.
    """
    finite = np.where(
        np.isfinite(costs), costs, 4 * len(capacities) * _highest(costs) + prices.max()
    )
    labels, order = _rank_by_margin(finite, prices)
    count = max(FLOW_POINTS, int(FLOW_SHARE * len(weights)))
    while True:
        rows = order[:count]
        room = _room_without(rows, labels, weights, capacities)
        flow = transport(finite[rows], weights[rows], np.maximum(room, 0.0), False)
        is_stuck = room.min() < 0 or flow.amounts.T[np.isinf(costs[rows])].any()
        if count >= len(weights) or not (is_stuck or flow.cost == np.inf):
            break
        count *= 4
    if flow.cost == np.inf:
        return None
    labels[rows] = np.where(weights[rows] > 0, flow.amounts.argmax(axis=0), labels[rows])
    if _fits(costs, labels, weights, capacities) and (flow.amounts > 0).sum(axis=0).max() < 2:
        return labels
    is_split = (flow.amounts > 0).sum(axis=0) > 1
    rows = np.concatenate(
        [rows[is_split], rows[~is_split][_rank_by_margin(finite[rows[~is_split]], flow.prices)[1]]]
    )
    for most in INTEGER_POINTS:
        free = rows[weights[rows] > 0][: most + is_split.sum()]
        placed = _place(
            costs[free], weights[free], _room_without(free, labels, weights, capacities)
        )
        if placed is not None:
            tried = labels.copy()
            tried[free] = placed
            if _fits(costs, tried, weights, capacities):
                return tried
        if most >= len(rows):
            break
    return None


def _highest(costs: Floats) -> float:
    return float(costs.max(where=np.isfinite(costs), initial=0.0)) or 1.0


def _rank_by_margin(costs: Floats, prices: Floats) -> tuple[Ints, Ints]:
    """Return each point's cheapest centre at the prices, and the points, closest calls first."""
    priced, rows = costs + prices, np.arange(len(costs))
    labels = priced.argmin(axis=1)
    least, priced[rows, labels] = priced[rows, labels], np.inf
    return labels, np.argsort(priced.min(axis=1) - least, kind="stable")


def _room_without(rows: Ints, labels: Ints, weights: Floats, capacities: Floats) -> Floats:
    staying = weights.copy()
    staying[rows] = 0.0
    return capacities - np.bincount(labels, staying, len(capacities))


def _fits(costs: Floats, labels: Ints, weights: Floats, capacities: Floats) -> bool:
    is_reached = np.isfinite(costs[np.arange(len(labels)), labels]) | (weights == 0)
    loads = np.bincount(labels, weights, len(capacities))
    return bool(is_reached.all() and (loads <= capacities * SLACK).all())


def _place(costs: Floats, weights: Floats, room: Floats) -> Ints | None:
    from scipy import sparse

    rows, slots = np.nonzero(np.isfinite(costs) & (weights[:, None] <= room * SLACK))
    if len(np.unique(rows)) < len(weights):
        return None
    pairs, extra = np.arange(len(rows)), (costs - costs.min(axis=1, keepdims=True))[rows, slots]
    prices, ones = extra * weights[rows], np.ones(len(rows))
    program = highs.Program(
        prices / (prices.mean() or 1.0),  # The solver's tolerances are absolute.
        [(sparse.csr_array((ones, (rows, pairs))), 1, 1)],
        is_whole=ones > 0,
        loads=[(sparse.csr_array((weights[rows], (slots, pairs)), (len(room), len(rows))), room)],
    )
    shares = highs.solve(program, GAP, MAX_NODES).shares
    return None if shares is None else slots[shares > 0]
