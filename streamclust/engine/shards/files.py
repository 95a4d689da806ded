"""Whole files in shards, as one source whose batches are digests.

A round has a task for each shard, taken from the files in their order. A large file gives several
tasks, if it can be split. Rounds are fixed by the files and the number of shards, so neither
workers nor timing affect the result.
"""

import asyncio
import contextlib
import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from streamclust.decoding.batch import Reject
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.schema.layout import Layout
from streamclust.decoding.schema.scale import with_scale
from streamclust.engine.shards import turn_by_turn
from streamclust.engine.shards.file_plan import FilePlan, find_moved, part_bytes_for
from streamclust.engine.shards.file_tasks import FileTask, Records
from streamclust.engine.shards.pool import (
    Handle,
    LostDigestError,
    Pool,
    digest_batch,
    say_no_labels,
)
from streamclust.engine.shards.splitting import Part
from streamclust.engine.sources.source import Inlet, Source
from streamclust.engine.state.run_state import MAX_REMEMBERED, Cursor
from streamclust.errors import SettingsError
from streamclust.offline.digest import Digest, Recipe

MAX_WARNINGS = 1000  # that are remembered, so that each is given once

log = logging.getLogger("streamclust")


class _Round(NamedTuple):
    """A round that has been read, but not yet combined."""

    tasks: list[tuple[int, FileTask]]  # each with its worker
    handles: list[Handle]
    rejects: list[Reject]
    position: dict[str, Any]
    progress: float


class ShardedFiles(Source):
    """Its position holds a cursor for each file, and the size of the parts."""

    name = "the shards"
    replayable = True

    def __init__(self, files: Sequence[Source], shards: int, recipe: Recipe, pool: Pool) -> None:
        self._paths = [file.identity for file in files]
        self._files, self._shards, self._recipe, self._pool = files, shards, recipe, pool
        self._has_said_whole = False

    async def open(self) -> None:
        for file in self._files:
            if not (file.replayable and Path(file.identity).is_file()):
                raise SettingsError(
                    f"--shards reads whole files, Kafka and Redis, and {file.name} is none of "
                    "these."
                )
        say_no_labels(self._shards)

    async def close(self) -> None:
        await self._pool.close()

    async def read(self, inlet: Inlet) -> None:
        with _each_warning_once():
            if not (layout := await asyncio.to_thread(self._layout, inlet)):
                return
            self._reading = inlet.decoder.request, layout, self._recipe
            if isinstance(inlet.position, list):
                await turn_by_turn.read(inlet, self._paths, self._shards, self._pool, self._reading)
                return
            await asyncio.to_thread(self._plan, inlet)
            ahead = asyncio.create_task(self._read_round())
            try:
                while done := await ahead:
                    ahead = asyncio.create_task(self._read_round())
                    digest, self.progress = await self._combine(done), done.progress
                    await inlet.put(digest_batch(digest, done.rejects, done.position))
            finally:
                ahead.cancel()
                await asyncio.gather(ahead, return_exceptions=True)

    def _layout(self, inlet: Inlet) -> Layout | None:
        for path in self._paths:
            batches = inlet.decoder.file(path)
            while inlet.decoder.layout is None and next(batches, None) is not None:
                continue
        if layout := inlet.decoder.layout:
            quiet = Decoder(inlet.decoder.request, layout, quiet=True)
            first = (batch.points for path in self._paths for batch in quiet.file(path))
            inlet.decoder.adopt(with_scale(layout, quiet.request.scale, first))
        return inlet.decoder.layout

    def _plan(self, inlet: Inlet) -> None:
        stored, paths = inlet.position or {"files": {}}, list(map(Path, self._paths))
        cursors = {path: Cursor(*cursor) for path, cursor in stored["files"].items()}
        moves = find_moved(self._paths, cursors)
        cursors |= {new: cursors.pop(old) for new, old in moves.items()}
        self._cursors = dict(list(cursors.items())[-MAX_REMEMBERED:])
        total = sum(path.stat().st_size for path in paths)
        self._part_bytes = stored.get("part_bytes") or part_bytes_for(total, self._shards)
        self._plans = [
            FilePlan(path, cursors.get(path, Cursor()), self._part_bytes, inlet.decoder)
            for path in self._paths
        ]

    def _next_tasks(self) -> Iterator[tuple[int, FilePlan, Records | Part]]:
        """Yield tasks, each with its file's number. A half-life needs the files in their order."""
        for number, plan in enumerate(self._plans):
            for what in () if plan.has_ended else plan.tasks():
                if plan.cannot_be_split and len(self._plans) < self._shards:
                    self._say_whole(plan.path)
                yield number, plan, what
                if self._recipe.half_life_microseconds and isinstance(what, Records):
                    return

    async def _read_round(self) -> _Round | None:
        chosen = list(itertools.islice(self._next_tasks(), self._shards))
        # A file that is read in turns stays with one worker, which keeps it open.
        tasks = [
            (
                (at if isinstance(what, Part) else number) % self._pool.size,
                FileTask(plan.path, what, *self._reading),
            )
            for at, (number, plan, what) in enumerate(chosen)
        ]
        handles, rejects = [], []
        for at, (report, handle) in enumerate(await self._read_all(tasks)):
            (worker, task), plan = tasks[at], chosen[at][1]
            if isinstance(task.what, Part) and not report.reader.fits(plan.cursor.position):
                exact = task.what._replace(position=plan.cursor.position, start=None)
                tasks[at] = worker, task._replace(what=exact)
                report, handle = await self._pool.read(*tasks[at])
            handles.append(handle)
            rejects += plan.advance(report)
            self._cursors[plan.path] = plan.cursor
        position: dict[str, Any] = {"files": dict(self._cursors)}
        if not all(plan.has_ended for plan in self._plans):
            position["part_bytes"] = self._part_bytes
        sizes = [(plan.bytes_read, plan.size) for plan in self._plans]
        read, total = map(sum, zip(*sizes, strict=True))
        return _Round(tasks, handles, rejects, position, read / max(total, 1)) if tasks else None

    async def _read_all(self, tasks: list[tuple[int, FileTask]]) -> list[tuple[Any, Handle]]:
        futures = [asyncio.ensure_future(self._pool.read(*task)) for task in tasks]
        try:
            return await asyncio.gather(*futures)
        finally:
            for future in futures:
                future.cancel()

    async def _combine(self, done: _Round) -> Digest | None:
        handles = done.handles
        while True:
            with contextlib.suppress(LostDigestError):
                return await self._pool.combine(self._recipe, handles)
            handles = [handle for _, handle in await self._read_all(done.tasks)]

    def _say_whole(self, path: str) -> None:
        if not self._has_said_whole:
            self._has_said_whole = True
            log.info(
                f"{path} cannot be split, so one shard reads it. These can: UTF-8 CSV and JSON "
                "Lines that are not compressed, npy, and Parquet or Arrow with several row groups."
            )


@contextlib.contextmanager
def _each_warning_once() -> Iterator[None]:
    """Every task decodes afresh, and would repeat the decoder's warnings with its own numbers."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        if "decoding" not in Path(record.pathname).parts:
            return True
        # Digits inside a word stay, since they tell one file or column from another.
        was_seen = (text := re.sub(r"(?<!\S)\d[\d,.]*", "", record.getMessage())) in seen
        seen.update([text] if len(seen) < MAX_WARNINGS else ())
        return not was_seen

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
