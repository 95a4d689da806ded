"""The peak memory of a run on a GeoPackage, and on one that is ten times as large."""

import contextlib
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyogrio.raw
import shapely

from replay.benchmark.processes.daemon import COMMAND
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_most

POINTS, QUICK_POINTS = 500_000, 2_000
MEMORY_GROWTH = 1.05
POLL_SECONDS = 0.02


def measure(run: Run) -> Iterator[Table]:
    table = Table(
        "geopackage",
        "GeoPackage",
        ["Points", "File MB", "Peak MB of the run", "Peak MB of GDAL", "Growth of their sum"],
        "Generated points in EPSG:25832 with a weight, at k=20. Memory is the resident peak.",
    )
    count, totals = QUICK_POINTS if run.quick else POINTS, list[int]()
    with tempfile.TemporaryDirectory() as folder:
        _peak_bytes(_write(Path(folder), QUICK_POINTS + 1))  # The compiler's memory must not count.
        for points in (count, 10 * count):
            path = _write(Path(folder), points)
            own, gdal = _peak_bytes(path)
            totals.append(own + gdal)
            growth = at_most(totals[-1] / totals[0], MEMORY_GROWTH) if totals[1:] else ""
            sizes = (round(size / 1e6) for size in (path.stat().st_size, own, gdal))
            table.add(points, *sizes, growth)
    yield table


def _write(folder: Path, count: int) -> Path:
    path, random = folder / f"{count}.gpkg", np.random.default_rng(0)
    for start in range(0, count, POINTS):
        size = min(POINTS, count - start)
        places = shapely.points(random.normal((690_000, 5_335_000), 5000, (size, 2)))
        pyogrio.raw.write(
            path,
            shapely.to_wkb(places),
            [random.integers(1, 100, size)],
            ["riders"],
            crs="EPSG:25832",
            geometry_type="Point",
            append=start > 0,
            layer_options={"SPATIAL_INDEX": "NO"},
        )
    return path


def _peak_bytes(path: Path) -> tuple[int, int]:
    """Return the peak of a run's process, and the highest among its children."""
    command = [*COMMAND, "run", str(path), "--k", "20", "--weight", "riders"]
    own = child = 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(OSError):
                own = max(own, _high_water_bytes(str(process.pid)))
                for listing in Path(f"/proc/{process.pid}/task").glob("*/children"):
                    for pid in listing.read_text().split():
                        # Until it starts its own program, a child shows its parent's memory.
                        if b"worker.py" in Path(f"/proc/{pid}/cmdline").read_bytes():
                            child = max(child, _high_water_bytes(pid))
            time.sleep(POLL_SECONDS)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return own, child


def _high_water_bytes(pid: str) -> int:
    rest = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2]
    return int(rest.split()[0]) * 1024 if rest else 0
