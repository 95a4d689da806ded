"""Decoding a source's bytes, in a thread if they are many, and passing the batches to a run."""

import asyncio
from collections.abc import Iterable

from streamclust.connector import Batch, Feed, Inlet

CHUNK_BYTES = 1 << 20
INLINE_BYTES = 4096  # Up to here, decoding takes less time than a trip to another thread.
QUIET_SECONDS = 0.05


async def put_all(inlet: Inlet, batches: Iterable[Batch], inline: bool = False) -> None:
    """Put each batch of a lazy iterable, which is advanced in a thread unless `inline`."""
    rest = iter(batches)
    while True:
        batch = next(rest, None) if inline else await asyncio.to_thread(next, rest, None)
        if batch is None:
            return
        await inlet.put(batch)


class Pump:
    """Passes one source's batches to the run, and tracks when all its streams are idle."""

    def __init__(self) -> None:
        self._busy = self._chunks = 0

    async def push(self, inlet: Inlet, feed: Feed, data: bytes) -> None:
        await self.put(inlet, feed.push(data), inline=len(data) <= INLINE_BYTES)

    async def put(self, inlet: Inlet, batches: Iterable[Batch], inline: bool = False) -> None:
        self._busy += 1
        self._chunks += 1
        try:
            await put_all(inlet, batches, inline)
        finally:
            self._busy -= 1

    async def quiet(self) -> None:
        seen = -1
        while self._busy or seen != self._chunks:
            seen = -1 if self._busy else self._chunks
            await asyncio.sleep(QUIET_SECONDS)
