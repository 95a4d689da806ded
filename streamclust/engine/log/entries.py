"""A batch with its place in the stream, and the form in which it is stored."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from streamclust.core import envelope
from streamclust.decoding.batch import Batch, RecordNotes, Reject, Removal, notes_of
from streamclust.decoding.schema.layout import Layout, load_layout, metric_of
from streamclust.decoding.values import arrow_arrays
from streamclust.engine.log.frames import Frame
from streamclust.offline.demand import Demand
from streamclust.offline.digest import Digest
from streamclust.online.operations import Advance, Retune
from streamclust.online.stored.operators import dump_settings, load_settings

_TEXT_COLUMNS = ("keys", "ids")
_MAX_SKIPPED_BYTES = 1 << 24


@dataclass(eq=False)
class OperationBatch(Batch):
    """A batch that tells the model something other than points. Its only records are rejects."""

    operation: Digest | Retune | Advance = field(kw_only=True)


def operation_in(batch: Batch) -> Digest | Retune | Advance | None:
    """Return what a batch holds in place of points, if anything."""
    return batch.operation if isinstance(batch, OperationBatch) else None


def digest_in(batch: Batch) -> Digest | None:
    return operation if isinstance(operation := operation_in(batch), Digest) else None


@dataclass(eq=False)
class Arrival:
    """A batch as it arrived from a source, with its origin and the layout of its columns."""

    source: str  # its identity
    name: str  # of the source
    row: int  # the number of the batch's first record in its source
    batch: Batch
    layout: Layout | None
    replayable: bool = False
    entry: int | None = None  # its number in the journal
    events: list[dict[str, Any]] | None = None  # those that it caused, in a recording


def pack_head(layout: Layout | None, state: dict[str, Any] | None = None) -> bytes:
    """Pack a head frame, which gives the format version and the layout of the entries after it."""
    return envelope.seal("recording", {"layout": layout and asdict(layout), "state": state})


def pack_arrival(arrival: Arrival) -> bytes:
    batch = arrival.batch
    columns = batch.columns()
    columns |= {name: columns[name].to_pylist() for name in _TEXT_COLUMNS if name in columns}
    return envelope.pack(
        {
            "source": arrival.source,
            "name": arrival.name,
            "row": arrival.row,
            "position": batch.position,
            "columns": columns,
            "rejects": batch.rejects,
            "arrived": notes_of(batch).arrived,
            "token": notes_of(batch).token,
            "events": arrival.events,
        }
        | _pack_selection(batch)
        | _pack_operation(operation_in(batch))
        | ({"wants_scores": True} if notes_of(batch).wants_scores else {})
    )


def _pack_operation(operation: Digest | Retune | Advance | None) -> dict[str, Any]:
    match operation:
        case Digest(demand, points, times):
            return {"digest": [points, demand.means, demand.weights, demand.variance, times]}
        case Retune(changes):
            return {"retune": dump_settings(changes)}
        case Advance(moment):
            return {"advance": moment}
    return {}


def _unpack_operation(
    stored: dict[str, Any], layout: Layout | None
) -> Digest | Retune | Advance | None:
    if "advance" in stored:
        return Advance(stored["advance"])
    if "digest" in stored:
        return _unpack_digest(stored["digest"], layout)
    return Retune(load_settings(stored["retune"])) if "retune" in stored else None


def _unpack_digest(stored: list[Any], layout: Layout | None) -> Digest:
    points, means, weights, variance, times = stored
    if not layout or means.shape[1] != metric_of(layout).embedded_width(layout.width):
        raise ValueError("the micro-clusters do not fit the layout")
    if {(len(one), one.dtype) for one in (means, weights, variance)} != {
        (len(means), np.dtype(float))
    }:
        raise ValueError("the digest's columns differ")
    if times is not None and len(times) != len(means):
        raise ValueError("the digest's columns differ")
    return Digest(Demand(metric_of(layout), means, weights, variance), points, times)


def _pack_selection(batch: Batch) -> dict[str, Any]:
    notes, packed = notes_of(batch), dict[str, Any]()
    if len(notes.skipped):
        skips = np.zeros(len(batch), np.bool_)
        skips[notes.skipped] = True
        packed["skipped"] = zlib.compress(np.packbits(skips).tobytes(), 1)
    if notes.hashes is not None:
        packed |= {"hashes": notes.hashes, "snapshot": notes.snapshot}
    changing = {name: getattr(notes, name) for name in ("removals", "is_whole_set", "whole_set")}
    return packed | {name: value for name, value in changing.items() if value}


def arrivals_in(frames: Iterable[Frame], kind: str, start: int = 0) -> Iterator[Arrival]:
    """Yield the entries of a journal or a recording, from number `start` on."""
    layout = None
    with envelope.reading(kind):
        for frame in frames:
            if not frame.items:
                layout = load_layout(envelope.unseal("recording", frame.payload)["layout"])
            elif frame.first >= start:
                yield unpack_arrival(envelope.unpack(frame.payload), layout, frame.first)


def unpack_arrival(stored: dict[str, Any], layout: Layout | None, entry: int | None) -> Arrival:
    columns = stored["columns"]
    for name in columns.keys() & _TEXT_COLUMNS:
        columns[name] = arrow_arrays.strings(columns[name])
    count, width = columns["points"].shape
    # Compiled code trusts these shapes.
    if count and not (layout and width == layout.width and columns["points"].dtype == float):
        raise ValueError("the points do not fit the layout")
    if any(len(column) != count for column in columns.values()):
        raise ValueError("the columns differ in length")
    rejects = [Reject(*reject) for reject in stored["rejects"]]
    notes = RecordNotes(
        arrived=stored["arrived"], token=stored["token"], wants_scores="wants_scores" in stored
    )
    notes = notes._replace(hashes=stored.get("hashes"), snapshot=stored.get("snapshot"))
    notes = notes._replace(
        removals=tuple(Removal(*one) for one in stored.get("removals", ())),
        is_whole_set="is_whole_set" in stored,
        whole_set=stored.get("whole_set"),
    )
    if "skipped" in stored:
        bits = zlib.decompressobj().decompress(stored["skipped"], _MAX_SKIPPED_BYTES)
        notes = notes._replace(skipped=np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8))))
    columns |= {"rejects": rejects, "position": stored["position"], "_notes": notes}
    operation = _unpack_operation(stored, layout)
    batch = OperationBatch(**columns, operation=operation) if operation else Batch(**columns)
    origin = stored["source"], stored["name"], stored["row"]
    return Arrival(*origin, batch, layout, entry=entry, events=stored["events"])
