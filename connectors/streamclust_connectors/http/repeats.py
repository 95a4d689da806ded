"""Tells a body that repeats the last one from a stream, without making the stream wait.

A body that has ended leaves a trace in the position: its length, its hash, and checksums of its
beginnings. The next body is held back only while it agrees with those. A stream's first new
record ends the agreement, so it is passed on at once.
"""

import asyncio
import hashlib
import zlib
from collections.abc import AsyncIterator
from typing import Any

from streamclust_connectors.http.bodies import Content

MAX_BODY_BYTES = 64 << 20  # A longer body leaves no trace, so no more than this is held back.
SILENCE_SECONDS = 5.0  # A body that stays open and silent for so long is a stream.

_FIRST_LINES = 16


class Body:
    """Reads a response, and yields nothing if it repeats the one that left the trace `last`."""

    def __init__(self, content: Content, last: dict[str, Any] | None) -> None:
        self.is_repeat = False
        self._content, self._last = content, last
        self._length, self._hash, self._checksum = 0, hashlib.sha256(), 0
        self._at_lines: list[int] = []  # the checksum at the end of each of the first lines
        self._at_bytes: list[int] = []  # the checksum after 1, 2, 4, 8, ... bytes

    @property
    def trace(self) -> dict[str, Any] | None:
        if self._length > MAX_BODY_BYTES:
            return None
        return {
            "length": self._length,
            "hash": self._hash.hexdigest(),
            "lines": self._at_lines,
            "bytes": self._at_bytes,
        }

    async def pieces(self) -> AsyncIterator[bytes]:
        """Yield the body. If it breaks off while it agrees with the last, it is dropped."""
        held = bytearray()
        while self._agrees():
            try:
                async with asyncio.timeout(SILENCE_SECONDS if held else None):
                    piece = await self._read()
            except TimeoutError:
                break
            if not piece:
                self.is_repeat = self.trace == self._last
                break
            held += piece
        if held and not self.is_repeat:
            yield bytes(held)
        held.clear()
        while piece := await self._read():
            yield piece

    def _agrees(self) -> bool:
        return (
            self._last is not None
            and self._length <= self._last["length"]
            and self._at_lines == self._last["lines"][: len(self._at_lines)]
            and self._at_bytes == self._last["bytes"][: len(self._at_bytes)]
        )

    async def _read(self) -> bytes:
        piece = await self._content.readany()
        if self._length <= MAX_BODY_BYTES:
            stop = 0
            while len(self._at_lines) < _FIRST_LINES and (stop := piece.find(b"\n", stop) + 1):
                self._at_lines.append(zlib.crc32(piece[:stop], self._checksum))
            while (stop := (1 << len(self._at_bytes)) - self._length) <= len(piece):
                self._at_bytes.append(zlib.crc32(piece[:stop], self._checksum))
            self._hash.update(piece)
            self._checksum = zlib.crc32(piece, self._checksum)
            self._length += len(piece)
        return piece
