"""History: how true its counts and plans are, what it costs, and how true `growth` is."""

import functools
import tempfile
import tracemalloc
import urllib.request
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

import streamclust as sc
from replay.benchmark.costs import nearest_cost
from replay.benchmark.feeding import BATCH_POINTS
from replay.benchmark.processes.daemon import Daemon, size_of
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least, at_most
from replay.benchmark.timing import median_seconds
from streamclust.kernels.arrays import Floats, Times

K = 20
KEPT = timedelta(days=90)
HOUR, DAY = np.timedelta64(1, "h"), np.timedelta64(1, "D")
QUAKE_RANGES = 8


def measure(run: Run) -> Iterator[Table]:
    table = Table(
        "history",
        "History",
        ["Measure", "Result"],
        f"At k={K}, keeping 90 days, on uber_nyc unless named. An error is the sum of absolute "
        "errors over periods and today's clusters, over the total. Memory is for generated points.",
    )
    points, times = _load(run, "uber_nyc")
    model = _feed(points, times)
    missed, error = _count_errors(model, points, times, HOUR)
    quakes = list(_follow_quakes(run))
    missed = max(missed, *(one[0] for one in quakes))
    table.add("Greatest error in a period's total", at_most(missed, 1e-6, "{:.0f}"))
    table.add("Error by hour", at_most(error, 0.03, "{:.1%}"))
    table.add(
        f"quakes_socal by day, the worst of {len(quakes)} ranges",
        at_most(max(one[1] for one in quakes), 0.05, "{:.1%}"),
    )
    for name, ratio in _plan_ratios(model, points, times):
        table.add(
            f"Best 7 centres of {name}, over the raw points'", at_most(ratio, 1.005, "{:.4f}")
        )
    jobs = {name: functools.partial(_feed, points, times, kept) for name, kept in _BOTH.items()}
    seconds = median_seconds(jobs, 1 if run.quick else 3)
    rate = seconds["without"] / seconds["with"]
    table.add("Rate of `update`, over no history", at_least(rate, 0.5, "{:.2f}"))
    size, ratio = _serve(points, times, model)
    table.add("The state, in MB", at_most(size / 1e6, 5, "{:.1f}"))
    table.add("`GET /counts`: time over a pandas group-by", at_most(ratio, 1, "{:.2f}"))
    for width, count, most in ((2, 20_000_000, 150), (384, 500_000, 200)):
        count //= 200 if run.quick else 1
        held = {name: _trace_memory(width, count, kept) for name, kept in _BOTH.items()}
        added = (held["with"] - held["without"]) / 1e6
        table.add(f"MB added by {count:,} points, d={width}", at_most(added, most, "{:.0f}"))
    _add_growth(table, model, points)
    yield table


_BOTH = {"with": KEPT, "without": None}


def _load(run: Run, name: str) -> tuple[Floats, Times]:
    points, times = run.timed(name)
    first = -20_000 if run.quick else 0
    return points[first:], times[first:]


def _feed(points: Floats, times: Times, history: timedelta | None = KEPT, model: Any = None) -> Any:
    if model is None:
        model = sc.IncrementalKMedian(K, metric="haversine", history=history)
    for start in range(0, len(points), BATCH_POINTS):
        rows = slice(start, start + BATCH_POINTS)
        model.update(points[rows], times=times[rows])
    return model


def _count_errors(
    model: Any, points: Floats, times: Times, every: np.timedelta64, since: Any = None
) -> tuple[float, float]:
    """Return the greatest error in a period's total, and the error by cluster."""
    counts = model.counts(every.item(), since)
    truth = np.zeros_like(counts.weights)
    columns = np.searchsorted(counts.ids, model.predict(points))
    np.add.at(truth, ((times - counts.starts[0]) // every, columns), 1)
    errors = counts.weights - truth
    return float(abs(errors.sum(axis=1)).max()), float(abs(errors).sum() / truth.sum())


def _follow_quakes(run: Run) -> Iterator[tuple[float, float]]:
    """Yield the errors of the last 90 days, at evenly spaced counts of points."""
    (points, times), model, done = _load(run, "quakes_socal"), None, 0
    for stop in np.linspace(0, len(points), QUAKE_RANGES + 1)[1:].astype(int):
        model, done = _feed(points[done:stop], times[done:stop], model=model), stop
        since = times[:stop].max().astype("datetime64[D]") - 89 * DAY
        rows = np.flatnonzero(times[:stop] >= since)
        yield _count_errors(model, points[rows], times[rows], DAY, str(since))


def _plan_ratios(model: Any, points: Floats, times: Times) -> Iterator[tuple[str, float]]:
    hour = times[len(times) // 2].astype("datetime64[h]").astype("datetime64[s]")
    day = hour.astype("datetime64[D]")
    clock = times.astype("datetime64[h]").astype(np.int64) % 24
    ranges: list[tuple[str, dict[str, str], Any]] = [
        (name, {"since": str(at), "until": str(at + span)}, (times >= at) & (times < at + span))
        for name, at, span in (("an hour", hour, HOUR), ("a day", day, DAY))
    ]
    for name, asked, rows in (*ranges, ("all nights", {"hours": "22-4"}, (clock + 2) % 24 < 6)):
        raw = sc.Instance.from_points(points[rows], None, "haversine")
        found: list[Any] = [sc.medians(one, 7).centers for one in (model.summary(**asked), raw)]
        ours, best = (nearest_cost(points[rows], centers, "haversine") for centers in found)
        yield name, ours / best


def _serve(points: Floats, times: Times, model: Any) -> tuple[int, float]:
    """Return the bytes of a state, and the time of `GET /counts` over that of a group-by."""
    rows = pd.DataFrame({"lat": points[:, 0], "lon": points[:, 1], "time": times})
    flags = ["--k", K, "--time", "time", "--history", "90d", "--state", "state"]
    with tempfile.TemporaryDirectory() as name:
        rows.to_parquet((folder := Path(name)) / "trips.parquet")
        with Daemon(folder, ["trips.parquet", *flags]) as daemon:
            daemon.said(r"([\d,]+) points? accepted")
            daemon.process.wait()
        size = size_of(folder / "state")
        rows["cluster"] = model.predict(points)
        with Daemon(folder, [*flags, "--http", "127.0.0.1:0"]) as daemon:
            url = f"http://127.0.0.1:{daemon.port('http')}/counts?every="
            # The server keeps its last answer, so no two requests in a row are spelled alike.
            spellings = iter(["1h", "60m"] * 3)
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            jobs: dict[str, Any] = {
                "served": lambda: opener.open(url + next(spellings)).read(),
                "pandas": lambda: rows.groupby([rows["time"].dt.floor("h"), "cluster"]).size(),
            }
            seconds = median_seconds(jobs, 5)
    return size, seconds["served"] / seconds["pandas"]


def _trace_memory(width: int, count: int, history: timedelta | None) -> int:
    """Return the bytes that a model holds after `count` points, spread evenly over 90 days."""
    random, size = np.random.default_rng(0), min(count // 10, 1_000_000 // width)
    places = 5 * random.normal(size=(K, width))
    noise = random.normal(size=(2 * size, width)) + places[random.integers(K, size=2 * size)]
    step = np.timedelta64(KEPT // count)
    sc.IncrementalKMedian(K, history=history).update(noise[:500], times=np.arange(500))
    tracemalloc.start()
    model = sc.IncrementalKMedian(K, history=history)
    for start in range(0, count, size):
        times = np.datetime64("2024-01-01", "us") + np.arange(start, start + size) * step
        points = noise[random.integers(size) :][:size] + 0.1 * random.normal(size=width)
        model.update(points, times=times)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held


def _add_growth(table: Table, model: Any, points: Floats) -> None:
    described = model.describe()
    members = model.predict(points) == described.ids[:, None]
    known = np.isfinite(described.growth) & members.any(axis=1)
    truth = members[known, -(len(points) // 5) :].mean(axis=1) / members[known].mean(axis=1)
    growth = described.growth[known]
    table.add("Clusters with a `growth`", f"{len(growth)} of {len(known)}")
    if len(growth) > 1:
        table.add("Its rank correlation with the truth", float(spearmanr(growth, truth)[0]))
        table.add("Its greatest error", float(abs(growth - truth).max()))
