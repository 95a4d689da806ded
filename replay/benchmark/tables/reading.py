"""Ways to read a file, each beside a plain run on two columns of CSV."""

import asyncio
import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

import streamclust as sc
from replay.benchmark import wire
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least
from replay.benchmark.timing import median_seconds

ROUNDS = 5

# Every record passes each of these, so that the model has the same work.
_FLAGS: dict[str, dict[str, Any]] = {
    "`--unique id`": {"unique": "id"},
    "`--where kind!=test`": {"where": "kind!=test"},
    "`--where 'fare>=0'`": {"where": "fare>=0"},
}


def measure(run: Run) -> Iterator[Table]:
    points = wire.city(20_000 if run.quick else 3_000_000).round(6)
    note = f"`sc.run` at k=20 on {len(points):,} generated rows of CSV. Medians of {ROUNDS}."
    table = Table("reading", "Reading", ["With", "Million rows a second", "Over plain"], note)
    random = np.random.default_rng(0)
    columns = {
        "id": pa.array(10**9 + random.permutation(len(points))),
        "lat": points[:, 0],
        "lon": points[:, 1],
        "kind": random.choice(["taxi", "bike", "van"], len(points)),
        "fare": random.gamma(4, 4, len(points)).round(2),
    }
    with tempfile.TemporaryDirectory() as folder:
        path, unquoted = Path(folder, "rides.csv"), pyarrow.csv.WriteOptions(quoting_style="none")
        pyarrow.csv.write_csv(pa.table(columns), path, unquoted)
        jobs: dict[str, dict[str, Any]] = {"Nothing": {}} | _FLAGS
        seconds = median_seconds(
            {name: functools.partial(_cluster, path, **flags) for name, flags in jobs.items()},
            ROUNDS,
        )
    for name, taken in seconds.items():
        ratio = at_least(seconds["Nothing"] / taken, 2 / 3, "{:.2f}") if name in _FLAGS else ""
        table.add(name, f"{len(points) / taken / 1e6:.2f}", ratio)
    yield table


def _cluster(path: Path, **flags: Any) -> None:
    asyncio.run(sc.run(path, sc.IncrementalKMedian(20, metric="haversine"), **flags))
