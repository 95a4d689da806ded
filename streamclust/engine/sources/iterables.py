"""A Python iterable or async iterable as a source."""

import asyncio
import contextlib
import itertools
import threading
from collections.abc import AsyncIterable, Iterable, Sized
from typing import Any

import numpy as np

from streamclust.decoding.formats.arrow import frame_parts, is_frame
from streamclust.engine.sources.source import Inlet, Source

MAX_ITEMS = 4096  # in a batch, and waiting for one
MAX_VALUES = 1 << 17  # in a batch


class IterableSource(Source):
    """Takes points, records or arrays. A batch is whatever has come, so no item waits for another.

    An iterator may block, so it runs in a thread of its own. Collections and database cursors,
    which may belong to one thread, are read on the event loop.
    """

    def __init__(self, items: Iterable[Any] | AsyncIterable[Any], name: str) -> None:
        self.name, self._items = name, items
        self._waiting: list[Any] = []
        self._waiting_values = 0
        self._changed = threading.Condition()
        self._has_items, self._has_room = asyncio.Event(), asyncio.Event()
        self._closed = False

    async def read(self, inlet: Inlet) -> None:
        items = self._items
        if isinstance(items, np.ndarray) and items.ndim == 2:
            await self._put(inlet, [items])
        elif is_frame(items):
            for is_row, parts in itertools.groupby(frame_parts(items), lambda p: type(p) is dict):
                while taken := list(itertools.islice(parts, MAX_ITEMS if is_row else 1)):
                    await self._put(inlet, taken)
        elif isinstance(items, Iterable) and (
            isinstance(items, Sized) or hasattr(items, "fetchmany")
        ):
            iterator = iter(items)
            while taken := list(itertools.islice(iterator, MAX_ITEMS)):
                await self._put(inlet, taken)
        else:
            await self._relay(inlet)
        inlet.decoder.end_objects()

    async def _relay(self, inlet: Inlet) -> None:
        items = self._items
        producer = asyncio.ensure_future(
            self._produce(items) if isinstance(items, AsyncIterable) else self._in_thread(items)
        )
        producer.add_done_callback(lambda _: self._has_items.set())
        try:
            while not producer.done():
                await self._has_items.wait()
                self._has_items.clear()
                await self._put(inlet, self._take())
            await self._put(inlet, self._take())
            producer.result()
        finally:
            producer.cancel()
            self._closed = True
            if rest := self._take():  # These have left the iterator, so they must not be lost.
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(0):
                        await inlet.put(inlet.decoder.objects(rest))

    async def _produce(self, items: AsyncIterable[Any]) -> None:
        async for item in items:
            self._has_items.set()
            if self._add(item):
                self._has_room.clear()
                await self._has_room.wait()

    def _in_thread(self, items: Iterable[Any]) -> asyncio.Future[None]:
        loop = asyncio.get_running_loop()
        ended: asyncio.Future[None] = loop.create_future()

        def end(failure: BaseException | None) -> None:
            if not ended.done():
                ended.set_exception(failure) if failure else ended.set_result(None)

        def produce() -> None:
            failure = None
            try:
                for item in items:
                    with self._changed:
                        if not self._waiting:
                            loop.call_soon_threadsafe(self._has_items.set)
                        if self._add(item):
                            self._changed.wait_for(lambda: self._closed or not self._waiting)
                    if self._closed:
                        return
            except BaseException as error:
                failure = error
            with contextlib.suppress(RuntimeError):  # The event loop has closed.
                loop.call_soon_threadsafe(end, failure)

        threading.Thread(target=produce, name="streamclust-iterator", daemon=True).start()
        return ended

    def _add(self, item: Any) -> bool:
        """Keep a copy, as a producer may fill the same object again. Return whether to pause."""
        self._waiting.append(item.copy() if isinstance(item, np.ndarray | list | dict) else item)
        self._waiting_values += _size(item)
        return len(self._waiting) >= MAX_ITEMS or self._waiting_values >= MAX_VALUES

    def _take(self) -> list[Any]:
        with self._changed:
            taken, self._waiting, self._waiting_values = self._waiting, [], 0
            self._changed.notify()
        self._has_room.set()
        return taken

    async def _put(self, inlet: Inlet, items: list[Any]) -> None:
        if items:
            batch = inlet.decoder.objects(items)
            rows = max(1, MAX_VALUES // max(1, batch.points.shape[1]))
            for start in range(0, len(batch), rows):
                await inlet.put(batch.part(start, start + rows))


def _size(item: Any) -> int:
    if isinstance(item, np.ndarray):
        return item.size
    return MAX_VALUES if is_frame(item) else 1
