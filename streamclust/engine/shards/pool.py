"""What a sharded source needs from its workers, and the pool that is this process alone."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from streamclust.decoding.batch import Batch, Reject
from streamclust.engine.log.entries import OperationBatch
from streamclust.engine.shards.file_tasks import FileTask
from streamclust.engine.shards.readers import BrokerTask
from streamclust.engine.shards.worker import ShardWorker
from streamclust.offline.digest import Digest, Recipe, combine

MAX_SHARDS = 4096
FAN_IN = 16  # digests that one step of the tree combines

T = TypeVar("T")
Handle = Any  # a digest, wherever the pool keeps it


class LostDigestError(Exception):
    """A worker died with a digest that was still needed. Its task must be done again."""


class Pool(Protocol):
    """Workers. A failure that trying again will not mend raises a `StreamclustError`."""

    size: int

    async def read(self, worker: int, task: FileTask | BrokerTask) -> tuple[Any, Handle]:
        """Return a task's report and digest, once the worker is up to it."""

    async def combine(self, recipe: Recipe, handles: Sequence[Handle]) -> Digest | None: ...

    async def close(self) -> None: ...


class LocalPool:
    """One worker with two threads, in this process."""

    size = 1

    def __init__(self) -> None:
        self._worker = ShardWorker(threads=2)

    async def read(self, worker: int, task: FileTask | BrokerTask) -> tuple[Any, Handle]:
        return await self._worker.read(task)

    async def combine(self, recipe: Recipe, handles: Sequence[Handle]) -> Digest | None:
        def step(group: Sequence[Digest | None]) -> Digest | None:
            return combine(recipe, group)

        return await asyncio.to_thread(reduce_in_tree, step, handles)

    async def close(self) -> None:
        await self._worker.close()


def reduce_in_tree(step: Callable[[Sequence[T]], T], leaves: Sequence[T]) -> T:
    """The tree's shape depends on the number of leaves alone, so every pool gives one result."""
    while len(leaves) > 1:
        leaves = [step(leaves[at : at + FAN_IN]) for at in range(0, len(leaves), FAN_IN)]
    return leaves[0]


def digest_batch(digest: Digest | None, rejects: Sequence[Reject], position: object) -> Batch:
    """Return the batch that takes a digest to the operator. Its only records are the rejects."""
    numbered = [reject._replace(row=at) for at, reject in enumerate(rejects)]
    if digest is None:
        return Batch(np.empty((0, 0)), rejects=numbered, position=position)
    return OperationBatch(np.empty((0, 0)), rejects=numbered, position=position, operation=digest)


def say_no_labels(shards: int) -> None:
    logging.getLogger("streamclust").info(
        f"With {shards} shards, points get no labels on arrival. "
        "`streamclust label` gives them afterwards."
    )
