"""Merged shards, Ray workers, and what each stage of a sharded run costs."""

import functools
import math
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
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
from replay.benchmark.timing import median_seconds
from streamclust.decoding.schema.layout import Layout, Request
from streamclust.engine.shards.file_plan import RECORDS_PER_TURN, part_bytes_for
from streamclust.engine.shards.file_tasks import FileTask, FileTasks, Records
from streamclust.engine.shards.pool import FAN_IN
from streamclust.engine.state.run_state import Cursor
from streamclust.kernels.arrays import Floats
from streamclust.offline.digest import Recipe, combine
from streamclust.online.model import internal
from streamclust.summary.micro_clusters import AUTOMATIC_SIZE

K = 20
SHARDS, MANY_SHARDS = 8, 256
CORES = 100 * 16
SLOWEST = 1.25  # the assumed time of a round's slowest part, over the usual one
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
        yield _many_shards(run, folder)
        for number in range(2 * SHARDS):
            os.link(folder / "wide.npy", folder / f"part{number}.npy")
        with cluster() as running:
            yield _stages(running, folder)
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


def _stages(running: Cluster, folder: Path) -> Table:
    """Time each stage of a round, and estimate a round of `CORES` shards from them."""
    script = [
        *running.prefix,
        sys.executable,
        "-m",
        "replay.benchmark.processes.calls",
        running.address,
    ]
    call = float(subprocess.check_output(script, env=running.environment).split()[-1])
    steps = math.ceil(math.log(CORES, FAN_IN))
    table = Table(
        "stages",
        "The stages of a round, and an estimate for 100 machines",
        [
            "Points",
            "A part",
            "A step of the tree",
            "The operator",
            "Share of linear",
            "Million a second",
        ],
        f"Milliseconds, with a part scaled to the {part_bytes_for(1 << 60, CORES) >> 20} MiB that "
        f"{CORES:,} shards take. A call to an actor costs the run {1000 * call:.2f} ms. The "
        "last two "
        "columns are estimates.",
    )
    for name, layout in (
        ("map.csv", Layout(None, 2, "haversine")),
        ("wide.npy", Layout(None, WIDTH, "euclidean")),
    ):
        recipe, path = Recipe(AUTOMATIC_SIZE), folder / name
        task = FileTask(str(path), Records(Cursor(), 1 << 40), Request(), layout, recipe)
        digest, model = FileTasks().run(task)[1], sc.IncrementalKMedian(K, metric=layout.metric)
        assert digest
        # Each copy is moved a little, or the copies would share their micro-clusters and combine
        # too quickly.
        random, demand = np.random.default_rng(0), digest.demand
        spreads = np.sqrt(demand.variance / layout.width)[:, None]
        copies = [
            digest._replace(demand=replace(demand, means=random.normal(demand.means, spreads)))
            for _ in range(FAN_IN)
        ]
        jobs: dict[str, Callable[[], object]] = {
            "part": functools.partial(FileTasks().run, task),
            "step": functools.partial(combine, recipe, copies),
            "operator": functools.partial(internal(model).apply, digest),
        }
        part, step, operator = median_seconds(jobs, 5).values()
        part *= (scale := part_bytes_for(1 << 60, CORES) / path.stat().st_size)
        # As if nothing overlapped: the run makes every call, and then waits for every stage.
        whole = CORES * (1 + 1 / (FAN_IN - 1)) * call + SLOWEST * part + steps * step + operator
        table.add(
            f"{layout.width} dimensions, {path.suffix[1:]}",
            *(f"{1000 * seconds:,.0f}" for seconds in (part, step, operator)),
            at_least(part / whole, 0.5, "{:.2f}"),
            f"{CORES * scale * digest.points / whole / 1e6:,.0f}",
        )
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
