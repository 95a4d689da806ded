"""Decodes datagrams, frames and broker messages. Each arrives whole, in a format of its own."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from streamclust.decoding.assembly import assemble, join_batches
from streamclust.decoding.batch import Batch, add_notes
from streamclust.decoding.detect.kind import DOCUMENT, JSON_LINES, MSGPACK, TABLE, kind_of
from streamclust.decoding.detect.objects.envelopes import is_signal
from streamclust.decoding.formats.msgpack import message_values
from streamclust.decoding.formats.python_objects import ObjectBlock, Unreadable
from streamclust.decoding.geospatial.gtfs_realtime import GTFS_REALTIME, vehicle_records
from streamclust.decoding.line_reader import LineReader
from streamclust.decoding.schema.resolver import Resolver, RunSchema
from streamclust.decoding.selection.changes import open_tombstone
from streamclust.decoding.streams.compression import PIECE_BYTES
from streamclust.decoding.streams.lines import MAX_LINE_BYTES, Place
from streamclust.decoding.unwrapping import Unwrapper
from streamclust.decoding.values.scalars import BadRecordError
from streamclust.errors import StreamclustError

_TIMESTAMP = re.compile(rb"\s*1\d{9}(?:\d{3})?(?:\.\d+)?\s*")
_HEARTBEAT = "a lone timestamp is taken for a heartbeat. If it is a point, give --columns 0."


class Messages:
    """Decodes messages of JSON, msgpack or CSV, each with one record or many. Not thread-safe.

    A CSV header applies to the messages after it, and `state` carries it over a restart. A bad
    message cannot affect another. Only first objects that may be greetings wait for a later one,
    and `state` carries those too.
    """

    def __init__(self, schema: RunSchema, name: str, state: Any = None) -> None:
        state = state or {}
        self._resolver = Resolver(schema, name, state.get("selections", ()))
        self._unwrapper = Unwrapper(self._resolver, state.get("unwrapping"))
        self._readers = {
            JSON_LINES: LineReader(self._unwrapper, Place(), {"format": {"format": "jsonl"}}),
            TABLE: LineReader(self._unwrapper, Place(*state.get("place", ())), state),
        }

    @property
    def state(self) -> dict[str, Any]:
        reader = self._readers[TABLE]
        own = {"place": list(reader.place), "selections": self._resolver.state}
        return reader.state | self._unwrapper.state | own

    def decode_events(self, messages: Sequence[bytes], event: str | None) -> Batch:
        """Decode server-sent events of one type, which `--where event=TYPE` may leave out."""
        selection = self._resolver.selection
        is_asked = selection and any(one.column == "event" for one in selection.conditions)
        if event and is_signal(event) and not is_asked and not self._has_point(messages):
            return add_notes(self.decode([]), skipped=np.arange(len(messages)))
        if not selection:
            return self.decode(messages)
        if not (rest := selection.for_event(event)):
            return add_notes(self.decode([]), skipped=np.arange(len(messages)))
        self._resolver.selection = rest
        try:
            return self.decode(messages)
        finally:
            self._resolver.selection = selection

    def decode_tombstones(self, keys: Sequence[bytes]) -> Batch:
        """Decode the keys of messages without a value. Under `--latest`, each removes a point."""
        records = list[Any]()
        for key in keys:
            try:
                records.append(open_tombstone(key, self._resolver.request.latest or "id"))
            except BadRecordError as error:
                records.append(Unreadable(str(error), key[:200]))
        return self._unwrapper.assemble_values(records)

    def _has_point(self, messages: Sequence[bytes]) -> bool:
        """Whether events that are named like heartbeats, such as `ping`, carry a named point."""
        trial = self._resolver.schema.trial()
        with contextlib.suppress(StreamclustError):
            if len(Messages(trial, "", self.state).decode(messages).points):
                return bool(self._resolver.schema.layout) or trial.latest[0].is_named
        return False

    def decode(self, messages: Iterable[bytes], is_last: bool = False) -> Batch:
        """Return all the records as one batch, which may be empty. After the last, none waits."""
        runs = [(kind, list(run)) for kind, run in itertools.groupby(messages, _kind_of)]
        parts = [batch for kind, run in runs for batch in self._read(kind, run)]
        parts += self._unwrapper.end() if is_last else ()
        batch = join_batches(parts or [assemble(ObjectBlock([]), self._resolver)])
        batch.rejects = [reject._replace(line=None) for reject in batch.rejects]
        return batch

    def _read(self, kind: str, messages: list[bytes]) -> Iterator[Batch]:
        self._resolver.schema.formats[kind] = None
        is_open = not (self._resolver.schema.layout or self._resolver.columns)
        if kind == TABLE and is_open and all(map(_TIMESTAMP.fullmatch, messages)):
            beats = [Unreadable(_HEARTBEAT, message) for message in messages]
            yield self._unwrapper.assemble_values(beats)
        elif kind == MSGPACK:
            values = [value for message in messages for value in message_values(message)]
            yield self._unwrapper.assemble_values(values)
        elif kind == GTFS_REALTIME:
            for message in messages:
                records = vehicle_records(message, self._resolver.name)
                yield assemble(ObjectBlock(records), self._resolver)
        elif kind == DOCUMENT:
            for message in messages:
                try:
                    value = json.loads(message)
                except (ValueError, RecursionError):
                    yield from self._read(JSON_LINES, [message])
                else:
                    yield self._unwrapper.assemble_values([value])
        else:
            data = b"\n".join([*messages, b""])
            for start in range(0, len(data), PIECE_BYTES):
                yield from self._readers[kind].push(data[start : start + PIECE_BYTES])
            yield from self._readers[kind].end(whole=True)


def _kind_of(message: bytes) -> str:
    """A message ends its record, so JSON on several lines may be one value."""
    if message[:1] == b"{" and message.find(b"\n", 0, -1) < 0:
        return JSON_LINES
    kind = kind_of(message)
    if kind not in (DOCUMENT, JSON_LINES):
        return kind if kind in (MSGPACK, GTFS_REALTIME) else TABLE
    is_simple = kind == JSON_LINES and message.find(b"\n", 0, -1) < 0 and message.strip() != b"[]"
    return JSON_LINES if is_simple or len(message) > MAX_LINE_BYTES else DOCUMENT
