"""What HiGHS returns is checked, on weights that differ by less than its tolerance."""

import dataclasses
import signal

import numpy as np
import pytest

import streamclust as sc
from streamclust.offline.lp import highs
from tests.offline.test_limits import brute_force
from tests.streams import blobs, write_csv


@pytest.mark.parametrize("exact", [True, False])
def test_a_site_is_not_overloaded_by_one_in_twenty_million(exact):
    instance = sc.Instance.from_matrix([[0, 10], [1, 10], [10, 0]], [1e7, 1e7 + 1, 5e6])
    best = sc.medians(instance, 2, capacity=2e7, exact=exact)
    assert best.indices[best.labels].tolist() == [0, 1, 1]
    assert best.cost == 10 * (1e7 + 1)


@pytest.mark.parametrize("outliers", [0, 0.25])
def test_near_ties_give_the_brute_force_optimum(outliers):
    random = np.random.default_rng(1)
    for _ in range(40):
        costs = random.integers(0, 20, (6, 3)).astype(float)
        weights = 1e7 * random.integers(1, 3, 6) + random.integers(-1, 2, 6)
        capacity = 1e7 * random.integers(3, 7)
        true = brute_force(costs, weights, 2, [capacity] * 3, np.inf, outliers)
        for exact in (True, False):
            given = {"capacity": capacity, "outliers": outliers, "exact": exact}
            if true == np.inf:
                with pytest.raises(sc.SettingsError):
                    sc.medians(sc.Instance.from_matrix(costs, weights), 2, **given)
                continue
            best = sc.medians(sc.Instance.from_matrix(costs, weights), 2, **given)
            assert best.weights.max() <= capacity
            assert weights[best.labels < 0].sum() <= outliers * weights.sum()
            assert best.cost == pytest.approx(true, rel=1e-6) or (not exact and best.cost > true)


def test_a_refusal_of_the_presolve_is_not_believed(monkeypatch):
    from scipy import optimize

    def refusing(*arguments, options, milp=optimize.milp, **more):
        refusal = optimize.OptimizeResult(status=2, x=None, mip_dual_bound=None)
        return refusal if options["presolve"] else milp(*arguments, options=options, **more)

    monkeypatch.setattr(optimize, "milp", refusing)
    program = highs.Program(np.array([2.0, 1.0]), [(np.ones((1, 2)), 1, 1)], np.ones(2, bool))
    assert highs.solve(program).shares.tolist() == [0, 1]


@pytest.mark.slow
def test_ctrl_c_ends_an_exact_solve(start, tmp_path):
    write_csv(tmp_path / "points.csv", np.random.default_rng(0).random((300, 2)))
    process = start("medians", "points.csv", "--k", 30, "--capacity", 10, "--exact")
    process.said("proving the optimum")
    process.send_signal(signal.SIGINT)
    assert process.status() == 130


def test_the_constructor_and_replace_check_their_fields():
    points, weights = blobs(0, 60), np.arange(60.0)
    made = sc.Instance.from_points(points, weights, "haversine")
    assert sc.medians(sc.Instance(points, weights, "haversine"), 7).cost == sc.medians(made, 7).cost
    doubled = dataclasses.replace(made, weights=2 * weights)
    assert sc.medians(doubled, 7).cost == pytest.approx(2 * sc.medians(made, 7).cost)
    assert sc.medians(sc.Instance(None, [1, 2], None, costs=[[0, 3], [3, 0]]), 1).cost == 3
    with pytest.raises(sc.InputError):
        sc.Instance(points, -weights, "haversine")
    with pytest.raises(sc.SettingsError, match="from_points"):
        sc.Instance(None, weights, None)
