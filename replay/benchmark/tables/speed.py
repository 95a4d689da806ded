"""The speed of `update`, as ratios to peers timed in the same run."""

from collections.abc import Iterator

import numpy as np

import streamclust as sc
from replay.benchmark.feeding import BATCH_POINTS, batches
from replay.benchmark.peers import kmeans, river_clusterers
from replay.benchmark.peers.projection import project
from replay.benchmark.run import QUICK_POINTS, Run
from replay.benchmark.table import Table, at_least
from replay.benchmark.timing import median_seconds
from streamclust.kernels.arrays import Floats
from streamclust.metrics import metric_named

K = 20
ROUNDS = 7
RIVER_POINTS = 2000
OVER_MINIBATCH = {"uber_nyc": 2.0, "quakes_socal": 2.0, "skin": 2.0, "kddcup99": 1.0}
GENERATED = {128: 400_000, 768: 100_000}  # points, by dimensions


def measure(run: Run) -> Iterator[Table]:
    rounds = 1 if run.quick else ROUNDS
    table = Table(
        "speed",
        "Speed of `update`",
        [
            "Stream",
            "Million a second",
            "Over MiniBatchKMeans",
            "Over BETULA",
            "Over river's KMeans",
            "Share of the limit",
        ],
        f"At k={K}, in batches of {BATCH_POINTS:,}: medians of {rounds} passes. river's KMeans is "
        f"timed on the first {RIVER_POINTS:,} points. The limit is a loop that only labels each "
        f"point with the nearest of {2 * K} fixed centres.",
    )
    for name, points, metric in _streams(run):
        rates = _points_per_second(points, metric, rounds)
        over = {peer: rates["streamclust"] / rate for peer, rate in rates.items()}
        betula = f"{over['BETULA']:.2f}" if "BETULA" in over else ""
        table.add(
            name,
            f"{rates['streamclust'] / 1e6:.2f}",
            at_least(over["MiniBatchKMeans"], OVER_MINIBATCH.get(name, 1.0), "{:.2f}"),
            at_least(over["BETULA"], 1.0, "{:.2f}") if name == "kddcup99" else betula,
            at_least(over["river"], 100, "{:.0f}"),
            f"{over['limit']:.0%}",
        )
    yield table


def _streams(run: Run) -> Iterator[tuple[str, Floats, str]]:
    for stream in map(run.stream, OVER_MINIBATCH):
        yield stream.name, stream.points[: QUICK_POINTS if run.quick else None], stream.metric
    for width, count in GENERATED.items():
        random = np.random.default_rng(0)
        chosen = random.integers(50, size=200 if run.quick else count)
        yield (
            f"{count:,} x {width}",
            random.normal(random.normal(0, 1, (50, width))[chosen]),
            "euclidean",
        )


def _points_per_second(points: Floats, metric: str, rounds: int) -> dict[str, float]:
    # The peers' input is prepared off the clock. streamclust converts degrees on it.
    flat, measure = project(points, metric).points, metric_named(metric)
    records, centers = river_clusterers.records(flat[:RIVER_POINTS]), measure.embed(points[: 2 * K])

    def update() -> None:
        model = sc.IncrementalKMedian(K, metric=metric)
        for batch in batches(points):
            model.update(batch)

    jobs = {
        "streamclust": update,
        "limit": lambda: [measure.nearest(measure.embed(one), centers) for one in batches(points)],
        "MiniBatchKMeans": lambda: kmeans.minibatch_centers(flat, K, seed=0),
        "river": lambda: river_clusterers.learn(K, records),
    }
    if points.shape[1] < min(GENERATED):
        jobs["BETULA"] = lambda: kmeans.betula_tree(flat)
    seconds = median_seconds(jobs, rounds)
    return {
        name: (len(records) if name == "river" else len(points)) / seconds[name] for name in seconds
    }
