"""Labels while the model learns: their speed, a predictor's size, and how many ids stay."""

import asyncio
import pickle
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import aiohttp
import numpy as np
import orjson

import streamclust as sc
from replay.benchmark.processes.daemon import Daemon
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_most
from replay.benchmark.tables.quality.topics import labelled
from replay.benchmark.timing import median_seconds
from streamclust.kernels.arrays import Floats

K = 77
POINTS_PER_SECOND = 100
JSON = {"Content-Type": "application/json"}


def measure(run: Run) -> Iterator[Table]:
    name, points, _ = labelled(run)
    points, count = np.random.default_rng(0).permutation(points), 30 if run.quick else 1500
    table = Table(
        "labels",
        "Labels while it learns",
        ["Measure", "Result"],
        f"On {name}, shuffled, at k={K}, one point at a time. Points arrive by POST, "
        f"{POINTS_PER_SECOND} a second. An id has stayed if it was live halfway and at the end.",
    )
    first, rest = points[:-count], points[-count:, None]
    plain, scored = (sc.IncrementalKMedian(K, metric="cosine") for _ in range(2))
    plain.update(first)
    scored.update(first)
    jobs = {
        "plain": lambda: [plain.update(one) for one in rest],
        "scored": lambda: [(scored.update(one), scored.score(one)) for one in rest],
    }
    seconds = median_seconds(jobs, 3)
    table.add(
        "`update` and `score`, over `update`",
        at_most(seconds["scored"] / seconds["plain"], 3, "{:.2f}"),
    )
    ratios = asyncio.run(_time_requests(first, rest))
    for text, ratio, limit in zip(
        ("`POST /predict`, busy over idle: median", "99th percentile"),
        ratios,
        (1.5, 3),
        strict=True,
    ):
        table.add(text, at_most(float(ratio), limit, "{:.2f}"))
    predictor, singles = plain.predictor(), rest.astype(np.float32)
    centers = predictor.centers.astype(np.float32)
    jobs = {
        "own": lambda: [predictor.predict(one) for one in singles],
        "bare": lambda: [(centers @ one).argmax() for one in singles[:, 0]],
    }
    seconds = median_seconds(jobs, 9)
    table.add(
        "A predictor, over NumPy's product and argmax in float32",
        at_most(seconds["own"] / seconds["bare"], 2, "{:.2f}"),
    )
    table.add(
        "Its pickle, over its centres",
        at_most(len(pickle.dumps(predictor)) / predictor.centers.nbytes, 1.5, "{:.2f}"),
    )
    for text, model in (
        ("Ids that stay: by default", sc.IncrementalKMedian(K, metric="cosine")),
        ("With `max_clusters=k`", sc.IncrementalKMedian(K, max_clusters=K, metric="cosine")),
        ("Tracking", sc.TrackingKMedian(K, metric="cosine")),
        (
            "With `similarity=0.65, min_size=10`",
            sc.ThresholdClustering(similarity=0.65, min_size=10),
        ),
    ):
        model.update(points[: len(points) // 2])
        halfway = model.clusters().ids
        model.update(points[len(points) // 2 :])
        table.add(text, f"{np.isin(halfway, model.clusters().ids).mean():.0%}")
    yield table


async def _time_requests(first: Floats, rest: Floats) -> Floats:
    """Return the median and the 99th percentile while points arrive, over the same when idle."""

    async def post(path: str, points: Floats) -> float:
        body, began = (
            orjson.dumps([{"embedding": one} for one in points.tolist()]),
            time.perf_counter(),
        )
        async with client.post(path, data=body, headers=JSON) as response:
            await response.read()
        return time.perf_counter() - began

    async def teach() -> None:
        for one in rest:
            await post("/points", one)
            await asyncio.sleep(1 / POINTS_PER_SECOND)

    with (
        tempfile.TemporaryDirectory() as folder,
        Daemon(Path(folder), ["--http", "127.0.0.1:0", "--k", K, "--metric", "cosine"]) as daemon,
    ):
        url = f"http://127.0.0.1:{daemon.port('http')}"
        async with aiohttp.ClientSession(url, raise_for_status=True) as client:
            for batch in np.array_split(first, 20):
                await post("/points", batch)
            idle = [await post("/predict", one) for one in rest][1:]
            teaching = asyncio.create_task(teach())
            busy = [await post("/predict", one) for one in rest]
            teaching.cancel()
    return np.percentile(busy, [50, 99]) / np.percentile(idle, [50, 99])
