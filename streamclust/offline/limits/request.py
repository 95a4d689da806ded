"""A planner's limits, checked, and the matrices on which the search under them works."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamclust.core.arguments import positive_number, share_below_one
from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Floats, Mask
from streamclust.offline.demand import Demand
from streamclust.offline.instance import Instance, amounts, is_summary
from streamclust.offline.limits.transport import Flow, transport
from streamclust.offline.problem import Problem, problem_of

MOST_GROUPS, NEW_GROUPS = 5000, 128  # in all, and at each round
GROUP_REACH = 1 / 16  # of `max_distance`: how far a point should lie from its group's place
SLACK = 1 + 1e-12  # A distance or a load that passes its limit only by rounding is within it.


@dataclass(frozen=True, eq=False)
class Limits:
    """What is infinite or 0 is no limit. `capacity` is one number, or one for each candidate."""

    capacity: Floats
    max_distance: float
    outliers: float

    @property
    def has_capacity(self) -> bool:
        return bool(np.isfinite(self.capacity).any())

    def __bool__(self) -> bool:
        return self.has_capacity or self.max_distance < math.inf or self.outliers > 0


def checked_limits(instance: Instance, capacity: Any, max_distance: Any, outliers: Any) -> Limits:
    held = np.array(np.inf)
    if capacity is not None and not np.ndim(capacity):
        held = np.array(positive_number("capacity", capacity))
    elif capacity is not None:
        sites = instance.candidates if instance.costs is None else instance.costs.T
        if sites is None:
            raise SettingsError("Without candidates, capacity is one number.")
        try:
            held = amounts("capacity", capacity, len(sites))
        except InputError as error:
            raise SettingsError(str(error)) from None
    reach = math.inf if max_distance is None else positive_number("max_distance", max_distance)
    return Limits(held, reach, share_below_one("outliers", outliers))


@dataclass(frozen=True, eq=False)
class Task:
    """A problem under limits. Its matrices are sites x customers, as the problem's are."""

    problem: Problem
    limits: Limits
    costs: Floats  # for a unit of weight. A pair that is out of reach has a penalty.
    reaches: Mask
    margins: Floats  # by customer: how far the points that it stands for lie from it
    capacities: Floats  # by site
    budget: float  # the weight that may be left out
    penalty: float  # what a whole customer costs where it is out of reach

    @property
    def weights(self) -> Floats:
        return self.problem.weights

    @property
    def needed(self) -> float:
        """The weight that must be served."""
        return float(self.weights.sum()) - self.budget

    def flow(self, costs: Floats, capacities: Floats) -> Flow:
        """Serve the customers from some centres, whose `costs` are centres x customers."""
        return self.flow_of(costs, self.weights, capacities)

    def flow_of(self, costs: Floats, weights: Floats, capacities: Floats) -> Flow:
        if not self.budget:
            return transport(costs.T, weights, capacities, False)
        free = np.zeros((1, costs.shape[1]))
        held = np.append(capacities, self.budget)
        return transport(np.vstack([costs, free]).T, weights, held, True)

    def costs_from(self, centers: Floats) -> Floats:
        """Return the rows of `costs` for centres that lie anywhere."""
        assert self.problem.demand
        demand, penalties = self.problem.demand, _penalties(self.penalty, self.weights)
        reaches = _within(demand, centers, self.limits.max_distance, self.margins)
        return np.where(reaches, demand.distances(centers), penalties)


def task_of(instance: Instance, limits: Limits) -> Task:
    every_candidate = bool(limits.capacity.ndim)
    problem = problem_of(instance, every_candidate, unreachable=True)
    margins = np.zeros(len(problem.weights))
    if problem.uses_summary and limits.max_distance < math.inf and not is_summary(instance):
        groups, margins = _group_closely(problem, limits.max_distance)
        problem = problem_of(instance, every_candidate, customers=groups)
    if problem.demand and problem.places is not None:
        costs = problem.demand.distances(problem.places)
        reaches = _within(problem.demand, problem.places, limits.max_distance, margins)
    else:
        assert instance.costs is not None
        costs = np.array(instance.costs.T)
        reaches = np.isfinite(costs) & (costs <= limits.max_distance * SLACK)
    weights, total = problem.weights, float(problem.weights.sum())
    penalty = 4 * float(costs.max(axis=0, where=reaches, initial=0.0) @ weights) or 1.0
    np.copyto(costs, _penalties(penalty, weights), where=~reaches)
    reaches[:, weights == 0] = True  # What has no weight needs no centre.
    held = limits.capacity[problem.indices] if every_candidate else limits.capacity
    capacities, budget = np.broadcast_to(held, len(costs)), limits.outliers * total * SLACK
    if not is_summary(instance) and (instance.weights % 1 == 0).all():
        capacities, budget = np.floor(capacities * SLACK), math.floor(budget)  # So is every load.
    return Task(problem, limits, costs, reaches, margins, capacities, float(budget), penalty)


def _penalties(penalty: float, weights: Floats) -> Floats:
    return penalty / np.where(weights > 0, weights, 1.0)


def _within(demand: Demand, centers: Floats, max_distance: float, margins: Floats) -> Mask:
    """Return which centres reach which customers, with all the points that they stand for."""
    if max_distance == math.inf:
        return np.ones((len(centers), len(demand)), bool)
    limits = max_distance * SLACK - margins
    if demand.metric.name == "sqeuclidean":  # Only lengths add up.
        limits = np.maximum(math.sqrt(max_distance * SLACK) - np.sqrt(margins), 0.0) ** 2
    return demand.metric.matrix(centers, demand.places()) <= limits


def _group_closely(problem: Problem, max_distance: float) -> tuple[Demand, Floats]:
    """Group many points around places, and return those with the distance to their farthest.

    Micro-clusters are wide where points are few, so such points become places of their own.
    """
    all_points, micro_clusters = problem.all_points, problem.demand
    assert all_points
    assert micro_clusters
    places, metric, random = micro_clusters.places(), all_points.metric, np.random.default_rng(0)
    slots, away = metric.assign(all_points.means, places)
    near = max_distance * GROUP_REACH ** (2 if metric.name == "sqeuclidean" else 1)
    while len(places) < MOST_GROUPS and len(far := np.flatnonzero(away > near)):
        farthest = far[np.argsort(-away[far], kind="stable")[: 2 * NEW_GROUPS]]
        new = all_points.means[
            random.permutation(farthest)[: min(NEW_GROUPS, MOST_GROUPS - len(places))]
        ]
        own, distances = metric.assign(all_points.means[far], new)
        is_nearer = distances < away[far]
        slots[far[is_nearer]] = len(places) + own[is_nearer]
        away[far[is_nearer]], places = distances[is_nearer], np.vstack([places, new])
    margins, weights = np.zeros(len(places)), np.bincount(slots, all_points.weights, len(places))
    np.maximum.at(margins, slots[all_points.weights > 0], away[all_points.weights > 0])
    if margins.max() > max_distance:
        raise SettingsError(
            f"So many points take too many centres at a max_distance of {max_distance:g}. "
            f"Give at least {margins.max():.3g}, or solve one region at a time."
        )
    used = weights > 0
    return Demand(metric, places[used], weights[used].astype(float), np.zeros(used.sum())), margins[
        used
    ]
