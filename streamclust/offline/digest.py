"""A *digest*: a bounded set of micro-clusters that stands for many points, and for their times.

Digests of digests are digests, so shards can be combined in a tree. With a half-life, only points
of about the same time share a micro-cluster, and the operator's clock judges the times as it would
a point's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamclust.kernels.arrays import Floats, Ints, Times
from streamclust.metrics import Metric
from streamclust.offline.demand import Demand, demand_in
from streamclust.summary.micro_clusters import Summary

HELD_NUMBERS = 1 << 21  # coordinates that a `Digester` takes between two passes


class Digest(NamedTuple):
    """The micro-clusters that stand for a shard's points, with their times if weights fade."""

    demand: Demand
    points: int  # that it stands for
    times: Times | None = None  # by micro-cluster, with a half-life. Each weight is as of its time.


@dataclass(frozen=True)
class Recipe:
    """How many micro-clusters a digest may have: in all, or for each half-life that it spans."""

    size: int
    half_life_microseconds: float | None = None


class Digester:
    """Makes a digest from points that come in batches. Where those end has no effect."""

    def __init__(self, recipe: Recipe, metric: Metric) -> None:
        self._recipe, self._metric = recipe, metric
        self._parts: list[Digest] = []
        self._fresh = 0  # points since the last pass

    @property
    def held_numbers(self) -> int:
        return sum(part.demand.means.size for part in self._parts)

    def add(self, points: Floats, weights: Floats | None, times: Times | None) -> None:
        if not len(points):
            return
        means = self._metric.embed(points)
        weights = np.ones(len(means)) if weights is None else weights
        times = times if self._recipe.half_life_microseconds else None
        most, start = max(HELD_NUMBERS // means.shape[1], 8 * self._recipe.size), 0
        while start < len(means):
            rows = slice(start, start := min(len(means), start + most - self._fresh))
            demand = Demand(self._metric, means[rows], weights[rows], np.zeros(start - rows.start))
            moments = None if times is None else times[rows]
            self._parts.append(Digest(demand, len(demand), moments))
            self._fresh += len(demand)
            if self._fresh == most:
                self._parts, self._fresh = [_condense(_join(self._parts), self._recipe)], 0

    def take(self) -> Digest | None:
        """Return the digest of the points so far, if there were any, and start afresh."""
        parts, self._parts, self._fresh = self._parts, [], 0
        return combine(self._recipe, parts)


def combine(recipe: Recipe, digests: Sequence[Digest | None]) -> Digest | None:
    parts = [digest for digest in digests if digest]
    return _condense(_join(parts), recipe) if parts else None


def _join(parts: Sequence[Digest]) -> Digest:
    columns = zip(
        *((one.demand.means, one.demand.weights, one.demand.variance) for one in parts), strict=True
    )
    times = [one.times for one in parts if one.times is not None]
    demand = Demand(parts[0].demand.metric, *map(np.concatenate, columns))
    return Digest(
        demand, sum(one.points for one in parts), np.concatenate(times) if times else None
    )


def _condense(digest: Digest, recipe: Recipe) -> Digest:
    demand, times, span = digest.demand, digest.times, recipe.half_life_microseconds
    if len(demand) <= recipe.size:
        return digest
    if times is None or not span:
        return Digest(_gather(demand, recipe.size), digest.points)
    means, weights, variance = demand.means.copy(), demand.weights.copy(), demand.variance.copy()
    moments, is_kept = times.view(np.int64).copy(), np.ones(len(demand), bool)
    for rows in _crowded_periods(np.floor(moments / span).astype(float), recipe.size):
        latest = moments[rows].max()
        faded = weights[rows] * np.exp2((moments[rows] - latest) / span)
        merged = _gather(Demand(demand.metric, means[rows], faded, variance[rows]), recipe.size)
        # The micro-clusters take evenly spread places among their points, so that wrong times stay
        # scattered.
        places = rows[np.arange(len(merged)) * len(rows) // max(1, len(merged))]
        is_kept[rows], is_kept[places], moments[places] = False, True, latest
        means[places], weights[places], variance[places] = (
            merged.means,
            merged.weights,
            merged.variance,
        )
    kept = Demand(demand.metric, means[is_kept], weights[is_kept], variance[is_kept])
    return Digest(kept, digest.points, moments[is_kept].view(times.dtype))


def _crowded_periods(periods: Floats, most: int) -> list[Ints]:
    """Return the rows of each period that has more than `most`."""
    order = np.argsort(periods, kind="stable")
    edges = np.flatnonzero(np.diff(periods[order], prepend=-np.inf, append=np.inf))
    return [order[edges[at] : edges[at + 1]] for at in np.flatnonzero(np.diff(edges) > most)]


def _gather(demand: Demand, size: int) -> Demand:
    """Return micro-clusters in a random order: sorted by place, they would summarise poorly."""
    summary = Summary(demand.metric.space, demand.means.shape[1], size, seed=0)
    summary.update(demand.means, demand.weights, demand.variance)
    merged = demand_in(summary, demand.metric)
    order = np.random.default_rng(0).permutation(len(merged))
    return Demand(demand.metric, merged.means[order], merged.weights[order], merged.variance[order])
