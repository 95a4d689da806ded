"""Runs a coroutine to its end from plain code, even where an event loop is running already."""

import asyncio
import contextlib
from collections.abc import Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


def wait_for(work: Coroutine[Any, Any, T]) -> T:
    return _wait_in_thread(work) if _has_running_loop() else asyncio.run(work)


def _has_running_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _wait_in_thread(work: Coroutine[Any, Any, T]) -> T:
    started: Future[asyncio.Task[Any] | None] = Future()

    async def main() -> T:
        started.set_result(asyncio.current_task())
        return await work

    with ThreadPoolExecutor(1, "streamclust") as pool:
        ended = pool.submit(asyncio.run, main())
        try:
            return ended.result()
        except KeyboardInterrupt:
            # As `asyncio.run` does, so that the work can clean up. Leaving the pool waits for that.
            if task := started.result():
                with contextlib.suppress(RuntimeError):  # Its loop has closed.
                    task.get_loop().call_soon_threadsafe(task.cancel)
            raise
