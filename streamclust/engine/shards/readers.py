"""A worker's readers of brokers. They read all the time, and the run takes what has come in turns.

Nothing is committed here. A turn hands over a digest together with the positions after it. If the
run did not get the last turn, or the worker is new, the readers start again from the run's
positions.
"""

import asyncio
import secrets
from collections.abc import Callable, Set
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

from streamclust.decoding.batch import Batch, Reject
from streamclust.decoding.decoder import RunDecoder
from streamclust.decoding.schema.layout import Layout, Request, metric_of
from streamclust.decoding.schema.scale import with_scale
from streamclust.engine.health import Health
from streamclust.engine.sources.feed_options import FeedOptions
from streamclust.engine.sources.source import Inlet, Source
from streamclust.offline.digest import HELD_NUMBERS, Digest, Digester, Recipe

# Beyond these, the readers wait for the next turn.
MAX_HELD_NUMBERS, MAX_HELD_REJECTS = 2 * HELD_NUMBERS, 10_000

Stored = dict[int, dict[str, Any]]  # by the number of a share: positions, by identity


class Reader(NamedTuple):
    """One share of one source, such as every eighth partition of a topic."""

    share: int
    open: Callable[[], Source]


class BrokerTask(NamedTuple):
    """What a worker needs to read its share of the brokers: readers, positions and settings."""

    readers: list[Reader]
    identities: frozenset[str]  # of all the run's sources
    positions: Stored
    checkpointed: Stored
    last_turn: str | None  # that the run has taken from this worker
    request: Request
    layout: Layout | None
    options: FeedOptions
    recipe: Recipe


class BrokerReport(NamedTuple):
    """All that the run needs from a turn, apart from its digest."""

    turn: str
    moved: Stored  # A position of None drops its identity.
    points: int
    rejects: list[Reject]
    layout: Layout | None
    outages: list[str]
    reached: list[tuple[str, Any]]  # each reader's name, and what it has found that it reads


@dataclass
class _Positions:
    """The `Positions` of one reader, which are those of its share."""

    sources: Set[str]
    held: dict[str, Any]
    note: Callable[[str, Any], None]

    def stored(self) -> dict[str, Any]:
        return dict(self.held)

    def take_over(self, identity: str) -> None:
        """Do nothing: a sharded run doesn't number a broker's records."""

    async def save(self, identity: str, position: Any) -> None:
        self.held.pop(identity, None)
        self.held.update({} if position is None else {identity: position})
        self.note(identity, position)


class Readers:
    """Runs the readers of one task, until `close`."""

    def __init__(self, task: BrokerTask) -> None:
        self._task, self._decoder = task, RunDecoder(task.request, task.layout)
        self._turn: str | None = None
        self._digester: Digester | None = None
        self._moved: Stored = {}
        self._rejects: list[Reject] = []
        self._health, self._lock, self._has_room = Health(), asyncio.Lock(), asyncio.Event()
        self._has_room.set()
        self._sources = [(reader.share, reader.open()) for reader in task.readers]
        self._checkpointed: Stored = {}
        self._running = [asyncio.create_task(self._read(*each)) for each in self._sources]

    def follow(self, task: BrokerTask) -> bool:
        """Whether they can go on: the run has their last turn, and reads the same columns."""
        layout = self._layout()
        is_same = task.layout is None or self._task.layout is not None or layout == task.layout
        return task.last_turn == self._turn and is_same

    async def take(self, task: BrokerTask) -> tuple[BrokerReport, Digest | None]:
        for running in self._running:
            if running.done():
                running.result()
        for share, source in self._sources if task.checkpointed != self._checkpointed else ():
            if position := task.checkpointed.get(share, {}).get(source.identity):
                source.checkpointed(position)
        self._checkpointed = task.checkpointed
        async with self._lock:
            digest = await asyncio.to_thread(self._digester.take) if self._digester else None
            moved, rejects, self._moved, self._rejects = self._moved, self._rejects, {}, []
            self._turn = secrets.token_hex(8)
        self._has_room.set()
        outages, count = list(self._health.outages.values()), digest.points if digest else 0
        reached = [
            (source.name, (share, found))
            for share, source in self._sources
            for found in cast(Any, source).reached()
        ]
        return BrokerReport(
            self._turn, moved, count, rejects, self._layout(), outages, reached
        ), digest

    async def close(self) -> None:
        for running in self._running:
            running.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    def _layout(self) -> Layout | None:
        layout = self._decoder.layout
        return layout and with_scale(layout, self._task.request.scale)

    async def _read(self, share: int, source: Source) -> None:
        def note(identity: str, position: Any) -> None:
            self._moved.setdefault(share, {})[identity] = position

        async def put(batch: Batch) -> None:
            await self._has_room.wait()
            async with self._lock:
                await self._gather(source.name, batch)
                if batch.position is not None:
                    await positions.save(source.identity, batch.position)
            if batch.on_taken:
                batch.on_taken(batch, cast(Any, None))

        task = self._task
        positions = _Positions(task.identities, dict(task.positions.get(share, {})), note)
        decoder = self._decoder.for_source(task.options.records, None)
        await source.open()
        try:
            with self._health.watching():
                start = positions.held.get(source.identity)
                await source.read(Inlet(decoder, start, put, positions, task.options))
        finally:
            await source.close()

    async def _gather(self, name: str, batch: Batch) -> None:
        self._rejects += [one._replace(cause=f"in {name}: {one.cause}") for one in batch.rejects]
        if len(batch.points) and (layout := self._layout()):
            self._digester = self._digester or Digester(self._task.recipe, metric_of(layout))
            await asyncio.to_thread(self._digester.add, batch.points, batch.weights, batch.times)
        held = self._digester.held_numbers if self._digester else 0
        if held > MAX_HELD_NUMBERS or len(self._rejects) > MAX_HELD_REJECTS:
            self._has_room.clear()
