"""msgpack: a map or an array for each record, or an array of those, one after the other.

Records are first skipped over, which allocates nothing. So a header that promises gigabytes costs
no more than the bytes that really came.
"""

from collections.abc import Iterator
from typing import Any

import msgpack

from streamclust.decoding.assembly import assemble
from streamclust.decoding.batch import Batch
from streamclust.decoding.formats.python_objects import ObjectBlock, Unreadable
from streamclust.decoding.streams.lines import Place
from streamclust.decoding.unwrapping import Unwrapper
from streamclust.errors import InputError

MAX_RECORD_BYTES = 1 << 20

_SLICE_BYTES = 1 << 18  # Python's objects take many times the room of their bytes.
_OPENERS = frozenset([*range(0x80, 0xA0), *range(0xDC, 0xE0)])
_OPTIONS: dict[str, Any] = {
    "strict_map_key": False,
    "unicode_errors": "surrogateescape",
    "timestamp": 3,
}
_FAULTS = (ValueError, TypeError, OverflowError, msgpack.UnpackException)
_TOO_LARGE = f"a msgpack value is larger than {MAX_RECORD_BYTES:,} bytes."
_BROKEN = "the bytes are not msgpack, or are nested more than 1,024 deep."
_CUT_SHORT = "the stream stopped in the middle of this record."


def is_msgpack(start: bytes) -> bool:
    return bool(start) and start[0] in _OPENERS


class MsgpackReader:
    """Turns pieces of a msgpack stream into batches. `place` is where reading would resume."""

    def __init__(self, unwrapper: Unwrapper, place: Place) -> None:
        self.place, self._unwrapper, self._resolver = place, unwrapper, unwrapper.resolver
        self._skipper = msgpack.Unpacker()
        self._partial = b""  # the start of an unfinished value
        self._skipped = 0  # the skipper's offset of that start

    @property
    def state(self) -> dict[str, Any]:
        return {"packed": True}

    def push(self, piece: bytes) -> Iterator[Batch]:
        """Nothing marks where a value starts, so the stream ends at one that cannot be skipped."""
        for start in range(0, len(piece), _SLICE_BYTES):
            self._skipper.feed(part := piece[start : start + _SLICE_BYTES])
            data, (ends, fault) = self._partial + part, self._find_ends()
            whole = ends[-1] if ends else 0
            self._partial, self._skipped = data[whole:], self._skipped + whole
            self.place = Place(self.place.offset + whole)
            if ends and len(batch := self._unwrapper.assemble_values(_unpack_all(data, ends))):
                yield batch
            if fault := fault or (_TOO_LARGE if len(self._partial) > MAX_RECORD_BYTES else None):
                yield self._reject_partial(fault)
                raise InputError(f"{self._resolver.name}, byte {self.place.offset:,}: {fault}")

    def end(self, whole: bool) -> Iterator[Batch]:
        if self._partial:
            self.place = Place(self.place.offset + len(self._partial))
            yield self._reject_partial(_CUT_SHORT)

    def _find_ends(self) -> tuple[list[int], str | None]:
        skip, tell, ends = self._skipper.skip, self._skipper.tell, []
        try:
            while True:
                skip()
                ends.append(tell() - self._skipped)
        except msgpack.OutOfData:
            return ([], _TOO_LARGE) if ends and ends[0] > MAX_RECORD_BYTES else (ends, None)
        except _FAULTS:
            return ends, _BROKEN

    def _reject_partial(self, cause: str) -> Batch:
        return assemble(ObjectBlock([Unreadable(cause, self._partial[:40])]), self._resolver)


def message_values(message: bytes) -> list[Any]:
    """Return the values of one message, which is whole or else a single bad record."""
    if len(message) > MAX_RECORD_BYTES:
        return [Unreadable(_TOO_LARGE, message[:40])]
    values = []
    try:
        (skipper := msgpack.Unpacker()).feed(message)
        while (start := skipper.tell()) < len(message):
            skipper.skip()
            values.append(_unpack(message[start : skipper.tell()]))
    except _FAULTS:
        return [Unreadable(_BROKEN, message[:40])]
    return values


def _unpack_all(data: bytes, ends: list[int]) -> list[Any]:
    try:
        (unpacker := msgpack.Unpacker(**_OPTIONS)).feed(data[: ends[-1]])
        return list(unpacker)
    except _FAULTS:
        return [_unpack(data[start:end]) for start, end in zip([0, *ends], ends, strict=False)]


def _unpack(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data, **_OPTIONS)
    except _FAULTS as error:
        return Unreadable(f"the msgpack value cannot be read: {error}.", data[:40])
