"""A hierarchy of clusters, each with a representative, that is good at every level."""

import functools
import logging
from dataclasses import dataclass, field

import numpy as np

from streamclust.core.arguments import whole_number
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline import reach
from streamclust.offline.instance import Instance
from streamclust.offline.nested import good_orders
from streamclust.offline.papers.plaxton.parent_function import proven_parents
from streamclust.offline.placement import Placement
from streamclust.offline.problem import problem_of
from streamclust.offline.search import stages, trees
from streamclust.offline.search.trees import Tree

MAX_SWEEPS = 12

log = logging.getLogger("streamclust.offline")


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Going from k + 1 clusters to k, the one of centre k joins that of centre `parents[k]`.

    The first centre is its own parent. `costs[k - 1]` charges each point to its representative,
    and is infinite if that cannot reach it.
    """

    centers: Floats | None
    indices: Ints | None
    parents: Ints
    costs: Floats
    _leaves: Ints = field(repr=False)

    def cut(self, k: int) -> Ints:
        """Return, for each of the instance's points, its representative's position, below `k`."""
        k = min(whole_number("k", k, least=1), len(self.parents))
        positions: Ints = trees.ancestors(self.parents)[k - 1, self._leaves]
        return positions

    def linkage(self) -> Floats:
        """Return SciPy's linkage matrix over the centres. A merge's height is the cost after it.

        The cluster whose representative stays comes first, so in a dendrogram it is on the left.
        """
        count = len(self.parents)
        nodes, sizes, rows = list(range(count)), [1] * count, np.empty((count - 1, 4))
        height = 0.0
        for row, rank in enumerate(range(count - 1, 0, -1)):
            parent = self.parents[rank]
            height = max(self.costs[rank - 1], np.nextafter(height, np.inf))
            sizes[parent] += sizes[rank]
            rows[row] = nodes[parent], nodes[rank], height, sizes[parent]
            nodes[parent] = count + row
        return rows


def hierarchy(instance: Instance, max_k: int) -> Hierarchy:
    """Split the points into 1 to `max_k` clusters, each level a refinement of the one before.

    >>> tree = hierarchy(Instance.from_points([[0], [1], [10], [50]], [5, 1, 1, 1]), max_k=3)
    >>> tree.cut(2), tree.cut(3), tree.parents
    (array([0, 0, 0, 1]), array([0, 0, 2, 1]), array([0, 0, 0]))
    """
    log.debug("measuring distances")
    problem = problem_of(instance, unreachable=True)
    orders, references, good = good_orders(problem, problem.checked_k("max_k", max_k))

    def worst_ratio(tree: Tree) -> float:
        return float((trees.tree_costs(problem, tree) / references).max())

    leaves = trees.leaves_of(problem, orders[0])
    tried = [Tree(orders[0], proven_parents(problem, orders[0], leaves, problem.two_step_factor))]
    for number, order in enumerate(orders, 1):
        log.debug("improving tree %d of %d", number, len(orders))
        start = trees.cheapest_parents(problem, order)
        tried.append(trees.improve_tree(problem, start, references, good, MAX_SWEEPS))
    best = min((tree for tree in tried if reach.reaches_all(problem, tree.order)), key=worst_ratio)
    log.debug("refining the centres")
    holders = functools.partial(_find_representatives, trees.ancestors(best.parents))
    return hierarchy_of(
        stages.refine_placement(Placement(problem, best.order), references, holders), best.parents
    )


def hierarchy_of(placement: Placement, parents: Ints) -> Hierarchy:
    leaves = placement.nearest()
    costs = np.array([placement.cost(level[leaves]) for level in trees.ancestors(parents)])
    return Hierarchy(placement.centers, placement.indices, parents, costs, leaves)


def _find_representatives(ancestors: Ints, costs: Floats) -> Ints:
    holders: Ints = ancestors[:, costs.argmin(axis=0)]
    return holders
