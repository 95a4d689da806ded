"""Measures the live clusters, by giving what is kept of the stream to its nearest centres.

While the sample holds every point, the figures are exact. Later they pool the sample, which is
unbiased but noisy, with the summary, which is steady but blurs the clusters' borders.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamclust.core.dataframes import Names
from streamclust.kernels.arrays import Floats, Ints, Records
from streamclust.offline.demand import Demand
from streamclust.online.explain.description import Description
from streamclust.online.explain.growth import growth_in_sample, growth_in_spans
from streamclust.online.held.rows import HAS_ID
from streamclust.online.held.state import HeldState
from streamclust.online.operator import Operator
from streamclust.online.parts.built import Built
from streamclust.online.parts.trend import Span, Trend
from streamclust.summary.fading import LIFETIME

SAMPLE_SHARE = 0.35  # of the pooled weight
HELD_SHARE = 0.95  # of what a cluster serves, within its radius
RADIUS_ERRORS = 1.5  # A radius stays within this many standard errors of the sample's own.
MOST_HELD_NUMBERS = 100_000
EXEMPLARS = 5
EXEMPLAR_CANDIDATES = 200


class _Served(NamedTuple):
    """Weighted points, each with the position of its nearest centre and the distance to it."""

    slots: Ints
    distances: Floats
    weights: Floats

    def by_cluster(self, count: int) -> Iterator[Ints]:
        """Yield each cluster's rows, nearest first."""
        order = np.lexsort((self.distances, self.slots))
        return iter(np.split(order, np.searchsorted(self.slots[order], np.arange(1, count))))

    def sums(self, count: int, values: Floats | float = 1.0) -> Floats:
        return np.bincount(self.slots, self.weights * values, count).astype(float)

    def quantile(self, rows: Ints, share: float) -> float:
        held = np.cumsum(self.weights[rows])
        at = min(int(np.searchsorted(held, share * held[-1] * (1 - 1e-12))), len(rows) - 1)
        return float(self.distances[rows[at]])


class Evidence(NamedTuple):
    """A copy of what a description is made from, so that another thread can make it."""

    clusters: tuple[Ints, Floats, Floats]
    stats: Records  # by cluster
    centers: Floats  # embedded
    summary: Demand
    sample: Demand
    indices: Ints  # by point of the sample
    record_ids: dict[int, str]
    is_whole: bool  # The sample has every point.
    is_fading: bool
    names: Names
    spans: list[Span] | None = None
    slot_of: dict[int, int] | None = None  # by any id: the live cluster that holds it
    radius: float = math.inf  # What lies beyond it is served by no cluster.


def gather_evidence(operator: Operator) -> Evidence | None:
    """Return None while there is no cluster."""
    if operator.state.width is None and (width := operator.state.expected_width):
        (operator := operator.blank()).driver.start(width)
        operator.part(Built).open()
    if not len((clusters := (state := operator.state).clusters())[0]):
        return None
    if isinstance(state, HeldState):
        return _gather_held(state, clusters)
    sample, indices = state.sample, state.sample.stats["index"].copy()
    return Evidence(
        clusters,
        state.stats.copy(),
        state.centers.copy(),
        state.demand(),
        Demand(
            state.metric, sample.points.copy(), sample.weights(), sample.stats["variance"].copy()
        ),
        indices,
        dict(sample.ids),
        sample.is_whole and bool((indices >= 0).all()),
        state.timeline.clock is not None,
        state.names,
        spans := operator.part(Trend).spans(),
        state.lineage.find_slots(
            (ids for one in spans for ids in (one.labels, one.ids)), clusters[0]
        ),
        state.radius,
    )


def _gather_held(state: HeldState, clusters: tuple[Ints, Floats, Floats]) -> Evidence:
    """Of very many points it takes a sample, which has each cluster's exact weight."""
    size = max(state.sample_size, MOST_HELD_NUMBERS // state.centers.shape[1])
    rows, weights = state.held.sample(state.metric.space, size, 0, state.shown_after)
    stats = state.held.stats[rows]
    sampled = np.bincount(stats["cluster"], weights, len(state.centers))
    demand = state.demand_of(
        rows, weights * (clusters[2] / np.where(sampled, sampled, 1))[stats["cluster"]]
    )
    named = np.flatnonzero(stats["flags"] & HAS_ID)
    record_ids = dict(zip(stats["index"][named].tolist(), state.held.ids(rows)(named), strict=True))
    copies = state.stats.copy(), state.centers.copy()
    return Evidence(
        clusters, *copies, demand, demand, stats["index"], record_ids, True, False, state.names
    )


def describe(evidence: Evidence | None) -> Description:
    if evidence is None:
        none, no_ids = np.empty(0), np.empty(0, np.int64)
        return Description(
            no_ids, np.empty((0, 0)), none, none, none, none, no_ids, no_ids, none, []
        )
    (ids, centers, weights), count = evidence.clusters, len(evidence.centers)
    sampled = pooled = _serve(evidence.sample, evidence, weights.sum())
    if not evidence.is_whole:
        summed = _serve(evidence.summary, evidence, weights.sum() * (1 - SAMPLE_SHARE))
        part = sampled._replace(weights=sampled.weights * SAMPLE_SHARE)
        pooled = _Served._make(map(np.concatenate, zip(summed, part, strict=True)))
    served, stats = pooled.sums(count), evidence.stats
    members = list(sampled.by_cluster(count))
    radii = [
        _find_radius(pooled, rows, sampled, own)
        for rows, own in zip(pooled.by_cluster(count), members, strict=True)
    ]
    exemplars = [
        _choose_exemplars(evidence, rows[sampled.distances[rows] <= evidence.radius])
        for rows in members
    ]
    known = evidence.record_ids
    times = np.column_stack([stats["opened_time"], stats["last_seen_time"]])
    return Description(
        ids,
        centers,
        weights,
        served,
        pooled.sums(count, pooled.distances) / np.where(served > 0, served, 1.0),
        np.array(radii),
        stats["opened"].copy(),
        stats["last_seen"].copy(),
        _estimate_growth(evidence, sampled),
        exemplars,
        _times=times.view("datetime64[us]"),
        _record_ids={at: known[at] for at in np.concatenate(exemplars).tolist() if at in known},
        _demand=evidence.summary,
        _names=evidence.names,
    )


def _serve(demand: Demand, evidence: Evidence, total: float) -> _Served:
    slots, distances = demand.served(evidence.centers)
    weights = np.where(distances <= evidence.radius, demand.weights, 0.0)
    return _Served(slots, distances, weights * (total / (weights.sum() or 1.0)))


def _find_radius(pooled: _Served, rows: Ints, sampled: _Served, own: Ints) -> float:
    """The summary spreads out many copies of one point, so the sample bounds the radius."""
    if not pooled.weights[rows].any():
        return 0.0
    radius, weights = pooled.quantile(rows, HELD_SHARE), sampled.weights[own]
    if not weights.any():
        return radius
    spread = float(((weights / weights.sum()) ** 2).sum())  # 1 over the effective count
    margin = RADIUS_ERRORS * math.sqrt(HELD_SHARE * (1 - HELD_SHARE) * spread)
    if HELD_SHARE + margin < 1:
        radius = min(radius, sampled.quantile(own, HELD_SHARE + margin))
    return max(radius, sampled.quantile(own, HELD_SHARE - margin))


def _estimate_growth(evidence: Evidence, sampled: _Served) -> Floats:
    if evidence.spans and evidence.slot_of and not evidence.is_whole:
        counts = evidence.spans, evidence.slot_of, evidence.summary, evidence.clusters[2].sum()
        if (growth := growth_in_spans(*counts)) is not None:
            return growth
    return growth_in_sample(sampled.slots, sampled.weights, evidence.indices, len(evidence.centers))


def _choose_exemplars(evidence: Evidence, rows: Ints) -> Ints:
    """Return the indices of the distinct points that are nearest to the centre."""
    rows = rows[evidence.indices[rows] >= 0]
    if evidence.is_fading and len(rows):  # What has faded away is typical no more.
        weights = evidence.sample.weights[rows]
        rows = rows[weights >= weights.max() * 2**-LIFETIME]
    distinct: dict[bytes, int] = {}
    for row in rows[:EXEMPLAR_CANDIDATES].tolist():
        distinct.setdefault(evidence.sample.means[row].tobytes(), row)
        if len(distinct) == EXEMPLARS:
            break
    return evidence.indices[list(distinct.values())]
