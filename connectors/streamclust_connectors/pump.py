"""Decoding a source's bytes, in a thread if they are many, and passing the batches to a run."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

from streamclust.connector import Batch, Feed, Inlet

CHUNK_BYTES = 1 << 20
INLINE_BYTES = 4096  # Up to here, decoding takes less time than a trip to another thread.
QUIET_SECONDS = 0.05
GATHERING_SECONDS = 2.5  # for a record with a place, before other numbers become the point

T = TypeVar("T")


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

    async def gather(
        self, take: Callable[[], Awaitable[list[T]]], wants_more: Callable[[list[T]], bool]
    ) -> list[T]:
        """Take some items, and for a little while more if they are wanted. [] is the end.

        `take` must lose nothing when it is cancelled, and repeat its end or its failure.
        """
        if not (items := await take()) or not wants_more(items):
            return items
        self._busy += 1
        try:
            with contextlib.suppress(OSError):  # A timeout is one too.
                async with asyncio.timeout(GATHERING_SECONDS):
                    while (more := await take()) and wants_more(items := items + more):
                        await asyncio.sleep(QUIET_SECONDS)
        finally:
            self._busy -= 1
        return items

    async def read(self, read: Callable[[], Awaitable[bytes]], inlet: Inlet) -> bytes:
        """Like `gather`, for a stream's next bytes."""

        async def take() -> list[bytes]:
            return [data] if (data := await read()) else []

        return b"".join(await self.gather(take, inlet.decoder.wants_more))

    async def quiet(self) -> None:
        seen = -1
        while self._busy or seen != self._chunks:
            seen = -1 if self._busy else self._chunks
            await asyncio.sleep(QUIET_SECONDS)
