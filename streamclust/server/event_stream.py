"""`GET /events`: each reader follows the event log at its own pace."""

import asyncio
import contextlib
import json

from aiohttp import web

from streamclust.engine.pipeline import Pipeline
from streamclust.engine.sinks.backlog import BacklogReader
from streamclust.server.http_errors import HttpError, busy

MAX_READERS = 256
HEARTBEAT_SECONDS = 10.0
STALLED_SECONDS = 60.0

_BEHIND = "The events after that one are no longer kept. Start again from /clusters."


class EventStream:
    """Streams the run's events to a limited number of clients, as server-sent events."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._readers = pipeline, set[asyncio.Task[object] | None]()

    def close(self) -> None:
        for reader in filter(None, self._readers):
            reader.cancel()

    async def events(self, request: web.Request) -> web.StreamResponse:
        if len(self._readers) >= MAX_READERS:
            raise busy(f"There are {MAX_READERS} readers already.")
        self._readers.add(task := asyncio.current_task())
        try:
            reader = await self._reader(request)
            headers = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
            await (response := web.StreamResponse(headers=headers)).prepare(request)
            try:
                if reader.number and not _last_seen(request):
                    gone = f"Events 0 to {reader.number - 1} are no longer kept."
                    await response.write(_notice("missed", gone))
                await _relay(reader, response)
            except (ConnectionError, TimeoutError):
                if request.transport:
                    request.transport.abort()
            return response
        finally:
            self._readers.discard(task)

    async def _reader(self, request: web.Request) -> BacklogReader:
        await self._pipeline.begun.wait()
        backlog = self._pipeline.delivery.topics["events"].backlog
        assert backlog
        if not (last := _last_seen(request)):
            return BacklogReader(backlog, backlog.first)
        if not (last == "-1" or (last.isascii() and last.isdigit() and len(last) < 20)):
            raise HttpError(400, "Last-Event-ID and `after` are the seq of an event, or -1.")
        if int(last) + 1 < backlog.first:
            raise HttpError(410, _BEHIND)
        if int(last) >= backlog.log.end:
            raise HttpError(409, f"This state has no event {last}. Start again from /clusters.")
        return BacklogReader(backlog, int(last) + 1)


def _last_seen(request: web.Request) -> str | None:
    return request.headers.get("Last-Event-ID") or request.query.get("after")


def _notice(name: str, text: str) -> bytes:
    return f"event: {name}\ndata: {json.dumps({'error': text})}\n\n".encode()


async def _relay(reader: BacklogReader, response: web.StreamResponse) -> None:
    while True:
        data = b": still here\n\n"
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(HEARTBEAT_SECONDS):
                    parcel = await reader.next()
                lines = enumerate(parcel.json_lines().splitlines(), parcel.first)
                data = b"".join(b"id: %d\ndata: %s\n\n" % line for line in lines)
        except LookupError:
            await response.write(_notice("behind", _BEHIND))
            return
        async with asyncio.timeout(STALLED_SECONDS):
            await response.write(data)
        await asyncio.sleep(0)  # A reader that is catching up must not starve the others.
