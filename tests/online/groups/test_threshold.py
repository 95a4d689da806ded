"""`ThresholdClustering` labels by the nearest centre that its events have given."""

import json
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

import streamclust as sc
from streamclust.online.groups import state
from tests.streams import METRICS, Consumer, blobs, distances, feed, write_csv

DAY = timedelta(days=1)
RADII = {"haversine": 250.0, "cosine": 0.05, "sqeuclidean": 6.0}


@pytest.mark.parametrize("min_size", [1, 4])
@pytest.mark.parametrize(
    ("metric", "width"),
    [*((m, 2) for m in METRICS), ("euclidean", 7), ("manhattan", 6), ("cosine", 70)],
)
def test_each_label_is_the_nearest_centre_within_the_radius(metric, width, min_size):
    power = 1 if metric == "manhattan" else 0.5
    points, radius = blobs(1, 700, width), RADII.get(metric, 2.5) * (width / 2) ** power
    settings = {"metric": metric, "min_size": min_size, "half_life": 300 if min_size > 1 else None}
    model, consumer, labels, events = sc.ThresholdClustering(radius, **settings), Consumer(), [], []
    for at, point in enumerate(points):
        expected = -1
        if consumer.centers:
            apart = distances(point, list(consumer.centers.values()), metric)[0]
            expected = list(consumer.centers)[apart.argmin()] if apart.min() <= radius else -1
        assert model.predict([point]) == [expected]
        step = model.update([point])
        for event in step.events:
            consumer.apply(event.to_dict())
        if not step.events and min_size == 1:
            assert step.labels == [expected]
        assert step.labels[0] in (-1, *consumer.centers)
        labels, events = [*labels, *step.labels], events + step.events
        model = sc.from_bytes(model.to_bytes()) if at % 97 == 0 else model
    whole = sc.ThresholdClustering(radius, **settings)
    step = whole.update(points)
    assert (step.labels.tolist(), step.events, whole.to_bytes()) == (
        labels,
        events,
        model.to_bytes(),
    )
    assert {event.type for event in events} >= {"open", "move"}
    if min_size == 1:
        assert whole.clusters().weights.sum() == whole.summary().weights.sum() == 700
        assert (whole.describe().radii <= radius).all()


@pytest.mark.parametrize("width", [2, 40])
@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1.0), (0, 1e-30), (0, 1e60)])
def test_the_scale_changes_nothing(width, offset, unit):
    points = np.random.default_rng(0).integers(4, size=(2000, width)).astype(float)
    points[:, 3:] = 0
    plain = sc.ThresholdClustering(0.4).update(points).labels
    assert (sc.ThresholdClustering(0.4 * unit).update(offset + unit * points).labels == plain).all()
    assert plain.max() + 1 == len(np.unique(points, axis=0))


def test_topics_are_found_with_few_moves_and_exemplars():
    random = np.random.default_rng(0)
    topics, truth = random.normal(size=(20, 96)), random.integers(20, size=6000)
    points = np.vstack([random.normal(topics[truth], 0.5), random.normal(size=(300, 96))])
    model = sc.ThresholdClustering(similarity=0.7, min_size=5)
    step = model.update(points, ids=[f"t{at}" for at in range(len(points))])
    labels = model.predict(points)
    assert len(set(zip(labels[:6000], truth, strict=True))) == len(model.clusters()) == 20
    assert (labels[6000:] == -1).all()
    assert sum(event.type == "move" for event in step.events) < 0.05 * len(points)
    for _, row in model.describe().to_pandas().iterrows():
        assert {labels[int(name[1:])] for name in row.exemplar_ids} == {row.id}


def test_clusters_that_grow_together_merge_and_a_centre_does_not_creep():
    model = sc.ThresholdClustering(1.0)
    model.update([[0.0], [1.1], *[[0.4], [0.8]] * 20])
    assert len(model.clusters()) == 1
    model, opened = sc.ThresholdClustering(1.0, half_life=50), {}
    for event in model.update(np.linspace(0, 10, 5000)[:, None]).events:
        if event.center:
            assert abs(event.center[0] - opened.setdefault(event.cluster, event.center[0])) <= 1
    assert len(opened) > 5


def test_the_stalest_waiting_groups_go_first(monkeypatch):
    monkeypatch.setattr(state, "MAX_WAITING", 16)
    model = sc.ThresholdClustering(1.0, min_size=12)
    points = [[-5.0]] * 11 + [[0.0] if at % 10 == 0 else [9.0 * at] for at in range(120)] + [[-5.0]]
    assert model.update(points).labels[-11:].tolist() == [0] + [-1] * 10


def test_at_max_clusters_it_says_what_it_does(caplog):
    model = sc.ThresholdClustering(1.0, max_clusters=2)
    assert model.update([[0], [5], [9], [5]]).labels.tolist() == [0, 1, -1, 1]
    assert "get the label -1" in caplog.text
    model.retune(max_clusters=3)
    assert model.update([[9]]).labels == [2]


@pytest.mark.parametrize(("radius", "problem"), [(1e-4, "alone"), (1e4, "one cluster")])
def test_a_hopeless_radius_gets_a_better_one(caplog, radius, problem):
    sc.ThresholdClustering(radius).update(points := blobs(0, 2000))
    [warning] = caplog.messages
    assert problem in warning
    sc.ThresholdClustering(float(warning.split("radius of ")[1].split(",")[0])).update(points)
    assert len(caplog.messages) == 1


def test_it_has_keys_built_centres_history_and_surges():
    day, points = timedelta(days=1), blobs(0, 3000)
    keyed = sc.Keyed(
        sc.ThresholdClustering(3.0, min_size=3, built=points[:1], history=9 * day, surges=day)
    )
    keyed.update(points, np.arange(3000) % 2, times=np.arange(3000) * 100, scores=True)
    assert keyed["1"].counts().weights.sum() == 1500
    assert (keyed["0"].clusters().centers[0] == points[0]).all()
    assert feed(sc.ThresholdClustering(3.0, min_size=9), points[:3], 1)[0].tolist() == [-1] * 3


def test_the_flags_take_units_and_refuse_what_cannot_work(cli):
    write_csv(Path("p.csv"), np.array([[60, 10], [60.002, 10], [60.01, 10]]), "lat,lon")
    for radius in ("300m", "0.3"):
        events = cli("run", "p.csv", "--radius", radius, "--state", radius).out.splitlines()
        assert [json.loads(line)["type"] for line in events] == ["open", "move", "open"]
        assert "radius=0.3" in cli("show", radius).out
    assert cli("run", "p.csv", "--similarity", 0.9, "--state", "s").status == 0
    assert sc.load("s").settings["metric"] == "cosine"
    for flags in (
        "--radius 1 --k 2",
        "--radius 3mi",
        "--radius 1km --metric euclidean",
        "--similarity 1",
        "--k 2 --min-size 2",
        "--radius 1 --shards 2",
        "--radius 1 --window 5",
    ):
        assert cli("run", "p.csv", *flags.split()).status == 2


@pytest.mark.parametrize("more", [{}, {"half_life": 9000}, {"history": DAY * 90, "surges": DAY}])
@pytest.mark.parametrize("width", [2, 30])
def test_a_long_stream_may_open_no_cluster_until_late(more, width):
    points, times = np.random.default_rng(0).random((12_000, width)), np.arange(12_000) * 100
    model = sc.ThresholdClustering(0.01 * width, min_size=500, **more)
    assert (model.update(points, times=times, scores=True).labels == -1).all()
    model = sc.from_bytes(model.to_bytes())
    assert model.predictor().predict(points[:1]) == model.predict(points[:1]) == [-1]
    assert len(model.describe().ids) == model.score(points[:1]) == 0
    assert len(sc.medians(model.summary(), 2).centers) == 2
    if "history" in more:
        with pytest.raises(sc.SettingsError, match="no cluster now"):
            model.counts("1d")
    model.update(np.full((600, width), 5.0), times=times[-1] + np.arange(600) * 100, scores=True)
    assert model.describe().centers.tolist() == [[5.0] * width]
