"""Surges: false alarms on steady streams, and what is caught in real ones, beside plain tests."""

import functools
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import numpy as np
from scipy import stats

import streamclust as sc
from replay.benchmark.costs import distances
from replay.benchmark.feeding import BATCH_POINTS
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least, at_most
from replay.benchmark.timing import median_seconds
from streamclust.kernels.arrays import Floats, Ints, Times

K = 20
HOUR, YEAR = np.timedelta64(1, "h"), 365.25 * 86_400e6
QUARTER = np.timedelta64(15, "m")
TESTED_DAYS, TRIALS, SURGES_PER_TRIAL = 16, 20, 5
QUAKES = {  # their times and places, and the minutes within which each must be told
    "Landers": ("1992-06-28T11:57:34", (34.200, -116.437), 240),
    "Northridge": ("1994-01-17T12:30:55", (34.213, -118.537), 60),
    "Hector Mine": ("1999-10-16T09:46:44", (34.603, -116.265), 60),
    "El Mayor": ("2010-04-04T22:40:42", (32.286, -115.295), 60),
}


def measure(run: Run) -> Iterator[Table]:
    table = Table(
        "surges",
        "Surges",
        ["Measure", "streamclust", "Trailing average", "Poisson test"],
        f"At k={K}. Steady streams have 20 zones, last 60 days, and ask for `1d` and `7d`. On "
        f"uber_nyc, `1d` is asked for, and {TRIALS * SURGES_PER_TRIAL} times a cluster with at "
        "least 30 pickups in an hour is tripled for it. The peers set each final cluster's last "
        "hour against its mean of the last 24, with the threshold that gives as many alarms. On "
        "quakes_socal from 1985, `90d` is asked for, and an alarm must lie within 60 km.",
    )
    worst = max(_count_false_alarms(run, *case) for case in np.ndindex(2, 2, 2))
    table.add(
        "Steady streams: alarms over those asked for, at worst",
        at_most(worst, 1.5, "{:.2f}"),
        "",
        "",
    )
    (points, times), length = run.timed("uber_nyc"), 60_000 if run.quick else None
    points, times = points[:length], times[:length]
    alarms, caught = _inject(points, times, 1 if run.quick else TRIALS)
    table.add(
        f"uber_nyc: alarms in the last {TESTED_DAYS} days", at_most(alarms, 24, "{:.0f}"), "", ""
    )
    table.add(
        "Caught within the hour",
        at_least(caught[0], 0.85, "{:.0%}"),
        *map("{:.0%}".format, caught[1:]),
    )
    jobs = {
        name: functools.partial(_watch, points, times, days)
        for name, days in (("with", 1), ("without", 0))
    }
    seconds = median_seconds(jobs, 1 if run.quick else 5)
    table.add(
        "Rate of `update`, over that without",
        at_least(seconds["without"] / seconds["with"], 0.4, "{:.2f}"),
        "",
        "",
    )
    points, times = run.timed("quakes_socal")
    rows = np.flatnonzero(times >= np.datetime64("1985"))[: 20_000 if run.quick else None]
    events, years = (
        _watch(points[rows], times[rows], 90)[1],
        float(np.ptp(times[rows].view(np.int64))) / YEAR,
    )
    table.add("quakes_socal: alarms a year", at_most(len(events) / years, 8, "{:.1f}"), "", "")
    for name, (time, place, most) in QUAKES.items():
        near = [
            one
            for one in events
            if distances(np.array([one.center]), np.array(place), "haversine")[0] <= 60
        ]
        delays = (_times_of(near) - np.datetime64(time)) / np.timedelta64(1, "m")
        table.add(
            f"Minutes to {name}",
            at_most(delays[delays >= 0].min(initial=np.inf), most, "{:.0f}"),
            "",
            "",
        )
    yield table


def _watch(
    points: Floats, times: Times, days: int, metric: str = "haversine"
) -> tuple[sc.Model, list[sc.Event]]:
    model = sc.IncrementalKMedian(K, metric=metric, surges=timedelta(days=days) or None)
    batches = (slice(start, start + BATCH_POINTS) for start in range(0, len(points), BATCH_POINTS))
    steps = [model.update(points[rows], times=times[rows]) for rows in batches]
    return model, [event for step in steps for event in step.events if event.type == "surge"]


def _times_of(events: list[sc.Event]) -> Any:
    return np.array([str(event.time)[:-1] for event in events], "datetime64[us]")


def _count_false_alarms(run: Run, is_daily: int, is_scattered: int, is_weekly: int) -> float:
    days, asked = 4 if run.quick else 60, 7 if is_weekly else 1
    random, hours = (
        np.random.default_rng([is_daily, is_scattered, is_weekly]),
        np.arange(days * 96)[:, None] / 4,
    )
    means = random.uniform(1, 12, K) * (
        1 + 0.8 * is_daily * np.sin(hours * np.pi / 12 + random.uniform(0, 2, K))
    )
    counts = random.poisson(means * (random.gamma(5, 1 / 5, means.shape) if is_scattered else 1))
    quarters, zones = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), K)
    seconds = (quarters + random.random(len(zones))) * 900
    points, order = random.normal(random.uniform(0, 100, (K, 2))[zones]), np.argsort(seconds)
    times = np.datetime64("2025-01-01", "us") + (seconds[order] * 1e6).astype("timedelta64[us]")
    return len(_watch(points[order], times, asked, "euclidean")[1]) / (days / asked)


def _inject(points: Floats, times: Any, trials: int) -> tuple[int, Floats]:
    """Return the alarms without any surge, and the share of the surges that each test catches."""
    (model, events), random = _watch(points, times, 1), np.random.default_rng(0)
    start, live = times[0].astype("datetime64[D]"), model.clusters()
    first = max(24, int((times[-1] - start) / HOUR) + 1 - 24 * TESTED_DAYS)
    alarms = int((_times_of(events) >= start + first * HOUR).sum())
    slots, hours = np.searchsorted(live.ids, model.predict(points)), (times - start) // HOUR
    busy = np.argwhere(_tabulate(hours, slots, len(live))[first:] >= 30) + np.array([first, 0])
    thresholds = [
        _match_alarms(one[4 * first :], alarms)
        for one in _score_plainly(times - start, slots, len(live))
    ]
    caught = []
    for _ in range(trials):
        chosen: list[Any] = []
        for hour, slot in random.permutation(busy):
            if len(chosen) < SURGES_PER_TRIAL and all(
                abs(hour - other) > 12 for other, _ in chosen
            ):
                chosen.append((hour, slot))
        extra = np.concatenate(
            [np.flatnonzero((hours == hour) & (slots == slot)).repeat(2) for hour, slot in chosen]
        )
        more = np.append(
            times,
            start
            + hours[extra] * HOUR
            + random.integers(3600, size=len(extra)).astype("timedelta64[s]"),
        )
        rows = np.append(np.arange(len(points)), extra)[order := np.argsort(more, kind="stable")]
        events = [one for one in _watch(points[rows], more[order], 1)[1] if one.cluster is not None]
        told, where = (
            _times_of(events),
            model.predict(np.reshape([one.center for one in events], (-1, 2))),
        )
        scores = _score_plainly(more[order] - start, slots[rows], len(live))
        for hour, slot in chosen:
            is_in_time = (told > start + hour * HOUR) & (told <= start + (hour + 1) * HOUR)
            peers = [
                (one[4 * hour : 4 * hour + 4, slot] > least).any()
                for one, least in zip(scores, thresholds, strict=True)
            ]
            caught.append([(is_in_time & (where == live.ids[slot])).any(), *peers])
    return alarms, np.mean(caught, axis=0)


def _tabulate(periods: Ints, slots: Ints, clusters: int) -> Ints:
    return np.bincount(
        periods * clusters + slots, minlength=(periods.max() + 1) * clusters
    ).reshape(-1, clusters)


def _score_plainly(ages: Any, slots: Ints, clusters: int) -> list[Floats]:
    """Return both peers' scores, for each quarter of an hour and cluster."""
    sums = np.vstack(
        [np.zeros((100, clusters)), np.cumsum(_tabulate(ages // QUARTER, slots, clusters), axis=0)]
    )
    last, usual = sums[100:] - sums[96:-4], (sums[96:-4] - sums[:-100] + 1) / 24
    return [(last + 1) / (usual + 1), -stats.poisson.logsf(last - 1, usual)]


def _match_alarms(scores: Floats, alarms: int) -> float:
    """Return the lowest threshold with so many alarms. Those within an hour of the last are one."""
    worst = scores.max(axis=1)
    for threshold in (ranked := np.sort(worst)[::-1]):
        if (np.diff(np.flatnonzero(worst >= threshold), prepend=-9) > 4).sum() > alarms:
            return float(threshold)
    return float(ranked[-1])
