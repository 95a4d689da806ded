"""Decodes datagrams, frames and broker messages. Each arrives whole, in a format of its own."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from streamclust.decoding.assembly import assemble, join_batches
from streamclust.decoding.batch import Batch, add_notes
from streamclust.decoding.formats.msgpack import is_msgpack, message_values
from streamclust.decoding.formats.python_objects import ObjectBlock
from streamclust.decoding.line_reader import LineReader
from streamclust.decoding.schema.resolver import Resolver, RunSchema
from streamclust.decoding.streams.compression import PIECE_BYTES
from streamclust.decoding.streams.lines import MAX_LINE_BYTES, Place
from streamclust.decoding.unwrapping import Unwrapper

_JSON = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:\{|(\[\s*[\[{\]])|\[)")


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
            "json": LineReader(self._unwrapper, Place(), {"format": {"format": "jsonl"}}),
            "csv": LineReader(self._unwrapper, Place(*state.get("place", ())), state),
        }

    @property
    def state(self) -> dict[str, Any]:
        reader = self._readers["csv"]
        own = {"place": list(reader.place), "selections": self._resolver.state}
        return reader.state | self._unwrapper.state | own

    def decode_events(self, messages: Sequence[bytes], event: str | None) -> Batch:
        """Decode server-sent events of one type, which `--where event=TYPE` may leave out."""
        if not (selection := self._resolver.selection):
            return self.decode(messages)
        if not (rest := selection.for_event(event)):
            return add_notes(self.decode([]), skipped=np.arange(len(messages)))
        self._resolver.selection = rest
        try:
            return self.decode(messages)
        finally:
            self._resolver.selection = selection

    def decode(self, messages: Iterable[bytes]) -> Batch:
        """Return all the records as one batch, which may be empty."""
        parts = [
            batch
            for kind, run in itertools.groupby(messages, _detect_kind)
            for batch in self._read(kind, run)
        ]
        batch = join_batches(parts or [assemble(ObjectBlock([]), self._resolver)])
        batch.rejects = [reject._replace(line=None) for reject in batch.rejects]
        return batch

    def _read(self, kind: str, messages: Iterable[bytes]) -> Iterator[Batch]:
        if kind == "packed":
            values = [value for message in messages for value in message_values(message)]
            yield self._unwrapper.assemble_values(values)
        elif kind == "document":
            for message in messages:
                try:
                    value = json.loads(message)
                except (ValueError, RecursionError):
                    yield from self._read("json", [message])
                else:
                    yield self._unwrapper.assemble_values([value])
        else:
            data = b"\n".join([*messages, b""])
            for start in range(0, len(data), PIECE_BYTES):
                yield from self._readers[kind].push(data[start : start + PIECE_BYTES])
            yield from self._readers[kind].end(whole=True)


def _detect_kind(message: bytes) -> str:
    """Return a message's format. A `document` is JSON that may span lines or hold many records."""
    if is_msgpack(message):
        return "packed"
    if not (opening := _JSON.match(message)):
        return "csv"
    is_simple = not opening[1] and message.find(b"\n", 0, -1) < 0
    return "json" if is_simple or len(message) > MAX_LINE_BYTES else "document"
