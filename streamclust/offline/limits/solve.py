"""Finds k centres under limits, or says why there are none and what would do."""

import logging
import math
from typing import NamedTuple

import numpy as np

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.demand import Demand
from streamclust.offline.instance import is_summary
from streamclust.offline.limits import assignment, exact
from streamclust.offline.limits.covering import find_cover
from streamclust.offline.limits.request import SLACK, Task
from streamclust.offline.limits.search import Search, move_centers
from streamclust.offline.limits.transport import Flow
from streamclust.offline.placement import Placement

FINALISTS, SMALL = 12, 300  # sets of sites whose points are assigned, if there are so few points
MORE_CENTERS = 12  # that are tried beyond the least, when the limits have to hold together
FALLBACK_PAIRS = 2500  # Up to here, the integer program is asked when the search finds nothing.
MAX_ASSIGNED_PAIRS = 100_000_000

log = logging.getLogger("streamclust.offline")


class Answer(NamedTuple):
    """Centres that meet the limits, with each point's label, each centre's load, and the cost."""

    placement: Placement
    labels: Ints  # -1 for what is left out
    loads: Floats
    cost: float


def fewest_possible(task: Task, k: int | None = None) -> tuple[int, Ints]:
    """Return a count below which no centres meet the limits, and few sites that reach everyone.

    Raise the reason if no count does, or if `k` doesn't.
    """
    holding, (cover, reaching) = _fewest_to_hold(task, k), _fewest_to_reach(task, k)
    return max(holding, reaching), cover


def solve_within(task: Task, k: int | None, seed: int, is_exact: bool) -> Answer:
    """Without `k`, take the fewest centres that are found to meet the limits."""
    least, cover = fewest_possible(task, k)
    search, most = Search(task, seed), most_centers(task)
    first = min(k or (least if is_exact else max(least, len(cover))), most)
    count = first
    for tried in range(MORE_CENTERS + 1):
        answer = _solve_exactly(task, count) if is_exact else _search(task, search, count, cover)
        if answer and k and tried:
            verdict = "cannot" if is_exact else "were not found to"
            raise SettingsError(f"{_centres(first)} {verdict} meet the limits, but {count:,} do.")
        if answer and not (k or is_exact) and count > least:
            log.warning(
                f"{count:,} centres meet the limits, but fewer may: only {least:,} are proven to "
                "be needed."
            )
        if answer:
            return answer
        if count >= most:
            break
        count = min(most, count + 1 + tried // 3 * (not is_exact) * (1 + count // 20))
    raise SettingsError(
        f"No way was found to meet the limits with {_centres(count)}. Raise the capacity or the "
        "greatest distance, or allow some outliers."
    )


def most_centers(task: Task) -> int:
    """Centres that may lie anywhere share a place, if one cannot hold all that is there."""
    if task.problem.indices is not None or not task.limits.has_capacity:
        return len(task.costs)
    return int(np.ceil(task.weights / task.capacities[0]).sum()) + len(task.problem.instance)


def _centres(count: int) -> str:
    return f"{count:,} centre{'s' * (count != 1)}"


def _fewest_to_hold(task: Task, k: int | None) -> int:
    if not task.limits.has_capacity:
        return 1
    instance, largest = task.problem.instance, float(task.capacities.max())
    heavy = instance.weights[instance.weights > largest * SLACK]
    if not is_summary(instance) and heavy.sum() > task.budget:
        raise SettingsError(
            f"Point {instance.weights.argmax()} weighs {heavy.max():,g}, and no centre holds more "
            f"than {largest:,g}. Each point goes to one centre, so raise the capacity, or split it."
        )
    demand = f"the demand is {task.needed:,.10g}" + " without the outliers" * (task.budget > 0)
    held = np.cumsum(np.sort(task.capacities)[::-1])
    if task.problem.indices is not None and held[-1] * SLACK < task.needed:
        raise SettingsError(
            f"All {len(held):,} sites together hold {held[-1]:,.10g}, and {demand}. "
            "Raise the capacity, or add sites."
        )
    if task.limits.capacity.ndim:
        least = 1 + int(np.searchsorted(held * SLACK, task.needed))
        holds = (
            f"The {_centres(k)} with most room hold {held[k - 1]:,.10g}" if k and k < least else ""
        )
    else:
        least = max(1, math.ceil(task.needed / (largest * SLACK)))
        holds = (
            f"{_centres(k)} of {largest:,.10g} hold{'s' * (k == 1)} {k * largest:,.10g}"
            if k
            else ""
        )
    if k and k < least:
        raise SettingsError(f"{holds}, and {demand}. Use at least {least:,}.")
    return least


def _fewest_to_reach(task: Task, k: int | None) -> tuple[Ints, int]:
    if task.reaches.all():
        return np.empty(0, np.int64), 1
    limit, is_lost = task.limits.max_distance, ~task.reaches.any(axis=0)
    if task.weights[is_lost].sum() > task.budget:
        raise SettingsError(
            f"No site is within {limit:,g} of some of the demand. That takes a max_distance of "
            f"{_distance_to_reach_all(task):,.4g}, more sites, or some outliers."
        )
    log.debug("covering the demand")
    weights, budget = task.weights[~is_lost], task.budget - task.weights[is_lost].sum()
    cover, least = find_cover(task.reaches[:, ~is_lost], weights, budget, enough=k or 0)
    if k and k < least:
        within = f" within {limit:,g}" if limit < math.inf else ""
        needed = f"{least:,}" if least == len(cover) else f"{least:,} to {len(cover):,}"
        raise SettingsError(
            f"{_centres(k)} cannot reach every point{within}. It takes {needed}: raise k."
        )
    return cover, least


def _distance_to_reach_all(task: Task) -> float:
    problem = task.problem
    if problem.demand and problem.places is not None:
        nearest = problem.demand.metric.assign(problem.demand.places(), problem.places)[1]
    else:
        assert problem.instance.costs is not None
        nearest = problem.instance.costs.min(axis=1)
    return float((nearest + task.margins)[task.weights > 0].max() * 1.0005)


def _search(task: Task, search: Search, k: int, cover: Ints) -> Answer | None:
    problem, best = task.problem, None
    found = search.good_sites(k, cover)
    is_whole = (task.limits.has_capacity or task.budget) and not is_summary(problem.instance)
    for cost, sites in found[: FINALISTS if is_whole and len(problem.instance) <= SMALL else 1]:
        # Splitting points can only lower a cost, so the rest are no better.
        if best and problem.indices is not None and cost >= best.cost:
            break
        placement, flow = (
            Placement(problem, sites),
            task.flow(task.costs[sites], task.capacities[sites]),
        )
        if problem.indices is None:
            assert problem.places is not None
            moved, flow = move_centers(task, problem.places[sites])
            placement = Placement(problem, sites, moved)
        log.debug("assigning the points to %d centres", k)
        if (answer := _assign(task, placement, flow)) and (not best or answer.cost < best.cost):
            best = answer
    is_small = len(problem.instance) * len(task.costs) <= FALLBACK_PAIRS and k <= len(task.costs)
    return _solve_exactly(task, k, assignment.MAX_NODES) if is_small and not best else best


def _measure(task: Task, placement: Placement) -> Floats:
    """Return the distance from each centre to each of the instance's points, or infinity."""
    instance, limit = task.problem.instance, task.limits.max_distance * SLACK
    if len(instance) * len(placement.sites) > MAX_ASSIGNED_PAIRS:
        raise SettingsError(
            f"{len(instance):,} points times {len(placement.sites):,} centres are more than "
            f"{MAX_ASSIGNED_PAIRS:,} pairs. Cluster them first, and ask the state."
        )
    if (all_points := task.problem.all_points) is None:
        assert instance.costs is not None
        costs = apart = np.array(instance.costs[:, placement.indices].T)
    else:
        costs = apart = all_points.distances(placement.places)
        if all_points.variance.any() and limit < math.inf:
            apart = all_points.metric.matrix(placement.places, all_points.places())
    costs[apart > limit] = np.inf
    return costs


def _assign(task: Task, placement: Placement, flow: Flow) -> Answer | None:
    instance, count = task.problem.instance, len(placement.sites)
    costs, weights = _measure(task, placement), instance.weights
    capacities = task.capacities[placement.sites]
    if is_summary(instance):
        return _assign_split(task, placement, costs)
    if not task.limits.has_capacity and (not task.budget or len(weights) > SMALL):
        labels = costs.argmin(axis=0)
        labels[assignment.leave_out_farthest(costs.min(axis=0), weights, task.budget)] = -1
        return _whole_answer(placement, costs, labels)
    if task.budget:
        capacities = np.append(capacities, task.budget)
    options = np.vstack([costs, np.zeros((len(capacities) - count, len(weights)))]).T
    found = assignment.assign_whole(options, weights, capacities, flow.prices)
    return (
        None
        if found is None
        else _whole_answer(placement, costs, np.where(found < count, found, -1))
    )


def _whole_answer(placement: Placement, costs: Floats, labels: Ints) -> Answer | None:
    """A point without weight goes to its nearest centre, however far that is."""
    weights = placement.problem.instance.weights
    labels = np.where(weights > 0, labels, placement.nearest())
    rows = np.flatnonzero((labels >= 0) & (weights > 0))
    loads = np.bincount(labels[rows], weights[rows], len(costs)).astype(float)
    cost = float(costs[labels[rows], rows] @ weights[rows])
    return Answer(placement, labels, loads, cost) if cost < math.inf else None


def _assign_split(task: Task, placement: Placement, costs: Floats) -> Answer | None:
    """A micro-cluster that is split is labelled with the centre that serves most of it."""
    weights, capacities = task.problem.instance.weights, task.capacities[placement.sites]
    flow = task.flow_of(np.minimum(costs, task.penalty / weights), weights, capacities)
    if flow.cost == math.inf:
        return None
    shares = flow.amounts[: len(costs)] / weights
    amounts = np.where(shares > 1e-9, shares, 0.0) * weights
    labels = np.where(1 - shares.sum(axis=0) > shares.max(axis=0), -1, shares.argmax(axis=0))
    cost = float(costs[amounts > 0] @ amounts[amounts > 0])
    return Answer(placement, labels, amounts.sum(axis=1), cost) if cost < math.inf else None


def _solve_exactly(task: Task, k: int, max_nodes: int | None = None) -> Answer | None:
    log.debug("proving the optimum for %d centres", k)
    problem, splits = task.problem, is_summary(task.problem.instance)
    costs = _measure(task, Placement(problem, np.arange(len(task.costs))))

    def split_among(sites: Ints) -> Answer | None:
        return _assign_split(task, Placement(problem, sites), costs[sites])

    can_serve = (lambda sites: split_among(sites) is not None) if splits else None
    if (found := exact.optimum(task, costs, k, can_serve, max_nodes)) is None:
        return None
    sites, shares = found
    if splits:
        return split_among(sites)
    labels = np.where(shares.any(axis=0), shares.argmax(axis=0), -1)
    return _whole_answer(Placement(problem, sites), costs[sites], labels)


def measure_spread(micro_clusters: Demand) -> dict[str, float]:
    """Return how far points lie from their micro-cluster: on average, and in the widest one."""
    rows, places = np.arange(len(micro_clusters)), micro_clusters.places()
    spreads = micro_clusters.metric.between(
        micro_clusters.means, places, rows, rows, micro_clusters.variance
    )
    return {
        "mean": float(np.average(spreads, weights=micro_clusters.weights)),
        "widest": float(spreads.max()),
    }


def warn_of_spread(micro_clusters: Demand) -> None:
    spread = measure_spread(micro_clusters)
    unit = " km" * (micro_clusters.metric.name == "haversine")
    log.warning(
        "The greatest distance holds for the summary's micro-clusters, and not for every point. "
        f"Points lie {spread['mean']:.3g}{unit} from their micro-cluster on average, and "
        f"{spread['widest']:.3g}{unit} in the widest one. Single points can lie farther, so for a "
        "guarantee give the points themselves."
    )
