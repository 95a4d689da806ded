"""The k-median cost of the default settings, and of the peers at k=20."""

import math
from collections.abc import Iterator
from statistics import fmean, geometric_mean

import numpy as np

import streamclust as sc
from replay.benchmark.costs import nearest_cost
from replay.benchmark.feeding import feed
from replay.benchmark.peers import kmeans, river_clusterers
from replay.benchmark.peers.projection import project
from replay.benchmark.run import Run
from replay.benchmark.streams import Stream
from replay.benchmark.table import Cell, Table, at_most
from streamclust.kernels.arrays import Floats

KS = (5, 20, 100)
PEER_K = 20
WORST_RATIO = 1.20
MEAN_RATIO = 1.02
SEEDS = range(3)
SAMPLE_POINTS = 3000
QUICK_SAMPLE_POINTS = 1100
RIVER_LIMIT_SECONDS = 20.0


def measure(run: Run) -> Iterator[Table]:
    yield _against_targets(run)
    yield _beside_compiled_peers(run)
    yield _beside_river(run)


def _against_targets(run: Run) -> Table:
    table = Table(
        "cost",
        "k-median cost",
        ["Stream", "k", "Cost ratio", "Live clusters", "Opens"],
        "Default settings, so up to 2k clusters against the reference's k. Costs are held.",
        has_series=True,
    )
    ratios = []
    for stream in run.streams():
        for k in KS:
            outcome = feed(sc.IncrementalKMedian(k, metric=stream.metric), stream)
            ratios.append(outcome.held_cost / stream.best_k_median[k])
            limit = math.floor(2 * k * math.log2(len(stream.points)))
            opens = at_most(outcome.opens, limit, "{:,}") if k == PEER_K else outcome.opens
            table.add(stream.name, k, at_most(ratios[-1], WORST_RATIO), len(outcome.centers), opens)
    if ratios:
        table.add("Geometric mean", "", at_most(geometric_mean(ratios), MEAN_RATIO), "", "")
    return table


def _beside_compiled_peers(run: Run) -> Table:
    table = Table(
        "cost-peers",
        "k-median cost beside MiniBatchKMeans and BETULA",
        [
            "Stream",
            "Default, held",
            "`max_clusters=k`, held",
            "`max_clusters=k`, nearest",
            "MiniBatchKMeans, nearest",
            "BETULA + k-means, nearest",
        ],
        f"Cost ratios at k={PEER_K}, on whole streams. Only the default keeps more than k "
        f"clusters. A peer's figure is the mean of {len(SEEDS)} seeds.",
    )
    rows = []
    for stream in run.streams():
        best = stream.best_k_median[PEER_K]
        default = feed(_default(stream), stream)
        capped = feed(_capped(stream), stream)
        flat = project(stream.points, stream.metric)
        tree = kmeans.betula_tree(flat.points)
        minibatch = [kmeans.minibatch_centers(flat.points, PEER_K, seed) for seed in SEEDS]
        betula = [kmeans.betula_centers(tree, PEER_K, seed) for seed in SEEDS]
        ratios = [default.held_cost / best, capped.held_cost / best, _ratio(stream, capped.centers)]
        for runs in (minibatch, betula):
            ratios.append(fmean(_ratio(stream, flat.restore(centers)) for centers in runs))
        rows.append(ratios)
        table.add(stream.name, *ratios)
    if rows:
        table.add("Geometric mean", *map(geometric_mean, zip(*rows, strict=True)))
    return table


def _beside_river(run: Run) -> Table:
    size = QUICK_SAMPLE_POINTS if run.quick else SAMPLE_POINTS
    table = Table(
        "cost-river",
        "k-median cost beside river",
        ["Stream", "Default", "`max_clusters=k`", *river_clusterers.NAMES],
        f"Nearest cost ratios on the whole stream at k={PEER_K}, with cluster counts in brackets. "
        f"The sample is {size:,} evenly spaced points. † marks a figure chosen without a setting "
        f"that found no cluster or took over {RIVER_LIMIT_SECONDS:g} s of processor time.",
    )
    for stream in run.streams():
        count = len(stream.points)
        chosen = np.linspace(0, count - 1, min(size, count)).astype(np.int64)
        sample = stream.points[chosen]
        models = [_default(stream), _capped(stream)]
        for model in models:
            model.update(sample)
        table.add(
            stream.name,
            *(_ratio_and_count(stream, model.clusters().centers) for model in models),
            *(_river_cell(name, stream, sample) for name in river_clusterers.NAMES),
        )
    return table


def _river_cell(name: str, stream: Stream, sample: Floats) -> Cell:
    """Report the cheapest setting on the sample with at most 2k clusters, else the fewest."""
    flat = project(sample, stream.metric)
    origin = np.median(flat.points, axis=0)
    unit = stream.best_k_median[PEER_K] / len(stream.points)
    tried = [
        river_clusterers.learn_centers(model, (flat.points - origin) / unit, RIVER_LIMIT_SECONDS)
        for model in river_clusterers.candidates(name, PEER_K, len(sample))
    ]
    found = [flat.restore(centers * unit + origin) for centers in tried if centers is not None]
    if not found:
        return "none†"

    def rank(centers: Floats) -> tuple[int, float]:
        return max(len(centers), 2 * PEER_K), nearest_cost(sample, centers, stream.metric)

    return _ratio_and_count(stream, min(found, key=rank)) + ("†" if len(found) < len(tried) else "")


def _default(stream: Stream) -> sc.Model:
    return sc.IncrementalKMedian(PEER_K, metric=stream.metric)


def _capped(stream: Stream) -> sc.Model:
    return sc.IncrementalKMedian(PEER_K, max_clusters=PEER_K, metric=stream.metric)


def _ratio(stream: Stream, centers: Floats) -> float:
    return nearest_cost(stream.points, centers, stream.metric) / stream.best_k_median[PEER_K]


def _ratio_and_count(stream: Stream, centers: Floats) -> str:
    return f"{_ratio(stream, centers):.2f} ({len(centers)})"
