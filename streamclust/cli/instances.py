"""Loads the input of `medians`, `plan` and `tree`: a state, a file of points or a cost matrix."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from streamclust.answers.history import empty_range
from streamclust.cli.matrices.header import read_table
from streamclust.cli.matrices.long import read_long
from streamclust.cli.matrices.wide import read_wide
from streamclust.decoding.batch import Batch
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.schema.layout import Layout, Request, metric_of
from streamclust.decoding.schema.scale import with_scale
from streamclust.engine.retry import LogLimiter
from streamclust.engine.sinks.delivery import describe_reject
from streamclust.engine.state.checkpoints import read_state
from streamclust.engine.state.overview import model_for
from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Floats, frozen
from streamclust.metrics import Metric
from streamclust.offline.demand import demand_in
from streamclust.offline.instance import Instance, instance_from, instance_of
from streamclust.offline.problem import SUMMARY_SIZE
from streamclust.summary.micro_clusters import Summary

MAX_HELD_VALUES = 20_000_000  # A file with more goes into a summary as it is read.

log = logging.getLogger("streamclust")


@dataclass(frozen=True, eq=False)
class Sites:
    """A file of places, with a column of numbers and one of names if they were asked for."""

    points: Floats
    amounts: Floats | None
    names: list[str] | None


def state_instance(path: Path, key: str | None, span: dict[str, str]) -> tuple[Instance, Layout]:
    state = read_state(path)
    if state.layout is None or not len(instance := model_for(state, key).summary(**span)):
        raise empty_range(span) if span else InputError(f"{path} holds no demand yet.")
    return instance, state.layout


def points_instance(path: Path, request: Request) -> tuple[Instance, Layout]:
    decoder, summary, count = Decoder(request), None, 0
    held: list[tuple[Floats, Floats]] = []

    def fix_metric() -> Metric:
        assert decoder.layout
        decoder.adopt(with_scale(decoder.layout, request.scale, (points for points, _ in held)))
        return metric_of(decoder.layout)

    for batch in _point_batches(decoder, path):
        held.append(
            (batch.points, np.ones(len(batch.points)) if batch.weights is None else batch.weights)
        )
        count, width = count + len(batch.points), batch.points.shape[1]
        if count * (width + 1) > MAX_HELD_VALUES:
            metric = fix_metric()
            if summary is None:
                summary = Summary(metric.space, metric.embedded_width(width), SUMMARY_SIZE, seed=0)
            for points, weights in held:
                summary.update(metric.embed(points), frozen(weights))
            held.clear()
    metric = fix_metric()
    assert decoder.layout
    if summary is None:
        points, weights = map(np.concatenate, zip(*held, strict=True))
        return instance_from(frozen(points), frozen(weights), metric), decoder.layout
    log.info(
        f"{count:,} points are too many to hold, so they went into a summary of "
        f"{len(summary):,} micro-clusters. Costs and bounds are those of the summary."
    )
    return instance_of(demand_in(summary, metric)), decoder.layout


def matrix_instance(
    path: Path, request: Request, long: tuple[str, ...] | None
) -> tuple[Instance, list[str] | None]:
    """Return the instance and its sites' names. `long` names the customer, site and cost."""
    table = read_table(path, request)
    read = (
        read_long(table, long, request.weight)
        if long
        else read_wide(table, request.columns, request.weight)
    )
    return read.instance(table), read.sites


def sites_in(
    path: Path,
    layout: Layout,
    reading: dict[str, Any],
    amount: str | None = None,
    name: str | None = None,
) -> Sites:
    """Read places by the demand's column names, or else by any columns of the same width.

    The `reading` flags may be meant for the demand alone, so a file that they don't fit is read
    without them.
    """
    plain = Request(weight=amount, id=name, metric=layout.metric)
    request = replace(plain, **reading)
    try:
        parts = _site_batches(path, layout, request)
    except (InputError, SettingsError) as error:
        if request == plain:
            raise
        try:
            parts = _site_batches(path, layout, plain)
        except (InputError, SettingsError):
            raise error from None
        log.warning(f"{path} is read without the flags for reading a file. With them: {error}")
    columns = [batch.columns() for batch in parts]
    return Sites(
        np.concatenate([each["points"] for each in columns]),
        np.concatenate([each["weights"] for each in columns]) if amount else None,
        [text for each in columns for text in each["ids"].to_pylist()] if name else None,
    )


def read_built(path: Path, request: Request) -> tuple[Floats, Request]:
    """Read a run's built centres, and return them with the request that makes its points match.

    Places go by latitude and longitude, whatever their names. Other columns must have the same.
    """
    plain = Request(metric=request.metric, crs=request.crs)
    try:
        decoder = Decoder(replace(plain, columns=request.columns))
        parts = list(_point_batches(decoder, path, strict=True))
    except SettingsError:  # The file names its columns otherwise.
        parts = list(_point_batches(decoder := Decoder(plain), path, strict=True))
    layout = decoder.layout
    assert layout
    columns = request.columns or (None if layout.metric == "haversine" else layout.columns)
    points = np.concatenate([batch.points for batch in parts])
    return points, replace(request, columns=columns, metric=layout.metric)


def _site_batches(path: Path, layout: Layout, request: Request) -> list[Batch]:
    try:
        return list(_point_batches(Decoder(request, layout), path, strict=True))
    except SettingsError:
        unnamed = replace(layout, columns=None)
        return list(_point_batches(Decoder(request, unnamed), path, strict=True))


def batches(decoder: Decoder, path: Path, strict: bool = False) -> Iterator[Batch]:
    """Yield a file's batches, and report the bad records."""
    limiter, row, accepted = LogLimiter("rejected records"), 0, 0
    for batch in decoder.file(path):
        for reject in batch.rejects[: limiter.admit(len(batch.rejects))]:
            if strict:
                raise InputError(describe_reject(str(path), row + reject.row, reject))
            log.warning(describe_reject(str(path), row + reject.row, reject))
        yield batch
        row, accepted = row + len(batch), accepted + len(batch.points)
    limiter.flush()
    if not accepted:
        raise InputError(f"{path} has no good record.")


def _point_batches(decoder: Decoder, path: Path, strict: bool = False) -> Iterator[Batch]:
    return (batch for batch in batches(decoder, path, strict) if len(batch.points))
