"""Nested medians with at most k centres at stage k, against brute-force optima."""

import itertools
import math

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from streamclust import Instance, bidding, papers
from streamclust.offline.papers.base_solutions import Bases
from streamclust.offline.papers.chrobak_hurand import two_step
from streamclust.offline.papers.chrobak_hurand.equable import spanner
from streamclust.offline.papers.chrobak_hurand.two_step import two_subsets
from streamclust.offline.papers.chrobak_kenyon import kl_medians
from streamclust.offline.papers.nested_sets import nested_sets
from streamclust.offline.problem import problem_of
from tests.offline.papers.cases import (
    METRIC,
    RELAXED,
    SITES,
    SLACK,
    case_of,
    matrix_case,
    relaxation,
)


def assert_within(case, plan, ratio, count=SITES):
    assert plan.ratio == pytest.approx(ratio)
    assert plan.costs == pytest.approx(case.prefix_costs(plan))
    assert (plan.costs <= SLACK * ratio * case.optima()[:count]).all()


def random_case(random):
    sites, points = random.normal(size=(9, 2)), random.normal(size=(14, 2))
    points[:9] = sites
    return matrix_case(cdist(points, sites), 10 ** random.uniform(-3, 3, 14))


@pytest.mark.parametrize("kind", METRIC)
@pytest.mark.parametrize(("exact", "c"), [(True, 1), (False, 5)])
def test_doubling_is_within_8c(kind, exact, c):
    for seed, count in enumerate([SITES, 5]):
        case = case_of(kind, seed)
        plan = papers.cost_competitive_medians(case.instance, count, exact=exact)
        assert_within(case, plan, 8 * c, count)


def hub_case(own):
    """Six customers lie 1 from a hub and `own` from a site each. Site 0 serves a light, far one."""
    distances = np.full((7, 8), 1000.0)
    distances[1:, 1:] = np.c_[np.ones(6), own + 2 * (1 - np.eye(6))]
    distances[0, 0] = own
    return matrix_case(distances, [0.001, *[1] * 6])


@pytest.mark.parametrize("own", [0, 0.001])
@pytest.mark.parametrize(("exact", "c"), [(True, 1), (False, 5)])
@pytest.mark.parametrize(
    ("function", "ratio"),
    [(papers.cost_competitive_medians, 8), (papers.two_step_medians, 2 + 4 * math.sqrt(2))],
)
def test_the_ratio_holds_where_greedy_fails(function, ratio, exact, c, own):
    # Greedy opens the hub first, and so is a site short when every customer could have its own.
    case, greedy = hub_case(own), []
    for _ in range(7):
        greedy.append(min(range(8), key=lambda site: case.cost([*greedy, site])))
    assert case.cost(greedy) > 100 * case.optima()[6]
    assert case.cost([0]) > 100 * case.optima()[0]  # Nor will the best seven do in any order.
    assert_within(case, function(case.instance, 7, exact=exact), ratio * c, 7)


@pytest.mark.parametrize("kind", RELAXED)
def test_a_relaxed_metric_is_within_8_lambda_squared(kind):
    for seed in range(3):
        case = case_of(kind, seed)
        factor = 3 if kind == "sqeuclidean" else relaxation(case.distances)
        assert factor > 1
        plan = papers.cost_competitive_medians(case.instance, SITES, exact=True)
        assert_within(case, plan, 8 * factor**2)


@pytest.mark.parametrize(("kind", "factor"), [("euclidean", 1), ("sqeuclidean", 3)])
def test_random_bids_are_within_2e_on_average(kind, factor):
    case = case_of(kind, 0)
    plans = [
        papers.cost_competitive_medians(case.instance, 6, exact=True, seed=seed)
        for seed in range(12)
    ]
    assert plans[0].ratio == pytest.approx(2 * math.e * factor**2)
    assert len({tuple(plan.indices) for plan in plans}) > 1
    mean = np.mean([case.prefix_costs(plan) for plan in plans], axis=0)
    assert (mean <= plans[0].ratio * case.optima()[:6]).all()


def test_algorithm_1_keeps_the_first_solution_under_each_power_of_two():
    problem = problem_of(Instance.from_points([[0], [1], [10], [11], [20], [21]]))
    solutions = [np.array(sites) for sites in ([2], [0, 4], [0, 2, 4], [1, 3, 4, 5], range(5))]
    sets = nested_sets(problem, solutions, np.array([30.0, 17, 9, 0, 0]), bidding.doubling())
    assert [sites.tolist() for sites in sets] == [[3], [3], [1, 3, 4], [1, 3, 4, 5], [1, 3, 4, 5]]


@pytest.mark.parametrize("kind", METRIC)
@pytest.mark.parametrize(("exact", "c"), [(True, 1), (False, 5)])
def test_two_steps_are_within_2_plus_4_root_2(kind, exact, c):
    for seed, count in enumerate([SITES, 5]):
        case = case_of(kind, seed)
        plan = papers.two_step_medians(case.instance, count, exact=exact)
        assert_within(case, plan, (2 + 4 * math.sqrt(2)) * c, count)


@pytest.mark.parametrize("last", [[], [0]])
def test_two_steps_cut_at_the_sizes_of_the_papers_schedule(last):
    # Over the least positive cost, the levels are 1, 1.121, 2.707, 3.036, 7.328, 8.218 and 19.839.
    # One solution costs just under each level, and the next smaller one just over it.
    costs = 5 * np.array(
        [19.83, 8.22, 8.21, 7.33, 7.32, 3.04, 3.03, 2.71, 2.7, 1.13, 1.12, 1, *last]
    )
    problem = problem_of(Instance.from_matrix(1 - np.eye(13)))
    bases = Bases([np.arange(k + 1) for k in range(len(costs))], costs)
    sizes = [len(sites) for sites in two_step._build_chain(problem, bases)]
    assert sizes == [1, 3, 5, 7, 9, 11, 12] + [13] * len(last)


def test_two_subsets_meet_theorem_3_for_any_three_sets():
    random = np.random.default_rng(0)
    for _ in range(600):
        case = random_case(random)
        sizes = np.sort(random.integers(1, 9, 3))
        small, middle, members = (random.permutation(9)[:size] for size in sizes)
        outer, inner = two_subsets(problem_of(case.instance), members, middle, small)
        assert set(inner) <= set(outer) <= set(members)
        assert len(inner) <= len(small)
        assert len(outer) <= len(middle)
        assert case.cost(inner) <= SLACK * (case.cost(members) + 2 * case.cost(small))
        assert case.cost(outer) <= SLACK * (case.cost(members) + 4 * case.cost(middle))


@pytest.mark.parametrize("kind", METRIC)
@pytest.mark.parametrize(("exact", "c"), [(True, 1), (False, 5)])
def test_two_sizes_are_within_2_minus_1_over_l(kind, exact, c):
    for seed, sizes in enumerate([(1, 2), (2, 5), (3, SITES)]):
        case, at = case_of(kind, seed), np.array(sizes) - 1
        stages = papers.kl_medians(case.instance, *sizes, exact=exact)
        assert tuple(stages.sizes) == tuple(stages.ks) == sizes
        assert stages.ratio == pytest.approx((2 - 1 / sizes[1]) * c)
        assert stages.costs == pytest.approx(case.prefix_costs(stages)[at])
        assert (stages.costs <= SLACK * stages.ratio * case.optima()[at]).all()


def test_the_kept_subset_meets_inequality_7_for_any_two_sets():
    random = np.random.default_rng(1)
    for _ in range(600):
        case = random_case(random)
        small, large = (random.permutation(9)[:n] for n in np.sort(random.permutation(8)[:2] + 1))
        kept = kl_medians._kept(problem_of(case.instance), small, large)
        both = case.cost(kept) + case.cost({*small, *(set(large) - set(kept))})
        assert len(set(kept) & set(large)) == len(small)
        assert both <= SLACK * (2 - 1 / len(large)) * (case.cost(small) + case.cost(large))


@pytest.mark.parametrize("kind", METRIC)
def test_fractional_stages_are_nested_and_within_2e(kind):
    case = case_of(kind, 0)
    plan = papers.fractional_medians(case.instance, SITES)
    assert plan.ratio == 2 * math.e
    assert plan.opened.sum(axis=1) == pytest.approx(np.arange(1, SITES + 1))
    assert (np.diff(plan.opened, axis=0) >= 0).all()
    assert (plan.optima <= SLACK * case.optima()).all()
    assert (plan.optima <= SLACK * plan.costs).all()
    assert (plan.costs <= plan.ratio * plan.optima).all()
    assert plan.costs[0] == pytest.approx(
        case.instance.weights @ case.distances[:, case.sites(plan)] @ plan.opened[0]
    )


def test_no_whole_order_has_a_better_worst_ratio_than_the_fractional_plan():
    for seed in range(4):
        case = case_of("matrix", seed)
        plan = papers.fractional_medians(case.instance, 3)
        whole = min(
            max(case.cost(order[: k + 1]) / plan.optima[k] for k in range(3))
            for order in itertools.permutations(range(SITES), 3)
        )
        assert (plan.costs / plan.optima).max() <= whole * (1 + 1e-6)


def test_the_first_k_of_a_spanner_span_every_customer():
    random = np.random.default_rng(2)
    for _ in range(200):
        partitions = np.array([random.integers(0, k, 12) for k in range(1, 9)])
        order = spanner(partitions, random.random(12))
        for k, customer in itertools.product(range(1, 9), range(12)):
            assert any(row[customer] in row[order[:k]] for row in partitions[k - 1 :])


def test_an_equable_instance_is_within_twice_its_rivals():
    random, customers = np.random.default_rng(3), 7
    for _ in range(20):
        # With every radius between 1 and 3, no path of three edges undercuts an edge.
        radii = np.sort(random.uniform(1, 3, customers))[::-1]
        edges, rivals = np.zeros((35, 35)), []
        for k, radius in enumerate(radii, 1):
            rivals.append(customers + k * (k - 1) // 2 + np.arange(k))
            edges[range(customers), rivals[-1][random.permutation(customers) % k]] = radius
        case = matrix_case(shortest_path(edges, directed=False)[:customers])
        plan = papers.equable_medians(case.instance, rivals)
        assert plan.ratio == 2
        assert (case.prefix_costs(plan) <= SLACK * 2 * customers * radii).all()


def test_uneven_rivals_raise_the_ratio_by_their_spread():
    line = [[0], [1], [5], [9]]
    instance = Instance.from_points(line, candidates=[*line, [3], [7]])
    plan = papers.equable_medians(instance, [[4], [1, 5]])
    assert plan.ratio == pytest.approx(2 * 6 / (13 / 4))
    assert (plan.costs <= plan.ratio * np.array([13, 5])).all()


def test_two_steps_and_doubling_part_ways_on_five_points_of_a_line():
    # Doubling opens an end of the line first. The finer schedule opens its middle.
    places = np.array([0.0, 10, 17, 27, 33])
    case = matrix_case(abs(places[:, None] - places), [9, 2, 7, 3, 5])
    two_steps, doubling = (
        case.prefix_costs(function(case.instance, 4, exact=True)) / case.optima()[:4]
        for function in (papers.two_step_medians, papers.cost_competitive_medians)
    )
    assert two_steps.max() < 1.04
    assert doubling.max() > 1.7
