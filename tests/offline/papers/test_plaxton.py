"""Nested facility location and the hierarchies, against brute-force optima."""

import itertools

import numpy as np
import pytest
from scipy.cluster.hierarchy import is_valid_linkage

from streamclust import Instance, papers
from tests.offline.papers.cases import KINDS, METRIC, RELAXED, SITES, SLACK, case_of, relaxation


def opening_costs(kind, seed):
    """Seed 1 makes two sites free."""
    if kind == "own points":
        return 3.0
    opening = 10 ** np.random.default_rng(seed).uniform(-2, 2, SITES)
    return opening * (np.arange(SITES) >= 2) if seed == 1 else opening


def level_costs(case, tree):
    sites, customers = case.sites(tree), np.arange(len(case.distances))
    levels = [sites[tree.cut(k + 1)] for k in range(len(sites))]
    return np.array([case.instance.weights @ case.distances[customers, one] for one in levels])


def assert_within_at_every_price(case, opening, plan, costs):
    opening = np.broadcast_to(opening, SITES)
    subsets = [list(s) for k in range(SITES) for s in itertools.combinations(range(SITES), k + 1)]
    paid, distance = np.array([(opening[s].sum(), case.cost(s)) for s in subsets]).T
    assert plan.thresholds[0] == 0
    assert (np.diff(plan.thresholds) >= 0).all()
    for price in [0, *np.geomspace(1e-14, 1e14, 60), *plan.thresholds, *plan.thresholds * 0.999]:
        count = plan.count(price)
        total = opening[case.sites(plan)[:count]].sum() + price * costs[count - 1]
        assert plan.total(price) == pytest.approx(total)
        assert total <= SLACK * plan.ratio * (paid + price * distance).min()


@pytest.mark.parametrize(
    ("kind", "exact", "ratio"),
    [*((kind, True, 8) for kind in KINDS), *((kind, False, 24) for kind in METRIC)],
)
def test_nested_facilities_are_within_8c_at_every_price(kind, exact, ratio):
    for seed in range(2):
        case, opening = case_of(kind, seed), opening_costs(kind, seed)
        plan = papers.nested_facility_location(case.instance, opening, exact=exact)
        assert plan.ratio == ratio
        assert_within_at_every_price(case, opening, plan, case.prefix_costs(plan))


@pytest.mark.parametrize("kind", METRIC)
def test_hierarchical_facilities_are_within_64c_at_every_price(kind):
    for seed, exact, ratio in [(0, True, 64), (1, False, 192)]:
        case, opening = case_of(kind, seed), opening_costs(kind, seed)
        plan = papers.hierarchical_facility_location(case.instance, opening, exact=exact)
        assert plan.ratio == ratio
        assert_within_at_every_price(case, opening, plan, level_costs(case, plan.hierarchy))


def test_free_sites_all_open_at_once():
    plan = papers.nested_facility_location(Instance.from_points([[0], [1], [5]]), 0)
    assert (plan.count(0), plan.total(7)) == (3, 0)


@pytest.mark.parametrize("kind", [*METRIC, *RELAXED])
def test_parents_keep_any_order_within_lemma_3_13(kind):
    random = np.random.default_rng(0)
    for seed in range(12):
        case, order = case_of(kind, seed), random.permutation(SITES)
        tree = papers.hierarchy_from_order(case.instance, order)
        alpha = 1 if kind in METRIC else 2 if kind == "sqeuclidean" else relaxation(case.distances)
        assert tree.ratio == pytest.approx(4 * alpha**3 * (alpha + 1))
        assert tree.indices.tolist() == order.tolist()
        assert tree.costs == pytest.approx(level_costs(case, tree))
        assert (tree.costs <= SLACK * tree.ratio * case.prefix_costs(tree)).all()


@pytest.mark.parametrize(("spread", "parent"), [(1.0, 1), (7.0, 0)])
def test_a_wide_cluster_takes_the_earliest_parent_within_three_times_its_error(spread, parent):
    # The last site is 10 from the first, and its cluster weighs 2: 10 * 2 <= 3 * 7, but not 3 * 1.
    instance = Instance.from_points([[0], [9], [10], [10 + spread]])
    assert papers.hierarchy_from_order(instance, [0, 1, 2]).parents.tolist() == [0, 0, parent]


@pytest.mark.parametrize("kind", METRIC)
def test_hierarchical_medians_are_within_64c(kind):
    for seed, exact, ratio in [(0, True, 64), (1, False, 320)]:
        case = case_of(kind, seed)
        tree = papers.hierarchical_medians(case.instance, SITES, exact=exact)
        assert tree.ratio == ratio
        assert is_valid_linkage(tree.linkage())
        assert (level_costs(case, tree) <= SLACK * ratio * case.optima()).all()
