"""The speed of `update`, as a ratio to peers timed in the same run."""

from collections.abc import Iterator

import streamclust as sc
from replay.feeding import BATCH_POINTS, batches
from replay.peers import kmeans, river_clusterers
from replay.peers.projection import project
from replay.run import QUICK_POINTS, Run
from replay.table import Table, at_least
from replay.timing import median_seconds
from streamclust.arrays import Floats

K = 20
ROUNDS = 7
RIVER_POINTS = 10_000
PEER_TO_MATCH = {
    "uber_nyc": "MiniBatchKMeans",
    "quakes_socal": "MiniBatchKMeans",
    "skin": "MiniBatchKMeans",
    "kddcup99": "BETULA",
}
CONTENDERS = ["streamclust", "MiniBatchKMeans", "BETULA", "river KMeans"]


def measure(run: Run) -> Iterator[Table]:
    rounds = 1 if run.quick else ROUNDS
    table = Table(
        "speed",
        "Speed of `update`",
        ["Stream", "Points", *CONTENDERS, "Peer to match", "Speed ratio"],
        f"Millions of points a second at k={K}, in batches of {BATCH_POINTS:,}: the median of "
        f"{rounds} timed passes. river's KMeans is timed on the first {RIVER_POINTS:,} points.",
    )
    for name, peer in PEER_TO_MATCH.items():
        stream = run.stream(name)
        points = stream.points[:QUICK_POINTS] if run.quick else stream.points
        rates = _points_per_second(points, stream.metric, rounds)
        table.add(
            name,
            len(points),
            *(f"{rates[contender] / 1e6:.2f}" for contender in CONTENDERS),
            peer,
            at_least(rates["streamclust"] / rates[peer], 1.0, "{:.2f}"),
        )
    yield table


def _points_per_second(points: Floats, metric: str, rounds: int) -> dict[str, float]:
    # The peers' input is prepared off the clock. streamclust converts degrees on it.
    flat = project(points, metric).points
    records = river_clusterers.records(flat[:RIVER_POINTS])

    def update() -> None:
        model = sc.IncrementalKMedian(K, metric=metric)
        for batch in batches(points):
            model.update(batch)

    seconds = median_seconds(
        {
            "streamclust": update,
            "MiniBatchKMeans": lambda: kmeans.minibatch_centers(flat, K, seed=0),
            "BETULA": lambda: kmeans.betula_tree(flat),
            "river KMeans": lambda: river_clusterers.learn(K, records),
        },
        rounds,
    )
    counts = dict.fromkeys(seconds, len(points)) | {"river KMeans": len(records)}
    return {name: counts[name] / seconds[name] for name in seconds}
