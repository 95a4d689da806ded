"""Runs in the test's own event loop, and the points that the connectors' tests send."""

import asyncio
import json
import re

import streamclust as sc
from tests.processes import PATIENCE_SECONDS, until
from tests.streams import blobs, events_of

POINTS = blobs(4, 600)
LINES = [json.dumps({"x": x, "y": y}).encode() + b"\n" for x, y in POINTS.tolist()]
ROWS = [f"{x!r},{y!r}\n".encode() for x, y in POINTS.tolist()]


def expected_events(points=POINTS):
    return events_of(sc.IncrementalKMedian(3), points)


class Collected(sc.Sink):
    def __init__(self):
        self.records = []

    async def write(self, parcel):
        self.records += parcel.records()


class Run:
    def __init__(self, caplog, source, sinks=(), **options):
        self._caplog, self._log_start = caplog, len(caplog.text)
        self.model, self._stop = sc.IncrementalKMedian(3), asyncio.Event()
        events, rejects = Collected(), Collected()
        self.events, self.rejects = events.records, rejects.records
        options |= {"rejects": rejects, "stop": self._stop}
        self.task = asyncio.create_task(sc.run(source, self.model, [events, *sinks], **options))

    def log(self):
        return self._caplog.text[self._log_start :]

    async def until(self, condition):
        """Wait for a condition, and fail at once if the run ends without it."""
        await until(lambda: condition() or self.task.done())
        result = condition()
        assert result, f"the run ended first: {self.task.result()}"
        return result

    async def said(self, pattern):
        return await self.until(lambda: re.search(pattern, self.log()))

    async def address(self):
        return "127.0.0.1", int((await self.said(r"Listening on \w+://127\.0\.0\.1:(\d+)\."))[1])

    async def took(self, count):
        await self.until(lambda: self.model.points >= count)

    async def end(self):
        return await asyncio.wait_for(self.task, PATIENCE_SECONDS)

    async def stop(self):
        self._stop.set()
        return await self.end()

    async def cancel(self):
        self.task.cancel()
        await asyncio.gather(self.task, return_exceptions=True)
