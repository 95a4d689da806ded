"""A shard's work on a file: read a part of it, and make a digest.

The result depends on the task alone. An open reader is kept only to save time, so a worker that has
lost it, or another worker, gives the same result.
"""

from collections.abc import Iterator
from typing import NamedTuple

from streamclust.core.points import unit_weights
from streamclust.decoding.batch import Batch, Reject
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.fingerprints import unread_position
from streamclust.decoding.schema.layout import Layout, Request, metric_of
from streamclust.engine.shards.splitting import Part, PartReader
from streamclust.engine.state.run_state import Cursor
from streamclust.offline.demand import demand_in
from streamclust.offline.digest import Digest, Digester, Recipe
from streamclust.summary.micro_clusters import Summary

MAX_OPEN_FILES = 64


class Records(NamedTuple):
    """The next `most` records after a bookmark. With None, it is the next batch."""

    bookmark: Cursor
    most: int | None
    share: tuple[int, int] | None = None  # Release 0.1.0 took those numbered [0] modulo [1].


class FileTask(NamedTuple):
    """The part of a file that a worker is to read, and how to decode and digest it."""

    path: str
    what: Records | Part
    request: Request
    layout: Layout
    recipe: Recipe


class FileReport(NamedTuple):
    """All that the run needs from a task, apart from its digest."""

    rejects: list[Reject]  # numbered in the file, or else in the part
    bookmark: Cursor = Cursor()  # These two are for `Records`.
    has_ended: bool = False
    reader: PartReader | None = None  # for a `Part`, once it is exhausted


class FileTasks:
    """Runs tasks, on any thread, and keeps files open between them."""

    def __init__(self) -> None:
        self._open: dict[object, tuple[Cursor, Batch, Iterator[Batch]]] = {}

    def run(self, task: FileTask) -> tuple[FileReport, Digest | None]:
        rejects, ends = list[Reject](), list[FileReport]()
        if isinstance(what := task.what, Part):
            reader = PartReader(task.path, what)
            batches = reader.batches(Decoder(task.request, task.layout))
            ends.append(FileReport([], reader=reader))
        else:
            batches = self._records(task, what, ends)
            if what.share:
                digest = _summarise_share(task, batches, what.share, rejects)
                return ends[0]._replace(rejects=rejects), digest
        digester = Digester(task.recipe, metric_of(task.layout))
        for first, batch in batches:
            digester.add(batch.points, batch.weights, batch.times)
            rejects += [reject._replace(row=first + reject.row) for reject in batch.rejects]
        return ends[0]._replace(rejects=rejects), digester.take()

    def _records(
        self, task: FileTask, what: Records, ends: list[FileReport]
    ) -> Iterator[tuple[int, Batch]]:
        """Yield batches with the number of each one's first record, and then add to `ends`."""
        mark, key = what.bookmark, (task.path, what.share)
        kept, batch, batches = self._open.pop(key, (None, None, None))
        if kept is None or batches is None or kept[1:] != mark[1:]:
            batch, batches = None, Decoder(task.request, task.layout).file(task.path, mark.position)
        position, row, done = mark
        while batch is not None or (batch := next(batches, None)) is not None:
            end = row + len(batch) if what.most is None else mark.done + what.most
            start, stop = min(max(done - row, 0), len(batch)), min(end - row, len(batch))
            yield row + start, batch.part(start, stop)
            done = max(done, row + stop)
            if stop < len(batch):
                position = position or unread_position(batch.position)
                self._open[key] = Cursor(position, row, done), batch, batches
                for stale in list(self._open)[:-MAX_OPEN_FILES]:
                    self._open.pop(stale, None)
                break
            position, row = batch.position, row + len(batch)
            if what.most is None:
                break
            batch = None
        ends.append(FileReport([], Cursor(position, row, done), has_ended=batch is None))


def _summarise_share(
    task: FileTask,
    batches: Iterator[tuple[int, Batch]],
    share: tuple[int, int],
    rejects: list[Reject],
) -> Digest:
    """Gather as release 0.1.0 did, so that a state of its making repeats its events."""
    (part, parts), metric, count = share, metric_of(task.layout), 0
    width = metric.embedded_width(task.layout.width)
    summary = Summary(metric.space, width, task.recipe.size, part)
    for first, batch in batches:
        ours = (first + batch.rows()) % parts == part
        if len(points := batch.points[ours]):
            weights = unit_weights(len(points)) if batch.weights is None else batch.weights[ours]
            summary.update(metric.embed(points), weights)
        numbered = (reject._replace(row=first + reject.row) for reject in batch.rejects)
        rejects += [reject for reject in numbered if reject.row % parts == part]
        count += len(points)
    return Digest(demand_in(summary, metric), count)
