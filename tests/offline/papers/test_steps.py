"""Each construction's own steps, against the papers' text carried out by brute force."""

import itertools
import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from streamclust import Instance, papers
from streamclust.offline.lp import Optimum
from streamclust.offline.papers.base_solutions import Bases, bases_of
from streamclust.offline.papers.chrobak_hurand import two_step
from streamclust.offline.papers.chrobak_hurand.equable import spanner
from streamclust.offline.papers.chrobak_kenyon import kl_medians, log_size
from streamclust.offline.papers.plaxton import nested_facility_location
from streamclust.offline.problem import problem_of
from streamclust.offline.search import swaps
from tests.offline.papers.cases import SITES, Case, case_of, matrix_case


def plane_case(random, customers=14):
    """Return an instance without ties, and the distances between its sites."""
    sites, points = random.normal(size=(SITES, 2)), random.normal(size=(customers, 2))
    instance = Instance.from_points(points, random.uniform(0.2, 3, customers), candidates=sites)
    return Case(instance, cdist(points, sites)), cdist(sites, sites)


@pytest.mark.parametrize(
    ("call", "ratio"),
    [
        (lambda one: papers.cost_competitive_medians(one, 2), 40),
        (lambda one: papers.two_step_medians(one, 2), 10 + 20 * math.sqrt(2)),
        (lambda one: papers.kl_medians(one, 1, 2), 7.5),
        (lambda one: papers.size_competitive_medians(one, 2), 5),
        (lambda one: papers.hierarchical_medians(one, 2), 320),
        (lambda one: papers.nested_facility_location(one, 2), 24),
        (lambda one: papers.hierarchical_facility_location(one, 2), 192),
    ],
)
def test_the_default_base_solutions_are_local_optima(call, ratio):
    assert call(case_of("euclidean", 0).instance).ratio == pytest.approx(ratio)


def test_exact_base_solutions_are_the_optima_of_each_size():
    case = case_of("matrix", 0)
    bases = bases_of(problem_of(case.instance), 4, exact=True)
    assert [len(sites) for sites in bases.solutions] == [1, 2, 3, 4]
    assert bases.costs == pytest.approx(case.optima()[:4])


def test_lemma_2_keeps_the_middle_site_of_the_customer_with_the_least_term():
    random = np.random.default_rng(0)
    for _ in range(40):
        case, _ = plane_case(random)
        sets = members, middle, small = [random.permutation(SITES)[:size] for size in (6, 7, 3)]
        to_members, to_middle, to_small = (case.distances[:, sites] for sites in sets)
        terms = to_small.min(axis=1) + 2 * to_middle.min(axis=1) + to_members.min(axis=1)
        served = to_small.argmin(axis=1)
        drawn = [np.where(served == slot, terms, np.inf).argmin() for slot in set(served)]
        kept = two_step._kept(problem_of(case.instance), members, middle, small)
        assert set(middle[to_middle[drawn].argmin(axis=1)]) <= set(kept) <= set(middle)
        assert len(set(kept)) == 3


@pytest.mark.parametrize(("weight", "inner"), [(2.9, 0), (3.1, 1)])
def test_theorem_3_leaves_the_middle_set_once_it_costs_too_much(weight, inner):
    # The members cost 1 + w and the small set 3 + w. The middle one leads to the member at -1,
    # which costs 1 + 5 w. That is within 1 + w + 2 (3 + w) up to a weight of 3.
    instance = Instance.from_points([[0], [4]], [1, weight], candidates=[[-1], [5], [3], [-2]])
    sets = map(np.array, ([0, 1], [3], [2]))
    assert two_step.two_subsets(problem_of(instance), *sets)[1].tolist() == [inner]


@pytest.mark.parametrize("seed", range(8))
def test_two_sizes_take_the_better_of_growing_and_shrinking(seed):
    case, _ = plane_case(np.random.default_rng(seed), 30)
    pairs, fours = (list(itertools.combinations(range(SITES), size)) for size in (2, 4))
    small, large = min(pairs, key=case.cost), min(fours, key=case.cost)
    grown = min(case.cost(four) for four in fours if set(small) < set(four))
    shrunk = min(map(case.cost, itertools.combinations(large, 2)))
    optima = np.array([case.cost(small), case.cost(large)])
    stages = papers.kl_medians(case.instance, 2, 4, exact=True)
    assert (stages.costs / optima).max() == pytest.approx(min([shrunk, grown] / optima))
    assert stages.size_ratio == 1


def test_each_small_site_keeps_the_partner_with_the_least_term():
    random = np.random.default_rng(1)
    for _ in range(40):
        case, apart = plane_case(random)
        small, large = np.split(random.permutation(SITES), [2])
        own, other = (sites[case.distances[:, sites].argmin(axis=1)] for sites in (small, large))
        kept = kl_medians._kept(problem_of(case.instance), small, large)
        for site in set(own):
            left = [case.instance.weights[(own == site) & (other != one)].sum() for one in large]
            assert large[(left * apart[site, large]).argmin()] in kept


@pytest.mark.parametrize("seed", range(3))
def test_nested_facilities_unite_the_optima_at_which_the_total_has_halved(seed):
    random = np.random.default_rng(seed)
    case, opening = matrix_case(10 ** random.uniform(-3, 2, (9, 5))), random.uniform(1, 9, 5)
    subsets = [list(s) for k in range(5) for s in itertools.combinations(range(5), k + 1)]
    ranked = np.sort(case.distances)
    price, last, thresholds, newest = opening.max() / np.diff(ranked)[:, 0].min(), np.inf, {}, []
    while 4 * price > opening.min() / (2 * ranked[:, -1].sum()):
        total, sites = min((opening[s].sum() + price * case.cost(s), s) for s in subsets)
        if total <= last / 2:
            thresholds |= dict.fromkeys(newest, 2 * price) | dict.fromkeys(sites, 0)
            last, newest = total, sites
        price /= 4
    plan = papers.nested_facility_location(case.instance, opening, exact=True)
    assert dict(zip(plan.indices, plan.thresholds, strict=True)) == pytest.approx(thresholds)


def test_the_prices_fall_by_fourths_until_no_site_pays_for_half_of_itself():
    # The least saving is 0.5, so the top is 8 / 0.5. The bottom is 3 / (2 * 6).
    costs, opening = np.array([[1, 4.5], [1.5, 0], [1, 2]]), np.array([8.0, 3, 0])
    assert nested_facility_location._list_prices(costs, opening) == [16, 4, 1, 0.25]


def test_closing_many_sites_keeps_one_of_each_close_pair():
    places = np.array([[0], [1], [100], [102], [200], [203], [300]])
    prices = swaps.prices_of(cdist(places, places), np.full(7, 5.0))
    left = nested_facility_location._close_many(prices, np.arange(7))
    assert (places[left, 0] // 100).tolist() == [0, 1, 2, 3]


def test_closing_many_sites_never_raises_the_total_and_leaves_none_worth_closing():
    random = np.random.default_rng(2)
    for _ in range(100):
        case, _ = plane_case(random)
        opening = random.uniform(0, 4, SITES)
        prices = swaps.prices_of(problem_of(case.instance).costs, opening)
        left = nested_facility_location._close_many(prices, np.arange(SITES)).tolist()
        fewer = itertools.combinations(left, max(len(left) - 1, 1))
        total, *others = (case.cost(s) + opening[list(s)].sum() for s in [left, range(8), *fewer])
        assert total <= min(others) + 1e-9


def test_facilities_that_open_at_one_price_come_busiest_first():
    instance = Instance.from_points([[0], [10], [20]], [1, 3, 2], candidates=[[0], [10], [20]])
    assert papers.nested_facility_location(instance, 0).indices.tolist() == [1, 2, 0]


@pytest.mark.parametrize(("metric", "alpha"), [("euclidean", 1), ("sqeuclidean", 2)])
def test_each_parent_is_the_earliest_that_equation_9_allows(metric, alpha):
    random = np.random.default_rng(3)
    for _ in range(10):
        points, weights = random.normal(size=(40, 2)), random.uniform(0.2, 3, 40)
        apart = cdist(points, points[:10], metric)
        subtrees = [list(np.flatnonzero(apart.argmin(axis=1) == rank)) for rank in range(10)]
        tree = papers.hierarchy_from_order(Instance.from_points(points, weights, metric), range(10))
        for rank in range(9, 0, -1):
            own = subtrees[rank]
            reach = (2 * alpha + 1) * np.average(apart[own, rank], weights=weights[own])
            parent = np.flatnonzero(apart[rank, :rank] <= max(reach, apart[rank, :rank].min()))[0]
            assert tree.parents[rank] == parent
            subtrees[parent] += own


def test_a_spanner_takes_the_heaviest_customer_that_the_first_open_row_needs():
    partitions = np.array([[0, 0, 0, 0], [0, 0, 1, 1], [0, 1, 2, 2]])
    assert spanner(partitions, np.array([0.3, 0.4, 0.1, 0.2])).tolist() == [1, 3, 0]


def test_rounding_draws_the_site_with_the_least_pessimistic_estimate():
    random, k, m = np.random.default_rng(4), 3, 12
    for _ in range(60):
        # Each customer is served in equal shares by its nearest third of the sites.
        costs = random.random((30, m)) ** random.integers(1, 4) * random.uniform(1, 9, m)
        costs -= costs.min(axis=0)
        served = (costs.argsort(axis=0).argsort(axis=0) < 10) / 10
        own, nearest, expected = (costs * served).sum(axis=0), np.full(m, np.inf), []
        budget, draws = (1 + 1 / m) * own.sum(), math.ceil(k * math.log(m * m + m))
        while nearest.sum() > budget:
            draws -= 1
            estimates = np.minimum(costs, np.minimum(nearest, own + budget * (2 / 3) ** draws))
            expected.append(estimates.sum(axis=1).argmin())
            nearest = costs[expected].min(axis=0)
        if nearest.sum() > own.sum():
            expected.append(np.minimum(costs, nearest).sum(axis=1).argmin())
        relaxed = Optimum(np.full(30, 0.1), served, own.sum())
        assert log_size.rounded(costs, k, relaxed).tolist() == expected


def test_two_steps_go_on_until_one_site_is_left():
    bases = Bases([np.arange(1), np.arange(2)], np.array([5.0, 1]))
    chain = two_step._build_chain(problem_of(Instance.from_matrix(1 - np.eye(2))), bases)
    assert [len(sites) for sites in chain] == [1, 2, 2, 2, 2]


def test_the_fractional_optimum_can_be_below_the_whole_one():
    # Each customer is near two of four sites. Half of every site serves all six, but no two do.
    pairs = itertools.combinations(range(4), 2)
    costs = [[1 if site in pair else 3 for site in range(4)] for pair in pairs]
    assert papers.fractional_medians(Instance.from_matrix(costs), 2).optima == pytest.approx(
        [12, 6]
    )


@pytest.mark.parametrize(("longest", "ratio"), [(3, 8), (900, 8 * 300**2), (901, None)])
def test_a_matrix_has_a_ratio_up_to_a_lambda_of_300(longest, ratio):
    instance = Instance.from_matrix([[1, longest], [1, 1]])
    assert papers.cost_competitive_medians(instance, 2, exact=True).ratio == ratio
