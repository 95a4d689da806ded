import asyncio
import contextlib
import socket
import time

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

import streamclust as sc
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.schema.layout import Request
from streamclust.engine import health, retry
from streamclust.engine.job import Job
from streamclust.engine.log.entries import Arrival
from streamclust.engine.pipeline import Pipeline
from streamclust.engine.sinks.sink import FunctionSink
from streamclust.engine.state.run_state import State
from streamclust.engine.state.store import Store
from streamclust.server import readiness
from streamclust.server.service import Service
from streamclust_connectors.sockets.socket_sinks import TcpSink
from streamclust_connectors.sockets.tcp_client import TcpFeed
from tests.processes import PATIENCE_SECONDS, until
from tests.server.asking import ask


class Peer:
    """A TCP server that holds its port, and refuses connections until it is started."""

    def __init__(self):
        self.socket, self.writers, self.server = socket.socket(), [], None
        self.socket.bind(("127.0.0.1", 0))
        self.port = self.socket.getsockname()[1]

    async def start(self):
        self.server = await asyncio.start_server(
            lambda _, writer: self.writers.append(writer), sock=self.socket
        )

    def stop(self):
        for one in (self.server or self.socket, *self.writers):
            one.close()


@pytest.fixture
async def peer(monkeypatch):
    monkeypatch.setattr(retry, "LONGEST_PAUSE_SECONDS", 0.02)
    yield (peer := Peer())
    peer.stop()


@contextlib.asynccontextmanager
async def running(sources=(), token_file=None, **options):
    service = Service("127.0.0.1:0", token_file)
    job = Job([service, *sources], sc.IncrementalKMedian(3), Request(), **options)
    task = asyncio.create_task(Pipeline(job).run())
    await until(lambda: hasattr(service, "url") or (task.done() and task.result()))
    try:
        async with aiohttp.ClientSession(service.url) as client:
            yield client
    finally:
        job.stop.set()
        await task


async def told(client, text, **options):
    async with asyncio.timeout(PATIENCE_SECONDS):
        while True:
            async with client.get("/readyz", **options) as response:
                if text in (body := await response.text()):
                    assert response.status == (200 if text == "ok" else 503)
                    return body


async def metrics_of(client, source):
    families = text_string_to_metric_families(await (await client.get("/metrics")).text())
    samples = [one for each in families for one in each.samples]
    return {
        one.name.removeprefix("streamclust_source_"): one.value
        for one in samples
        if one.labels.get("source") == source
    }


async def test_no_query_answers_from_half_of_the_journal(tmp_path, monkeypatch):
    store, decoder, release = Store(tmp_path / "state", 10), Decoder(Request()), asyncio.Event()
    await store.load()
    await store.open_journal()
    await store.save(State(Request(), sc.IncrementalKMedian(3)), True)
    for row in range(3):
        feed = decoder.feed("http")
        (batch,) = filter(len, [*feed.push(b'{"x": %d, "y": 0}\n' % row), *feed.end()])
        await store.journal([Arrival("http", "http", row, batch, decoder.layout, False)])
    store.close()
    sinks = {"events": [FunctionSink(lambda _: release.wait())]}
    async with running(state=tmp_path / "state", sinks=sinks) as client:
        try:
            with monkeypatch.context() as patch:
                patch.setattr(readiness, "RECOVERY_SECONDS", 0.01)
                for path in ("readyz", "clusters", "metrics", "demand", "events", "medians?k=1"):
                    assert "recovering" in (await ask(client, "GET", f"/{path}", 503))["error"]
                await ask(client, "POST", "/predict", 503, json=[{"x": 0, "y": 0}])
            waiting = asyncio.create_task(ask(client, "GET", "/clusters"))
            await ask(client, "GET", "/healthz")
        finally:
            release.set()
        assert (await waiting)["points"] == 3
        await told(client, "ok")


async def test_a_source_is_up_while_it_is_connected_however_quiet(peer):
    url, started = f"tcp+connect://127.0.0.1:{peer.port}", time.time()
    async with running([TcpFeed(url)]) as client:
        await told(client, "refused")
        assert await metrics_of(client, url) == {"up": 0, "records_total": 0}
        await peer.start()
        await told(client, "ok")
        assert await metrics_of(client, url) == {"up": 1, "records_total": 0}
        (await until(lambda: peer.writers))[0].write(b'{"x": 1, "y": 2}\n{"x": 3, "y": 4}\n')
        peer.stop()
        await told(client, f"The source {url} is down")
        found = await metrics_of(client, url)
    assert started <= found.pop("last_record_timestamp_seconds") <= time.time()
    assert found == {"up": 0, "records_total": 2}


async def test_only_the_token_shows_what_is_down(peer, tmp_path):
    (token := tmp_path / "token").write_text("secret")
    async with running([TcpFeed(f"tcp+connect://127.0.0.1:{peer.port}")], token) as client:
        assert str(peer.port) not in await told(client, "A source is down")
        await told(client, f"{peer.port} is down", headers={"Authorization": "Bearer secret"})


def test_a_large_folder_makes_few_labels():
    sources = health.SourcesHealth(["http"], map(str, range(50_000)))
    for name in ("http", "200", "49999"):
        sources.of(name).count(1)
    assert len(sources.by_name) == 101
    assert (sources.by_name["http"].records, sources.by_name["(others)"].records) == (1, 2)


async def test_a_sink_that_reconnects_with_nothing_to_send_is_up(serve, peer):
    async with serve(sinks=[TcpSink(f"tcp://127.0.0.1:{peer.port}")]) as client:
        await told(client, f"The sink tcp://127.0.0.1:{peer.port} is down")
        await peer.start()
        await told(client, "ok")
