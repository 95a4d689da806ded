"""Merged models, shards in one process, and Ray workers."""

import os
import signal
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import streamclust as sc
from replay.benchmark.costs import nearest_cost
from replay.benchmark.processes import wire
from replay.benchmark.processes.cluster import Cluster, cluster
from replay.benchmark.processes.daemon import COMMAND, size_of, wait_for
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least, at_most
from streamclust.engine.shards.file_plan import RECORDS_PER_TURN
from streamclust.kernels.arrays import Floats

K = 20
SHARDS, MANY_SHARDS = 8, 256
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
        yield _many_shards(run, folder)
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


def _many_shards(run: Run, folder: Path) -> Table:
    table = Table(
        "shards",
        "Shards in one process",
        ["Stream", "Measure", "Result"],
        f"`streamclust run` at k={K} on one CSV file. Costs are those of `medians`, on all points.",
    )
    path = folder / "points.csv"
    for name in ["quakes_world"] if run.quick else ["uber_nyc", "quakes_socal", "kddcup99"]:
        stream = run.stream(name)
        _write_csv(path, stream.points)
        costs = []
        for shards in (None, MANY_SHARDS):
            model = sc.IncrementalKMedian(K, metric=stream.metric)
            sc.run_sync(path, model, shards=shards, columns=_names(stream.points))
            centers = np.asarray(sc.medians(model.summary(), K).centers)
            costs.append(nearest_cost(stream.points, centers, stream.metric))
        table.add(
            name, f"Cost with {MANY_SHARDS} shards, over none", at_most(costs[1] / costs[0], 1.02)
        )
    _write_csv(path, points := wire.city(20_000 if run.quick else 10_000_000))

    def processor_seconds(*flags: str) -> float:
        before = sum(os.times()[2:4])
        command = [*COMMAND, "run", str(path), "--k", str(K), "--metric", "haversine", *flags]
        subprocess.run(command, check=True, capture_output=True)
        return sum(os.times()[2:4]) - before

    ratios = [
        processor_seconds("--shards", str(SHARDS)) / processor_seconds() for _ in range(ROUNDS)
    ]
    ratio = at_most(statistics.median(ratios), 1.5, "{:.2f}")
    table.add(f"{len(points):,} places", f"Processor time with {SHARDS} shards, over none", ratio)
    return table


def _names(points: Floats) -> list[str]:
    return [f"c{axis}" for axis in range(points.shape[1])]


def _write_csv(path: Path, points: Floats) -> None:
    pyarrow.csv.write_csv(pa.table(dict(zip(_names(points), points.T, strict=True))), path)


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
