"""Reads sources concurrently into one bounded queue, through the journal if there is one."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamclust.core.times import from_seconds
from streamclust.decoding.batch import Batch, add_notes, notes_of
from streamclust.decoding.decoder import RunDecoder
from streamclust.engine.health import Health, SourcesHealth
from streamclust.engine.job import Job
from streamclust.engine.log.entries import Arrival, digest_in
from streamclust.engine.sources.pacing import PacedSource
from streamclust.engine.sources.source import Inlet, Source
from streamclust.engine.state.run_state import FORGOTTEN, State

MIN_QUEUED_BYTES, MAX_QUEUED_BYTES = 1 << 18, 8 << 20  # Each writer can exceed them by one batch.
QUEUED_SECONDS = 1.0  # of work
DRAIN_SECONDS = 3.0
CLOCK = "the clock"  # the source of ticks

_BYTES_PER_BATCH = 4096
_BYTES_PER_RECORD = 64
_BYTES_PER_REJECT = 1024

Journaling = Callable[[list[Arrival]], Awaitable[None]]


@dataclass
class _Positions:
    """One source's `Positions`. `row` is the number of its next record."""

    sources: Set[str]
    state: State
    row: int
    receive: Callable[[str, str, int, Batch, bool], Awaitable[None]]

    def stored(self) -> dict[str, Any]:
        return {identity: cursor.position for identity, cursor in self.state.cursors.items()}

    def take_over(self, identity: str) -> None:
        self.row = max(self.row, self.state.cursor(identity).row)

    async def save(self, identity: str, position: Any) -> None:
        batch = Batch.empty(FORGOTTEN if position is None else position)
        await self.receive(identity, identity, self.state.cursor(identity).done, batch, False)


class Intake:
    """The bounded queue between a group of sources and the pipeline.

    An arrival is first received, then ready once it is durable, and then taken. The intake ends
    when every source has ended, one has failed, or `stop` is set. All that was received by then can
    still be taken, and a failure is raised after that.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        state: State,
        decoder: RunDecoder,
        journaling: Journaling | None,
        job: Job,
        health: SourcesHealth,
    ) -> None:
        self.queued_bytes, self._room_bytes = 0, MAX_QUEUED_BYTES / 4
        self._job = job
        self._sources, self._decoder, self._journaling = sources, decoder, journaling
        self._received: list[Arrival] = []
        self._ready: deque[Arrival] = deque()
        self._has_room, self._has_received, self._has_ready = (asyncio.Event() for _ in range(3))
        self._failure: BaseException | None = None
        self._reading = True
        self._readers = [self._start_reader(one, state, health.of(one.name)) for one in sources]
        self._watcher = self._start(self._watch(job.stop))
        self._writer = self._start(self._write())

    async def take(self, timeout_seconds: float | None) -> Arrival | None:
        """Return the next arrival, or None after the timeout. Raise `EOFError` at the end."""
        if self._ready:
            await asyncio.sleep(0)  # A queue that is never empty must not starve the event loop.
        elif not self._writer.done():
            self._has_ready.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(timeout_seconds):
                    await self._has_ready.wait()
        if self._ready:
            arrival = self._ready.popleft()
            self.queued_bytes -= _size(arrival.batch)
            if self.queued_bytes < self._room_bytes:
                self._has_room.set()
            return arrival
        if self._writer.done():
            raise self._failure or EOFError
        return None

    async def put_tick(self, tick: Batch) -> None:
        """Journal a tick like a batch, unless something has come since the last `take`."""
        if self._reading and not self.queued_bytes:
            await self._receive(CLOCK, CLOCK, 0, tick, False)

    async def aclose(self) -> None:
        """Stop reading. What was received still reaches the journal, for the next run."""
        self._watcher.cancel()
        await self._end_reading()
        await asyncio.wait([self._watcher, self._writer])

    def note_work(self, batch: Batch, seconds: float) -> None:
        """Take in only as much as can be clustered soon, so that a stop does not take long."""
        fitting = _size(batch) * QUEUED_SECONDS / max(seconds, 1e-6)
        self._room_bytes = min(
            max(MIN_QUEUED_BYTES, fitting), 2 * self._room_bytes, MAX_QUEUED_BYTES
        )
        if self.queued_bytes < self._room_bytes:
            self._has_room.set()

    def _start_reader(self, source: Source, state: State, health: Health) -> asyncio.Task[None]:
        row = state.cursor(source.identity).row
        positions = _Positions(self._job.identities, state, row, self._receive)

        async def take(batch: Batch) -> None:
            add_notes(batch, arrived=(arrived := notes_of(batch).arrived or time.time()))
            if self._job.stamps_arrival and batch.times is None and not source.replayable:
                batch.times = from_seconds(np.full(len(batch.points), arrived))
            row, positions.row = positions.row, positions.row + len(batch)
            health.count(len(batch) + (digest.points if (digest := digest_in(batch)) else 0))
            source.progress = batch.progress or source.progress
            await self._receive(source.identity, source.name, row, batch, source.replayable)

        async def read() -> None:
            health.has_started, health.has_ended = True, False
            paced = PacedSource(source, self._job.speed, state, positions, take)
            await paced.finish_last_batch()
            options = self._job.options_of(source)
            selection = options.selection(source.name, self._job.request.id, self._job.request)
            decoder = self._decoder.for_source(options.records, selection)
            position = state.cursor(source.identity).position
            with health.watching():
                await source.read(Inlet(decoder, position, paced.put, positions, options))
            health.has_ended = True

        return self._start(read())

    async def _receive(
        self, source: str, name: str, row: int, batch: Batch, replayable: bool
    ) -> None:
        self._received.append(Arrival(source, name, row, batch, self._decoder.layout, replayable))
        self.queued_bytes += _size(batch)
        self._has_received.set()
        await asyncio.sleep(0)
        while self.queued_bytes >= self._room_bytes:
            self._has_room.clear()
            await self._has_room.wait()

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        task.add_done_callback(self._note_end)
        return task

    def _note_end(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (failure := task.exception()):
            self._failure = self._failure or failure
        self._has_ready.set()

    async def _watch(self, stop: asyncio.Event) -> None:
        stopped = asyncio.create_task(stop.wait())
        try:
            while not (stop.is_set() or self._failure):
                if not (running := [task for task in self._readers if not task.done()]):
                    return
                await asyncio.wait([stopped, *running], return_when=asyncio.FIRST_COMPLETED)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(DRAIN_SECONDS):
                    await asyncio.gather(*(source.drain() for source in self._sources))
        finally:
            stopped.cancel()
            await self._end_reading()

    async def _end_reading(self) -> None:
        for reader in self._readers:
            if not reader.cancelling():
                reader.cancel()
        await asyncio.wait(self._readers)
        self._reading = False
        self._has_received.set()

    async def _write(self) -> None:
        while self._reading or self._received:
            self._has_received.clear()
            if not self._received:
                await self._has_received.wait()
                continue
            group, self._received = self._received, []
            if self._journaling:
                await self._journaling(group)
            self._ready += group
            self._has_ready.set()


def _size(batch: Batch) -> int:
    columns = sum(column.nbytes for column in batch.columns().values())
    columns += digest.demand.means.nbytes if (digest := digest_in(batch)) else 0
    records = _BYTES_PER_RECORD * len(batch) + _BYTES_PER_REJECT * len(batch.rejects)
    return int(_BYTES_PER_BATCH + columns + records)
