"""Writing one topic: directly to local sinks, and through a backlog to remote ones."""

import asyncio
import contextlib
import functools
from collections.abc import Awaitable, Callable, Iterator, Sequence
from pathlib import Path

from streamclust.engine.job import Job
from streamclust.engine.sinks.backlog import MAX_OWED_SEGMENTS, Backlog
from streamclust.engine.sinks.parcel import Parcel, Topic
from streamclust.engine.sinks.remote import RemoteSender
from streamclust.engine.sinks.sink import Outlet, RemoteSink, Sink, warn_of_gap
from streamclust.engine.state.run_state import State, remember

PATIENCE_AT_STOP_SECONDS = 2.0


class TopicWriter:
    """Writes one topic (events, labels or rejects) to its sinks, and owns its backlog."""

    def __init__(self, topic: Topic, sinks: Sequence[Sink], stop: asyncio.Event) -> None:
        self.topic, self.sinks, self._stop = topic, sinks, stop
        self.backlog: Backlog | None = None
        self.senders: list[RemoteSender] = []
        self.waiting_for: Sink | None = None
        self._local: list[Sink] = []
        self._next = 0  # the number of the next record
        self._erasable = 0

    @property
    def is_remote(self) -> bool:
        return any(isinstance(sink, RemoteSink) for sink in self.sinks)

    async def open(self, state: State, start: int, folder: Path | None, job: Job) -> None:
        self._next = start
        if folder:
            self.backlog = await asyncio.to_thread(Backlog, folder / self.topic, start)
        prefix = f"{self.topic} "
        positions = {
            key.removeprefix(prefix): position
            for key, position in state.sinks.items()
            if key.startswith(prefix)
        }
        for sink in self.sinks:
            known = sink.known_as(positions)
            position = None if known is None else positions[known]
            kept, has_state = functools.partial(self._kept_from, start), job.state is not None
            outlet = Outlet(
                state.id, self.topic, start, position, has_state, state.is_restored, kept
            )
            # The number of the first record that the sink lacks. 0.1.0 kept none for local sinks.
            if known is None:
                lacks = start if job.start else 0
            elif isinstance(sink, RemoteSink):
                lacks = position or 0
            else:
                lacks = state.sinks.get(f"next {prefix}{known}", start)
            if isinstance(sink, RemoteSink):
                assert self.backlog
                self.senders.append(RemoteSender(sink, self.backlog, outlet))
                warn_of_gap(sink, self.topic, lacks, self.backlog.first)
            else:
                await self._wait_for(sink, sink.open(outlet))
                self._local.append(sink)
                warn_of_gap(sink, self.topic, lacks, start)

    async def write(self, parcel: Parcel) -> None:
        self._next = parcel.first + parcel.count
        if self.backlog:
            self.backlog.add(parcel)
        for sink in self._local:
            await self._wait_for(sink, sink.write(parcel))
        if backlog := self.backlog:
            await self._wait_while(lambda one: backlog.segments_from(one.sent) > MAX_OWED_SEGMENTS)
            needed = (sender.sent - sender.sink.resend for sender in self.senders)
            backlog.trim(min(needed, default=backlog.log.end))

    def erase(self, at_once: bool) -> None:
        """Drop what the backlog held at the last call, or all of it, unless a sink lacks it."""
        if backlog := self.backlog:
            backlog.log.begin_segment()
            old, self._erasable = backlog.log.end if at_once else self._erasable, backlog.log.end
            # After a crash, the records from the checkpoint on are compared with the backlog's.
            backlog.log.trim(min(old, self._next, *(sender.sent for sender in self.senders)))

    def wants_sync(self) -> bool:
        return any(sink.wants_sync() for sink in self._local)

    async def sync(self, state: State) -> None:
        for sender in self.senders:
            remember(state.sinks, self._key(sender.sink), sender.sent)
        if self.backlog:
            await asyncio.to_thread(self.backlog.log.sync)
        for sink in self._local:
            remember(state.sinks, self._key(sink), await sink.sync())
            remember(state.sinks, f"next {self._key(sink)}", self._next)

    async def drain(self) -> None:
        """Wait until the remote sinks have everything, or a little while after a stop."""
        await self._wait_while(lambda sender: sender.owed > 0)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_AT_STOP_SECONDS):
                for sender in self.senders:
                    while sender.owed:
                        await sender.moved()

    async def close(self) -> None:
        for sender in self.senders:
            await sender.close()
        while self._local:
            await self._local.pop().close()
        if self.backlog:
            self.backlog.log.close()

    async def _wait_for(self, sink: Sink, work: Awaitable[object]) -> None:
        self.waiting_for = sink
        try:
            await work
        finally:
            self.waiting_for = None

    def _kept_from(self, start: int, number: int) -> Iterator[Parcel]:
        """Yield what the backlog holds from a number on, up to the next record."""
        return self.backlog.parcels(number, start) if self.backlog else iter(())

    async def _wait_while(self, is_behind: Callable[[RemoteSender], bool]) -> None:
        for sender in self.senders:
            sender.check()
            while is_behind(sender) and not self._stop.is_set():
                waits = [asyncio.create_task(wait) for wait in (sender.moved(), self._stop.wait())]
                try:
                    first = asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
                    await self._wait_for(sender.sink, first)
                finally:
                    for wait in waits:
                        wait.cancel()
                sender.check()

    def _key(self, sink: Sink) -> str:
        return f"{self.topic} {sink.identity}"
