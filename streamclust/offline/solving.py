"""The best k centres, and the best facilities at given opening costs."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from streamclust.core.arguments import whole_number
from streamclust.core.points import MAX_DIMENSIONS
from streamclust.display import tables
from streamclust.display.maps import Map
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline import bounds, lp, reach
from streamclust.offline.demand import Demand
from streamclust.offline.instance import Instance, amounts, axes_of, check_places, demand_of
from streamclust.offline.limits.choosing_k import choose_k, explain_choice
from streamclust.offline.limits.request import Limits, checked_limits, task_of
from streamclust.offline.limits.solve import solve_within, warn_of_spread
from streamclust.offline.placement import Placement
from streamclust.offline.problem import MAX_PAIRS, Problem, check_has_demand, problem_of
from streamclust.offline.search import restarts, swaps, weiszfeld

ROUNDS_ON_ALL_POINTS = 15
AUTO_MAX_K = 100

log = logging.getLogger("streamclust.offline")


@dataclass(frozen=True, eq=False)
class Solution:
    """Centres, with the busiest first. `labels` gives each point the position of its own.

    `weights` holds what each centre serves. A point that is left out has the label -1.
    If k was chosen, `silhouettes` holds its score, and then those of the runners-up.
    A cost matrix has no `centers`. Centres that may lie anywhere have no `indices` and no
    `lower_bound`.
    """

    centers: Floats | None
    indices: Ints | None
    cost: float
    lower_bound: float | None
    labels: Ints
    weights: Floats | None = None
    silhouettes: dict[int, float] | None = None
    _instance: Instance | None = field(default=None, kw_only=True, repr=False)

    def predict(self, points: ArrayLike) -> Ints:
        """Return the position of the centre nearest to each point."""
        instance, demand, centers = self._on_map("predict")
        places = check_places(instance, "points", points)
        if not len(places):
            return np.empty(0, np.int64)
        return demand.metric.nearest(demand.metric.embed(places), demand.metric.embed(centers))

    def to_pandas(self) -> Any:
        """Return a data frame with a row for each centre."""
        return tables.as_frame(self._columns(MAX_DIMENSIONS))

    def plot(self, ax: Any = None) -> Any:
        """Draw the centres over the demand, and return the matplotlib figure."""
        instance, demand, centers = self._on_map("plot")
        assert instance.points is not None
        names, numbers = axes_of(instance), range(len(centers))
        return Map(
            demand.metric,
            names,
            instance.points,
            demand.weights,
            centers,
            numbers,
            labels=self.labels,
        ).plot(ax)

    def _repr_html_(self) -> str:
        title = f"The cost is {self.cost:,.6g}. {explain_choice(self.silhouettes)}".strip()
        return tables.as_html(title, self._columns(tables.MOST_COORDINATES))

    def _columns(self, widest: int) -> dict[str, Any]:
        count = len(next(one for one in (self.centers, self.indices) if one is not None))
        named = {"center": np.arange(count), "index": self.indices, "weight": self.weights}
        columns = {name: column for name, column in named.items() if column is not None}
        if self.centers is None or self.centers.shape[1] > widest:
            return columns
        width = self.centers.shape[1]
        names = axes_of(self._instance) if self._instance else tables.axis_names(None, None, width)
        return tables.with_axes(columns, names, self.centers)

    def _on_map(self, method: str) -> tuple[Instance, Demand, Floats]:
        if self.centers is None:
            raise SettingsError(f"A cost matrix has no coordinates, which {method}() needs.")
        if self._instance is None or (demand := demand_of(self._instance)) is None:
            raise SettingsError(f"{method}() needs a solution from this release. Solve it again.")
        return self._instance, demand, self.centers


def medians(
    instance: Instance,
    k: int | Literal["auto"] | None,
    *,
    exact: bool = False,
    seed: int = 0,
    max_k: int | None = None,
    outliers: float = 0.0,
    capacity: ArrayLike | None = None,
    max_distance: float | None = None,
) -> Solution:
    """Choose `k` centres, or one for each distinct point or candidate if those are fewer.

    The cost is the sum of weight times distance. `exact` proves the optimum of a small instance
    with candidates or a matrix. Limits that cannot be met raise a `SettingsError`.

    Args:
        k: A number; "auto" to choose it from the data, up to `max_k`, which is 100 by default; or
            None for the fewest centres that meet `max_distance` and `capacity`.
        outliers: The share of the weight that may be left out.
        capacity: The most that a centre serves: one number, or one for each candidate. Each point
            goes to one centre, but a micro-cluster may be split.
        max_distance: Every point that has a weight is within it of its centre.

    >>> best = medians(Instance.from_points([[0, 0], [0, 1], [0, 2], [9, 9]]), k=2)
    >>> best.centers.tolist(), best.cost
    ([[0.0, 1.0], [9.0, 9.0]], 2.0)
    """
    seed, is_auto = whole_number("seed", seed, least=0), isinstance(k, str) and k == "auto"
    _check_instance(instance, exact)
    limits = checked_limits(instance, capacity, max_distance, outliers)
    if max_k is not None and not is_auto:
        raise SettingsError('max_k goes with k="auto".')
    if k is None and capacity is None and max_distance is None:
        raise SettingsError('Give k as a number or "auto", or a max_distance or a capacity.')
    if not is_auto:
        return _solve(instance, None if k is None else whole_number("k", k, 1), limits, exact, seed)
    most = whole_number("max_k", AUTO_MAX_K if max_k is None else max_k, least=2)
    ranked = choose_k(task_of(instance, limits), most, seed)
    if ranked[0][0] == most:
        log.warning(
            f"The best k is the most that was allowed, {most:,}. A larger one may be better."
        )
    return replace(_solve(instance, ranked[0][0], limits, exact, seed), silhouettes=dict(ranked))


def _solve_within(
    instance: Instance, k: int | None, limits: Limits, exact: bool, seed: int
) -> Solution:
    log.debug("measuring distances")
    task = task_of(instance, limits)
    if k is not None:
        task.problem.checked_k("k", k)
    answer = solve_within(task, k, seed, exact)
    if limits.max_distance < np.inf and (demand := demand_of(instance)) and demand.variance.any():
        warn_of_spread(demand)
    order = np.argsort(-answer.loads, kind="stable")
    ranked, labels = answer.placement.taken(order), np.append(np.argsort(order), -1)[answer.labels]
    bound, loads = answer.cost if exact else None, answer.loads[order]
    return Solution(
        ranked.centers, ranked.indices, answer.cost, bound, labels, loads, _instance=instance
    )


def _solve(instance: Instance, k: int | None, limits: Limits, exact: bool, seed: int) -> Solution:
    if limits or k is None:
        return _solve_within(instance, k, limits, exact, seed)
    problem = _build_problem(instance, exact)
    k = problem.checked_k("k", k)
    if exact:
        return _solve_exactly(problem, k, None)
    prices = swaps.prices_of(problem.costs)
    found = restarts.good_sites(prices, k, seed)
    if problem.indices is None:
        return _solve_anywhere(problem, found, 0.0)
    log.debug("raising the lower bound")
    start = reach.reach_all(problem, found[0])
    best = bounds.lagrangian_bound(prices, k, start, swaps.swap_centers, problem.penalty)
    return _among_candidates(problem, best, k, None)


def facility_location(
    instance: Instance, opening_costs: ArrayLike | None = None, *, exact: bool = False
) -> Solution:
    """Open as many centres as pay for themselves. The cost includes their opening.

    `opening_costs` is one number, or one for each candidate, and replaces the instance's.

    >>> instance = Instance.from_matrix([[0, 9], [9, 0], [8, 1]], opening_costs=[20, 5])
    >>> best = facility_location(instance)
    >>> best.indices, best.cost
    (array([1]), 15.0)
    """
    problem = _build_problem(instance, exact, every_candidate=True)
    opening = opening_costs_of(problem, opening_costs)
    problem = problem.penalised(float(opening.sum()))
    if exact:
        return _solve_exactly(problem, None, opening)
    prices = swaps.prices_of(problem.costs, problem.opening_costs_by_site(opening))
    first = np.array([(prices.costs.sum(axis=1) + prices.opening).argmin()])
    log.debug("opening up to %d centres. A higher price is quicker", len(prices.costs))
    opened = swaps.open_and_close(prices, first)
    log.debug("improving on %d centres. A higher price opens fewer, and is quicker", len(opened))
    found = bounds.lagrangian_bound(prices, None, opened, swaps.open_and_close, problem.penalty)
    if problem.indices is None:
        return _solve_anywhere(problem, [found.opened], float(opening[0]) * len(found.opened))
    return _among_candidates(problem, found, None, opening)


def opening_costs_of(problem: Problem, given: ArrayLike | None) -> Floats:
    """Return the opening cost of each candidate, or of each site if centres may lie anywhere."""
    instance = problem.instance
    if given is None and (given := instance.opening_costs) is None:
        raise SettingsError("Give opening_costs: one number, or one for each candidate.")
    if problem.indices is None and np.ndim(given):
        raise SettingsError("Without candidates, opening_costs is one number.")
    listed = instance.candidates
    return amounts("opening_costs", given, len(problem.costs if listed is None else listed))


def _check_instance(instance: Instance, exact: bool) -> None:
    check_has_demand(instance)
    if exact:
        if instance.candidates is not None:
            pairs = len(instance) * len(instance.candidates)
        elif instance.costs is not None:
            pairs = instance.costs.size
        else:
            raise SettingsError("An exact solve needs candidates. The points can be their own.")
        lp.check_size(pairs, "Leave `exact` out: the search also gives a lower bound.")


def _build_problem(instance: Instance, exact: bool, every_candidate: bool = False) -> Problem:
    _check_instance(instance, exact)
    log.debug("measuring distances")
    return problem_of(instance, every_candidate, unreachable=True)


def _solve_exactly(problem: Problem, k: int | None, opening: Floats | None) -> Solution:
    log.debug("proving the optimum")
    prices = None if opening is None else problem.opening_costs_by_site(opening)
    if k is not None:
        reach.reach_all(problem, np.arange(k))  # to say why, if there is no solution
    opened = np.flatnonzero(lp.optimum(problem.unpenalised_costs(), k, prices).opened > 0.5)
    paid = 0.0 if prices is None else float(prices[opened].sum())
    return _build_solution(Placement(problem, opened), paid, np.inf)


def _solve_anywhere(problem: Problem, found: list[Ints], opening: float) -> Solution:
    assert problem.demand
    assert problem.all_points
    assert problem.places is not None
    log.debug("refining %d centres", len(found[0]))
    tried = [
        (*weiszfeld.refine_centers(problem.demand, problem.places[sites]), sites) for sites in found
    ]
    centers, _, sites = min(tried, key=lambda one: one[1])
    if problem.uses_summary:
        centers = weiszfeld.refine_centers(problem.all_points, centers, ROUNDS_ON_ALL_POINTS)[0]
    return _build_solution(Placement(problem, sites, centers), opening, None)


def _among_candidates(
    problem: Problem, found: bounds.LowerBound, k: int | None, opening: Floats | None
) -> Solution:
    bound = found.bound
    if problem.uses_summary:
        bound = _bound_on_all_points(problem, found, k, opening)
    paid = 0.0 if opening is None else problem.opening_costs_by_site(opening)[found.opened].sum()
    return _build_solution(Placement(problem, found.opened), float(paid), bound)


def _bound_on_all_points(
    problem: Problem, found: bounds.LowerBound, k: int | None, opening: Floats | None
) -> float:
    """Return a lower bound for all the points, since a summary's bound does not hold for them.

    Any offers give a valid bound. Each point offers its own distance plus its micro-cluster's
    markup, which is that micro-cluster's offer per unit of weight less its distance.
    """
    all_points, demand, candidates = problem.all_points, problem.demand, problem.instance.candidates
    assert all_points
    assert demand
    assert candidates is not None
    assert problem.places is not None
    centers, places = problem.places[found.opened], all_points.metric.embed(candidates)
    per_weight = found.offers / np.where(demand.weights > 0, demand.weights, 1.0)
    markups = per_weight - demand.served(centers)[1]
    markups = markups[all_points.metric.nearest(all_points.means, demand.means)]
    offers = all_points.weights * np.maximum(all_points.served(centers)[1] + markups, 0.0)
    profits = np.zeros(len(places)) if opening is None else -opening
    rows = max(1, MAX_PAIRS // 10 // len(places))
    for part in (slice(start, start + rows) for start in range(0, len(all_points), rows)):
        costs = all_points.metric.matrix(places, all_points.means[part], all_points.variance[part])
        profits += swaps.savings(costs * all_points.weights[part], offers[part])
    return max(0.0, bounds.solve_relaxation(offers, profits, k)[0])


def _build_solution(placement: Placement, opening: float, bound: float | None) -> Solution:
    log.debug("assigning the points to %d centres", len(placement.sites))
    labels = placement.nearest()
    cost = placement.cost(labels) + opening
    loads = np.bincount(labels, placement.problem.instance.weights, len(placement.sites))
    order = np.argsort(-loads, kind="stable")
    ranked, bound = placement.taken(order), None if bound is None else min(bound, cost)
    labels, instance = np.argsort(order)[labels], placement.problem.instance
    weights = loads[order].astype(float)
    return Solution(
        ranked.centers, ranked.indices, cost, bound, labels, weights, _instance=instance
    )
