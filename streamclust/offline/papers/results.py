"""What the papers' algorithms return. A `ratio` is proven for the instance at hand, or is None."""

from dataclasses import dataclass, field

import numpy as np

from streamclust.core.arguments import positive_number
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.hierarchies import Hierarchy
from streamclust.offline.nested import Plan
from streamclust.offline.papers.nested_sets import order_of
from streamclust.offline.placement import Placement
from streamclust.offline.problem import Problem
from streamclust.offline.search import swaps


@dataclass(frozen=True, eq=False)
class ProvenPlan(Plan):
    """A plan whose every stage costs at most `ratio` times the best of its size."""

    ratio: float | None = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class ProvenHierarchy(Hierarchy):
    """A hierarchy whose every level costs at most `ratio` times the best of its size."""

    ratio: float | None


@dataclass(frozen=True, eq=False)
class Stages:
    """Stage i stands in for the best `ks[i]` centres: it has the first `sizes[i]` of `centers`.

    `costs[i]` is at most `ratio` times that optimum, and `sizes[i]` at most `size_ratio * ks[i]`.
    """

    centers: Floats | None
    indices: Ints | None
    ks: Ints
    sizes: Ints
    costs: Floats
    ratio: float | None
    size_ratio: float


@dataclass(frozen=True, eq=False)
class FractionalPlan:
    """`opened[k - 1]` says how much of each centre is open at stage k. No share ever falls.

    `costs[k - 1]` is at most `ratio` times `optima[k - 1]`, the best fractional cost for k alone.
    """

    centers: Floats | None
    indices: Ints | None
    opened: Floats
    costs: Floats
    optima: Floats
    ratio: float | None


@dataclass(frozen=True, eq=False)
class PricedPlan:
    """Each centre opens once the price of a unit of distance reaches its entry in `thresholds`.

    The first k centres cost `paid[k - 1]` to open, and leave a weighted distance of `costs[k - 1]`.
    At any price, `total(price)` is at most `ratio` times the optimum.
    """

    centers: Floats | None
    indices: Ints | None
    thresholds: Floats
    costs: Floats
    paid: Floats
    ratio: float | None

    def count(self, price: float) -> int:
        """Return how many centres are open at a price."""
        price = 0.0 if np.ndim(price) == 0 and price == 0 else positive_number("price", price)
        return int(np.searchsorted(self.thresholds, price, side="right"))

    def total(self, price: float) -> float:
        """Return the cost of opening and of distance together."""
        last = self.count(price) - 1
        return float(self.paid[last] + price * self.costs[last])


@dataclass(frozen=True, eq=False)
class PricedHierarchy(PricedPlan):
    """A `PricedPlan` whose `costs` charge each point to its representative in `hierarchy`."""

    hierarchy: Hierarchy


def filled_order(problem: Problem, sets: list[Ints], count: int) -> Ints:
    """Order nested sets, the smallest first, and add the sites that save most up to `count`."""
    return swaps.add_centers(swaps.prices_of(problem.costs), order_of(sets), count)


def prefix_costs(placement: Placement) -> Floats:
    """Return the cost of the first centre, of the first two, and so on."""
    weights = placement.problem.instance.weights
    nearest, costs = np.full(len(weights), np.inf), np.empty(len(placement.sites))
    for slot in range(len(costs)):
        nearest = np.minimum(nearest, placement.distances(slot))
        costs[slot] = (weights * nearest).sum()
    return costs


def plan_of(problem: Problem, order: Ints, ratio: float | None) -> ProvenPlan:
    placement = Placement(problem, order)
    return ProvenPlan(placement.centers, placement.indices, prefix_costs(placement), ratio=ratio)


def stages_of(
    problem: Problem, sets: dict[int, Ints], ratio: float | None, size_ratio: float
) -> Stages:
    """`sets` holds nested sets by their k, the smallest first."""
    placement = Placement(problem, order_of(list(sets.values())))
    ks, sizes = np.array(list(sets)), np.array([len(sites) for sites in sets.values()])
    costs = prefix_costs(placement)[sizes - 1]
    return Stages(placement.centers, placement.indices, ks, sizes, costs, ratio, size_ratio)
