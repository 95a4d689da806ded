"""`ThresholdClustering` on Banking77: agreement with the intents, new topics, and speed."""

from collections.abc import Iterator

import numpy as np
from sklearn.cluster import Birch
from sklearn.metrics import adjusted_rand_score

import streamclust as sc
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least, at_most
from replay.benchmark.timing import median_seconds
from streamclust.kernels.arrays import Floats, Ints

SIMILARITY = 0.65
MIN_SIZE = 10
LATE_INTENTS = 10
WITHIN_POINTS = 60
BIRCH_THRESHOLD = 0.6
BATCH_POINTS = 1000


def measure(run: Run) -> Iterator[Table]:
    name, points, intents = labelled(run)
    table = Table(
        "topics",
        "Clusters without k",
        ["Measure", "Result"],
        f"On {name}, shuffled, at `similarity={SIMILARITY}, min_size={MIN_SIZE}` unless stated. "
        "The index is of `predict` at the end, with each -1 as its own class. An intent's own "
        "cluster is a new one in which it has the majority.",
    )
    order = np.random.default_rng(0).permutation(len(points))
    for text, similarity, rows, least in (
        ("Adjusted Rand index", SIMILARITY, order, 0.47),
        ("At 0.60", 0.60, order, 0.42),
        ("At 0.70", 0.70, order, 0.42),
        ("In the file's order", SIMILARITY, np.sort(order), 0.42),
    ):
        labels = _fit(points[rows], similarity).predict(points[rows])
        labels = np.where(labels < 0, -1 - np.arange(len(labels)), labels)
        table.add(text, at_least(adjusted_rand_score(intents[rows], labels), least))
    points, intents = points[order], intents[order]
    table.add(
        f"Of {LATE_INTENTS} late intents, those with their own cluster by {WITHIN_POINTS} points",
        at_least(_count_found_intents(points, intents), 7, "{}"),
    )
    seconds = median_seconds({"own": lambda: _fit(points), "birch": lambda: _birch(points)}, 1)
    rate = seconds["birch"] / seconds["own"]
    table.add("Rate over `Birch.partial_fit`", at_least(rate, 5, "{:.1f}"))
    table.add(
        "One point, d=384, 2,000 clusters: time over NumPy's product and argmax",
        at_most(_time_single_points(run), 3, "{:.2f}"),
    )
    yield table


def labelled(run: Run) -> tuple[str, Floats, Ints]:
    if not run.quick and (path := run.data / "labelled" / "banking77.npz").exists():
        data = np.load(path)
        name, points, intents = "Banking77", data["points"].astype(float), data["labels"]
    else:
        random, name, intents = np.random.default_rng(0), "generated vectors", np.arange(1200) // 30
        points = random.normal(random.normal(size=(40, 64))[intents], 0.4)
    return name, points / np.linalg.norm(points, axis=1, keepdims=True), intents


def _fit(points: Floats, similarity: float = SIMILARITY) -> sc.ThresholdClustering:
    model = sc.ThresholdClustering(similarity=similarity, min_size=MIN_SIZE)
    for start in range(0, len(points), BATCH_POINTS):
        model.update(points[start : start + BATCH_POINTS])
    return model


def _birch(points: Floats) -> None:
    model = Birch(threshold=BIRCH_THRESHOLD, n_clusters=None, compute_labels=False)
    for start in range(0, len(points), BATCH_POINTS):
        model.partial_fit(points[start : start + BATCH_POINTS])


def _count_found_intents(points: Floats, intents: Ints) -> int:
    """Keep some intents out of the first half, and look for each after its first points."""
    random, half = np.random.default_rng(0), len(points) // 2
    late = random.choice(np.unique(intents), LATE_INTENTS, replace=False)
    first = np.flatnonzero(~np.isin(intents, late))[:half]
    second = random.permutation(np.setdiff1d(np.arange(len(points)), first))
    model = _fit(points[first])
    old, points, intents = model.clusters().ids, points[second], intents[second]
    ends = {int(np.flatnonzero(intents == one)[:WITHIN_POINTS][-1]) + 1: one for one in late}
    found = done = 0
    for end, intent in sorted(ends.items()):
        model.update(points[done:end])
        labels, done = model.predict(points[:end]), end
        is_own = intents[:end] == intent
        new = np.setdiff1d(labels[is_own], [-1, *old])
        found += any(is_own[labels == cluster].mean() > 0.5 for cluster in new)
    return found


def _time_single_points(run: Run) -> float:
    random = np.random.default_rng(0)
    centers = random.normal(size=(2000, 384))
    centers /= np.linalg.norm(centers, axis=1, keepdims=True)
    points = random.normal(centers[: 50 if run.quick else 1000], 0.02)
    model = sc.ThresholdClustering(similarity=SIMILARITY)
    model.update(random.normal(np.repeat(centers, 3, axis=0), 0.02))
    jobs = {
        "own": lambda: [model.update(point[None]) for point in points],
        "bare": lambda: [(centers @ point).argmax() for point in points],
    }
    seconds = median_seconds(jobs, 1 if run.quick else 3)
    return seconds["own"] / seconds["bare"]
