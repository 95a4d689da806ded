"""The instances that show what no algorithm can do, with the figures that the papers give."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from streamclust import papers
from tests.offline.papers.cases import matrix_case


def star(k, larger):
    """Theorem 12(b): a hub at 1 from each customer, a site beside each, and k - 1 outposts."""
    spokes = larger - k + 1
    distances = np.full((larger, larger + 1), 1000.0)
    distances[:spokes, 0] = 1
    distances[:spokes, 1 : spokes + 1] = 1 / spokes + 2 * (1 - np.eye(spokes))
    distances[range(spokes, larger), range(spokes + 1, larger + 1)] = 0
    return matrix_case(distances)


@pytest.mark.parametrize(("k", "larger"), [(1, 2), (1, 6), (3, 6)])
def test_no_two_nested_sets_beat_theorem_12b(k, larger):
    case, bound = star(k, larger), 2 - 1 / (larger - k + 1)
    optima = case.optima()[[k - 1, larger - 1]]
    best = min(
        max(case.cost(small) / optima[0], case.cost(large) / optima[1])
        for large in itertools.combinations(range(larger + 1), larger)
        for small in itertools.combinations(large, k)
    )
    assert optima == pytest.approx([larger - k + 1, 1])
    assert best == pytest.approx(bound)
    stages = papers.kl_medians(case.instance, k, larger, exact=True)
    assert (stages.costs / optima).max() == pytest.approx(bound)
    assert stages.ratio == 2 - 1 / larger


def test_fractions_of_sites_beat_that_bound():
    # With a share s of the hub, the two ratios are 3/2 - s/2 and 1 + s/2.
    plan = papers.fractional_medians(star(1, 2).instance, 2)
    assert plan.costs / plan.optima == pytest.approx([1.25, 1.25])


def bidding_instance(m):
    """Lemma 4: a customer for each way to pick one site from each of the blocks of 1 to m sites."""
    blocks = [range(k * (k - 1) // 2, k * (k + 1) // 2) for k in range(1, m + 1)]
    customers, sites = math.factorial(m), blocks[-1].stop
    edges = np.zeros((sites + customers, sites + customers))
    for customer, picks in enumerate(itertools.product(*blocks)):
        edges[sites + customer, picks] = 1 + float(customers) ** -np.arange(1, m + 1)
    return matrix_case(shortest_path(edges, directed=False)[sites:, :sites]), blocks


@pytest.mark.parametrize("m", [3, 4])
def test_matching_a_block_of_lemma_4_takes_a_whole_block_as_large(m):
    case, blocks = bidding_instance(m)
    costs = [math.factorial(m) * (1 + math.factorial(m) ** -k) for k in range(1, m + 1)]
    assert [case.cost(block) for block in blocks] == pytest.approx(costs, rel=1e-12)
    assert case.optima()[:m] == pytest.approx(costs, rel=1e-12)
    for size in range(1, blocks[-1].stop + 1):
        for sites in itertools.combinations(range(blocks[-1].stop), size):
            whole = max((len(block) for block in blocks if set(block) <= set(sites)), default=0)
            assert whole == m or case.cost(sites) > costs[whole] * (1 + 1e-12)
    stages = papers.size_competitive_medians(case.instance, m, exact=True)
    for k, size in enumerate(stages.sizes):
        assert any(set(block) <= set(stages.indices[:size]) for block in blocks[k:])


def test_the_stages_on_lemma_4_pay_for_every_bid():
    case, blocks = bidding_instance(4)
    stages = papers.size_competitive_medians(case.instance, 4, exact=True)
    assert stages.indices.tolist() == [*blocks[0], *blocks[1], *blocks[3]]
    assert stages.sizes.tolist() == [1, 3, 7, 7]


@pytest.fixture(scope="module")
def three_crowds():
    """Theorem 1 of Chrobak and Hurand, in hundredths, in the limit of large crowds.

    Rows are the crowds U, V and W. The sites are f, g, h, and other members u, u', v and w.
    """
    a, b, c, short_c = 125, 100, 211, 141
    names = ["U", "V", "W", "f", "g", "h", "u", "u'", "v", "w"]
    hubs = {"u": {"f": a, "h": a}, "v": {"h": b}, "w": {"f": c, "g": short_c}}
    edges = np.zeros((10, 10))
    for member, name in enumerate(names):
        for hub, length in hubs.get(name[0].lower(), {}).items():
            edges[member, names.index(hub)] = length
    case = matrix_case(shortest_path(edges, directed=False)[:3, 3:], [295, 25, 149])
    return case, lambda *sites: round(case.cost([names.index(site) - 3 for site in sites]))


def test_the_2_01_instance_has_the_figures_of_its_paper(three_crowds):
    case, cost = three_crowds
    # The paper prints 776.64 for f, but its own sum and ratio need 770.64.
    assert [cost(site) for site in "fvw"] == [77064, 154964, 155163]
    assert [cost("u", site) for site in ("u'", "v", "w")] == [129439, 121439, 121393]
    assert cost("g", "h") == 60384
    assert Fraction(cost("v"), cost("f")) == Fraction(2039, 1014)
    # The best site is f, and the best two are g and h.
    stages = papers.size_competitive_medians(case.instance, 2, exact=True)
    assert (stages.indices.tolist(), stages.sizes.tolist()) == ([0, 1, 2], [1, 3])


@pytest.mark.parametrize("function", [papers.cost_competitive_medians, papers.two_step_medians])
def test_no_order_of_customers_beats_2_01(three_crowds, function):
    # A cost of 0 at the last stage takes every customer, so the first two must be customers too.
    case, _ = three_crowds
    optima = case.optima()
    best = min(
        max(case.cost(pair[:1]) / optima[0], case.cost(pair) / optima[1])
        for pair in itertools.permutations(range(3, 7), 2)
    )
    assert best == pytest.approx(121393 / 60384)
    assert best > 2.01
    customers = matrix_case(case.distances[:, 3:], case.instance.weights)
    plan = function(customers.instance, 2, exact=True)
    assert 2.01 < (plan.costs / optima[:2]).max() < 2.011
