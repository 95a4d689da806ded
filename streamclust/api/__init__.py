"""The Python entry points: `run` and `stream` in the caller's event loop, `run_sync` and `load`."""

import asyncio
import contextlib
import datetime
import os
from collections.abc import AsyncGenerator, AsyncIterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, Unpack

from streamclust.api.scale_out import scale_out
from streamclust.core.arguments import positive_number
from streamclust.core.column_names import split_names
from streamclust.decoding.formats.arrow import is_frame
from streamclust.decoding.schema.layout import READING, Request
from streamclust.decoding.schema.scale import parse_scale
from streamclust.engine.blocking import wait_for
from streamclust.engine.job import Job
from streamclust.engine.pipeline import Pipeline
from streamclust.engine.registry import names_folder, sinks_from, sources_from
from streamclust.engine.report import Report
from streamclust.engine.sources.feed_options import parse_feed_options
from streamclust.engine.sources.iterables import IterableSource
from streamclust.engine.state.checkpoints import read_state
from streamclust.engine.state.overview import name_columns
from streamclust.errors import SettingsError
from streamclust.online.keyed import Keyed
from streamclust.online.model import Model, Step

StatePath = str | os.PathLike[str] | None


class Options(TypedDict, total=False):
    """The keywords of `run` and `stream`. Each means what the flag of its name does."""

    columns: Sequence[str] | None
    weight: str | None
    time: str | None
    key: str | None
    id: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    date_order: str | None
    header: bool | None
    sheet: str | None
    labels: Any
    rejects: Any
    strict: bool
    follow: bool
    record: str | os.PathLike[str] | None
    speed: float | None
    checkpoint_every: float | datetime.timedelta  # in seconds
    stop: asyncio.Event  # Setting it drains the sources and ends the run cleanly.
    poll: str | float | datetime.timedelta | None
    unique: str | Sequence[str] | None
    records: str | None
    where: str | Sequence[str] | None
    request_header: str | Sequence[str] | Mapping[str, str] | None
    send: str | None
    start: str | None
    proxy: str | None
    scale: str | Mapping[str, float] | None
    layer: str | None
    crs: str | None
    scores: bool
    retune: bool
    http: str | None
    map_tiles: str | None
    shards: int | None
    ray: str | None
    workers: int | None
    latest: str | None
    delete_where: str | None
    snapshots: bool


async def run(
    sources: Any,
    model: Model | Keyed,
    sinks: Any = (),
    state: StatePath = None,
    **options: Unpack[Options],
) -> Report:
    """Feed the sources to `model` until they end, and send its events to the sinks.

    A source is a path, a URL, a `Source`, a pandas, polars or Arrow table, or an iterable or async
    iterable of points, records, arrays or tables. A sink is a path, a URL, a `Sink`, or a function
    or coroutine function that takes an event. If the folder `state` holds a checkpoint, `model` is
    set to it, and the run carries on.

    >>> import asyncio, streamclust as sc
    >>> events = []
    >>> asyncio.run(sc.run([[0, 0], [9, 9]], sc.IncrementalKMedian(k=1), [events.append])).accepted
    2
    >>> [event.center for event in events]
    [(0.0, 0.0), (9.0, 9.0)]
    """
    if options.get("scores") and options.get("labels") is options.get("http") is None:
        raise SettingsError("`scores` adds to the labels, so give `labels` too.")
    async with _scaled_out(_job(sources, model, sinks, state, options), options) as job:
        return await Pipeline(job).run()


def run_sync(
    sources: Any,
    model: Model | Keyed,
    sinks: Any = (),
    state: StatePath = None,
    **options: Unpack[Options],
) -> Report:
    """`run` for a script or a notebook. It returns when the run has ended.

    Where an event loop is running already, the run has a thread and a loop of its own. Ctrl-C
    ends it after a last checkpoint.

    >>> import streamclust as sc
    >>> sc.run_sync([[0, 0], [9, 9]], sc.IncrementalKMedian(k=2)).accepted
    2
    """
    return wait_for(run(sources, model, sinks, state, **options))


def load(state: str | os.PathLike[str]) -> Any:
    """Return the model of a state folder, or its `Keyed`. The state may be a running daemon's.

    It is a copy, so updating it changes nothing on disk.
    """
    return name_columns(read_state(Path(state))).model


def stream(
    source: Any, model: Model | Keyed, state: StatePath = None, **options: Unpack[Options]
) -> AsyncGenerator[Step, None]:
    """Like `run`, but yield the labels and events of each batch. `model` is as of that batch."""
    return _steps(_job(source, model, (), state, options), options)


async def _steps(job: Job, options: Options) -> AsyncGenerator[Step, None]:
    async with (
        _scaled_out(job, options) as scaled,
        contextlib.aclosing(Pipeline(scaled).steps()) as steps,
    ):
        async for step in steps:
            yield step


@contextlib.asynccontextmanager
async def _scaled_out(job: Job, options: Options) -> AsyncIterator[Job]:
    asked = options.get("shards"), options.get("ray"), options.get("workers")
    if asked == (None, None, None):
        yield job
        return
    stack = contextlib.ExitStack()
    try:  # Joining and leaving Ray take seconds.
        yield await asyncio.to_thread(stack.enter_context, scale_out(job, *asked))
    finally:
        await asyncio.to_thread(stack.close)


def _job(sources: Any, model: Model | Keyed, sinks: Any, state: StatePath, options: Options) -> Job:
    if unknown := options.keys() - Options.__annotations__:
        raise TypeError(
            f"Unknown keyword {min(unknown)!r}: see {', '.join(Options.__annotations__)}."
        )
    if not isinstance(model, Model | Keyed):
        raise SettingsError(f"The model must be one of streamclust's, not {type(model).__name__}.")
    if options.get("key") is not None and isinstance(model, Model):
        model = Keyed(model)
    columns, every = options.get("columns"), options.get("checkpoint_every", Job.checkpoint_seconds)
    if isinstance(columns, str):
        columns = split_names(columns)
    if isinstance(every, datetime.timedelta):
        every = every.total_seconds()
    if is_frame(sources):
        sources = IterableSource(sources, "table")
    reading: dict[str, Any] = {name: options.get(name) for name in READING}
    feed = parse_feed_options(options)
    is_served = options.get("http") is not None
    has_none = is_served and (
        sources is None or (isinstance(sources, list | tuple) and not sources)
    )
    opened = (
        [] if has_none else sources_from(sources, options.get("follow", False), bool(feed.poll))
    )
    if is_served:
        from streamclust.server.service import Service

        opened.append(Service(str(options["http"]), map_tiles=options.get("map_tiles")))
    elif options.get("map_tiles"):
        raise SettingsError("`map_tiles` goes with `http`.")
    return Job(
        sources=opened,
        serves_events=is_served,
        model=model,
        request=Request(
            columns=None if columns is None else tuple(map(str, columns)),
            weight=options.get("weight"),
            time=options.get("time"),
            key=options.get("key"),
            id=options.get("id"),
            metric=model.settings["metric"],
            scale=parse_scale(options.get("scale")),
            latest=options.get("latest"),
            **reading,
        ),
        sinks={
            "events": sinks_from(sinks),
            "labels": sinks_from(options.get("labels")),
            "rejects": sinks_from(options.get("rejects")),
        },
        state=None if state is None else Path(state),
        strict=options.get("strict", False),
        checkpoint_seconds=positive_number("checkpoint_every", every),
        record=Path(record) if (record := options.get("record")) else None,
        speed=options.get("speed"),
        stop=options.get("stop") or asyncio.Event(),
        reads_folder=names_folder(sources),
        feed=feed,
        retune=options.get("retune", False),
        scores=options.get("scores", False),
    )
