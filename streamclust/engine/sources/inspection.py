"""Reads the start of a source as a run would, and stores nothing."""

import asyncio
import contextlib
import logging
from dataclasses import dataclass
from typing import Any

from streamclust.decoding.assembly import join_batches
from streamclust.decoding.batch import Batch, notes_of
from streamclust.decoding.decoder import RunDecoder
from streamclust.decoding.detect.sample import Sample
from streamclust.decoding.schema.layout import Request
from streamclust.decoding.schema.resolver import RunSchema
from streamclust.decoding.schema.roles import Field, Roles
from streamclust.decoding.values.scalars import is_missing, shown
from streamclust.engine.sources.feed_options import FeedOptions
from streamclust.engine.sources.source import Inlet, Source
from streamclust.engine.state.run_state import State
from streamclust.errors import StreamclustError
from streamclust.online.kmedian import IncrementalKMedian

MAX_RECORDS, SHOWN_RECORDS = 1000, 5
LIVE_SECONDS, PATIENCE_SECONDS = 3.0, 30.0  # after a live source's first record, and before it

log = logging.getLogger("streamclust")


@dataclass(eq=False)  # Broker sources use the run as a key.
class _Blank:
    """Stands in for a run and its positions, of which none is kept."""

    state: State
    sources: frozenset[str] = frozenset()

    def stored(self) -> dict[str, Any]:
        return {}

    def take_over(self, identity: str) -> None:
        """There is no earlier source to take over from."""

    async def save(self, identity: str, position: Any) -> None:
        """The position is dropped."""


async def inspect_source(source: Source, request: Request, feed: FeedOptions) -> dict[str, Any]:
    """Return how the source is read. What would stop a run is the `error`."""
    decoder, batches, warnings, error = RunDecoder(request), list[Batch](), list[str](), None
    decoder.schema.keeps_sample = True

    def keep(record: logging.LogRecord) -> bool:
        warnings.extend([record.getMessage()] if record.levelno >= logging.WARNING else [])
        return record.getMessage().startswith("Listening")

    log.addFilter(keep)
    try:
        await _read_start(source, decoder, feed, batches)
        if decoder.layout:
            decoder.schema.warnings.judge(decoder.layout)
        for condition in feed.where:
            condition.warn_if_never_met()
    except StreamclustError as failure:
        error = str(failure)
    finally:
        log.removeFilter(keep)
    batch, layout = join_batches(batches or [Batch.empty()]), decoder.layout
    formats = [
        name
        for name in decoder.schema.formats
        if name != "CSV" or "ARFF" not in decoder.schema.formats
    ]
    removals = notes_of(batch).removals
    return {
        "source": source.name,
        "format": ", ".join(formats) or None,
        "metric": layout and layout.metric,
        "columns": _describe_columns(decoder.schema),
        "accepted": len(batch.points),
        "rejected": len(batch.rejects),
        "skipped": len(notes_of(batch).skipped) - len(removals),
        **({"removals": len(removals)} if request.latest else {}),
        "points": batch.points[:SHOWN_RECORDS].tolist(),
        "rejects": [reject._asdict() for reject in batch.rejects[:SHOWN_RECORDS]],
        "warnings": warnings,
        "error": error
        or (None if len(batch.points) or removals else "No record that was read makes a point."),
    }


async def _read_start(
    source: Source, decoder: RunDecoder, feed: FeedOptions, batches: list[Batch]
) -> None:
    blank = _Blank(State(decoder.request, IncrementalKMedian(1)))
    own = decoder.for_source(
        feed.records, feed.selection(source.name, decoder.request.id, decoder.request)
    )
    loop, left = asyncio.get_running_loop(), MAX_RECORDS

    async def put(batch: Batch) -> None:
        nonlocal left
        if len(batch) and left > 0:
            batches.append(batch.part(0, min(left, len(batch))))
            left -= len(batch)
            if left <= 0 or not (source.replayable or batches[1:]):
                limit.reschedule(loop.time() + (0 if left <= 0 or feed.poll else LIVE_SECONDS))
        await asyncio.sleep(0)

    source.attach(blank)
    await source.open()
    try:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(None if source.replayable else PATIENCE_SECONDS) as limit:
                await source.read(Inlet(own, None, put, blank, feed))
    finally:
        await source.close()


def _describe_columns(schema: RunSchema) -> list[dict[str, Any]]:
    if not schema.seen:
        return []
    sample, columns = Sample(schema.seen), []
    roles = (
        _name_roles(schema.latest[0].roles, schema.latest[0].layout.metric) if schema.latest else {}
    )
    for field, values in sample.table.items():
        value = next((value for value in values if not is_missing(value)), None)
        inner = {role for name, role in roles.items() if str(name).rpartition(".")[0] == field}
        if not isinstance(value, dict) or field in roles:
            role = roles.get(field) or ("point" if inner else "unused")
            is_plain = (
                isinstance(value, str | int)
                or value is None
                or (isinstance(value, float) and value - value == 0)
            )
            columns.append(
                {"name": field, "value": value if is_plain else shown(value), "role": role}
            )
    return columns


def _name_roles(roles: Roles, metric: str) -> dict[Field, str]:
    is_place = metric == "haversine" and not (roles.cell or roles.crs)
    axes = (
        ("latitude", "longitude")
        if is_place
        else ["point" if roles.cell else "coordinate"] * len(roles.coordinates)
    )
    named = dict(zip(roles.coordinates, axes, strict=True))
    for axis, parts in zip(axes, roles.angles, strict=False):
        named |= {
            field: f"{part} of the {axis}"
            for part, field in parts._asdict().items()
            if field is not None
        }
    extras = {name: getattr(roles, name) for name in ("weight", "time", "key", "id")}
    return named | {field: name for name, field in extras.items() if field is not None}
