"""Decoding one sender's messages so that a bad one is a reject, and never a failure."""

import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from streamclust.connector import (
    MAX_REJECT_TEXT,
    Batch,
    Decoder,
    Reject,
    StreamclustError,
    join_batches,
)

MAX_MESSAGE_BYTES = 1 << 20


class Tombstone(bytes):
    """A message that has a key and no value. As bytes, it is empty."""

    key: bytes

    @classmethod
    def of(cls, key: bytes) -> "Tombstone":
        tombstone = cls()
        tombstone.key = key
        return tombstone


class MessageDecoder:
    """Decodes one sender's messages into batches, on one thread at a time.

    Its `state` holds the sender's CSV header.
    """

    def __init__(self, decoder: Decoder, name: str, state: Any = None) -> None:
        self._decoder, self._name = decoder, name
        self._messages = decoder.messages(name, state)
        self.heeds_tombstones = decoder.request.latest is not None

    @property
    def state(self) -> dict[str, Any]:
        return self._messages.state

    def decode(self, messages: Sequence[bytes]) -> Batch:
        """Return all the records as one batch, which may be empty."""
        return self._decode(messages, lambda some: self._messages.decode(some))

    def decode_tombstones(self, keys: Sequence[bytes]) -> Batch:
        """Return a batch that removes the point which each key names."""
        return self._decode(keys, lambda some: self._messages.decode_tombstones(some))

    def decode_events(self, events: Sequence[bytes], types: Sequence[str | None]) -> Batch:
        """Like `decode`, for the data of server-sent events and the type of each."""
        runs = itertools.groupby(zip(types, events, strict=True), operator.itemgetter(0))
        parts = [self._decode_type([data for _, data in run], kind) for kind, run in runs]
        return join_batches(parts) if parts else self.decode([])

    def _decode_type(self, events: Sequence[bytes], kind: str | None) -> Batch:
        return self._decode(events, lambda some: self._messages.decode_events(some, kind))

    def _decode(self, messages: Sequence[bytes], read: Callable[[Sequence[bytes]], Batch]) -> Batch:
        before = self.state
        if max(map(len, messages), default=0) > MAX_MESSAGE_BYTES:
            cause = f"the message is larger than {MAX_MESSAGE_BYTES:,} bytes."
        else:
            try:
                return read(messages)
            except StreamclustError as error:  # such as a header that lacks a column
                cause = str(error).removeprefix(f"{self._name}: ")
                self._messages = self._decoder.messages(self._name, before)
        if len(messages) > 1:
            return join_batches([self._decode([message], read) for message in messages])
        batch = self._messages.decode([])
        text = messages[0][:MAX_REJECT_TEXT].decode(errors="replace")
        batch.rejects = [Reject(0, None, cause, text)]
        return batch
