"""Brokers in shards, as one live source whose batches are digests.

A batch's position holds every shard's, so the journal and the checkpoint store a digest and the
positions after it together, and each message counts once. The result depends on timing, as that of
any live source does, and the journal makes it repeat.
"""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import Any, cast

from streamclust.decoding.batch import Reject
from streamclust.decoding.schema.layout import Layout
from streamclust.engine.health import Health, current_health
from streamclust.engine.shards.pool import (
    Handle,
    LostDigestError,
    Pool,
    digest_batch,
    say_no_labels,
)
from streamclust.engine.shards.readers import BrokerReport, BrokerTask, Reader, Stored
from streamclust.engine.sources.source import Inlet, Source
from streamclust.errors import SettingsError
from streamclust.offline.digest import Recipe

TURN_SECONDS = 0.5
CALLS_PER_SECOND = 500  # With many workers, a turn is longer.

Answer = tuple[BrokerReport, Handle]


def is_broker(source: Source) -> bool:
    return hasattr(source, "shares")


class ShardedBrokers(Source):
    """Reads each source's shares on the pool's workers. A worker that is down delays no other."""

    name = "the brokers' shards"
    feed_flags = frozenset({"start"})

    def __init__(self, brokers: Sequence[Source], shards: int, recipe: Recipe, pool: Pool) -> None:
        self._brokers, self._shards, self._recipe, self._pool = brokers, shards, recipe, pool
        readers = [
            Reader(*share) for one in brokers for share in enumerate(cast(Any, one).shares(shards))
        ]
        count = min(pool.size, len(readers))
        self._readers = [readers[worker::count] for worker in range(count)]
        self._last_turns: list[str | None] = [None] * count
        self._positions: Stored = {}
        self._checkpointed: Stored = {}
        self._reached: dict[Any, str] = {}
        self._outages = [_Outage() for _ in range(count)]

    async def open(self) -> None:
        for broker in self._brokers:  # Wrong settings show at once.
            await broker.open()
            await broker.close()
        say_no_labels(self._shards)

    def checkpointed(self, position: Any) -> None:
        self._checkpointed = dict(position)

    async def read(self, inlet: Inlet) -> None:
        self._positions, waiting = dict(inlet.position or ()), dict[int, asyncio.Task[Answer]]()
        seconds = max(TURN_SECONDS, len(self._readers) / CALLS_PER_SECOND)
        for worker in range(len(self._readers)):
            self._show_outages(worker, [f"{self.name} is down: it has not connected yet."])
        try:
            while True:
                ends = time.monotonic() + seconds
                for worker in set(range(len(self._readers))) - waiting.keys():
                    task = self._task(worker, inlet)
                    waiting[worker] = asyncio.create_task(self._pool.read(worker, task))
                await asyncio.wait(waiting.values(), timeout=seconds)
                done = [worker for worker in sorted(waiting) if waiting[worker].done()]
                with contextlib.suppress(LostDigestError):  # The workers will read it again.
                    await self._put(inlet, {one: waiting.pop(one).result() for one in done})
                await asyncio.sleep(ends - time.monotonic())
        finally:
            for future in waiting.values():
                future.cancel()
            await asyncio.gather(*waiting.values(), return_exceptions=True)

    async def close(self) -> None:
        await self._pool.close()

    def _task(self, worker: int, inlet: Inlet) -> BrokerTask:
        readers, decoder = self._readers[worker], inlet.decoder
        positions, checkpointed = (
            {one.share: stored.get(one.share, {}) for one in readers}
            for stored in (self._positions, self._checkpointed)
        )
        identities = frozenset(broker.identity for broker in self._brokers)
        reading = decoder.request, decoder.layout, inlet.options, self._recipe
        return BrokerTask(
            readers, identities, positions, checkpointed, self._last_turns[worker], *reading
        )

    async def _put(self, inlet: Inlet, answers: dict[int, Answer]) -> None:
        for worker, (report, _) in list(answers.items()):
            self._show_outages(worker, report.outages)
            self._check_apart(report)
            if report.points and report.layout and inlet.decoder.layout is None:
                inlet.decoder.adopt(report.layout)
            if report.points and not _is_same(report.layout, inlet.decoder.layout):
                del answers[worker]  # It chose other columns than the first, and will read again.
        handles = [handle for report, handle in answers.values() if report.points]
        digest = await self._pool.combine(self._recipe, handles) if handles else None
        before, rejects = self._positions, list[Reject]()
        for worker, (report, _) in answers.items():
            self._last_turns[worker], rejects = report.turn, rejects + report.rejects
            self._positions = _moved(self._positions, report.moved)
        if digest or rejects or self._positions != before:
            await inlet.put(digest_batch(digest, rejects, sorted(self._positions.items())))

    def _check_apart(self, report: BrokerReport) -> None:
        for name, found in report.reached:
            if (other := self._reached.setdefault(found, name)) != name:
                raise SettingsError(f"{other} and {name} are the same. Give only one of them.")

    def _show_outages(self, worker: int, outages: list[str]) -> None:
        health = current_health.get() or Health()
        health.outages.pop(self._outages[worker], None)
        if outages:
            health.outages[self._outages[worker]] = outages[0]


class _Outage:
    """Stands for one worker among the run's outages."""


def _is_same(found: Layout | None, fixed: Layout | None) -> bool:
    """A layout without column names adopts the first that arrive, so it fits any."""
    if found is None or fixed is None or (found.width, found.metric) != (fixed.width, fixed.metric):
        return False
    return found.columns == fixed.columns or None in (found.columns, fixed.columns)


def _moved(positions: Stored, moves: Stored) -> Stored:
    """Return new maps, since a batch that waits for the journal holds the old ones."""
    merged = {share: positions.get(share, {}) | moved for share, moved in moves.items()}
    return positions | {
        share: {name: one for name, one in held.items() if one is not None}
        for share, held in merged.items()
    }
