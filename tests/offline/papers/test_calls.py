"""When no ratio is claimed, and what odd instances and wrong calls get."""

import pickle

import numpy as np
import pytest

import streamclust as sc
from streamclust import InputError, Instance, SettingsError, papers
from streamclust.offline import problem
from streamclust.offline.papers import conditions
from tests.offline.papers.cases import case_of

SEARCHING = [
    papers.cost_competitive_medians,
    papers.two_step_medians,
    papers.size_competitive_medians,
    papers.hierarchical_medians,
    papers.nested_facility_location,
    papers.hierarchical_facility_location,
]
BY_PROGRAM = [papers.log_size_medians, papers.nested_log_size_medians, papers.fractional_medians]
NO_METRIC = Instance.from_matrix([[0, 0, 4], [0, 9, 0], [1, 2, 3]])
LINE = Instance.from_points([[0], [1], [5]], candidates=[[0], [1], [5]])


def test_a_matrix_that_is_no_metric_gets_no_ratio_that_needs_one():
    results = [
        *(function(NO_METRIC, 2) for function in SEARCHING),
        papers.cost_competitive_medians(NO_METRIC, 2, exact=True),
        papers.two_step_medians(NO_METRIC, 2, exact=True),
        papers.hierarchical_facility_location(NO_METRIC, 2, exact=True),
        papers.kl_medians(NO_METRIC, 1, 2, exact=True),
        papers.fractional_medians(NO_METRIC, 2),
        papers.hierarchy_from_order(NO_METRIC, [2, 1, 0]),
        papers.equable_medians(Instance.from_matrix([[0, 0, 4], [0, 9, 0]]), [[1]]),
    ]
    assert [result.ratio for result in results] == [None] * len(results)


@pytest.mark.parametrize("function", SEARCHING)
def test_local_search_gets_no_ratio_in_a_relaxed_metric(function):
    assert function(case_of("sqeuclidean", 0).instance, 3).ratio is None


def test_a_matrix_too_large_to_check_gets_no_ratio(monkeypatch):
    instance = case_of("matrix", 0).instance
    monkeypatch.setattr(conditions, "MAX_CHECKED_TRIPLES", 100)
    assert papers.cost_competitive_medians(instance, 3).ratio is None


@pytest.mark.parametrize("function", SEARCHING)
def test_gathered_points_get_no_ratio(function, monkeypatch):
    monkeypatch.setattr(problem, "MAX_PAIRS", 10_000)
    monkeypatch.setattr(problem, "SUMMARY_SIZE", 64)
    points = np.random.default_rng(0).normal(size=(300, 2))
    assert function(Instance.from_points(points), 3).ratio is None


@pytest.mark.parametrize("function", [*SEARCHING, *BY_PROGRAM])
def test_a_summary_gets_no_ratio(function):
    model = sc.IncrementalKMedian(k=2, summary_size=32)
    model.update(np.random.default_rng(0).normal(size=(500, 2)))
    assert function(model.summary(), 3).ratio is None


@pytest.mark.parametrize("function", [*SEARCHING, *BY_PROGRAM])
@pytest.mark.parametrize(
    "instance", [Instance.from_points([[1, 2]] * 3), Instance.from_matrix([[0]])]
)
def test_one_place_gives_one_centre(function, instance):
    assert function(instance, 4).costs.tolist() == [0]


def test_two_sizes_past_the_number_of_sites_are_one_stage():
    assert papers.kl_medians(LINE, 3, 5).sizes.tolist() == [3]


def test_a_large_exact_solve_is_refused_with_what_to_use():
    instance = Instance.from_points(np.arange(400.0)[:, None])
    for function in SEARCHING:
        with pytest.raises(SettingsError, match=r"160,000\. Leave `exact` out"):
            function(instance, 2, exact=True)
    for function in BY_PROGRAM:
        with pytest.raises(SettingsError, match=r"160,000\. Use \w+_competitive_medians"):
            function(instance, 2)
    with pytest.raises(SettingsError, match=r"30,000\. Use cost_competitive_medians"):
        papers.fractional_medians(Instance.from_points(np.arange(100.0)[:, None]), 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: papers.cost_competitive_medians(LINE, 0), "max_k must be"),
        (lambda: papers.cost_competitive_medians(LINE, 2, seed=-1), "seed must be"),
        (lambda: papers.two_step_medians([[0], [1]], 2, exact=True), "Give an Instance"),
        (lambda: papers.hierarchy_from_order([[0], [1]], [0]), "Give an Instance"),
        (lambda: papers.kl_medians(LINE, 2, 2), "max_k must be a whole number of at least 3"),
        (lambda: papers.hierarchy_from_order(LINE, [0, 3]), "from 0 to 2, not 3"),
        (lambda: papers.hierarchy_from_order(LINE, [0.5]), "whole numbers"),
        (lambda: papers.hierarchy_from_order(LINE, [1, 1]), "twice"),
        (lambda: papers.equable_medians(LINE, 2), "a list of sites for each k"),
        (lambda: papers.equable_medians(LINE, [[0, 1]]), r"rivals\[0\] can have at most 1"),
        (lambda: papers.equable_medians(Instance.from_points([[0]]), [[0]]), "give candidates"),
        (lambda: papers.nested_facility_location(LINE), "Give opening_costs"),
        (lambda: papers.nested_facility_location(LINE, 1).count(-1), "price must be"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(call, message):
    with pytest.raises(SettingsError, match=message):
        call()


def test_unfit_costs_say_what_is_wrong():
    with pytest.raises(InputError, match="Add the points to the candidates"):
        papers.equable_medians(Instance.from_points([[0], [2]], candidates=[[1]]), [[0]])
    with pytest.raises(InputError, match="too wide"):
        papers.nested_facility_location(Instance.from_matrix([[0, 1e-200], [1e100, 0]]), 1)


def test_one_customer_without_a_site_is_enough_to_refuse_rivals():
    with pytest.raises(InputError, match="Add the points to the candidates"):
        papers.equable_medians(Instance.from_points([[0], [2]], candidates=[[0]]), [[0]])


def test_candidates_in_one_place_are_one_site_unless_they_have_opening_costs():
    instance = Instance.from_points([[0], [9]], candidates=[[0], [0], [9]])
    assert sorted(papers.cost_competitive_medians(instance, 3).indices) == [0, 2]
    assert sorted(papers.nested_log_size_medians(instance, 3).ks) == [1, 2]
    for function in (papers.nested_facility_location, papers.hierarchical_facility_location):
        assert sorted(function(instance, [5, 1, 1]).indices) == [1, 2]


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("cost_competitive", "cost_competitive_medians"),
        ("equable", "equable_medians"),
        ("fractional", "fractional_medians"),
        ("hierarchical", "hierarchical_medians"),
        ("kl_medians", "kl_medians"),
        ("nested_facility_location", "nested_facility_location"),
        ("size_competitive", "size_competitive_medians"),
        ("spanners", "equable_medians"),
        ("thresholds", "nested_facility_location"),
        ("trees", "hierarchical_medians"),
        ("two_sizes", "kl_medians"),
        ("two_step", "two_step_medians"),
    ],
)
def test_a_function_that_a_release_pickled_is_found_at_its_old_path(module, name):
    pickled = f"cstreamclust.offline.papers.{module}\n{name}\n.".encode()
    assert pickle.loads(pickled) is getattr(papers, name)
