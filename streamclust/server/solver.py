"""Work on snapshots, away from the event loop, with a cap on how much runs at once."""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Hashable
from typing import Any

from streamclust.server.http_errors import busy

MAX_RUNNING = 1
MAX_WAITING = 8

Work = Callable[[], Any]


class Solver:
    """Runs slow queries in a thread, one at a time, with a bounded queue.

    Callers who ask the same question of the same points share one answer.
    """

    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(MAX_RUNNING)
        self._tasks: dict[Hashable, asyncio.Task[Any]] = {}  # includes the last finished one

    async def answer(self, question: Hashable, prepared: Callable[[], Work]) -> Any:
        """`prepared` takes the snapshot, on the event loop, and returns the work."""
        if question not in self._tasks:
            self._tasks = {asked: task for asked, task in self._tasks.items() if not task.done()}
            if len(self._tasks) >= MAX_RUNNING + MAX_WAITING:
                raise busy("Too many solves are waiting.")
            self._tasks[question] = asyncio.create_task(self._run_in_turn(prepared()))
        return await asyncio.shield(self._tasks[question])

    def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()

    async def _run_in_turn(self, work: Work) -> Any:
        loop = asyncio.get_running_loop()
        done: asyncio.Future[Any] = loop.create_future()

        def run() -> None:
            try:
                settle, value = done.set_result, work()
            except Exception as error:
                settle, value = done.set_exception, error
            with contextlib.suppress(RuntimeError):  # The event loop has closed.
                loop.call_soon_threadsafe(lambda: None if done.done() else settle(value))

        async with self._turns:
            # Unlike an executor's, this thread doesn't hold up the end of the process.
            threading.Thread(target=run, name="streamclust-solver", daemon=True).start()
            return await done
