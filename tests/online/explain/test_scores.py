import numpy as np
import pytest

import streamclust as sc
from tests.streams import METRICS, Consumer, blobs, distances

MODELS = {
    "k-median": lambda **more: sc.IncrementalKMedian(4, **more),
    "facilities": lambda **more: sc.IncrementalFacilityLocation(900.0, **more),
    "tracker": lambda **more: sc.TrackingKMedian(6, **more),
}
each_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    "make", [*MODELS.values(), lambda **more: sc.IncrementalKMedian(2, preset="paper", **more)]
)
def test_a_distance_is_to_the_centre_that_the_events_give_the_label(make, metric):
    points, weights = blobs(1, 600), np.arange(1, 601) % 9 > 0
    model, consumer = make(metric=metric), Consumer()
    step = model.update(points, weights)
    events, expected = [event.to_dict() for event in reversed(step.events)], []
    for index, (point, label) in enumerate(zip(points, step.labels, strict=True)):
        while events and events[-1]["index"] == index:
            consumer.apply(events.pop())
        expected.append(distances(point, consumer.centers[label], metric).item())
    assert step.scores is None
    np.testing.assert_allclose(step.distances, expected, rtol=1e-9, atol=1e-7)
    least = distances(points, model.clusters().centers, metric).min(axis=1)
    np.testing.assert_allclose(model.predict(points, return_distance=True)[1], least, atol=1e-7)


def test_distances_on_the_globe_are_exact_from_a_metre_to_the_antipode():
    east = np.append(np.geomspace(1e-5, 179, 400), 180)
    model = sc.TrackingKMedian(1, metric="haversine")
    model.update([[0, 0]])
    step = model.update(np.column_stack([0 * east, east]), np.zeros(len(east)))
    np.testing.assert_allclose(step.distances, np.radians(east) * 6371.0088, rtol=1e-10)


@each_model
@pytest.mark.parametrize("half_life", [None, 900])
def test_scores_depend_on_the_stream_alone_and_change_nothing(make, half_life):
    points, (plain, whole, cut) = blobs(2, 14_000), (make(half_life=half_life) for _ in range(3))
    expected = whole.update(points, scores=True)
    assert plain.update(points).events == expected.events
    assert plain.to_bytes() == whole.to_bytes()
    for at, rows in enumerate(np.split(np.arange(14_000), [1, 2, 50, *range(77, 14_000, 601)])):
        step = cut.update(points[rows], scores=at % 3 > 0)
        assert step.distances.tolist() == expected.distances[rows].tolist()
        assert step.scores is None or step.scores.tolist() == expected.scores[rows].tolist()
        cut = sc.from_bytes(cut.to_bytes()) if at % 2 else cut


@each_model
@pytest.mark.parametrize("half_life", [None, 5000])
def test_a_score_is_the_share_of_the_stream_that_is_more_typical(make, half_life):
    points, model = (
        np.random.default_rng(0).permutation(blobs(3, 60_000)),
        make(half_life=half_life),
    )
    for scores in (model.update(points, scores=True).scores, model.score(points)):
        assert np.quantile(scores, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.03)
        assert 0.005 < (scores > 0.99).mean() < 0.02


def test_outliers_with_a_cluster_of_their_own_are_still_unusual():
    random = np.random.default_rng(0)
    points, is_odd = random.normal(size=(20_000, 3)), random.random(20_000) < 0.005
    points[is_odd] = 50
    step = sc.IncrementalKMedian(10).update(points, scores=True)
    assert np.median(step.distances[is_odd]) == 0
    assert np.quantile(step.scores[is_odd], 0.1) > 0.98


def test_with_forgetting_the_old_normal_becomes_unusual():
    model, noise = (
        sc.IncrementalKMedian(3, half_life=500),
        np.random.default_rng(0).normal(size=(6000, 2)),
    )
    model.update(noise)
    assert model.score([[0, 0]]) < 0.6 < 0.99 < model.score([[40, 40]])
    model.update(noise + 40)
    assert model.score([[40, 40]]) < 0.6 < 0.99 < model.score([[0, 0]])


def test_each_key_is_scored_against_its_own_stream():
    points, keys = blobs(4, 3000), np.arange(3000) % 2
    step = sc.Keyed(sc.IncrementalKMedian(3)).update(points, keys, scores=True)
    alone = sc.IncrementalKMedian(3).update(points[1::2], scores=True)
    assert step.scores[1::2].tolist() == alone.scores.tolist()
    assert step.distances[1::2].tolist() == alone.distances.tolist()


@pytest.mark.parametrize("bad", [[[1, np.nan]], [[1, 2, 3]], [1, 2], [["a", 1]], [[95, 0]]])
def test_a_bad_point_gets_the_same_error_from_score_as_from_update(bad):
    model, errors = sc.IncrementalKMedian(2, metric="haversine"), []
    model.update([[0, 0]])
    for call in (model.update, model.score):
        with pytest.raises(sc.InputError) as raised:
            call(bad)
        errors.append(str(raised.value))
    assert errors[0] == errors[1]


def test_before_any_point_nothing_is_unusual_and_nothing_is_near():
    model = sc.IncrementalKMedian(2)
    assert model.score([[1, 2]]).tolist() == [0]
    assert np.concatenate(model.predict([[1, 2]], return_distance=True)).tolist() == [-1, np.inf]
    assert model.update([], scores=True).scores.size == model.score([]).size == 0
