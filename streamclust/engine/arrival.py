"""A batch with its place in the stream, and the form in which it is stored."""

from dataclasses import dataclass
from typing import Any

from streamclust import packing
from streamclust.decoding import arrow
from streamclust.decoding.batch import Batch, Reject
from streamclust.decoding.layout import Layout

_TEXT_COLUMNS = ("keys", "ids")


@dataclass(eq=False)
class Arrival:
    source: str  # its identity
    name: str  # of the source
    row: int  # the number of the batch's first record in its source
    batch: Batch
    layout: Layout | None
    replayable: bool = False
    entry: int | None = None  # its number in the journal


def pack_arrival(arrival: Arrival) -> bytes:
    batch = arrival.batch
    columns = batch.columns()
    columns |= {name: columns[name].to_pylist() for name in _TEXT_COLUMNS if name in columns}
    return packing.pack(
        {
            "source": arrival.source,
            "name": arrival.name,
            "row": arrival.row,
            "position": batch.position,
            "columns": columns,
            "rejects": batch.rejects,
        }
    )


def unpack_arrival(payload: bytes, layout: Layout | None, entry: int) -> Arrival:
    stored: dict[str, Any] = packing.unpack(payload)
    columns = stored["columns"]
    for name in columns.keys() & _TEXT_COLUMNS:
        columns[name] = arrow.strings(columns[name])
    rejects = [Reject(*reject) for reject in stored["rejects"]]
    batch = Batch(**columns, rejects=rejects, position=stored["position"])
    return Arrival(stored["source"], stored["name"], stored["row"], batch, layout, entry=entry)
