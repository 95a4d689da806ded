"""Plays batches at some multiple of the speed at which they happened."""

import asyncio
import time
from collections.abc import AsyncIterator

import numpy as np

from streamclust.decoding.batch import Batch, notes_of
from streamclust.kernels.arrays import Floats

TICK_SECONDS = 0.02  # Points that are due within this go together.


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
