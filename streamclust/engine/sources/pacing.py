"""Plays batches at some multiple of the speed at which they happened."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from streamclust.core import envelope
from streamclust.decoding.batch import Batch, add_notes, notes_of
from streamclust.decoding.fingerprints import unread_position
from streamclust.engine.log.entries import Arrival, pack_arrival, unpack_arrival
from streamclust.engine.sources.source import Positions, Source
from streamclust.engine.state.run_state import State
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats

TICK_SECONDS = 0.02  # Points that are due within this go together.


class _Numbering(Positions, Protocol):
    """A source's positions, with the number of its next record."""

    row: int


class PacedSource:
    """Stands between a source and the intake, and passes batches on as `--speed` has them due.

    Only the last part of a batch has its position. A live source need not give the same records
    in the same order again, so a batch is stored before it is cut, and a restart finishes it.
    """

    def __init__(
        self,
        source: Source,
        speed: float | None,
        state: State,
        positions: _Numbering,
        take: Callable[[Batch], Awaitable[None]],
    ) -> None:
        self._source, self._state, self._positions, self._take = source, state, positions, take
        self._pacer = Pacer(speed) if speed and not source.listens else None
        self._key, cursor = f"{source.identity} paced", state.cursor(source.identity)
        self._done, self._has_position = cursor.done, cursor.position is not None

    async def finish_last_batch(self) -> None:
        """Return once the state holds all of the batch that the last run was playing."""
        if (stored := self._state.cursor(self._key).position) is None:
            return
        last = unpack_arrival(envelope.unpack(stored), self._state.layout, None)
        if (start := self._positions.row - last.row) < len(last.batch):
            taken = asyncio.Event()
            await self._play(last.batch.part(start, len(last.batch)), is_stored=True)
            await self._take(replace(Batch.empty(), on_taken=lambda *_: taken.set()))
            await taken.wait()
        await self._positions.save(self._key, None)

    async def put(self, batch: Batch) -> None:
        if self._pacer is None:
            await self._take(batch)
            return
        if len(batch.points) and batch.times is None and notes_of(batch).arrived is None:
            raise SettingsError(f"{self._source.name} cannot be paced without --time.")
        await self._play(batch, is_stored=False)

    async def _play(self, batch: Batch, is_stored: bool) -> None:
        if self._pacer is None:
            await self._take(batch)
            return
        has_stored = False
        async for part in self._pacer.parts(batch, self._done - self._positions.row):
            if part is not batch and not is_stored:
                is_stored, has_stored = True, await self._prepare_to_cut(batch)
            await self._take(add_notes(replace(part), arrived=None))
        self._has_position = True
        if has_stored:
            await self._positions.save(self._key, None)

    async def _prepare_to_cut(self, batch: Batch) -> bool:
        """Return whether the batch was stored. A whole file need only be known again."""
        if not self._source.replayable:
            whole = Arrival("", "", self._positions.row, batch, None)
            await self._positions.save(self._key, pack_arrival(whole))
        elif not self._has_position and (start := unread_position(batch.position)):
            await self._take(Batch.empty(start))
        return not self._source.replayable


class Pacer:
    """Delays batches so that they play at `speed` times real time.

    It uses the arrival time of a recorded batch, and otherwise the points' own times. A point that
    is older than one before it is due at once.
    """

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._origin: tuple[float, float] | None = None  # the first timestamp, and the clock then

    async def parts(self, batch: Batch, done: int) -> AsyncIterator[Batch]:
        """Yield the batch in parts as they fall due. The first `done` records don't count."""
        timestamps, rows = _get_timestamps(batch), batch.rows()
        at, start = int(np.searchsorted(rows, done)), 0
        if timestamps is not None and at < len(rows):
            first, began = self._origin = self._origin or (timestamps[at], time.monotonic())
            due = began + (np.maximum.accumulate(timestamps[at:]) - first) / self._speed
            while (wait := due[0] - time.monotonic()) > 0 or due[-1] > time.monotonic():
                await asyncio.sleep(max(wait, TICK_SECONDS if start else 0.0))
                ready = int(np.searchsorted(due, time.monotonic(), "right"))
                if ready == len(due):
                    break
                if ready:
                    at, due = at + ready, due[ready:]
                    yield batch.part(start, start := int(rows[at]))
        yield batch.part(start, len(batch)) if start else batch


def _get_timestamps(batch: Batch) -> Floats | None:
    if (arrived := notes_of(batch).arrived) is not None:
        return np.full(len(batch.points), arrived)
    return None if batch.times is None else batch.times.astype(np.int64) / 1e6
