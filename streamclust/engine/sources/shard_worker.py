"""A shard's work: read a fixed number of records from a file, and summarise them as sites.

The result depends on the task alone. An open reader is kept only to save time, so a worker that has
lost it, or another worker, gives the same result.
"""

from collections.abc import Iterator
from typing import NamedTuple

from streamclust.core.points import unit_weights
from streamclust.decoding.batch import Batch, Reject
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.schema.layout import Layout, Request, metric_of
from streamclust.engine.state.run_state import Cursor
from streamclust.kernels.arrays import frozen
from streamclust.offline.demand import Demand, demand_in
from streamclust.summary.sites import Summary


class ShardTask(NamedTuple):
    """A task: of a file's next `records`, summarise those numbered `part` modulo `parts`."""

    path: str
    part: int
    parts: int
    bookmark: Cursor
    records: int
    sites: int
    request: Request
    layout: Layout


class ShardResult(NamedTuple):
    """The summary and rejects from one task, where to read on, and whether the file ended."""

    demand: Demand
    points: int
    rejects: list[Reject]  # numbered in the file
    bookmark: Cursor
    ended: bool


class ShardWorker:
    """Runs shard tasks, in this process or as a Ray actor, and keeps files open between them."""

    def __init__(self) -> None:
        self._open: dict[tuple[str, int], tuple[Cursor, Batch, Iterator[Batch]]] = {}

    def gather(self, task: ShardTask) -> ShardResult:
        metric, mark = metric_of(task.layout), task.bookmark
        width = metric.embedded_width(task.layout.width)
        summary = Summary(metric.space, width, task.sites, task.part)
        kept, batch, batches = self._open.pop((task.path, task.part), (None, None, None))
        if kept is None or batches is None or kept[1:] != mark[1:]:
            batch = None
            batches = Decoder(task.request, task.layout).file(task.path, mark.position)
        (position, row, done), end, count, rejects = mark, mark.done + task.records, 0, []
        while batch is not None or (batch := next(batches, None)) is not None:
            start, stop = min(max(done - row, 0), len(batch)), min(end - row, len(batch))
            taken, first = batch.part(start, stop), row + start
            ours = (
                (first + taken.rows()) % task.parts == task.part if task.parts > 1 else slice(None)
            )
            if len(points := taken.points[ours]):
                weights = (
                    unit_weights(len(points)) if taken.weights is None else taken.weights[ours]
                )
                summary.update(metric.embed(points), frozen(weights))
            numbered = (reject._replace(row=first + reject.row) for reject in taken.rejects)
            rejects += [reject for reject in numbered if reject.row % task.parts == task.part]
            count, done = count + len(points), max(done, row + stop)
            if stop < len(batch):
                self._open[task.path, task.part] = Cursor(position, row, done), batch, batches
                break
            position, row, batch = batch.position, row + len(batch), None
        return ShardResult(
            demand_in(summary, metric), count, rejects, Cursor(position, row, done), batch is None
        )
