"""Labels while the model learns: predictors, threads, and columns of vectors."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import streamclust as sc
from streamclust.kernels import geometry, products
from streamclust.sklearn import FacilityLocation, KMedian
from tests.streams import METRICS, blobs, distances


@pytest.mark.parametrize(
    ("metric", "width"), [*((m, 2) for m in METRICS), ("cosine", 70), ("euclidean", 30)]
)
@pytest.mark.parametrize("kind", [sc.IncrementalKMedian, sc.DynamicKMedian, sc.ThresholdClustering])
def test_a_predictor_answers_as_the_model_did(kind, metric, width):
    model, probes = kind(3, metric=metric), blobs(2, 300, width)
    assert model.predictor().nearest(probes, 2)[0].tolist() == [[-1, -1]] * 300
    events = model.update(blobs(1, 500, width)).events
    predictor, live = pickle.loads(pickle.dumps(model.predictor())), model.clusters()
    labels, apart = model.predict(probes, return_distance=True)
    model.update(probes)
    assert (predictor.ids.tolist(), predictor.seq) == (live.ids.tolist(), events[-1].seq)
    assert (predictor.centers == live.centers).all()
    assert predictor.predict(probes).tolist() == labels.tolist()
    assert predictor.predict(probes[:1]) == labels[:1]
    ids, ranked = predictor.nearest(probes, n=len(live) + 1)
    expected = np.sort(distances(probes, live.centers, metric), axis=1)
    expected[expected > model.settings.get("radius", np.inf)] = np.inf
    assert ranked[:, :-1] == pytest.approx(expected, abs=1e-6)
    assert (ids[:, 0].tolist(), ranked[:, 0].tolist()) == (labels.tolist(), apart.tolist())
    assert ((ids == -1) == (ranked == np.inf)).all()
    assert predictor.predict([]).size == predictor.nearest([])[0].size == 0


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1e9, 1), (0, 1e-40), (0, 1e-170), (0, 1e95)])
@pytest.mark.parametrize("far", [1, 1e4])
def test_the_product_finds_what_a_full_search_does_in_near_ties(offset, unit, far):
    random = np.random.default_rng(0)
    centers = random.normal(size=(30, 50)) * np.array([far] + [1] * 29)[:, None]
    a, b = centers[random.integers(30, size=(2, 3000))]
    points = (a + b) / 2 + (a - b) * random.normal(size=(3000, 1)) * np.logspace(-16, 0, 3000)[
        :, None
    ]
    centers, points = offset + unit * centers, offset + unit * points
    expected = products.search_in_full(0, geometry.as_blocks(centers), 30, points)
    search = products.Search(0, centers)
    assert (search.nearest(points) == expected).all()
    assert [search.nearest(one[None])[0] for one in points[::10]] == expected[::10].tolist()


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e101, 0])
@pytest.mark.parametrize("rows", [2, 9])
def test_the_quick_path_refuses_a_bad_point(bad, rows):
    (model := sc.TrackingKMedian(3, metric="cosine")).update(points := blobs(0, rows, 40))
    points = points.copy()
    points[1] = bad
    with pytest.raises(sc.InputError, match="Row 1"):
        model.predictor().predict(points)


def test_a_pickled_predictor_is_small():
    (model := sc.TrackingKMedian(20)).update(blobs(0, 500, 100))
    assert len(pickle.dumps(model.predictor())) < 1.1 * model.clusters().centers.nbytes


def test_readers_see_the_model_only_between_updates():
    points, probes, done = blobs(0, 4000, 30), blobs(1, 20, 30), threading.Event()
    alone, model, right = sc.IncrementalKMedian(30), sc.IncrementalKMedian(30), set()
    for batch in [points[:0], *np.split(points, 40)]:
        alone.update(batch)
        right.add(b"".join(map(bytes, alone.predict(probes, return_distance=True))))

    def read():
        while not done.is_set():
            assert b"".join(map(bytes, model.predict(probes, return_distance=True))) in right
            assert model.clusters().weights.sum() % 100 == 0

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(3) as pool:
        readers = [pool.submit(read) for _ in range(3)]
        try:
            for batch in np.split(points, 40):
                model.update(batch)
        finally:
            done.set(), sys.setswitchinterval(interval)
    assert [reader.result() for reader in readers] == [None] * 3
    assert model.to_bytes() == alone.to_bytes()


def test_a_large_models_score_is_the_one_that_the_point_would_get_on_arrival():
    (model := sc.IncrementalKMedian(10)).update(blobs(1, 700, 200))
    for point in blobs(0, 300, 200)[:, None]:
        score, step = model.score(point), model.update(point, scores=True)
        assert score == step.scores


@pytest.mark.parametrize(
    "make",
    [
        pd.Series,
        pl.Series,
        pa.array,
        lambda rows: pa.chunked_array([rows[:5], rows[5:]]),
        lambda rows: pa.array(rows, pa.list_(pa.float64(), 5)),
        lambda rows: pl.Series(rows, dtype=pl.Array(pl.Float64, 5)),
        *(
            lambda rows, kind=kind: kind({"embedding": rows})
            for kind in (pd.DataFrame, pl.DataFrame, pa.table)
        ),
    ],
)
def test_a_column_of_vectors_is_the_points(make):
    column, model = make((points := blobs(0, 50, 5)).tolist()), sc.TrackingKMedian(3)
    assert (model.update(column).labels == sc.TrackingKMedian(3).update(points).labels).all()
    assert (model.predictor().predict(column) == model.predict(points)).all()
    assert (KMedian(3).fit(column).predict(column) == KMedian(3).fit_predict(points)).all()


@pytest.mark.parametrize("make", [pd.Series, pa.array, lambda rows: pd.DataFrame({"v": rows})])
def test_a_vector_of_another_length_is_named(make):
    with pytest.raises(sc.InputError, match=r"Row 1: .* 3 .* 2"):
        sc.TrackingKMedian(3).update(make([[1, 2], [1, 2, 3]]))


@pytest.mark.parametrize(
    "columns",
    [
        {"n": [1], "embedding": [[1, 2]]},
        {"user_id": [1], "a": [2]},
        {"fare": [1], "x": [2], "y": [3]},
    ],
)
def test_a_column_that_is_no_coordinate_gets_a_warning(columns):
    for call in (sc.TrackingKMedian(1).update, KMedian(1).fit):
        with pytest.warns(UserWarning, match=f"even '{next(iter(columns))}'"):
            call(pd.DataFrame(columns))


@pytest.mark.parametrize("estimator", [KMedian(5), FacilityLocation(50)])
def test_the_adapters_map_labels_to_ids(estimator):
    for batch in np.split(points := blobs(0, 3000), 3):
        estimator.partial_fit(batch)
    ids = estimator.cluster_ids_[estimator.predict(points)]
    assert (ids == estimator.model_.predict(points)).all()
