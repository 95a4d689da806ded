"""The promises that every operator keeps, in every setting."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamclust as sc
from tests.streams import METRICS, Consumer, blobs, distances, feed

# The small summaries fill, give sites up and sample within a few hundred points.
OPERATORS = {
    "k-median": lambda **s: sc.IncrementalKMedian(3, **s),
    "k-median, small summary": lambda **s: sc.IncrementalKMedian(3, summary_size=16, **s),
    "k-median, no summary": lambda **s: sc.IncrementalKMedian(3, summary_size=None, **s),
    "k-median, tight cap": lambda **s: sc.IncrementalKMedian(3, max_clusters=3, **s),
    "k-median, randomized": lambda **s: sc.IncrementalKMedian(3, bidder="randomized", **s),
    "theorem 2": lambda **s: sc.IncrementalKMedian(1, preset="paper", summary_size=None, **s),
    "theorem 3": lambda **s: sc.IncrementalKMedian(1, preset="paper", max_points=600, **s),
    "facilities": lambda **s: sc.IncrementalFacilityLocation(200.0, summary_size=100, **s),
    "k-median, forgetting": lambda **s: sc.IncrementalKMedian(
        3, summary_size=32, half_life=20, **s
    ),
    "facilities, forgetting": lambda **s: sc.IncrementalFacilityLocation(50.0, half_life=20, **s),
    "tracking": lambda **s: sc.TrackingKMedian(3, **s),
    "tracking, forgetting": lambda **s: sc.TrackingKMedian(3, summary_size=32, half_life=20, **s),
    "theorem 1": lambda **s: sc.IncrementalFacilityLocation(20.0, preset="paper", **s),
}


@pytest.fixture(params=OPERATORS.values(), ids=OPERATORS)
def operator(request):
    return request.param


@pytest.fixture
def points():
    return blobs(1, 600)


@pytest.mark.parametrize("metric", METRICS)
def test_batch_size_changes_neither_events_nor_labels_nor_bytes(operator, metric, points):
    weights = np.random.default_rng(2).choice([0, 0.5, 1, 7], len(points))
    results = []
    for size in (1, 7, len(points)):
        model = operator(metric=metric)
        labels, events = feed(model, points, size, weights)
        results.append((labels.tolist(), events, model.to_bytes()))
    assert results[0] == results[1] == results[2]


def test_batch_size_changes_nothing_on_a_long_stream():
    points = blobs(3, 120_000, width=5, centers=30)
    models = [sc.IncrementalKMedian(10) for _ in range(2)]
    first, second = feed(models[0], points, 4096), feed(models[1], points, 997)
    assert (first[0] == second[0]).all()
    assert first[1] == second[1]
    assert models[0].to_bytes() == models[1].to_bytes()


@pytest.mark.parametrize("metric", METRICS)
def test_applying_the_events_rebuilds_the_clusters(operator, metric, points):
    model = operator(metric=metric)
    consumer = Consumer(model.settings.get("max_clusters"))
    for batch in np.split(points, 20):
        for event in model.update(batch).events:
            consumer.apply(event.to_dict())
        clusters = model.clusters()
        assert consumer.closed
        assert list(consumer.centers) == clusters.ids.tolist()
        assert list(consumer.centers.values()) == clusters.centers.tolist()


def test_points_that_once_shared_a_cluster_always_do(operator, points):
    model, labels, before = operator(), [], []
    for point in points:
        step = model.update([point])
        assert step.labels[0] in model.clusters().ids
        labels.append(step.labels[0])
        now = model.resolve(labels).tolist()
        assert len(set(zip(before, now, strict=False))) == len(set(before))
        before = now


def test_weights_are_those_of_the_members(operator, points):
    weights = np.random.default_rng(4).integers(1, 9, len(points)).astype(float)
    model = operator()
    step = model.update(points, weights)
    clusters, held = model.clusters(), model.resolve(step.labels)
    weights *= 0.5 ** (np.arange(len(points))[::-1] / (model.settings["half_life"] or np.inf))
    members = np.array([weights[held == i].sum() for i in clusters.ids])
    if not isinstance(model, sc.TrackingKMedian):  # whose points may part
        assert clusters.weights == pytest.approx(members, rel=1e-12)
    assert clusters.weights.sum() == pytest.approx(members.sum())
    assert model.summary().weights.sum() == pytest.approx(members.sum(), rel=0.01)


@pytest.mark.slow
def test_a_checkpoint_after_every_point_changes_nothing(operator, points):
    straight, restored, events = operator(), operator(), []
    for point in points:
        restored = sc.from_bytes(restored.to_bytes())
        events += restored.update([point]).events
    assert events == straight.update(points).events
    assert restored.to_bytes() == straight.to_bytes()


@pytest.mark.parametrize("metric", METRICS)
def test_a_checkpoint_changes_nothing_in_any_metric(operator, metric, points):
    straight, restored, events = operator(metric=metric), operator(metric=metric), []
    for batch in np.split(points, 6):
        restored = sc.from_bytes(restored.to_bytes())
        events += restored.update(batch).events
    assert events == straight.update(points).events
    assert restored.to_bytes() == straight.to_bytes()


def test_pickles_and_copies_carry_on_alone(operator, points):
    model = operator()
    model.update(points[:300])
    twins = [pickle.loads(pickle.dumps(model)), copy.deepcopy(model)]
    expected = model.update(points[300:]).events
    assert [twin.update(points[300:]).events for twin in twins] == [expected, expected]


def test_queries_change_nothing(operator, points):
    quiet, asked = operator(), operator()
    quiet.update(points)
    for batch in np.split(points, 30):
        asked.predict(batch)
        asked.resolve(asked.update(batch).labels)
        asked.summary()
        asked.clusters().centers[:] = 0
    assert asked.to_bytes() == quiet.to_bytes()


@pytest.mark.parametrize("metric", METRICS)
def test_predict_gives_the_nearest_centre(operator, metric, points):
    model = operator(metric=metric)
    model.update(points)
    clusters, probes = model.clusters(), blobs(5, 200)
    nearest = distances(probes, clusters.centers, metric).argmin(axis=1)
    assert (model.predict(probes) == clusters.ids[nearest]).all()


def test_a_point_of_weight_zero_is_only_labelled(operator, points):
    plain, padded = operator(), operator()
    plain.update(points)
    for point, ghost in zip(points, blobs(6, len(points)), strict=True):
        expected = padded.predict([ghost])[0]
        assert padded.update([ghost, point], [0, 1]).labels[0] == expected
    assert padded.points == 2 * plain.points
    assert (padded.clusters().centers == plain.clusters().centers).all()
    assert (padded.clusters().weights == plain.clusters().weights).all()


def test_predicting_before_learning(operator):
    model = operator()
    assert model.predict([[1, 2], [3, 4]]).tolist() == [-1, -1]
    assert len(model.clusters()) == len(model.summary().points) == 0
    assert model.update([]).events == []
    assert model.resolve([]).tolist() == []


def test_a_query_after_one_point(operator):
    model = operator(metric="haversine")
    model.update([[40.7637, -73.96]])
    assert model.clusters().centers.tolist() == [[40.7637, -73.96]]
    assert model.summary().points.tolist() == [[40.7637, -73.96]]
    assert model.predict([[0, 0]]).tolist() == [0]


def test_identical_points_share_one_cluster_and_do_not_spoil_what_follows(operator, points):
    model = operator()
    step = model.update(np.full((10_000, 2), 500.0))
    assert [event.type for event in step.events] == ["open"]
    model.update(points)
    assert distances(points, model.clusters().centers, "euclidean").min(axis=1).mean() < 60


@pytest.mark.parametrize("preset", ["tuned", "paper"])
def test_fewer_distinct_points_than_k(preset):
    model = sc.IncrementalKMedian(20, preset=preset)
    model.update(np.tile([[0.0, 0], [1, 0], [0, 1]], (50_000, 1)))
    assert model.clusters().centers.tolist() == [[0, 0], [1, 0], [0, 1]]
    assert model.summary().weights.tolist() == [50_000] * 3


@pytest.mark.parametrize(
    ("bad", "weight", "cause"),
    [
        ([np.nan, 0], 1, "Row 1: coordinate 0 is NaN"),
        ([0, -np.inf], 1, "Row 1: coordinate 1 is infinite"),
        ([1e308, 0], 1, "Row 1: .* too large"),
        ([0, 0], -1, "Row 1: weight -1"),
        ([0, 0], np.nan, "Row 1: weight nan"),
        ([0, 0, 0], 1, "Row 1: the point has 3 coordinates"),
        (["north", 0], 1, "Row 1: .* not a list of real numbers"),
        ([1j, 0], 1, "Row 1: .* not a list of real numbers"),
    ],
)
def test_a_bad_point_is_named_and_changes_nothing(operator, points, bad, weight, cause):
    model = operator()
    model.update(points[:50])
    before = model.to_bytes()
    with pytest.raises(ValueError, match=cause):
        model.update([[900, 900], bad], [1, weight])
    assert model.to_bytes() == before


def test_a_change_of_width_is_refused_but_a_failed_first_call_fixes_none(operator):
    model = operator()
    with pytest.raises(ValueError, match="NaN"):
        model.update([[1, 2, np.nan]])
    model.update([[1, 2]])
    for call in (model.update, model.predict):
        with pytest.raises(ValueError, match="3 coordinates, and earlier ones had 2"):
            call([[1, 2, 3]])


def test_any_layout_and_type_of_array_gives_the_same_result(operator, points):
    whole = points.round()
    locked = whole.copy()
    locked.flags.writeable = False
    forms = [
        whole.tolist(),
        whole.astype("f4"),
        whole.astype(int),
        np.asfortranarray(whole),
        locked,
    ]
    expected = operator().update(whole).events
    assert all(operator().update(form).events == expected for form in forms)


magnitudes = st.sampled_from([0.0, 1.0, -1.0, 1e-300, 1e-160, 1e-9, 3.0, 1e9, 1e100, -1e100])


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    name=st.sampled_from(list(OPERATORS)),
    metric=st.sampled_from(["euclidean", "manhattan", "sqeuclidean"]),
    rows=st.lists(
        st.tuples(magnitudes, magnitudes, st.sampled_from([0, 5e-324, 1e-30, 1, 1e50])),
        min_size=40,
        max_size=150,
    ),
)
def test_extreme_magnitudes_keep_every_number_finite(name, metric, rows):
    model, table = OPERATORS[name](metric=metric), np.array(rows)
    consumer = Consumer(model.settings.get("max_clusters"))
    for event in model.update(table[:, :2], table[:, 2]).events:
        consumer.apply(event.to_dict())
        assert np.isfinite([event.bound or 0, event.weight or 0, *(event.center or ())]).all()
    assert model.clusters().weights.sum() == pytest.approx(table[:, 2].sum())
    assert np.isfinite(model.summary().points).all()
    assert np.isfinite(model.summary().weights).all()
