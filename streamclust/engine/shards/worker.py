"""A worker, which reads shards and combines digests, in this process or as a Ray actor."""

import asyncio

from streamclust.engine.shards.file_tasks import FileReport, FileTask, FileTasks
from streamclust.engine.shards.readers import BrokerReport, BrokerTask, Readers
from streamclust.offline import digest
from streamclust.offline.digest import Digest, Recipe


class ShardWorker:
    """It holds nothing that the run could not give it again."""

    def __init__(self, threads: int = 1) -> None:
        self._files, self._threads = FileTasks(), asyncio.Semaphore(threads)
        self._readers: Readers | None = None
        self._turns = asyncio.Lock()

    async def read(
        self, task: FileTask | BrokerTask
    ) -> tuple[FileReport | BrokerReport, Digest | None]:
        if isinstance(task, FileTask):
            async with self._threads:
                return await asyncio.to_thread(self._files.run, task)
        async with self._turns:
            if not (self._readers and self._readers.follow(task)):
                await self.close()
                self._readers = Readers(task)
            return await self._readers.take(task)

    async def combine(self, recipe: Recipe, *digests: Digest | None) -> Digest | None:
        return await asyncio.to_thread(digest.combine, recipe, digests)

    async def close(self) -> None:
        if readers := self._readers:
            self._readers = None
            await readers.close()
