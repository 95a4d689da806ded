import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from river import anomaly, checks, datasets, feature_extraction, metrics, preprocessing
from river.checks import common

import streamclust as sc
from streamclust import river as adapters
from streamclust.river import FacilityLocation, KMedian, ThresholdClustering
from tests.streams import blobs

POINTS = blobs(1, 3000, width=3)
RECORDS = [dict(zip("abc", point, strict=True)) for point in POINTS.tolist()]
DATA_CHECKS = [
    check
    for name, check in vars(common).items()
    if name.startswith("check_") and "dataset" in check.__code__.co_varnames[:2]
    if not any(word in name for word in ("debug", "transform", "proba"))
]


@pytest.fixture(params=[KMedian, FacilityLocation])
def model(request):
    return request.param()


def learnt(model, records):
    for record in records:
        model.learn_one(record)
    return model


@pytest.mark.filterwarnings("ignore:.*(radius|similarity):UserWarning")
def test_threshold_clustering_passes_rivers_checks():
    checks.check_estimator(ThresholdClustering())
    for check in DATA_CHECKS:
        check(ThresholdClustering(), list(datasets.Phishing().take(60)))


def test_threshold_clustering_gives_the_operators_events_and_labels():
    settings = {"radius": 8.0, "min_size": 5, "metric": "manhattan", "half_life": 900, "seed": 2}
    model, plain = ThresholdClustering(**settings), sc.ThresholdClustering(**settings)
    assert model.predict_one(RECORDS[0]) == -1
    assert (model.learn_one(RECORDS[0]), model.predict_one(RECORDS[0])) == (None, -1)
    assert learnt(model, RECORDS[1:]).take_events() == plain.update(POINTS).events != []
    assert list(map(model.predict_one, RECORDS[-99:])) == plain.predict(POINTS[-99:]).tolist()


@pytest.mark.parametrize("settings", [{"radius": 0.75}, {"similarity": 0.8}])
def test_an_unseen_feature_counts_towards_the_radius(settings):
    model = learnt(ThresholdClustering(**settings), [{"card": 1}])
    assert [model.predict_one({"card": 1, "new": x}) for x in (0.74, 0.76)] == [0, -1]
    model.learn_one({"new": 1})
    assert model.centers == {0: {"card": 1, "new": 0}, 1: {"card": 0, "new": 1}}


def test_rivers_estimator_checks(model):
    checks.check_estimator(model)
    assert "euclidean" in repr(model)


@pytest.mark.parametrize("check", DATA_CHECKS, ids=lambda check: check.__name__)
@pytest.mark.slow
def test_rivers_data_checks(model, check):
    check(model, list(datasets.Phishing().take(200)))


def test_one_by_one_in_frames_and_between_questions_all_give_the_trackers_events():
    one, many, asked = learnt(KMedian(4), RECORDS), KMedian(4), KMedian(4)
    many.learn_many(pd.DataFrame(RECORDS)[["c", "a", "b"]])
    for record in RECORDS:
        asked.predict_one(record)
        asked.learn_one(dict(reversed(record.items())))
    twins = [pickle.loads(pickle.dumps(one)), copy.deepcopy(one)]
    expected = sc.TrackingKMedian(4).update(POINTS).events
    for each in (one, many, asked, *twins):
        assert each.take_events() == expected
        assert each.take_events() == []
        assert list(each.centers) == [0, 1, 2, 3]
        assert [each.predict_one(center) for center in each.centers.values()] == [0, 1, 2, 3]
    assert set(many.predict_many(pd.DataFrame(RECORDS[-200:]))) == {0, 1, 2, 3}


def test_late_and_missing_features_count_as_zero():
    points = np.tile(POINTS, 3)[:500] * (np.arange(500)[:, None] >= 40 * np.arange(9))
    model = learnt(
        KMedian(4), [{at: x for at, x in enumerate(row) if x} for row in points.tolist()]
    )
    (dense := sc.TrackingKMedian(4)).update(points)
    found = sorted(list(center.values()) for center in model.centers.values())
    assert np.array(found) == pytest.approx(np.array(sorted(dense.clusters().centers.tolist())))


def test_features_past_the_limit_share_columns(monkeypatch):
    monkeypatch.setattr(adapters, "MAX_DIMENSIONS", 8)
    model = learnt(KMedian(2), [{f"word{at}": 1, "side": 99 * (at % 2)} for at in range(40)])
    assert len(model.features) == 8
    assert model.predict_one({"side": 99, "new": 1}) != model.predict_one({"side": 0})


@pytest.mark.parametrize("bad", [{"a": np.nan}, {"a": "text"}, {"a": None}, {"z": np.inf}])
def test_a_bad_point_raises_at_once_and_changes_nothing(model, bad):
    twin = copy.deepcopy(learnt(model, RECORDS[:50]))
    with pytest.raises(ValueError, match="Row 0"):
        model.learn_one(RECORDS[0] | bad)
    with pytest.raises(ValueError, match="weight"):
        model.learn_one(RECORDS[0], w=-1)
    assert (model.centers, model.take_events()) == (twin.centers, twin.take_events())


def test_weights_count_and_haversine_goes_by_name():
    model = KMedian(1, metric="haversine")
    for lon, weight in ((10, 1), (20, 1), (30, 9)):
        model.learn_one({"lon": lon, "trip": "x", "lat": 0}, w=weight)
    assert model.centers == {0: pytest.approx({"lat": 0, "lon": 30}, abs=1)}


def test_it_works_after_a_scaler_and_with_the_silhouette():
    pipeline, silhouette = (
        preprocessing.StandardScaler() | (model := KMedian(6)),
        metrics.Silhouette(),
    )
    for record in RECORDS:
        pipeline.learn_one(record)
        scaled = pipeline["StandardScaler"].transform_one(record)
        if len(model.centers) > 1:  # Before river 0.24, Silhouette raises on a single centre.
            silhouette.update(scaled, pipeline.predict_one(record), model.centers)
    assert 0 < silhouette.get() < 0.2


def test_it_finds_topics_after_tfidf():
    texts = ["goal match league", "rain storm wind", "match goal coach", "storm rain frost"] * 20
    pipeline = learnt(feature_extraction.TFIDF() | KMedian(2, metric="cosine"), texts)
    sport, weather = pipeline.predict_one("league goal"), pipeline.predict_one("frost and wind")
    assert {sport, weather} == {0, 1}
    assert pipeline.predict_one("unheard words") == 0


def test_the_anomaly_detector_passes_rivers_checks_and_gives_the_scores_on_arrival():
    data = list(datasets.Phishing().take(100))
    for check in checks.yield_checks(adapters.AnomalyDetector()):
        if "dataset" in getattr(check, "keywords", {}):  # river's own must be downloaded.
            if check.func.__name__ != "check_roc_auc":
                check.func(adapters.AnomalyDetector(), data)
        else:
            check(adapters.AnomalyDetector())
    detector, scores = adapters.AnomalyDetector(4), []
    for record in RECORDS[:800]:
        scores.append(detector.score_one(record))
        detector.learn_one(record)
    on_arrival = sc.IncrementalKMedian(4).update(POINTS[:800], scores=True).scores.tolist()
    assert scores == [0] * 250 + on_arrival[250:]


@pytest.mark.parametrize("kind", [anomaly.QuantileFilter, anomaly.ThresholdFilter])
def test_a_filter_flags_about_its_share_of_a_steady_stream(kind):
    guard, flags = kind(adapters.AnomalyDetector(), 0.95), []
    for x, y in np.random.default_rng(0).normal(size=(5000, 2)).tolist():
        flags.append(guard.classify(guard.score_one({"x": x, "y": y})))
        guard.learn_one({"x": x, "y": y})
    assert 0.025 < np.mean(flags[2500:]) < 0.08
