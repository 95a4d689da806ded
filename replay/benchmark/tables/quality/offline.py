"""Medians, plans and hierarchies against reference costs and published optima."""

import itertools
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

import streamclust as sc
from replay.benchmark import optima
from replay.benchmark.costs import distances, nearest_cost
from replay.benchmark.feeding import feed
from replay.benchmark.run import Run
from replay.benchmark.table import Cell, Table, at_least, at_most
from streamclust.kernels.arrays import Floats

STAGES = 50
NESTED_LIMITS = {"fl1400": 1.23, "rl1304": 1.13}

T = TypeVar("T")


def measure(run: Run) -> Iterator[Table]:
    warm = sc.Instance.from_points(np.random.default_rng(0).random((50, 2)))
    for instance in (warm, warm.with_candidates(np.eye(2))):
        sc.medians(instance, 2)
        sc.hierarchy(instance, 2)
    yield _from_summaries(run)
    yield _published(run)
    yield _nested(run)


def _timed(solve: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    start = time.perf_counter()
    return solve(*arguments), time.perf_counter() - start


def _from_summaries(run: Run) -> Table:
    table = Table(
        "summary-medians",
        "Medians from the summary",
        ["Stream", "k=5", "k=20", "k=100", "Seconds at k=20"],
        "Nearest cost ratios of `medians(model.summary(), k)` from a default model with k=20.",
    )
    for stream in run.streams():
        feed(model := sc.IncrementalKMedian(20, metric=stream.metric), stream)
        limits = {5: 1.01, 20: 1.01, 100: 1.06 if stream.name == "kddcup99" else 1.03}
        answers = {k: _timed(sc.medians, model.summary(), k) for k in limits}
        cells = []
        for k, (best, _) in answers.items():
            cost = nearest_cost(stream.points, np.asarray(best.centers), stream.metric)
            cells.append(at_most(cost / stream.best_k_median[k], limits[k]))
        table.add(stream.name, *cells, at_most(answers[20][1], 1.0, "{:.2f}"))
    return table


def _published(run: Run) -> Table:
    table = Table(
        "optima",
        "Published optima",
        ["Instances", "Measure", "Result"],
        "A gap is the cost over the optimum or best known value, less 1. A bound's shortfall is "
        "1 less the bound over the optimum, so a valid one is not negative.",
    )
    gaps, shortfalls, seconds = [], [], 0.0
    graphs = itertools.islice(optima.p_median_graphs(run.data), 3 if run.quick else None)
    for _, instance, p, optimum in graphs:
        best, took = _timed(sc.medians, instance, p)
        assert best.lower_bound is not None
        gaps.append(_matrix_cost(instance, best) / optimum - 1)
        shortfalls.append(1 - best.lower_bound / optimum)
        seconds += took
    name = f"pmed1 to pmed{len(gaps)}"
    table.add(name, "Optimal", at_least(gaps.count(0), 0.9 * len(gaps), "{:.0f}"))
    table.add(name, "Mean gap", at_most(statistics.mean(gaps), 0.0002, "{:.3%}"))
    table.add(name, "Least shortfall", at_least(min(shortfalls), 0, "{:.3%}"))
    table.add(name, "Greatest shortfall", at_most(max(shortfalls), 0.015, "{:.3%}"))
    table.add(name, "Seconds in all", at_most(seconds, 60, "{:.1f}"))
    met = [
        _matrix_cost(instance, sc.facility_location(instance)) <= optimum + 0.01
        for _, instance, optimum in optima.warehouses(run.data)
    ]
    table.add("cap71 to cap134", "Optimal", at_least(sum(met), len(met), "{:.0f}"))
    points = optima.tsplib_points(run.data, "fl1400")
    instance, gaps = sc.Instance.from_points(points, candidates=points), []
    for row in optima.rows(run.data / "optima" / "tsplib" / "fl1400_best_known.csv"):
        if int(row["k"]) <= (10 if run.quick else 100):
            centers = points[sc.medians(instance, int(row["k"])).indices]
            gaps.append(nearest_cost(points, centers, "euclidean") / float(row["cost"]) - 1)
    table.add(
        f"fl1400, {len(gaps)} values of k", "Greatest gap", at_most(max(gaps), 0.002, "{:.3%}")
    )
    return table


def _matrix_cost(instance: sc.Instance, best: sc.Solution) -> float:
    assert instance.costs is not None
    opening = 0 if instance.opening_costs is None else instance.opening_costs[best.indices].sum()
    return float(instance.costs[:, best.indices].min(axis=1).sum() + opening)


def _nested(run: Run) -> Table:
    stages = 5 if run.quick else STAGES
    table = Table(
        "nested",
        "Plans and hierarchies",
        ["Points", "Plan, worst", "Plan, mean", "Seconds", "Tree, worst", "Tree, mean", "Seconds"],
        f"Cost ratios over k = 1 to {stages}, with centres on the points, against the best of four "
        "FasterPAM runs for each k. A tree charges each point to its representative.",
    )
    known = optima.rows(run.data / "optima" / "tsplib" / "every_k.csv")[:stages]
    for name, limit in NESTED_LIMITS.items():
        points, best = optima.tsplib_points(run.data, name), [float(row[name]) for row in known]
        instance, ks = sc.Instance.from_points(points, candidates=points), range(1, stages + 1)
        plan, plan_seconds = _timed(sc.nested_medians, instance, stages)
        tree, tree_seconds = _timed(sc.hierarchy, instance, stages)
        planned = [nearest_cost(points, points[plan.indices][:k], "euclidean") for k in ks]
        held = [distances(points, points[tree.indices][tree.cut(k)], "euclidean").sum() for k in ks]
        table.add(
            name,
            *_judged(np.divide(planned, best), limit, plan_seconds),
            *_judged(np.divide(held, best), 1.25, tree_seconds),
        )
    return table


def _judged(ratios: Floats, limit: float, seconds: float) -> list[Cell]:
    return [at_most(ratios.max(), limit), float(ratios.mean()), at_most(seconds, 10, "{:.1f}")]
