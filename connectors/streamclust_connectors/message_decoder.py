"""Decoding one sender's messages so that a bad one is a reject, and never a failure."""

from collections.abc import Sequence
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


class MessageDecoder:
    """Decodes one sender's messages into batches, on one thread at a time.

    Its `state` holds the sender's CSV header.
    """

    def __init__(self, decoder: Decoder, name: str, state: Any = None) -> None:
        self._decoder, self._name = decoder, name
        self._messages = decoder.messages(name, state)

    @property
    def state(self) -> dict[str, Any]:
        return self._messages.state

    def decode(self, messages: Sequence[bytes]) -> Batch:
        """Return all the records as one batch, which may be empty."""
        before = self.state
        if max(map(len, messages), default=0) > MAX_MESSAGE_BYTES:
            cause = f"the message is larger than {MAX_MESSAGE_BYTES:,} bytes."
        else:
            try:
                return self._messages.decode(messages)
            except StreamclustError as error:  # such as a header that lacks a column
                cause = str(error).removeprefix(f"{self._name}: ")
                self._messages = self._decoder.messages(self._name, before)
        if len(messages) > 1:
            return join_batches([self.decode([message]) for message in messages])
        batch = self._messages.decode([])
        text = messages[0][:MAX_REJECT_TEXT].decode(errors="replace")
        batch.rejects = [Reject(0, None, cause, text)]
        return batch
