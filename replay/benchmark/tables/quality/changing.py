"""Forgetting and tracking."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from river import cluster
from sklearn.cluster import MiniBatchKMeans

import streamclust as sc
from replay.benchmark.costs import nearest_cost
from replay.benchmark.feeding import batches
from replay.benchmark.peers import river_clusterers
from replay.benchmark.peers.projection import project
from replay.benchmark.processes import wire
from replay.benchmark.run import Run
from replay.benchmark.table import Cell, Table, at_least, at_most
from replay.benchmark.timing import median_seconds
from streamclust.kernels.arrays import Floats

K = 20
HALF_LIFE = 20_000
MOMENTS = 20
REMEMBERED = 14  # half-lives of points that a faded cost covers
RIVER_EVERY = (
    20  # The slow peers learn from one point in so many, with their half-life cut to match.
)
JUMP_HALF_LIFE = 5000
KINDS: list[Any] = [sc.TrackingKMedian, sc.IncrementalKMedian]


def measure(run: Run) -> Iterator[Table]:
    yield _faded(run)
    yield _settling(run)
    yield _speeds(run)


def _faded(run: Run) -> Table:
    points = run.stream("quakes_socal").points[: 40_000 if run.quick else None]
    ends = [len(points) * (moment + 1) // MOMENTS for moment in range(MOMENTS)]
    windows = [points[max(0, end - REMEMBERED * HALF_LIFE) : end] for end in ends]
    fading = [0.5 ** (np.arange(len(window))[::-1] / HALF_LIFE) for window in windows]
    instances = list(map(sc.Instance.from_points, windows, fading, ["haversine"] * MOMENTS))
    best = np.array([sc.medians(instance, K).cost for instance in instances])
    table = Table(
        "faded",
        "Following quakes_socal",
        ["Model", "Clusters", "Mean", "Worst"],
        f"Faded cost at {MOMENTS} evenly spaced moments, with a half-life of {HALF_LIFE:,} points, "
        f"over that of `medians` at k={K} on the same weights. CluStream and DenStream learn from "
        f"every {RIVER_EVERY}th point.",
    )
    for name, learn in _followers(points, best[-1] / fading[-1].sum()).items():
        found = [learn(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        ratios = (
            np.array(list(map(nearest_cost, windows, found, ["haversine"] * MOMENTS, fading)))
            / best
        )
        cells: list[Cell] = [float(ratios.mean()), float(ratios.max())]
        if name == "TrackingKMedian":
            cells = [at_most(ratios.mean(), 1.05), at_most(ratios.max(), 1.15)]
        table.add(name, f"{np.mean(list(map(len, found))):.0f}", *cells)
    return table


def _followers(points: Floats, usual_km: float) -> dict[str, Callable[[int, int], Floats]]:
    """Each learns the next stretch of points, and returns its centres."""
    plane, mini = project(points, "haversine"), MiniBatchKMeans(K, random_state=0)
    origin = np.median(plane.points, axis=0)
    flat, short = (plane.points - origin) / usual_km, HALF_LIFE // RIVER_EVERY

    def ours(model: sc.Model, start: int, end: int) -> Floats:
        model.update(points[start:end])
        return model.clusters().centers

    def rivers(model: Any, every: int, start: int, end: int) -> Floats:
        for record in river_clusterers.records(flat[start:end:every]):
            model.learn_one(record)
        return plane.restore(river_clusterers.centers(model, flat.shape[1]) * usual_km + origin)

    def minibatch(start: int, end: int) -> Floats:
        for batch in batches(plane.points[start:end]):
            mini.partial_fit(batch)
        return plane.restore(mini.cluster_centers_)

    shared: dict[str, Any] = {"metric": "haversine", "half_life": HALF_LIFE}
    peers = {
        "river KMeans": (cluster.KMeans(K, halflife=0.02, seed=0), 1),
        "river CluStream": (
            cluster.CluStream(K, 3 * K, time_window=3 * short, halflife=0.4, seed=0),
            RIVER_EVERY,
        ),
        "river DenStream": (cluster.DenStream(100 / short, 0.75, 2, 1.0, 200), RIVER_EVERY),
    }
    return {
        **{kind.__name__: functools.partial(ours, kind(K, **shared)) for kind in KINDS},
        **{name: functools.partial(rivers, *peer) for name, peer in peers.items()},
        "MiniBatchKMeans": minibatch,
    }


def _settling(run: Run) -> Table:
    table = Table(
        "settling",
        "Settling, and following a jump",
        ["Stream", "Model", "Measure", "Result"],
        f"The jump moves uber_nyc's demand to another continent after 20 half-lives of "
        f"{JUMP_HALF_LIFE:,} points. Costs charge the last half-life's points to their nearest "
        "centres, over those of a fresh run on the moved points alone.",
    )
    stream, h = run.stream("uber_nyc"), JUMP_HALF_LIFE
    points = np.random.default_rng(0).permutation(stream.points)
    events = (tracker := sc.TrackingKMedian(K, metric="haversine")).update(points).events
    ratio = nearest_cost(points, tracker.clusters().centers, "haversine") / stream.best_k_median[K]
    opens = sum(event.type == "open" and event.index >= len(points) / 10 for event in events)
    table.add("uber_nyc, shuffled", "TrackingKMedian", "Final cost ratio", at_most(ratio, 1.02))
    table.add(
        "uber_nyc, shuffled", "TrackingKMedian", "Opens after a tenth", at_most(opens, K, "{}")
    )
    moved = points[20 * h :] + np.array([0, 80])
    for model in (
        sc.TrackingKMedian(K, metric="haversine", half_life=h),
        sc.IncrementalKMedian(K, metric="haversine", half_life=h),
        sc.IncrementalFacilityLocation(150.0, metric="haversine", half_life=h),
    ):
        fresh, name = sc.from_bytes(model.to_bytes()), type(model).__name__
        model.update(points[: 20 * h])
        for lives in (10, 20):
            costs = []
            for each in (model, fresh):
                each.update(moved[(lives - 10) * h : lives * h])
                costs.append(
                    nearest_cost(
                        moved[(lives - 1) * h : lives * h], each.clusters().centers, "haversine"
                    )
                )
            table.add(
                "A jump", name, f"Cost after {lives} half-lives", at_most(costs[0] / costs[1], 1.25)
            )
    return table


def _speeds(run: Run) -> Table:
    table = Table(
        "changing-speed",
        "Speed with forgetting and tracking",
        [
            "Stream",
            "Model",
            "Half-life 1,000,000, over plain",
            "Half-life 20,000, over river's KMeans",
        ],
        f"Ratios of rates at k={K}, in batches of 4,096. Plain is IncrementalKMedian.",
        has_series=True,
    )
    streams = {name: run.stream(name).points for name in ("uber_nyc", "quakes_socal")}
    for name, every in (streams | {"5 million generated": wire.city(5_000_000)}).items():
        points = every[: 20_000 if run.quick else None]
        records = river_clusterers.records(points[:10_000])

        def ours(kind: Any, half_life: int | None, points: Floats = points) -> None:
            model = kind(K, metric="haversine", half_life=half_life)
            for batch in batches(points):
                model.update(batch)

        kinds = {kind.__name__: kind for kind in KINDS}
        jobs: dict[str, Callable[[], object]] = {
            f"{label} {life}": functools.partial(ours, kind, life)
            for label, kind in kinds.items()
            for life in (10**6, HALF_LIFE)
        }
        jobs["plain"] = functools.partial(ours, sc.IncrementalKMedian, None)
        jobs["river"] = functools.partial(river_clusterers.learn, K, records)
        seconds = median_seconds(jobs, 1 if run.quick else 3)
        river = seconds["river"] * len(points) / len(records)
        for label in kinds:
            slow, fast = seconds[f"{label} {10**6}"], seconds[f"{label} {HALF_LIFE}"]
            table.add(
                name,
                label,
                at_least(seconds["plain"] / slow, 0.5, "{:.2f}"),
                at_least(river / fast, 10, "{:.0f}"),
            )
    return table
