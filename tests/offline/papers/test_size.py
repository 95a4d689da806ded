"""Stages that match the cost of the best k with more than k centres."""

import itertools
import math

import numpy as np
import pytest

from streamclust import papers
from streamclust.offline.lp import Optimum
from streamclust.offline.papers.chrobak_kenyon import log_size
from tests.offline.papers.cases import KINDS, METRIC, SITES, SLACK, case_of, matrix_case


def assert_within(case, stages, ratio):
    assert stages.ratio == ratio
    assert stages.costs == pytest.approx(case.prefix_costs(stages)[stages.sizes - 1])
    assert (stages.costs <= SLACK * ratio * case.optima()[stages.ks - 1]).all()


def blocks_case(largest):
    """The best k sites are a block of their own, so no two base solutions share a site."""
    customers = np.arange(60)[:, None]
    blocks = [
        np.where(customers % k == np.arange(k), 2 - k / 100, 50) for k in range(1, largest + 1)
    ]
    return matrix_case(np.hstack(blocks))


@pytest.mark.parametrize("kind", KINDS)
def test_exact_bases_match_the_optimum_whatever_the_costs(kind):
    case = case_of(kind, 0)
    assert_within(case, papers.size_competitive_medians(case.instance, 7, exact=True), 1)


@pytest.mark.parametrize("kind", METRIC)
def test_local_search_stays_within_five_times_the_optimum(kind):
    case = case_of(kind, 1)
    assert_within(case, papers.size_competitive_medians(case.instance, SITES), 5)


def test_doubling_opens_at_most_4k():
    stages = papers.size_competitive_medians(blocks_case(6).instance, 6, exact=True)
    assert stages.sizes.tolist() == [1, 3, 7, 7, 13, 13]
    assert stages.size_ratio == 4


def test_random_bids_open_at_most_ek_on_average():
    instance = matrix_case(np.random.default_rng(0).random((30, 200))).instance
    runs = [papers.size_competitive_medians(instance, 12, seed=seed) for seed in range(15)]
    assert runs[0].size_ratio == math.e
    assert len({tuple(run.sizes) for run in runs}) > 1
    assert (np.mean([run.sizes for run in runs], axis=0) <= math.e * runs[0].ks).all()


@pytest.mark.parametrize("kind", KINDS)
def test_rounding_matches_the_optimum_whatever_the_costs(kind):
    case = case_of(kind, 2)
    for k in (1, 2, 4):
        assert_within(case, papers.log_size_medians(case.instance, k), 1)
    assert_within(case, papers.nested_log_size_medians(case.instance, 6), 1)


@pytest.mark.parametrize("covering", [False, True])
def test_rounding_opens_logarithmically_many_of_many_sites(covering):
    random = np.random.default_rng(4)
    for _ in range(2):
        draws = random.random((25, 90))
        case = matrix_case(draws > 0.45 if covering else draws)
        best = min(map(case.cost, itertools.combinations(range(90), 2)))
        alone = papers.log_size_medians(case.instance, 2)
        nested = papers.nested_log_size_medians(case.instance, 2)
        assert alone.size_ratio == nested.size_ratio / 4 == math.log(25 * 26) + 2
        for stages in (alone, nested):
            assert case.cost(stages.indices) <= SLACK * best
            assert (stages.sizes <= stages.size_ratio * stages.ks).all()


def test_rounding_keeps_its_size_bound_when_every_site_has_a_share():
    # Each customer is served by a third of the sites, so equal shares that add up to 3 suffice.
    random = np.random.default_rng(5)
    serves = np.array([random.permutation(300) < 100 for _ in range(40)]).T
    costs = np.where(serves, random.random(serves.shape), 1e6)
    costs -= costs.min(axis=0)
    relaxed = Optimum(np.full(300, 0.01), serves / 100, (costs * serves).sum() / 100)
    sites = log_size.rounded(costs, 3, relaxed)
    assert len(sites) <= 3 * log_size.size_ratio(40)
    assert costs[sites].min(axis=0).sum() <= relaxed.cost
