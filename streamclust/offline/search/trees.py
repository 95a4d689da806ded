"""Local search on a hierarchy: better parents, better ranks, and better sites for the centres.

A customer belongs to its nearest centre, its *leaf*. With k clusters it is served by the first of
the leaf and its ancestors that ranks below k. What it adds to the cost when a centre merges into
its parent depends on the tree alone, so the stages' costs are running sums of those *rises*.
"""

from typing import NamedTuple

import numpy as np

from streamclust.kernels.arrays import Floats, Ints
from streamclust.kernels.jit import kernel, step
from streamclust.offline.problem import Problem
from streamclust.offline.search import stages
from streamclust.offline.search.stages import penalty

MIN_GAIN = 1e-9


class Tree(NamedTuple):
    """A hierarchy: the centres' sites in rank order, and each centre's parent."""

    order: Ints  # the sites, by rank
    parents: Ints  # ranks. The root is its own parent.


class _Scratch(NamedTuple):
    """Working arrays for one sweep of the search."""

    leaves: Ints  # by customer
    others: Ints  # by customer: its leaf if one centre were gone
    rises: Floats  # by rank. The root's is the cost with every centre.
    cells: Floats  # leaves x centres: what the customers of each leaf cost at each centre


def leaves_of(problem: Problem, order: Ints) -> Ints:
    leaves: Ints = problem.costs[order].argmin(axis=0)
    return leaves


def ancestors(parents: Ints) -> Ints:
    """Return, for one cluster, for two and so on, the centre that represents each leaf."""
    levels = np.tile(np.arange(len(parents)), (len(parents), 1))
    for rank in range(len(parents) - 1, 0, -1):
        levels[rank - 1] = np.where(levels[rank] == rank, parents[rank], levels[rank])
    return levels


def tree_costs(problem: Problem, tree: Tree) -> Floats:
    """Return the cost with one cluster, with two, and so on."""
    cells = _sum_leaf_costs(problem, tree.order)
    costs: Floats = cells[np.arange(len(cells)), ancestors(tree.parents)].sum(axis=1)
    return costs


def cheapest_parents(problem: Problem, order: Ints) -> Tree:
    """From the last centre up, give each the earlier one that serves its whole cluster best."""
    cells, parents = _sum_leaf_costs(problem, order), np.zeros(len(order), np.int64)
    for rank in range(len(order) - 1, 0, -1):
        parents[rank] = cells[rank, :rank].argmin()
        cells[parents[rank]] += cells[rank]
    return Tree(order, parents)


def improve_tree(problem: Problem, tree: Tree, references: Floats, good: Ints, sweeps: int) -> Tree:
    tree, random = Tree(tree.order.copy(), tree.parents.copy()), np.random.default_rng(0)
    for _ in range(sweeps):
        leaves = leaves_of(problem, tree.order)
        scratch = _Scratch(
            leaves, leaves.copy(), np.empty(len(references)), _sum_leaf_costs(problem, tree.order)
        )
        tries = stages.alternatives(problem, tree.order, good, random)
        changed = _regraft(tree, references, scratch)
        changed |= _move_sites(problem.costs, tree, references, tries, scratch)
        tree = _rerank_centers(problem, tree)
        if not changed:
            break
    return tree


def _sum_leaf_costs(problem: Problem, order: Ints) -> Floats:
    cells = np.zeros((len(order), len(order)))
    np.add.at(cells, leaves_of(problem, order), problem.costs[order].T)
    return cells


def _rerank_centers(problem: Problem, tree: Tree) -> Tree:
    """Let a centre pass the one before it, if that isn't its parent and has a smaller rise."""
    costs = tree_costs(problem, tree)
    rises, ranks = [np.inf, *-np.diff(costs)], [0]
    for rank in range(1, len(costs)):
        at = rank
        while ranks[at - 1] != tree.parents[rank] and rises[ranks[at - 1]] < rises[rank]:
            at -= 1
        ranks.insert(at, rank)
    return Tree(tree.order[ranks], np.argsort(ranks)[tree.parents[ranks]])


@step
def _sum_penalties(rises: Floats, references: Floats) -> float:
    cost, summed = rises[0], 0.0
    for rank in range(len(rises) - 1, -1, -1):
        summed += penalty(cost, references[rank])
        cost += rises[rank]
    return summed


@kernel
def _regraft(tree: Tree, references: Floats, scratch: _Scratch) -> bool:
    """Try other parents for each centre: those that serve its leaf nearly as well as its own."""
    changed, least = False, _score_by_cells(tree.parents, references, scratch)
    for rank in range(len(tree.parents) - 1, 1, -1):
        for parent in range(rank):
            kept = tree.parents[rank]
            if parent != kept and scratch.cells[rank, parent] <= 2 * scratch.cells[rank, kept]:
                tree.parents[rank] = parent
                summed = _score_by_cells(tree.parents, references, scratch)
                if summed < least * (1 - MIN_GAIN):
                    least, changed = summed, True
                else:
                    tree.parents[rank] = kept
    return changed


@step
def _score_by_cells(parents: Ints, references: Floats, scratch: _Scratch) -> float:
    for rank in range(len(parents)):
        scratch.rises[rank] = 0.0
    for leaf in range(len(parents)):
        rank, row = leaf, scratch.cells[leaf]
        scratch.rises[0] += row[leaf]
        while rank:
            scratch.rises[rank] += row[parents[rank]] - row[rank]
            rank = parents[rank]
    return _sum_penalties(scratch.rises, references)


@kernel
def _move_sites(
    costs: Floats, tree: Tree, references: Floats, tries: Ints, scratch: _Scratch
) -> bool:
    changed = False
    for rank in range(len(tree.order)):
        for customer in range(len(scratch.others)):
            scratch.others[customer] = scratch.leaves[customer]
            if scratch.leaves[customer] == rank:
                scratch.others[customer] = _nearest_other(costs, tree.order, rank, customer)
        chosen = tree.order[rank]
        least = _score_by_customers(costs, tree, references, rank, scratch)
        for site in tries[rank]:
            taken = False
            for other in tree.order:
                taken |= other == site
            if not taken:
                tree.order[rank] = site
                summed = _score_by_customers(costs, tree, references, rank, scratch)
                if summed < least * (1 - MIN_GAIN):
                    least, chosen, changed = summed, site, True
                tree.order[rank] = chosen
        _score_by_customers(costs, tree, references, rank, scratch)
    return changed


@step
def _nearest_other(costs: Floats, order: Ints, rank: int, customer: int) -> int:
    nearest, least = rank, np.inf
    for other in range(len(order)):
        if other != rank and costs[order[other], customer] < least:
            nearest, least = other, costs[order[other], customer]
    return nearest


@step
def _score_by_customers(
    costs: Floats, tree: Tree, references: Floats, moved: int, scratch: _Scratch
) -> float:
    """Find the leaves again after one centre has `moved`, and return the penalties."""
    for rank in range(len(tree.order)):
        scratch.rises[rank] = 0.0
    for customer in range(len(scratch.others)):
        rank = scratch.others[customer]
        if costs[tree.order[moved], customer] < costs[tree.order[rank], customer]:
            rank = moved
        scratch.leaves[customer], cost = rank, costs[tree.order[rank], customer]
        scratch.rises[0] += cost
        while rank:
            above = costs[tree.order[tree.parents[rank]], customer]
            scratch.rises[rank] += above - cost
            rank, cost = tree.parents[rank], above
    return _sum_penalties(scratch.rises, references)
