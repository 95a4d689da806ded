"""Reads on in a sharded state of release 0.1.0, in that release's way, so that its events repeat.

Shard i has every n-th file from the i-th on. With fewer files than shards, some shards share a file
by its rows, and each decodes all of it. The operator takes one shard's digest at a time. The
position holds the shard whose turn it is, and a cursor for each piece of a file.
"""

import asyncio
import contextlib
from collections import deque
from collections.abc import Sequence
from typing import Any

from streamclust.decoding.schema.layout import Layout, Request
from streamclust.engine.shards import file_plan
from streamclust.engine.shards.file_tasks import FileReport, FileTask, Records
from streamclust.engine.shards.pool import LostDigestError, Pool, digest_batch
from streamclust.engine.sources.source import Inlet
from streamclust.engine.state.run_state import Cursor
from streamclust.errors import SettingsError
from streamclust.offline.digest import Digest, Recipe

Piece = tuple[str, int, int]  # a path, a part, and the number of parts


async def read(
    inlet: Inlet,
    paths: Sequence[str],
    shards: int,
    pool: Pool,
    reading: tuple[Request, Layout, Recipe],
) -> None:
    if reading[2].half_life_microseconds:
        raise SettingsError("A sharded state of release 0.1.0 cannot be given a half-life.")
    queues, (turn, stored) = _share_out(paths, shards), inlet.position
    stored = await asyncio.to_thread(_follow_moves, paths, stored)
    marks = {tuple(piece): Cursor(*mark) for piece, mark, _ in stored}
    ended = {tuple(piece) for piece, _, has_ended in stored if has_ended}
    listed = {piece for queue in queues for piece in queue}
    if {path for path, *_ in marks.keys() - listed} & set(paths):
        raise SettingsError("The state shares these files out differently. Give the same ones.")
    if listed <= ended:  # The last run finished, so look for what has been appended since.
        turn, ended = 0, set()
    waiting: dict[int, asyncio.Task[tuple[FileReport, Digest | None]]] = {}

    def submit(shard: int) -> None:
        queue = queues[shard]
        while queue and queue[0] in ended:
            queue.popleft()
        if queue:
            path, part, parts = queue[0]
            count = file_plan.RECORDS_PER_TURN * parts
            task = FileTask(
                path, Records(marks.get(queue[0], Cursor()), count, (part, parts)), *reading
            )
            waiting[shard] = asyncio.create_task(_fetch(pool, shard % pool.size, task))

    for shard in range(turn, turn + shards):
        submit(shard % shards)
    try:
        while waiting:
            shard = next(iter(waiting))
            (report, digest), piece = await waiting.pop(shard), queues[shard][0]
            marks[piece] = report.bookmark
            ended |= {piece} if report.has_ended else set()
            submit(shard)
            position = [shard + 1, [(one, mark, one in ended) for one, mark in marks.items()]]
            rejects = [file_plan.with_place(piece[0], reject) for reject in report.rejects]
            await inlet.put(digest_batch(digest, rejects, position))
    finally:
        for future in waiting.values():
            future.cancel()
        await asyncio.gather(*waiting.values(), return_exceptions=True)


async def _fetch(pool: Pool, worker: int, task: FileTask) -> tuple[FileReport, Digest | None]:
    while True:
        report, handle = await pool.read(worker, task)
        with contextlib.suppress(LostDigestError):
            return report, await pool.combine(task.recipe, [handle])


def _share_out(paths: Sequence[str], shards: int) -> list[deque[Piece]]:
    queues, count = [deque[Piece]() for _ in range(shards)], max(shards, len(paths))
    for at in range(count):
        part, number = divmod(at, len(paths))
        queues[at % shards].append((paths[number], part, len(range(number, count, len(paths)))))
    return queues


def _follow_moves(paths: Sequence[str], stored: list[Any]) -> list[Any]:
    by_progress = sorted(stored, key=lambda one: one[1][1])
    moves = file_plan.find_moved(paths, {piece[0]: Cursor(*mark) for piece, mark, _ in by_progress})
    new_paths = {old: new for new, old in moves.items()}
    return [
        ((new_paths.get(path, path), *share), *rest)
        for (path, *share), *rest in stored
        if path in new_paths or path not in moves
    ]
