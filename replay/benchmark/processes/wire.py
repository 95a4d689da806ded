"""Generated demand as the bytes that a client would send, and how fast a daemon takes them."""

import json
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from replay.benchmark.processes.daemon import Daemon
from streamclust.kernels.arrays import Floats

# The first and the last point of a timed stream. Each opens a cluster, so its event marks the time.
FIRST, LAST = (40.0, -74.0), (-40.0, 106.0)
SETTINGS = ("--k", "20", "--weight", "w", "--state", "state")


def city(count: int, seed: int = 0) -> Floats:
    spots, random = (
        np.random.default_rng(0).normal(FIRST, 0.1, (50, 2)),
        np.random.default_rng(seed),
    )
    points: Floats = random.normal(spots[random.integers(50, size=count)], 0.01).round(5)
    return points


def json_lines(points: Floats | Sequence[Sequence[float]], weight: float = 1) -> bytes:
    rows = np.asarray(points).tolist()
    return "".join(f'{{"lat": {lat}, "lon": {lon}, "w": {weight}}}\n' for lat, lon in rows).encode()


def timed_lines(count: int) -> bytes:
    return json_lines([FIRST]) + json_lines(city(count - 2)) + json_lines([LAST], 1e12)


def seconds_to_take(arguments: Sequence[object], send: Callable[[Daemon], None]) -> float:
    """Return the time from the first point's event to the last one's, which leaves start-up out."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Daemon(Path(folder), [*arguments, *SETTINGS], subprocess.PIPE) as daemon,
    ):
        sender = threading.Thread(target=send, args=[daemon])
        sender.start()
        began = None
        for line in daemon.process.stdout or ():
            began = began or time.perf_counter()
            if json.loads(line).get("center") == list(LAST):
                seconds = time.perf_counter() - began
                sender.join()
                return seconds
    raise RuntimeError("The last point never came out.")


def tcp_seconds(data: bytes) -> float:
    def send(daemon: Daemon) -> None:
        with socket.create_connection(("127.0.0.1", daemon.port("tcp"))) as client:
            first, _, rest = data.partition(b"\n")
            client.sendall(first + b"\n")
            client.sendall(rest)

    return seconds_to_take(["tcp://127.0.0.1:0"], send)
