import itertools

import numpy as np
import pytest
from scipy.cluster.hierarchy import dendrogram, fcluster, is_monotonic, is_valid_linkage

import streamclust as sc
from tests.streams import METRICS, best_cost, blobs, distances


def small(seed, metric="euclidean"):
    points, sites = blobs(seed, 50), blobs(seed, 60)[::7]
    weights = np.random.default_rng(seed).uniform(0.1, 3, 50)
    costs = distances(points, sites, metric) * weights[:, None]
    return sc.Instance.from_points(points, weights, metric, sites), costs


def stage_costs(costs, order):
    return np.minimum.accumulate(costs[:, list(order)], axis=1).sum(axis=0)


@pytest.mark.parametrize(("seed", "metric"), list(enumerate(METRICS * 2)))
def test_the_worst_stage_is_close_to_that_of_the_best_possible_order(seed, metric):
    instance, costs = small(seed, metric)
    optima = np.array([best_cost(costs, k) for k in range(1, 5)])
    orders = itertools.permutations(range(costs.shape[1]), 4)
    possible = min((stage_costs(costs, order) / optima).max() for order in orders)
    plan = sc.nested_medians(instance, 4)
    assert plan.costs == pytest.approx(stage_costs(costs, plan.indices))
    assert (plan.costs / optima).max() <= 1.03 * possible


@pytest.mark.parametrize("metric", METRICS)
def test_free_centres_are_costed_on_the_points(metric):
    points = blobs(3, 200, 2 if metric == "haversine" else 8)
    plan = sc.nested_medians(sc.Instance.from_points(points, metric=metric), 6)
    assert plan.costs == pytest.approx(
        stage_costs(distances(points, plan.centers, metric), range(6))
    )
    on_points = sc.Instance.from_points(points, None, metric, points)
    best = [sc.medians(on_points, k).cost for k in range(1, 7)]
    assert (plan.costs / best).max() < (sc.nested_medians(on_points, 6).costs / best).max()


@pytest.mark.parametrize("as_matrix", [False, True])
def test_a_plan_starts_from_what_is_built(as_matrix):
    instance, costs = small(4)
    if as_matrix:
        plan = sc.nested_medians(sc.Instance.from_matrix(costs), 99, built=[2, 5])
    else:
        plan = sc.nested_medians(instance, 99, built=instance.candidates[[2, 5]])
    assert sorted([2, 5, *plan.indices]) == list(range(costs.shape[1]))
    expected = stage_costs(costs, [2, 5, *plan.indices])[1:]
    assert [plan.cost_before, *plan.costs] == pytest.approx(expected)


@pytest.mark.parametrize("metric", METRICS)
def test_each_cut_splits_one_cluster_of_the_cut_before(metric):
    instance, costs = small(5, metric)
    tree, rows = sc.hierarchy(instance, 7), np.arange(len(costs))
    assert (tree.cut(7) == costs[:, tree.indices].argmin(axis=1)).all()
    for k in range(1, 7):
        finer = tree.cut(k + 1)
        assert tree.parents[k] < k
        assert (tree.cut(k) == np.where(finer == k, tree.parents[k], finer)).all()
        assert tree.costs[k - 1] == pytest.approx(costs[rows, tree.indices[tree.cut(k)]].sum())
        assert tree.costs[k - 1] <= 1.6 * best_cost(costs, k)


def test_scipy_cuts_the_linkage_as_the_hierarchy_does():
    points = blobs(6, 300, centers=9)
    tree = sc.hierarchy(sc.Instance.from_points(points, candidates=points), 20)
    linkage = tree.linkage()
    assert is_valid_linkage(linkage)
    assert is_monotonic(linkage)
    assert dendrogram(linkage, no_plot=True)["leaves"][0] == 0
    for k in range(1, 20):
        ours, theirs = tree.cut(k)[tree.indices], fcluster(linkage, k, "maxclust")
        assert len(set(zip(ours, theirs, strict=True))) == len(set(theirs)) == k
