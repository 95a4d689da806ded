"""Merged shards, Ray workers, and what each stage of a sharded run costs."""

import os
import signal
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import streamclust as sc
from replay.benchmark import wire
from replay.benchmark.cluster import Cluster, cluster
from replay.benchmark.costs import nearest_cost
from replay.benchmark.daemon import COMMAND, size_of, wait_for
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least, at_most
from replay.benchmark.timing import median_seconds
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.schema.layout import Layout, Request
from streamclust.engine.sources.shard_worker import ShardTask, ShardWorker
from streamclust.engine.sources.shards import RECORDS_PER_TURN
from streamclust.engine.state.run_state import Cursor
from streamclust.online.protocol import internal
from streamclust.summary.sites import AUTOMATIC_SIZE

K = 20
SHARDS = 8
WIDTH = 128
ROUNDS = 3


def measure(run: Run) -> Iterator[Table]:
    yield _merged(run)
    with tempfile.TemporaryDirectory() as scratch:
        folder, rows = Path(scratch), 5000 if run.quick else RECORDS_PER_TURN
        random = np.random.default_rng(0)
        spots = random.normal(0, 3, (50, WIDTH))
        wide = random.normal(spots[random.integers(50, size=rows)]).astype(np.float32)
        np.save(folder / "wide.npy", wide)
        np.savetxt(folder / "map.csv", wire.city(rows), "%.5f", ",")
        yield _stages(folder, rows)
        for number in range(2 * SHARDS):
            os.link(folder / "wide.npy", folder / f"part{number}.npy")
        with cluster() as running:
            yield _workers(running, folder, 2 * SHARDS * rows)


def _merged(run: Run) -> Table:
    note = f"`medians` at k={K} from {SHARDS} merged models of consecutive parts, on all points."
    table = Table("merged", "Merged shards", ["Stream", "Cost ratio"], note)
    for stream in run.streams():
        models = [sc.IncrementalKMedian(K, metric=stream.metric) for _ in range(SHARDS)]
        for model, part in zip(models, np.array_split(stream.points, SHARDS), strict=True):
            model.update(part)
        centers = np.asarray(sc.medians(sc.merge(models).summary(), K).centers)
        cost = nearest_cost(stream.points, centers, stream.metric)
        table.add(stream.name, at_most(cost / stream.best_k_median[K], 1.015))
    return table


def _stages(folder: Path, rows: int) -> Table:
    columns = ["Points", "Reading", "Reading and gathering", "The operator", "kB of sites"]
    table = Table(
        "stages",
        "The stages of a shard's turn",
        columns,
        f"Milliseconds for one turn of {rows:,} records.",
    )
    for name, layout in (
        ("map.csv", Layout(None, 2, "haversine")),
        ("wide.npy", Layout(None, WIDTH, "euclidean")),
    ):
        order = ShardTask(
            str(folder / name), 0, 1, Cursor(), rows, AUTOMATIC_SIZE, Request(), layout
        )
        demand, model = (
            ShardWorker().gather(order).demand,
            sc.IncrementalKMedian(K, metric=layout.metric),
        )
        jobs = {
            "read": lambda: sum(map(len, Decoder(Request(), order.layout).file(order.path))),  # noqa: B023
            "gather": lambda: ShardWorker().gather(order),  # noqa: B023
            "absorb": lambda: internal(model).absorb(demand, order.layout.width, rows),  # noqa: B023
        }
        milliseconds = [f"{1000 * seconds:,.1f}" for seconds in median_seconds(jobs, 5).values()]
        size = (demand.means.nbytes + 2 * demand.weights.nbytes) // 1000
        table.add(f"{layout.width} dimensions, {name.partition('.')[2]}", *milliseconds, size)
    return table


def _workers(running: Cluster, folder: Path, count: int) -> Table:
    def timed(workers: int, kill: bool = False) -> tuple[float, bytes]:
        flags = [
            "--k",
            str(K),
            "--shards",
            str(SHARDS),
            "--ray",
            running.address,
            "--workers",
            str(workers),
        ]
        command = [
            *running.prefix,
            *COMMAND,
            "run",
            "part*.npy",
            *flags,
            "--events",
            "events.jsonl",
        ]
        (events := folder / "events.jsonl").unlink(missing_ok=True)
        wait_for(lambda: not running.actors())
        began = time.perf_counter()
        with subprocess.Popen(
            command, cwd=folder, env=running.environment, stderr=subprocess.DEVNULL
        ) as process:
            if kill:
                wait_for(lambda: size_of(events))
                os.kill(running.actors()[0], signal.SIGKILL)
        if process.returncode:
            raise RuntimeError(f"The run failed with status {process.returncode}.")
        return time.perf_counter() - began, events.read_bytes()

    runs = [timed(workers) for _ in range(ROUNDS) for workers in (1, 2)]
    one, two = (statistics.median(seconds for seconds, _ in runs[at::2]) for at in (0, 1))
    note = f"{count:,} points of {WIDTH} dimensions in {SHARDS} shards, whole process."
    table = Table("ray", "Ray workers", ["Measure", "Result"], note)
    table.add("Seconds with one worker, and with two", f"{one:.1f}, {two:.1f}")
    table.add("Two workers over one", at_least(one / two, 1.4, "{:.2f}"))
    logs = {events for _, events in [*runs, timed(2, kill=True)]}
    table.add(
        "Different event logs, with a run whose worker is killed", at_most(len(logs), 1, "{}")
    )
    return table
