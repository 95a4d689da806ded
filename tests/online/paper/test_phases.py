"""k-median in phases: the cap, and the paper's preset against Lemma 6 and Theorems 2 and 3."""

import itertools
import math

import numpy as np
import pytest

import streamclust as sc
from streamclust.offline.search import swaps
from streamclust.online.paper import constants, gathering
from streamclust.online.protocol import internal
from tests.streams import Consumer, best_cost, blobs, distances, feed, held_cost


@pytest.mark.parametrize(
    ("k", "given", "cap"),
    [(1, None, 2), (7, None, 14), (1, 1, 1), (7, 7, 7), (7, 8, 8), (7, 90, 90)],
)
def test_live_clusters_never_pass_the_cap(k, given, cap):
    events = sc.IncrementalKMedian(k, max_clusters=given).update(blobs(k, 5000, centers=40)).events
    consumer, most = Consumer(cap), 0
    for event in events:
        consumer.apply(event.to_dict())
        most = max(most, len(consumer.centers) if event.last else 0)
    assert most == cap


def test_the_limits_of_lemma_six():
    assert round(constants.MEDIANS_PER_K) == 60
    assert round(constants.COST_PER_BOUND, -3) == 34_000


@pytest.mark.parametrize("version", [{"summary_size": None}, {"max_points": 3000}])
@pytest.mark.parametrize("seed", range(3))
def test_a_phase_ends_only_when_the_optimum_has_passed_its_bound(version, seed):
    random = np.random.default_rng(seed)
    points = random.normal(size=(1500, 2)) * np.geomspace(1, 1e7, 1500)[:, None]
    model = sc.IncrementalKMedian(1, preset="paper", seed=seed, **version)
    labels, events = feed(model, points, 100)
    costs = distances(points, points, "euclidean")
    phases = [event for event in events if event.type == "phase"]
    assert len(phases) > 2
    for begun, ended in itertools.pairwise(phases):
        assert best_cost(costs[begun.index + 1 : ended.index + 1], 1) > begun.bound
    live = np.cumsum([{"open": 1, "merge": -1}.get(event.type, 0) for event in events])
    assert live[[event.last for event in events]].max() <= constants.MEDIANS_PER_K + 1
    assert held_cost(model, points, labels) <= 3 * best_cost(costs, 1)


def test_theorem_three_keeps_fewer_places_than_theorem_two():
    points = np.random.default_rng(0).normal(size=(12_000, 2))
    raw = sc.IncrementalKMedian(1, preset="paper")
    gathered = sc.IncrementalKMedian(1, preset="paper", max_points=len(points), summary_size=16)
    raw.update(points)
    gathered.update(points)
    assert len(gathered.to_bytes()) < len(raw.to_bytes()) / 2


@pytest.mark.parametrize("version", [{"summary_size": None}, {"max_points": 900}])
@pytest.mark.parametrize("bidder", ["deterministic", "randomized"])
@pytest.mark.parametrize("k", [2, 3])
def test_each_phase_merges_down_to_the_k_medians_that_swaps_would_choose(version, bidder, k):
    random = np.random.default_rng(k)
    points = random.normal(size=(900, 2)) * np.geomspace(1, 1e5, 900)[:, None]
    model = sc.IncrementalKMedian(k, preset="paper", bidder=bidder, **version)
    consumer, merged, bounds = Consumer(61 * k), [], []
    for point in points:
        for event in model.update([point]).events:
            if event.reason == "phase":
                merged.append((consumer.centers[event.cluster], event.weight, event.into))
            consumer.apply(event.to_dict())
            if event.type == "phase":
                assert len(consumer.centers) == k
                check_merge(model.clusters(), merged, event.bound)
                merged, bounds = [], [*bounds, event.bound]
    assert len(bounds) > 2
    rungs = np.diff(np.log(bounds)) / math.log(2 if bidder == "deterministic" else math.e)
    assert rungs == pytest.approx(np.maximum(rungs.round(), 1))


def check_merge(kept, merged, bound):
    centers, weights, into = map(np.array, zip(*merged, strict=True))
    assert (into == kept.ids[distances(centers, kept.centers, "euclidean").argmin(axis=1)]).all()
    own = kept.weights - [weights[into == cluster].sum() for cluster in kept.ids]
    everyone = np.r_[kept.centers, centers]
    costs = distances(everyone, everyone, "euclidean") * np.r_[own, weights][:, None]
    cost = costs[:, : len(kept)].min(axis=1).sum()
    assert cost <= bound * (1 + 1e-9)
    for slot in range(len(kept)):
        others = np.delete(costs[:, : len(kept)], slot, axis=1).min(axis=1)
        assert np.minimum(costs, others[:, None]).sum(axis=0).min() >= cost * (1 - 1e-9)


@pytest.mark.parametrize("k", [1, 2, 4])
@pytest.mark.parametrize("seed", range(3))
def test_swaps_cost_at_most_five_times_the_brute_force_optimum(k, seed):
    points = blobs(seed, 16)
    costs = distances(points, points, "euclidean")
    opened = swaps.swap_centers(swaps.prices_of(costs), np.arange(k))
    assert len(set(opened)) == k
    assert costs[opened].min(axis=0).sum() <= 5 * best_cost(costs, k)


def test_gathering_points_stay_within_k_log_squared_n(monkeypatch):
    # With little slack every copy is dropped before the limits of Lemma 6 can end a phase.
    monkeypatch.setattr(gathering, "SLACK", 1)
    points = np.random.default_rng(1).normal(size=(n := 1024, 2))
    model = sc.IncrementalKMedian(k := 2, preset="paper", max_points=n)
    phases = most = 0
    for point in points:
        phases += sum(event.type == "phase" for event in model.update([point]).events)
        most = max(most, internal(model).rule._gathering.tally["count"].item())
    assert phases > 4
    assert 0 < most <= 2 * math.log2(n) * (k * (1 + math.log2(n)) + 1)
