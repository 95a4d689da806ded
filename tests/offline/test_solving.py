import itertools
import logging

import numpy as np
import pytest
from scipy.optimize import minimize

import streamclust as sc
from streamclust.offline import problem
from tests.streams import METRICS, best_cost, blobs, distances


def cost_of(points, weights, centers, metric="euclidean"):
    return (weights * distances(points, centers, metric).min(axis=1)).sum()


def best_total(costs, opening):
    sites = range(len(opening))
    sets = (list(s) for size in sites for s in itertools.combinations(sites, size + 1))
    return min(costs[:, chosen].min(axis=1).sum() + opening[chosen].sum() for chosen in sets)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("k", [1, 3])
def test_medians_among_candidates_reach_the_brute_force_optimum(metric, exact, k):
    points, sites = blobs(1, 40), blobs(2, 12)
    weights = np.random.default_rng(3).choice([0, 0.01, 1, 50], 40)
    best = sc.medians(sc.Instance.from_points(points, weights, metric, sites), k, exact=exact)
    optimum = best_cost(distances(points, sites, metric) * weights[:, None], k)
    assert best.cost == pytest.approx(optimum)
    assert best.cost == pytest.approx(cost_of(points, weights, best.centers, metric))
    assert (best.centers == sites[best.indices]).all()
    assert 0.95 * optimum <= best.lower_bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_on_a_matrix_that_is_no_metric(seed):
    costs = np.random.default_rng(seed).integers(0, 50, (25, 11)).astype(float)
    best = sc.medians(sc.Instance.from_matrix(costs), 3)
    assert best.lower_bound <= best_cost(costs, 3) == best.cost
    assert costs[np.arange(25), best.indices[best.labels]].sum() == best.cost


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_facility_location_reaches_the_brute_force_optimum(seed, exact):
    random = np.random.default_rng(seed)
    costs, opening = random.uniform(0, 9, (20, 8)), random.uniform(0, 3**seed, 8) * (seed > 0)
    best = sc.facility_location(sc.Instance.from_matrix(costs, None, opening), exact=exact)
    assert best.cost == pytest.approx(best_total(costs, opening))
    assert best.lower_bound <= best_total(costs, opening) * (1 + 1e-9)


def test_of_two_candidates_in_one_place_the_cheaper_opens():
    instance = sc.Instance.from_points([[0], [1]], candidates=[[0], [0]], opening_costs=[9, 2])
    assert sc.facility_location(instance).indices.tolist() == [1]


def test_facilities_that_may_lie_anywhere_pay_one_price():
    corners = np.array([[0, 0], [0, 2], [2, 0], [2, 2]])
    best = sc.facility_location(sc.Instance.from_points([*corners, *corners + 100]), 10)
    assert best.cost == pytest.approx(20 + 8 * np.sqrt(2), rel=1e-5)


@pytest.mark.parametrize("metric", METRICS)
def test_one_free_centre_is_the_median_that_a_general_optimiser_finds(metric):
    points, weights = blobs(4, 60, 2 if metric == "haversine" else 3) + 20, np.arange(60.0)
    best = sc.medians(sc.Instance.from_points(points, weights, metric), 1)
    found = minimize(
        lambda center: cost_of(points, weights, center, metric),
        points.mean(axis=0),
        method="Powell",
    )
    assert best.cost == pytest.approx(cost_of(points, weights, best.centers, metric))
    assert best.cost <= found.fun * (1 + 1e-5)
    assert best.indices is best.lower_bound is None


@pytest.mark.parametrize("k", [1, 4, 5, 9])
def test_there_are_as_many_centres_as_asked_or_as_distinct_points(k):
    points = np.tile(blobs(5, 5), (30, 1))
    for instance in (
        sc.Instance.from_points(points),
        sc.Instance.from_points(points, candidates=points),
    ):
        for solve in (sc.medians, sc.nested_medians, sc.hierarchy):
            centers = solve(instance, k).centers
            assert len(centers) == len(np.unique(centers, axis=0)) == min(k, 5)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e9)])
def test_scale_and_shift_leave_the_cost_as_it_is(scale, shift):
    points = blobs(6, 300)
    moved = sc.medians(sc.Instance.from_points(points * scale + shift), 6).cost
    assert moved / scale == pytest.approx(sc.medians(sc.Instance.from_points(points), 6).cost, 1e-4)


@pytest.mark.parametrize("metric", METRICS)
def test_a_summary_answers_nearly_as_well_as_the_points(metric):
    points = blobs(7, 3000, 2 if metric == "haversine" else 6, centers=12)
    (model := sc.IncrementalKMedian(5, metric=metric, summary_size=300)).update(points)
    summary, before = model.summary(), model.to_bytes()
    answer, direct = (
        sc.medians(summary, 8),
        sc.medians(sc.Instance.from_points(points, None, metric), 8),
    )
    assert cost_of(points, 1, answer.centers, metric) <= 1.03 * direct.cost
    assert answer.cost == pytest.approx(direct.cost, rel=0.15)
    assert model.to_bytes() == before
    model.update(points + 1)
    assert sc.medians(summary, 8).cost == answer.cost


@pytest.mark.parametrize("sites", [60, 600])
def test_a_large_instance_is_gathered_and_its_bound_still_holds(monkeypatch, caplog, sites):
    points = blobs(8, 1500)
    instance = sc.Instance.from_points(points, candidates=points[:: 1500 // sites])
    direct = sc.medians(instance, 6)
    monkeypatch.setattr(problem, "MAX_PAIRS", 50_000)
    monkeypatch.setattr(problem, "SUMMARY_SIZE", 200)
    with caplog.at_level(logging.INFO):
        best, free = sc.medians(instance, 6), sc.medians(sc.Instance.from_points(points), 6)
    assert "summary" in caplog.text
    assert best.cost == pytest.approx(cost_of(points, 1, instance.candidates[best.indices]))
    assert 0.9 * direct.cost <= best.lower_bound <= direct.cost <= best.cost <= 1.02 * direct.cost
    assert free.cost == pytest.approx(cost_of(points, 1, free.centers))
    assert free.cost < direct.cost


def test_an_instance_does_not_follow_its_caller_s_arrays():
    points = blobs(9, 10)
    instance, first = sc.Instance.from_points(points), points[0].copy()
    points[0] = 0
    assert (instance.points[0] == first).all()
    assert not instance.points.flags.writeable


POINTS = sc.Instance.from_points(blobs(9, 400))
MISTAKES = {
    "at least 1": lambda: sc.medians(POINTS, 0),
    "max_k must": lambda: sc.hierarchy(POINTS, 2.5),
    "no demand": lambda: sc.medians(sc.IncrementalKMedian(2).summary(), 2),
    "Give an Instance": lambda: sc.nested_medians([[1, 2]], 1),
    r"costs\[1, 0\] is NaN": lambda: sc.Instance.from_matrix([[1], [np.nan]]),
    r"costs\[0, 1\] is negative": lambda: sc.Instance.from_matrix([[1, -2]]),
    "customers x facilities": lambda: sc.Instance.from_matrix([1, 2]),
    "weights must be 1 numbers": lambda: sc.Instance.from_matrix([[1, 2]], [1, 2]),
    "In the candidates": lambda: sc.Instance.from_points([[1, 2]], candidates=[[1, 2, 3]]),
    "Give opening_costs": lambda: sc.facility_location(POINTS),
    "needs candidates": lambda: sc.medians(POINTS, 2, exact=True),
    "at most 100,000": lambda: sc.medians(POINTS.with_candidates(POINTS.points), 2, exact=True),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_gets_its_cause(cause):
    with pytest.raises(sc.StreamclustError, match=cause):
        MISTAKES[cause]()
