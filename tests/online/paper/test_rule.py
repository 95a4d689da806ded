"""The paper's preset against the plain transcription, and the transcription against the paper."""

import numpy as np
import pytest

import streamclust as sc
from streamclust import reference
from streamclust.online.model import internal
from tests.streams import METRICS, best_cost, blobs, distances, held_cost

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
            internal(compiled).state.table.stats["radius"][: len(plain.facilities)]
            * internal(compiled).state.metric.unit
        )
        assert radii == pytest.approx([facility.merge_radius for facility in plain.facilities])
    assert merges > 0


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "sqeuclidean"])
@pytest.mark.parametrize("cost", [0.1, 2.5])
def test_the_two_rules_break_exact_ties_alike_on_unit_demands(metric, cost):
    for seed in range(4):
        random = np.random.default_rng(seed)
        points = X * random.integers(1, 4, (150, 2)) + random.integers(-2, 3, (150, 2))
        plain, _ = plain_model(points, metric, cost)
        expected = [plain.add(row) for row in range(len(points))]
        step = sc.IncrementalFacilityLocation(cost, metric=metric, preset="paper").update(points)
        assert step.labels.tolist() == [label for label, _ in expected]
        assert [event.to_dict() | {"center": 0} for event in step.events] == [
            event.to_dict() | {"center": 0} for _, events in expected for event in events
        ]


def test_the_plain_rule_follows_figure_one_on_a_worked_example():
    model = reference.FacilityLocation(1.0, lambda a, b: abs(a - b))
    # Two demands at 4 hold a potential of 8, the first to reach 7.6. The facility at 0 has one
    # demand within a quarter of its radius, so that radius is 7.6 and reaches the new facility.
    assert [model.add(place)[0] for place in (0, 4, 4)] == [0, 0, 1]
    (facility,) = model.facilities
    assert (facility.center, len(facility.members), len(facility.initial)) == (4, 3, 1)
    assert facility.merge_radius == pytest.approx(3 * 4 / X)


@pytest.mark.parametrize(
    ("place", "weight"), [(np.nan, 1), (np.nan, 0), (np.inf, 1), (1, -1), (1, np.nan)]
)
def test_the_plain_rule_refuses_a_bad_distance_or_weight_and_changes_nothing(place, weight):
    model = reference.FacilityLocation(1.0, lambda a, b: abs(a - b))
    model.add(0)
    with pytest.raises(sc.InputError, match=r"Demand 1: .* negative or not finite"):
        model.add(place, weight)
    label, (event,) = model.add(100)
    assert (label, event.seq, event.index) == (1, 1, 1)


@pytest.mark.parametrize("weighted", [False, True])
def test_inequality_one_and_lemma_two_hold_after_every_demand(weighted):
    saw_a_merge = []
    for seed in range(4):
        points, weights = zooming(seed, 300)
        saw_a_merge.append(check_invariants(points, weights if weighted else np.ones(300)))
    assert any(saw_a_merge)


def check_invariants(points, weights):
    model, matrix = plain_model(points, "euclidean", cost := 0.4)
    promises = []  # a facility's centre, the ball that it promised, and one of its members
    for row in range(len(points)):
        model.add(row, weights[row])
        holder = {m.place: f.center for f in model.facilities for m in f.members}
        for facility in model.facilities:
            radius, away = facility.merge_radius, matrix[facility.center]
            near = sum(weight for place, weight in facility.initial if away[place] <= radius / PSI)
            assert near * radius <= BETA * cost * (1 + 1e-12)
            promises.append((facility.center, X / (X - 3) * radius, facility.members[0].place))
        assert all(matrix[center][holder[member]] <= ball for center, ball, member in promises)
    return any(holder[member] != center for center, _, member in promises)


@pytest.mark.parametrize("preset", ["paper", "tuned"])
@pytest.mark.parametrize("seed", range(5))
def test_facility_location_stays_near_the_brute_force_optimum(preset, seed):
    random, sites = np.random.default_rng(seed), 10 * blobs(seed, 11)
    points = sites[random.integers(0, 11, 400)] + random.normal(0, 0.5, (400, 2))
    costs = distances(points, sites, "euclidean")
    optimum = min(best_cost(costs, k) + 150 * k for k in range(1, 12))
    model = sc.IncrementalFacilityLocation(150.0, preset=preset)
    labels = model.update(points).labels
    # The proven factor is in the thousands, and would let anything pass. A site pays about
    # 7.6 f before the paper's rule opens a facility there.
    limit = {"paper": 10, "tuned": 2}[preset] * optimum
    assert held_cost(model, points, labels) + 150 * len(model.clusters()) <= limit
    assert min(best_cost(costs, 1), 150 * len(points)) > limit  # one facility, or one for each


def test_the_cost_that_ends_a_phase_follows_demands_through_merges():
    points, weights = zooming(0)
    model = sc.IncrementalFacilityLocation(10.0, preset="paper")
    step, clusters = model.update(points, weights), model.clusters()
    assert "merge" in [event.type for event in step.events]
    held = clusters.centers[np.searchsorted(clusters.ids, model.resolve(step.labels[weights > 0]))]
    cost = weights[weights > 0] @ np.linalg.norm(points[weights > 0] - held, axis=1)
    assert internal(model).driver.policy.dump()["rule"]["cost"] == pytest.approx(cost)


@pytest.mark.parametrize(("crowd", "merges"), [(4, 1), (5, 0)])
def test_demands_at_exactly_a_quarter_of_the_merge_radius_count_towards_it(crowd, merges):
    # The facility at 72 has a radius of 12, which reaches 84 while it holds at most 68.4 / 12
    # demands within 3.
    model = sc.IncrementalFacilityLocation(9.0, preset="paper")
    events = model.update([[0], [72], *[[75]] * crowd, *[[84]] * 6]).events
    assert [event.type for event in events] == ["open"] * 3 + ["merge"] * merges


def test_the_unit_of_the_weights_changes_no_decision():
    points, weights = zooming(0)
    steps = [
        sc.IncrementalFacilityLocation(10 * unit, preset="paper").update(points, weights * unit)
        for unit in (1, 2**-20)
    ]
    assert steps[0].labels.tolist() == steps[1].labels.tolist()


def test_a_demand_that_is_merged_twice_is_charged_at_its_last_facility():
    # The facility at 0 merges into one at 4, and that into the one that 16 demands open at 4.5.
    model = sc.IncrementalFacilityLocation(1.0, preset="paper")
    model.update([[0], [4], [4], *[[4.5]] * 16])
    assert model.clusters().centers.tolist() == [[4.5]]
    assert internal(model).driver.policy.dump()["rule"]["cost"] == pytest.approx(4.5 + 0.5 + 0.5)


@pytest.mark.parametrize(("weight", "facilities"), [(2.53, 2), (2.54, 3)])
def test_a_demand_that_has_paid_for_a_facility_never_pays_again(weight, facilities):
    # The light demand at 103 helps to open a facility at 100. The next there needs 7.6 / 3 alone.
    model = sc.IncrementalFacilityLocation(1.0, preset="paper")
    events = model.update([[0], [103], [100], [103]], [1, 0.01, 0.07, weight]).events
    assert [event.type for event in events].count("open") == facilities
