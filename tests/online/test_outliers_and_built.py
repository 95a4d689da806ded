import datetime

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import streamclust as sc
from tests.streams import METRICS, Consumer, blobs, feed

TRUE = np.array([[0.0, 0], [20, 0], [0, 20]])
MODELS = {
    "exactly k": lambda **more: sc.IncrementalKMedian(3, max_clusters=3, **more),
    "k-median": lambda **more: sc.IncrementalKMedian(3, **more),
    "facilities": lambda **more: sc.IncrementalFacilityLocation(1500.0, **more),
    "tracker": lambda **more: sc.TrackingKMedian(3, **more),
}
each_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)


def three_clusters(seed, count):
    random = np.random.default_rng(seed)
    classes = random.integers(3, size=count)
    return random.normal(TRUE[classes]), classes


def check_contract(model, events, cap=None):
    consumer = Consumer(cap)
    for event in events:
        consumer.apply(event.to_dict())
    assert list(consumer.centers) == model.clusters().ids.tolist()
    np.testing.assert_allclose(list(consumer.centers.values()), model.clusters().centers)


@each_model
@pytest.mark.parametrize("rows", [[0, 1, 2], [5, 40, 90], [1000, 1500, 2990]])
@pytest.mark.parametrize("far", [500, 1e9])
def test_three_strays_take_no_cluster_wherever_they_come(make, rows, far):
    points, model = three_clusters(0, 3000)[0], make(outliers=0.01)
    points[rows] = far * np.array([[1, 1], [-1, 1], [1, -1]])
    step = model.update(points)
    check_contract(model, step.events)
    assert np.abs(model.clusters().centers).max() < 30
    assert model.predict(TRUE, return_distance=True)[1].max() < 3
    assert rows[0] < 1000 or step.labels[rows].tolist() == [-1, -1, -1]
    assert (model.resolve(step.labels)[step.labels < 0] == -1).all()
    assert np.abs(model.summary().points).max() < 30


@pytest.mark.parametrize("make", [MODELS["exactly k"], MODELS["tracker"]])
@pytest.mark.parametrize("half_life", [None, 2000])
def test_far_noise_is_labelled_and_the_true_clusters_are_found(make, half_life):
    (points, classes), random = three_clusters(1, 20_000), np.random.default_rng(1)
    is_noise, model = random.random(20_000) < 0.01, make(outliers=0.02, half_life=half_life)
    points[is_noise], classes[is_noise] = random.uniform(-500, 500, (is_noise.sum(), 2)), -1
    labels = model.resolve(model.update(points).labels)
    assert adjusted_rand_score(classes, labels) > 0.98
    assert (labels[is_noise] == -1).mean() > 0.9


@each_model
def test_no_more_than_the_share_is_ever_left_out(make):
    (points, _), random = three_clusters(2, 8000), np.random.default_rng(2)
    points[::10], weights = random.uniform(-1e4, 1e4, (800, 2)), random.uniform(0, 2, 8000)
    model = make(outliers=0.02)
    is_out = model.update(points, weights).labels == -1
    assert is_out.any()
    assert (np.cumsum(weights * is_out) <= 0.02 * np.cumsum(weights) * (1 + 1e-9)).all()
    assert model.clusters().weights.sum() == pytest.approx(weights[~is_out].sum())


@each_model
def test_a_tight_hot_spot_gets_its_cluster_among_the_noise(make):
    (points, _), random, model = (
        three_clusters(3, 30_000),
        np.random.default_rng(3),
        make(outliers=0.05),
    )
    points[::100] = random.uniform(-5000, 5000, (300, 2))
    points[20_001::50] = random.normal(2000, 0.5, (200, 2))
    labels = model.update(points).labels
    assert model.predict([[2000, 2000]], return_distance=True)[1] < 2
    assert (labels[20_001::50] == -1).sum() < 10


@each_model
@pytest.mark.parametrize("metric", METRICS)
def test_noise_and_built_centres_depend_on_no_batch_or_restart(make, metric):
    points = blobs(4, 4000)
    points[::70] = np.random.default_rng(4).uniform(-89, 89, (58, 2))
    whole, cut = (make(outliers=0.03, built=[[1, 2]], metric=metric, half_life=900) for _ in "ab")
    labels, events = feed(whole, points, len(points))
    check_contract(whole, events)
    parts = []
    for part in np.array_split(points, 9):
        cut = sc.from_bytes(cut.to_bytes())
        parts.append(feed(cut, part, 61))
    assert np.concatenate([part[0] for part in parts]).tolist() == labels.tolist()
    assert [event for part in parts for event in part[1]] == events
    assert cut.to_bytes() == whole.to_bytes()


@each_model
@pytest.mark.parametrize("more", [{}, {"half_life": 100}, {"outliers": 0.02}])
def test_built_centres_have_the_first_ids_and_stay_for_good(make, more):
    built, model = [[900.0, 900.0], [1.0, 0.5]], make(built=[[900, 900], [1, 0.5]], **more)
    assert model.predict([[0, 0]]).tolist() == [1]
    assert model.clusters().centers.tolist() == model.describe().centers.tolist() == built
    events = model.update(np.vstack([three_clusters(5, 4000)[0], blobs(5, 4000) - 200])).events
    check_contract(model, events, model.settings.get("max_clusters", model.settings.get("k")))
    own = [(event.type, event.index) for event in events if event.cluster in (0, 1)]
    assert own == [("open", 0), ("open", 0)]
    assert model.clusters().centers[:2].tolist() == built
    assert model.predict([[-200, -200]]) > 1


@pytest.mark.parametrize("make", [MODELS["exactly k"], MODELS["tracker"]])
def test_if_all_k_are_built_nothing_else_opens(make):
    model = make(built=TRUE, half_life=200, outliers=0.01)
    assert len(model.update(blobs(6, 3000)).events) == 3


def test_every_key_has_the_built_centres_even_after_a_long_silence():
    model = sc.TrackingKMedian(2, built=[[5, 5]], half_life=datetime.timedelta(seconds=1))
    keyed = sc.Keyed(model)
    step = keyed.update(blobs(0, 100), ["a", *"bc" * 49, "b"], times=np.arange(100))
    assert "close" not in {event.type for event in step.events}
    assert [keyed[key].clusters().centers[0].tolist() for key in "abc"] == [[5, 5]] * 3


def test_built_centres_fix_the_columns():
    model = sc.IncrementalKMedian(2, built=pd.DataFrame({"x": [1], "y": [9]}))
    assert model.update(pd.DataFrame({"y": [9], "x": [1]})).distances.tolist() == [0]
    with pytest.raises(sc.InputError, match="3 coordinates"):
        sc.IncrementalKMedian(2, built=[[0, 0]]).update([[1, 2, 3]])


@pytest.mark.parametrize(
    "wrong",
    [
        *({"outliers": value} for value in (-0.1, 1, np.nan, "0.1", True, None)),
        *({"built": value} for value in ([[0, 0], [0, 0]], [[np.nan, 0]], [1, 2], np.eye(4), "a")),
        {"built": [[95, 0]], "metric": "haversine"},
        {"preset": "paper", "outliers": 0.01},
        {"preset": "paper", "built": [[0, 0]]},
    ],
)
def test_a_wrong_setting_is_refused(wrong):
    with pytest.raises(sc.SettingsError):
        sc.IncrementalKMedian(3, **wrong)
