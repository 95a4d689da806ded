import datetime

import numpy as np
import pytest

import streamclust as sc
from streamclust.summary import fading
from tests.streams import Consumer, blobs, distances, feed

HOUR = datetime.timedelta(hours=1)
OPERATORS = {
    "k-median": lambda half_life: sc.IncrementalKMedian(4, half_life=half_life, summary_size=256),
    "facilities": lambda half_life: sc.IncrementalFacilityLocation(60.0, half_life=half_life),
    "tracking": lambda half_life: sc.TrackingKMedian(4, half_life=half_life, summary_size=256),
}
POINTS = blobs(1, 2000, centers=2)
TIMES = 1.7e9 + 18.0 * np.arange(2000)  # ten hours


@pytest.fixture(params=OPERATORS.values(), ids=OPERATORS)
def operator(request):
    return request.param


def total(model):
    return model.clusters().weights.sum()


def cost(model, points):
    return distances(points, model.clusters().centers, "euclidean").min(axis=1).sum()


@pytest.mark.parametrize("count", [1, 37, 1000])
def test_weights_halve_exactly_by_count_and_by_time(operator, count):
    weights = np.random.default_rng(0).uniform(0.5, 2, count)
    expected = (weights * 0.5 ** (np.arange(count)[::-1] / 200)).sum()
    for model in (operator(200), operator(HOUR)):
        model.update(POINTS[:count], weights, TIMES[:count])
        assert total(model) == pytest.approx(expected)
        assert model.summary().weights.sum() == pytest.approx(expected)


def test_a_late_point_counts_by_its_age(operator):
    (model := operator(HOUR)).update(POINTS[:3], times=TIMES[0] - 3600 * np.array([0, 2, 1e5]))
    assert total(model) == pytest.approx(1.25)


@pytest.mark.parametrize("scale", [1, 0.001])
def test_every_operator_follows_a_jump_within_ten_half_lives(operator, scale):
    moved, model, fresh, consumer = (
        blobs(2, 2000) * scale + 1e5,
        operator(200),
        operator(200),
        Consumer(),
    )
    before = model.update(POINTS)
    for event in [*before.events, *model.update(moved).events]:
        consumer.apply(event.to_dict())
    fresh.update(moved)
    assert list(consumer.centers.values()) == model.clusters().centers.tolist()
    assert model.clusters().centers.min() > 9e4
    assert model.summary().points.min() > 9e4
    assert cost(model, moved[-400:]) <= 1.25 * cost(fresh, moved[-400:])
    if not isinstance(model, sc.TrackingKMedian):
        assert set(model.resolve(before.labels)) == {-1}


def test_the_bound_and_the_resolution_come_down_again():
    model, small = sc.IncrementalKMedian(4, half_life=200, summary_size=64), blobs(2, 6000) / 1000
    coarse, fine = (
        [event.bound for event in model.update(points).events if event.type == "phase"]
        for points in (POINTS, small)
    )
    assert fine[-1] < coarse[-1] / 100
    (fresh := sc.IncrementalKMedian(4, half_life=200, summary_size=64)).update(small)
    assert sc.medians(model.summary(), 6).cost < 1.2 * sc.medians(fresh.summary(), 6).cost


@pytest.mark.parametrize("strays", [[700], [700, 701, 702, 1999], [0]])
def test_a_stray_time_does_not_wipe_the_model(operator, strays):
    times, model, clean = TIMES.copy(), operator(HOUR), operator(HOUR)
    times[strays] = 4.08e9
    model.update(POINTS, times=times)
    clean.update(POINTS, times=TIMES)
    assert total(model) == pytest.approx(total(clean), rel=0.01)


def test_a_clock_that_was_misled_recovers(operator):
    times, model = TIMES.copy(), operator(HOUR)
    times[700:710] = 4.08e9
    model.update(POINTS, times=times)
    assert total(model) == pytest.approx(200 / np.log(2), rel=0.03)


def test_a_long_backfill_does_not_count_as_a_gap(operator):
    model, old = operator(HOUR), np.tile(POINTS, (6, 1))
    model.update(POINTS, times=TIMES)
    model.update(old, times=np.full(len(old), 1e9))
    heavy = total(model)
    model.update(POINTS[:9], times=TIMES[-1] + np.arange(9))
    assert total(model) == pytest.approx(heavy + 9, rel=0.01)
    assert heavy < 300 + len(old) - fading.OVERRULING


@pytest.mark.parametrize("half_life", [HOUR, datetime.timedelta(microseconds=1)])
def test_a_real_gap_fades_everything(operator, half_life):
    model = operator(half_life)
    model.update(POINTS, times=np.full(2000, 1.7e9))
    step = model.update(POINTS[:200] + 500, times=np.full(200, 4e9))
    assert 195 <= total(model) <= 200
    assert model.clusters().centers.min() > 400
    assert isinstance(model, sc.TrackingKMedian) or "close" in {event.type for event in step.events}


@pytest.mark.parametrize("half_life", [1e-9, 1, 1e300])
def test_extreme_half_lives_stay_finite(operator, half_life):
    labels, _ = feed(model := operator(half_life), POINTS[:300], 50)
    assert (labels >= 0).all()
    assert total(model) == pytest.approx({1e-9: 1, 1: 2, 1e300: 300}[half_life], rel=0.01)
    assert np.isfinite(sc.medians(model.summary(), 1).cost)


def test_batches_and_restarts_change_nothing_on_a_rough_clock(operator):
    random = np.random.default_rng(3)
    times = TIMES + random.normal(0, 600, 2000) + 1e5 * (np.arange(2000) // 700)
    times[random.integers(2000, size=20)] = random.choice([1e6, 4e9], 20)
    whole, model, events = operator(HOUR), operator(HOUR), []
    expected = whole.update(POINTS, times=times).events
    for start in range(0, 2000, 13):
        events += model.update(POINTS[start : start + 13], times=times[start : start + 13]).events
        model = sc.from_bytes(model.to_bytes())
    assert (events, model.to_bytes()) == (expected, whole.to_bytes())


def test_wrong_calls_say_why():
    with pytest.raises(sc.InputError, match="need their times"):
        sc.TrackingKMedian(2, half_life=HOUR).update([[1, 2]])
    with pytest.raises(sc.SettingsError, match="above 0"):
        sc.IncrementalKMedian(2, half_life=-HOUR)
    with pytest.raises(sc.SettingsError, match="don't cover"):
        sc.IncrementalKMedian(2, half_life=5, preset="paper")
