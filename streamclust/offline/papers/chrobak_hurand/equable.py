"""Section 5 of Chrobak and Hurand: incremental spanners, and medians for equable instances.

The paper's adversary medians are `rivals`.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.instance import Instance
from streamclust.offline.papers.conditions import relaxation_of, site_numbers
from streamclust.offline.papers.results import ProvenPlan, filled_order, plan_of
from streamclust.offline.problem import MAX_PAIRS, problem_of


def equable_medians(instance: Instance, rivals: Iterable[ArrayLike]) -> ProvenPlan:
    """Order centres so that stage k costs at most twice what `rivals[k - 1]` does.

    That rival lists the numbers of at most k candidates, or facilities of a matrix. Each customer
    needs a site at its own place. The 2 holds in a metric, if each rival is equally far from all
    customers and no farther than the one before. Otherwise `ratio` grows with the spread.
    """
    problem = problem_of(instance, every_candidate=True)
    if problem.indices is None:
        raise SettingsError("Rivals are numbers of sites, so give candidates or a cost matrix.")
    if problem.uses_summary:
        raise SettingsError(
            f"equable_medians takes at most {MAX_PAIRS:,} pairs of a site and a customer. "
            "Use cost_competitive_medians."
        )
    solutions = _checked(rivals, len(problem.costs))
    weights = problem.weights[present := problem.weights > 0]
    distances = problem.costs[:, present] / weights
    if distances.min(axis=0).any():
        raise InputError(
            "Each customer needs a site that serves it at no cost. "
            "Add the points to the candidates."
        )
    customers = spanner(np.array([distances[sites].argmin(axis=0) for sites in solutions]), weights)
    order = filled_order(problem, [distances.argmin(axis=0)[customers]], len(solutions))
    served = np.array([distances[sites].min(axis=0) for sites in solutions])
    ratio = _compute_ratio(served, weights) if relaxation_of(problem) == 1 else None
    return plan_of(problem, order, ratio)


def spanner(partitions: Ints, weights: Floats) -> Ints:
    """Order customers so that the first k share a part with everyone, in row k - 1 or a later one.

    Row k - 1 of `partitions` labels the customers with at most k parts. The order stops once it
    spans the last row. The paper leaves ties open, and here the heavier customer goes first.
    """
    touched = np.zeros(partitions.shape, bool)
    order: list[int] = []
    while not touched[-1].all():
        spans = np.logical_or.accumulate(touched[::-1])[::-1]
        first_incomplete = spans[spans.all(axis=1).argmin()]
        order.append(int(np.where(first_incomplete, -1.0, weights).argmax()))
        touched |= partitions == partitions[:, [order[-1]]]
    return np.array(order, np.int64)


def _checked(rivals: Iterable[ArrayLike], sites: int) -> list[Ints]:
    listed = list(rivals) if isinstance(rivals, Iterable) else []
    if not 1 <= len(listed) <= sites:
        raise SettingsError(
            f"rivals must hold a list of sites for each k, from 1 to {sites} lists."
        )
    solutions = [site_numbers(f"rivals[{at}]", rival, sites) for at, rival in enumerate(listed)]
    for at, solution in enumerate(solutions):
        if len(solution) > at + 1:
            raise SettingsError(
                f"rivals[{at}] can have at most {at + 1}, not {len(solution)} sites."
            )
    return solutions


def _compute_ratio(served: Floats, weights: Floats) -> float | None:
    """At stage k, a customer reaches a centre by way of a site of rival k or of a later one."""
    radii = np.maximum.accumulate(served.max(axis=1)[::-1])[::-1]
    means, apart = served @ (weights / weights.sum()), radii > 0
    if not means[apart].all():
        return None
    return round(2 * float((radii[apart] / means[apart]).max(initial=1.0)), 9)
