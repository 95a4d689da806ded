import asyncio
import contextlib

import aiohttp
import pytest

import streamclust as sc
from streamclust.decoding.schema.layout import Request
from streamclust.engine.job import Job
from streamclust.engine.pipeline import Pipeline
from streamclust.server.service import Service
from tests.processes import until


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Run a daemon on the test's own event loop, and yield a client of it."""
    monkeypatch.delenv("STREAMCLUST_TOKEN", raising=False)

    @contextlib.asynccontextmanager
    async def call(model=None, request=None, service=None, sinks=(), **options):
        service, model = (
            service or Service("127.0.0.1:0"),
            sc.IncrementalKMedian(3) if model is None else model,
        )
        job = Job([service], model, request or Request(), {"events": sinks}, tmp_path / "state")
        running = asyncio.create_task((pipeline := Pipeline(job)).run())
        await until(lambda: pipeline.begun.is_set() or (running.done() and running.result()))
        try:
            connector = aiohttp.TCPConnector(limit=0, **options)
            async with aiohttp.ClientSession(service.url, connector=connector) as client:
                yield client
        finally:
            job.stop.set()
            await running

    return call
