"""Decompresses gzip and bz2, detected from a stream's first bytes, in pieces of a bounded size."""

import bz2
import zlib
from collections.abc import Iterator

from streamclust.errors import InputError

PIECE_BYTES = 1 << 20

_GZIP = b"\x1f\x8b"
_SIGNATURES = (_GZIP, *(b"BZh%d1AY&SY" % level for level in range(1, 10)))


class Decompressor:
    """Decompresses a stream, or passes it through if it is not compressed.

    `compressed` is None until enough bytes have arrived to detect it.
    """

    def __init__(self, name: str, compressed: bool | None = None) -> None:
        self.compressed, self._name = compressed, name
        self._first = b""
        self._member: zlib._Decompress | bz2.BZ2Decompressor | None = None
        self._kind: str | None = None

    def push(self, data: bytes) -> Iterator[bytes]:
        if self.compressed is None:
            data, self._first = self._first + data, b""
            if any(mark.startswith(data) and mark != data for mark in _SIGNATURES):
                self._first = data
                return
            self.compressed = data.startswith(_SIGNATURES)
        for start in range(0, len(data), PIECE_BYTES):
            piece = data[start : start + PIECE_BYTES]
            yield from self._decompress(piece) if self.compressed else [piece]

    def end(self, whole: bool) -> bytes:
        """Return what was held back. A `whole` stream must not stop inside compressed data."""
        if whole and self._member:
            raise InputError(f"{self._name} is cut short: its {self._kind} data has no end.")
        first, self._first = self._first, b""
        return first

    def _decompress(self, data: bytes) -> Iterator[bytes]:
        while True:
            if self._member is None:
                if not (data := data.lstrip(b"\0")):  # Members may be padded with zeros.
                    return
                self._kind = self._kind or ("bz2" if data.startswith(b"B") else "gzip")
                is_gzip = self._kind == "gzip"
                self._member = (
                    zlib.decompressobj(zlib.MAX_WBITS | 16) if is_gzip else bz2.BZ2Decompressor()
                )
            try:
                piece = self._member.decompress(data, PIECE_BYTES)
            except (zlib.error, OSError) as error:
                raise InputError(
                    f"{self._name} holds damaged {self._kind} data ({error})."
                ) from None
            if self._member.eof:
                data, self._member = self._member.unused_data, None
            elif piece:
                data = getattr(self._member, "unconsumed_tail", b"")
            else:
                return
            if piece:
                yield piece
