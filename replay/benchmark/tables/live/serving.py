"""The HTTP API on loopback: its rate, its delay under load, its durability and its readers."""

import asyncio
import contextlib
import json
import socket
import statistics
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

import aiohttp
import numpy as np

from replay.benchmark.machine import resident_bytes
from replay.benchmark.processes import wire
from replay.benchmark.processes.daemon import Daemon, shown_state
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least, at_most

BATCH = 1000
CLIENTS = 4
READERS = 100
ROUNDS = 3
SERVE = ["--http", "127.0.0.1:0"]


def measure(run: Run) -> Iterator[Table]:
    share = 0.02 if run.quick else 1.0
    table = Table("http", "HTTP", ["Test", "Measure", "Result"], "With `--state`, at k=20.")
    _rate(table, int(2_000_000 * share))
    with tempfile.TemporaryDirectory() as scratch:
        for number, test in enumerate((_delay, _kill, _readers)):
            (folder := Path(scratch, str(number))).mkdir()
            asyncio.run(test(table, folder, share))
    yield table


@contextlib.asynccontextmanager
async def _client(daemon: Daemon) -> AsyncIterator[aiohttp.ClientSession]:
    url, connector = f"http://127.0.0.1:{daemon.port('http')}", aiohttp.TCPConnector(limit=0)
    async with aiohttp.ClientSession(url, connector=connector, raise_for_status=True) as client:
        yield client


async def _post(client: aiohttp.ClientSession, body: bytes) -> None:
    async with client.post("/points", data=body) as response:
        await response.read()


def _rate(table: Table, count: int) -> None:
    lines = (data := wire.timed_lines(count)).splitlines(keepends=True)
    first, *middle, last = (b"".join(lines[at : at + BATCH]) for at in range(0, count, BATCH))

    async def send(daemon: Daemon, clients: int) -> None:
        async def share(bodies: list[bytes]) -> None:
            for body in bodies:
                await _post(client, body)

        async with _client(daemon) as client:
            await _post(client, first)
            await asyncio.gather(*(share(middle[at::clients]) for at in range(clients)))
            await _post(client, last)

    def seconds(clients: int) -> float:
        return wire.seconds_to_take(SERVE, lambda daemon: asyncio.run(send(daemon, clients)))

    rounds = [(wire.tcp_seconds(data), seconds(1), seconds(CLIENTS)) for _ in range(ROUNDS)]
    tcp, *posted = map(statistics.median, zip(*rounds, strict=True))
    for clients, took in zip((1, CLIENTS), posted, strict=True):
        name = f"POSTs of {BATCH:,} JSON lines, {clients} at a time"
        table.add(
            name,
            f"Rate over TCP's {count / tcp / 1e6:.2f} million a second",
            at_least(tcp / took, 0.5, "{:.2f}"),
        )


async def _delay(table: Table, folder: Path, share: float) -> None:
    data, delays = wire.json_lines(wire.city(200_000)), dict[str, list[float]]()

    def flood(port: int) -> None:
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)) as sender:
            while True:
                sender.sendall(data)

    async def solve() -> None:
        while True:
            await (await client.get("/plan?k=50")).read()

    with Daemon(folder, ["tcp://127.0.0.1:0", *SERVE, *wire.SETTINGS]) as daemon:
        async with _client(daemon) as client:
            await _post(client, data[: data.index(b"\n", 1 << 20)])
            await (await client.get("/plan?k=2")).read()  # which compiles, if need be
            threading.Thread(target=flood, args=[daemon.port("tcp")]).start()
            solving = asyncio.create_task(solve())
            for path in ["/clusters", "/healthz"] * int(500 * share):
                await asyncio.sleep(0.01)
                began = time.perf_counter()
                await (await client.get(path)).read()
                delays.setdefault(path, []).append(1000 * (time.perf_counter() - began))
            if not solving.cancel():
                raise RuntimeError("The solves ended early.") from solving.exception()
    for path, taken in delays.items():
        table.add(
            "Under full ingest and a solve",
            f"{path}, 99th percentile in ms",
            at_most(float(np.percentile(taken, 99)), 100, "{:.0f}"),
        )


async def _kill(table: Table, folder: Path, share: float) -> None:
    body, missing, kills = wire.json_lines(wire.city(BATCH)), 0, max(1, int(10 * share))

    async def send(
        client: aiohttp.ClientSession, daemon: Daemon, answered: list[int], most: int
    ) -> None:
        with contextlib.suppress(aiohttp.ClientError):
            while True:
                await _post(client, body)
                answered.append(BATCH)
                if len(answered) >= most:
                    daemon.process.kill()

    held = 0
    for kill in range(kills):
        answered: list[int] = []
        with Daemon(folder, [*SERVE, *wire.SETTINGS, "--checkpoint-every", "50ms"]) as daemon:
            async with _client(daemon) as client:
                await asyncio.gather(
                    *(send(client, daemon, answered, 40 + 37 * kill) for _ in range(8))
                )
        before, held = held, shown_state(folder)["points"]
        missing += max(0, before + sum(answered) - held)
    table.add(
        f"{kills} kills under load",
        "Points answered with 200 and then missing",
        at_most(missing, 0, "{:,}"),
    )


async def _readers(table: Table, folder: Path, share: float) -> None:
    """At this price and half-life, every point opens a cluster and closes one."""
    rounds, gaps, resident, counts = max(10, int(400 * share)), 0, [], [0] * (READERS - 1)

    async def read(number: int) -> None:
        nonlocal gaps
        async with client.get("/events") as response:
            rest = b""
            async for chunk in response.content.iter_any():
                *events, rest = (rest + chunk).split(b"\n\n")
                ids = [
                    int(event[4 : event.index(b"\n")])
                    for event in events
                    if event.startswith(b"id")
                ]
                gaps += ids != list(range(counts[number], counts[number] + len(ids)))
                counts[number] += len(ids)

    arguments = [*SERVE, "--facility-cost", 1e-6, "--half-life", 20, "--state", "state"]
    with Daemon(folder, arguments) as daemon:
        async with _client(daemon) as client, client.get("/events"):
            readers = [asyncio.create_task(read(number)) for number in range(READERS - 1)]
            for seed in range(rounds):
                await _post(client, wire.json_lines(wire.city(100, seed)))
                total = json.loads(await (await client.get("/clusters")).read())["events"]
                while min(counts) < total and not any(reader.done() for reader in readers):
                    await asyncio.sleep(0.002)
                resident.append(resident_bytes(daemon.process.pid))
            for reader in readers:
                reader.cancel()
    name, tenth = f"{READERS} readers of {total:,} events, one stalled", rounds // 10
    table.add(name, "Gaps and missing events", at_most(gaps + total - min(counts), 0, "{}"))
    growth = statistics.mean(resident[-tenth:]) / statistics.mean(resident[tenth : 2 * tenth])
    table.add(name, "Last tenth's memory over the second's", at_most(growth, 1.05))
