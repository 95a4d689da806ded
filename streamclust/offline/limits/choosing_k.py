"""Chooses k by the simplified silhouette: 1 less the nearest centre's distance over the next's."""

import numpy as np

from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.limits.request import Limits, Task, task_of
from streamclust.offline.limits.search import Search
from streamclust.offline.limits.solve import fewest_possible, most_centers
from streamclust.offline.search import restarts, swaps

RUNNERS_UP = 3
TIE = 0.01
TRIMMING_K = 20  # centres, from which the outliers are told


def choose_k(task: Task, most: int, seed: int) -> list[tuple[int, float]]:
    """Return the best k that can meet the limits, and the runners-up, with their scores."""
    least, cover = fewest_possible(task, most)
    sites = task.problem.checked_k("max_k", most)
    if (least := max(least, len(cover), 2)) > sites:
        return [(min(least, most_centers(task)), 0.0)]
    costs, weights = task.problem.costs, task.weights
    if task.budget:  # The noise is left out first, or each stray would be a perfect cluster.
        plain = task_of(
            task.problem.instance, Limits(np.array(np.inf), np.inf, task.limits.outliers)
        )
        found = Search(plain, seed).good_sites(min(sites, TRIMMING_K), cover[:0])[0][1]
        weights = plain.flow(plain.costs[found], plain.capacities[found]).amounts[:-1].sum(axis=0)
        costs = plain.costs * weights
        sites = min(sites, len(costs))
    return _rank_sizes(costs, weights, min(least, sites), sites)


def explain_choice(silhouettes: dict[int, float] | None) -> str:
    if not (ranked := list((silhouettes or {}).items())):
        return ""
    (best, score), others = ranked[0], ", ".join(f"{k} ({value:.3f})" for k, value in ranked[1:])
    return (
        f"k={best} was chosen, with a silhouette of {score:.3f}."
        + f" The runners-up are {others}." * bool(others)
    )


def _rank_sizes(costs: Floats, weights: Floats, least: int, most: int) -> list[tuple[int, float]]:
    """Return the best k and the runners-up, with their scores. `costs` has the weights in it.

    A k that scores above its neighbours comes before the others, since the neighbours of the best
    only repeat it. Of those that score about as well as the best, the largest wins: groups of
    clusters are no more natural than the clusters.
    """
    prices = swaps.prices_of(costs)
    found = restarts.every_size(prices, min(most + 1, len(costs)))
    scores = [0.0, *(_silhouette(prices, weights, sites) for sites in found), 0.0]
    sizes = range(least, most + 1)
    peaks = {k for k in sizes if scores[k - 1] < scores[k] >= scores[k + 1]}
    ranked = sorted(sizes, key=lambda k: (k not in peaks, -scores[k]))
    top = max(scores[k] for k in sizes)
    best = max((k for k in peaks if scores[k] >= top - TIE), default=scores.index(top, least))
    return [(k, scores[k]) for k in [best, *(k for k in ranked if k != best)][: 1 + RUNNERS_UP]]


def _silhouette(prices: swaps.Prices, weights: Floats, sites: Ints) -> float:
    if len(sites) < 2:
        return 0.0
    served = swaps.service(prices, sites)
    ratios = np.divide(
        served.first, served.second, out=np.ones(len(weights)), where=served.second > 0
    )
    return float(np.average(1 - ratios, weights=weights))
