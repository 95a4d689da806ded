"""An instance as a matrix of sites by customers, which is what every solver works on.

Equal points become one customer. If the matrix would still be too large, the points are gathered
into a summary, and only the candidates nearest to its sites are kept.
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
MAX_STREAMED_PAIRS = 20_000_000_000  # of a candidate and a point, which the lower bound visits
GATHERED_SIZE = 4096
MAX_GATHERED_K = 3000
MAX_POINTS_TO_SORT = 100_000
PENALTY_FACTOR = 4.0  # times the most that a solution can cost if it reaches everyone

log = logging.getLogger("streamclust")


@dataclass(frozen=True, eq=False)
class Problem:
    """The cost matrix of an instance. A site is known by its row.

    `whole` and `demand` are None for a cost matrix.
    """

    instance: Instance
    costs: Floats  # sites x customers, with the customers' weights multiplied in
    weights: Floats
    indices: Ints | None  # each site's number among the instance's candidates or facilities
    places: Floats | None = None  # each site, embedded
    demand: Demand | None = None  # the customers
    gathered: bool = False
    limits: Floats | None = None  # each customer's cost at the sites that are built already
    penalty: float = np.inf  # stands in `costs` where a site cannot reach a customer

    @property
    def whole(self) -> Demand | None:
        """The instance's own points, which results are costed on."""
        return demand_of(self.instance)

    @property
    def alpha(self) -> float:
        """The factor by which a distance may exceed a two-step detour, if there is a metric."""
        return 2.0 if self.instance.metric == "sqeuclidean" else 1.0

    @property
    def relaxation(self) -> float:
        """The factor by which a distance may exceed a three-step detour."""
        return 3.0 if self.instance.metric == "sqeuclidean" else 1.0

    def checked_k(self, name: str, k: int) -> int:
        """Return `k`, or the number of sites if that is less."""
        k = whole_number(name, k, least=1)
        if self.gathered and k > MAX_GATHERED_K:
            raise SettingsError(f"{name} can be at most {MAX_GATHERED_K:,} for so many points.")
        return min(k, len(self.costs))

    def apart(self, sites: Ints) -> Floats:
        """Return the distance from each of some sites to every site.

        In a cost matrix it is the shortest way through a customer.
        """
        if self.demand and self.places is not None:
            return self.demand.metric.matrix(self.places[sites], self.places)
        assert self.instance.costs is not None
        matrix = self.instance.costs[:, self.indices]
        distances = np.array([(matrix + matrix[:, [site]]).min(axis=0) for site in sites])
        distances[np.arange(len(sites)), sites] = 0.0
        capped: Floats = np.minimum(distances, 2 * MAX_COST)  # Some sites share no customer.
        return capped

    def with_opening(self, opening_costs: Floats) -> Floats:
        """Pick each site's entry from the opening costs of the instance's candidates."""
        return opening_costs if self.indices is None else opening_costs[self.indices]

    def true_costs(self) -> Floats:
        """Return the costs with infinity in place of the penalty."""
        return np.where(self.costs < self.penalty, self.costs, np.inf)

    def penalised(self, opening: float = 0.0) -> "Problem":
        """Price each unreachable pair above any solution whose sites cost `opening` to open."""
        if (reachable := self.costs < self.penalty).all():
            return self
        most = float(self.costs.max(axis=0, where=reachable, initial=0.0).sum()) + opening
        penalty = PENALTY_FACTOR * most or 1.0
        costs = frozen(np.where(reachable, self.costs, penalty))
        return replace(self, costs=costs, penalty=penalty)

    def beside(self, built: ArrayLike) -> tuple["Problem", Floats]:
        """Return the problem left once some sites are built, and each point's distance to them.

        `built` holds coordinates, or for a cost matrix the numbers of facilities.
        """
        if self.demand and self.whole and self.places is not None:
            standing = self.demand.metric.embed(check_places(self.instance, "built sites", built))
            ours, theirs = self.demand.served(standing)[1], self.whole.served(standing)[1]
            limits = ours * self.weights
            kept = self.demand.metric.matrix(standing, self.places).min(axis=0) > 0
        else:
            assert self.instance.costs is not None
            last = len(self.costs) - 1
            numbers = [whole_number("a built site", site, 0, last) for site in np.ravel(built)]
            theirs = self.instance.costs[:, numbers].min(axis=1)
            limits = self.costs[numbers].min(axis=0)
            kept = ~np.isin(np.arange(len(self.costs)), numbers)
        if not kept.any():
            raise InputError("Every site is built already.")
        rest = replace(
            self,
            costs=frozen(np.minimum(self.costs[kept], limits)),
            limits=limits,
            indices=None if self.indices is None else self.indices[kept],
            places=None if self.places is None else self.places[kept],
        )
        return rest, theirs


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
    Only a caller that allows for `unreachable` pairs gets a matrix that has some. `customers`
    stand for the points in place of a summary.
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
    whole, places, indices = demand_of(instance), None, None
    assert whole
    if instance.candidates is not None:
        places = whole.metric.embed(instance.candidates)
        indices = np.arange(len(places)) if every_candidate else _find_distinct(places)[0]
        _check_streamed(len(whole), len(indices))
    demand = _merge_duplicates(whole) if len(whole) <= MAX_POINTS_TO_SORT else whole
    gathered = len(demand) * len(demand if indices is None else indices) > MAX_PAIRS
    if customers is not None:
        demand = customers
    elif gathered and len(demand) > GATHERED_SIZE:
        demand = demand.gathered(GATHERED_SIZE)
        log.info(
            f"{len(whole):,} points are too many for a distance matrix, so the search runs on a "
            f"summary of {len(demand):,} sites. Costs are those of all the points."
        )
    if places is None or indices is None:
        places = demand.places()
        places = places[_find_distinct(places)[0]]
    else:
        if len(demand) * len(indices) > MAX_PAIRS:
            indices = indices[_shortlist(demand, places[indices])]
        places = places[indices]
    costs = demand.distances(places)
    costs *= demand.weights
    return Problem(instance, frozen(costs), demand.weights, indices, places, demand, gathered)


def _check_streamed(points: int, candidates: int) -> None:
    if points * candidates > MAX_STREAMED_PAIRS:
        raise SettingsError(
            f"{points:,} points and {candidates:,} candidates are more than "
            f"{MAX_STREAMED_PAIRS:,} pairs. Leave the candidates out, or use a model's summary."
        )


def _find_distinct(points: Floats) -> tuple[Ints, Ints]:
    """Return the first row of each distinct point, in order, and each row's place among those."""
    rows = np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}").ravel()
    _, firsts, groups = np.unique(rows, return_index=True, return_inverse=True)
    return np.sort(firsts), np.argsort(np.argsort(firsts))[groups]


def _merge_duplicates(demand: Demand) -> Demand:
    firsts, groups = _find_distinct(np.column_stack([demand.means, demand.blur]))
    weights = np.bincount(groups, demand.weights).astype(np.float64)
    return Demand(demand.metric, demand.means[firsts], weights, demand.blur[firsts])


def _shortlist(demand: Demand, places: Floats) -> Ints:
    """Take each customer's nearest place, and fill up with others from all over the list."""
    chosen = np.zeros(len(places), bool)
    chosen[demand.metric.nearest(demand.means, places)] = True
    others = np.flatnonzero(~chosen)
    room = max(0, MAX_PAIRS // len(demand) - int(chosen.sum()))
    chosen[others[np.arange(room) * len(others) // max(room, 1)]] = True
    return np.flatnonzero(chosen)
