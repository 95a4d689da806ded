"""Shard workers as Ray actors. Digests stay in Ray's object store until they are combined."""

import asyncio
import logging
from collections.abc import Sequence
from typing import Any

import ray

from streamclust.engine.retry import Retries
from streamclust.engine.shards.file_tasks import FileTask
from streamclust.engine.shards.pool import Handle, LostDigestError, reduce_in_tree
from streamclust.engine.shards.readers import BrokerTask
from streamclust.engine.shards.worker import ShardWorker
from streamclust.offline.digest import Digest, Recipe
from streamclust.ray import cluster
from streamclust.ray.cluster import Failures, actor

MAX_LOG_RECORDS = 50  # that go with one report

log = logging.getLogger("streamclust")


class _Recent(logging.Handler):
    """Keeps a worker's first log records since its last report."""

    def __init__(self) -> None:
        super().__init__()
        self.records: list[dict[str, Any]] = []

    def emit(self, record: logging.LogRecord) -> None:
        if len(self.records) < MAX_LOG_RECORDS:
            kept = {
                name: vars(record)[name] for name in ("name", "levelno", "levelname", "pathname")
            }
            self.records.append(kept | {"msg": record.getMessage()})


class ShardActor(ShardWorker):
    """A worker whose log goes to the run."""

    def __init__(self) -> None:
        super().__init__()
        self._recent = _Recent()
        log.addHandler(self._recent)
        log.setLevel(logging.INFO)

    async def read_and_log(self, task: FileTask | BrokerTask) -> tuple[Any, Digest | None]:
        report, digest = await self.read(task)
        records, self._recent.records = self._recent.records, []
        return (report, records), digest


class RayPool:
    """A handle is the number of the worker that made a digest, and Ray's reference to it."""

    def __init__(self, size: int) -> None:
        self.size, self._actors = size, [actor(ShardActor) for _ in range(size)]
        names = [f"Ray worker {number}" for number in range(size)]
        self._failures, self._health = list(map(Failures, names)), list(map(Retries, names))
        self._turns = [asyncio.Semaphore(2) for _ in names]  # A queued task's time must not count.
        self._combining = Failures("Combining the shards")

    async def read(self, worker: int, task: FileTask | BrokerTask) -> tuple[Any, Handle]:
        async with self._turns[worker]:
            while True:
                answer, digest = (
                    self._actors[worker].read_and_log.options(num_returns=2).remote(task)
                )
                try:
                    report, records = await _awaited(answer)
                    break
                except (ray.exceptions.RayError, TimeoutError) as error:
                    self._health[worker].down(self._failures[worker].note(error))
                    if isinstance(error, TimeoutError):
                        ray.kill(self._actors[worker], no_restart=False)
                    await asyncio.sleep(cluster.PAUSE_SECONDS)
        self._failures[worker].succeeded(isinstance(task, FileTask) or report.points > 0)
        self._health[worker].up()
        for record in records:
            if log.isEnabledFor(record["levelno"]):
                log.handle(logging.makeLogRecord(record))
        return report, (worker, digest)

    async def combine(self, recipe: Recipe, handles: Sequence[Handle]) -> Digest | None:
        def step(group: Sequence[Handle]) -> Handle:
            worker, digests = group[-1][0], (digest for _, digest in group)
            return worker, self._actors[worker].combine.remote(recipe, *digests)

        try:
            digest: Digest | None = await _awaited(reduce_in_tree(step, handles)[1])
        except (ray.exceptions.RayError, TimeoutError) as error:
            self._combining.note(error)
            raise LostDigestError from error
        self._combining.succeeded()
        return digest

    async def close(self) -> None:
        while self._actors:
            ray.kill(self._actors.pop())


async def _awaited(reference: Any) -> Any:
    # Ray's futures don't expect to be cancelled.
    future = asyncio.wrap_future(reference.future())
    future.add_done_callback(lambda done: done.cancelled() or done.exception())
    return await asyncio.wait_for(asyncio.shield(future), cluster.ANSWER_SECONDS)
