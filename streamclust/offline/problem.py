"""An instance as a matrix of sites by customers, which is what every solver works on.

Equal points become one customer. If the matrix would still be too large, the customers are the
micro-clusters of a summary of the points. If it is too large even then, the sites are a shortlist
of the candidates, which includes the nearest one to each customer.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from streamclust.core.arguments import whole_number
from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Floats, Ints, frozen
from streamclust.offline.demand import Demand
from streamclust.offline.instance import MAX_COST, Instance, check_places, demand_of

MAX_PAIRS = 25_000_000  # of a site and a customer, in one matrix
MAX_LOWER_BOUND_PAIRS = 20_000_000_000  # of a candidate and a point
SUMMARY_SIZE = 4096  # micro-clusters
MAX_K_ON_SUMMARY = 3000
MAX_POINTS_TO_SORT = 100_000  # Among more points than this, equal ones are not merged.
PENALTY_FACTOR = 4.0  # times the most that a solution can cost if it reaches everyone

log = logging.getLogger("streamclust")


@dataclass(frozen=True, eq=False)
class Problem:
    """The cost matrix of an instance. A site's number is its row in `costs`.

    `all_points`, `demand` and `places` are None if the instance was given as a cost matrix.
    """

    instance: Instance
    costs: Floats  # sites x customers, with the customers' weights multiplied in
    weights: Floats  # by customer
    indices: Ints | None  # each site's number among the instance's candidates or facilities
    places: Floats | None = None  # each site's embedded coordinates
    demand: Demand | None = None  # the customers
    uses_summary: bool = False  # whether the instance was too large for a full cost matrix
    built_costs: Floats | None = None  # each customer's cost at its nearest built site
    penalty: float = np.inf  # the entry in `costs` where a site cannot reach a customer

    @property
    def all_points(self) -> Demand | None:
        """The instance's points before any merging. A result's cost is measured on these."""
        return demand_of(self.instance)

    @property
    def two_step_factor(self) -> float:
        """The most that d(a, c) can be, as a multiple of d(a, b) + d(b, c)."""
        return 2.0 if self.instance.metric == "sqeuclidean" else 1.0

    @property
    def three_step_factor(self) -> float:
        """The most that d(a, e) can be, as a multiple of d(a, b) + d(b, c) + d(c, e)."""
        return 3.0 if self.instance.metric == "sqeuclidean" else 1.0

    def checked_k(self, name: str, k: int) -> int:
        """Check the argument `name`, and return `k` or the number of sites, whichever is less."""
        k = whole_number(name, k, least=1)
        if self.uses_summary and k > MAX_K_ON_SUMMARY:
            raise SettingsError(f"{name} can be at most {MAX_K_ON_SUMMARY:,} for so many points.")
        return min(k, len(self.costs))

    def distances_from(self, sites: Ints) -> Floats:
        """Return the distance from each of `sites` to every site.

        A cost matrix has no distances between sites, so there the distance is the least sum of the
        two sites' costs to one customer.
        """
        if self.demand and self.places is not None:
            return self.demand.metric.matrix(self.places[sites], self.places)
        assert self.instance.costs is not None
        matrix = self.instance.costs[:, self.indices]
        distances = np.array([(matrix + matrix[:, [site]]).min(axis=0) for site in sites])
        distances[np.arange(len(sites)), sites] = 0.0
        capped: Floats = np.minimum(distances, 2 * MAX_COST)  # Some sites share no customer.
        return capped

    def opening_costs_by_site(self, opening_costs: Floats) -> Floats:
        """Return the opening cost of each site, given that of each candidate of the instance."""
        return opening_costs if self.indices is None else opening_costs[self.indices]

    def unpenalised_costs(self) -> Floats:
        """Return the costs with infinity in place of the penalty."""
        return np.where(self.costs < self.penalty, self.costs, np.inf)

    def penalised(self, opening: float = 0.0) -> "Problem":
        """Return the problem with a finite penalty as the cost of each unreachable pair.

        The penalty exceeds the cost of any solution that reaches every customer, and that pays at
        most `opening` to open its sites.
        """
        if (reachable := self.costs < self.penalty).all():
            return self
        most = float(self.costs.max(axis=0, where=reachable, initial=0.0).sum()) + opening
        penalty = PENALTY_FACTOR * most or 1.0
        costs = frozen(np.where(reachable, self.costs, penalty))
        return replace(self, costs=costs, penalty=penalty)

    def after_building(self, built: ArrayLike) -> tuple["Problem", Floats]:
        """Return the problem left after `built`, and each point's distance to the built sites.

        `built` holds coordinates, or for a cost matrix the numbers of facilities.
        """
        if self.demand and self.all_points and self.places is not None:
            built_places = self.demand.metric.embed(
                check_places(self.instance, "built sites", built)
            )
            point_distances = self.all_points.served(built_places)[1]
            built_costs = self.demand.served(built_places)[1] * self.weights
            kept = self.demand.metric.matrix(built_places, self.places).min(axis=0) > 0
        else:
            assert self.instance.costs is not None
            last = len(self.costs) - 1
            numbers = [whole_number("a built site", site, 0, last) for site in np.ravel(built)]
            point_distances = self.instance.costs[:, numbers].min(axis=1)
            built_costs = self.costs[numbers].min(axis=0)
            kept = ~np.isin(np.arange(len(self.costs)), numbers)
        if not kept.any():
            raise InputError("Every site is built already.")
        remaining = replace(
            self,
            costs=frozen(np.minimum(self.costs[kept], built_costs)),
            built_costs=built_costs,
            indices=None if self.indices is None else self.indices[kept],
            places=None if self.places is None else self.places[kept],
        )
        return remaining, point_distances


def check_has_demand(instance: Instance) -> None:
    if not isinstance(instance, Instance):
        raise SettingsError(
            f"Give an Instance, not {type(instance).__name__}: "
            "model.summary(), Instance.from_points(...) or Instance.from_matrix(...)."
        )
    if not instance.weights.any():
        raise InputError("There is no demand: no point has a weight above 0.")


def problem_of(
    instance: Instance,
    every_candidate: bool = False,
    unreachable: bool = False,
    customers: Demand | None = None,
) -> Problem:
    """Build the cost matrix of an instance.

    With `every_candidate`, candidates in one place are all kept: their opening costs can differ.
    A cost matrix with an infinite cost is refused unless `unreachable` is true. If `customers` are
    given, they are used in place of the points or their summary.
    """
    check_has_demand(instance)
    if instance.costs is not None:
        if not unreachable and np.isinf(instance.costs).any():
            raise InputError(
                "The papers' constructions need a finite cost for every site and customer. "
                "Use medians, facility_location, nested_medians or hierarchy."
            )
        costs = frozen(np.where(instance.weights > 0, instance.costs.T, 0.0) * instance.weights)
        return Problem(instance, costs, instance.weights, np.arange(len(costs))).penalised()
    all_points, places, indices = demand_of(instance), None, None
    assert all_points
    if instance.candidates is not None:
        places = all_points.metric.embed(instance.candidates)
        indices = np.arange(len(places)) if every_candidate else _find_distinct(places)[0]
        _check_lower_bound_size(len(all_points), len(indices))
    demand = _merge_duplicates(all_points) if len(all_points) <= MAX_POINTS_TO_SORT else all_points
    uses_summary = len(demand) * len(demand if indices is None else indices) > MAX_PAIRS
    if customers is not None:
        demand = customers
    elif uses_summary and len(demand) > SUMMARY_SIZE:
        demand = demand.gathered(SUMMARY_SIZE)
        log.info(
            f"{len(all_points):,} points are too many for a distance matrix, so the search runs "
            f"on a summary of {len(demand):,} micro-clusters. Costs are those of all the points."
        )
    if places is None or indices is None:
        places = demand.places()
        places = places[_find_distinct(places)[0]]
    else:
        if len(demand) * len(indices) > MAX_PAIRS:
            indices = indices[_shortlist_candidates(demand, places[indices])]
        places = places[indices]
    costs = demand.distances(places)
    costs *= demand.weights
    return Problem(instance, frozen(costs), demand.weights, indices, places, demand, uses_summary)


def _check_lower_bound_size(points: int, candidates: int) -> None:
    if points * candidates > MAX_LOWER_BOUND_PAIRS:
        raise SettingsError(
            f"{points:,} points and {candidates:,} candidates are more than "
            f"{MAX_LOWER_BOUND_PAIRS:,} pairs. Leave the candidates out, or use a model's summary."
        )


def _find_distinct(points: Floats) -> tuple[Ints, Ints]:
    """Return the row where each distinct point first occurs, and each row's index in that list."""
    rows = np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}").ravel()
    _, firsts, groups = np.unique(rows, return_index=True, return_inverse=True)
    return np.sort(firsts), np.argsort(np.argsort(firsts))[groups]


def _merge_duplicates(demand: Demand) -> Demand:
    firsts, groups = _find_distinct(np.column_stack([demand.means, demand.variance]))
    weights = np.bincount(groups, demand.weights).astype(np.float64)
    return Demand(demand.metric, demand.means[firsts], weights, demand.variance[firsts])


def _shortlist_candidates(demand: Demand, places: Floats) -> Ints:
    """Choose each customer's nearest candidate, then evenly spaced others up to `MAX_PAIRS`."""
    chosen = np.zeros(len(places), bool)
    chosen[demand.metric.nearest(demand.means, places)] = True
    others = np.flatnonzero(~chosen)
    room = max(0, MAX_PAIRS // len(demand) - int(chosen.sum()))
    chosen[others[np.arange(room) * len(others) // max(room, 1)]] = True
    return np.flatnonzero(chosen)
