"""Descriptions beside a pass over all the points, and scores beside river's HalfSpaceTrees."""

import functools
from collections.abc import Iterator

import numpy as np
from pyarrow import csv
from river import anomaly, preprocessing
from sklearn.metrics import roc_auc_score

import streamclust as sc
from replay.benchmark.feeding import batches
from replay.benchmark.run import Run
from replay.benchmark.streams import Stream
from replay.benchmark.table import Check, Table, at_least, at_most
from replay.benchmark.timing import median_seconds
from streamclust.kernels.arrays import Floats, Mask

K, ROUNDS = 20, 7
PEER_POINTS, QUICK_POINTS = 50_000, 1500
ODD_SHARE = 0.02  # of the letters' stream
TRAINING_QUERIES = 10_003  # Banking77's own split


def measure(run: Run) -> Iterator[Table]:
    yield _descriptions(run)
    yield _anomalies(run)


def _descriptions(run: Run) -> Table:
    table = Table(
        "describing",
        "Descriptions and scores",
        ["Stream", "`served`", "`mean_distances`", "`radii`", "Exemplars", "Above 0.99", "Speed"],
        f"At k={K}. `served` is the sum of the errors over the total weight, and the next two are "
        "relative errors, averaged by weight. Exemplars is the share that are nearest to their own "
        "cluster. Above 0.99 is the share of such scores on the shuffled stream, and speed is that "
        "of `update` with scores over that without.",
    )
    for stream in run.streams():
        about = (model := _cluster(stream, scores=False)).describe()
        ids, distances = model.predict(stream.points, return_distance=True)
        members = [distances[ids == id_] for id_ in about.ids]
        served = np.array(list(map(len, members)))
        truths = [(own.mean(), np.quantile(own, 0.95)) if len(own) else (0, 0) for own in members]
        errors = np.abs(np.column_stack([about.mean_distances, about.radii]) - truths)
        mean, radius = np.average(errors / np.maximum(truths, 1e-9), axis=0, weights=served)
        own = np.repeat(about.ids, list(map(len, about.exemplars)))
        shuffled = np.random.default_rng(0).permutation(stream.points)
        rare = float((_score(shuffled, stream.metric) > 0.99).mean())
        jobs = {str(on): functools.partial(_cluster, stream, on) for on in (False, True)}
        seconds = median_seconds(jobs, 1 if run.quick else ROUNDS)
        table.add(
            stream.name,
            at_most(np.abs(about.served - served).sum() / served.sum(), 0.08),
            at_most(mean, 0.10),
            at_most(radius, 0.15),
            at_least((ids[np.concatenate(about.exemplars)] == own).mean(), 1, "{:.0%}"),
            Check(f"{rare:.1%}", 0.005 <= rare <= 0.02),
            at_least(seconds["False"] / seconds["True"], 0.5, "{:.2f}"),
        )
    return table


def _anomalies(run: Run) -> Table:
    table = Table(
        "anomalies",
        "Anomalies",
        ["Stream", "ROC AUC", "On the first points", "HalfSpaceTrees on them"],
        f"Scores on arrival at k={K}. HalfSpaceTrees has its defaults and a MinMaxScaler, "
        f"and takes the first {PEER_POINTS:,} points. The noise is uniform over uber_nyc's bounds. "
        f"Letters after J are cut to {ODD_SHARE:.0%} of that stream. Banking77, at k=67, learns "
        "the shuffled training queries of 67 intents, and scores all the test queries.",
    )
    for name, points, is_odd, metric, target in _labelled_streams(run):
        scores, first = _score(points, metric), QUICK_POINTS if run.quick else PEER_POINTS
        peer = roc_auc_score(is_odd[:first], _half_space_trees(points[:first]))
        own = roc_auc_score(is_odd[:first], scores[:first])
        area = at_least(roc_auc_score(is_odd, scores), target)
        table.add(name, area, Check(f"{own:.3f}", own > peer), peer)
    if not run.quick:
        table.add("Banking77, ten intents unseen", at_least(_unseen_intents(run), 0.75), "", "")
    return table


def _labelled_streams(run: Run) -> Iterator[tuple[str, Floats, Mask, str, float]]:
    def labels_of(name: str) -> Floats:
        return np.array(csv.read_csv(run.data / "streams" / f"{name}.csv.gz")["label"].to_pylist())

    random, labels = np.random.default_rng(0), labels_of("letter")
    is_odd = ~np.isin(labels, np.unique(labels)[:10])
    kept = ~is_odd | (random.random(len(labels)) < ODD_SHARE * (~is_odd).sum() / is_odd.sum())
    yield (
        "letter, A to J the norm",
        run.stream("letter").points[kept],
        is_odd[kept],
        "euclidean",
        0.74,
    )
    if run.quick:
        return
    yield "shuttle", run.stream("shuttle").points, labels_of("shuttle") == 1, "euclidean", 0.98
    points = run.stream("uber_nyc").points.copy()
    is_odd = random.random(len(points)) < 0.01
    points[is_odd] = random.uniform(points.min(axis=0), points.max(axis=0), (is_odd.sum(), 2))
    yield "uber_nyc, 1% noise", points, is_odd, "haversine", 0.98


def _unseen_intents(run: Run) -> float:
    data = np.load(run.data / "labelled" / "banking77.npz")
    points, is_odd = (
        data["points"].astype(np.float32),
        data["labels"] >= np.unique(data["labels"])[-10],
    )
    seen = points[:TRAINING_QUERIES][~is_odd[:TRAINING_QUERIES]]
    model = sc.IncrementalKMedian(67, metric="cosine")
    model.update(np.random.default_rng(0).permutation(seen))
    return float(roc_auc_score(is_odd[TRAINING_QUERIES:], model.score(points[TRAINING_QUERIES:])))


def _cluster(stream: Stream, scores: bool) -> sc.Model:
    model = sc.IncrementalKMedian(K, metric=stream.metric)
    for batch in batches(stream.points):
        model.update(batch, scores=scores)
    return model


def _score(points: Floats, metric: str) -> Floats:
    return np.asarray(sc.IncrementalKMedian(K, metric=metric).update(points, scores=True).scores)


def _half_space_trees(points: Floats) -> list[float]:
    model, scores = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0), []
    for point in points.tolist():
        scores.append(model.score_one(record := dict(enumerate(point))))
        model.learn_one(record)
    return scores
