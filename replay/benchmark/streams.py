"""The real streams and their reference costs, with a cache of the parsed arrays."""

import contextlib
import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyarrow import csv

from streamclust.kernels.arrays import Floats, Times


class DataError(Exception):
    """The data folder is not laid out as docs/benchmarks.md describes."""


@dataclass(frozen=True, slots=True, eq=False)
class Stream:
    """Points in file order, and the costs of the best offline solutions found for them."""

    name: str
    metric: str
    points: Floats
    best_k_median: dict[int, float]
    facility_cost: float
    best_facility_total: float
    best_facility_count: int


def references(data: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(read(data / "streams" / "reference.json")))
    except ValueError as error:
        raise DataError(f"reference.json is not a JSON object: {error}") from None


def load(data: Path, name: str) -> Stream:
    reference = references(data).get(name)
    if reference is None:
        raise DataError(f"reference.json has no stream called {name}.")
    path = data / "streams" / f"{name}.csv.gz"
    points = _cached_points(path, geographic=reference["metric"] == "haversine")
    if len(points) != reference["points"]:
        raise DataError(
            f"{path} has {len(points):,} rows, but the reference costs are for "
            f"{reference['points']:,}."
        )
    facilities = reference["facility_location"]
    return Stream(
        name,
        reference["metric"],
        points,
        {int(k): cost for k, cost in reference["k_median"].items()},
        facilities["facility_cost"],
        facilities["total"],
        facilities["facilities"],
    )


def read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise DataError(
            f"{path}: {error.strerror}. docs/benchmarks.md describes the data folder."
        ) from None


def _cached_points(path: Path, geographic: bool) -> Floats:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    digest = hashlib.sha256(read(path) + bytes([geographic])).hexdigest()
    cached = home / "streamclust" / "replay" / f"{digest}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):  # Absent, or cut short.
        return np.asarray(np.load(cached))
    points = _parse(path, geographic)
    with contextlib.suppress(OSError):  # The cache only saves time.
        cached.parent.mkdir(parents=True, exist_ok=True)
        np.save(cached, points)
    return points


def _parse(path: Path, geographic: bool) -> Floats:
    table = csv.read_csv(path)
    names = ["lat", "lon"] if geographic else [n for n in table.column_names if n != "label"]
    return np.column_stack([table[name].to_numpy().astype(np.float64) for name in names])


def load_times(data: Path, name: str) -> Times:
    """Return the times of a stream's points."""
    read(path := data / "streams" / f"{name}.csv.gz")  # for its error
    column = csv.read_csv(path, convert_options=csv.ConvertOptions(include_columns=["time"]))[
        "time"
    ]
    return np.asarray(column.to_numpy(), "datetime64[us]")
