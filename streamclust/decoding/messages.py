"""Datagrams, frames and brokers' messages: bytes that come whole, each in a format of its own."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from streamclust.decoding.assembly import assemble, concatenated
from streamclust.decoding.batch import Batch
from streamclust.decoding.formats.msgpack import is_packed, message_values
from streamclust.decoding.formats.python_objects import ObjectBlock, spread
from streamclust.decoding.line_reader import LineReader
from streamclust.decoding.schema.resolver import Agreement, Selector
from streamclust.decoding.streams.compression import PIECE_BYTES
from streamclust.decoding.streams.lines import MAX_LINE_BYTES, Place

_JSON = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:\{|(\[\s*[\[{\]])|\[)")


class Messages:
    """A message holds JSON, msgpack or CSV lines, with one record or many. It serves one thread.

    A CSV header holds for the messages after it, and `state` carries it over a restart. No message
    can spoil another, and none is held back.
    """

    def __init__(self, agreement: Agreement, name: str, state: Any = None) -> None:
        state = state or {}
        self._selector = Selector(agreement, name, state.get("selections", ()))
        self._readers = {
            "json": LineReader(self._selector, Place(), {"format": {"format": "jsonl"}}),
            "csv": LineReader(self._selector, Place(*state.get("place", ())), state),
        }

    @property
    def state(self) -> dict[str, Any]:
        reader = self._readers["csv"]
        return reader.state | {"place": list(reader.place), "selections": self._selector.state}

    def decode(self, messages: Iterable[bytes]) -> Batch:
        """Return all the records as one batch, which may be empty."""
        parts = [
            batch
            for kind, run in itertools.groupby(messages, _kind)
            for batch in self._read(kind, run)
        ]
        batch = concatenated(parts or [assemble(ObjectBlock([]), self._selector)])
        batch.rejects = [reject._replace(line=None) for reject in batch.rejects]
        return batch

    def _read(self, kind: str, messages: Iterable[bytes]) -> Iterator[Batch]:
        if kind == "packed":
            values = [value for message in messages for value in message_values(message)]
            yield assemble(ObjectBlock(spread(values)), self._selector)
        elif kind == "document":
            for message in messages:
                try:
                    yield assemble(ObjectBlock(spread([json.loads(message)])), self._selector)
                except (ValueError, RecursionError):
                    yield from self._read("json", [message])
        else:
            data = b"\n".join([*messages, b""])
            for start in range(0, len(data), PIECE_BYTES):
                yield from self._readers[kind].push(data[start : start + PIECE_BYTES])
            yield from self._readers[kind].end(whole=True)


def _kind(message: bytes) -> str:
    """A `document` is JSON that may span lines or hold many records."""
    if is_packed(message):
        return "packed"
    if not (opening := _JSON.match(message)):
        return "csv"
    is_simple = not opening[1] and message.find(b"\n", 0, -1) < 0
    return "json" if is_simple or len(message) > MAX_LINE_BYTES else "document"
