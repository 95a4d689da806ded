"""Counts and summaries over time agree with pandas on the raw points."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import streamclust as sc
from streamclust.online.history import archive
from tests.streams import blobs

DAYS = timedelta(days=90)
OPERATORS = {
    "k-median": lambda **s: sc.IncrementalKMedian(3, **s),
    "fading": lambda **s: sc.IncrementalFacilityLocation(5e3, half_life=timedelta(days=2), **s),
    "tracking": lambda **s: sc.TrackingKMedian(4, outliers=0.01, **s),
    "window": lambda **s: sc.DynamicKMedian(4, 5000, **s),
}


def stream(count=20_000, start="2025-03-01", days=20, seed=0):
    random = np.random.default_rng(seed)
    seconds = np.sort(random.integers(days * 86_400, size=count)).astype("timedelta64[s]")
    return (
        blobs(seed, count),
        random.choice([0, 1, 2.5], count),
        np.datetime64(start, "us") + seconds,
    )


def check_counts(model, points, weights, times, every="1h", tz="UTC", error=0.005, **ends):
    counts = model.counts(every, tz=tz, **ends)
    periods = np.searchsorted(counts.starts, times, "right") - 1
    truth = np.zeros(counts.weights.shape)
    np.add.at(truth, (periods, np.searchsorted(counts.ids, model.predict(points))), weights)
    assert periods.min() == 0 or (ends and periods.min() > 0)
    np.testing.assert_allclose(counts.weights.sum(axis=1), truth.sum(axis=1), rtol=1e-12)
    assert np.abs(counts.weights - truth).sum() <= error * truth.sum()
    return counts


@pytest.mark.parametrize("make", OPERATORS.values(), ids=OPERATORS)
def test_it_counts_every_point_and_changes_no_event(make):
    columns = stream()
    model, parts = make(history=DAYS), make(history=DAYS)
    step, plain = model.update(*columns), make().update(*columns)
    assert (step.events, step.labels.tolist()) == (plain.events, plain.labels.tolist())
    for start in range(0, 20_000, 3001):
        parts.update(*(one[start : start + 3001] for one in columns))
        parts.counts()
        parts = sc.from_bytes(parts.to_bytes())
    assert parts.to_bytes() == model.to_bytes()
    counts = check_counts(model, *columns)
    assert counts.to_pandas().weight.sum() == columns[1].sum()


@pytest.mark.parametrize(
    ("start", "tz", "hours"),
    [
        ("2025-03-01", "America/New_York", {23, 24}),
        ("2025-10-20", "Europe/Berlin", {24, 25}),
        ("2025-03-01", "Asia/Kolkata", {24}),
        ("2025-09-25", "Australia/Lord_Howe", {23.5, 24}),
    ],
)
def test_periods_follow_the_calendar_of_the_zone(start, tz, hours):
    points, weights, times = stream(start=start)
    (model := sc.IncrementalKMedian(3, history=DAYS)).update(points, weights, times)
    local = pd.DatetimeIndex(times, tz="UTC").tz_convert(tz)
    counts = check_counts(model, points, weights, times, "1d", tz)
    assert set(np.diff(counts.starts) / np.timedelta64(1, "h")) == hours
    assert list(counts.weights.sum(axis=1)) == list(pd.Series(weights).groupby(local.date).sum())
    hourly = check_counts(model, points, weights, times, "1h", tz)
    assert np.diff(hourly.starts).max() <= np.timedelta64(90, "m")
    is_night = ((local.hour >= 22) | (local.hour < 4)) & (local.weekday < 5)
    nights = model.summary(hours="22-4", days="mon-fri", tz=tz)
    assert nights.weights.sum() == pytest.approx(weights[is_night].sum())
    day = str(local.date[9000])
    one_day = model.summary(since=day, until=local.date[9000] + timedelta(days=1), tz=tz)
    assert one_day.weights.sum() == pytest.approx(weights[local.date == local.date[9000]].sum())


def test_late_points_strays_and_any_order_count_in_their_own_periods():
    points, weights, times = stream()
    for order in (np.arange(20_000)[::-1], np.random.default_rng(0).permutation(20_000)):
        model = sc.IncrementalKMedian(3, history=DAYS)
        for rows in np.split(order, 4):
            model.update(points[rows], weights[rows], times[rows])
            model.update(points[:40], times=np.full(40, np.datetime64("2099-01-01")))
        model.update(points[:200], np.zeros(200), times[-200:])
        check_counts(model, points, weights, times)


def test_what_is_forgotten_or_too_fine_is_refused_and_named():
    points, weights, times = stream(60_000, days=40)
    (model := sc.IncrementalKMedian(3, history=timedelta(days=8))).update(points, weights, times)
    kept = times >= model.counts("1d").starts[0]
    assert len(check_counts(model, points[kept], weights[kept], times[kept], "1d").starts) == 9
    assert len(sc.online.model.internal(model).state.history.blocks) <= 6
    with pytest.raises(ValueError, match=r"reaches before.*from 2025-03-31"):
        model.counts(since="2025-03-20")
    with pytest.raises(ValueError, match=r"finer than.*by the minute from 2025-04-09T17"):
        model.counts("1m")
    recent = times >= model.counts("1m", since="6h").starts[0]
    check_counts(
        model, points[recent], weights[recent], times[recent], "1m", error=0.02, since="6h"
    )
    for wrong in (
        {"hours": "5-5"},
        {"days": "mo"},
        {"tz": "Mars", "since": "1h"},
        {"since": "soon"},
    ):
        with pytest.raises(sc.SettingsError):
            model.summary(**wrong)
    with pytest.raises(ValueError, match="no history"):
        sc.IncrementalKMedian(3).counts()


@pytest.mark.parametrize("width", [2, 80])
def test_past_its_budget_totals_stay_exact_and_zones_close(monkeypatch, width):
    monkeypatch.setattr(archive, "BUDGET_BYTES", 1 << 20)
    count = 400_000 // round(width**0.5)
    _, weights, times = stream(count, days=2)
    points, model = blobs(1, count, width), sc.TrackingKMedian(6, history=DAYS)
    model.update(points, weights, times)
    blocks = sc.online.model.internal(model).state.history.blocks
    assert sum(block.nbytes for block in blocks) <= 1 << 20
    assert any(len(block.variance) for block in blocks)
    check_counts(model, points, weights, times, error=0.02)
    assert model.summary(since="2025-03-01").weights.sum() == pytest.approx(weights.sum())


def test_keys_and_merges_keep_their_histories():
    points, weights, times = stream()
    keys = np.where((np.arange(20_000) % 9000 < 500) | (np.arange(20_000) > 19_500), "a", "b")
    halves = []
    for rows in (slice(0, None, 2), slice(1, None, 2)):
        halves.append(
            sc.Keyed(sc.IncrementalKMedian(3, half_life=timedelta(hours=6), history=DAYS))
        )
        step = halves[-1].update(points[rows], keys[rows], weights[rows], times[rows])
        plain = sc.Keyed(sc.IncrementalKMedian(3, half_life=timedelta(hours=6)))
        assert (
            step.events == plain.update(points[rows], keys[rows], weights[rows], times[rows]).events
        )
    merged = sc.from_bytes(sc.merge(halves).to_bytes())
    for key in "ab":
        check_counts(merged[key], *(one[keys == key] for one in (points, weights, times)), "1d")
    singles = [sc.IncrementalKMedian(3, history=DAYS) for _ in "12"]
    for at, model in enumerate(singles):
        model.update(points[at::2], weights[at::2], times[at::2])
    check_counts(sc.merge(singles), points, weights, times)


@pytest.mark.parametrize("is_keyed", [False, True])
def test_history_can_be_added_later_and_not_dropped(is_keyed):
    points, weights, times = stream()
    model = sc.Keyed(sc.IncrementalKMedian(3)) if is_keyed else sc.IncrementalKMedian(3)
    keys = {"keys": ["a"] * 10_000} if is_keyed else {}
    model.update(points[:10_000], weights=weights[:10_000], times=times[:10_000], **keys)
    model.retune(history=DAYS)
    model = sc.from_bytes(model.to_bytes())
    model.update(points[10_000:], weights=weights[10_000:], times=times[10_000:], **keys)
    with pytest.raises(ValueError, match="drop the history"):
        model.retune(history=None)
    model = model["a"] if is_keyed else model
    check_counts(model, points[10_000:], weights[10_000:], times[10_000:])
    with pytest.raises(ValueError, match="reaches before"):
        model.counts(since="2025-03-02")


def test_a_block_is_written_once_and_a_lost_one_is_named(tmp_path):
    points, weights, times = stream(40_000)
    table, stamps = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "t": times}), []
    for part in (0, 1):
        table[part * 20_000 :][:20_000].to_csv(path := tmp_path / f"{part}.csv", index=False)
        sc.run_sync(path, sc.IncrementalKMedian(3, history=DAYS), state=tmp_path / "s", time="t")
        stamps.append({one: one.stat().st_mtime_ns for one in (tmp_path / "s/history").iterdir()})
    assert stamps[0].items() < stamps[1].items()
    check_counts(sc.load(tmp_path / "s"), points, np.ones(len(weights)), times)
    next(iter(stamps[0])).unlink()
    with pytest.raises(sc.StateError, match="block of history"):
        sc.load(tmp_path / "s")
