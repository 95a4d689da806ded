"""A model for each of many keys: its processor time, its memory, and how long HTTP waits."""

import http.client
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from replay.benchmark.processes import wire
from replay.benchmark.processes.daemon import Daemon, wait_for
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_most

K = 5


def measure(run: Run) -> Iterator[Table]:
    rows, many = (20_000, 100) if run.quick else (10_000_000, 10_000)
    table = Table(
        "keys",
        "Keys",
        ["Keys", "Measure", "Result"],
        f"`streamclust run --state` at k={K}, on a CSV file of {rows:,} places that are spread "
        "over the keys at random.",
    )
    with tempfile.TemporaryDirectory() as folder:
        path, keyed = Path(folder, "points.csv"), ("--key", "city")
        _write(path, 10, 1000)
        _usage(path, *keyed)  # which compiles, if need be
        for keys in (many // 100, many):
            _write(path, keys, rows)
            plain, (seconds, megabytes) = _usage(path)[0], _usage(path, *keyed)
            table.add(keys, "Processor time, over no key", at_most(seconds / plain, 10, "{:.1f}"))
        table.add(many, "Most resident MB", at_most(megabytes, 900, "{:,.0f}"))
        wait = _longest_wait(path, *keyed)
        table.add(many, "Longest wait for `/healthz`, in seconds", at_most(wait, 1, "{:.2f}"))
    yield table


def _write(path: Path, keys: int, rows: int) -> None:
    lat, lon = wire.city(rows).T
    cities = np.random.default_rng(0).integers(keys, size=rows)
    pyarrow.csv.write_csv(pa.table({"city": cities, "lat": lat, "lon": lon}), path)


def _usage(path: Path, *flags: str) -> tuple[float, float]:
    """Return a run's processor seconds, and its peak of resident megabytes."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Daemon(Path(folder), [path, "--k", K, "--state", "state", *flags]) as daemon,
    ):
        _, status, usage = os.wait4(daemon.process.pid, 0)
    if status:
        raise RuntimeError("The run failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def _longest_wait(path: Path, *flags: str) -> float:
    """Ask on a new connection each time, until the file is read and a checkpoint holds it."""
    arguments = [path, "--k", K, "--state", "state", "--http", "127.0.0.1:0", *flags]
    with tempfile.TemporaryDirectory() as folder, Daemon(Path(folder), arguments) as daemon:
        port, longest = daemon.port("http"), 0.0

        def ask(method: str, route: str, body: str | None = None) -> int:
            connection = http.client.HTTPConnection("127.0.0.1", port)
            connection.request(method, route, body)
            status = connection.getresponse().status
            connection.close()
            return status

        with ThreadPoolExecutor(1) as thread:
            # A posted point is taken only after the file and its checkpoint.
            point = json.dumps({"city": 0, "lat": 40, "lon": -74})
            posted = thread.submit(wait_for, lambda: ask("POST", "/points", point) == 200)
            while not posted.done():
                began = time.perf_counter()
                ask("GET", "/healthz")
                longest = max(longest, time.perf_counter() - began)
                time.sleep(0.05)
            posted.result()
    return longest
