"""`DynamicKMedian`: its cost over a fresh solve, how its ids last, its speed and its memory."""

import functools
import tracemalloc
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import numpy as np

import streamclust as sc
from replay.benchmark.feeding import BATCH_POINTS
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least, at_most
from replay.benchmark.timing import median_seconds
from streamclust.kernels.arrays import Floats

K = 12
PROBES = 150


def measure(run: Run) -> Iterator[Table]:
    table = Table(
        "windows",
        "Windows and moving points",
        ["Measure", "Result"],
        f"At k={K}. Costs are summed over {PROBES} evenly spaced times. Speeds are on uber_nyc's "
        "places, drawn at random with a little noise, once the set is full. Ids have 9 characters.",
    )
    cost, lasting = _follow(run, "uber_nyc", timedelta(minutes=30))
    table.add("uber_nyc, 30 minutes: cost over a fresh `medians`", at_most(cost, 1.06))
    table.add("Its ids that are live a window later", at_least(lasting, 0.85, "{:.0%}"))
    cost = _follow(run, "quakes_socal", timedelta(days=30))[0]
    table.add("quakes_socal, 30 days: cost over a fresh `medians`", at_most(cost, 1.10))
    million = 1000 if run.quick else 1_000_000
    seconds, size = _time_updates(run, million)
    for text, name, least in (
        ("A window of 100,000", "window", 0.25),
        ("1,000,000 ids", "ids", 0.1),
    ):
        ratio = seconds["tracking"] / seconds[name]
        table.add(f"{text}: rate over `TrackingKMedian`", at_least(ratio, least, "{:.2f}"))
    growth = max(seconds["long window"] / seconds["window"], seconds["ids"] / seconds["few ids"])
    table.add("Time for an update with ten times as many held", at_most(growth, 2, "{:.2f}"))
    table.add("Bytes for each held point", at_most(size, 150, "{:.0f}"))
    yield table


def _follow(run: Run, name: str, window: timedelta) -> tuple[float, float]:
    points, times = (one[-3000 if run.quick else 0 :] for one in run.timed(name))
    span, latest = np.timedelta64(window), np.maximum.accumulate(times)
    probes = latest[np.linspace(0, len(times), (3 if run.quick else PROBES) + 2)[1:-1].astype(int)]
    model, done, costs, live = sc.DynamicKMedian(K, window, metric="haversine"), 0, [], {}
    for time in np.unique([*probes, *(probes + span)]):
        rows = slice(done, done := int(np.searchsorted(latest, time, "right")))
        model.update(points[rows], times=times[rows])
        model.advance(time)
        live[time] = model.clusters().ids
        if time in probes and len(held := model.held().points) > K:
            best = sc.medians(sc.Instance.from_points(held, None, "haversine"), K).cost
            costs.append((model.predict(held, return_distance=True)[1].sum(), best))
    lasting = np.concatenate([np.isin(live[time], live[time + span]) for time in probes])
    return float(np.divide(*np.sum(costs, axis=0))), float(lasting.mean())


def _time_updates(run: Run, million: int) -> tuple[dict[str, float], float]:
    random, places = np.random.default_rng(0), run.stream("uber_nyc").points
    points = random.normal(places[random.integers(len(places), size=million)], 1e-4)
    ids = [f"v{number:08}" for number in random.permutation(million)]
    moving = [ids[at] for at in random.integers(million, size=million)]
    few = [ids[at] for at in random.integers(million // 10, size=million)]
    make = functools.partial(sc.DynamicKMedian, K, metric="haversine")
    _feed(make(), points[:500], ids[:500])
    tracemalloc.start()
    _feed(fleet := make(), points, ids)
    _feed(fleet, points, moving)
    size = tracemalloc.get_traced_memory()[0] / million
    tracemalloc.stop()
    jobs: dict[str, Any] = {
        "tracking": lambda: _feed(sc.TrackingKMedian(K, metric="haversine"), points),
        "window": functools.partial(_feed, make(million // 10), points),
        "long window": functools.partial(_feed, make(million), points),
        "ids": functools.partial(_feed, fleet, points, moving),
        "few ids": functools.partial(_feed, make(), points, few),
    }
    return median_seconds(jobs, 1 if run.quick else 3), size


def _feed(model: Any, points: Floats, ids: list[str] | None = None) -> None:
    for start in range(0, len(points), BATCH_POINTS):
        rows = slice(start, start + BATCH_POINTS)
        model.update(points[rows], ids=ids and ids[rows])
