"""Wrong times harm no other key and no later point, and points that weigh nothing are counted."""

import datetime

import numpy as np
import pytest

import streamclust as sc
from streamclust.online.model import internal
from tests.streams import blobs

HOUR = datetime.timedelta(hours=1)
NOW, YEAR_2099 = 1.7e9, 4070908800.0
POINTS = blobs(1, 3000)


def model():
    return sc.IncrementalKMedian(3, half_life=HOUR)


def keyed_run(keys, times):
    """Return the model and its events, which batches and restarts must not change."""
    whole, pieces, events = sc.Keyed(model()), sc.Keyed(model()), []
    points = POINTS[: len(keys)]
    step = whole.update(points, keys, times=times)
    for part in (slice(start, start + 3) for start in range(0, len(keys), 3)):
        events += pieces.update(points[part], keys[part], times=times[part]).events
        pieces = sc.from_bytes(pieces.to_bytes())
    assert (events, pieces.to_bytes()) == (step.events, whole.to_bytes())
    return whole, events


@pytest.mark.parametrize(("count", "apart"), [(4, 1), (20, 3600), (20, 86400), (150, 1)])
def test_one_key_in_2099_changes_nothing_for_the_others(count, apart):
    keys, times = (np.arange(500) % 20).astype(str), NOW + 10.0 * np.arange(500)
    for start in (100, 300):
        keys[start : start + count] = "0"
        times[start : start + count] = YEAR_2099 + apart * np.arange(count)
    keyed, _ = keyed_run(keys, times)
    for key in map(str, range(1, 20)):
        (alone := model()).update(POINTS[:500][keys == key], times=times[keys == key])
        assert keyed[key].to_bytes() == alone.to_bytes()
    assert internal(keyed).totals().too_late == 0


@pytest.mark.parametrize(
    ("after", "apart", "left"),
    [
        (["a", "b"] * 3, 1, ["a", "b"]),
        (["a"] * 6 + ["b"], 1, ["a", "b"]),
        (["a"] * 100, 500, ["a"]),
        (["a"] * 300, 86400, ["a"]),
    ],
)
def test_silent_keys_are_dropped_after_a_real_gap(after, apart, left):
    times = np.r_[NOW + np.arange(20), NOW + 1e6 + apart * np.arange(len(after))]
    assert list(keyed_run(np.array([*"abcd" * 5, *after]), times)[0]) == left


@pytest.mark.parametrize("count", [4, 20, 1500])
def test_good_points_count_in_full_after_rows_dated_2099(count):
    times, misled, fresh = NOW + np.arange(3000.0), model(), model()
    times[500 : 500 + count] = YEAR_2099
    misled.update(POINTS, np.where(times == YEAR_2099, 1e-9, 1.0), times)
    fresh.update(POINTS[500 + count :], times=times[500 + count :])
    expected = fresh.clusters().weights.sum()
    assert misled.clusters().weights.sum() == pytest.approx(expected, rel=1e-4)


def test_points_that_weigh_nothing_are_counted_and_warned_of(caplog):
    times, misled = np.r_[np.full(20, YEAR_2099), NOW + np.arange(200)], model()
    for point, time in zip(POINTS, times, strict=False):
        misled.update([point], times=[time])
    assert internal(sc.from_bytes(misled.to_bytes())).totals().too_late == 19
    assert ["2099-01-01T00:00:00Z" in message for message in caplog.messages] == [True, True]


def test_the_count_outlives_its_key(caplog):
    times = np.r_[np.full(5, NOW), 0, 0, NOW + 3600 * np.arange(12)]
    keyed, _ = keyed_run(np.array(["a"] * 7 + ["b"] * 12), times)
    assert (list(keyed), internal(keyed).totals().too_late) == (["b"], 2)
    assert "the key 'a'" in caplog.text
