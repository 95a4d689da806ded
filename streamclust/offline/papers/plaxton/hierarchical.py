"""Sections 3 to 5 of Plaxton: hierarchies, from an order of sites and the parent function."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Ints
from streamclust.offline.hierarchies import Hierarchy, hierarchy_of
from streamclust.offline.instance import Instance
from streamclust.offline.papers.base_solutions import problem_for
from streamclust.offline.papers.chrobak_kenyon.cost_competitive import competitive_order
from streamclust.offline.papers.conditions import is_summary, product, relaxation_of, site_numbers
from streamclust.offline.papers.plaxton.nested_facility_location import ranking_of
from streamclust.offline.papers.plaxton.parent_function import proven_parents
from streamclust.offline.papers.results import PricedHierarchy, ProvenHierarchy
from streamclust.offline.placement import Placement
from streamclust.offline.problem import Problem, problem_of
from streamclust.offline.solving import opening_costs_of


def hierarchy_from_order(instance: Instance, order: ArrayLike) -> ProvenHierarchy:
    """Give each site of an order the parent of equation (9).

    `order` holds numbers of candidates, of a matrix's facilities, or else of points. Level k costs
    at most `ratio` times what the first k sites do when each point takes its nearest: 8 in a
    metric, and 96 for `sqeuclidean`.
    """
    if not isinstance(instance, Instance):
        raise SettingsError(f"Give an Instance, not {type(instance).__name__}.")
    if instance.costs is not None:
        numbers = site_numbers("order", order, instance.costs.shape[1])
        narrowed = Instance.from_matrix(instance.costs[:, numbers], instance.weights)
    else:
        places = instance.points if instance.candidates is None else instance.candidates
        assert places is not None
        numbers = site_numbers("order", order, len(places))
        narrowed = instance.with_candidates(places[numbers])
    problem = problem_of(narrowed, every_candidate=True)
    count = problem.checked_k("The length of the order", len(numbers))
    tree, ratio = _tree(problem, np.arange(count), relaxation_of(problem))
    return ProvenHierarchy(**vars(replace(tree, indices=numbers)), ratio=ratio)


def hierarchical_medians(
    instance: Instance, max_k: int, *, exact: bool = False, seed: int | None = None
) -> ProvenHierarchy:
    """Make a hierarchy of the order of `cost_competitive_medians`, which takes the same options.

    In a metric each level is within 64c of the best of its size, or 16ec on average with a `seed`.
    """
    problem = problem_for(instance, exact)
    count, relaxation = problem.checked_k("max_k", max_k), relaxation_of(problem)
    order, nesting = competitive_order(problem, count, relaxation, exact, seed)
    tree, ratio = _tree(problem, order, relaxation)
    return ProvenHierarchy(**vars(tree), ratio=product(nesting, ratio))


def hierarchical_facility_location(
    instance: Instance, opening_costs: ArrayLike | None = None, *, exact: bool = False
) -> PricedHierarchy:
    """Make a hierarchy of the order of `nested_facility_location`, which takes the same options.

    In a metric, the level for any price of distance is within 64c of the optimum at that price.
    """
    problem = problem_for(instance, exact, every_candidate=True)
    opening = problem.opening_costs_by_site(opening_costs_of(problem, opening_costs))
    relaxation = relaxation_of(problem)
    ranked = ranking_of(problem, opening, relaxation, exact)
    tree, ratio = _tree(problem, ranked.order, relaxation)
    ratio = product(ranked.ratio, ratio)
    return PricedHierarchy(
        tree.centers, tree.indices, ranked.thresholds, tree.costs, ranked.paid, ratio, tree
    )


def _tree(
    problem: Problem, order: Ints, relaxation: float | None
) -> tuple[Hierarchy, float | None]:
    """Return the hierarchy, and the factor of Lemma 3.13."""
    # Sites of a matrix lie two steps apart, so its three-step factor is the two-step one as well.
    alpha = problem.two_step_factor if problem.all_points else relaxation or 1.0
    parents = proven_parents(problem, order, problem.costs[order].argmin(axis=0), alpha)
    proven = relaxation is not None and not is_summary(problem)
    ratio = 4 * alpha**3 * (alpha + 1) if proven else None
    return hierarchy_of(Placement(problem, order), parents), ratio
