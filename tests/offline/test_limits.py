"""`medians` under a planner's limits, against brute force and SciPy's linear programs."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import streamclust as sc
from streamclust.offline import problem
from streamclust.offline.limits.transport import transport
from tests.streams import METRICS, blobs, distances

GRID = 30.0 * np.array([(x, y) for x in range(3) for y in range(2)])


def brute_force(costs, weights, k, capacities, max_distance, outliers):
    """Try every assignment of the customers to a site, or to none."""
    customers, sites = costs.shape
    labels = np.array(list(itertools.product(range(sites + 1), repeat=customers)))
    loads = np.stack([(labels == site) @ weights for site in range(sites + 1)], axis=1)
    apart = np.column_stack([costs, np.zeros(customers)])[np.arange(customers), labels]
    fits = (loads <= [*capacities, outliers * weights.sum()]).all(axis=1)
    fits &= (apart.max(axis=1) <= max_distance) & ((loads[:, :-1] > 0).sum(axis=1) <= k)
    return (apart @ weights)[fits].min(initial=np.inf)


def check(
    best, points, weights, metric="euclidean", capacity=np.inf, max_distance=np.inf, outliers=0
):
    rows = np.flatnonzero(best.labels >= 0)
    apart = distances(points, best.centers, metric)[rows, best.labels[rows]]
    loads = np.bincount(best.labels[rows], weights[rows], len(best.centers))
    assert best.weights == pytest.approx(loads)
    assert best.cost == pytest.approx(apart @ weights[rows])
    assert loads.max() <= capacity * (1 + 1e-9)
    assert apart.max() <= max_distance * (1 + 1e-9)
    assert loads.sum() >= (1 - outliers) * weights.sum() * (1 - 1e-9)


@pytest.mark.parametrize("has_outliers", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_flow_is_the_optimum_of_the_linear_program(seed, has_outliers):
    random = np.random.default_rng(seed)
    costs, weights = random.integers(9, size=(40, 6)).astype(float), random.uniform(0, 3, 40)
    costs[:, -1] *= not has_outliers
    capacities = random.dirichlet(np.ones(6)) * weights.sum() * 1.05
    each, loads = np.kron(np.eye(40), np.ones(6)), np.kron(np.ones(40), np.eye(6))
    flow = transport(costs, weights, capacities, has_outliers)
    assert flow.cost == pytest.approx(linprog(costs.ravel(), loads, capacities, each, weights).fun)
    assert (flow.amounts.sum(axis=1) <= capacities + 1e-9).all()
    assert transport(costs, weights, capacities / 2, has_outliers).cost == np.inf


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_any_combination_of_limits_gives_the_brute_force_optimum_or_an_error(seed, exact):
    random = np.random.default_rng(seed)
    costs, weights = random.uniform(0, 10, (7, 4)), random.uniform(1, 4, 7)
    capacities = random.uniform(0.4, 0.7, 4) * weights.sum() if seed % 2 else None
    reach, share = (7.0 if seed & 2 else None), (0.2 if seed & 4 else 0.0)
    held = np.full(4, np.inf) if capacities is None else capacities
    least = brute_force(costs, weights, 2, held, reach or np.inf, share)
    instance = sc.Instance.from_matrix(costs, weights)
    limits = {"capacity": capacities, "max_distance": reach, "outliers": share, "exact": exact}
    if least == np.inf:
        with pytest.raises(sc.SettingsError):
            sc.medians(instance, 2, **limits)
    else:
        assert (
            least * (1 - 1e-9)
            <= sc.medians(instance, 2, **limits).cost
            <= least * (1 + 1e-9 if exact else 1.1)
        )


@pytest.mark.parametrize("metric", METRICS)
def test_free_centres_meet_all_the_limits_at_once(metric):
    points, weights = blobs(1, 150), np.random.default_rng(1).uniform(0.5, 2, 150)
    reach = np.quantile(distances(points, points, metric), 0.35)
    limits = {"capacity": weights.sum() / 7, "max_distance": reach, "outliers": 0.03}
    best = sc.medians(sc.Instance.from_points(points, weights, metric), 9, **limits)
    check(best, points, weights, metric, **limits)


@pytest.mark.parametrize("limits", [{"capacity": 900}, {"max_distance": 5}, {"outliers": 0.01}])
def test_the_limits_hold_for_every_point_of_a_file_that_is_gathered(monkeypatch, limits):
    monkeypatch.setattr(problem, "MAX_PAIRS", 1_000_000)
    monkeypatch.setattr(problem, "SUMMARY_SIZE", 64)
    monkeypatch.setattr("streamclust.offline.limits.request.MOST_GROUPS", 900)
    points = blobs(2, 10_000, centers=3)
    best = sc.medians(
        sc.Instance.from_points(points), None if "max_distance" in limits else 12, **limits
    )
    check(best, points, np.ones(10_000), **limits)


def test_without_k_the_fewest_centres_are_found_where_greedy_takes_more():
    """The middle site reaches most, but only the outer two reach everyone."""
    line = sc.Instance.from_points(
        [[0], [3], [3.1], [4.9], [5], [8]], candidates=[[1.6], [4], [6.4]]
    )
    assert sorted(sc.medians(line, None, max_distance=1.6).indices) == [0, 2]


def test_equal_points_are_shared_out_and_a_micro_cluster_is_split():
    points, model = np.array([[0.0, 0]] * 90 + [[9, 0]] * 10), sc.IncrementalKMedian(2)
    model.update(points)
    for instance in (sc.Instance.from_points(points), model.summary()):
        best = sc.medians(instance, 4, capacity=30)
        assert (best.cost, best.weights.tolist()) == (0, [30, 30, 30, 10])


@pytest.mark.parametrize("k", [6, "auto"])
def test_with_far_noise_every_true_centre_is_found(k):
    random = np.random.default_rng(0)
    points = random.normal(GRID[np.arange(1200) % 6])
    points[:30] = random.uniform(-1e5, 1e5, (30, 2))
    best = sc.medians(sc.Instance.from_points(points), k, outliers=0.025)
    assert len(best.centers) == 6
    assert distances(GRID, best.centers, "euclidean").min(axis=1).max() < 0.3
    assert np.flatnonzero(best.labels < 0).tolist() == list(range(30))


def test_auto_takes_the_clusters_and_names_the_runners_up(caplog):
    points = np.random.default_rng(0).normal(GRID[np.arange(600) % 6])
    best = sc.medians(instance := sc.Instance.from_points(points), "auto", max_k=15)
    assert (len(best.centers), next(iter(best.silhouettes)), len(best.silhouettes)) == (6, 6, 4)
    assert not caplog.text
    assert len(sc.medians(instance, "auto", max_k=15, capacity=80).centers) >= 8
    sc.medians(instance, "auto", max_k=2)
    assert "larger one may be better" in caplog.text


def test_for_a_summary_the_spread_of_its_micro_clusters_is_told(caplog):
    model = sc.IncrementalKMedian(3, summary_size=32)
    model.update(blobs(0, 2000))
    sc.medians(model.summary(), None, max_distance=20)
    assert "from their micro-cluster on average" in caplog.text


@pytest.mark.parametrize(
    ("k", "limits", "message"),
    [
        (5, {"capacity": 100}, "5 centres of 100 hold 500, and the demand is 640. Use at least 7."),
        (8, {"capacity": 79}, "weighs 80, and no centre holds more than 79"),
        (6, {"capacity": 120}, "6 centres were not found to meet the limits, but 8 do"),
        (2, {"max_distance": 1}, "2 centres cannot reach every point within 1. It takes 3"),
        (2, {"capacity": [1, 2]}, "Without candidates"),
        (None, {}, "Give k"),
        (2, {"max_k": 5}, "max_k goes with"),
        ("many", {}, "whole number"),
        *((2, {name: -1}, name) for name in ("capacity", "max_distance", "outliers")),
    ],
)
def test_a_request_that_cannot_be_met_says_why_and_what_would_do(k, limits, message):
    with pytest.raises(sc.SettingsError, match=message):
        sc.medians(sc.Instance.from_points(np.arange(8)[:, None], np.full(8, 80)), k, **limits)


def test_demand_that_no_candidate_reaches_names_the_distance_that_would():
    with pytest.raises(sc.SettingsError, match="max_distance of 7"):
        sc.medians(sc.Instance.from_points([[0], [9]], candidates=[[2]]), None, max_distance=3)


def test_a_count_that_is_not_proven_to_be_the_fewest_is_said_to_be_so(caplog):
    instance = sc.Instance.from_points(np.arange(8)[:, None], np.full(8, 80))
    assert len(sc.medians(instance, None, max_distance=1).weights) == 3
    assert not caplog.text
    assert len(sc.medians(instance, None, capacity=120).weights) == 8
    assert "only 6 are proven" in caplog.text
