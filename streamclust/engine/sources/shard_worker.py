"""A shard's work: read a fixed number of records from its files, and gather them into sites.

The result follows from the order alone. An open reader is kept only to save time, so a worker that
has lost it, or another worker, gives the same.
"""

from collections.abc import Iterator
from typing import NamedTuple

from streamclust.core.points import unit_weights
from streamclust.decoding.batch import Batch, Reject
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.schema.layout import Layout, Request
from streamclust.engine.state.run_state import Cursor
from streamclust.kernels.arrays import frozen
from streamclust.metrics import metric_named
from streamclust.offline.demand import Demand, demand_in
from streamclust.summary.sites import Summary


class ShardTask(NamedTuple):
    """Of the next `records` in a file, take those whose number is `part`, modulo `parts`."""

    path: str
    part: int
    parts: int
    bookmark: Cursor
    records: int
    sites: int
    request: Request
    layout: Layout


class ShardResult(NamedTuple):
    demand: Demand
    points: int
    rejects: list[Reject]  # numbered in the file
    bookmark: Cursor
    ended: bool


class ShardWorker:
    def __init__(self) -> None:
        self._open: dict[tuple[str, int], tuple[Cursor, Batch, Iterator[Batch]]] = {}

    def gather(self, order: ShardTask) -> ShardResult:
        metric, mark = metric_named(order.layout.metric), order.bookmark
        summary = Summary(
            metric.space, metric.embedded_width(order.layout.width), order.sites, order.part
        )
        kept, batch, batches = self._open.pop((order.path, order.part), (None, None, None))
        if kept is None or batches is None or kept[1:] != mark[1:]:
            batch, batches = (
                None,
                Decoder(order.request, order.layout).file(order.path, mark.position),
            )
        (position, row, done), end, count, rejects = mark, mark.done + order.records, 0, []
        while batch is not None or (batch := next(batches, None)) is not None:
            start, stop = min(max(done - row, 0), len(batch)), min(end - row, len(batch))
            taken, first = batch.part(start, stop), row + start
            ours = (
                (first + taken.rows()) % order.parts == order.part
                if order.parts > 1
                else slice(None)
            )
            if len(points := taken.points[ours]):
                weights = (
                    unit_weights(len(points)) if taken.weights is None else taken.weights[ours]
                )
                summary.update(metric.embed(points), frozen(weights))
            numbered = (reject._replace(row=first + reject.row) for reject in taken.rejects)
            rejects += [reject for reject in numbered if reject.row % order.parts == order.part]
            count, done = count + len(points), max(done, row + stop)
            if stop < len(batch):
                self._open[order.path, order.part] = Cursor(position, row, done), batch, batches
                break
            position, row, batch = batch.position, row + len(batch), None
        return ShardResult(
            demand_in(summary, metric), count, rejects, Cursor(position, row, done), batch is None
        )
