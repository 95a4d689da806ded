"""Small seeded instances, with distances and optima that owe nothing to the package."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from streamclust import Instance

SITES = 8
SLACK = 1 + 1e-7
METRIC = ["euclidean", "manhattan", "haversine", "cosine", "own points", "matrix"]
RELAXED = ["sqeuclidean", "stretched matrix"]
KINDS = [*METRIC, *RELAXED, "arbitrary matrix"]


class Case(NamedTuple):
    instance: Instance
    distances: np.ndarray  # customers x sites

    def cost(self, sites):
        return self.instance.weights @ self.distances[:, list(sites)].min(axis=1)

    def optima(self):
        sites = range(self.distances.shape[1])
        subsets = (list(itertools.combinations(sites, k + 1)) for k in sites)
        nearest = (self.distances[:, of_one_size].min(axis=2) for of_one_size in subsets)
        return np.array([(self.instance.weights @ distances).min() for distances in nearest])

    def sites(self, result):
        if result.indices is not None:
            return result.indices
        return cdist(result.centers, self.instance.points).argmin(axis=1)

    def prefix_costs(self, result):
        sites = self.sites(result)
        assert len(set(sites)) == len(sites)
        return np.array([self.cost(sites[: k + 1]) for k in range(len(sites))])


def matrix_case(distances, weights=None):
    return Case(Instance.from_matrix(distances, weights), np.array(distances, float))


@functools.cache
def case_of(kind, seed):
    """Scales and weights span orders of magnitude, so that a careless order is far from optimal."""
    random = np.random.default_rng([KINDS.index(kind), seed])
    sites = random.normal(size=(SITES, 2)) * 3.0 ** random.integers(-4, 3, (SITES, 1))
    points = sites[np.arange(12) % SITES] * random.normal(1, 0.03, (12, 2))
    weights = 10 ** random.uniform(-1, 2, 12) * (np.arange(12) != 11)
    if kind == "own points":
        return Case(Instance.from_points(sites, weights[:SITES]), cdist(sites, sites))
    if kind == "arbitrary matrix":
        return matrix_case(random.integers(0, 3, (12, SITES)) ** 4, weights)
    if kind.endswith("matrix"):
        return matrix_case(cdist(points, sites) ** (1 if kind == "matrix" else 1.5), weights)
    instance = Instance.from_points(points, weights, kind, candidates=sites)
    return Case(instance, _distances(kind, points, sites))


def _distances(metric, points, sites):
    if metric == "haversine":
        (north, east), (site_north, site_east) = (
            np.radians(points).T[..., None],
            np.radians(sites).T,
        )
        across = np.cos(north) * np.cos(site_north) * np.sin((east - site_east) / 2) ** 2
        return 2 * 6371.0088 * np.arcsin(np.sqrt(np.sin((north - site_north) / 2) ** 2 + across))
    if metric == "cosine":
        return np.abs(np.angle((points @ [1, 1j])[:, None] / (sites @ [1, 1j])))
    return cdist(points, sites, {"manhattan": "cityblock"}.get(metric, metric))


def relaxation(distances):
    """The least λ, from every four of a customer, a site, a customer and a site."""
    d = distances
    detours = d[:, None, None, :] + d[None, :, None, :] + d[None, :, :, None]
    return max(1.0, (d / detours.min(axis=(1, 3))).max())
