"""The daemon on loopback: its rate, its delay, its memory over a long run, and its recovery."""

import io
import json
import random
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from replay.benchmark.machine import resident_bytes
from replay.benchmark.processes import wire
from replay.benchmark.processes.daemon import Daemon, shown_state, size_of, wait_for
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least, at_most

ROUNDS = 3
LISTEN = "tcp://127.0.0.1:0"


def measure(run: Run) -> Iterator[Table]:
    share = 0.02 if run.quick else 1.0
    table = Table("daemon", "The daemon", ["Test", "Measure", "Result"], "With `--state`, at k=20.")
    with tempfile.TemporaryDirectory() as scratch:
        for number, test in enumerate((_rate, _delay, _long_run, _kills)):
            (folder := Path(scratch, str(number))).mkdir()
            test(table, folder, share)
    yield table


def _rate(table: Table, folder: Path, share: float) -> None:
    count = int(4_000_000 * share)
    (path := folder / "points.jsonl").write_bytes(data := wire.timed_lines(count))
    rounds = [
        (wire.seconds_to_take([path], lambda _: None), wire.tcp_seconds(data))
        for _ in range(ROUNDS)
    ]
    file, tcp = map(statistics.median, zip(*rounds, strict=True))
    name = f"{count:,} JSON lines"
    table.add(
        name,
        "Million points a second, file and TCP",
        f"{count / file / 1e6:.2f}, {count / tcp / 1e6:.2f}",
    )
    table.add(name, "TCP's rate over the file's", at_least(file / tcp, 0.5, "{:.2f}"))


def _delay(table: Table, folder: Path, share: float) -> None:
    """At this price each new point opens a cluster."""
    arguments, delays = [LISTEN, "--facility-cost", 1e-9, "--state", "state"], []
    with (
        Daemon(folder, arguments, subprocess.PIPE) as daemon,
        socket.create_connection(("127.0.0.1", daemon.port("tcp"))) as client,
    ):
        assert daemon.process.stdout
        for point in wire.city(int(1000 * share)):
            time.sleep(0.02)
            began = time.perf_counter()
            client.sendall(wire.json_lines([point]))
            while not json.loads(daemon.process.stdout.readline())["last"]:
                continue
            delays.append(1000 * (time.perf_counter() - began))
    name = f"{len(delays):,} lone points"
    table.add(name, "Median ms from point to event", f"{np.median(delays):.1f}")
    table.add(name, "99th percentile", at_most(float(np.percentile(delays, 99)), 50, "{:.1f}"))


def _csv(count: int) -> bytes:
    np.savetxt(text := io.BytesIO(), wire.city(count), "%.5f", ",")
    return text.getvalue()


def _long_run(table: Table, folder: Path, share: float) -> None:
    block, resident, stored = int(1_000_000 * share), [], []
    data = _csv(block)
    with Daemon(folder, [LISTEN, "--k", 20, "--state", "state"]) as daemon:
        with socket.create_connection(("127.0.0.1", daemon.port("tcp"))) as client:
            client.sendall(b"lat,lon\n")
            for _ in range(100):
                client.sendall(data)
                resident.append(resident_bytes(daemon.process.pid) / 1e6)
                stored.append(size_of(folder / "state") / 1e6)
        accepted = daemon.stop()
    name = f"{100 * block:,} CSV lines by TCP"
    table.add(name, "Points missing", at_most(abs(100 * block - accepted), 0, "{:,}"))
    table.add(name, "Most resident MB", at_most(max(resident), 400, "{:.0f}"))
    growth = statistics.mean(resident[-10:]) / statistics.mean(resident[10:20])
    table.add(name, "Last tenth's memory over the second's", at_most(growth, 1.05))
    table.add(
        name,
        "Most MB in the state, first and second half",
        f"{max(stored[:50]):.0f}, {max(stored[50:]):.0f}",
    )


def _kills(table: Table, folder: Path, share: float) -> None:
    """A kill comes at a random time after the run has got a random share further."""
    (folder / "points.csv").write_bytes(
        b"lat,lon\n" + (_csv(100_000) + b"91,0\n") * int(150 * share)
    )
    outputs = {"--events": "events.jsonl", "--labels": "labels.csv", "--rejects": "rejects.jsonl"}
    arguments = ["../points.csv", "--k", 20, "--state", "state", "--checkpoint-every", "30ms"]
    arguments += [word for pair in outputs.items() for word in pair]
    whole, cut = folder / "whole", folder / "cut"
    whole.mkdir()
    cut.mkdir()
    with Daemon(whole, arguments) as daemon:
        daemon.process.wait()
    chance, kills = random.Random(0), 0
    for reached in sorted(
        chance.sample(range(int(0.9 * size_of(whole / "labels.csv"))), int(100 * share))
    ):
        with Daemon(cut, arguments) as daemon:
            daemon.said("(Resuming|Clustering)")
            wait_for(lambda: size_of(cut / "labels.csv") > reached)  # noqa: B023
            time.sleep(chance.uniform(0, 0.03))
            kills += daemon.process.poll() is None
    with Daemon(cut, arguments) as daemon:
        daemon.process.wait()
    differing = sum(
        (whole / name).read_bytes() != (cut / name).read_bytes() for name in outputs.values()
    )
    differing += shown_state(whole) | {"id": 0} != shown_state(cut) | {"id": 0}
    table.add(
        f"{kills} kills, file to file",
        "Of the three logs and the state, those that differ",
        at_most(differing, 0, "{}"),
    )
