"""Parsing server-sent events, in bounded memory."""

import codecs
import re

from streamclust_connectors.message_decoder import MAX_MESSAGE_BYTES

MAX_ID_BYTES = 4096

_KEPT_BYTES = MAX_MESSAGE_BYTES + 16  # Data truncated to this is still rejected as too large.
_UNFIT_FOR_A_HEADER = re.compile(rb"[\x00-\x08\x0a-\x1f\x7f]")


class EventParser:
    """Turns a stream's bytes into each event's data.

    `last_id` is that of the last whole event. `types` has the type, if any, of each event that the
    last `push` returned. `retry_seconds` is the pause that the server wants before a reconnection.
    """

    def __init__(self, last_id: str = "") -> None:
        self.last_id = self._next_id = last_id
        self.types: list[str | None] = []
        self.retry_seconds: float | None = None
        self._type: str | None = None
        self._line, self._data = bytearray(), bytearray()
        self._is_first_line, self._after_return = True, False

    def push(self, chunk: bytes) -> list[bytes]:
        self.types = []
        if not chunk:
            return []
        start = self._after_return and chunk.startswith(b"\n")  # the LF of a split CRLF
        self._after_return = chunk.endswith(b"\r")
        *lines, rest = chunk[start:].replace(b"\r\n", b"\n").replace(b"\r", b"\n").split(b"\n")
        if lines:
            lines[0], self._line = bytes(self._line) + lines[0], bytearray()
            if self._is_first_line:
                lines[0], self._is_first_line = lines[0].removeprefix(codecs.BOM_UTF8), False
        self._line += rest[: _KEPT_BYTES - len(self._line)]
        events = []
        for line in lines:
            if line:
                self._read_field(line)
                continue
            if data := bytes(self._data[:-1]):
                events.append(data)
                self.types.append(self._type)
            self.last_id, self._data, self._type = self._next_id, bytearray(), None
        return events

    def _read_field(self, line: bytes) -> None:
        name, _, value = line.partition(b":")
        value = value.removeprefix(b" ")
        if name == b"data":
            self._data += value + b"\n"
            del self._data[_KEPT_BYTES:]
        elif name == b"event":
            self._type = value[:MAX_ID_BYTES].decode(errors="replace") or None
        elif name == b"retry" and value.isdigit():
            self.retry_seconds = float(value) / 1000
        elif name == b"id" and len(value) <= MAX_ID_BYTES and not _UNFIT_FOR_A_HEADER.search(value):
            self._next_id = value.decode(errors="replace")
