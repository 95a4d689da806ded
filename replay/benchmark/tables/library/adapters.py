"""The river adapter beside river's own clusterers."""

from collections.abc import Iterator

import numpy as np

from replay.benchmark.costs import nearest_cost
from replay.benchmark.peers import river_clusterers
from replay.benchmark.peers.projection import project
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least, at_most
from replay.benchmark.timing import median_seconds
from streamclust.kernels.arrays import Floats
from streamclust.river import KMedian

K = 20
TIMED_POINTS = 49_000
SAMPLE_POINTS = 5000
LIMIT_SECONDS = 30
PEERS = ["KMeans", "STREAMKMeans", "CluStream"]


def measure(run: Run) -> Iterator[Table]:
    timed, sampled = (500, 500) if run.quick else (TIMED_POINTS, SAMPLE_POINTS)
    table = Table(
        "river",
        "`learn_one` beside river",
        ["Stream", "Speed over KMeans", *PEERS, "KMedian"],
        f"At k={K}. Speed is on the first {timed:,} points. For the costs, every model learns "
        f"{sampled:,} evenly spaced points, in the same coordinates, and all points are "
        "charged to the nearest centre. A peer has the best of its settings. These are the three "
        "that take a k.",
    )
    for stream in map(run.stream, ("shuttle", "skin", "uber_nyc")):
        plane, best = project(stream.points, stream.metric), stream.best_k_median[K]
        origin, unit = np.median(plane.points, axis=0), best / len(stream.points)
        flat = (plane.points - origin) / unit
        sample, ratios = flat[np.arange(sampled) * len(flat) // sampled], []
        for models in [
            *(river_clusterers.candidates(name, K, sampled) for name in PEERS),
            [KMedian(K)],
        ]:
            found = [
                river_clusterers.learn_centers(model, sample, LIMIT_SECONDS) for model in models
            ]
            places = [plane.restore(one * unit + origin) for one in found if one is not None]
            ratios.append(
                min(nearest_cost(stream.points, one, stream.metric) for one in places) / best
            )
        speed = at_least(_speed_ratio(flat[:timed]), 2, "{:.1f}")
        table.add(stream.name, speed, *ratios[:-1], at_most(ratios[-1], min(ratios[:-1])))
    yield table


def _speed_ratio(points: Floats) -> float:
    records = river_clusterers.records(points)

    def ours() -> object:
        model = KMedian(K)
        for record in records:
            model.learn_one(record)
        return model.centers

    seconds = median_seconds({"ours": ours, "river": lambda: river_clusterers.learn(K, records)}, 3)
    return seconds["river"] / seconds["ours"]
