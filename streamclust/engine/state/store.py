"""Keeps a run's state on disk, from a thread of its own, which puts all writes in one order."""

import asyncio
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from streamclust.engine.log.entries import Arrival
from streamclust.engine.log.journal import Journal, read_journal
from streamclust.engine.state.checkpoints import StateFolder
from streamclust.engine.state.run_state import State

MAX_JOURNAL_BYTES_PER_CHECKPOINT = 64 << 20
# No point is clustered during a checkpoint. So after a slow one, the next waits this much longer.
SLOW_SECONDS, REST_PER_SECOND = 0.25, 20

T = TypeVar("T")


class Store:
    """A run's journal and checkpoints on disk, and the schedule for the next checkpoint."""

    def __init__(self, path: Path, every_seconds: float) -> None:
        self.folder = StateFolder(path)
        self.saved_at = time.monotonic()
        self._every_seconds = every_seconds
        self._thread = ThreadPoolExecutor(1, "streamclust-store")
        self._journal: Journal | None = None
        self._entry_saved = 0  # the journal's place in the newest checkpoint
        self._bytes_saved = 0
        self._rest_seconds = 0.0

    async def load(self) -> State | None:
        await self.folder.lock()
        state = await self._run_in_thread(self.folder.load)
        self._entry_saved = state.journal if state else 0
        return state

    def unapplied(self) -> Iterator[Arrival]:
        """Yield the entries that follow the checkpoint."""
        return read_journal(self.folder.journal, self._entry_saved)

    async def open_journal(self) -> None:
        self._journal = await self._run_in_thread(Journal, self.folder.journal, self._entry_saved)

    async def journal(self, arrivals: list[Arrival]) -> None:
        assert self._journal
        await self._run_in_thread(self._journal.append, arrivals)

    def seconds_to_checkpoint(self) -> float:
        assert self._journal
        if self._journal.log.written_bytes - self._bytes_saved > MAX_JOURNAL_BYTES_PER_CHECKPOINT:
            return 0.0
        return max(
            0.0, self.saved_at + max(self._every_seconds, self._rest_seconds) - time.monotonic()
        )

    async def save(self, state: State, twice: bool, erases: bool = False) -> None:
        """Write a checkpoint. Written twice, it is also the one to fall back to.

        One that `erases` leaves no older checkpoint, and none of the journal that it has taken in.
        The thread packs a keyed model's keys, so the state must not change until this returns.
        """
        assert self._journal
        began = time.monotonic()
        save_new, entry = self.folder.seal(state), state.journal
        self._bytes_saved = self._journal.log.written_bytes
        saves = save_new, self.folder.save_again
        if erases:
            await self._run_in_thread(self._journal.log.begin_segment)
        for save in saves[: 1 + (twice or erases)]:
            await self._run_in_thread(save)
            await self._run_in_thread(self._journal.log.trim, self._entry_saved)
            self._entry_saved = entry
        self.saved_at = time.monotonic()
        took = self.saved_at - began
        self._rest_seconds = REST_PER_SECOND * took if took > SLOW_SECONDS else 0.0

    async def discard_if_empty(self, state: State) -> None:
        """Remove the state if it has no point, and none waits in its journal."""
        is_empty = not (state.points or state.held)
        if self._journal and is_empty and self._journal.log.end == state.journal:
            await self._run_in_thread(self.folder.discard)

    def close(self) -> None:
        self._thread.shutdown()
        if self._journal:
            self._journal.log.close()
        self.folder.unlock()

    async def _run_in_thread(self, work: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
