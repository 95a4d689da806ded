"""k-median in phases: the cap, and the paper's preset against Lemma 6 and Theorems 2 and 3."""

import itertools
import math

import numpy as np
import pytest

import streamclust as sc
from streamclust import reference
from streamclust.offline.search import swaps
from streamclust.online.model import internal
from streamclust.online.policies.paper import constants, gathering
from streamclust.online.stored.revisions import REVISIONS
from tests.streams import Consumer, best_cost, blobs, distances, feed, held_cost

# The end of the proof of Theorem 1, with x = 18, beta = 7.6, psi = 4, lambda = 56 and gamma = 4176.
A2, B1, B2 = 4 * 7.6 * math.log2(4176) * 75, 54 / 7.6, 58 * 57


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
    assert pytest.approx(1 + A2 * B1 / B2) == constants.MEDIANS_PER_K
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
    points = random.normal(size=(900, 2)) * np.geomspace(1, 1e9, 900)[:, None]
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
def test_swaps_bring_a_bad_start_within_five_times_the_brute_force_optimum(k, seed):
    points, weights = blobs(seed, 16), np.ones(16)
    points[:k], weights[:k] = points[:k] + 1e4, 1e-4
    costs = distances(points, points, "euclidean") * weights[:, None]
    opened = swaps.swap_centers(swaps.prices_of(costs.T.copy()), np.arange(k))
    assert len(set(opened)) == k
    found, start = (costs[:, sites].min(axis=1).sum() for sites in (opened, np.arange(k)))
    assert found <= 5 * best_cost(costs, k) < start


def begin_phase_one(k, revision=2, **settings):
    """Return a model on a line whose first bound is 10: the least gap among k + 1 points."""
    model = sc.IncrementalKMedian(k, preset="paper", **settings)
    internal(model).state.revision = REVISIONS[revision]
    *_, event = model.update([[-10.0], *(-1e3 * np.arange(k)[:, None])]).events
    assert (event.type, event.bound) == ("phase", 10)
    return model


def count_until_phase_ends(model, places):
    first = internal(model).state.points
    events = model.update(np.array(places, float)[:, None]).events
    return next(event.index for event in events if event.type == "phase") - first + 1


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize(
    ("max_points", "revision", "scale"), [(None, 1, 1), (None, 2, 1), (1024, 1, 1), (1024, 2, 21)]
)
def test_a_phase_has_lemma_sixs_prices_for_its_bound_plus_the_moves(k, max_points, revision, scale):
    # A lone demand opens a median from a distance of 7.6 f. States of 0.1.0 ignore the moves.
    reach = 7.6 * B2 / A2 * scale * 10 / k
    for share, medians in [(0.9999, 1), (1.0001, 2)]:
        model = begin_phase_one(k, revision, max_points=max_points)
        events = model.update([[0], [share * reach]]).events
        assert [event.type for event in events].count("open") == medians
    assert internal(model).driver.policy.dump()["rule"]["max_cost"] == pytest.approx(
        (A2 + 2 * B2) * scale * 10
    )


@pytest.mark.parametrize(("revision", "medians"), [(1, 2), (2, 1)])
def test_a_stored_state_keeps_its_facility_cost_in_later_phases(revision, medians):
    model = sc.IncrementalKMedian(1, preset="paper", max_points=1024)
    internal(model).state.revision = REVISIONS[revision]
    model.update([[0]])
    model = sc.from_bytes(model.to_bytes())
    model.update([[10]])
    assert [event.type for event in model.update([[100], [150]]).events].count("open") == medians


@pytest.mark.parametrize("max_points", [None, 1024])
@pytest.mark.parametrize(("k", "medians"), [(1, 60), (3, 180)])
def test_a_phase_ends_at_the_first_median_past_nu_k(k, medians, max_points):
    model = begin_phase_one(k, max_points=max_points)
    assert count_until_phase_ends(model, 1e4 * np.arange(200)) == medians


def test_a_phase_ends_at_the_first_demand_past_its_cost_limit():
    model = begin_phase_one(1)
    internal(model).driver.policy.restart(1e9, max_cost=6.0, points=gathering.new_gathering(1))
    assert count_until_phase_ends(model, [0, 2, 2, 2, 2, 2, 2]) == 5


@pytest.mark.parametrize(("k", "n", "copies", "each"), [(1, 1024, 20, 220), (2, 600, 19, 409)])
def test_gathering_points_stay_within_k_log_squared_n(k, n, copies, each):
    # Demands 1 apart cost more than a gathering point, so each opens one in all 2 log n copies.
    # A copy may hold 20 k (1 + log n) of them.
    model = begin_phase_one(k, max_points=n)
    events = model.update(np.arange(each)[:, None]).events
    assert "phase" not in [event.type for event in events]
    assert len(internal(model).driver.policy.dump()["rule"]["gathering"]["places"]) == copies * each
    assert count_until_phase_ends(model, [each]) == 1
    assert len(internal(model).driver.policy.dump()["rule"]["gathering"]["places"]) == 0


def splitmix(seed, count):
    def mix(bits):
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
        return bits ^ bits >> 31

    return (mix((mix(seed) + (count + 1) * 0x9E3779B97F4A7C15) % 2**64) >> 11) / 2**53


def gather_plainly(places, weights, seed):
    """Yield where each demand moves, until every copy is dropped. k is 1, n is 4, the bound 10."""
    opened, costs = {copy: [] for copy in range(4)}, [0.0] * 4
    for seen, (place, weight) in enumerate(zip(places, weights, strict=True), 3):
        for copy, points in opened.items():
            cost = weight * min((abs(place - point) for point in points), default=math.inf)
            if splitmix(seed, 4 * seen + copy) < cost / (10 / 3):
                points.append(place)
            else:
                costs[copy] += cost
        yield min(itertools.chain(*opened.values()), key=lambda point: abs(place - point))
        opened = {
            c: points for c, points in opened.items() if len(points) <= 60 and costs[c] <= 200
        }
        if not opened:
            return


@pytest.mark.parametrize("seed", range(6))
def test_the_rule_serves_demands_where_plain_copies_of_meyersons_rule_move_them(seed):
    random = np.random.default_rng(seed)
    places, weights = np.cumsum(random.uniform(0, 0.2, 900)), random.choice([0.5, 1, 2], 900)
    moved = list(gather_plainly(places, weights, seed))
    last = len(moved) - 1
    assert 0 < weights[:last] @ np.abs(places[:last] - moved[:last]) <= 20 * 10
    plain = reference.FacilityLocation(B2 / A2 * 21 * 10, lambda a, b: abs(a - b))
    labels = [plain.add(*demand)[0] + 2 for demand in zip(moved, weights, strict=False)]

    model = begin_phase_one(1, max_points=4, seed=seed)
    step = model.update(places[:last, None], weights[:last])
    assert step.labels.tolist() == labels[:last]
    assert set(internal(model).driver.policy.dump()["rule"]["coordinates"].ravel()) == set(
        moved[:last]
    )
    model = sc.from_bytes(model.to_bytes())
    assert model.update([[places[last]]], [weights[last]]).events[-1].type == "phase"


@pytest.mark.parametrize("max_points", [None, 300])
def test_a_model_that_is_stored_and_loaded_again_and_again_gives_the_same_events(max_points):
    points = np.random.default_rng(0).normal(size=(300, 2)) * np.geomspace(1, 1e4, 300)[:, None]
    model, events = sc.IncrementalKMedian(2, preset="paper", max_points=max_points), []
    whole = sc.from_bytes(model.to_bytes()).update(points).events
    for batch in np.split(points, 30):
        events += model.update(batch).events
        model = sc.from_bytes(model.to_bytes())
    assert events == list(whole)


@pytest.mark.parametrize(
    ("part", "field", "value"),
    [
        ("gathering", "owners", -1),
        ("gathering", "owners", 4),
        ("places", "member", -1),
        ("places", "member", 2),
        ("members", "place", 2),
    ],
)
def test_a_stored_rule_that_points_outside_itself_is_refused(part, field, value):
    model = begin_phase_one(1, max_points=4)
    model.update([[0], [50]])
    stored = (whole := internal(model).driver.policy.dump())["rule"]
    stored[part][field] = np.full_like(stored[part][field], value)
    with pytest.raises(ValueError, match=r"no owner|do not match"):
        internal(model).driver.policy.load(whole)


def test_a_point_is_told_its_own_distance_even_if_it_is_moved_or_weighs_nothing():
    model = begin_phase_one(1, max_points=1024)
    step = model.update([[50], [50.001], [53], [-9]], [1, 1, 0, 0], scores=True)
    assert step.labels.tolist()[:3] == [2, 2, 2]
    assert step.distances == pytest.approx([0, 0.001, 3, 1])
