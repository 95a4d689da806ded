"""Shards as a source: each summarises its own files, and the summaries are merged in turn.

Shard i has every n-th file from the i-th on. With fewer files than shards, some shards share a file
by its rows. The round-robin order is fixed, so neither workers nor timing affect the result.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path

import numpy as np

from streamclust.decoding.batch import Batch, Notes
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.schema.layout import Layout
from streamclust.decoding.schema.scale import with_scale
from streamclust.engine.sources.known_files import find_moves
from streamclust.engine.sources.shard_worker import ShardResult, ShardTask, ShardWorker
from streamclust.engine.sources.source import Inlet, Source
from streamclust.engine.state.run_state import Cursor
from streamclust.errors import SettingsError

RECORDS_PER_TURN = 1 << 18
MAX_SHARDS = 4096

log = logging.getLogger("streamclust")

RunShard = Callable[[int, ShardTask], Awaitable[ShardResult]]  # takes the shard's number
Piece = tuple[str, int, int]  # a path, a part, and the number of parts


def run_shards_here() -> RunShard:
    worker, turns = ShardWorker(), asyncio.Semaphore(2)

    async def gather(_: int, task: ShardTask) -> ShardResult:
        async with turns:
            return await asyncio.to_thread(worker.gather, task)

    return gather


class ShardedSource(Source):
    """Reads files in parallel shards, and passes on their summaries instead of their points.

    Its position holds a cursor for each piece of a file, and the shard whose turn it is.
    """

    name = "the shards"
    replayable = True

    def __init__(
        self, files: Sequence[Source], shards: int, sites: int, gathering: RunShard
    ) -> None:
        self._files, self._sites, self._gathering = files, sites, gathering
        paths = [file.identity for file in files]
        self._pieces: list[deque[Piece]] = [deque() for _ in range(shards)]
        for at in range(max(shards, len(paths))):
            part, number = divmod(at, len(paths))
            parts = len(range(number, max(shards, len(paths)), len(paths)))
            self._pieces[at % shards].append((paths[number], part, parts))

    async def open(self) -> None:
        for file in self._files:
            if not (file.replayable and Path(file.identity).is_file()):
                raise SettingsError(f"--shards reads whole files, and {file.name} is not one.")
        log.info(
            f"With {len(self._pieces)} shards, points get no labels on arrival. "
            "`streamclust label` gives them afterwards."
        )

    async def read(self, inlet: Inlet) -> None:
        if not (layout := await asyncio.to_thread(self._layout, inlet)):
            return
        turn, stored = inlet.position or (0, [])
        known = {piece[0]: mark[0] for piece, mark, _ in stored if mark[0]}
        paths = [Path(file.identity) for file in self._files]
        moves = await asyncio.to_thread(find_moves, paths, known)
        new_paths = {old: new for new, old in moves.items()}
        stored = [
            ((new_paths.get(path, path), *share), *rest)
            for (path, *share), *rest in stored
            if path in new_paths or path not in moves
        ]
        marks = {tuple(piece): Cursor(*mark) for piece, mark, _ in stored}
        ended = {tuple(piece) for piece, _, is_ended in stored if is_ended}
        listed = {piece for pieces in self._pieces for piece in pieces}
        if {path for path, *_ in marks.keys() - listed} & {path for path, *_ in listed}:
            raise SettingsError("The state shares these files out differently. Give the same ones.")
        if listed <= ended:  # The last run finished, so look for what has been appended since.
            turn, ended = 0, set()
        waiting: dict[int, asyncio.Future[ShardResult]] = {}

        def submit_task(shard: int) -> None:
            pieces = self._pieces[shard]
            while pieces and pieces[0] in ended:
                pieces.popleft()
            if pieces:
                mark, records = marks.get(pieces[0], Cursor()), RECORDS_PER_TURN * pieces[0][2]
                task = ShardTask(
                    *pieces[0], mark, records, self._sites, inlet.decoder.request, layout
                )
                waiting[shard] = asyncio.ensure_future(self._gathering(shard, task))

        for shard in range(turn, turn + len(self._pieces)):
            submit_task(shard % len(self._pieces))
        try:
            while waiting:
                shard = next(iter(waiting))
                result, piece = await waiting.pop(shard), self._pieces[shard][0]
                marks[piece] = result.bookmark
                ended |= {piece} if result.ended else set()
                submit_task(shard)
                self.progress = len(ended & listed) / len(listed)
                position = shard + 1, [(one, mark, one in ended) for one, mark in marks.items()]
                await inlet.put(_batch(piece[0], result, position))
        finally:
            for future in waiting.values():
                future.cancel()
            await asyncio.gather(*waiting.values(), return_exceptions=True)

    def _layout(self, inlet: Inlet) -> Layout | None:
        for file in self._files:
            batches = inlet.decoder.file(file.identity)
            while inlet.decoder.layout is None and next(batches, None) is not None:
                continue
        if layout := inlet.decoder.layout:
            quiet = Decoder(inlet.decoder.request, layout, quiet=True)
            first = (batch.points for file in self._files for batch in quiet.file(file.identity))
            inlet.decoder.adopt(with_scale(layout, quiet.request.scale, first))
        return inlet.decoder.layout


def _batch(path: str, result: ShardResult, position: object) -> Batch:
    rejects = [
        reject._replace(row=at, cause=f"in {path}, record {reject.row}: {reject.cause}")
        for at, reject in enumerate(result.rejects)
    ]
    notes = Notes(sites=(result.demand, result.points))
    return Batch(np.empty((0, 0)), rejects=rejects, position=position, _notes=notes)
