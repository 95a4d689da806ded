"""The speed of `update`, as ratios to peers timed in the same run."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

import streamclust as sc
from replay.benchmark.feeding import BATCH_POINTS, batches
from replay.benchmark.peers import kmeans, river_clusterers
from replay.benchmark.peers.projection import project
from replay.benchmark.run import QUICK_POINTS, Run
from replay.benchmark.table import Table, at_least
from replay.benchmark.timing import median_seconds

K = 20
ROUNDS = 5
RIVER_POINTS = 2000
OVER_MINIBATCH = {"uber_nyc": 3.5, "quakes_socal": 3.5, "skin": 3.0, "kddcup99": 2.5}
GENERATED = {100: 400_000, 768: 100_000}  # points, by dimensions


class Case(NamedTuple):
    """Points to time, with the least ratio to the peer's speed that meets the target."""

    name: str
    points: Any
    target: float
    metric: str = "euclidean"
    k: int = K


def measure(run: Run) -> Iterator[Table]:
    rounds = 1 if run.quick else ROUNDS
    table = Table(
        "speed",
        "Speed of `update`",
        ["Stream", "Million a second", "Over MiniBatchKMeans", "Over river's KMeans", "Over faiss"],
        f"At k={K}, in batches of {BATCH_POINTS:,} float32 points: medians of {rounds} passes. "
        "MiniBatchKMeans has one thread or two, whichever is faster. river's KMeans is timed on "
        f"the first {RIVER_POINTS:,} points, or 200 wide ones. faiss is the limit: it trains on a "
        "sample, and then labels all the points at once.",
    )
    for case in _cases(run):
        points = case.points[: QUICK_POINTS // 5 if run.quick else None].astype(np.float32)
        rates = _points_per_second(points, case.metric, case.k, rounds)
        ours = rates["streamclust"]
        table.add(
            case.name,
            f"{ours / 1e6:.2f}",
            at_least(ours / max(rates["1 thread"], rates["2 threads"]), case.target, "{:.2f}"),
            at_least(ours / rates["river"], 100, "{:.0f}"),
            f"{ours / rates['faiss']:.2f}",
        )
    yield table
    yield _predicting(run, rounds)


def _predicting(run: Run, rounds: int) -> Table:
    table = Table(
        "predict",
        "Speed of `predict`",
        ["Dimensions", "Over NumPy's product and argmax"],
        f"Rates on the generated float32 points and the clusters of k={K}, on one thread.",
    )
    for width, count in GENERATED.items():
        points = _generated(np.random.default_rng(0), count // (100 if run.quick else 1), width)
        table.add(width, at_least(_predict_rate(points.astype(np.float32), rounds), 0.8, "{:.2f}"))
    return table


def _predict_rate(points: Any, rounds: int) -> float:
    (model := sc.IncrementalKMedian(K)).update(points)
    centers = model.clusters().centers.astype(np.float32)
    halves = (centers**2).sum(axis=1) / 2
    jobs = {
        "own": lambda: model.predict(points),
        "bare": lambda: (points @ centers.T - halves).argmax(axis=1),
    }
    with ThreadpoolController().limit(limits=1):
        seconds = median_seconds(jobs, rounds)
    return seconds["bare"] / seconds["own"]


def _generated(random: np.random.Generator, count: int, width: int) -> Any:
    return random.normal(random.normal(0, 1, (50, width))[random.integers(50, size=count)])


def _cases(run: Run) -> Iterator[Case]:
    random, share = np.random.default_rng(0), 100 if run.quick else 1
    for name, target in OVER_MINIBATCH.items():
        stream = run.stream(name)
        yield Case(name, stream.points, target, stream.metric)
    cities = random.uniform((-60, -170), (70, 170), (200, 2))
    places = random.normal(cities[random.integers(200, size=2_000_000 // share)], 1.5)
    yield Case("2,000,000 places all over the world", places, 2.5, "haversine")
    for width, count in GENERATED.items():
        yield Case(
            f"{count:,} x {width}, generated", _generated(random, count // share, width), 1.5
        )
    if (path := run.data / "labelled" / "banking77.npz").exists():
        queries = np.load(path)["points"].astype(float)
        repeated = queries[random.integers(len(queries), size=100_000 // share)]
        noisy = random.normal(repeated, 0.1 * queries.std())
        yield Case("Banking77 with noise, 100,000 x 384, k=77", noisy, 1.0, "cosine", 77)


def _points_per_second(points: Any, metric: str, k: int, rounds: int) -> dict[str, float]:
    # The peers' input is prepared off the clock. streamclust converts degrees on it.
    flat: Any = project(points.astype(float), metric).points.astype(np.float32)
    records = river_clusterers.records(flat[: RIVER_POINTS if flat.shape[1] < 100 else 200])

    def update() -> None:
        model = sc.IncrementalKMedian(k, metric=metric)
        for batch in batches(points):
            model.update(batch)

    def minibatch(threads: int) -> None:
        with limits.limit(limits=threads):
            kmeans.minibatch_centers(flat, k, seed=0)

    limits = ThreadpoolController()
    jobs: dict[str, Callable[[], object]] = {
        "streamclust": update,
        "1 thread": functools.partial(minibatch, 1),
        "2 threads": functools.partial(minibatch, 2),
        "faiss": lambda: kmeans.faiss_labels(flat, k),
        "river": lambda: river_clusterers.learn(k, records),
    }
    seconds = median_seconds(jobs, rounds)
    return {
        name: (len(records) if name == "river" else len(points)) / seconds[name] for name in seconds
    }
