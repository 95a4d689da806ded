"""The whole process: a large file, many clusters, and how long it takes to start."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

import streamclust as sc
from replay.benchmark.feeding import batches
from replay.benchmark.processes import wire
from replay.benchmark.processes.daemon import COMMAND
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least, at_most
from replay.benchmark.timing import median_seconds
from streamclust.kernels.arrays import Floats

ROUNDS = 3

_PEER = """import sys, pandas, sklearn.cluster
model = sklearn.cluster.MiniBatchKMeans(20, random_state=0)
for chunk in pandas.read_csv(sys.argv[1], chunksize=64 * 4096):
    points = chunk.to_numpy()
    for start in range(0, len(points), 4096):
        model.partial_fit(points[start : start + 4096])"""


def measure(run: Run) -> Iterator[Table]:
    points = wire.city(20_000 if run.quick else 10_000_000)
    note = f"On {len(points):,} generated points in two dimensions. Times are medians of {ROUNDS}."
    table = Table("process", "The whole process", ["Test", "Measure", "Result"], note)
    with tempfile.TemporaryDirectory() as folder:
        large, small = Path(folder, "large.csv"), Path(folder, "small.csv")
        for path, rows in ((large, points), (small, points[:1000])):
            pyarrow.csv.write_csv(pa.table({"lat": rows[:, 0], "lon": rows[:, 1]}), path)
        commands = {
            "ours": [*COMMAND, "run", large, "--k", "20"],
            "peer": [sys.executable, "-c", _PEER, large],
            "help": [*COMMAND, "--help"],
            "small": [*COMMAND, "run", small, "--k", "20"],
        }
        seconds = median_seconds(
            {name: functools.partial(_run, one) for name, one in commands.items()}, ROUNDS
        )
        began = time.perf_counter()
        _run(commands["small"], NUMBA_CACHE_DIR=folder)
        first = time.perf_counter() - began
    table.add(
        "CSV to events",
        "Seconds, and those of pandas and MiniBatchKMeans",
        f"{seconds['ours']:.1f}, {seconds['peer']:.1f}",
    )
    table.add(
        "CSV to events", "Speed ratio", at_least(seconds["peer"] / seconds["ours"], 2, "{:.2f}")
    )
    table.add("`--help`", "Seconds", at_most(seconds["help"], 0.3, "{:.2f}"))
    table.add("A run on 1,000 points", "Seconds", at_most(seconds["small"], 1.5, "{:.2f}"))
    table.add("The very first such run", "Seconds", at_most(first, 11, "{:.1f}"))
    times = median_seconds(
        {str(k): functools.partial(_update, points, k) for k in (20, 1000)}, ROUNDS
    )
    table.add(
        "`update`, k=20 and k=1,000",
        "ns a point",
        ", ".join(f"{1e9 * one / len(points):.0f}" for one in times.values()),
    )
    table.add(
        "`update`, k=20 and k=1,000",
        "Time ratio",
        at_most(times["1000"] / times["20"], 4, "{:.2f}"),
    )
    yield table


def _run(command: object, **variables: str) -> None:
    assert isinstance(command, list)
    subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)


def _update(points: Floats, k: int) -> None:
    model = sc.IncrementalKMedian(k)
    for batch in batches(points):
        model.update(batch)
