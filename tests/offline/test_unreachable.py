import itertools

import numpy as np
import pandas as pd
import pytest

import streamclust as sc
from streamclust import papers
from streamclust.offline import reach
from streamclust.offline.problem import problem_of

INF = np.inf


def case(seed):
    random = np.random.default_rng(seed)
    costs = random.random((14, 7)) * 10.0 ** random.integers(-2, 3, (14, 1))
    hidden = random.random(costs.shape) < 0.55
    hidden[np.arange(14), random.integers(7, size=14)] = False
    return np.where(hidden, INF, costs), random.integers(0, 5, 14).astype(float)


def cost_of(costs, weights, sites):
    return weights[weights > 0] @ costs[weights > 0][:, list(sites)].min(axis=1)


def optimum(costs, weights, k):
    return min(cost_of(costs, weights, sites) for sites in itertools.combinations(range(7), k))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("exact", [False, True])
def test_medians_and_their_bounds_agree_with_brute_force(seed, exact):
    costs, weights = case(seed)
    instance = sc.Instance.from_matrix(costs, weights)
    optima = [optimum(costs, weights, k) for k in range(1, 8)]
    for k, least in enumerate(optima, 1):
        if least == INF:
            with pytest.raises(ValueError, match=f"It takes {optima.count(INF) + 1}:"):
                sc.medians(instance, k, exact=exact)
            continue
        best = sc.medians(instance, k, exact=exact)
        assert best.cost == pytest.approx(least) == cost_of(costs, weights, best.indices)
        assert 0.5 * least <= best.lower_bound <= least * (1 + 1e-9)
    for price in (1.0, 1e7):
        best = sc.facility_location(instance, price, exact=exact)
        least = min(cost + price * k for k, cost in enumerate(optima, 1))
        assert best.lower_bound <= least * (1 + 1e-9)
        assert best.cost == pytest.approx(least)


@pytest.mark.parametrize("seed", range(6))
def test_plans_and_trees_cost_infinity_until_everyone_is_reached(seed):
    costs, weights = case(seed)
    instance = sc.Instance.from_matrix(costs, weights)
    fewest = next(k for k in range(1, 8) if optimum(costs, weights, k) < INF)
    for k in (fewest, 7):
        plan, tree = sc.nested_medians(instance, k), sc.hierarchy(instance, k)
        stages = range(1, k + 1)
        assert plan.costs == pytest.approx(
            [cost_of(costs, weights, plan.indices[:n]) for n in stages]
        )
        served = [costs[np.arange(14), tree.indices[tree.cut(n)]][weights > 0] for n in stages]
        assert tree.costs == pytest.approx([weights[weights > 0] @ each for each in served])
        assert max(plan.costs[-1], tree.costs[-1]) < INF
    later = sc.nested_medians(instance, 6, built=[0])
    assert later.cost_before == pytest.approx(cost_of(costs, weights, [0]))
    assert later.costs[-1] == pytest.approx(optimum(costs, weights, 7))
    for solve in (sc.nested_medians, sc.hierarchy):
        with pytest.raises(ValueError, match="cannot reach every customer"):
            solve(instance, fewest - 1)


def test_a_cover_is_found_where_the_greedy_one_is_too_large():
    halves = [np.arange(14) % 2 == side for side in (0, 1)]
    blocks = [np.isin(np.arange(14), part) for part in (range(8), range(8, 12), range(12, 14))]
    instance = sc.Instance.from_matrix(np.where([*blocks, *halves], 1.0, INF).T)
    problem = problem_of(instance, unreachable=True)
    assert sorted(reach.reach_all(problem, np.array([0, 1]))) == [3, 4]


@pytest.mark.parametrize(
    "costs",
    [
        [[1, None], [INF, 2]],
        np.array([[1, np.nan], [np.nan, 2]]),
        np.ma.masked_equal([[1, 0], [0, 2]], 0),
        pd.DataFrame([[1, None], [None, 2]], dtype="Int64"),
    ],
)
def test_every_kind_of_blank_is_unreachable(costs):
    assert sc.Instance.from_matrix(costs).costs.tolist() == [[1, INF], [INF, 2]]


def test_what_cannot_be_solved_is_named():
    with pytest.raises(ValueError, match="No site reaches customer 'Oslo'"):
        sc.Instance.from_matrix(pd.DataFrame([[1], [INF]], index=["Rome", "Oslo"]))
    with pytest.raises(ValueError, match="negative"):
        sc.Instance.from_matrix([[1, -INF]])
    with pytest.raises(ValueError, match="finite cost for every"):
        papers.cost_competitive_medians(sc.Instance.from_matrix([[1, INF]]), 1)
