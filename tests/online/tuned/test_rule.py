"""The default operators on the inputs that trip other stream clusterers."""

import math

import numpy as np
import pytest

import streamclust as sc
from streamclust.online import state
from streamclust.online.stored.revisions import REVISIONS
from streamclust.online.table import lineage
from tests.streams import METRICS, best_cost, blobs, distances, feed, held_cost


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seed", range(4))
def test_k_median_stays_near_the_brute_force_optimum(metric, seed):
    sites = blobs(seed, 24)
    points = sites[np.random.default_rng(seed).integers(0, 24, 2000)]
    model = sc.IncrementalKMedian(3, metric=metric)
    labels = model.update(points).labels
    optimum = best_cost(distances(points, sites, metric), 3)
    assert held_cost(model, points, labels, metric) <= 1.5 * optimum


@pytest.mark.parametrize(("scale", "shift"), [(1, 1e9), (1e-6, 0), (1e6, 0), (2.0**-300, 0)])
def test_shifting_and_scaling_the_data_leave_the_cost_alone(scale, shift):
    points = blobs(7, 30_000, centers=12)
    moved = points * scale + shift
    plain, other = sc.IncrementalKMedian(12), sc.IncrementalKMedian(12)
    cost = held_cost(plain, points, plain.update(points).labels)
    assert held_cost(other, moved, other.update(moved).labels) / scale == pytest.approx(
        cost, rel=0.05
    )


@pytest.mark.parametrize(("scale", "shift"), [(1, 1e9), (1e-6, 0), (1e6, 0)])
@pytest.mark.parametrize("preset", ["tuned", "paper"])
def test_shifting_and_scaling_leave_facility_location_alone(preset, scale, shift):
    totals = []
    for points, unit in ((plain := blobs(7, 3000), 1), (plain * scale + shift, scale)):
        model = sc.IncrementalFacilityLocation(100.0 * unit, preset=preset)
        cost = held_cost(model, points, model.update(points).labels)
        totals.append(cost / unit + 100 * len(model.clusters()))
    assert totals[1] == pytest.approx(totals[0], rel=0.05)


@pytest.mark.parametrize(
    "operator",
    [
        lambda: sc.IncrementalKMedian(8, metric="cosine"),
        lambda: sc.IncrementalFacilityLocation(4.0, metric="cosine"),
    ],
    ids=["k-median", "facilities"],
)
def test_unit_vectors_of_1536_dimensions_fall_into_their_topics(operator):
    random = np.random.default_rng(8)
    topics = random.integers(0, 8, 3000)
    vectors = random.normal(size=(8, 1536))[topics] + 0.6 * random.normal(size=(3000, 1536))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    model = operator()
    held = model.resolve(model.update(vectors).labels)
    purity = sum(np.bincount(topics[held == cluster]).max() for cluster in set(held)) / len(held)
    assert purity > 0.98
    assert np.linalg.norm(model.clusters().centers, axis=1) == pytest.approx(1)


def test_points_either_side_of_longitude_180_are_neighbours():
    random = np.random.default_rng(9)
    longitudes = (random.normal(180, 0.05, 5000) + 180) % 360 - 180
    points = np.c_[random.normal(-17, 0.05, 5000), longitudes]
    model = sc.IncrementalFacilityLocation(50_000.0, metric="haversine")
    model.update(points)
    assert distances(model.clusters().centers, [-17, 180], "haversine").max() < 10
    same = sc.IncrementalKMedian(5, metric="haversine")
    assert same.update(
        [[1, 180], [1, -180], [90, 3], [90, 77], [5, 354], [5, -6]]
    ).labels.tolist() == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("metric", "point", "cause"),
    [
        ("haversine", [91, 0], "latitude 91.0 is outside"),
        ("haversine", [0, 361], "longitude 361.0 is outside"),
        ("haversine", [0, 0, 0], "latitude and longitude, not 3"),
        ("cosine", [0, 0], "no direction"),
    ],
)
def test_a_point_outside_the_metric_is_refused(metric, point, cause):
    with pytest.raises(sc.InputError, match=cause):
        sc.IncrementalKMedian(2, metric=metric).update([point])


def test_no_id_is_used_twice_after_a_restore():
    points = blobs(10, 4000, centers=20)
    model = sc.IncrementalKMedian(2)
    first = model.update(points[:2000]).events
    second = sc.from_bytes(model.to_bytes()).update(points[2000:]).events
    opened = [event.cluster for event in first + second if event.type == "open"]
    assert opened == list(range(len(opened)))
    assert any(event.type == "open" for event in second)


def chained_model(depth):
    """Each point outweighs all before it, so each cluster merges into the next."""
    model = sc.IncrementalKMedian(1, max_clusters=1, growth=1.001)
    rungs = np.arange(depth)
    events = model.update(((-1.0) ** rungs)[:, None], 1e-300 * 1.27**rungs).events
    return model, events


def test_a_merge_chain_thousands_deep_resolves():
    record = lineage.Lineage([[i, i + 1] for i in range(5000)])
    assert record.resolve([0, 2500, 5000], np.array([5000]), 5001).tolist() == [5000] * 3
    model, events = chained_model(2900)
    assert sum(event.type == "merge" for event in events) > 500
    everyone = [event.cluster for event in events if event.type == "open"]
    assert set(sc.from_bytes(model.to_bytes()).resolve(everyone)) == set(model.clusters().ids)


def test_resolve_says_when_an_id_is_unknown_or_forgotten(monkeypatch):
    monkeypatch.setattr(lineage, "MAX_RETIRED", 10)
    model, _ = chained_model(500)
    with pytest.raises(sc.InputError, match="Cluster 0 retired too long ago"):
        model.resolve([0])
    with pytest.raises(sc.InputError, match="never been a cluster 999999"):
        model.resolve([999_999])


def test_opens_grow_with_the_logarithm_and_the_state_stays_small():
    points = blobs(11, 400_000, centers=40)
    model = sc.IncrementalKMedian(20)
    _, events = feed(model, points, 4096)
    assert sum(event.type == "open" for event in events) <= 2 * 20 * math.log2(len(points))
    assert len(model.summary().points) <= 2048
    assert len(model.to_bytes()) < 250_000


def test_the_summary_of_a_sampled_stream_prices_centres_as_the_stream_does():
    points = blobs(12, 300_000, centers=15)
    model = sc.IncrementalKMedian(5)
    model.update(points)
    summary = model.summary()
    for centers in np.split(blobs(13, 30), 6):
        estimate = summary.weights @ distances(summary.points, centers, "euclidean").min(axis=1)
        assert estimate == pytest.approx(
            distances(points, centers, "euclidean").min(axis=1).sum(), rel=0.02
        )


@pytest.mark.parametrize(("bidder", "growth"), [("deterministic", 2.0), ("randomized", math.e)])
def test_each_bound_is_a_later_bid(bidder, growth):
    events = sc.IncrementalKMedian(4, bidder=bidder, growth=growth).update(blobs(14, 20_000)).events
    rungs = np.diff(np.log([event.bound for event in events if event.type == "phase"])) / math.log(
        growth
    )
    assert len(rungs) > 3
    assert rungs == pytest.approx(np.maximum(rungs.round(), 1))


def test_events_carry_the_time_of_their_point():
    times = ["2014-04-01T02:00:00+02:00", np.datetime64("2014-04-02T00:00:00.250"), 1396483200]
    events = sc.IncrementalKMedian(5).update([[0], [1], [2]], times=np.array(times, object)).events
    assert [event.time for event in events] == [
        "2014-04-01T00:00:00Z",
        "2014-04-02T00:00:00.250Z",
        "2014-04-03T00:00:00Z",
    ]
    with pytest.raises(sc.InputError, match="Row 1: 'soon' is not a time"):
        sc.IncrementalKMedian(5).update([[0], [1]], times=["2020-01-01", "soon"])


@pytest.mark.parametrize(
    "settings",
    [
        {"k": 0},
        {"k": 2.5},
        {"k": 3, "max_clusters": 2},
        {"k": 3, "metric": "taxi"},
        {"k": 3, "growth": 1},
        {"k": 3, "seed": -1},
        {"k": 3, "summary_size": 2},
        {"k": 3, "max_points": 100},
        {"k": 3, "preset": "paper", "max_clusters": 9},
        {"k": 3, "preset": "paper", "summary_size": 100},
    ],
)
def test_a_wrong_setting_is_refused_by_name(settings):
    with pytest.raises(sc.SettingsError, match=list(settings)[-1]):
        sc.IncrementalKMedian(**settings)


def test_damaged_bytes_are_refused():
    model = sc.IncrementalKMedian(2)
    model.update(blobs(15, 20))
    whole = model.to_bytes()
    for at in range(0, len(whole), 7):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :]):
            with pytest.raises(sc.StateError):
                sc.from_bytes(damaged)


def test_reviews_lower_the_cost_of_facility_location_and_a_stored_state_has_none(monkeypatch):
    def cost_and_swaps(model, seed):
        step, live = model.update(points := blobs(seed, 40_000)), model.clusters()
        held = live.centers[np.searchsorted(live.ids, model.resolve(step.labels))]
        swaps = sum(event.reason == "swap" for event in step.events)
        return np.linalg.norm(points - held, axis=1).sum() + 2000 * len(live), swaps

    with monkeypatch.context() as patch:
        patch.setattr(state, "LATEST", REVISIONS[2])
        old = sc.IncrementalFacilityLocation(300)
    old.retune(facility_cost=2000)
    (cost, swaps), (old_cost, old_swaps) = (
        np.sum([cost_and_swaps(sc.from_bytes(model.to_bytes()), seed) for seed in range(12)], 0)
        for model in (sc.IncrementalFacilityLocation(2000), old)
    )
    assert cost < old_cost
    assert swaps > old_swaps == 0
