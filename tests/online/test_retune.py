import datetime

import numpy as np
import pytest

import streamclust as sc
from tests.streams import Consumer, blobs

POINTS, HOUR = blobs(1, 12_000, centers=12), datetime.timedelta(hours=1)
CASES = [
    (lambda: sc.IncrementalKMedian(4), {"k": 9}, 18),
    (lambda: sc.IncrementalKMedian(9), {"k": 2}, 4),
    (lambda: sc.IncrementalKMedian(4, max_clusters=4, built=[[0, 0]]), {"k": 7}, 7),
    (lambda: sc.IncrementalKMedian(4, outliers=0.01), {"max_clusters": 4, "half_life": 500}, 4),
    (lambda: sc.IncrementalKMedian(4, half_life=300), {"half_life": None}, None),
    (lambda: sc.IncrementalKMedian(4, half_life=300), {"half_life": HOUR}, None),
    (lambda: sc.IncrementalKMedian(4, half_life=HOUR), {"half_life": HOUR / 4}, None),
    (lambda: sc.TrackingKMedian(4), {"k": 9}, 9),
    (lambda: sc.TrackingKMedian(9, half_life=HOUR, built=[[0, 0]]), {"k": 1, "half_life": 99}, 1),
    (lambda: sc.IncrementalFacilityLocation(5000), {"facility_cost": 100}, None),
    (lambda: sc.IncrementalFacilityLocation(100), {"facility_cost": 5000}, None),
]


def update(model, start, stop):
    return model.update(POINTS[start:stop], times=np.arange(start, stop)).events


@pytest.mark.parametrize(("make", "changes", "count"), CASES)
def test_a_change_holds_from_the_next_point_and_keeps_the_ids(make, changes, count):
    model, consumer = make(), Consumer()
    events, before = update(model, 0, 8000), model.clusters()
    model.retune(**changes)
    assert changes.items() <= model.settings.items()
    assert model.clusters().weights.tolist() == before.weights.tolist()
    twin = sc.from_bytes(model.to_bytes())
    later, after = update(model, 8000, 8001), model.clusters()
    assert len(after) == count or count is None
    assert after.weights.sum() == pytest.approx(before.weights.sum() + 1, rel=0.02)
    assert len(set(before.ids) & set(after.ids)) >= min(len(before), len(after)) / 2
    later += update(model, 8001, 12_000)
    assert update(twin, 8000, 12_000) == later
    for event in events + later:
        consumer.apply(event.to_dict())
    assert list(consumer.centers.values()) == model.clusters().centers.tolist()


@pytest.mark.parametrize(("make", "changes", "count"), CASES)
def test_a_retuned_model_serves_about_as_well_as_one_that_had_the_settings(make, changes, count):
    (fresh := make()).retune(**changes)
    model, points = make(), np.random.default_rng(0).permutation(POINTS)
    fresh.update(points, times=np.arange(12_000))
    model.update(points[:11_000], times=np.arange(11_000))
    model.retune(**changes)
    model.update(points[11_000:], times=np.arange(11_000, 12_000))
    price = model.settings.get("facility_cost", 0)
    own, other = (
        each.predict(points, True)[1].sum() + price * len(each.clusters())
        for each in (model, fresh)
    )
    assert own < 1.3 * other


def test_the_new_half_life_is_the_one_that_counts():
    model = sc.TrackingKMedian(1, half_life=1000)
    model.update(np.zeros((1037, 1)))
    weight = model.clusters().weights[0]
    model.retune(half_life=10)
    model.update(np.zeros((11, 1)), [1e-9] * 11)
    assert model.clusters().weights[0] == pytest.approx(weight / 2)


@pytest.mark.parametrize("make", [sc.TrackingKMedian, sc.IncrementalKMedian])
def test_a_k_above_the_distinct_points_is_reached_as_they_come(make):
    model = make(1)
    model.update([[0], [1], [2]] * 5)
    model.retune(k=5)
    model.update([[3], [4]])
    assert not model.predict([[0], [1], [2], [3], [4]], return_distance=True)[1].any()


def test_every_key_is_retuned_and_new_keys_too():
    keyed = sc.Keyed(sc.TrackingKMedian(2))
    keyed.update(POINTS[:600], np.arange(600) % 2)
    keyed.retune(k=5, half_life=HOUR)
    keyed = sc.from_bytes(keyed.to_bytes())
    keyed.update(POINTS[:90], np.arange(90) % 3, times=np.arange(90))
    assert [len(keyed[key].clusters()) for key in keyed] == [5, 5, 5]


@pytest.mark.parametrize(
    "wrong",
    [
        *({"k": value} for value in (0, 2.5, None, 1)),
        {"k": 9, "half_life": -1},
        {"max_clusters": 3},
        {"facility_cost": 5},
        {"metric": "cosine"},
    ],
)
def test_a_wrong_change_is_refused_and_changes_nothing(wrong):
    model = sc.IncrementalKMedian(4, built=np.eye(2))
    update(model, 0, 100)
    before = model.to_bytes()
    with pytest.raises(sc.SettingsError):
        model.retune(**wrong)
    assert model.to_bytes() == before


def test_the_papers_preset_cannot_be_retuned():
    with pytest.raises(sc.SettingsError, match="theorems"):
        sc.IncrementalKMedian(2, preset="paper").retune(k=3)


def test_scores_after_a_retune_do_not_depend_on_earlier_questions():
    asked, silent = sc.IncrementalKMedian(2), sc.IncrementalKMedian(2)
    asked.update(POINTS[:900], scores=True), silent.update(POINTS[:900])
    asked.retune(k=8), silent.retune(k=8)
    one, other = (each.update(POINTS[900:999], scores=True).scores for each in (asked, silent))
    assert one.tolist() == other.tolist()
