"""With no clusters to spare, and for the tracker: ids stay with their points, at a low cost."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import streamclust as sc
from tests.streams import METRICS, Consumer, blobs, feed, held_cost

GRID = 10.0 * np.array([(x, y) for x in range(5) for y in range(5)])


def gaussians(seed, count, spread=1.5, centers=GRID):
    random = np.random.default_rng(seed)
    classes = random.integers(len(centers), size=count)
    return random.normal(centers[classes], spread), classes


def opens(events):
    return sum(event.type == "open" for event in events)


@pytest.mark.parametrize("seed", range(3))
def test_exactly_k_clusters_cost_little_more_than_the_true_ones(seed):
    (points, classes), model = (
        gaussians(seed, 20_000, 2.5),
        sc.IncrementalKMedian(25, max_clusters=25),
    )
    step = model.update(points)
    least = np.linalg.norm(points[:, None] - GRID, axis=2).min(axis=1).sum()
    assert held_cost(model, points, step.labels) < 1.03 * least
    assert opens(step.events) <= 50 * np.log2(len(points))
    assert adjusted_rand_score(classes, model.resolve(step.labels)) > 0.8


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("half_life", [None, 800])
def test_reviews_keep_the_promises_in_any_batches(metric, half_life):
    points, consumer = blobs(1, 5000), Consumer(cap=4)
    whole, cut = (
        sc.IncrementalKMedian(4, max_clusters=4, metric=metric, half_life=half_life) for _ in "ab"
    )
    labels, events = feed(whole, points, len(points))
    for event in events:
        consumer.apply(event.to_dict())
    assert {"swap", "phase"} <= {event.reason for event in events}
    assert "move" not in {event.type for event in events}
    assert list(consumer.centers.values()) == whole.clusters().centers.tolist()
    first = feed(cut, points[:2001], 7)
    rest = feed(sc.from_bytes(cut.to_bytes()), points[2001:], 300)
    assert ([*first[0], *rest[0]], first[1] + rest[1]) == (labels.tolist(), events)


def test_in_many_dimensions_the_true_clusters_are_found():
    means = np.random.default_rng(0).normal(size=(30, 200))
    (points, classes), model = (
        gaussians(1, 6000, 1.6, means),
        sc.IncrementalKMedian(30, max_clusters=30),
    )
    model.update(points)
    assert adjusted_rand_score(classes, model.predict(points)) > 0.95


def test_on_sorted_input_the_tracker_keeps_each_id_on_its_cluster():
    points, classes = gaussians(0, 10_000, 1.0)
    order, model = np.argsort(classes, kind="stable"), sc.TrackingKMedian(25)
    step = model.update(points[order])
    assert adjusted_rand_score(classes[order], model.resolve(step.labels)) > 0.85
    places = {}
    for event in step.events:
        if event.type == "open":
            places[event.cluster] = event.center
        elif event.type == "move" and event.index > 1000:
            assert np.linalg.norm(np.subtract(event.center, places[event.cluster])) < 10


@pytest.mark.parametrize("seed", range(3))
def test_the_tracker_notices_a_hot_spot_soon_after_it_pays(seed):
    random, model = np.random.default_rng(seed), sc.TrackingKMedian(10, seed=seed)
    model.update(old := random.random((200_000, 2)))
    last_saving = sc.medians(model.summary(), 9).cost - sc.medians(model.summary(), 10).cost
    pays_after = int(last_saving / model.predict([[4, 4]], return_distance=True)[1][0])
    new = old[: 20 * 3 * pays_after].copy()
    new[::20] = random.normal(4, 0.01, new[::20].shape)
    model.update(new)
    assert model.predict([[4, 4]], return_distance=True)[1] < 0.1


def test_a_far_point_joins_the_trackers_cluster_that_it_opens():
    model = sc.TrackingKMedian(3)
    model.update(np.random.default_rng(0).normal(size=(5000, 2)))
    step = model.update([[1e6, 0]])
    assert step.distances.tolist() == [0]
    assert model.clusters().weights.sum() == pytest.approx(5001)


@pytest.mark.parametrize("cap", [None, 20])
def test_a_steady_stream_keeps_its_ids(cap):
    points, model = (
        gaussians(0, 120_000)[0],
        sc.IncrementalKMedian(20, max_clusters=cap, half_life=3000),
    )
    model.update(points[:60_000])
    assert opens(model.update(points[60_000:]).events) <= 10
