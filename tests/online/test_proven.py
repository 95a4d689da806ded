"""The paper's preset against the plain transcription, and the transcription against the paper."""

import itertools

import numpy as np
import pytest

import streamclust as sc
from streamclust import reference
from streamclust.online import constants
from tests.streams import METRICS, best_cost, blobs, distances, feed, held_cost

X, BETA, PSI = 18, 7.6, 4


def plain_model(points, metric, facility_cost):
    """A reference model whose objects are row numbers."""
    matrix = distances(points, points, metric).tolist()
    return reference.FacilityLocation(facility_cost, lambda a, b: matrix[a][b]), matrix


def zooming(seed, count=220):
    """Demand that closes in on a few spots, which is what makes facilities merge."""
    random = np.random.default_rng(seed)
    spots = random.uniform(-50, 50, (3, 2))[random.integers(0, 3, count)]
    scale = np.geomspace(8, 0.02, count)[:, None]
    points = spots + random.normal(size=(count, 2)) * scale
    return points, np.geomspace(1, 300, count) * random.integers(0, 4, count)


@pytest.mark.parametrize("metric", METRICS)
def test_the_compiled_rule_gives_the_events_of_the_plain_one(metric):
    merges = 0
    for seed in range(6):
        points, weights = zooming(seed)
        if seed % 2:  # Repeated places share entries in the compiled rule.
            points[1::3] = points[0:-1:3]
        cost = distances(points, points, metric).mean() * 0.2
        plain, _ = plain_model(points, metric, cost)
        expected = [plain.add(row, weight) for row, weight in enumerate(weights)]
        compiled = sc.IncrementalFacilityLocation(
            cost, metric=metric, preset="paper", summary_size=None
        )
        step = compiled.update(points, weights)
        assert step.labels.tolist() == [label for label, _ in expected]
        wanted = [event for _, events in expected for event in events]
        for got, want in zip(step.events, wanted, strict=True):
            assert got.to_dict() | {"center": 0} == pytest.approx(want.to_dict() | {"center": 0})
            if got.type == "open":
                assert distances(got.center, points[want.center], metric) < 1e-8
        merges += sum(event.type == "merge" for event in wanted)
        radii = (
            compiled._rule.table.stats["radius"][: len(plain.facilities)] * compiled._metric.unit
        )
        assert radii == pytest.approx([facility.merge_radius for facility in plain.facilities])
    assert merges > 0


def test_inequality_one_and_lemma_two_hold_after_every_demand():
    saw_a_merge = [check_invariants(zooming(seed, 300)[0]) for seed in range(4)]
    assert any(saw_a_merge)


def check_invariants(points):
    model, matrix = plain_model(points, "euclidean", cost := 0.4)
    promises = []  # a facility's centre, the ball that it promised, and one of its members
    for row in range(len(points)):
        model.add(row)
        holder = {m.place: f.center for f in model.facilities for m in f.members}
        for facility in model.facilities:
            radius, away = facility.merge_radius, matrix[facility.center]
            near = sum(away[demand.place] <= radius / PSI for demand in facility.initial)
            assert near * radius <= BETA * cost * (1 + 1e-12)
            promises.append((facility.center, X / (X - 3) * radius, facility.members[0].place))
        assert all(matrix[center][holder[member]] <= ball for center, ball, member in promises)
    return any(holder[member] != center for center, _, member in promises)


@pytest.mark.parametrize("preset", ["paper", "tuned"])
@pytest.mark.parametrize("seed", range(5))
def test_facility_location_stays_near_the_brute_force_optimum(preset, seed):
    sites = blobs(seed, 11)
    points = sites[np.random.default_rng(seed).integers(0, 11, 400)]
    costs = distances(points, sites, "euclidean")
    optimum = min(best_cost(costs, k) + 150 * k for k in range(1, 12))
    model = sc.IncrementalFacilityLocation(150.0, preset=preset)
    labels = model.update(points).labels
    # The proven factor is in the thousands, and would let anything pass.
    factor = {"paper": 2 * BETA, "tuned": 2}[preset]
    assert held_cost(model, points, labels) + 150 * len(model.clusters()) <= factor * optimum


def test_the_limits_of_lemma_six():
    assert round(constants.MEDIANS_PER_K) == 60
    assert round(constants.COST_PER_BOUND, -3) == 34_000


@pytest.mark.parametrize("gathering", [{"summary_size": None}, {"max_points": 3000}])
@pytest.mark.parametrize("seed", range(3))
def test_a_phase_ends_only_when_the_optimum_has_passed_its_bound(gathering, seed):
    random = np.random.default_rng(seed)
    points = random.normal(size=(1500, 2)) * np.geomspace(1, 1e7, 1500)[:, None]
    model = sc.IncrementalKMedian(1, preset="paper", seed=seed, **gathering)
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
