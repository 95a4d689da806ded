"""Keeps the event loop free while a keyed model's keys are in other processes.

Such a model waits for those processes, so it is changed on a thread. Whoever reads it on the loop
first waits until it is `at_rest`. With the keys in this process, nothing here waits.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from streamclust.engine.state.run_state import State
from streamclust.online.keyed import Keyed
from streamclust.online.keys.operator import KeyedOperator
from streamclust.online.keys.store import KeyStoreMaker, LocalKeyStore, RemoteKeyStore
from streamclust.online.model import internal

T = TypeVar("T")


class RemoteKeys:
    """`make_store` makes the remote store, or is None if the keys are to stay here."""

    def __init__(self, make_store: KeyStoreMaker | None) -> None:
        self._make_store = make_store
        self._moved: tuple[KeyedOperator, RemoteKeyStore] | None = None
        self._lock, self._thread = asyncio.Lock(), ThreadPoolExecutor(1, "streamclust-keys")

    async def change(self, state: State, work: Callable[[], T]) -> T:
        """Do some work that changes the model. Its keys move out once the layout is settled."""
        if not (self._make_store and isinstance(state.model, Keyed)):
            return work()
        async with self._lock:
            if not self._moved and state.layout and not state.lacks_scale:
                keyed, make = internal(state.model), self._make_store
                self._moved = keyed, await self._run(lambda: keyed.move_models(make))
            return await self._run(work)

    def check(self) -> None:
        """Raise the reason, if an actor was given up. Its keys were served here instead."""
        if self._moved and (failure := self._moved[1].failure):
            raise failure

    @contextlib.asynccontextmanager
    async def at_rest(self, with_models: bool = True) -> AsyncIterator[None]:
        """Inside this block, the totals are current, and reading the model never waits."""
        async with self._lock if self._make_store else contextlib.nullcontext():
            if moved := self._moved:
                await self._run(lambda: moved[1].fetch(with_models))
            yield

    async def bring_home(self) -> None:
        async with self._lock:
            if moved := self._moved:
                await self._run(lambda: moved[0].move_models(LocalKeyStore))
                self.close_store()

    def close_store(self) -> None:
        if moved := self._moved:
            self._moved = None
            moved[1].close()

    async def _run(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)
