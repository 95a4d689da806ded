import ctypes
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize

import streamclust as sc
from streamclust import papers
from tests.streams import blobs, events_of, json_lines, write_csv

POINTS = blobs(1, 60)
INSTANCE = sc.Instance.from_points(POINTS)


@pytest.fixture(autouse=True)
def points(tmp_path):
    write_csv(tmp_path / "in.csv", POINTS)


@pytest.mark.parametrize(
    ("flags", "k", "limits"),
    [
        (("--k", 4, "--capacity", 16, "--outliers", 0.05), 4, {"capacity": 16, "outliers": 0.05}),
        (("--max-distance", 12), None, {"max_distance": 12}),
        (("--k", "auto", "--max-k", 9), "auto", {"max_k": 9}),
    ],
)
def test_the_flags_of_medians_are_the_librarys_limits(cli, flags, k, limits):
    best, found = (
        sc.medians(INSTANCE, k, **limits),
        json.loads(cli("medians", "in.csv", *flags, "--json").out),
    )
    assert (found["cost"], found["weights"]) == (best.cost, best.weights.tolist())
    table = cli("medians", "in.csv", *flags, "--plot", "map.png").out
    assert ("runners-up" in table, "Left out" in table) == (k == "auto", "outliers" in limits)


def test_each_candidate_may_have_its_own_capacity(cli):
    Path("sites.csv").write_text("x,y,bays\n0,0,10\n1,1,5\n50,50,50\n")
    flags = "medians", "in.csv", "--candidates", "sites.csv", "--capacity", "bays", "--json"
    found = json.loads(cli(*flags, "--k", 2).out)
    assert (found["indices"], found["weights"]) == ([2, 0], [50, 10])
    assert "Use at least 2" in cli(*flags, "--k", 1).err


@pytest.mark.parametrize(
    ("command", "method", "construct"),
    [
        ("plan", "cost-competitive", papers.cost_competitive_medians),
        ("plan", "two_step_medians", papers.two_step_medians),
        ("plan", "size-competitive", papers.size_competitive_medians),
        ("plan", "nested-log-size", papers.nested_log_size_medians),
        (
            "plan",
            "nested-facility-location",
            lambda one, _: papers.nested_facility_location(one, 1),
        ),
        ("tree", "hierarchical", papers.hierarchical_medians),
        (
            "tree",
            "hierarchical-facility-location",
            lambda one, _: papers.hierarchical_facility_location(one, 1),
        ),
    ],
)
def test_a_papers_method_gives_its_centres_and_names_its_guarantee(cli, command, method, construct):
    flags, expected = (command, "in.csv", "--k", 4, "--method", method), construct(INSTANCE, 4)
    found = json.loads(cli(*flags, "--json").out)
    assert found["centers"] == expected.centers[: found["k"]].tolist()
    assert found["ratio"] == expected.ratio
    nearest = np.linalg.norm(POINTS[:, None] - found["centers"], axis=2).min(axis=1).sum()
    assert found["cost"] == pytest.approx(nearest) or (
        command == "tree" and found["cost"] > nearest
    )
    assert "Theorem" in cli(*flags).out


def test_the_points_behind_a_summary_get_no_guarantee(cli):
    cli("run", "in.csv", "--k", 2, "--summary-size", 16, "--state", "s")
    assert len(sc.load("s").summary()) <= 16
    assert "No guarantee" in cli("plan", "s", "--k", 3, "--method", "two-step").out


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"preset": "paper", "bidder": "randomized", "growth": 3.0}, "Theorem 2"),
        ({"preset": "paper", "max_points": 100}, "Theorem 3"),
        ({"preset": "paper", "max_points": 10}, "No guarantee"),
        ({"preset": "paper", "metric": "sqeuclidean"}, "No guarantee"),
    ],
)
@pytest.mark.slow
def test_run_and_replay_take_the_papers_settings(cli, settings, said):
    flags = [
        part for name, value in settings.items() for part in (f"--{name.replace('_', '-')}", value)
    ]
    run = cli("run", "in.csv", "--k", 2, *flags, "--record", "r.rec")
    assert json_lines(run.out) == events_of(sc.IncrementalKMedian(2, **settings), POINTS)
    assert said in run.err
    tuned = sc.IncrementalKMedian(2, metric=settings.get("metric", "euclidean"))
    assert json_lines(cli("replay", "r.rec", "--preset", "tuned").out) == events_of(tuned, POINTS)


@pytest.mark.parametrize(
    "flags",
    [
        ("run", "--k", 2, "--track", "--preset", "paper"),
        ("run", "--facility-cost", 2, "--bidder", "randomized"),
        ("run", "--k", 2, "--summary-size", "big"),
        ("medians", "--k", "some"),
        ("medians", "--k", 2, "--max-k", 5),
        ("medians", "--k", 2, "--capacity", "bays"),
        ("medians", "--facility-cost", 2, "--outliers", 0.1),
        ("tree", "--k", 2, "--method", "two-step"),
    ],
)
def test_flags_that_dont_go_together_are_refused(cli, flags):
    assert cli(flags[0], "in.csv", *flags[1:]).status == 2


def test_what_the_solver_prints_does_not_spoil_the_json(cli, monkeypatch):
    def talkative(*arguments, solve=scipy.optimize.milp, **options):
        ctypes.CDLL(None).puts(b"a line of the solver's own")
        return solve(*arguments, **options)

    monkeypatch.setattr(scipy.optimize, "milp", talkative)
    assert json.loads(cli("medians", "in.csv", "--k", 2, "--exact", "--json").out)["k"] == 2
