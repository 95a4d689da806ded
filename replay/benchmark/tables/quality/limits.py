"""`medians` under a planner's limits, and the price of the paper's preset."""

import functools
from collections.abc import Iterator
from statistics import fmean
from typing import Any

import numpy as np
from pyarrow import csv

import streamclust as sc
from replay.benchmark.costs import held_cost
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least, at_most
from replay.benchmark.tables.quality.stable import LABELLED
from replay.benchmark.timing import median_seconds

K, INSTANCES, FILLED, REACH = 20, 8, 0.9, 20.0
PAPER_POINTS = 20_000


def measure(run: Run) -> Iterator[Table]:
    table = Table(
        "limits",
        "Planners' limits, and the paper's preset",
        ["Setting", "Measure", "Result"],
        f"The {INSTANCES} small instances have 40 to 100 weighted points in a square of side 100, "
        f"which are the candidates, and the optimum is HiGHS's. Demand fills {FILLED:.0%} of the "
        f"capacity, and the greatest distance is {REACH:g}. On uber_nyc, k is {K}.",
    )
    ratios, fewest = zip(
        *(_solve_small(seed, run) for seed in range(1 if run.quick else INSTANCES)), strict=True
    )
    table.add("`capacity`", "Mean cost over the optimum", at_most(fmean(ratios), 1.01))
    table.add(
        "`max_distance`", "Instances with the optimal count", at_least(fmean(fewest), 1, "{:.0%}")
    )
    table.add(
        "`outliers=0.025`",
        "True centres found among 2.5% far noise",
        at_least(_found_among_noise(), K, "{}"),
    )
    if not run.quick:
        _add_real_data(table, run)
    yield table


def _solve_small(seed: int, run: Run) -> tuple[float, bool]:
    random = np.random.default_rng(seed)
    count, k = (
        (20, 3) if run.quick else (int(random.integers(40, 101)), int(random.integers(4, 11)))
    )
    points, weights = 100 * random.random((count, 2)), random.uniform(1, 20, count)
    instance = sc.Instance.from_points(points, weights, candidates=points)
    held = [
        sc.medians(instance, k, capacity=weights.sum() / k / FILLED, exact=exact)
        for exact in (False, True)
    ]
    near = [sc.medians(instance, None, max_distance=REACH, exact=exact) for exact in (False, True)]
    return held[0].cost / held[1].cost, len(set(near[0].labels)) == len(set(near[1].labels))


def _found_among_noise() -> int:
    random, true = np.random.default_rng(0), 10.0 * np.column_stack(np.divmod(np.arange(K), 5))
    points = random.normal(true[np.arange(2000) % K])
    points[:50] = random.uniform(-5000, 5000, (50, 2))
    centers = sc.medians(sc.Instance.from_points(points), K, outliers=0.025).centers
    return int((np.linalg.norm(true[:, None] - centers, axis=2).min(axis=1) < 1).sum())


def _add_real_data(table: Table, run: Run) -> None:
    right = 0
    for name in LABELLED:
        *axes, classes = map(
            np.array, csv.read_csv(run.data / "labelled" / f"{name}.csv.gz").columns
        )
        (model := sc.IncrementalKMedian(K)).update(np.column_stack(axes))
        right += len(set(sc.medians(model.summary(), "auto").labels)) == len(np.unique(classes))
    table.add('`"auto"`', "True k, of six labelled sets, from a summary", at_least(right, 5, "{}"))
    points = run.stream("uber_nyc").points
    (model := sc.IncrementalKMedian(K, metric="haversine")).update(points)
    plain = functools.partial(sc.medians, model.summary(), K)
    seconds = median_seconds(
        {"plain": plain, "held": functools.partial(plain, capacity=len(points) / K / FILLED)}, 3
    )
    table.add(
        "`capacity`",
        "Time over a plain solve, on uber_nyc's summary",
        at_most(seconds["held"] / seconds["plain"], 20, "{:.1f}"),
    )
    costs, first = {}, points[:PAPER_POINTS]

    def cluster(preset: Any) -> None:
        model = sc.IncrementalKMedian(K, metric="haversine", preset=preset)
        steps[preset] = model, model.update(first)

    steps: dict[str, tuple[sc.Model, sc.Step]] = {}
    seconds = median_seconds(
        {name: functools.partial(cluster, name) for name in ("tuned", "paper")}, 3
    )
    for name, (fed, step) in steps.items():
        live = fed.clusters()
        costs[name] = held_cost(
            first, fed.resolve(step.labels), live.ids, live.centers, "haversine"
        )
    where = f"over the default's, on {PAPER_POINTS:,} points of uber_nyc"
    table.add('`preset="paper"`', f"Cost {where}", f"{costs['paper'] / costs['tuned']:.1f}")
    table.add('`preset="paper"`', f"Time {where}", f"{seconds['paper'] / seconds['tuned']:.0f}")
