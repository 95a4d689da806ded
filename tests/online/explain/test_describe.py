import datetime
import json
import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest

import streamclust as sc
from streamclust.core import envelope
from streamclust.online.model import internal
from tests.streams import METRICS, blobs, distances, feed

MODELS = {
    "k-median": lambda **more: sc.IncrementalKMedian(4, **more),
    "facilities": lambda **more: sc.IncrementalFacilityLocation(900.0, **more),
    "tracker": lambda **more: sc.TrackingKMedian(6, **more),
}
each_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)


def truth(about, points, weights, metric="euclidean"):
    apart = distances(points, about.centers, metric)
    slots, least = apart.argmin(axis=1), apart.min(axis=1)
    rows = [slots == slot for slot in range(len(about))]
    served = np.array([weights[own].sum() for own in rows])
    means = np.array([(weights * least)[own].sum() for own in rows]) / served
    radii = [
        np.quantile(least[own], 0.95, weights=weights[own], method="inverted_cdf") for own in rows
    ]
    return slots, served, means, np.array(radii)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    "make", [*MODELS.values(), lambda **more: sc.IncrementalKMedian(2, preset="paper", **more)]
)
def test_a_short_stream_is_described_exactly(make, metric):
    points, weights = blobs(1, 700), np.random.default_rng(0).uniform(0.5, 2, 700)
    model = make(metric=metric)
    model.update(points, weights)
    about = model.describe()
    is_nearest = np.isin(about.ids, model.predict(points))
    if is_nearest.all():
        _, served, means, radii = truth(about, points, weights, metric)
        np.testing.assert_allclose(
            [about.served, about.mean_distances, about.radii], [served, means, radii], atol=1e-6
        )
    assert about.served.sum() == pytest.approx(weights.sum())
    assert not about.served[~is_nearest].any()
    for id_, exemplars in zip(about.ids, about.exemplars, strict=True):
        assert (model.predict(points[exemplars]) == id_).all()


@each_model
@pytest.mark.parametrize("half_life", [None, 15_000])
def test_a_long_stream_is_described_closely_in_bounded_memory(make, half_life):
    points, model = blobs(2, 120_000), make(half_life=half_life)
    model.update(points)
    weights = 0.5 ** (np.arange(len(points))[::-1] / (half_life or np.inf))
    slots, served, means, radii = truth(about := model.describe(), points, weights)
    assert np.abs(about.served - served).sum() < 0.12 * served.sum()
    assert np.average(np.abs(about.mean_distances / means - 1), weights=served) < 0.1
    assert np.average(np.abs(about.radii / radii - 1), weights=served) < 0.15
    for slot, exemplars in enumerate(about.exemplars):
        assert len(exemplars) <= 5
        assert (slots[exemplars] == slot).all()
    assert len(internal(model).state.sample.rows.stats) <= 4096


@each_model
def test_opened_and_last_seen_agree_with_the_events_and_the_labels(make):
    points, model = blobs(3, 9000), make()
    step, about = model.update(points), model.describe()
    opened = {event.cluster: event.index for event in step.events if event.type == "open"}
    holders = model.resolve(step.labels)
    assert about.opened.tolist() == [opened[id_] for id_ in about.ids]
    assert about.last_seen.tolist() == [np.flatnonzero(holders == id_)[-1] for id_ in about.ids]


def test_growth_tells_a_rising_cluster_from_a_steady_and_a_fading_one():
    random = np.random.default_rng(0)
    late = np.arange(100_000) >= 80_000
    places = np.where(random.random(100_000) < 0.5, 0, np.where(late, 1, 2))
    model = sc.TrackingKMedian(3)
    model.update(random.normal(100 * places[:, None], 1, (100_000, 2)))
    about = model.describe()
    assert about.growth[np.argsort(about.centers[:, 0])] == pytest.approx(
        [np.nan, 5, 0], abs=0.2, nan_ok=True
    )


def test_growth_is_told_from_counts_and_only_beyond_chance():
    random, rates = np.random.default_rng(0), np.r_[np.ones(18), 1.2, 0.8]
    places = np.r_[random.choice(20, 400_000), random.choice(20, 100_000, p=rates / 20)]
    model = sc.TrackingKMedian(20)
    model.update(random.normal(100 * places[:, None], 1, (500_000, 2)))
    growth = (about := model.describe()).growth[np.argsort(about.centers[:, 0])]
    assert np.isnan(growth[:18]).all()
    assert growth[18:] == pytest.approx(rates[18:] / (0.8 + rates[18:] / 5), abs=0.04)


def test_a_lone_early_point_stays_its_clusters_exemplar():
    points = np.random.default_rng(0).normal(size=(300_000, 2))
    points[5000] = 1e6
    model = sc.IncrementalKMedian(3)
    model.update(points)
    about = model.describe()
    assert about.exemplars[about.centers[:, 0].argmax()].tolist() == [5000]


def test_what_has_faded_away_is_no_exemplar():
    model = sc.TrackingKMedian(1, half_life=100)
    model.update(np.random.default_rng(0).normal(size=(3000, 2)))
    assert model.describe().exemplars[0].min() >= 3000 - 8 * 100


@each_model
@pytest.mark.parametrize("half_life", [None, 700])
def test_batches_restarts_and_queries_change_no_description(make, half_life):
    points, whole, cut = blobs(4, 12_000), make(half_life=half_life), make(half_life=half_life)
    whole.update(points)
    for part in np.array_split(points, 7):
        feed(cut, part, 333)
        cut.describe(), cut.score(points[:3])
        cut = sc.from_bytes(cut.to_bytes())
    assert cut.to_bytes() == whole.to_bytes()
    pd.testing.assert_frame_equal(cut.describe().to_pandas(), whole.describe().to_pandas())


def test_each_key_has_its_own_description_with_its_times():
    keyed = sc.Keyed(sc.TrackingKMedian(1, half_life=datetime.timedelta(days=900)))
    keyed.update([[0, 0], [7, 7], [0, 0]], ["a", "b", "a"], times=[60, 120, 180])
    row = keyed["a"].describe().to_pandas().iloc[0]
    assert (row["opened"], row["last_seen"], row["exemplars"]) == (0, 1, [0])
    assert (row["opened_time"].minute, row["last_seen_time"].minute) == (1, 3)


def test_a_state_without_a_sample_describes_its_summary_and_fills_in_the_rest():
    points, model = blobs(5, 30_000, centers=2), sc.IncrementalKMedian(3)
    model.update(points[:20_000])
    stored = envelope.unseal("model", model.to_bytes())
    del stored["sample"], stored["epoch_centers"]
    for name in ("opened", "last_seen", "opened_time", "last_seen_time"):
        del stored["table"]["facilities"][name]
    old = sc.from_bytes(envelope.seal("model", stored))
    about = old.describe()
    assert about.radii == pytest.approx(model.describe().radii, rel=0.15)
    assert set(about.opened) == set(about.last_seen) == {-1}
    assert np.isnan(about.growth).all()
    assert not np.concatenate(about.exemplars).size
    step = old.update(points[20_000:], scores=True)
    assert step.events == model.update(points[20_000:]).events
    assert 0.003 < (step.scores > 0.99).mean() < 0.03
    assert min(map(min, old.describe().exemplars)) >= 20_000
    assert np.isnan(old.describe().growth).all()


def test_a_model_without_points_has_an_empty_description():
    about = sc.IncrementalKMedian(2).describe()
    assert len(about) == len(about.to_pandas()) == 0
    assert about.__geo_interface__["features"] == []
    with pytest.raises(sc.InputError, match="no clusters"):
        about.plot()


def test_a_description_goes_to_pandas_geopandas_html_and_a_plot():
    model = sc.TrackingKMedian(2, metric="haversine")
    model.update(pd.DataFrame({"<b>lat": [10, 10, -40], "<b>lon": [179, 179, 20]}))
    about = pickle.loads(pickle.dumps(model.describe()))
    assert about.to_pandas()[["id", "<b>lat", "served"]].to_numpy().tolist() == [
        [0, 10, 2],
        [1, -40, 1],
    ]
    assert geopandas.GeoDataFrame.from_features(about).geometry.x.tolist() == [179, 20]
    json.dumps(about.__geo_interface__, allow_nan=False)
    assert "<th>&lt;b&gt;lat</th>" in about._repr_html_()
    figure = about.plot()
    assert len(figure.axes[0].lines) == 2
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_reprs_are_short_and_say_how_much_there_is():
    model = sc.TrackingKMedian(3)
    assert len(repr(model.update(blobs(0, 5000)))) < 120
    assert "5,000 points in 3 clusters" in repr(model)
