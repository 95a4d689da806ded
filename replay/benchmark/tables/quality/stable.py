"""What stable ids cost: exactly k clusters, true classes, hot spots, noise and steady streams."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np
from pyarrow import csv
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.metrics import adjusted_rand_score

import streamclust as sc
from replay.benchmark.costs import nearest_cost
from replay.benchmark.feeding import BATCH_POINTS, batches, feed
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least, at_most
from streamclust.kernels.arrays import Floats, Ints

K, SEEDS = 20, range(3)
LABELLED = ("s1", "s3", "a3", "unbalance", "d31", "birch1")
BEFORE_HOT_SPOT, HOT_EVERY, HOT_KM, MOST_HOT = 500_000, 20, 17.0, 3000
STEADY_HALF_LIFE = 10_000


def measure(run: Run) -> Iterator[Table]:
    yield _exactly_k(run)
    yield _true_classes(run)
    yield _squared(run)
    yield _changes(run)


def _exactly_k(run: Run) -> Table:
    table = Table(
        "exactly-k",
        "Exactly k",
        ["Stream", "In file order", "Shuffled", "Opens", "Tracker", "Tracker, nearest"],
        f"Cost ratios at k={K}, of `max_clusters=k` and of the tracker in file order. All but "
        "the last column are held.",
    )
    ratios = []
    for stream in run.streams():
        shuffled = replace(stream, points=np.random.default_rng(0).permutation(stream.points))
        capped = functools.partial(sc.IncrementalKMedian, K, max_clusters=K, metric=stream.metric)
        ordered, mixed = feed(capped(), stream), feed(capped(), shuffled)
        tracked = feed(sc.TrackingKMedian(K, metric=stream.metric), stream)
        best, limit = stream.best_k_median[K], math.floor(2 * K * math.log2(len(stream.points)))
        ratios.append((ordered.held_cost / best, mixed.held_cost / best))
        table.add(
            stream.name,
            *ratios[-1],
            at_most(max(ordered.opens, mixed.opens), limit, "{:,}"),
            at_most(tracked.held_cost / best, 1.5),
            nearest_cost(stream.points, tracked.centers, stream.metric) / best,
        )
    if ratios:
        means = [geometric_mean(column) for column in zip(*ratios, strict=True)]
        table.add("Geometric mean", at_most(means[0], 1.12), at_most(means[1], 1.05), "", "", "")
    return table


def _true_classes(run: Run) -> Table:
    table = Table(
        "classes",
        "True classes",
        ["Set", "Classes", "`max_clusters=k`", "MiniBatchKMeans"],
        f"The adjusted Rand index on the shuffled set, as the mean of {len(SEEDS)} seeds: of the "
        f"resolved labels, and of the peer's labels after each batch of {BATCH_POINTS:,}.",
    )
    for name, points, classes, metric in _labelled_sets(run):
        k, own, peer = len(np.unique(classes)), [], []
        for seed in SEEDS:
            order = np.random.default_rng(seed).permutation(len(points))
            model = sc.IncrementalKMedian(k, max_clusters=k, metric=metric, seed=seed)
            labels = model.resolve(model.update(points[order]).labels)
            own.append(adjusted_rand_score(classes[order], labels))
            other = MiniBatchKMeans(k, random_state=seed)
            parts = [other.partial_fit(batch).labels_ for batch in batches(points[order])]
            peer.append(adjusted_rand_score(classes[order], np.concatenate(parts)))
        table.add(name, k, at_least(fmean(own), fmean(peer), "{:.4f}"), f"{fmean(peer):.4f}")
    return table


def _labelled_sets(run: Run) -> Iterator[tuple[str, Floats, Ints, str]]:
    if run.quick:
        yield "generated", *_gaussians(2000), "euclidean"
        return
    for name in LABELLED:
        x, y, classes = map(
            np.array, csv.read_csv(run.data / "labelled" / f"{name}.csv.gz").columns
        )
        yield name, np.column_stack([x, y]).astype(float), classes, "euclidean"
    data = np.load(run.data / "labelled" / "banking77.npz")
    yield "Banking77", data["points"].astype(np.float32), data["labels"], "cosine"


def _squared(run: Run) -> Table:
    table = Table(
        "squared",
        "Squared distance",
        ["Stream", "`medians` from the summary", "MiniBatchKMeans"],
        f"The sum of squared distances to the nearest of {K} centres, over that of scikit-learn's "
        "KMeans on all the points, at the best of three starts. Degrees count as plain numbers.",
    )
    for stream in run.streams():
        model, other = (
            sc.IncrementalKMedian(K, metric="sqeuclidean"),
            MiniBatchKMeans(K, random_state=0),
        )
        for batch in batches(points := stream.points):
            model.update(batch)
            other.partial_fit(batch)
        best, centers = (
            KMeans(K, n_init=3, random_state=0).fit(points),
            sc.medians(model.summary(), K).centers,
        )
        assert centers is not None
        own = np.min([((points - center) ** 2).sum(axis=1) for center in centers], axis=0).sum()
        table.add(stream.name, float(own / best.inertia_), -other.score(points) / best.inertia_)
    return table


def _changes(run: Run) -> Table:
    table = Table(
        "changes",
        "Hot spots, noise and steady streams",
        ["Model", "Measure", "Result"],
        f"At k={K}, the worst of {len(SEEDS)} seeds. After {BEFORE_HOT_SPOT:,} points of uber_nyc, "
        f"every {HOT_EVERY}th comes from a tight spot {HOT_KM:g} km from any centre. The noise is "
        f"1% of 30,000 points in {K} Gaussian clusters. The steady stream is uber_nyc shuffled, "
        f"with a half-life of {STEADY_HALF_LIFE:,}, after 20 of them.",
    )
    exact = functools.partial(sc.IncrementalKMedian, K, max_clusters=K, outliers=0.02)
    indices, shares = zip(*(_among_noise(exact(seed=seed)) for seed in SEEDS), strict=True)
    table.add("Exactly k, `outliers=0.02`", "Adjusted Rand index", at_least(min(indices), 0.95))
    table.add(
        "Exactly k, `outliers=0.02`", "Noise labelled -1", at_least(min(shares), 0.9, "{:.0%}")
    )
    if run.quick:
        return table
    points = run.stream("uber_nyc").points
    cases: list[tuple[str, Callable[..., sc.Model], dict[str, Any], int]] = [
        ("Tracker", sc.TrackingKMedian, {}, 1000),
        ("Tracker, half-life 200,000", sc.TrackingKMedian, {"half_life": 200_000}, 600),
        ("k-median, `outliers=0.01`", sc.IncrementalKMedian, {"outliers": 0.01}, 400),
    ]
    for name, kind, more, limit in cases:
        counts = (
            _hot_points(kind(K, metric="haversine", seed=seed, **more), points) for seed in SEEDS
        )
        table.add(name, "Hot points until it has a centre", at_most(max(counts), limit, "{:,}"))
    opens = max(_steady_opens(points, seed) for seed in SEEDS)
    table.add("k-median, steady", "Opens in 20 half-lives", at_most(opens, 10, "{}"))
    return table


def _gaussians(count: int) -> tuple[Floats, Ints]:
    random = np.random.default_rng(0)
    classes = random.integers(K, size=count)
    return random.normal(10 * np.column_stack(np.divmod(classes, 5))), classes


def _among_noise(model: sc.Model) -> tuple[float, float]:
    (points, classes), random = (
        _gaussians(30_000),
        np.random.default_rng(model.settings["seed"] + 1),
    )
    is_noise = random.random(len(points)) < 0.01
    points[is_noise], classes[is_noise] = random.uniform(-1000, 1000, (is_noise.sum(), 2)), -1
    labels = model.resolve(model.update(points).labels)
    return adjusted_rand_score(classes, labels), float((labels[is_noise] == -1).mean())


def _hot_points(model: sc.Model, points: Floats) -> int:
    model.update(points[:BEFORE_HOT_SPOT])
    northwards = np.column_stack([np.linspace(40.8, 42, 600), np.full(600, -74.25)])
    spot = northwards[(model.predict(northwards, return_distance=True)[1] >= HOT_KM).argmax()]
    later = points[BEFORE_HOT_SPOT:][: HOT_EVERY * MOST_HOT].copy()
    later[::HOT_EVERY] = np.random.default_rng(0).normal(spot, 0.002, (MOST_HOT, 2))
    for count in range(10, MOST_HOT, 10):
        model.update(later[HOT_EVERY * (count - 10) : HOT_EVERY * count])
        if model.predict([spot], return_distance=True)[1][0] < 1:
            return count
    return MOST_HOT


def _steady_opens(points: Floats, seed: int) -> int:
    shuffled, settled = np.random.default_rng(seed).permutation(points), 20 * STEADY_HALF_LIFE
    model = sc.IncrementalKMedian(K, metric="haversine", half_life=STEADY_HALF_LIFE, seed=seed)
    model.update(shuffled[:settled])
    return sum(
        event.type == "open" for event in model.update(shuffled[settled : 2 * settled]).events
    )
