"""Ways to read bytes through a decoder, and what came of it in a form that compares."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from streamclust.decoding.batch import Batch, Reject
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.schema.layout import Request


@dataclass
class Result:
    points: list[list[float]] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)
    ids: list[str] = field(default_factory=list)
    bits: bytes = b""

    @property
    def causes(self) -> list[str]:
        return [reject.cause for reject in self.rejects]

    @property
    def places(self) -> list[tuple[int, int | None]]:
        return [(reject.row, reject.line) for reject in self.rejects]


def collected(batches: Iterable[Batch]) -> Result:
    result, start = Result(), 0
    for batch in batches:
        assert batch.points.flags.c_contiguous
        assert all(len(column) == len(batch.points) for column in batch.columns().values())
        result.points += batch.points.tolist()
        result.bits += batch.points.tobytes()
        result.rows += (batch.rows() + start).tolist()
        result.rejects += [reject._replace(row=reject.row + start) for reject in batch.rejects]
        result.weights += [] if batch.weights is None else batch.weights.tolist()
        result.times += [] if batch.times is None else batch.times.astype(str).tolist()
        result.keys += [] if batch.keys is None else batch.keys.to_pylist()
        result.ids += [] if batch.ids is None else batch.ids.to_pylist()
        start += len(batch)
    return result


def decoder(**request: Any) -> Decoder:
    return Decoder(Request(**request))


def fed(decoder: Decoder, *chunks: bytes, whole: bool = True) -> Result:
    feed = decoder.feed("feed")
    return collected([*(batch for chunk in chunks for batch in feed.push(chunk)), *feed.end(whole)])
