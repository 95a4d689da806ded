import numpy as np
import pytest

import streamclust as sc
from tests.streams import METRICS, Consumer, blobs, distances


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("half_life", [None, 300])
def test_there_are_exactly_k_clusters_near_the_best_k(metric, half_life):
    points, consumer = blobs(1, 4000, centers=9), Consumer()
    model = sc.TrackingKMedian(5, metric=metric, half_life=half_life)
    for event in model.update(points).events:
        consumer.apply(event.to_dict())
        assert not event.last or len(consumer.centers) == min(5, event.index + 1)
        assert event.type in ("open", "move") or event.reason == "swap"
    weights = 0.5 ** (np.arange(4000)[::-1] / (half_life or np.inf))
    cost = (weights * distances(points, model.clusters().centers, metric).min(axis=1)).sum()
    assert cost <= 1.15 * sc.medians(sc.Instance.from_points(points, weights, metric), 5).cost


def test_a_centre_that_drifts_keeps_its_id():
    random, model = np.random.default_rng(0), sc.TrackingKMedian(2, half_life=200)
    points = random.normal(0, 1, (4000, 2)) + np.tile([[0, 0], [100, 0]], (2000, 1))
    points[:, 1] += np.linspace(0, 30, 4000)
    assert {event.type for event in model.update(points).events[2:]} == {"move"}
    assert model.clusters().centers == pytest.approx(np.array([[0, 28], [100, 28]]), abs=1.5)


def test_a_steady_stream_settles_and_a_higher_saving_changes_less():
    points = np.random.default_rng(0).permutation(blobs(2, 30_000, centers=12))
    eager, patient = (
        sc.TrackingKMedian(8, min_saving=share).update(points).events for share in (0.003, 0.2)
    )
    assert sum(event.type == "open" and event.index > 3000 for event in eager) <= 2
    assert len(patient) < len(eager)


def test_the_weights_are_those_of_the_nearest_points():
    points = blobs(3, 5000)
    (model := sc.TrackingKMedian(4)).update(points)
    live = model.clusters()
    assert live.weights == pytest.approx(
        [(model.predict(points) == id_).sum() for id_ in live.ids], 0.05
    )
