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
import shapely

import streamclust as sc
from replay.benchmark.processes import wire
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least
from replay.benchmark.timing import median_seconds

ROUNDS = 5
WKT = "The place as WKT, in one cell"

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
        cells, shapes = Path(folder, "cells.csv"), shapely.points(points[:, ::-1])
        others = {name: column for name, column in columns.items() if name not in ("lat", "lon")}
        pyarrow.csv.write_csv(pa.table(others | {"place": shapely.to_wkt(shapes)}), cells, unquoted)
        jobs = {
            name: functools.partial(_cluster, path, **_FLAGS.get(name, {}))
            for name in ("Nothing", *_FLAGS)
        }
        seconds = median_seconds(jobs | {WKT: functools.partial(_cluster, cells)}, ROUNDS)
    plain = seconds["Nothing"]
    for name, taken in seconds.items():
        target = 1 / 4 if name == WKT else 2 / 3
        ratio = "" if name == "Nothing" else at_least(plain / taken, target, "{:.2f}")
        table.add(name, f"{len(points) / taken / 1e6:.2f}", ratio)
    yield table


def _cluster(path: Path, **flags: Any) -> None:
    asyncio.run(sc.run(path, sc.IncrementalKMedian(20, metric="haversine"), **flags))
