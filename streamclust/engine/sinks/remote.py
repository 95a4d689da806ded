"""Sends a backlog to a remote sink, at that sink's own pace, and retries when it fails."""

import asyncio
import contextlib
from collections.abc import Coroutine
from dataclasses import replace
from typing import Any

from streamclust.engine.retry import Retries
from streamclust.engine.sinks.backlog import Backlog, BacklogReader
from streamclust.engine.sinks.sink import Outlet, RemoteSink, warn_of_gap
from streamclust.errors import OutputError

CLOSING_SECONDS = 3.0


class RemoteSender:
    """A background task that sends a backlog to one remote sink.

    `sent` is the number of the first undelivered record. A new sink gets the whole backlog.
    """

    def __init__(self, sink: RemoteSink, backlog: Backlog, outlet: Outlet) -> None:
        self.sink, self.backlog, self._outlet = sink, backlog, outlet
        self.sent: int = max(backlog.first, outlet.position or 0)
        self._moved = asyncio.Event()
        self._task = asyncio.create_task(self._send_with_retries())
        self._task.add_done_callback(lambda _: self._moved.set())

    @property
    def owed(self) -> int:
        return max(0, self.backlog.log.end - self.sent)

    def check(self) -> None:
        """Raise a failure that a retry cannot fix."""
        if self._task.done():
            self._task.result()

    def moved(self) -> Coroutine[Any, Any, bool]:
        """Wait for any progress from this call on, however late the waiting starts."""
        self.check()
        self._moved.clear()
        return self._moved.wait()

    async def close(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    async def _send_with_retries(self) -> None:
        retries = Retries(self.sink.name)
        retries.down("it has not connected yet")
        while True:
            try:
                await self._connect_and_send(retries)
            except (OSError, OutputError) as error:
                await retries.wait(error, getattr(error, "retry_after_seconds", 0.0))

    async def _connect_and_send(self, retries: Retries) -> None:
        reader = BacklogReader(self.backlog, max(self.backlog.first, self.sent - self.sink.resend))
        await self.sink.open(replace(self._outlet, start=reader.number))
        if not self.owed:  # Otherwise a write decides, since `open` need not reach the peer.
            retries.up()
        tasks = [
            asyncio.create_task(self._write(reader, retries)),
            asyncio.create_task(self.sink.watch()),
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
            raise OutputError("the connection ended")
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            with contextlib.suppress(OSError, OutputError):
                await asyncio.wait_for(self.sink.close(), CLOSING_SECONDS)

    async def _write(self, reader: BacklogReader, retries: Retries) -> None:
        while True:
            try:
                parcel = await reader.next()
            except LookupError:
                warn_of_gap(self.sink, self._outlet.topic, self.sent, reader.number)
            else:
                await self.sink.write(parcel)
            if reader.number > self.sent:
                self.sent = reader.number
                self._moved.set()
                retries.succeeded()
