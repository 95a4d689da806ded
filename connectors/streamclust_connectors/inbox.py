"""A bounded queue that collects small network reads, so that they are decoded in larger groups."""

import asyncio
from collections import deque
from collections.abc import AsyncIterable, Awaitable, Callable
from typing import Generic, TypeVar

from streamclust_connectors.pump import CHUNK_BYTES, Pump

READ_AHEAD_BYTES = 4 << 20

_BYTES_PER_ITEM = 200  # what Python's own objects take

Item = TypeVar("Item")


class Inbox(Generic[Item]):
    """A queue bounded in bytes, with one writer and one reader.

    The writer checks for room, and may exceed the bound by one item.
    """

    def __init__(self, max_bytes: int) -> None:
        self._items: deque[tuple[Item, int]] = deque()
        self._bytes, self._max_bytes, self._is_closed = 0, max_bytes, False
        self._added, self._taken = asyncio.Event(), asyncio.Event()

    @property
    def is_full(self) -> bool:
        return self._bytes >= self._max_bytes

    def add(self, item: Item, size_bytes: int) -> None:
        self._items.append((item, size_bytes + _BYTES_PER_ITEM))
        self._bytes += size_bytes + _BYTES_PER_ITEM
        self._added.set()

    def close(self) -> None:
        self._is_closed = True
        self._added.set()

    async def room(self) -> None:
        while self.is_full:
            self._taken.clear()
            await self._taken.wait()

    async def take(self) -> list[Item]:
        """Wait for items, and return about `CHUNK_BYTES` at most, or [] once closed and empty."""
        while not (self._items or self._is_closed):
            self._added.clear()
            await self._added.wait()
        taken, floor = [], self._bytes - CHUNK_BYTES
        while self._items and self._bytes > floor:
            item, size_bytes = self._items.popleft()
            self._bytes -= size_bytes
            taken.append(item)
        self._taken.set()
        return taken


async def relay(
    pieces: AsyncIterable[bytes],
    take: Callable[[list[bytes]], Awaitable[None]],
    pump: Pump,
    wants_more: Callable[[list[bytes]], bool],
) -> None:
    """Read ahead of `take`. A failure to read is raised once all that came before it is taken."""
    inbox: Inbox[bytes] = Inbox(READ_AHEAD_BYTES)

    async def fill() -> None:
        try:
            async for piece in pieces:
                inbox.add(piece, len(piece))
                await inbox.room()
        finally:
            inbox.close()

    filling = asyncio.create_task(fill())
    try:
        while group := await pump.gather(inbox.take, wants_more):
            await take(group)
        await filling
    finally:
        filling.cancel()
        await asyncio.gather(filling, return_exceptions=True)
